"""What a fit of the likelihood assumes, and what learners put in place of the terms, in words."""

from collections.abc import Sequence

import numpy as np

from nivus_sm._typing import Label
from nivus_sm.assumptions.stated_odds import StatedOdds
from nivus_sm.fitting.likelihood.objective import Restrictions
from nivus_sm.sample.companions import Learned


def likelihood_assuming(assumed: Restrictions) -> str:
    """What a fit of the likelihood rests on, to follow a title."""
    if len(assumed.free_lambdas):
        return "assuming that both formulas have exactly the right shape"
    return StatedOdds(np.array([assumed.fixed] * 2)).assuming()


def of_likelihood(assumed: Restrictions, classes: Sequence[Label]) -> str:
    """What a fit of the likelihood rests on, in a sentence or two."""
    if not len(assumed.free_lambdas):
        rests_on = StatedOdds(np.array([assumed.fixed] * 2)).in_full(classes)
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
