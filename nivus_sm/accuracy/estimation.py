"""The one piece of code that joins any fit to any measure, and yields every variance."""

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from nivus_sm._typing import FloatArray
from nivus_sm.accuracy.measure import Measure, Measured, Part
from nivus_sm.accuracy.scales import Scale
from nivus_sm.fitting.protocol import Fit
from nivus_sm.numerics.progress import tick
from nivus_sm.sample.sampling import Sampling

# Beyond this many numbers, gradients are worked out again rather than kept.
_MOST_KEPT = 4_000_000


class Estimates(NamedTuple):
    """Several estimates; `influence` by subject and `shares` by class have a row for each.

    So have any `steps`: how far one more verified subject would typically move the estimate down,
    and how far up.
    """

    values: FloatArray
    covariance: FloatArray
    influence: FloatArray
    shares: FloatArray
    steps: FloatArray

    @property
    def se(self) -> FloatArray:
        """The standard errors."""
        return np.sqrt(np.diag(self.covariance))


def estimate(fit: Fit, measure: Measure, methods: Sequence[str], steps: bool = False) -> Estimates:
    """Each part under the first method, then under the next, with their joint covariance."""
    sample, sampling = fit.sample, fit.sampling
    direct = np.zeros((len(methods) * len(measure.parts), sample.n))
    rows: list[tuple[Any, ...]] = []
    kept: list[Measured | None] = []
    for method in methods:
        weights = fit.weights(method)
        for part in measure.parts:
            found = part(weights)
            own = slice(None) if found.rows is None else found.rows
            direct[len(rows), own] = np.einsum("kn,kn->n", found.gradient, weights.values[:, own])
            slope = fit.slope(method, found.gradient, found.rows)
            rows.append((found.value, found.u_statistic, weights.shares, slope))
            small = found.gradient.size * len(direct) < _MOST_KEPT or found.rows is not None
            kept.append(found if steps and small else None)
            del found
        del weights
        tick()
    values, u_statistic, shares, slopes = map(np.array, zip(*rows, strict=True))
    if sample.weights is not None:
        direct /= sample.weights

    terms, responses, outside, shift = fit.influence(direct, slopes)
    n, values = sample.size, values + shift
    scale = np.sqrt(n / (n - u_statistic * (not sampling.is_survey)) * sampling.correction(n))
    scale[~np.isfinite(values)] = np.nan
    if measure.is_split and sampling.clusters is not None:
        scale[np.tile([not degrees(part, sampling) for part in measure.parts], len(methods))] = (
            np.nan
        )
    covariance = sampling.products(terms) * np.outer(scale, scale) + outside
    terms *= n
    sizes = np.zeros((len(values), 2))
    for row, (method, part) in enumerate(product(methods, measure.parts) if steps else ()):
        found = kept[row] or part(fit.weights(method))
        pulls, chances = fit.unseen(method, found.gradient, responses[row], found.rows)
        sizes[row] = np.fmax(_typical_steps(pulls, chances, values[row], part.scale), found.jumps)
    return Estimates(values, covariance, terms, shares, sizes)


def degrees(part: Part, sampling: Sampling) -> float:
    """The degrees of freedom of a part's variance: those of the clusters that it lies in."""
    if sampling.df is None:
        return np.inf
    rows = (node.rows for node in part.nodes if not node.operands)
    return min(sampling.df if each is None else sampling.df_within(each) or 0 for each in rows)


def _typical_steps(
    pulls: FloatArray, chances: FloatArray, value: float, scale: Scale
) -> list[float]:
    """The size-biased mean pull down, and up. No subject can move a ratio beyond its end."""
    steps = []
    for room, sign in ((value - scale.low, -1), (scale.high - value, 1)):
        room = min(room, scale.high - scale.low)
        if not room > 0:
            steps.append(0.0)
            continue
        moves = np.maximum(pulls * (sign / room), 0)
        moves /= moves + 1
        weighted = moves * chances
        total = weighted.sum()
        steps.append(room * np.einsum("kn,kn", weighted, moves) / total if total > 0 else 0.0)
    return steps
