"""Whole subjects, each at one of some corners, which in the worst case are the classes themselves.

For a ratio of linear sums, as a class fraction is, and for the AUC, the search ends at the furthest
value. Otherwise the value is attained, but not proven to be the furthest. See docs/method.md,
"Bounds".
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nivus_sm._typing import FloatArray, IntArray
from nivus_sm.accuracy.parts import Part
from nivus_sm.fitting.protocol import ClassWeights, OpenWeights
from nivus_sm.inference.bounds.climbing import (
    NO_GAIN,
    Extreme,
    Position,
    Step,
    signed,
    summit,
    unsigned,
)
from nivus_sm.sample.marker import Marker
from nivus_sm.sample.subjects import rank_shares

# Beyond this many different subjects, a subsample chooses the one start that is followed.
_MOST_FOR_ALL_STARTS = 20_000


class _State(NamedTuple):
    """Each row's corner, and its number of subjects."""

    corners: IntArray
    counts: FloatArray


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
            starts = [max(starts, key=lambda start: guide._best(rough, sign, [start]).value)]
        best = self._best(part, sign, starts)
        totals = np.array(
            [np.bincount(self.merged, row * best.state.counts) for row in self.values(best.state)]
        )
        completion = (totals / np.bincount(self.merged, best.state.counts))[:, self.sets]
        return Extreme(unsigned(best, sign), completion)

    @cached_property
    def _guide(self) -> tuple["Assignments", IntArray] | None:
        share = _MOST_FOR_ALL_STARTS / 8 / len(self.counts)
        rows = np.flatnonzero(np.random.default_rng(0).random(self.whole.sample.n) < share)
        some = self.whole.take(rows)
        if not some.sample.verified_by_class.all():
            return None
        return Assignments(some, [column.take(rows) for column in self.columns]), rows

    def _best(self, part: Part, sign: int, starts: Sequence[int]) -> Position:
        space = _AtCorners(self, part.take(self.rows, dict(self.taken)), sign)
        return summit(space, map(self._start, starts))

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

    def values(self, state: _State) -> FloatArray:
        """The class weights, shape (n_classes, n_rows)."""
        return self.weights.known + self.weights.is_open * self.corners.T[:, state.corners]


@dataclass(frozen=True, eq=False)
class _AtCorners:
    """The `Space` of some assignments. Its gradient is by corner and row."""

    rows: Assignments
    part: Part
    sign: int

    def at(self, state: _State) -> Position:
        rows = self.rows
        sample = rows.weights.sample.repeated(state.counts if rows.has_counts else None)
        with np.errstate(all="ignore"):
            measured = self.part(ClassWeights.of(sample, rows.values(state), exact=False))
            gradient = np.nan_to_num(measured.widened(sample.n).gradient)
        return Position(
            state, signed(measured.value, self.sign), self.sign * rows.corners @ gradient
        )

    def steps(self, position: Position) -> Iterator[Step]:
        """All the moves, and then those of the keenest half of the subjects, and so on."""
        moves = self._moves(position)
        subjects = position.state.counts[moves[0]]
        before, number, enough = np.cumsum(subjects) - subjects, subjects.sum(), position.value
        while number >= 1:
            yield Step(
                self._moved(position.state, moves, np.clip(number - before, 0, subjects)), enough
            )
            number, enough = number // 2, np.inf

    def _moves(self, position: Position) -> IntArray:
        """The rows that would gain by a move, those that gain most first, and their new corners."""
        corners, counts = position.state
        rows = np.concatenate([self.rows.single, self.rows.copies.ravel()])
        slopes = position.gradient.take(rows, axis=1)
        gains = slopes.max(axis=0) - slopes[corners[rows], np.arange(len(rows))]
        is_gain = gains > NO_GAIN * np.abs(slopes).max(initial=0)
        keen = np.flatnonzero(is_gain & (counts[rows] > 0))
        keen = keen[np.argsort(-gains[keen], kind="stable")]
        return np.array([rows[keen], slopes[:, keen].argmax(axis=0)])

    def _moved(self, state: _State, moves: IntArray, amounts: FloatArray) -> _State:
        corners, counts, copies = state.corners.copy(), state.counts.copy(), self.rows.copies
        (rows, targets), amounts = moves[:, amounts > 0], amounts[amounts > 0]
        column = np.full(len(counts), -1)
        column[copies] = np.arange(copies.shape[1])
        whole = column[rows] < 0
        corners[rows[whole]] = targets[whole]
        counts[rows[~whole]] -= amounts[~whole]
        np.add.at(counts, copies[targets[~whole], column[rows[~whole]]], amounts[~whole])
        return _State(corners, counts)
