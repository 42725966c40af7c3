"""Whether some subjects have nobody like them verified, so that a fit extrapolates to them.

A box with nobody verified counts if chance does not explain it, if the fit gives it next to no
chance, or if it holds a fifth of all. Where no box shows them, the fitted chances may. See
docs/method.md, "The never verified".
"""

import numpy as np

from nivus_sm._typing import FloatArray
from nivus_sm.inference.checks.check import Check
from nivus_sm.study.boxes import LARGE_SHARE, fewest_in_box
from nivus_sm.study.groups import Group
from nivus_sm.study.records import Study
from nivus_sm.study.thin_groups import thin_group

# Minus the log of the chance that nobody in a box is verified, beyond which chance is ruled out.
_SURPRISE = 12.0
# A mean chance of verification that is as good as none.
_NONE = 0.005
# Below this chance of verification, a subject has next to nobody like them verified, unless
# the verified among such subjects have this effective size.
_ALONE, _ENOUGH = 1 / 100, 10
ADVICE = "The lack of overlap may be the cause, so see to that first."


def overlap(study: Study, chances: FloatArray, by_design: bool = False) -> Check:
    """The check, given each subject's chance of verification, shape (n_rows,)."""
    sample = study.sample
    boxes = (box for box in study.empty_boxes if _is_never(study, box, chances, by_design))
    box, thin = next(boxes, None), None if by_design else thin_group(study)
    # A box within a level that has a stray verified subject is better told as that level.
    is_within = box is not None and thin is not None and thin.rows[box.rows].all()
    if group := thin if is_within else box or thin:
        return _flagged(f"O{str(group)[1:]}", way_forward(group), group.rows)
    low = chances < _ALONE
    alone = sample.weigh(low & ~sample.verified).sum()
    observation = (
        f"{alone:,.0f} unverified subjects ({alone / sample.size:.1%} of all) had less than a 1 in "
        f"{1 / _ALONE:.0f} chance of verification"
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


def _flagged(observation: str, advice: str, rows: np.ndarray) -> Check:
    brief = (
        f"{observation}. With next to nobody like them verified, their classes are extrapolated, "
        "and no interval allows for that."
    )
    return Check("overlap", True, f"{brief} {advice}", brief=brief, rows=rows)


def _is_never(study: Study, box: Group, chances: FloatArray, by_design: bool) -> bool:
    repeats = 1.0 if study.sample.repeats is None else study.sample.repeats[box.rows]
    own = chances[box.rows].clip(max=1 - 1e-9)
    if -np.sum(repeats * np.log1p(-own)) > _SURPRISE:
        return True
    # A design's chances are known to be above 0, however small.
    if by_design:
        return False
    is_large = box.size >= LARGE_SHARE * study.sample.n_subjects and _is_surprising(study, box)
    return is_large or np.sum(repeats * own) < _NONE * box.size


def _is_surprising(study: Study, box: Group) -> bool:
    share = study.sample.verified_by_class.sum() / study.sample.n_subjects
    return -box.size * np.log1p(-share) > _SURPRISE
