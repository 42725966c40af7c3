"""The least and the greatest value of a measure, if each unverified subject may be of any class.

These are Manski's bounds, which assume nothing. See docs/method.md, "The robust route".
"""

import heapq
from typing import Any

import numpy as np
from scipy import optimize

from nivus_sm._typing import FloatArray
from nivus_sm.accuracy.estimation import degrees
from nivus_sm.accuracy.measure import Measure
from nivus_sm.accuracy.parts import Part
from nivus_sm.fitting.protocol import FULL_DATA
from nivus_sm.fitting.verified import VerifiedFit
from nivus_sm.inference.assignments import Assignments, Extreme
from nivus_sm.inference.intervals.beta import BetaLimits, BetaReading
from nivus_sm.numerics.progress import progress, tick
from nivus_sm.sample.reference import Reference
from nivus_sm.sample.sampling import Sampling
from nivus_sm.sample.subjects import Sample

# The search over how many of the unverified have the disease: its most splits, and its tolerance.
_MOST_SPLITS, _CLOSE = 200, 1e-9


def is_proven(part: Part) -> bool:
    """Whether no classes of the unverified can take a part beyond its worst case."""
    return all(map(is_proven, part.operands)) if _is_bounded_in_pieces(part) else part.proven


@progress("worst case")
def worst_case(
    sample: Sample, sampling: Sampling, measure: Measure, alpha: float | None = None
) -> FloatArray:
    """The least and the greatest value (columns) of each part.

    With `alpha` they allow for sampling error, as Imbens and Manski's do: the true value is near
    one bound at most, so each takes a one-sided quantile unless they are close together.

    The result has shape (n_parts, 2).
    """
    merged: dict[Any, Assignments] = {}

    def bounds(part: Part) -> FloatArray:
        if _is_bounded_in_pieces(part):
            first, second = map(bounds, part.operands)
            return np.array(
                [part.function(a, b).value for a, b in zip(first, second[::-1], strict=True)]
            )
        own = slice(None) if part.rows is None else part.rows
        some = sample.take(own)
        if part.on_curve is None:
            if part.rows is not None or part.columns not in merged:
                merged[part.alone.columns] = Assignments(some, part.alone.columns)
            extremes = [merged[part.alone.columns].furthest(part.alone, sign) for sign in (-1, 1)]
        else:
            extremes = [_on_curve(some, part.alone, sign) for sign in (-1, 1)]
        ends = np.array([extreme.value for extreme in extremes])
        if alpha is None or np.isnan(ends).any():
            return ends
        alone = Measure("", (part,))
        readings = []
        for extreme in extremes:
            completion = sample.outcomes[:-1].copy()
            completion[:, own] = extreme.completion
            readings += BetaLimits().read(
                VerifiedFit(sample, sampling, completion), alone, [FULL_DATA]
            )
        return _widened(ends, alone, readings, sampling, alpha)

    return np.array(list(map(bounds, measure.parts)))


def _is_bounded_in_pieces(part: Part) -> bool:
    """Whether a part's bounds are those that its operands' bounds imply."""
    return part.joins_arms and any(each.on_curve for each in part.components)


def _widened(
    ends: FloatArray,
    measure: Measure,
    readings: list[BetaReading],
    sampling: Sampling,
    alpha: float,
) -> FloatArray:
    reference = Reference(degrees(measure.parts[0], sampling) or np.inf)
    least, most = reference.quantile(min(2 * alpha, 1)), reference.quantile(alpha)
    arms = BetaLimits().arms(measure, readings, np.full(2, most), np.zeros(2)).of_part(0)
    with np.errstate(all="ignore"):
        apart = np.nan_to_num((ends[1] - ends[0]) / max(arms.down[0], arms.up[1]), nan=50).clip(
            0, 50
        )

    def missed(z: float) -> float:
        return reference.tail(z + apart) + reference.tail(z) - alpha

    z = optimize.brentq(missed, least - 1e-6, most + 1e-6, xtol=1e-6)
    (lower, _), (_, upper) = BetaLimits().table(measure, readings, np.array([z]))[0]
    return np.array([np.minimum(lower, ends[0]), np.maximum(upper, ends[1])])


def _on_curve(sample: Sample, part: Part, sign: int) -> Extreme:
    """A bound for a part that rises with the ROC curve, and classes that come as near as any.

    Given the weight m of the unverified who have the disease, the curve is highest if they are the
    ones with the most severe marker, and lowest if with the mildest. Over a range of m, each point
    of the curve has its own extreme, so the range that might reach furthest is split until it is
    one value. Weights may be split too, which can only widen the bound.
    """
    ranking, on_curve = part.markers[0].ranking, part.on_curve
    assert on_curve is not None
    totals = ranking.totals(sample.weigh(sample.outcomes)[:, ranking.order])
    healthy, diseased, unknown = np.c_[np.zeros(3), totals.cumsum(axis=1)]
    wanted = unknown[-1] - unknown if sign > 0 else unknown

    def milder_cases(m: Any) -> FloatArray:
        return m - np.minimum(m, wanted) if sign > 0 else np.minimum(m, wanted)

    def node(low: float, high: float) -> tuple[float, float, float]:
        tick()
        m = wanted.clip(low, high)
        moved = milder_cases(m)
        specificity = (healthy + unknown - moved) / (healthy[-1] + unknown[-1] - m)
        return (
            -sign * on_curve(np.array([specificity, (diseased + moved) / (diseased[-1] + m)])),
            high - low,
            low,
        )

    gap, pending = float(sample.weights is None), [node(0, unknown[-1])]
    for _ in range(_MOST_SPLITS):
        if pending[0][1] <= _CLOSE * unknown[-1]:
            break
        _, width, low = heapq.heappop(pending)
        middle = low + (width // 2 if gap else width / 2)
        heapq.heappush(pending, node(low, middle))
        heapq.heappush(pending, node(middle + gap, low + width))
    bound, width, low = pending[0]
    cases: Any = np.diff(milder_cases(low + width / 2)) / np.where(totals[2] > 0, totals[2], 1)
    cases = ranking.spread(cases).take(ranking.ranks)
    completion = sample.outcomes[:-1] + sample.outcomes[-1] * np.array([1 - cases, cases])
    return Extreme(-sign * bound, completion)
