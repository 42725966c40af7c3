"""Checks of a robust fit: overlap, and what the instruments say.

Weights need verified subjects like the unverified, and instruments must be both valid and strong.
See docs/method.md, "The diagnostics".
"""

from dataclasses import replace

import numpy as np
from scipy import linalg, stats

from nivus_sm._arguments import named, only_if, quoted
from nivus_sm._typing import FloatArray
from nivus_sm.fitting.robust.fit import RobustFit, search_bounds
from nivus_sm.inference.checks.check import Check
from nivus_sm.inference.checks.findings import CERTAIN, separation
from nivus_sm.inference.checks.likelihood_checks import few_verified, inverse_weights
from nivus_sm.inference.checks.overlap import ADVICE, overlap, overlap_of_formulas
from nivus_sm.inference.checks.refusals import wanted_terms
from nivus_sm.inference.checks.typed_shape import lacking_terms
from nivus_sm.inference.over_lambda.landscape import Landscape
from nivus_sm.sample.reference import Reference
from nivus_sm.sample.subjects import rank_shares
from nivus_sm.study.records import Study

# The 95% point of chi-squared on 1 degree of freedom.
_Q = 3.841458820694124
# Instruments that exclude less of the search than this say little.
_WEAK = 0.5
# Known probabilities are refuted at this level, if the chi-squared for each subject is above this.
_REFUTED, _SLIGHT = 0.001, 0.002


def robust_checks(study: Study, fit: RobustFit, landscape: Landscape) -> list[Check]:
    """Every check that suits the fit's assumption."""
    checks = weight_checks(study, fit)
    if fit.assumption.kind == "instruments":
        checks += [misfit(fit), _strength(fit), _edge(fit, landscape)]
    return checks + _of_known_chances(study, fit)


def weight_checks(study: Study, fit: RobustFit) -> list[Check]:
    """The checks of the class weights, which need no refit."""
    if fit.assumption.kind == "complete":
        return [few_verified(study)]
    # A follow-up's weights are large by design, and its intervals allow for them.
    if fit.assumption.kind == "follow-up":
        return [few_verified(study), _separation(study, fit, False)]
    lack = _overlap(study, fit)
    advice = "The estimate hangs on a few subjects. Compare with bootstrap() and worst_case()."
    heavy = inverse_weights(study, fit, ADVICE if lack.flagged else advice)
    checks = [lack, heavy, few_verified(study), _separation(study, fit, lack.flagged)]
    return checks + _shape(study, fit, lack)


def urgent_checks(study: Study, fit: RobustFit) -> list[Check]:
    """The flags that must not wait for `diagnose`."""
    checks = [misfit(fit)] if fit.assumption.kind == "instruments" else []
    checks += _of_known_chances(study, fit)
    if fit.assumption.kind not in ("follow-up", "complete"):
        lack = _overlap(study, fit)
        checks += [lack, *_shape(study, fit, lack)]
    return [check for check in checks if check.flagged]


def _overlap(study: Study, fit: RobustFit) -> Check:
    chances = fit.weighting.chances
    if fit.sample.odds is not None or fit.assumption.learned is not None:
        return overlap(study, chances, by_design=fit.sample.odds is not None)
    return overlap_of_formulas(study, chances, fit.sampling)


def _shape(study: Study, fit: RobustFit, lack: Check) -> list[Check]:
    # A cut-off below which nobody is verified calls for another remedy than a term.
    if lack.flagged:
        return []
    wanted = wanted_terms(study, fit.assumption, fit.sampling)
    flag = lacking_terms(study, wanted, fit.assumption.adds_terms)
    return [] if flag is None else [flag]


def misfit(fit: RobustFit) -> Check:
    """Whether no lambda balances the instruments."""
    least = fit.minima[0].discrepancy
    observation = f"The least S is {least:.2f}"
    if least < fit.sampling.reference.critical(1, 0.05):
        return Check(
            "instrument fit", False, f"{observation}, so some lambda balances the instruments."
        )
    return Check(
        "instrument fit",
        True,
        f"{observation}, so no lambda in the search balances the instruments. They may have "
        "affected who was verified, or the verification formula has the wrong shape. Try "
        "flexible=True or a wider lambda_range, or move a doubtful instrument into the "
        "verification formula.",
    )


def _of_known_chances(study: Study, fit: RobustFit) -> list[Check]:
    """A flag if who was verified speaks against the chances that are said to be known."""
    sample, name = fit.sample, quoted((*fit.assumption.columns, "")[0])
    if fit.assumption.kind == "design" and (test := _refutation(fit, sample.verification)):
        chances = 1 / (1 + np.array(sample.odds))
        left = (chances < 1) * (1 if sample.repeats is None else sample.repeats)
        detail = (
            f"Who was verified refutes the probabilities {name}, overall or along the "
            f"verification formula ({test}). Among the {left.sum():,.0f} subjects whose "
            f"verification was left to chance, the probabilities expect {left @ chances:,.0f} "
            f"verified, and {np.sum(left * sample.verified):,.0f} were. Check that each is the "
            "chance of being verified, and that the design was followed; or estimate them, with "
            "fixed_lambda=0."
        )
        return [Check("probabilities", True, detail)]
    if fit.assumption.kind != "follow-up":
        return []
    ranks = rank_shares(study.marker.values, sample.counts)
    if test := _refutation(fit, np.vstack([ranks, sample.verification, sample.disease])):
        detail = (
            f"The follow-up {name} is not a simple random draw: who was drawn depends on the "
            f"marker or the formulas' variables ({test}). If it was drawn within strata, name them "
            "with follow_up_by=. Until then the estimates may be biased."
        )
        return [Check("random draw", True, detail)]
    return []


def _refutation(fit: RobustFit, variables: FloatArray) -> str:
    """The score test of the known chances along some variables, if it refutes them."""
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


def _separation(study: Study, fit: RobustFit, lacks_overlap: bool) -> Check:
    disease = fit.sample.layout.disease
    names = np.array(study.param_names)[disease][np.isinf(fit.limits(study.to_user[disease]))]
    if not len(names):
        return Check("separation", False, "The disease equation rules out no class for anybody.")
    advice = "Merge sparse levels, or use flexible=True, whose weak penalty keeps them finite."
    detail = (
        f"The disease equation rules out a class for some subjects ({named(names, 3)}), so "
        f"standard errors may be too small. {ADVICE if lacks_overlap else advice}"
    )
    certain = (fit.equations.if_verified.min(axis=0) < CERTAIN) & ~fit.sample.verified
    return separation("disease", detail, certain)


def _strength(fit: RobustFit) -> Check:
    bounds = search_bounds(fit.assumption, fit.sample.n_classes)
    size = 48 * bounds.shape[1]
    spread = stats.qmc.Halton(bounds.shape[1], scramble=False).random(size)
    points = fit.refitter.refit(bounds[0] + spread * (bounds[1] - bounds[0]))
    excluded = np.mean([point.discrepancy >= _Q for point in points])
    share = f"over {1 - 1 / size:.0%}" if excluded == 1 else f"about {excluded:.0%}"
    observation = f"The instruments exclude {share} of the values of lambda that were searched."
    advice = " They are weak, so the interval owes much to the search's limits. Add an instrument."
    weak = bool(excluded < _WEAK)
    return Check("instrument strength", weak, observation + only_if(weak, advice))


def _edge(fit: RobustFit, landscape: Landscape) -> Check:
    bounds, free = search_bounds(fit.assumption, fit.sample.n_classes), fit.refitter.free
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
