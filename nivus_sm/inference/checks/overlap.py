"""Whether some subjects have nobody like them verified, so that a fit extrapolates to them.

A box with nobody verified counts if chance does not explain it, if the fit gives it next to no
chance, or if it holds a fifth of all. Where no box shows them, the fitted chances may: by an empty
tail, or by being next to none. See docs/method.md, "The never verified".
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from nivus_sm._typing import BoolArray, FloatArray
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


class Overlap(NamedTuple):
    """Whether overlap `is_lacking`, and for which subjects.

    Attributes
    ----------
    rows : ndarray, shape (n_rows,)
    group, tail : Group, optional
        Those subjects, if some variables describe them; or if they are the least likely to be
        verified, and none was.
    least, alone : float
        Otherwise, a chance that is next to none, and the number of the unverified below it.
    """

    is_lacking: bool
    rows: BoolArray
    group: Group | None = None
    tail: Group | None = None
    least: float = 0.0
    alone: float = 0.0


def overlap_of_formulas(study: Study, chances: FloatArray, sampling: Sampling) -> Overlap:
    """The finding, given a fit's chances of verification, shape (n_rows,).

    A formula of the wrong shape expects too many in some places and too few in others, and so do
    weights that are calibrated on few subjects. So an alarm stands only if a plain logit, with the
    terms that the data demand, raises it too.
    """
    if study.typed is None and not (found := overlap(study, chances, sampling)).is_lacking:
        return found
    shape = demanded(study, sampling).shape
    index = shape.typed_params @ study.as_typed.sample.verification
    return overlap(study, improved_chances(study, shape), sampling, index=index)


def overlap(
    study: Study,
    chances: FloatArray,
    sampling: Sampling,
    by_design: bool = False,
    index: FloatArray | None = None,
) -> Overlap:
    """The finding, given each subject's chance of verification, shape (n_rows,).

    The `index` orders the subjects as a rule may have done. It is the chance, unless it is given.
    """
    sample = study.sample
    is_never = partial(_is_never, study, chances, sampling, by_design)
    boxes = filter(is_never, study.empty_boxes)
    box, thin = next(boxes, None), None if by_design else thin_group(study)
    # A box within a level that has a stray verified subject is better told as that level.
    is_within = box is not None and thin is not None and thin.rows[box.rows].all()
    if group := thin if is_within else box or thin:
        return Overlap(True, group.rows, group=group)
    index = chances if index is None else index
    tail = Group.of((), index < index[sample.verified].min() - _ROUNDING, sample)
    # A tail that is a box has been judged as one, beside its neighbours.
    is_box = any(np.array_equal(box.rows, tail.rows) for box in study.empty_boxes)
    if not (by_design or is_box) and tail.size >= fewest_in_box(sample) and is_never(tail):
        return Overlap(True, tail.rows, tail=tail)
    low = chances < (least := next_to_none(sample))
    alone = sample.weigh(low & ~sample.verified).sum()
    if alone < fewest_in_box(sample):
        return Overlap(False, low, least=least, alone=alone)
    weights = (low & sample.verified) / np.maximum(chances, 1e-100)
    # The weights should add up to these subjects, so falling short of them counts against them.
    effective = min(alone, sample.weigh(weights).sum()) ** 2 / (sample.weigh(weights**2).sum() or 1)
    return Overlap(not effective >= _ENOUGH, low, least=least, alone=alone)


def unexplained_box(study: Study) -> Group | None:
    """The largest empty box that the overall share of the verified makes surprising."""
    return next((box for box in study.empty_boxes if _is_surprising(study, box)), None)


def traits(study: Study, group: Group) -> dict[str, bool]:
    """The variables that set a group apart, and whether each is high there."""
    numbers = study.columns.select_dtypes("number")
    gaps = numbers[group.rows].mean() - numbers.mean()
    return (gaps[gaps.abs() > _APART * numbers.std()] > 0).to_dict()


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
