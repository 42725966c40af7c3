"""What a fit of the likelihood assumes, and what learners put in place of the terms, in words."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nivus_sm._arguments import in_words, only_if
from nivus_sm._typing import Label
from nivus_sm.assumptions.stated_odds import StatedOdds
from nivus_sm.fitting.likelihood.fit import LikelihoodFit
from nivus_sm.fitting.likelihood.objective import Restrictions
from nivus_sm.fitting.likelihood.tempered import TemperedFit
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.checks.curved import TRUSTED_SIZE
from nivus_sm.inference.checks.first_stage import WEAK_F, first_stage_f, identifying
from nivus_sm.inference.intervals.origin import Origin
from nivus_sm.sample.companions import Learned
from nivus_sm.study.records import Study


class Restriction(NamedTuple):
    """The variables that identify lambda in a fit of the likelihood, and their first-stage F."""

    names: tuple[str, ...]
    strength: float
    words: tuple[str, ...]

    @classmethod
    def of(cls, study: Study, fit: LikelihoodFit) -> "Restriction | None":
        """The exclusion restriction that the formulas state, if lambda is estimated."""
        names = identifying(study, fit.maximum)
        words = tuple(map(study.words, names))
        return cls(names, first_stage_f(study, names, fit.sampling), words) if names else None

    def in_full(self) -> str:
        """What it assumes, and how much of lambda it reveals."""
        verdict = "and identifies that dependence together with the shape of the regressions"
        if self.strength < WEAK_F:
            verdict = (
                "which is too weak to identify that dependence, so it rests on the model's shape"
            )
        return (
            f"We took {in_words(self.words)} to affect verification and to say nothing about the "
            f"class. This exclusion restriction has a first-stage F of {self.strength:,.1f}, "
            f"{verdict}."
        )


def likelihood_assuming(assumed: Restrictions, excluded: Restriction | None) -> str:
    """What a fit of the likelihood rests on, to follow a title."""
    if excluded is not None:
        return (
            f"assuming that {' and '.join(excluded.words)} moved verification and not the class "
            f"(first-stage F = {excluded.strength:,.1f}), and that both formulas have the right "
            "shape"
        )
    if len(assumed.free_lambdas):
        return "with lambda estimated from the shape of the formulas"
    return StatedOdds(np.array([assumed.fixed] * 2)).assuming()


def of_likelihood(
    assumed: Restrictions, classes: Sequence[Label], excluded: Restriction | None
) -> str:
    """What a fit of the likelihood rests on, in a sentence or two."""
    if not len(assumed.free_lambdas):
        rests_on = StatedOdds(np.array([assumed.fixed] * 2)).in_full(classes)
    else:
        source = "Only the shape of the regressions identifies that dependence."
        rests_on = (
            "The regressions of verification and of the class are both correctly specified. "
            "Verification may depend on the true class. "
            + (source if excluded is None else excluded.in_full())
        )
        if assumed.prior_sd is not None:
            rests_on += (
                " The log odds ratios of verification had a normal penalty with mean 0 and "
                f"standard deviation {assumed.prior_sd:g}."
            )
    if assumed.coef_prior_sd is None:
        return rests_on
    return f"{rests_on} The coefficients had a normal penalty with sd {assumed.coef_prior_sd:g}."


def spanned(analysis: Analysis) -> str:
    """What else the beta intervals of a likelihood fit span, and why; empty if nothing."""
    if (rivals := analysis.rivals) is None or rivals.curved is None:
        return ""
    is_open = len(analysis.fit.refitter.free) > 0
    p = "p < 0.001" if rivals.pvalue < 0.001 else f"p = {rivals.pvalue:.2g}"
    curved = rivals.curved.fit
    widened = only_if(
        is_open and isinstance(curved, TemperedFit) and curved.tempering > 1,
        f" (in which the evidence on the odds of verification counts for no more than that of "
        f"{TRUSTED_SIZE:,} subjects)",
    )
    robust = only_if(
        rivals.robust,
        f", and that of the doubly robust estimate{only_if(is_open, ' under missing at random')}",
    )
    return (
        f"Formulas with curves fit better than the typed ones ({p}), so each interval also spans "
        f"that of the curved model{widened}{robust}."
    )


def span_note(origin: Origin) -> str:
    """The same for one estimate, with what its imputation cannot see."""
    if not origin.rivals:
        return ""
    if not (ignored := origin.ignored):
        return spanned(origin.analysis)
    return (
        f"The imputed classes do not allow for all that {in_words(x.words for x in ignored)} may "
        "tell, so each interval also spans that of the pseudo doubly robust estimate. "
        + spanned(origin.analysis)
    ).strip()


def learned_terms(learned: Learned) -> str:
    """What stands in for the formulas' terms in a fit with learners."""
    names = dict.fromkeys(learned.names[learned.verification is None :])
    folds = len(learned.held_out)
    return f"the marker and the scores of {' and '.join(names)}, cross-fitted in {folds} folds"
