"""The uncertainty of a robust fit's coefficients, from the same influence as any estimate's.

A coefficient has no direct term: its influence is the subject's pull on the two equations. See
docs/method.md, "The robust route".
"""

from itertools import product

import numpy as np

from nivus_sm._typing import FloatArray
from nivus_sm.accuracy.scales import wald_interval
from nivus_sm.fitting.protocol import Fit, undetermined
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.intervals.mixture import Mixed, Mixture
from nivus_sm.numerics.progress import progress


def coefficient_covariance(fit: Fit, contrasts: FloatArray) -> FloatArray:
    """The covariance of linear functions of the parameters, shape (n_contrasts, n_params)."""
    influence = fit.influence(np.zeros((len(contrasts), fit.sample.n)), contrasts)
    covariance = fit.sampling.products(influence.terms) * fit.sampling.correction(fit.sample.size)
    covariance += influence.outside
    return undetermined(covariance, np.isinf(fit.limits(contrasts)))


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
    fit, landscape, contrasts = analysis.fit, analysis.landscape, analysis.to_user
    q, refitter = fit.sampling.reference.critical(1, alpha), landscape.refitter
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
    if not len(refitter.free):
        se = np.sqrt(np.diag(coefficient_covariance(fit, contrasts)))
        return wald_interval(contrasts @ fit.params, np.sqrt(q) * se).T
    points = landscape.plausible(q, filled=True)
    for k, sign in product(refitter.free, (-1, 1)):
        outermost = points[int(np.argmax([sign * point.lambdas[k] for point in points]))]
        for step in 0.5 ** np.arange(1, 7):
            nearby = [outermost, *landscape.around(outermost, step, q, 1.0)]
            outermost = nearby[int(np.argmax([sign * point.lambdas[k] for point in nearby]))]
        points = [*points, outermost]
    limits = []
    for point in points:
        se = np.sqrt(np.diag(coefficient_covariance(refitter.fit_at(point, plain=True), contrasts)))
        margin = np.sqrt(q - max(point.discrepancy, 0)) * se
        limits.append(wald_interval(contrasts @ point.params, margin))
    return np.c_[np.min(limits, axis=0)[0], np.max(limits, axis=0)[1]]
