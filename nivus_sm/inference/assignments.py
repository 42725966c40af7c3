"""The classes of the unverified that take a measure furthest.

Subjects move to the class that the measure's gradient favours, from several starts. For a ratio of
linear sums, as a class fraction is, and for the AUC, that ends at the furthest value. Otherwise the
value is attained, but not proven to be the furthest.

See docs/method.md, "The robust route".
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nivus_sm._typing import FloatArray, IntArray
from nivus_sm.accuracy.parts import Part
from nivus_sm.fitting.protocol import ClassWeights
from nivus_sm.numerics.progress import tick
from nivus_sm.sample.marker import Marker
from nivus_sm.sample.subjects import Sample, rank_shares

# Beyond this many different subjects, a subsample chooses the one start that is followed.
_MOST_FOR_ALL_STARTS = 20_000
_MOST_ROUNDS = 200
_ROUNDING = 1e-13


class Extreme(NamedTuple):
    """A part's furthest value, and the class weights there, shape (n_classes, n_rows)."""

    value: float
    completion: FloatArray


class Assignments:
    """Alike subjects merged into rows. An unverified row of several has a copy for each class."""

    def __init__(self, sample: Sample, columns: Sequence[Marker]) -> None:
        first, totals, self.sets = sample.merged([column.values for column in columns])
        self.size = size = sample.n_classes
        outcome, several = sample.outcome[first], totals > 1
        self.split = np.flatnonzero((outcome < 0) & several)
        rows = np.concatenate([np.arange(len(first)), np.tile(self.split, size - 1)])
        self.copies = np.vstack(
            [self.split, np.arange(len(first), len(rows)).reshape(size - 1, -1)]
        )
        self.single = np.flatnonzero((outcome < 0) & ~several)
        self.whole, self.columns, self.rows, self.merged = sample, columns, first[rows], rows
        self.sample, self.taken = sample.take(self.rows), {x: x.take(self.rows) for x in columns}
        self.classes, self.counts = outcome[rows].astype(int), totals[rows]
        self.classes[self.copies] = np.arange(size)[:, None]
        self.counts[self.copies[1:]] = 0
        self.has_counts, self.n_starts = bool(several.any()), size + 2 * bool(columns)

    def furthest(self, part: Part, sign: int) -> Extreme:
        """The least value if `sign` is -1, and the greatest if it is 1."""
        starts: Any = range(self.n_starts)
        if len(self.counts) > _MOST_FOR_ALL_STARTS and self._guide is not None:
            guide, rows = self._guide
            rough = part.take(rows, dict(zip(self.columns, guide.columns, strict=True)))
            starts = [max(starts, key=lambda start: guide._climb(rough, sign, start)[0])]
        climbs = (self._climb(part, sign, start) for start in starts)
        value, (classes, counts) = max(climbs, key=lambda pair: pair[0])
        shares = np.zeros((self.size, self.merged.max() + 1))
        np.add.at(shares, (classes, self.merged), counts)
        completion = (shares / shares.sum(axis=0))[:, self.sets]
        return Extreme(sign * value if value > -np.inf else np.nan, completion)

    @cached_property
    def _guide(self) -> tuple["Assignments", IntArray] | None:
        share = _MOST_FOR_ALL_STARTS / 8 / len(self.counts)
        rows = np.flatnonzero(np.random.default_rng(0).random(self.whole.n) < share)
        if not (some := self.whole.take(rows)).verified_by_class.all():
            return None
        return Assignments(some, [column.take(rows) for column in self.columns]), rows

    def _climb(self, part: Part, sign: int, start: int) -> tuple[float, Any]:
        """The greatest that `sign` times the part becomes from one start, and the state there."""
        part, state = part.take(self.rows, self.taken), self._start(start)
        value, gradient = self._measure(part, sign, state)
        for _ in range(_MOST_ROUNDS):
            moves = self._moves(state, gradient)
            better = self._best_prefix(part, sign, state, moves, value)
            if better is None:
                break
            state, (value, gradient) = better
        return -np.inf if np.isnan(value) else value, state

    def _start(self, number: int) -> tuple[IntArray, FloatArray]:
        """Everybody in one class, or spread over the classes with the marker or against it."""
        target = np.full(len(self.counts), number)
        if number >= self.size:
            marker = self.taken[self.columns[0]]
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
            measured = part(ClassWeights.of(sample, values)).widened(sample.n)
            return sign * measured.value, sign * np.nan_to_num(measured.gradient)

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
            trial = self._measure(part, sign, moved)
            if trial[0] > value + _ROUNDING or (np.isnan(value) and not np.isnan(trial[0])):
                best, value = (moved, trial), trial[0]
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
