"""How far one more verified subject would typically move an estimate, down and up.

It is the size-biased mean of the moves that the subjects would make if verified in each class.
See docs/method.md, "The beta interval".
"""

import numpy as np

from nivus_sm._typing import FloatArray, IntArray
from nivus_sm.accuracy.parts import Measured, Part
from nivus_sm.accuracy.scales import ROUNDING, Scale
from nivus_sm.fitting.protocol import NAIVE, ClassWeights, Fit, HypotheticalInfluence
from nivus_sm.numerics.blocks import spans


def typical_steps(unseen: HypotheticalInfluence, value: float, part: Part) -> FloatArray:
    """The step down and the step up, shape (2,). No subject can move a value beyond its scale."""
    chances, rooms = np.broadcast_to(unseen.chances, unseen.terms.shape), _rooms(value, part.scale)
    if part.is_paired:
        # The many on whom both sides agree would hide the few on whom they differ.
        return _size_biased(unseen.terms, chances, rooms, power=2)
    if unseen.certain is None:
        return _size_biased(unseen.terms, chances, rooms)
    # So would those who were sure to be verified hide the one who stands for thirty.
    sure, others = (
        _size_biased(unseen.terms[:, rows], chances[:, rows], rooms)
        for rows in (unseen.certain, ~unseen.certain)
    )
    return np.maximum(sure, others)


def like_their_class(
    unseen: HypotheticalInfluence, weights: ClassWeights, rows: IntArray | None
) -> HypotheticalInfluence:
    """The unseen subject of two markers' comparison, in the subgroup `rows` of shape (n_taken,).

    Good markers differ most on a subject who is quite unlike their class, and who is too rare to
    allow for. So each subject counts only in the classes that they may have, and for either marker.
    """
    plausible = (weights if rows is None else weights.take(rows)).values.clip(0)
    chances = unseen.chances * plausible / np.maximum(plausible.sum(axis=0), ROUNDING)
    return HypotheticalInfluence(np.vstack([unseen.terms, -unseen.terms]), np.tile(chances, (2, 1)))


def steps_beyond_the_sample(fit: Fit, method: str, part: Part, measured: Measured) -> FloatArray:
    """The steps, shape (2,), in a direction in which nobody in the sample could move a part.

    The unseen subject could, as by lying beyond a threshold that nobody reached. They count as one
    typical subject of the scarcest class that the part is of.
    """
    rooms = _rooms(measured.value, part.scale) * (not part.is_trivial)
    sample = fit.sample if measured.rows is None else fit.sample.take(measured.rows)
    gradient = measured.gradient[:, sample.verified] if method == NAIVE else measured.gradient
    can_move = np.array([-gradient.min(initial=0), gradient.max(initial=0)]) * sample.size > 1e-9
    if (can_move | ~(rooms > ROUNDING)).all():
        return np.zeros(2)
    weights = fit.weights(method)
    weights = weights if measured.rows is None else weights.take(measured.rows)
    squares = np.einsum("kn,kn->k", weights.totals, weights.values)
    effective = np.minimum(
        weights.totals.sum(axis=1) ** 2 / (squares + ROUNDING), sample.verified_by_class
    )
    sizes = [_size(each, effective) for each in part.components if not each.operands]
    rooms = np.where(np.isinf(rooms), max(abs(measured.value), 1), rooms)
    return np.where(can_move, 0, rooms.clip(0) / (1 + max(min(sizes), 1)))


def _size(part: Part, effective: FloatArray) -> float:
    """The number of subjects that a part is a share of, given each class's effective number."""
    if part.of_class is not None:
        return effective[part.of_class]
    return float(effective.min() if part.by_class else effective.sum())


def _rooms(value: float, scale: Scale) -> FloatArray:
    """How far a value could move down, and up."""
    with np.errstate(invalid="ignore"):
        return np.minimum([value - scale.low, scale.high - value], scale.high - scale.low)


def _size_biased(
    terms: FloatArray, chances: FloatArray, rooms: FloatArray, power: int = 1
) -> FloatArray:
    """The mean move down and up, each weighted by its chance and by a power of its size."""
    steps = np.zeros(2)
    for k, (room, sign) in enumerate(zip(rooms, (-1, 1), strict=True)):
        total = moment = 0.0
        for some in spans(terms.shape[1]) if room > ROUNDING else ():
            moves = np.maximum(sign * terms[:, some], 0)
            moves /= 1 + moves * (1 / room)
            weighted = moves**power * chances[:, some]
            total += weighted.sum()
            moment += np.einsum("kn,kn", weighted, moves)
        steps[k] = moment / total if total > 0 else 0.0
    return steps
