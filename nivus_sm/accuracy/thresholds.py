"""Exactly optimal thresholds, as positions among a marker's cuts."""

import numpy as np

from nivus_sm._typing import FloatArray, IntArray
from nivus_sm.accuracy.fractions import fractions_at

CRITERIA = ("youden", "closest")
# Pairs of ranges examined at a time, which bounds the memory of the search.
_BATCH = 50_000


def optimum(milder: FloatArray, criterion: str, importance: FloatArray) -> tuple[IntArray, float]:
    """The best thresholds and the criterion there, from the output of `milder_shares`.

    `importance` weights the classes, and has mean 1.
    """
    if criterion == "youden":
        positions = _youden(milder, importance)
        value = (importance @ fractions_at(milder, positions) - 1) / (len(milder) - 1)
    else:
        positions = _closest(milder, importance)
        value = np.sqrt(importance @ (1 - fractions_at(milder, positions)) ** 2)
    return positions, float(value)


def _youden(milder: FloatArray, importance: FloatArray) -> IntArray:
    # The weighted sum of the fractions is one gain for each threshold, plus a constant.
    gains = -np.diff(importance[:, None] * milder, axis=0)
    if len(gains) == 1:
        return gains.argmax(axis=1)
    second = (np.maximum.accumulate(gains[0]) + gains[1]).argmax()
    return np.array([gains[0, : second + 1].argmax(), second])


def _closest(milder: FloatArray, importance: FloatArray) -> IntArray:
    """Minimise the squared distance to perfection by branch and bound on pairs of ranges of cuts.

    The bounds assume no monotonicity, which the negative weights of PDR would break.
    """
    first_loss, last_loss = importance[0] * (1 - milder[0]) ** 2, importance[-1] * milder[-1] ** 2
    if len(milder) == 2:
        return np.array([(first_loss + last_loss).argmin()])

    # Level d holds minima over ranges of 2**d cuts.
    levels = [np.array([first_loss, last_loss, milder[1], -milder[1]])]
    while levels[-1].shape[1] > 1:
        levels.append(np.minimum.reduceat(levels[-1], np.arange(0, levels[-1].shape[1], 2), axis=1))

    def bound(depth: int, i: IntArray, j: IntArray) -> FloatArray:
        first, last, lowest, minus_highest = levels[depth]
        gap = np.maximum(1 + lowest[i] + minus_highest[j], -1 + minus_highest[i] + lowest[j])
        return first[i] + last[j] + importance[1] * np.maximum(gap, 0) ** 2

    best, where = np.inf, np.zeros(2, dtype=int)
    pending = [(len(levels) - 1, np.zeros((2, 1), dtype=int))]
    while pending:
        depth, pairs = pending.pop()
        corners = pairs << depth
        losses = bound(0, *corners)
        if losses.min() < best:
            best, where = losses.min(), corners[:, losses.argmin()]
        if depth == 0:
            continue
        halves = (2 * pairs[:, :, None] + np.array([[[0, 0, 1, 1]], [[0, 1, 0, 1]]])).reshape(2, -1)
        halves = halves[:, (halves[0] <= halves[1]) & (halves[1] < levels[depth - 1].shape[1])]
        halves = halves[:, bound(depth - 1, *halves) < best]
        pending += [
            (depth - 1, halves[:, k : k + _BATCH]) for k in range(0, halves.shape[1], _BATCH)
        ]
    return where
