"""Checks of a robust fit, from which each assumption takes those that suit it.

Weights need verified subjects like the unverified, known chances must agree with who was verified,
and moments must be both balanced and strong. See docs/method.md, "The diagnostics".
"""

from dataclasses import replace

import numpy as np
from scipy import linalg, stats

from nivus_sm._arguments import named, only_if
from nivus_sm._typing import FloatArray
from nivus_sm.fitting.robust.fit import RobustFit
from nivus_sm.inference.checks.check import Check
from nivus_sm.inference.checks.findings import CERTAIN, separation
from nivus_sm.inference.checks.overlap import ADVICE
from nivus_sm.inference.over_lambda.landscape import Landscape
from nivus_sm.sample.reference import Reference
from nivus_sm.study.records import Study

# The 95% point of chi-squared on 1 degree of freedom.
_Q = 3.841458820694124
# Moments that rule out less of the search than this say little.
_WEAK = 0.5
# Known probabilities are refuted at this level, if the chi-squared for each subject is above this.
_REFUTED, _SLIGHT = 0.001, 0.002


def misfit(fit: RobustFit, name: str, balanced: str, advice: str) -> Check:
    """Whether no lambda in the search balances the moments, which a sentence calls `balanced`."""
    least = fit.minima[0].discrepancy
    observation = f"The least S is {least:.2f}"
    if least < fit.sampling.reference.critical(1, 0.05):
        return Check(name, False, f"{observation}, so some lambda balances {balanced}.")
    return Check(
        name, True, f"{observation}, so no lambda in the search balances {balanced}. {advice}"
    )


def refutation(fit: RobustFit, variables: FloatArray) -> str:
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
    return only_if(is_refuted, f"chi2({rank}) = {statistic:.1f}")


def disease_separation(study: Study, fit: RobustFit, lacks_overlap: bool) -> Check:
    """Whether the disease equation rules out a class for some of the unverified."""
    disease = fit.sample.layout.disease
    names = np.array(study.param_names)[disease][np.isinf(fit.limits(study.to_user[disease]))]
    if not len(names):
        return Check("separation", False, "The disease equation rules out no class for anybody.")
    advice = "Merge sparse levels, or remove terms from that formula."
    detail = (
        f"The disease equation rules out a class for some subjects ({named(names, 3)}), so "
        f"standard errors may be too small. {ADVICE if lacks_overlap else advice}"
    )
    certain = (fit.equations.if_verified.min(axis=0) < CERTAIN) & ~fit.sample.verified
    return separation("disease", detail, certain)


def strength(fit: RobustFit, name: str, rules_out: str, advice: str) -> Check:
    """Whether the moments rule out most of the search. The sentence starts with `rules_out`."""
    bounds = fit.finding.bounds
    size = 48 * bounds.shape[1]
    spread = stats.qmc.Halton(bounds.shape[1], scramble=False).random(size)
    points = fit.refitter.refit(bounds[0] + spread * (bounds[1] - bounds[0]))
    excluded = np.mean([point.discrepancy >= _Q for point in points])
    share = f"over {1 - 1 / size:.0%}" if excluded == 1 else f"about {excluded:.0%}"
    observation = f"{rules_out} {share} of the values of lambda that were searched."
    weak = bool(excluded < _WEAK)
    return Check(name, weak, observation + only_if(weak, f" {advice}"))


def search_edge(fit: RobustFit, landscape: Landscape) -> Check:
    """Whether the plausible values of lambda reach the bounds of the search."""
    bounds, free = fit.finding.bounds, fit.refitter.free
    inside = np.array([point.lambdas for point in landscape.plausible(_Q)])
    touched = np.abs(inside[:, None] - bounds).min(axis=0)[:, free] < 1e-6
    if not touched.any():
        return Check("search edge", False, "The plausible values of lambda lie within the search.")
    ends = " and ".join(f"{end:g}" for end in np.unique(bounds[:, free][touched]))
    return Check(
        "search edge",
        True,
        f"The plausible values of lambda reach the edge of the search, at {ends}. The interval "
        "assumes that lambda goes no further: say so, or widen the search with lambda_range.",
    )
