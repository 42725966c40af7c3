"""What to say, and to advise, where some subjects have nobody like them verified."""

from nivus_sm._arguments import only_if
from nivus_sm.inference.checks.check import Check
from nivus_sm.inference.checks.overlap import Overlap, traits
from nivus_sm.study.records import Study
from nivus_sm.study.unverified.boxes import fewest_in_box
from nivus_sm.study.unverified.groups import Group

ADVICE = "The lack of overlap may be the cause, so see to that first."


def overlap_check(study: Study, found: Overlap) -> Check:
    """Who those subjects are, and the way forward."""
    if found.group is not None:
        observation = f"O{str(found.group)[1:]}"
    elif found.tail is not None:
        apart = traits(study, found.tail).items()
        who = " and ".join(f"{'high' if is_high else 'low'} {name}" for name, is_high in apart)
        observation = (
            f"Of the {found.tail.size:,.0f} subjects least likely to be verified"
            f"{only_if(who, f' (those with {who})')}, none was"
        )
    else:
        observation = (
            f"{found.alone:,.0f} unverified subjects ({found.alone / study.sample.size:.1%} of "
            f"all) had less than a 1 in {1 / found.least:,.0f} chance of verification"
        )
    if not found.is_lacking:
        are_many = found.alone >= fewest_in_box(study.sample)
        but = only_if(are_many, ", but enough like them were verified")
        return Check("overlap", False, f"{observation}{but}.")
    brief = (
        f"{observation}. With next to nobody like them verified, their classes are extrapolated, "
        "and no interval allows for that."
    )
    detail = f"{brief} {way_forward(found.group)}"
    return Check("overlap", True, detail, brief=brief, rows=found.rows)


def way_forward(group: Group | None) -> str:
    """What to do about a group, or about some subjects whom no variable describes."""
    gives = "which gives what the data determine and bounds the rest."
    otherwise = "Otherwise report worst_case() too, or verify some of them: see plan_follow_up()."
    if group is None:
        return (
            "If a rule gave some no chance of verification, mark them with "
            f"fit_robust(never_verified=...), {gives} {otherwise}"
        )
    if group.verified:
        return (
            "If a rule excluded them, leave out the classes of the exceptions and use "
            f"fit_robust({group.argument}), {gives} {otherwise}"
        )
    return f"If they had no chance of verification, use fit_robust({group.argument}), {gives}"
