"""The one piece of code that joins any fit to any measure, and yields every variance.

A subject's influence on an estimate is their own weight in it, plus their pull on the fitted
equations. Covariances are sums of products of influences. Many parts are taken in batches, and the
covariance between batches waits until it is asked for. See docs/method.md, "The variance".
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import cycle, groupby, product
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from nivus_sm._typing import FloatArray, IntArray
from nivus_sm.accuracy.clusters import degrees, leverage_factors
from nivus_sm.accuracy.measure import Measure
from nivus_sm.accuracy.parts import Measured, Part
from nivus_sm.accuracy.scales import ROUNDING
from nivus_sm.accuracy.steps import like_their_class, steps_beyond_the_sample, typical_steps
from nivus_sm.fitting.protocol import NAIVE, ClassWeights, Fit, Influence
from nivus_sm.numerics.progress import tick
from nivus_sm.sample.sampling import Sampling

# Beyond this many numbers, gradients are worked out again rather than kept.
_MOST_KEPT = 4_000_000
# A measure of no more than so few parts is one batch, and no batch has more than so many.
_FEW, _MANY = 16, 128


@dataclass(frozen=True, eq=False)
class Estimates:
    """Several estimates of one sample.

    Attributes
    ----------
    values : ndarray, shape (n_estimates,)
    blocks : list of ndarray
        The covariance within each batch, in their order.
    influence : ndarray, shape (n_estimates, n_rows)
        The influence function. Several batches keep none, and then it has no rows.
    shares : ndarray, shape (n_estimates, n_classes)
        The prevalences under each estimate's estimator.
    steps : ndarray, shape (n_estimates, 2)
        How far one more verified subject would typically move each estimate down, and up. They
        are 0 unless they were asked for.
    joint : callable, optional
        Gives the covariance of all, if there are several batches.
    """

    values: FloatArray
    blocks: list[FloatArray]
    influence: FloatArray
    shares: FloatArray
    steps: FloatArray
    joint: Callable[[], FloatArray] | None = None

    @property
    def se(self) -> FloatArray:
        """The standard errors, shape (n_estimates,)."""
        return np.sqrt(np.concatenate([block.diagonal() for block in self.blocks]))

    @cached_property
    def covariance(self) -> FloatArray:
        """That of all the estimates, shape (n_estimates, n_estimates)."""
        return self.blocks[0] if self.joint is None else self.joint()

    def among(self, positions: IntArray) -> FloatArray:
        """The covariance of the estimates at some positions, shape (n_taken, n_taken)."""
        first, last = self._starts.searchsorted([positions.min(), positions.max()], "right") - 1
        if first != last:
            return self.covariance[positions[:, None], positions]
        within = positions - self._starts[first]
        return self.blocks[first][within[:, None], within]

    @cached_property
    def _starts(self) -> IntArray:
        return np.cumsum([0, *map(len, self.blocks)])


class _Pulls(NamedTuple):
    """Everybody's pull on each parameter, which is all that a subgroup needs of the rest.

    `inflation`, shape (n_rows,), is what the fit multiplies a subject's own term by, and
    `products`, shape (n_params, n_params), are the pulls' own.
    """

    influence: Influence
    inflation: FloatArray
    products: FloatArray


class _Batch(NamedTuple):
    """Some estimates, and what ties them to those of other subjects.

    `slopes` and `crossed`, the products of their own terms with the pulls, have shape
    (n_estimates, n_params). The small-sample `factors` and the `doubts` have (n_estimates,).
    """

    estimates: Estimates
    slopes: FloatArray
    crossed: FloatArray
    factors: FloatArray
    doubts: FloatArray


def estimate(fit: Fit, measure: Measure, methods: Sequence[str], steps: bool = False) -> Estimates:
    """Each part under the first method, then under the next, with their joint covariance."""
    parts = measure.parts
    if len(parts) <= _FEW or len(methods) > 1:
        return _batch(fit, parts, methods, fit.weights, steps).estimates
    (method,), in_subgroups = methods, all(part.rows is not None for part in parts)
    pulls = _pulls_of(fit) if in_subgroups and method != NAIVE else None
    runs = list(_runs(parts, fit.sample.n, by_subgroup=pulls is not None))
    if len(runs) == 1:
        return _batch(fit, parts, methods, fit.weights, steps).estimates
    weights, batches = {method: fit.weights(method)}, []
    nothing = np.empty((0, fit.sample.n))
    for run in runs:
        batch = _batch(fit, run, methods, weights.__getitem__, steps, pulls)
        batches.append(batch._replace(estimates=replace(batch.estimates, influence=nothing)))

    def joint() -> FloatArray:
        rows = [run[0].rows for run in runs if run[0].rows is not None]
        if pulls is not None and np.bincount(np.concatenate(rows)).max() == 1:
            return _between_subgroups(batches, pulls)
        return _batch(fit, parts, methods, fit.weights, False).estimates.covariance

    def joined(name: str) -> FloatArray:
        return np.concatenate([getattr(batch.estimates, name) for batch in batches])

    blocks = [batch.estimates.covariance for batch in batches]
    return Estimates(joined("values"), blocks, nothing, joined("shares"), joined("steps"), joint)


def _runs(parts: Sequence[Part], n_rows: int, by_subgroup: bool) -> Iterator[Sequence[Part]]:
    """The batches: neighbours, of one subgroup if they are taken `by_subgroup`."""
    for _, alike in groupby(parts, lambda part: part.within if by_subgroup else None):
        run = list(alike)
        width = len(run[0].rows) if by_subgroup and run[0].rows is not None else n_rows
        size = int(np.clip(_MOST_KEPT // (3 * width + 1), _FEW // 2, _MANY))
        yield from (run[start : start + size] for start in range(0, len(run), size))


_PULLS: WeakKeyDictionary[Fit, _Pulls | None] = WeakKeyDictionary()


def _pulls_of(fit: Fit) -> _Pulls | None:
    """None where clusters, moments, a prior or a ridge tie a subgroup to the rest in other ways."""
    if fit.sampling.clusters is not None or not fit.is_plug_in:
        return None
    if fit not in _PULLS:
        n, n_params = fit.sample.n, len(fit.params)
        pulls = fit.influence(np.zeros((n_params, n)), np.eye(n_params))
        inflation = fit.influence(np.ones((1, n)), np.eye(1, n_params)).terms - pulls.terms[:1]
        is_usable = n_params and inflation.min() > 0.5 and np.isfinite(pulls.outside).all()
        products = fit.sampling.products(pulls.terms)
        _PULLS[fit] = _Pulls(pulls, inflation[0], products) if is_usable else None
    return _PULLS[fit]


def _batch(
    fit: Fit,
    parts: Sequence[Part],
    methods: Sequence[str],
    weights_of: Callable[[str], ClassWeights],
    steps: bool,
    pulls: _Pulls | None = None,
) -> _Batch:
    """With `pulls`, the parts are of one subgroup, and no array spans the other subjects."""
    sample, n_estimates = fit.sample, len(methods) * len(parts)
    rows = None if pulls is None else parts[0].rows
    direct = np.zeros((n_estimates, sample.n if rows is None else len(rows)))
    values, doubts = np.empty((2, n_estimates))
    is_u_statistic = np.empty(n_estimates, dtype=bool)
    shares = np.empty((n_estimates, sample.n_classes))
    slopes: FloatArray = np.empty((n_estimates, len(fit.params)))
    kept: dict[int, Measured] = {}
    for first, method in zip(range(0, n_estimates, len(parts)), methods, strict=True):
        weights = weights_of(method)
        theirs = weights if rows is None else weights.take(rows)
        for k, part in enumerate(parts, first):
            measured = part(weights) if rows is None else part.of_own(theirs)
            own = slice(None) if rows is not None or measured.rows is None else measured.rows
            direct[k, own] = np.einsum("kn,kn->n", measured.gradient, theirs.values[:, own])
            values[k], is_u_statistic[k] = measured.value, measured.u_statistic
            shares[k], doubts[k] = weights.shares, measured.doubt
            slopes[k] = fit.slope(method, measured.gradient, measured.rows)
            if steps and measured.gradient.size * n_estimates < _MOST_KEPT:
                kept[k] = measured
            del measured
        del weights, theirs
        tick()
    if sample.weights is not None:
        direct /= sample.weights[slice(None) if rows is None else rows]

    if pulls is None or rows is None:
        influence, crossed = fit.influence(direct, slopes), slopes
        products = fit.sampling.products(_for_clusters(fit, parts, influence.terms))
    else:
        influence, products, crossed = _of_subgroup(fit.sampling, direct, slopes, rows, pulls)
    values += influence.shift
    factors = _small_sample_factors(fit, [*parts] * len(methods), is_u_statistic)
    factors[~np.isfinite(values)] = np.nan
    covariance = (
        products * np.outer(factors, factors) + influence.outside + np.outer(doubts, doubts)
    )
    influence.terms[:] *= sample.size

    typical = np.zeros((n_estimates, 2))
    for k, (method, part) in enumerate(product(methods, parts) if steps else ()):
        measured = kept.get(k) or part(weights_of(method))
        typical[k] = _steps(fit, method, part, measured, values[k], influence.responses[k])
    estimates = Estimates(values, [covariance], influence.terms, shares, typical)
    return _Batch(estimates, slopes, crossed, factors, doubts)


def _steps(
    fit: Fit, method: str, part: Part, measured: Measured, value: float, response: FloatArray
) -> FloatArray:
    unseen = fit.influence_if_verified(method, measured.gradient, response, measured.rows)
    if part.is_paired and measured.u_statistic:
        unseen = like_their_class(unseen, fit.weights(method), measured.rows)
    steps = np.fmax(typical_steps(unseen, value, part), measured.jumps)
    if steps.min() > ROUNDING:
        return steps
    return np.fmax(steps, steps_beyond_the_sample(fit, method, part, measured))


def _of_subgroup(
    sampling: Sampling, direct: FloatArray, slopes: FloatArray, rows: IntArray, pulls: _Pulls
) -> tuple[Influence, FloatArray, FloatArray]:
    """The influence without its terms, their products, and the own terms' products with the pulls.

    A subgroup's terms are its own subjects', plus a mix of everybody's pulls on the few parameters.
    """
    direct *= np.where(slopes.any(axis=1, keepdims=True), pulls.inflation[rows], 1)
    theirs = sampling.take(rows, None if sampling.repeats is None else sampling.repeats[rows])
    both = theirs.products(np.vstack([direct, pulls.influence.terms.take(rows, axis=1)]))
    own, crossed = np.hsplit(both[: len(direct)], [len(direct)])
    products = own + _through_parameters(slopes, crossed, pulls)
    # Rounding can take a variance of 0 just below it.
    np.fill_diagonal(products, np.maximum(products.diagonal(), 0))
    responses = slopes @ pulls.influence.responses
    return Influence(direct[:0], responses, _outside(slopes, pulls)), products, crossed


def _through_parameters(slopes: FloatArray, crossed: FloatArray, pulls: _Pulls) -> FloatArray:
    half = (crossed + slopes @ pulls.products / 2) @ slopes.T
    return half + half.T


def _outside(slopes: FloatArray, pulls: _Pulls) -> FloatArray:
    return slopes @ (pulls.influence.outside + np.zeros_like(pulls.products)) @ slopes.T


def _between_subgroups(batches: list[_Batch], pulls: _Pulls) -> FloatArray:
    """The covariance of batches that share no subject, and so only the fitted parameters."""
    slopes, crossed, factors, doubts = (
        np.concatenate([getattr(batch, name) for batch in batches]) for name in _Batch._fields[1:]
    )
    covariance = _through_parameters(slopes, crossed, pulls) * np.outer(factors, factors)
    covariance += _outside(slopes, pulls) + np.outer(doubts, doubts)
    start = 0
    for batch in batches:
        own = slice(start, start + len(batch.slopes))
        covariance[own, own], start = batch.estimates.covariance, own.stop
    return covariance


def _for_clusters(fit: Fit, parts: Sequence[Part], terms: FloatArray) -> FloatArray:
    """The terms of each part under one method after another, allowing for unequal clusters."""
    factors = [leverage_factors(part, fit.sample, fit.sampling) for part in parts]
    if all(each is None for each in factors):
        return terms
    pairs = zip(terms, cycle(factors))
    return np.array([own if factor is None else own * factor for own, factor in pairs])


def _small_sample_factors(
    fit: Fit, parts: Sequence[Part], is_u_statistic: np.ndarray
) -> FloatArray:
    """What each standard error is multiplied by; NaN for a subgroup that lies in one cluster."""
    n, sampling = fit.sample.size, fit.sampling
    lost = is_u_statistic & (not sampling.is_survey)
    factors = np.sqrt(n / (n - lost) * sampling.correction(n))
    if sampling.clusters is not None:
        factors[[not degrees(part, fit.sample, sampling) for part in parts]] = np.nan
    return factors
