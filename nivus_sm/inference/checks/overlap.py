"""Whether some subjects have nobody like them verified, so that a fit extrapolates to them.

A box with nobody verified counts if chance does not explain it, if the fit gives it next to no
chance, or if it holds a fifth of all. Where no box shows them, the fitted chances may: by an empty
tail, or by being next to none. See docs/method.md, "The never verified".
"""

import math
from functools import partial

import numpy as np

from nivus_sm._arguments import only_if
from nivus_sm._typing import FloatArray
from nivus_sm.inference.checks.check import Check
from nivus_sm.sample.sampling import Sampling
from nivus_sm.study.formulas.demanded import demanded, improved_chances
from nivus_sm.study.records import Study
from nivus_sm.study.unverified.boxes import LARGE_SHARE, fewest_in_box
from nivus_sm.study.unverified.groups import Group
from nivus_sm.study.unverified.thin_groups import next_to_none, thin_group

# Minus the log of the chance that nobody in a box is verified, beyond which chance is ruled out.
_SURPRISE = 12.0
# Subjects with next to no chance are no concern if the verified among them have this effective
# size.
_ENOUGH = 10
# A group whose mean is this many standard deviations from that of all is set apart by a variable.
_APART = 0.5
_ROUNDING = 1e-9
ADVICE = "The lack of overlap may be the cause, so see to that first."


def overlap_of_formulas(study: Study, chances: FloatArray, sampling: Sampling) -> Check:
    """The check, given a fit's chances of verification, shape (n_rows,).

    A formula of the wrong shape expects too many in some places and too few in others, and so do
    weights that are calibrated on few subjects. So an alarm stands only if a plain logit, with the
    terms that the data demand, raises it too.
    """
    if study.typed is None and not (check := overlap(study, chances, sampling)).flagged:
        return check
    shape = demanded(study, sampling).shape
    index = shape.typed_params @ study.as_typed.sample.verification
    return overlap(study, improved_chances(study, shape), sampling, index=index)


def overlap(
    study: Study,
    chances: FloatArray,
    sampling: Sampling,
    by_design: bool = False,
    index: FloatArray | None = None,
) -> Check:
    """The check, given each subject's chance of verification, shape (n_rows,).

    The `index` orders the subjects as a rule may have done. It is the chance, unless it is given.
    """
    sample = study.sample
    is_never = partial(_is_never, study, chances, sampling, by_design)
    boxes = filter(is_never, study.empty_boxes)
    box, thin = next(boxes, None), None if by_design else thin_group(study)
    # A box within a level that has a stray verified subject is better told as that level.
    is_within = box is not None and thin is not None and thin.rows[box.rows].all()
    if group := thin if is_within else box or thin:
        return _flagged(f"O{str(group)[1:]}", way_forward(group), group.rows)
    index = chances if index is None else index
    tail = Group.of((), index < index[sample.verified].min() - _ROUNDING, sample)
    # A tail that is a box has been judged as one, beside its neighbours.
    is_box = any(np.array_equal(box.rows, tail.rows) for box in study.empty_boxes)
    if not (by_design or is_box) and tail.size >= fewest_in_box(sample) and is_never(tail):
        return _flagged(_in_words(study, tail), way_forward(None), tail.rows)
    low = chances < (least := next_to_none(sample))
    alone = sample.weigh(low & ~sample.verified).sum()
    observation = (
        f"{alone:,.0f} unverified subjects ({alone / sample.size:.1%} of all) had less than a 1 in "
        f"{1 / least:,.0f} chance of verification"
    )
    if alone < fewest_in_box(sample):
        return Check("overlap", False, f"{observation}.")
    weights = (low & sample.verified) / np.maximum(chances, 1e-100)
    # The weights should add up to these subjects, so falling short of them counts against them.
    effective = min(alone, sample.weigh(weights).sum()) ** 2 / (sample.weigh(weights**2).sum() or 1)
    if effective >= _ENOUGH:
        return Check("overlap", False, f"{observation}, but enough like them were verified.")
    return _flagged(observation, way_forward(None), low)


def unexplained_box(study: Study) -> Group | None:
    """The largest empty box that the overall share of the verified makes surprising."""
    return next((box for box in study.empty_boxes if _is_surprising(study, box)), None)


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


def _in_words(study: Study, tail: Group) -> str:
    """The subjects who were least likely to be verified, by the variables that set them apart."""
    traits = []
    for name, values in study.columns.select_dtypes("number").items():
        gap = values[tail.rows].mean() - values.mean()
        if abs(gap) > _APART * values.std():
            traits.append(f"{'high' if gap > 0 else 'low'} {name}")
    who = only_if(traits, f" (those with {' and '.join(traits)})")
    return f"Of the {tail.size:,.0f} subjects least likely to be verified{who}, none was"


def _flagged(observation: str, advice: str, rows: np.ndarray) -> Check:
    brief = (
        f"{observation}. With next to nobody like them verified, their classes are extrapolated, "
        "and no interval allows for that."
    )
    return Check("overlap", True, f"{brief} {advice}", brief=brief, rows=rows)


def _is_never(
    study: Study, chances: FloatArray, sampling: Sampling, by_design: bool, box: Group
) -> bool:
    repeats = 1.0 if study.sample.repeats is None else study.sample.repeats[box.rows]
    own = chances[box.rows].clip(max=1 - 1e-9)
    # The subjects of a cluster, such as a patient's lesions, may be verified all or none.
    effect = sampling.cluster_effect(study.sample.verified - chances, box.rows)
    if -np.sum(repeats * np.log1p(-own)) > _SURPRISE * effect:
        return True
    # A design's chances are known to be above 0, however small.
    if by_design:
        return False
    is_large = box.size >= LARGE_SHARE * study.sample.n_subjects and _is_surprising(study, box)
    return is_large or np.sum(repeats * own) < next_to_none(study.sample) / 2 * box.size


def _is_surprising(study: Study, box: Group) -> bool:
    """Whether its neighbours, who meet any one of two conditions, are verified far more often."""
    sample, sides = study.sample, [np.ones(study.sample.n, dtype=bool)]
    if len(box.conditions) > 1:
        sides = [each.holds(study.recorded_columns) & ~box.rows for each in box.conditions]
    groups = (Group.of((), rows, sample) for rows in sides if rows.any())
    share = min((group.verified / group.size for group in groups), default=0.0)
    return (1 - share) ** box.size < math.exp(-_SURPRISE)
