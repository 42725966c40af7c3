"""What a fit of the likelihood assumes, and what learners put in place of the terms, in words."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nivus_sm._arguments import named
from nivus_sm._typing import Label
from nivus_sm.assumptions.stated_odds import StatedOdds
from nivus_sm.fitting.likelihood.fit import LikelihoodFit
from nivus_sm.fitting.likelihood.objective import Restrictions
from nivus_sm.inference.checks.first_stage import WEAK_F, first_stage_f, identifying
from nivus_sm.sample.companions import Learned
from nivus_sm.study.records import Study


class Restriction(NamedTuple):
    """The variables that identify lambda in a fit of the likelihood, and their first-stage F."""

    names: tuple[str, ...]
    strength: float

    @classmethod
    def of(cls, study: Study, fit: LikelihoodFit) -> "Restriction | None":
        """The exclusion restriction that the formulas state, if lambda is estimated."""
        names = identifying(study, fit.maximum)
        return cls(names, first_stage_f(study, names, fit.sampling)) if names else None

    def in_full(self) -> str:
        """What it assumes, and how much of lambda it reveals."""
        verdict = "and identifies lambda together with the formulas' shape"
        if self.strength < WEAK_F:
            verdict = "which is too weak to identify lambda: that rests on the formulas' shape"
        return (
            f"{named(self.names, 12)} {'is' if len(self.names) == 1 else 'are'} in the "
            "verification formula only, and so taken to say nothing of the class. This exclusion "
            f"restriction has a first-stage F of {self.strength:,.1f}, {verdict}."
        )


def likelihood_assuming(assumed: Restrictions, excluded: Restriction | None) -> str:
    """What a fit of the likelihood rests on, to follow a title."""
    if excluded is not None:
        return (
            f"assuming that {' and '.join(excluded.names)} moved verification and not the class "
            f"(first-stage F = {excluded.strength:,.1f}), and that both formulas have the right "
            "shape"
        )
    if len(assumed.free_lambdas):
        return "assuming that both formulas have exactly the right shape"
    return StatedOdds(np.array([assumed.fixed] * 2)).assuming()


def of_likelihood(
    assumed: Restrictions, classes: Sequence[Label], excluded: Restriction | None
) -> str:
    """What a fit of the likelihood rests on, in a sentence or two."""
    if not len(assumed.free_lambdas):
        rests_on = StatedOdds(np.array([assumed.fixed] * 2)).in_full(classes)
    elif excluded is not None:
        rests_on = f"Both formulas are exactly right. {excluded.in_full()}"
        if assumed.prior_sd is not None:
            rests_on += f" Lambda has a normal penalty with mean 0 and sd {assumed.prior_sd:g}."
    elif assumed.prior_sd is None:
        rests_on = "Both formulas are exactly right, as lambda is read off their shape."
    else:
        rests_on = (
            "Both formulas are exactly right. Lambda is read off their shape and a normal penalty "
            f"with mean 0 and sd {assumed.prior_sd:g}, which decides where the shape says little."
        )
    if assumed.coef_prior_sd is None:
        return rests_on
    return f"{rests_on} The coefficients have a normal penalty with sd {assumed.coef_prior_sd:g}."


def learned_terms(learned: Learned) -> str:
    """What stands in for the formulas' terms in a fit with learners."""
    names = dict.fromkeys(learned.names[learned.verification is None :])
    folds = len(learned.held_out)
    return f"the marker and the scores of {' and '.join(names)}, cross-fitted in {folds} folds"
