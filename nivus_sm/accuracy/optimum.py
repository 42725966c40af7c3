"""Exactly optimal thresholds, as positions among a marker's cuts.

Youden's index is a sum with one term for each threshold, so running maxima find its best. The
distance to perfection is minimised by branch and bound. See docs/method.md, "The estimators".
"""

from typing import NamedTuple

import numpy as np

from nivus_sm._typing import FloatArray, IntArray
from nivus_sm.accuracy.fractions import fractions_at

CRITERIA = ("youden", "closest")


class Optimum(NamedTuple):
    """Positions among the cuts, shape (n_classes - 1,), and the criterion there."""

    positions: IntArray
    value: float


def optimum(milder: FloatArray, criterion: str, importance: FloatArray) -> Optimum:
    """The best thresholds and the criterion there, from the output of `milder_shares`.

    `importance` weights the classes, and has mean 1.

    `milder` has shape (n_classes, n_cuts), and `importance` (n_classes,).
    """
    if criterion == "youden":
        positions = _youden(milder, importance)
        value = (importance @ fractions_at(milder, positions) - 1) / (len(milder) - 1)
    else:
        positions = _closest(milder, importance)
        value = np.sqrt(importance @ (1 - fractions_at(milder, positions)) ** 2)
    return Optimum(positions, float(value))


def _youden(milder: FloatArray, importance: FloatArray) -> IntArray:
    # The weighted sum of the fractions is one gain for each threshold, plus a constant.
    gains = -np.diff(importance[:, None] * milder, axis=0)
    for k in range(1, len(gains)):
        gains[k] += np.maximum.accumulate(gains[k - 1])
    positions = [gains[-1].argmax()]
    for row in gains[-2::-1]:
        positions.append(row[: positions[-1] + 1].argmax())
    return np.array(positions[::-1])


def _closest(milder: FloatArray, importance: FloatArray) -> IntArray:
    """Minimise the squared distance to perfection, whose terms form a chain along the thresholds.

    Ranges of cuts are halved in turn. A range is kept if the least loss that any chain through it
    could have is no more than the best that is known. That assumes no monotonicity, which negative
    weights would break.
    """
    size, depth = milder.shape[1], max(int(np.log2(milder.shape[1])) - 5, 0)
    kept, best = [np.arange(0, size, 2**depth)] * (len(milder) - 1), np.inf
    while True:
        exact = [np.broadcast_to(row, (2, size)) for row in milder]
        losses, positions = _chain(exact, importance, kept, 1)
        best = min(best, float(losses[0].min()))
        if depth == 0:
            return positions
        starts = np.arange(0, size, 2**depth)
        ends = [np.array([f.reduceat(x, starts) for f in (np.minimum, np.maximum)]) for x in milder]
        bounds, _ = _chain(ends, importance, kept, 2**depth)
        depth -= 1
        kept = [cuts[bound <= best + 1e-12] for cuts, bound in zip(kept, bounds, strict=True)]
        kept = [np.union1d(cuts, cuts[cuts + 2**depth < size] + 2**depth) for cuts in kept]


def _chain(
    ends: list[FloatArray], importance: FloatArray, kept: list[IntArray], width: int
) -> tuple[list[FloatArray], IntArray]:
    """The least loss through each range that is `kept`, and the starts of the best chain's.

    `ends` holds each class's least and greatest milder share in each range of `width` cuts.
    """
    steps = []
    for k, shares in enumerate(ends):
        lower = shares[:, kept[k - 1] // width, None] if k else np.zeros((2, 1, 1))
        upper = shares[:, None, kept[k] // width] if k < len(kept) else np.ones((2, 1, 1))
        gap = np.maximum(1 + lower[0] - upper[1], upper[0] - lower[1] - 1)
        loss = importance[k] * np.maximum(gap, 0) ** 2
        if 0 < k < len(kept):
            loss[kept[k - 1][:, None] > kept[k]] = np.inf
        steps.append(loss)
    before, after = [steps[0][0]], [steps[-1][:, 0]]
    for forward, backward in zip(steps[1:-1], steps[-2:0:-1], strict=True):
        before.append((before[-1][:, None] + forward).min(axis=0))
        after.insert(0, (backward + after[0]).min(axis=1))
    chosen = [0]
    for step, rest in zip(steps, after, strict=False):
        chosen.append(int((step[chosen[-1]] + rest).argmin()))
    positions = np.array([cuts[k] for cuts, k in zip(kept, chosen[1:], strict=True)])
    return [first + last for first, last in zip(before, after, strict=True)], positions
