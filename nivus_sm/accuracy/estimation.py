"""The one piece of code that joins any fit to any measure, and yields every variance."""

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nivus_sm._typing import FloatArray, IntArray
from nivus_sm.accuracy.measure import Measure, Measured, Part
from nivus_sm.accuracy.scales import ROUNDING, Scale
from nivus_sm.fitting.protocol import Fit, Influence
from nivus_sm.numerics.blocks import spans
from nivus_sm.numerics.progress import tick
from nivus_sm.sample.sampling import Sampling

# Beyond this many numbers, gradients are worked out again rather than kept.
_MOST_KEPT = 4_000_000


class Estimates(NamedTuple):
    """Several estimates; `influence` by subject and `shares` by class have a row for each.

    Many subgroups have no `influence`. There is a row of `steps` too: how far one more verified
    subject would typically move the estimate down, and how far up.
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
    size = len(methods) * len(measure.parts)
    is_sparse = size > 3 * len(fit.params) + 10 and all(x.rows is not None for x in measure.parts)
    direct = np.zeros((0 if is_sparse else size, sample.n))
    pieces: list[tuple[FloatArray, Any]] = []
    rows: list[tuple[Any, ...]] = []
    kept: list[Measured | None] = []
    for method in methods:
        weights = fit.weights(method)
        for part in measure.parts:
            found = part(weights)
            own = slice(None) if found.rows is None else found.rows
            term = np.einsum("kn,kn->n", found.gradient, weights.values[:, own])
            term /= 1 if sample.weights is None else sample.weights[own]
            if is_sparse:
                pieces.append((term, own))
            else:
                direct[len(rows), own] = term
            slope = fit.slope(method, found.gradient, found.rows)
            rows.append((found.value, found.u_statistic, weights.shares, slope))
            small = found.gradient.size * size < _MOST_KEPT or found.rows is not None
            kept.append(found if steps and small else None)
            del found, term
        del weights
        tick()
    values, u_statistic, shares, slopes = map(np.array, zip(*rows, strict=True))
    (terms, responses, outside, shift), products = (
        _of_subgroups(fit, pieces, slopes) if is_sparse else _of_all(fit, direct, slopes)
    )
    n, values = sample.size, values + shift
    scale = np.sqrt(n / (n - u_statistic * (not sampling.is_survey)) * sampling.correction(n))
    scale[~np.isfinite(values)] = np.nan
    if measure.is_split and sampling.clusters is not None:
        scale[np.tile([not degrees(part, sampling) for part in measure.parts], len(methods))] = (
            np.nan
        )
    covariance = products * np.outer(scale, scale) + outside
    terms *= n
    sizes = np.zeros((len(values), 2))
    for row, (method, part) in enumerate(product(methods, measure.parts) if steps else ()):
        found = kept[row] or part(fit.weights(method))
        pulls, chances = fit.influence_if_verified(
            method, found.gradient, responses[row], found.rows
        )
        sizes[row] = np.fmax(_typical_steps(pulls, chances, values[row], part.scale), found.jumps)
    return Estimates(values, covariance, terms, shares, sizes)


def _of_all(fit: Fit, direct: FloatArray, slopes: FloatArray) -> tuple[Influence, FloatArray]:
    found = fit.influence(direct, slopes)
    return found, fit.sampling.products(found.terms)


def _of_subgroups(
    fit: Fit, pieces: list[tuple[FloatArray, IntArray]], slopes: FloatArray
) -> tuple[Influence, FloatArray]:
    """The same without the terms, in time that does not grow as subjects times subgroups.

    A subgroup's terms are its own subjects', plus a mix of everybody's pulls on the few parameters.
    """
    (values, rows), n, width = zip(*pieces, strict=True), fit.sample.n, slopes.shape[1]
    starts = np.cumsum([0, *map(len, rows)])
    direct = sparse.csr_array(
        (np.concatenate(values), np.concatenate(rows), starts), (len(rows), n)
    )
    if not slopes.any():
        return Influence(np.empty((0, n)), slopes), fit.sampling.products(direct)
    pulls = fit.influence(np.zeros((width, n)), np.eye(width))
    factors = fit.influence(np.ones((1, n)), np.eye(1, width)).terms[0] - pulls.terms[0]
    outside = pulls.outside + np.zeros((width, width))
    # Moments, a prior and a ridge each tie a subgroup's terms to everybody's in other ways.
    if not (fit.is_plug_in and factors.min() > 0.5 and np.isfinite(outside).all()):
        return _of_all(fit, direct.toarray(), slopes)
    both = sparse.csr_array(sparse.vstack([direct * factors, sparse.csr_array(pulls.terms)]))
    mix = np.hstack([np.eye(len(rows)), slopes])
    found = Influence(np.empty((0, n)), slopes @ pulls.responses, slopes @ outside @ slopes.T)
    return found, mix @ fit.sampling.products(both) @ mix.T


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
    steps, chances = [], np.broadcast_to(chances, pulls.shape)
    for room, sign in ((value - scale.low, -1), (scale.high - value, 1)):
        room = min(room, scale.high - scale.low)
        total = moment = 0.0
        for some in spans(pulls.shape[1]) if room > ROUNDING else ():
            moves = np.maximum(pulls[:, some] * (sign / room), 0)
            moves /= moves + 1
            weighted = moves * chances[:, some]
            total += weighted.sum()
            moment += np.einsum("kn,kn", weighted, moves)
        steps.append(room * moment / total if total > 0 else 0.0)
    return steps
