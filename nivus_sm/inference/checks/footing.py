"""How firmly a fit stands: what the data say of lambda, and how few subjects carry the weights.

See docs/method.md, "The diagnostics".
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, stats

from nivus_sm._typing import BoolArray, FloatArray
from nivus_sm.accuracy.concordance import concordance, overall
from nivus_sm.accuracy.estimation import estimate
from nivus_sm.accuracy.scales import ROUNDING
from nivus_sm.fitting.likelihood.fit import LikelihoodFit
from nivus_sm.fitting.likelihood.maximum import Maximum
from nivus_sm.fitting.protocol import Fit
from nivus_sm.fitting.robust.fit import RobustFit
from nivus_sm.inference.over_lambda.landscape import Landscape
from nivus_sm.sample.reference import Reference
from nivus_sm.study.records import Study

# The 95% point of chi-squared on 1 degree of freedom.
_Q = 3.841458820694124
_HEAVY_WEIGHT, _HEAVY_SHARE, _LEAST_EFFECTIVE_SHARE = 10.0, 0.1, 1 / 3
# Known probabilities are refuted at this level, if the chi-squared for each subject is above this.
_REFUTED, _SLIGHT = 0.001, 0.002


class LeastCertain(NamedTuple):
    """A lambda's position, and its standard error."""

    position: int
    se: float


class Rival(NamedTuple):
    """Another maximum's `lambdas`, shape (n_lambdas,); and the MSI there and at the best one."""

    lambdas: FloatArray
    deviance: float
    msi: float
    best_msi: float


class Heaviest(NamedTuple):
    """The class with the most uneven inverse weights, and the `rows` (n_rows,) of its largest."""

    is_heavy: bool
    of_class: int
    largest: float
    effective_size: float
    rows: BoolArray


class Disagreement(NamedTuple):
    """The overall measure by FI and by IPW. The p-value is NaN if they cannot be compared."""

    fi: float
    ipw: float
    pvalue: float


class ChiSquared(NamedTuple):
    """A test's statistic and its degrees of freedom."""

    statistic: float
    df: int


class RuledOut(NamedTuple):
    """The share of some values of lambda that the moments rule out, and how many were tried."""

    share: float
    tried: int


def least_certain(fit: Maximum) -> LeastCertain | None:
    """The finite, estimated lambda of which the data say least, without any prior."""
    free = fit.restrictions.free_lambdas
    variances = np.diag(fit.curvature.inverse)[free]
    finite = ~fit.curvature.unbounded(np.eye(len(fit.params))[free]) & (variances > 0)
    if not finite.any():
        return None
    precision = 1 / variances[finite] - np.diag(fit.precision)[free][finite]
    return LeastCertain(free[finite][precision.argmin()], max(precision.min(), 1e-6) ** -0.5)


def msi_at(study: Study, fit: LikelihoodFit, maximum: Maximum) -> float:
    """The overall measure by MSI, at some maximum."""
    return concordance(replace(fit, maximum=maximum).weights("msi"), study.marker).value


def furthest_rival(study: Study, fit: LikelihoodFit) -> Rival | None:
    """Of the other maxima that cannot be ruled out, the one whose estimate differs most."""
    best, lambdas = fit.maximum, np.eye(len(fit.maximum.lambdas), len(fit.params))
    close = [(x, deviance) for x in best.rivals if (deviance := 2 * (best.value - x.value)) < _Q]
    if not close:
        return None
    here = msi_at(study, fit, best)
    found = (Rival(x.limits(lambdas), lost, msi_at(study, fit, x), here) for x, lost in close)
    return max(found, key=lambda rival: abs(rival.msi - here))


def heaviest(study: Study, fit: Fit) -> Heaviest:
    """Whether a few verified subjects stand for a large part of their class."""
    weights, verified = fit.weights("ipw"), study.sample.verified_by_class
    largest, totals = weights.values.max(axis=1), weights.totals.sum(axis=1)
    effective = totals**2 / np.einsum("kn,kn->k", weights.totals, weights.values)
    heavy = (largest > _HEAVY_WEIGHT) & (largest > _HEAVY_SHARE * totals)
    heavy |= effective < _LEAST_EFFECTIVE_SHARE * verified
    k = int(np.argmin(effective / verified - heavy))
    rows = weights.values[k] >= largest[k] / 2
    return Heaviest(bool(heavy.any()), k, largest[k], effective[k], rows)


def disagreement(study: Study, fit: Fit) -> Disagreement:
    """The test of FI against IPW, which agree when both formulas are right."""
    both = estimate(fit, overall(study.marker, len(study.classes)), ["fi", "ipw"])
    (fi, ipw), cov = both.values, both.covariance
    variance = cov[0, 0] + cov[1, 1] - 2 * cov[0, 1]
    # Under saturated formulas the two differ by terms of order 1 / n, and no more.
    if not variance > max(ROUNDING, fit.sample.size**-2):
        return Disagreement(fi, ipw, np.nan)
    return Disagreement(fi, ipw, fit.sampling.reference.pvalue((fi - ipw) ** 2 / variance, 1))


def refutation(fit: RobustFit, variables: FloatArray) -> ChiSquared | None:
    """The score test of the known chances along some variables, if it refutes them.

    `variables` has shape (n_variables, n_rows).
    """
    sample, chances = fit.sample, 1 / (1 + np.array(fit.sample.odds))
    repeats = np.ones(sample.n) if sample.repeats is None else sample.repeats
    basis = np.vstack([np.ones(sample.n), chances, variables])
    terms = basis * (sample.verified - chances)
    covariance = basis * (repeats * chances * (1 - chances)) @ basis.T
    if fit.sampling.clusters is not None:
        covariance += replace(fit.sampling, weights=None).products(terms)
    elif sample.pool is not None:
        # In a small draw, one subject with a rare value would pass for a departure.
        covariance = (covariance + terms * repeats @ terms.T) / 2
    inverse, rank = linalg.pinvh(covariance, rtol=1e-9, return_rank=True)
    statistic = terms @ repeats @ inverse @ (terms @ repeats)
    # In a large study, a gap as small as rounding leaves is significant but does no harm.
    is_large = statistic > _SLIGHT * (repeats @ (chances < 1)) or sample.pool is not None
    is_refuted = is_large and Reference().pvalue(statistic, rank) < _REFUTED
    return ChiSquared(statistic, rank) if is_refuted else None


def ruled_out(fit: RobustFit) -> RuledOut:
    """How much of the search the moments rule out."""
    bounds = fit.finding.bounds
    size = 48 * bounds.shape[1]
    spread = stats.qmc.Halton(bounds.shape[1], scramble=False).random(size)
    points = fit.refitter.refit(bounds[0] + spread * (bounds[1] - bounds[0]))
    return RuledOut(float(np.mean([point.discrepancy >= _Q for point in points])), size)


def edges_reached(fit: RobustFit, landscape: Landscape) -> list[float]:
    """The bounds of the search that the plausible values of lambda reach."""
    bounds, free = fit.finding.bounds, fit.refitter.free
    inside = np.array([point.lambdas for point in landscape.plausible(_Q)])
    touched = np.abs(inside[:, None] - bounds).min(axis=0)[:, free] < 1e-6
    return np.unique(bounds[:, free][touched]).tolist()
