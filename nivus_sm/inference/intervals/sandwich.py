"""The uncertainty of a robust fit's coefficients, from the same influence as any estimate's.

A coefficient has no direct term: its influence is the subject's pull on the two equations. See
docs/method.md, "The robust route".
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from nivus_sm._typing import FloatArray
from nivus_sm.accuracy.scales import wald_interval
from nivus_sm.fitting.protocol import Fit, undetermined
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.intervals.mixture import Mixed, Mixture
from nivus_sm.numerics.progress import progress


def finite_covariance(fit: Fit, contrasts: FloatArray | None = None) -> FloatArray:
    """The covariance of the parameters, or of linear functions of shape (n_contrasts, n_params).

    A direction in which the coefficients run away adds nothing to it.
    """
    contrasts = np.eye(len(fit.params)) if contrasts is None else contrasts
    influence = fit.influence(np.zeros((len(contrasts), fit.sample.n)), contrasts)
    covariance = fit.sampling.products(influence.terms) * fit.sampling.correction(fit.sample.size)
    return covariance + influence.outside


def coefficient_covariance(fit: Fit, contrasts: FloatArray) -> FloatArray:
    """The same for contrasts of shape (n_contrasts, n_params), but infinite where they run away."""
    return undetermined(finite_covariance(fit, contrasts), np.isinf(fit.limits(contrasts)))


def total_covariance(analysis: Analysis, contrasts: FloatArray) -> FloatArray:
    """The same, for contrasts of shape (n_contrasts, n_params), with what any prior adds."""
    covariance, averaging = coefficient_covariance(analysis.fit, contrasts), analysis.averaging
    if averaging is None:
        return covariance
    return covariance + averaging.covariance(
        np.array([contrasts @ x.params for x in averaging.refits])
    )


@progress("intervals")
def coefficient_intervals(analysis: Analysis, alpha: float) -> FloatArray:
    """The coefficients' ends, shape (n_params, 2): the union over lambda, as in a profile."""
    fit, refitter, contrasts = analysis.fit, analysis.landscape.refitter, analysis.to_user
    if (averaging := analysis.averaging) is not None:
        fits = [refitter.fit_at(point) for point in averaging.refits]
        values = np.array([contrasts @ each.params for each in fits])
        errors = np.sqrt([np.diag(coefficient_covariance(each, contrasts)) for each in fits])
        pairs = zip(values.T, errors.T, strict=True)
        parts = [Mixed.normal(*pair, fit.sampling.reference, averaging) for pair in pairs]
        ends = Mixture("", parts).ends(alpha)
        assert refitter.prior is not None
        ends[fit.sample.layout.lambdas] = refitter.prior.central(1 - alpha).T
        return ends
    limits = []
    for each, quantile in plausible_fits(analysis, alpha):
        se = np.sqrt(np.diag(coefficient_covariance(each, contrasts)))
        limits.append(wald_interval(contrasts @ each.params, quantile * se))
    return np.c_[np.min(limits, axis=0)[0], np.max(limits, axis=0)[1]]


class Plausible(NamedTuple):
    """The fit at one lambda, and the standard errors that an interval may reach out from there."""

    fit: Fit
    quantile: float


def plausible_fits(analysis: Analysis, alpha: float) -> Iterator[Plausible]:
    """The fits over the plausible values of lambda, out to their edges."""
    landscape, q = analysis.landscape, analysis.fit.sampling.reference.critical(1, alpha)
    if not len((refitter := landscape.refitter).free):
        yield Plausible(analysis.fit, np.sqrt(q))
        return
    points = landscape.plausible(q, filled=True)
    for k, sign in product(refitter.free, (-1, 1)):
        outermost = points[int(np.argmax([sign * point.lambdas[k] for point in points]))]
        for step in 0.5 ** np.arange(1, 7):
            nearby = [outermost, *landscape.around(outermost, step, q, 1.0)]
            outermost = nearby[int(np.argmax([sign * point.lambdas[k] for point in nearby]))]
        points = [*points, outermost]
    for point in points:
        yield Plausible(refitter.fit_at(point, plain=True), np.sqrt(q - max(point.discrepancy, 0)))
