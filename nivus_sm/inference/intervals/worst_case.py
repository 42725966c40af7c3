"""The least and the greatest value of a measure, if each unverified subject may be of any class.

Subjects move to the class that the measure's gradient favours, from several starts. Every end is
attained by some assignment. For a ratio of linear sums, as a class fraction is, and for the AUC,
it is also the furthest; for three classes or more that is not proven.
"""

from itertools import product
from typing import Any

import numpy as np

from nivus_sm._typing import FloatArray, IntArray
from nivus_sm.accuracy.measure import Measure, Part
from nivus_sm.fitting.protocol import ClassWeights
from nivus_sm.numerics.progress import progress, tick
from nivus_sm.sample.subjects import Sample, rank_shares

# Beyond this many different subjects, a subsample chooses the one start that is followed.
_MOST_FOR_ALL_STARTS = 20_000
_MOST_ROUNDS = 200
_ROUNDING = 1e-13


@progress("worst case")
def worst_case(sample: Sample, measure: Measure) -> FloatArray:
    """The least and the greatest value (columns) of each part."""
    whole = _Assignment(sample, measure)
    guide, step = whole, len(whole.counts) // (_MOST_FOR_ALL_STARTS // 8)
    if len(whole.counts) > _MOST_FOR_ALL_STARTS:
        rows = np.flatnonzero(np.random.default_rng(0).random(sample.n) < 1 / step)
        if sample.take(rows).verified_by_class.all():
            guide = _Assignment(sample.take(rows), measure.take(rows))
    ends = np.empty((len(measure.parts), 2))
    for (row, part), (side, sign) in product(enumerate(measure.parts), enumerate((-1, 1))):
        reached = [guide.furthest(part, sign, start) for start in range(guide.n_starts)]
        best = int(np.argmax(np.nan_to_num(reached, nan=-np.inf)))
        ends[row, side] = sign * (
            reached[best] if guide is whole else whole.furthest(part, sign, best)
        )
    return ends


class _Assignment:
    """Alike subjects merged into rows. An unverified row of several has a copy for each class."""

    def __init__(self, sample: Sample, measure: Measure) -> None:
        first, totals = sample.merged([marker.values for marker in measure.markers])
        self.size = size = sample.n_classes
        outcome, several = sample.outcome[first], totals > 1
        self.split = np.flatnonzero((outcome < 0) & several)
        rows = np.concatenate([np.arange(len(first)), np.tile(self.split, size - 1)])
        self.copies = np.vstack(
            [self.split, np.arange(len(first), len(rows)).reshape(size - 1, -1)]
        )
        self.single = np.flatnonzero((outcome < 0) & ~several)
        self.sample, self.markers = sample.take(first[rows]), measure.take(first[rows]).markers
        self.classes, self.counts = outcome[rows].astype(int), totals[rows]
        self.classes[self.copies] = np.arange(size)[:, None]
        self.counts[self.copies[1:]] = 0
        self.has_counts, self.n_starts = bool(several.any()), size + 2 * bool(self.markers)

    def furthest(self, part: Part, sign: int, start: int) -> float:
        """The greatest that `sign` times the part becomes, from the start with this number."""
        state = self._start(start)
        value, gradient = self._measure(part, sign, state)
        for _ in range(_MOST_ROUNDS):
            moves = self._moves(state, gradient)
            better = self._best_prefix(part, sign, state, moves, value)
            if better is None:
                break
            state, (value, gradient) = better
        return value

    def _start(self, number: int) -> tuple[IntArray, FloatArray]:
        """Everybody in one class, or spread over the classes with the marker or against it."""
        target = np.full(len(self.counts), number)
        if number >= self.size:
            marker = self.markers[0]
            share = rank_shares(marker.sign * marker.values, self.counts)
            target = (self.size * (share if number == self.size else 1 - share)).astype(int)
        classes, counts = self.classes.copy(), self.counts.copy()
        classes[self.single] = target[self.single]
        chosen = target[self.split] == np.arange(self.size)[:, None]
        counts[self.copies] = self.counts[self.split] * chosen
        return classes, counts

    def _measure(
        self, part: Part, sign: int, state: tuple[IntArray, FloatArray]
    ) -> tuple[float, FloatArray]:
        tick()
        classes, counts = state
        sample = self.sample.repeated(counts if self.has_counts else None)
        values = (classes == np.arange(self.size)[:, None]).astype(float)
        with np.errstate(all="ignore"):
            found = part.function(ClassWeights.of(sample, values), *self.markers)
            return sign * found.value, sign * np.nan_to_num(found.gradient)

    def _moves(self, state: tuple[IntArray, FloatArray], gradient: FloatArray) -> IntArray:
        """The rows that would gain by a move, those that gain most first, and their new classes."""
        classes, counts = state
        rows = np.concatenate([self.single, self.copies.ravel()])
        slopes = gradient.take(rows, axis=1)
        gains = slopes.max(axis=0) - slopes[classes[rows], np.arange(len(rows))]
        keen = np.flatnonzero(
            (gains > _ROUNDING * np.abs(slopes).max(initial=0)) & (counts[rows] > 0)
        )
        keen = keen[np.argsort(-gains[keen], kind="stable")]
        return np.array([rows[keen], slopes[:, keen].argmax(axis=0)])

    def _best_prefix(
        self, part: Part, sign: int, state: Any, moves: IntArray, value: float
    ) -> tuple[Any, tuple[float, FloatArray]] | None:
        """The state after all the moves, or else after as many subjects' as gain anything."""
        subjects = state[1][moves[0]]
        before, number = np.cumsum(subjects) - subjects, subjects.sum()
        best = None
        while number >= 1:
            moved = self._moved(state, moves, np.clip(number - before, 0, subjects))
            found = self._measure(part, sign, moved)
            if found[0] > value + _ROUNDING or (np.isnan(value) and not np.isnan(found[0])):
                best, value = (moved, found), found[0]
                if number == subjects.sum():
                    break
            elif best is not None:
                break
            number //= 2
        return best

    def _moved(self, state: Any, moves: IntArray, amounts: FloatArray) -> Any:
        classes, counts = (part.copy() for part in state)
        (rows, targets), amounts = moves[:, amounts > 0], amounts[amounts > 0]
        column = np.full(len(counts), -1)
        column[self.copies] = np.arange(len(self.split))
        whole = column[rows] < 0
        classes[rows[whole]] = targets[whole]
        counts[rows[~whole]] -= amounts[~whole]
        np.add.at(counts, self.copies[targets[~whole], column[rows[~whole]]], amounts[~whole])
        return classes, counts
