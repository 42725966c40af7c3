"""The class weights of some subjects that take a measure furthest.

Each may have any mixture of some corners, which in the worst case are the classes themselves.
Subjects move to the corner that the measure's gradient favours, from several starts. For a ratio of
linear sums, as a class fraction is, and for the AUC, that ends at the furthest value. Otherwise the
value is attained, but not proven to be the furthest. See docs/method.md, "The robust route".
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nivus_sm._typing import FloatArray, IntArray
from nivus_sm.accuracy.parts import Part
from nivus_sm.fitting.protocol import ClassWeights, OpenWeights
from nivus_sm.numerics.progress import tick
from nivus_sm.sample.marker import Marker
from nivus_sm.sample.subjects import rank_shares

# Beyond this many different subjects, a subsample chooses the one start that is followed.
_MOST_FOR_ALL_STARTS = 20_000
_MOST_ROUNDS = 200
_ROUNDING = 1e-13


class Extreme(NamedTuple):
    """A part's furthest value, and the class weights there, shape (n_classes, n_rows)."""

    value: float
    completion: FloatArray


class _State(NamedTuple):
    """Each row's corner, and its number of subjects."""

    corners: IntArray
    counts: FloatArray


class _Position(NamedTuple):
    """A state with the signed value there, and its gradient by corner and row."""

    state: _State
    value: float
    gradient: FloatArray


class Assignments:
    """Alike subjects merged into rows. An open row of several has a copy for each corner."""

    def __init__(self, weights: OpenWeights, columns: Sequence[Marker]) -> None:
        self.whole, self.columns, self.corners = weights, columns, weights.corners
        keys = [*(column.values for column in columns), weights.is_open, *weights.known]
        first, totals, self.sets = weights.sample.merged(keys)
        n_corners, is_open, several = len(self.corners), weights.is_open[first], totals > 1
        self.single, self.split = (np.flatnonzero(is_open & x) for x in (~several, several))
        # Each row's set, with the copies last.
        self.merged = np.concatenate([np.arange(len(first)), np.tile(self.split, n_corners - 1)])
        added = np.arange(len(first), len(self.merged)).reshape(n_corners - 1, len(self.split))
        self.copies = np.vstack([self.split, added])
        self.rows, self.counts = first[self.merged], totals[self.merged]
        self.counts[added] = 0
        self.weights, self.taken = weights.take(self.rows), {x: x.take(self.rows) for x in columns}
        self.has_counts = bool(several.any())
        self.n_starts = weights.sample.n_classes + 2 * bool(columns)

    def furthest(self, part: Part, sign: int) -> Extreme:
        """The least value if `sign` is -1, and the greatest if it is 1."""
        starts: Sequence[int] = range(self.n_starts)
        if len(self.counts) > _MOST_FOR_ALL_STARTS and self._guide is not None:
            guide, rows = self._guide
            rough = part.take(rows, dict(zip(self.columns, guide.columns, strict=True)))
            starts = [max(starts, key=lambda start: guide._climb(rough, sign, start).value)]
        best = max((self._climb(part, sign, start) for start in starts), key=lambda x: x.value)
        totals = np.array(
            [np.bincount(self.merged, row * best.state.counts) for row in self._values(best.state)]
        )
        completion = (totals / np.bincount(self.merged, best.state.counts))[:, self.sets]
        return Extreme(sign * best.value if best.value > -np.inf else np.nan, completion)

    @cached_property
    def _guide(self) -> tuple["Assignments", IntArray] | None:
        share = _MOST_FOR_ALL_STARTS / 8 / len(self.counts)
        rows = np.flatnonzero(np.random.default_rng(0).random(self.whole.sample.n) < share)
        some = self.whole.take(rows)
        if not some.sample.verified_by_class.all():
            return None
        return Assignments(some, [column.take(rows) for column in self.columns]), rows

    def _climb(self, part: Part, sign: int, start: int) -> _Position:
        """The greatest that `sign` times the part becomes from one start."""
        part = part.take(self.rows, dict(self.taken))
        position = self._measure(part, sign, self._start(start))
        for _ in range(_MOST_ROUNDS):
            better = self._best_prefix(part, sign, position)
            if better is None:
                break
            position = better
        return position._replace(value=-np.inf) if np.isnan(position.value) else position

    def _start(self, number: int) -> _State:
        """Everybody towards one class, or spread over the classes with the marker or against it."""
        n_classes = self.corners.shape[1]
        towards = np.full(len(self.counts), number)
        if number >= n_classes:
            marker = self.taken[self.columns[0]]
            share = rank_shares(marker.sign * marker.values, self.counts)
            towards = (n_classes * (share if number == n_classes else 1 - share)).astype(int)
        corners, counts = self.corners.argmax(axis=0)[towards], self.counts.copy()
        each_corner = np.arange(len(self.corners))[:, None]
        counts[self.copies] = self.counts[self.split] * (corners[self.split] == each_corner)
        corners[self.copies] = each_corner
        return _State(corners, counts)

    def _values(self, state: _State) -> FloatArray:
        return self.weights.known + self.weights.is_open * self.corners.T[:, state.corners]

    def _measure(self, part: Part, sign: int, state: _State) -> _Position:
        tick()
        sample = self.weights.sample.repeated(state.counts if self.has_counts else None)
        with np.errstate(all="ignore"):
            measured = part(ClassWeights.of(sample, self._values(state), exact=False)).widened(
                sample.n
            )
            gradient = sign * self.corners @ np.nan_to_num(measured.gradient)
        return _Position(state, sign * measured.value, gradient)

    def _moves(self, position: _Position) -> IntArray:
        """The rows that would gain by a move, those that gain most first, and their new corners."""
        corners, counts = position.state
        rows = np.concatenate([self.single, self.copies.ravel()])
        slopes = position.gradient.take(rows, axis=1)
        gains = slopes.max(axis=0) - slopes[corners[rows], np.arange(len(rows))]
        is_gain = gains > _ROUNDING * np.abs(slopes).max(initial=0)
        keen = np.flatnonzero(is_gain & (counts[rows] > 0))
        keen = keen[np.argsort(-gains[keen], kind="stable")]
        return np.array([rows[keen], slopes[:, keen].argmax(axis=0)])

    def _best_prefix(self, part: Part, sign: int, position: _Position) -> _Position | None:
        """The position after all the moves, or else after as many subjects' as gain anything."""
        moves, value = self._moves(position), position.value
        subjects = position.state.counts[moves[0]]
        before, number = np.cumsum(subjects) - subjects, subjects.sum()
        best = None
        while number >= 1:
            moved = self._moved(position.state, moves, np.clip(number - before, 0, subjects))
            trial = self._measure(part, sign, moved)
            if trial.value > value + _ROUNDING or (np.isnan(value) and not np.isnan(trial.value)):
                best, value = trial, trial.value
                if number == subjects.sum():
                    break
            elif best is not None:
                break
            number //= 2
        return best

    def _moved(self, state: _State, moves: IntArray, amounts: FloatArray) -> _State:
        corners, counts = state.corners.copy(), state.counts.copy()
        (rows, targets), amounts = moves[:, amounts > 0], amounts[amounts > 0]
        column = np.full(len(counts), -1)
        column[self.copies] = np.arange(len(self.split))
        whole = column[rows] < 0
        corners[rows[whole]] = targets[whole]
        counts[rows[~whole]] -= amounts[~whole]
        np.add.at(counts, self.copies[targets[~whole], column[rows[~whole]]], amounts[~whole])
        return _State(corners, counts)
