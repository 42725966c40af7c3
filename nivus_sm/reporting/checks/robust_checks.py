"""Checks of a robust fit, from which each assumption takes those that suit it.

Weights need verified subjects like the unverified, known chances must agree with who was verified,
and moments must be both balanced and strong. See docs/method.md, "The diagnostics".
"""

import numpy as np

from nivus_sm._arguments import named, only_if
from nivus_sm.fitting.robust.fit import RobustFit
from nivus_sm.inference.checks.check import Check
from nivus_sm.inference.checks.footing import edges_reached, ruled_out
from nivus_sm.inference.checks.learning import learner_losses
from nivus_sm.inference.over_lambda.landscape import Landscape
from nivus_sm.reporting.checks.extrapolation import ADVICE
from nivus_sm.reporting.checks.findings import CERTAIN, separation
from nivus_sm.sample.companions import Learned
from nivus_sm.sample.subjects import Sample
from nivus_sm.study.records import Study

# Moments that rule out less of the search than this say little.
_WEAK = 0.5
# A learner is flagged if its loss is above the formula's by this many standard errors.
_WORSE = 3.0


def misfit(fit: RobustFit, name: str, balanced: str, advice: str) -> Check:
    """Whether no lambda in the search balances the moments, which a sentence calls `balanced`."""
    least = fit.minima[0].discrepancy
    observation = f"The least S is {least:.2f}"
    if least < fit.sampling.reference.critical(1, 0.05):
        return Check(name, False, f"{observation}, so some lambda balances {balanced}.")
    return Check(
        name, True, f"{observation}, so no lambda in the search balances {balanced}. {advice}"
    )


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
    excluded, size = ruled_out(fit)
    share = f"over {1 - 1 / size:.0%}" if excluded == 1 else f"about {excluded:.0%}"
    observation = f"{rules_out} {share} of the values of lambda that were searched."
    weak = bool(excluded < _WEAK)
    return Check(name, weak, observation + only_if(weak, f" {advice}"))


def search_edge(fit: RobustFit, landscape: Landscape) -> Check:
    """Whether the plausible values of lambda reach the bounds of the search."""
    if not (edges := edges_reached(fit, landscape)):
        return Check("search edge", False, "The plausible values of lambda lie within the search.")
    ends = " and ".join(f"{end:g}" for end in edges)
    return Check(
        "search edge",
        True,
        f"The plausible values of lambda reach the edge of the search, at {ends}. The interval "
        "assumes that lambda goes no further: say so, or widen the search with lambda_range.",
    )


def learner_checks(plain: Sample, learned: Learned | None) -> list[Check]:
    """A check for each learner that was used. `plain` has the formulas' own designs."""
    checks = []
    for which, name, learner, formula, se in learner_losses(plain, learned) if learned else ():
        is_worse = bool(learner - formula > _WORSE * se)
        verdict = "It helps." if formula - learner > _WORSE * se else "It is no better."
        if is_worse:
            verdict = "The formula predicts better: tune the learner, or leave it out."
        detail = (
            f"Out of fold, the {name} has a log loss of {learner:.4f}, and the plain {which} "
            f"formula {formula:.4f}. {verdict}"
        )
        checks.append(Check(f"{which} learner", is_worse, detail, is_shown=True))
    return checks
