"""A marker: its values, its direction and its ranks."""

from __future__ import annotations

import decimal
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._arguments import choice, listing, plain, real
from nivus_sm._typing import FloatArray, IntArray
from nivus_sm.numerics.blocks import dot
from nivus_sm.study.columns import decoded
from nivus_sm.study.precision import as_typed
from nivus_sm.study.sample import Sample

DIRECTIONS = ("increasing", "decreasing")
# One-sided 5% point: a marker that is mere noise seldom counts as reversed.
_REVERSED_Z = -1.645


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
        """Each subject's position in `order`."""
        ranks = np.empty_like(self.order)
        ranks[self.order] = np.arange(len(ranks))
        return ranks

    @cached_property
    def sizes(self) -> IntArray:
        """The size of each tie group."""
        return np.diff(self.starts, append=len(self.order))

    def totals(self, values: FloatArray) -> FloatArray:
        """The sum in each tie group of values that are already in order."""
        return np.add.reduceat(values, self.starts, axis=-1) if self.tied else values

    def spread(self, values: FloatArray) -> FloatArray:
        """Each group's value, repeated for its members."""
        return values.repeat(self.sizes, axis=-1) if self.tied else values


@dataclass(frozen=True, eq=False)
class Marker:
    """A marker's values; for an ordinal one, its `levels` and their positions as values."""

    name: str
    values: FloatArray
    direction: str = "increasing"
    levels: tuple[Any, ...] | None = None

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
        """Every threshold that classifies differently: each value, and one beyond them all."""
        ranking = self.ranking
        return np.append(self.values[ranking.order[ranking.starts]], self.sign * np.inf)

    @property
    def is_binary(self) -> bool:
        """Whether it is a yes/no test."""
        return len(self.ranking.starts) == 2

    def take(self, rows: IntArray) -> Marker:
        """The marker of some of the subjects."""
        return replace(self, values=self.values[rows])

    def assigned(self, cuts: FloatArray) -> IntArray:
        """Each subject's class by these thresholds. A value on one goes to the more severe side."""
        return np.digitize(self.sign * self.values, self.sign * cuts)

    def label(self, cut: float) -> Any:
        """A threshold, or one of the values, as the user would write it."""
        return self.levels[int(cut)] if self.levels and np.isfinite(cut) else float(cut)

    def printed(self, threshold: Any) -> str:
        """The shortest decimal that splits the subjects as a threshold does."""
        if self.levels is not None or not np.isfinite(threshold):
            return repr(threshold)
        severity, cut = self.sign * self.values, self.sign * threshold
        below, top = (
            severity[severity < cut].max(initial=-np.inf),
            severity[severity >= cut].min(initial=np.inf),
        )
        for digits, rounding in product(
            range(1, 18), (decimal.ROUND_HALF_EVEN, decimal.ROUND_FLOOR)
        ):
            short = float(decimal.Context(digits, rounding).create_decimal(repr(float(cut))))
            if below < short <= top:
                return repr(self.sign * short + 0.0)
        return repr(float(threshold))

    def read_thresholds(self, thresholds: Any, n_classes: int) -> FloatArray:
        """Thresholds on the scale of `values`, the one next to the mildest class first."""
        given = list(thresholds) if np.ndim(thresholds) else [thresholds]
        if len(given) != n_classes - 1:
            wanted = {2: "one threshold", 3: "a pair of thresholds"}.get(
                n_classes, f"{n_classes - 1} thresholds"
            )
            raise ValueError(f"{n_classes} classes need {wanted}, not {listing(given)}.")
        cuts = np.array([self._read_threshold(decoded(value)) for value in given])
        if (self.sign * cuts[1:] < self.sign * cuts[:-1]).any():
            raise ValueError(
                f"The thresholds ({listing(given)}) are out of order: {self.name!r} is "
                f"{self.direction} with severity, so give them as ({listing(given[::-1])})."
            )
        return cuts

    def _read_threshold(self, value: Any) -> float:
        if isinstance(value, float) and np.isinf(value):
            return value
        if self.levels is None:
            cut = real(f"A threshold for {self.name!r}", value)
            typed = float(as_typed(np.array([cut]))[0])
            return cut if typed == cut or cut in self.values else typed
        if value not in self.levels:
            raise ValueError(
                f"The threshold {value!r} is not a level of {self.name!r}. "
                f"Use one of {listing(self.levels, 12)}."
            )
        return float(self.levels.index(value))


def make_marker(values: pd.Series, name: str, direction: Any) -> Marker:
    """The marker in a column that `read_column` gave and that has no gaps."""
    direction = choice("direction", direction, DIRECTIONS)
    if not isinstance(values.dtype, pd.CategoricalDtype):
        return Marker(name, values.to_numpy(dtype=float), direction)
    levels = tuple(map(plain, values.cat.categories))
    if all(isinstance(level, bool) for level in levels) and not values.cat.ordered:
        return Marker(name, values.astype(bool).to_numpy(dtype=float), direction)
    if not values.cat.ordered:
        raise ValueError(
            f"The marker {name!r} holds labels with no order ({listing(levels)}). Convert it to "
            "numbers or to an ordered Categorical, or name another column with marker=."
        )
    return Marker(name, values.cat.codes.to_numpy(dtype=float), direction, levels)


def direction_note(marker: Marker, sample: Sample, classes: tuple[Any, ...]) -> str | None:
    """A warning if the verified of the last class rank clearly below those of the first.

    Adjacent classes are not compared, as verification bias alone can reverse them.
    """
    ranking = marker.ranking
    first, last = (
        ranking.totals(sample.weigh(sample.outcome == k).astype(float)[ranking.order])
        for k in (0, len(classes) - 1)
    )
    n_first, n_last = first.sum(), last.sum()
    area = dot(last, np.cumsum(first) - first / 2) / (n_first * n_last)
    spread = np.sqrt((n_first + n_last + 1) / (12 * n_first * n_last))
    if area > 0.25 and (area - 0.5) / spread > _REVERSED_Z:
        return None
    other = DIRECTIONS[marker.direction == DIRECTIONS[0]]
    return (
        f"The marker {marker.name!r} runs the other way: among the verified it is "
        f"{'lower' if marker.sign > 0 else 'higher'} in class {classes[-1]!r} than in class "
        f"{classes[0]!r}. It was not flipped. Pass direction={other!r} if that is expected, or "
        "check that classes= runs from least to most severe."
    )
