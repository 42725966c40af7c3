"""The least and the greatest value of a part, where some class weights are only bounded.

Most parts are searched by their gradient. One that rises with the ROC curve has a proven bound, by
branch and bound. See docs/method.md, "Bounds".
"""

import heapq
from typing import Any, NamedTuple

import numpy as np

from nivus_sm._typing import FloatArray
from nivus_sm.accuracy.compose import sides_of
from nivus_sm.accuracy.parts import Composition, Part
from nivus_sm.fitting.protocol import OpenWeights
from nivus_sm.inference.bounds.climbing import Extreme
from nivus_sm.inference.bounds.corners import Assignments
from nivus_sm.inference.bounds.group_shares import Filling, filled
from nivus_sm.numerics.progress import tick

# The search over how many of the unverified have the disease: its most splits, and its tolerance.
_MOST_SPLITS, _CLOSE = 200, 1e-9


class Extremes(NamedTuple):
    """A part's two bounds."""

    least: Extreme
    greatest: Extreme

    @property
    def values(self) -> FloatArray:
        """Their values, shape (2,)."""
        return np.array([self.least.value, self.greatest.value])

    @property
    def differ(self) -> bool:
        """Whether the part depends on the open weights at all."""
        return not np.isclose(
            self.least.value, self.greatest.value, rtol=1e-9, atol=1e-11, equal_nan=True
        )


class ExtremeSearch:
    """Searches of some open weights. Parts that read the same columns share their merged rows."""

    def __init__(self, weights: OpenWeights) -> None:
        self.weights = weights
        self._merged: dict[Any, Assignments | Filling] = {}

    def of(self, part: Part) -> Extremes:
        """The bounds of one part, with the class weights that come nearest to them."""
        attained = self._searched(part)
        if not is_bounded_in_pieces(part):
            return attained
        low, high = combined(part, *(self.of(operand).values for operand in part.operands))
        return Extremes(attained.least._replace(value=low), attained.greatest._replace(value=high))

    def _searched(self, part: Part) -> Extremes:
        weights, alone = self.weights, part.alone
        some = weights if part.rows is None else weights.take(part.rows)
        everybody = weights.known + weights.is_open * weights.centre
        if not some.sample.n:
            return Extremes(*[Extreme(np.nan, everybody)] * 2)
        if part.on_curve is not None:
            pair = [_on_curve(some, alone, sign) for sign in (-1, 1)]
        else:
            if part.rows is not None or alone.columns not in self._merged:
                search = Assignments if some.shares is None else Filling
                self._merged[alone.columns] = search(some, alone.columns)
            pair = [self._merged[alone.columns].furthest(alone, sign) for sign in (-1, 1)]
        for k, extreme in enumerate(pair if part.rows is not None else ()):
            completion = everybody.copy()
            completion[:, part.rows] = extreme.completion
            pair[k] = Extreme(extreme.value, completion)
        return Extremes(*pair)


def is_proven(part: Part) -> bool:
    """Whether no class weights can take a part beyond the bounds that are found."""
    return all(map(is_proven, part.operands)) if is_bounded_in_pieces(part) else part.proven


def is_bounded_in_pieces(part: Part) -> bool:
    """Whether a part's bounds are those that its operands' bounds imply."""
    is_comparison = part.composition is not Composition.SMOOTH
    return is_comparison and any(each.on_curve for each in part.components)


def combined(part: Part, first: FloatArray, second: FloatArray) -> FloatArray:
    """The bounds of a difference or a ratio from those of its operands, all of shape (2,)."""
    return np.array([part.function(a, b).value for a, b in zip(first, second[::-1], strict=True)])


def _on_curve(weights: OpenWeights, part: Part, sign: int) -> Extreme:
    """A bound for a part that rises with the ROC curve, and classes that come as near as any.

    Given the weight m of the unverified who have the disease, the curve is highest if they are the
    ones with the most severe marker, and lowest if with the mildest. Over a range of m, each point
    of the curve has its own extreme, so the range that might reach furthest is split until it is
    one value. Weights may be split too, which can only widen the bound.
    """
    ranking, on_curve = part.markers[0].ranking, part.on_curve
    assert on_curve is not None
    sample, sums = weights.sample, sides_of(part.diseased or (1,), weights.sample.n_classes)
    mildest, severest = weights.corners[np.argsort(weights.corners @ sums[1])[[0, -1]], :, None]
    least = (weights.corners @ sums.T).min(axis=0)
    settled = sums @ weights.known + weights.is_open * least[:, None]
    unsettled = weights.is_open * (1 - least.sum())
    if weights.shares is not None:
        # A group's fewest cases are settled at that end, and its further ones lie next to them.
        fewest, most = filled(weights, float(sign) * ranking.ranks, weights.shares.bounds)
        settled = weights.known + weights.is_open * np.array([1 - most, fewest])
        unsettled = most - fewest
    totals = ranking.totals(sample.weigh(np.vstack([settled, unsettled]))[:, ranking.order])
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

    # Whole subjects have no values of m between two whole numbers.
    is_whole = sample.weights is None and weights.shares is None and not least.any()
    gap, pending = float(is_whole), [node(0, unknown[-1])]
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
    completion = settled + unsettled * np.array([1 - cases, cases])
    if part.diseased:
        completion = weights.known + weights.is_open * (mildest + cases * (severest - mildest))
    return Extreme(-sign * bound, completion)
