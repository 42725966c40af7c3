"""Assumptions in plain words."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nivus_sm._arguments import named, only_if
from nivus_sm._typing import FloatArray, Label
from nivus_sm.fitting.likelihood.objective import Assumptions
from nivus_sm.sample.assumption import SEARCHED, Assumption, NeverVerified


def _times(lambdas: FloatArray) -> str:
    """The odds if diseased that one lambda, or a range of it, stands for."""
    return " to ".join(dict.fromkeys(f"{np.exp(-value):.3g}" for value in lambdas[::-1]))


def _shown_bounds(assumption: Assumption) -> FloatArray:
    """The bounds of lambda, or a prior's central 95%."""
    prior = assumption.prior
    return np.array(assumption.bounds) if prior is None else prior.central(0.95)


def in_brief(assumption: Assumption) -> str:
    """A few words, for a row of a table."""
    if assumption.never is None:
        return _others_in_brief(assumption)
    if assumption.kind == "complete":
        return never_in_brief(assumption.never)
    return (
        f"{never_in_brief(assumption.never)}, and among the others {_others_in_brief(assumption)}"
    )


def never_in_brief(never: NeverVerified) -> str:
    """The same for the never verified alone."""
    who = f"the {never.size:,} never verified"
    if never.risks is None:
        return f"{who} may be of any class"
    return f"{who} have a risk of {' and '.join(map(_risk, never.risks.T))}"


def in_full(assumption: Assumption, classes: Sequence[Label]) -> str:
    """A sentence or two that a paper could quote."""
    others = of_the_others(assumption, classes)
    if (never := assumption.never) is None:
        return others
    who = " ".join(filter(None, [f"{never.size:,} subjects", never.description]))
    risks = "nothing is assumed of their classes"
    if never.risks is not None:
        pairs = zip(never.risks.T, classes[1:], strict=True)
        risks = "each is taken to have a risk of "
        risks += " and ".join(f"{_risk(pair)} of class {label}" for pair, label in pairs)
    rest = only_if(assumption.kind != "complete", "What follows is of the others alone. ")
    return f"{who} had no chance of verification, and {risks}. {rest}{others}"


def of_the_others(assumption: Assumption, classes: Sequence[Label]) -> str:
    """The same for those who could have been verified."""
    if assumption.kind == "complete":
        return "All the others were verified."
    return _others_in_full(assumption, classes)


def _risk(pair: FloatArray) -> str:
    return " to ".join(dict.fromkeys(f"{100 * end:.3g}%" for end in pair))


def _others_in_brief(assumption: Assumption) -> str:
    """A few words, for a row of a table."""
    names = " and ".join(assumption.columns)
    if assumption.kind == "instruments":
        return f"{names} did not affect verification"
    if assumption.kind == "design":
        return f"verified with the probabilities in {names}"
    if assumption.follow_up is not None:
        pool, drawn, lost = assumption.follow_up
        lost_ones = only_if(lost, f", and the {lost:,} lost were lost at random")
        n_strata = len(np.setdiff1d(np.array(assumption.pool), 0))
        within = only_if(
            n_strata > 1, " of ".join([f" within {n_strata} strata", *assumption.columns[1:]])
        )
        return f"{drawn:,} of the {pool:,} unverified were drawn at random{within}{lost_ones}"
    if assumption.shares is not None:
        shares = assumption.shares[1:] if len(assumption.shares) == 2 else assumption.shares
        size = f" (n = {assumption.study_size:,.0f})" if assumption.study_size else ""
        return f"prevalence is {', '.join(f'{100 * share:.3g}%' for share in shares)}{size}"
    bounds = _shown_bounds(assumption)
    if not bounds.any():
        return "the class did not affect verification"
    n_groups = 1 if assumption.groups is None else len(assumption.groups.levels or ())
    ill, well = ("diseased", "healthy") if bounds.shape[1] == n_groups else ("most ill", "less ill")
    had = "had" if assumption.prior is None else "probably had"
    by_group = [" and ".join(dict.fromkeys(map(_times, x.T))) for x in np.hsplit(bounds, n_groups)]
    odds = f"the {ill} {had} {by_group[0]} times the odds of verification of the {well}"
    if (groups := assumption.groups) is not None and len(set(by_group)) == 1:
        return f"{odds}, in each group of {groups.name} on its own"
    if groups is not None:
        first, *others = (f"where {groups.name} = {level}" for level in groups.levels or ())
        rest = (f", and {x} times {where}" for x, where in zip(by_group[1:], others, strict=True))
        return f"{odds} {first}{''.join(rest)}"
    return odds + _whatever(assumption)


def lead_in(assumption: Assumption) -> str:
    """What makes a sentence of `in_brief`, after the name of a table's row."""
    return "" if assumption.kind == "design" and assumption.never is None else "assumes that "


def assuming(assumption: Assumption) -> str:
    """What `in_brief` says, to follow a title."""
    if assumption.never is not None:
        return f"assuming that {in_brief(assumption)}"
    if assumption.kind == "fixed" and not np.any(np.array(assumption.bounds)):
        return "assuming missing at random"
    start = {"design": "", "follow-up": "as "}.get(assumption.kind, "assuming that ")
    return start + in_brief(assumption)


def likelihood_assuming(assumed: Assumptions) -> str:
    """What a fit of the likelihood rests on, to follow a title."""
    if len(assumed.free_lambdas):
        return "assuming that both formulas have exactly the right shape"
    return assuming(Assumption("fixed", bounds=np.array([assumed.fixed] * 2)))


def of_likelihood(assumed: Assumptions, classes: Sequence[Label]) -> str:
    """What a fit of the likelihood rests on, in a sentence or two."""
    if not len(assumed.free_lambdas):
        rests_on = in_full(Assumption("fixed", bounds=np.array([assumed.fixed] * 2)), classes)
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


def _others_in_full(assumption: Assumption, classes: Sequence[Label]) -> str:
    """A sentence or two that a paper could quote."""
    names = named(assumption.columns, 12)
    alike = "Among subjects alike in the verification formula"
    if assumption.kind == "design":
        return f"Each subject was verified with the probability in {names}, whatever their class."
    if assumption.follow_up is not None:
        return (
            f"For a follow-up, {_others_in_brief(assumption)}. Nothing is assumed of why the "
            "others were verified."
        )
    if (groups := assumption.groups) is not None:
        parts = np.hsplit(_shown_bounds(assumption), len(groups.levels or ()))
        pairs: Any = zip(groups.levels or (), parts, strict=True)
        each = "; ".join(f"where {groups.name} = {x}, {_ratios(own, classes)}" for x, own in pairs)
        return f"{alike}, each group has its own odds ratio: {each}.{_doubt(assumption)}"
    if assumption.shares is not None:
        pairs = zip(classes, assumption.shares, strict=True)
        shares = ", ".join(f"{100 * share:.4g}% class {label}" for label, share in pairs)
        size = assumption.study_size
        source = f"as a study of {size:,.0f} others found" if size else "exactly"
        return f"The population that all these subjects come from is {shares}, {source}."
    ratios = "" if assumption.bounds is None else _ratios(_shown_bounds(assumption), classes)
    if assumption.kind == "instruments":
        return f"{alike} and in class, {names} had no part in who was verified. " + (
            f"Also, {ratios}." if ratios else f"Lambda is within {SEARCHED:g} of 0."
        )
    if not _shown_bounds(assumption).any():
        return f"{alike}, the class had no part in who was verified (missing at random)."
    return f"{alike}, {ratios}{_whatever(assumption)}.{_doubt(assumption)}"


def _whatever(assumption: Assumption) -> str:
    return only_if(assumption.kind in ("range", "prior"), ", the same whatever the test's result")


def _doubt(assumption: Assumption) -> str:
    doubt = " That is the central 95% of a prior, and estimates and intervals average over it."
    return only_if(assumption.prior is not None, doubt)


def _ratios(bounds: FloatArray, classes: Sequence[Label]) -> str:
    pairs = zip(classes, bounds.T, strict=False)
    each = " and ".join(f"{_times(pair)} times those of class {label}" for label, pair in pairs)
    return f"the odds of verification of class {classes[-1]} were {each}"


def learned_terms(assumption: Assumption) -> str:
    """What stands in for the formulas' terms in a fit with learners."""
    assert assumption.learned is not None
    names = dict.fromkeys(assumption.learned.names[assumption.odds is not None :])
    folds = len(assumption.learned.held_out)
    return f"the marker and the scores of {' and '.join(names)}, cross-fitted in {folds} folds"
