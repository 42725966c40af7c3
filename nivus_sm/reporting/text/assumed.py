"""Assumptions in plain words."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nivus_sm._arguments import named, only_if
from nivus_sm._typing import FloatArray, Label
from nivus_sm.fitting.likelihood.objective import Assumptions
from nivus_sm.sample.assumption import SEARCHED, Assumption


def odds_ratio(value: float) -> str:
    """The odds ratio that a lambda stands for."""
    return f"{np.exp(value):.3g}"


def in_brief(assumption: Assumption) -> str:
    """A few words, for a row of a table."""
    bounds, names = assumption.bounds, " and ".join(assumption.columns)
    if assumption.kind == "instruments":
        return f"{names} did not affect verification"
    if assumption.kind == "design":
        return f"verified with the probabilities in {names}"
    if assumption.follow_up is not None:
        pool, drawn, lost = assumption.follow_up
        lost_ones = only_if(lost, f", and the {lost:,} lost were lost at random")
        return f"{drawn:,} of the {pool:,} unverified were drawn at random{lost_ones}"
    if assumption.shares is not None:
        shares = assumption.shares[1:] if len(assumption.shares) == 2 else assumption.shares
        size = f" (n = {assumption.study_size:,.0f})" if assumption.study_size else ""
        return f"prevalence is {', '.join(f'{100 * share:.3g}%' for share in shares)}{size}"
    assert bounds is not None
    if not bounds.any():
        return "the class did not affect verification"
    spans = dict.fromkeys(" to ".join(dict.fromkeys(map(odds_ratio, pair))) for pair in bounds.T)
    odds = f"the less ill had {' and '.join(spans)} times the odds of verification"
    if assumption.groups is not None:
        return f"{odds}, in each group of {assumption.groups.name} on its own"
    return odds + _whatever(assumption)


def lead_in(assumption: Assumption) -> str:
    """What makes a sentence of `in_brief`, after the name of a table's row."""
    return "" if assumption.kind == "design" else "assumes that "


def assuming(assumption: Assumption) -> str:
    """The same, to follow a title."""
    if assumption.kind == "fixed" and not np.any(np.array(assumption.bounds)):
        return "assuming missing at random"
    start = {"design": "", "follow-up": "as "}.get(assumption.kind, "assuming that ")
    return start + in_brief(assumption)


def of_likelihood(assumed: Assumptions, classes: Sequence[Label]) -> str:
    """What a fit of the likelihood rests on, in a sentence."""
    if len(assumed.free_lambdas):
        return "Both formulas are exactly right, as lambda is read off their shape."
    return in_full(Assumption("fixed", bounds=np.array([assumed.fixed] * 2)), classes)


def in_full(assumption: Assumption, classes: Sequence[Label]) -> str:
    """A sentence or two that a paper could quote."""
    names = named(assumption.columns, 12)
    alike = "Among subjects alike in the verification formula"
    if assumption.kind == "design":
        return f"Each subject was verified with the probability in {names}, whatever their class."
    if assumption.follow_up is not None:
        return (
            f"For a follow-up, {in_brief(assumption)}. Nothing is assumed of why the others were "
            "verified."
        )
    if (groups := assumption.groups) is not None:
        parts = np.hsplit(np.array(assumption.bounds), len(groups.levels or ()))
        pairs: Any = zip(groups.levels or (), parts, strict=True)
        each = "; ".join(f"where {groups.name} = {x}, {_ratios(own, classes)}" for x, own in pairs)
        return f"{alike}, each group has its own odds ratio: {each}."
    if assumption.shares is not None:
        pairs = zip(classes, assumption.shares, strict=True)
        shares = ", ".join(f"{100 * share:.4g}% class {label}" for label, share in pairs)
        size = assumption.study_size
        source = f"as a study of {size:,.0f} others found" if size else "exactly"
        return f"The population that all these subjects come from is {shares}, {source}."
    ratios = "" if assumption.bounds is None else _ratios(assumption.bounds, classes)
    if assumption.kind == "instruments":
        return f"{alike} and in class, {names} had no part in who was verified. " + (
            f"Also, {ratios}." if ratios else f"Lambda is within {SEARCHED:g} of 0."
        )
    if not np.any(np.array(assumption.bounds)):
        return f"{alike}, the class had no part in who was verified (missing at random)."
    return f"{alike}, {ratios}{_whatever(assumption)}."


def _whatever(assumption: Assumption) -> str:
    return only_if(assumption.kind == "range", ", the same whatever the test's result")


def _ratios(bounds: FloatArray, classes: Sequence[Label]) -> str:
    each = [
        f"{' to '.join(dict.fromkeys(map(odds_ratio, pair)))} times in class {label}"
        for label, pair in zip(classes, bounds.T, strict=False)
    ]
    return (
        f"the odds of verification were {' and '.join(each)} what they were in class {classes[-1]}"
    )
