"""The one piece of code that joins any fit to any measure, and yields every variance.

A subject's influence on an estimate is their own weight in it, plus their pull on the fitted
equations. Covariances are sums of products of influences. See docs/method.md, "The variance".
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from nivus_sm._typing import FloatArray, IntArray
from nivus_sm.accuracy.measure import Measure
from nivus_sm.accuracy.parts import Measured, Part
from nivus_sm.accuracy.scales import ROUNDING
from nivus_sm.accuracy.steps import steps_beyond_the_sample, typical_steps
from nivus_sm.fitting.protocol import Fit, Influence
from nivus_sm.numerics.progress import tick
from nivus_sm.sample.sampling import Sampling

# Beyond this many numbers, gradients are worked out again rather than kept.
_MOST_KEPT = 4_000_000


class Estimates(NamedTuple):
    """Several estimates of one sample.

    Attributes
    ----------
    values : ndarray, shape (n_estimates,)
    covariance : ndarray, shape (n_estimates, n_estimates)
    influence : ndarray, shape (n_estimates, n_rows)
        The influence function. Many subgroups have none, and then it has no rows.
    shares : ndarray, shape (n_estimates, n_classes)
        The prevalences under each estimate's estimator.
    steps : ndarray, shape (n_estimates, 2)
        How far one more verified subject would typically move each estimate down, and up. They
        are 0 unless they were asked for.
    """

    values: FloatArray
    covariance: FloatArray
    influence: FloatArray
    shares: FloatArray
    steps: FloatArray

    @property
    def se(self) -> FloatArray:
        """The standard errors, shape (n_estimates,)."""
        return np.sqrt(np.diag(self.covariance))


def estimate(fit: Fit, measure: Measure, methods: Sequence[str], steps: bool = False) -> Estimates:
    """Each part under the first method, then under the next, with their joint covariance."""
    sample = fit.sample
    n_estimates = len(methods) * len(measure.parts)
    in_subgroups = all(part.rows is not None for part in measure.parts)
    is_sparse = in_subgroups and n_estimates > 3 * len(fit.params) + 10

    direct = np.zeros((0 if is_sparse else n_estimates, sample.n))
    subgroup_terms: list[FloatArray] = []
    values, is_u_statistic = np.empty(n_estimates), np.empty(n_estimates, dtype=bool)
    shares, slopes = (
        np.empty((n_estimates, sample.n_classes)),
        np.empty((n_estimates, len(fit.params))),
    )
    doubts = np.zeros(n_estimates)
    kept: dict[int, Measured] = {}
    for first_row, method in zip(range(0, n_estimates, len(measure.parts)), methods, strict=True):
        weights = fit.weights(method)
        for row, part in enumerate(measure.parts, first_row):
            measured = part(weights)
            own = slice(None) if measured.rows is None else measured.rows
            term = np.einsum("kn,kn->n", measured.gradient, weights.values[:, own])
            if sample.weights is not None:
                term /= sample.weights[own]
            if is_sparse:
                subgroup_terms.append(term)
            else:
                direct[row, own] = term
            values[row], is_u_statistic[row] = measured.value, measured.u_statistic
            shares[row], doubts[row] = weights.shares, measured.doubt
            slopes[row] = fit.slope(method, measured.gradient, measured.rows)
            is_small = measured.gradient.size * n_estimates < _MOST_KEPT
            if steps and (is_small or measured.rows is not None):
                kept[row] = measured
            del measured, term
        del weights
        tick()

    if is_sparse:
        rows = [part.rows for part in measure.parts if part.rows is not None] * len(methods)
        influence, products = _of_subgroups(fit, subgroup_terms, rows, slopes)
    else:
        influence, products = _of_all(fit, direct, slopes)
    values += influence.shift
    factors = _small_sample_factors(fit, measure.parts * len(methods), is_u_statistic)
    factors[~np.isfinite(values)] = np.nan
    covariance = products * np.outer(factors, factors) + influence.outside
    if doubts.any():
        covariance += np.outer(doubts, doubts)
    influence.terms[:] *= sample.size

    typical = np.zeros((n_estimates, 2))
    for row, (method, part) in enumerate(product(methods, measure.parts) if steps else ()):
        measured = kept.get(row) or part(fit.weights(method))
        unseen = fit.influence_if_verified(
            method, measured.gradient, influence.responses[row], measured.rows
        )
        typical[row] = np.fmax(typical_steps(unseen, values[row], part), measured.jumps)
        if not typical[row].min() > ROUNDING:
            beyond = steps_beyond_the_sample(fit, method, part, measured)
            typical[row] = np.fmax(typical[row], beyond)
    return Estimates(values, covariance, influence.terms, shares, typical)


def degrees(part: Part, sampling: Sampling) -> float:
    """The degrees of freedom of a part's variance: those of the clusters that it lies in."""
    if sampling.df is None:
        return np.inf
    subgroups = (each.rows for each in part.components if not each.operands)
    return min(sampling.df if rows is None else sampling.df_within(rows) or 0 for rows in subgroups)


def _small_sample_factors(
    fit: Fit, parts: Sequence[Part], is_u_statistic: np.ndarray
) -> FloatArray:
    """What each standard error is multiplied by; NaN for a subgroup that lies in one cluster."""
    n, sampling = fit.sample.size, fit.sampling
    lost = is_u_statistic & (not sampling.is_survey)
    factors = np.sqrt(n / (n - lost) * sampling.correction(n))
    if sampling.clusters is not None:
        factors[[not degrees(part, sampling) for part in parts]] = np.nan
    return factors


def _of_all(fit: Fit, direct: FloatArray, slopes: FloatArray) -> tuple[Influence, FloatArray]:
    """The influences, and the sums of their products."""
    influence = fit.influence(direct, slopes)
    return influence, fit.sampling.products(influence.terms)


def _of_subgroups(
    fit: Fit, terms: list[FloatArray], rows: list[IntArray], slopes: FloatArray
) -> tuple[Influence, FloatArray]:
    """The same without the terms, in time that does not grow as subjects times subgroups.

    A subgroup's terms are its own subjects', plus a mix of everybody's pulls on the few parameters.
    """
    n, n_params = fit.sample.n, slopes.shape[1]
    starts = np.cumsum([0, *map(len, rows)])
    direct = sparse.csr_array((np.concatenate(terms), np.concatenate(rows), starts), (len(rows), n))
    no_terms = np.empty((0, n))
    if not slopes.any():
        return Influence(no_terms, slopes), fit.sampling.products(direct)
    pulls = fit.influence(np.zeros((n_params, n)), np.eye(n_params))
    # What the fit multiplies each subject's direct term by, for their leverage.
    inflation = fit.influence(np.ones((1, n)), np.eye(1, n_params)).terms[0] - pulls.terms[0]
    outside = pulls.outside + np.zeros((n_params, n_params))
    # Moments, a prior and a ridge each tie a subgroup's terms to everybody's in other ways.
    if not (fit.is_plug_in and inflation.min() > 0.5 and np.isfinite(outside).all()):
        return _of_all(fit, direct.toarray(), slopes)
    both = sparse.csr_array(sparse.vstack([direct * inflation, sparse.csr_array(pulls.terms)]))
    mix = np.hstack([np.eye(len(rows)), slopes])
    influence = Influence(no_terms, slopes @ pulls.responses, slopes @ outside @ slopes.T)
    return influence, mix @ fit.sampling.products(both) @ mix.T
