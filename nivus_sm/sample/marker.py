"""A marker: its values, its direction and its ranks.

Accuracy depends on a marker only through the order of the subjects and their ties, so one sort
serves every measure. See docs/method.md, "The estimators".
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from nivus_sm._typing import BoolArray, FloatArray, IntArray

DIRECTIONS = ("increasing", "decreasing")
# A marker with no more values than this has grades, and nothing lies between them.
MOST_GRADES = 10


@dataclass(frozen=True, eq=False)
class Ranking:
    """The subjects from least to most severe (`order`), and where each tie group `starts`."""

    order: IntArray
    starts: IntArray

    @property
    def tied(self) -> bool:
        """Whether any two subjects share a value."""
        return len(self.starts) < len(self.order)

    @cached_property
    def ranks(self) -> IntArray:
        """Each subject's position in `order`, shape (n_rows,)."""
        ranks = np.empty_like(self.order)
        ranks[self.order] = np.arange(len(ranks))
        return ranks

    @cached_property
    def sizes(self) -> IntArray:
        """The size of each tie group, shape (n_ties,)."""
        return np.diff(self.starts, append=len(self.order))

    def totals(self, values: FloatArray) -> FloatArray:
        """The sum in each tie group, shape (..., n_ties), of sorted values, shape (..., n_rows)."""
        return np.add.reduceat(values, self.starts, axis=-1) if self.tied else values

    def spread(self, values: FloatArray) -> FloatArray:
        """Each tie group's value, shape (..., n_ties), repeated for its members."""
        return values.repeat(self.sizes, axis=-1) if self.tied else values


@dataclass(frozen=True, eq=False)
class Marker:
    """A marker's values; for an ordinal one, its `levels` and their positions as values.

    `name` is its column's, and `title` any other words that the user gave it. If only some subjects
    have a value, those are `known`, and the others have a stand-in that no measure reads.
    """

    name: str
    values: FloatArray
    direction: str = "increasing"
    levels: tuple[Any, ...] | None = None
    title: str = ""
    known: BoolArray | None = None

    @property
    def words(self) -> str:
        """What a table, a plot or a text calls it."""
        return self.title or self.name

    @property
    def sign(self) -> float:
        """The factor that makes higher mean more severe."""
        return 1.0 if self.direction == "increasing" else -1.0

    @cached_property
    def ranking(self) -> Ranking:
        """The one sort that every measure shares."""
        severity = self.sign * self.values
        order = np.argsort(severity)
        severity = severity[order]
        return Ranking(order, np.flatnonzero(np.r_[True, severity[1:] != severity[:-1]]))

    @property
    def cuts(self) -> FloatArray:
        """Every threshold that classifies differently: each value, and one beyond them all.

        Its shape is (n_ties + 1,), mildest first.
        """
        ranking = self.ranking
        return np.append(self.values[ranking.order[ranking.starts]], self.sign * np.inf)

    @property
    def is_binary(self) -> bool:
        """Whether it is a yes/no test."""
        return len(self.ranking.starts) == 2

    @property
    def is_graded(self) -> bool:
        """Whether it has levels, or only a few values."""
        return self.levels is not None or len(self.ranking.starts) <= MOST_GRADES

    @property
    def is_risk(self) -> bool:
        """Whether it may be a predicted probability, and is not just 0 or 1."""
        low, high = float(self.values.min()), float(self.values.max())
        is_flag = self.is_binary and (low, high) == (0, 1)
        return self.levels is None and low >= 0 and high <= 1 and not is_flag

    def take(self, rows: IntArray) -> Marker:
        """The marker of some `rows`, shape (n_taken,)."""
        known = None if self.known is None else self.known[rows]
        return replace(self, values=self.values[rows], known=known)

    def among_known(self, counts: FloatArray | None) -> FloatArray | None:
        """Some counts of shape (n_rows,), with 0 for those who lack it. None is 1 in each row."""
        return counts if self.known is None else self.known * (1.0 if counts is None else counts)

    def assigned(self, cuts: FloatArray) -> Marker:
        """Each subject's class by these thresholds. A value on one goes to the more severe side.

        `cuts` has shape (n_classes - 1,).
        """
        classes = np.digitize(self.sign * self.values, self.sign * cuts)
        levels = tuple(range(len(cuts) + 1))
        return Marker(self.name, classes.astype(float), levels=levels, title=self.title)

    def members(self, level: int) -> IntArray:
        """The rows that have one of the `levels`, in their own order, shape (n_members,)."""
        return self._members[level]

    @cached_property
    def copies(self) -> defaultdict[int, dict[Any, Any]]:
        """For each of the `levels`, a place to keep what has been cut down to its members."""
        return defaultdict(dict)

    @cached_property
    def _members(self) -> list[IntArray]:
        order = np.argsort(self.values, kind="stable")
        return np.split(
            order, np.searchsorted(self.values[order], range(1, len(self.levels or ())))
        )

    def label(self, cut: float) -> Any:
        """A threshold, or one of the values, as the user would write it."""
        return self.levels[int(cut)] if self.levels and np.isfinite(cut) else float(cut)
