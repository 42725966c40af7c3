"""Every assumption, and which of them some keywords state."""

from collections.abc import Mapping
from typing import Any

from nivus_sm.assumptions.assumption import Arguments, Assumption
from nivus_sm.assumptions.exclusion import Exclusion
from nivus_sm.assumptions.follow_up import FollowUp
from nivus_sm.assumptions.instruments import Instruments
from nivus_sm.assumptions.known_chances import Complete, Design
from nivus_sm.assumptions.prevalence import Prevalence
from nivus_sm.assumptions.stated_odds import StatedOdds
from nivus_sm.study.records import Study

# In the order of a comparison's rows.
ASSUMPTIONS: tuple[type[Assumption], ...] = (
    StatedOdds,
    Prevalence,
    Instruments,
    Exclusion,
    Design,
    FollowUp,
    Complete,
)
MISSING_AT_RANDOM = "missing at random"


def named_assumption(name: str) -> type[Assumption]:
    """The assumption that a saved file names."""
    return {each.name: each for each in ASSUMPTIONS}[name]


def read_assumption(study: Study, arguments: Arguments) -> Assumption:
    """The one assumption that the keywords state about those who could have been verified."""
    given = _given(arguments)
    readers = {keyword: each for each in ASSUMPTIONS for keyword in each.stated_by}
    stating = [keyword for keyword in given if keyword in readers]
    is_complete = study.sample.verified.all()
    if is_complete and (idle := [key for key in stating if readers[key].needs_unverified]):
        raise ValueError(
            f"{idle[0]}= is about those who could have been verified, and all of them were. Leave "
            "it out, and say what you know of the never verified with never_verified_risk=."
        )
    options = {option for keyword in stating for option in readers[keyword].options}
    stating = [keyword for keyword in stating if keyword not in options]
    for each in ASSUMPTIONS:
        for option, error in each.options.items():
            if error and option in given and set(each.stated_by).isdisjoint(stating):
                raise ValueError(error)
    if len(stating) > 1:
        raise ValueError(
            f"fit_robust() takes one assumption, but got {' and '.join(stating)}. Each settles the "
            "odds of verification by itself, so they may contradict each other. Choose one, or see "
            "the answer under each with compare_assumptions()."
        )
    # Any lambda is right where nobody is unverified, but a mistake in it is still one.
    stated = [readers[keyword].read(study, given) for keyword in stating]
    if is_complete:
        return Complete.read(study, {})
    if not stated:
        raise ValueError(_choices())
    return stated[0]


def stated_rows(study: Study, arguments: Arguments) -> dict[str, tuple[Study, Arguments]]:
    """The study and the keywords of missing at random, and of each row that is stated."""
    given = _given(arguments)
    rows: dict[str, tuple[Study, Arguments]] = {}
    shared = study
    for each in ASSUMPTIONS:
        shared = each.for_other_rows(shared, given)
    for each in ASSUMPTIONS:
        has_own = each.for_other_rows(study, given) is not study
        rows |= {
            name: (study if has_own else shared, own) for name, own in each.rows(given).items()
        }
    return {MISSING_AT_RANDOM: (shared, {"fixed_lambda": 0}), **rows}


def _given(arguments: Mapping[str, Any]) -> dict[str, Any]:
    return {keyword: value for keyword, value in arguments.items() if value is not None}


def _choices() -> str:
    examples = {key: text for each in ASSUMPTIONS for key, text in each.stated_by.items()}
    examples["never_verified"] = (
        '{"test": 0}',
        "who had no chance of verification, if all the others were verified",
    )
    examples["second_reference"] = '"x"', "a weaker reference for the rest, with share_diseased="
    lines = (f"  {f'{key}={value}':28}{meaning}" for key, (value, meaning) in examples.items())
    return "\n".join(
        [
            "fit_robust() needs one thing that you know about the unverified:",
            *lines,
            "If you know none of these, compare_assumptions() shows what the data alone can say.",
        ]
    )
