"""A measure: some numbers that are functions of the class weights, with their gradients."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nivus_sm._typing import FloatArray, IntArray
from nivus_sm.accuracy.scales import PROPORTION, Scale
from nivus_sm.fitting.protocol import ClassWeights
from nivus_sm.sample.marker import Marker


class Measured(NamedTuple):
    """A value, and its gradient in the weights of one subject of each column.

    The variance of a U-statistic divides by n - 1, and that of a plain ratio by n. If only some
    `rows` matter, the gradient has only their columns. `jumps` are how far one more subject may
    move the value down and up in a way that no gradient shows, as by moving a threshold.
    """

    value: float
    gradient: FloatArray
    u_statistic: bool = False
    rows: IntArray | None = None
    jumps: tuple[float, float] = (0.0, 0.0)

    def widened(self, n: int) -> Measured:
        """The same, with a column for each of `n` rows."""
        if self.rows is None:
            return self
        gradient = np.zeros((len(self.gradient), n))
        gradient[:, self.rows] = self.gradient
        return self._replace(gradient=gradient, rows=None)


@dataclass(frozen=True, eq=False)
class Part:
    """One number of a measure.

    Attributes
    ----------
    label, title
        Its name in an index, and in a paper.
    function : callable
        Gives `Measured` from the weights and the `markers`. A part that is made of two `operands`
        has a function of their two values instead, which gives its own and both derivatives.
    within : tuple
        Pairs of a grouping and a level, if only those subjects count.
    on_curve : callable, optional
        The value from `milder_shares`, if it never falls as two classes' ROC curve rises.
    by_class : bool
        Whether it needs subjects of every class, as a share of everybody does not.
    proven : bool
        Whether moving subjects by the gradient is known to end at the worst case.
    """

    label: Any
    title: str
    function: Callable[..., Any]
    markers: tuple[Marker, ...] = ()
    scale: Scale = PROPORTION
    operands: tuple[Part, ...] = ()
    within: tuple[tuple[Marker, int], ...] = ()
    on_curve: Callable[[FloatArray], float] | None = None
    by_class: bool = True
    proven: bool = True

    @cached_property
    def rows(self) -> IntArray | None:
        """The rows that count, unless all do."""
        if not self.within:
            return None
        (groups, level), *others = self.within
        rows = groups.members(level)
        for groups, level in others:
            rows = rows[groups.values[rows] == level]
        return rows

    @cached_property
    def alone(self) -> Part:
        """The same for a sample that has no other `rows`."""
        return self if self.rows is None else self.take(self.rows, {}, self.within)

    @property
    def nodes(self) -> list[Part]:
        """All that it is made of, and last itself."""
        return [*(node for operand in self.operands for node in operand.nodes), self]

    @property
    def columns(self) -> tuple[Marker, ...]:
        """Every marker and grouping that it reads."""
        read = (x for node in self.nodes for x in (*node.markers, *dict(node.within)))
        return tuple(dict.fromkeys(read))

    def take(self, rows: IntArray, taken: dict[Any, Any], left_out: tuple[Any, ...] = ()) -> Part:
        """The same of some of the subjects. What is `taken` already stays shared."""
        if self not in taken:
            within = [pair for pair in self.within if pair not in left_out]
            taken |= {x: x.take(rows) for x in (*self.markers, *dict(within)) if x not in taken}
            taken[self] = replace(
                self,
                markers=tuple(taken[marker] for marker in self.markers),
                operands=tuple(part.take(rows, taken, left_out) for part in self.operands),
                within=tuple((taken[groups], level) for groups, level in within),
            )
        return taken[self]

    def __call__(self, weights: ClassWeights) -> Measured:
        """The value and the gradient."""
        if self.rows is not None:
            if not len(self.rows):
                return Measured(np.nan, weights.values[:, :0], rows=self.rows)
            with np.errstate(invalid="ignore", divide="ignore"):
                return self.alone(weights.take(self.rows))._replace(rows=self.rows)
        if not self.operands:
            return self.function(weights, *self.markers)
        first, second = (part(weights).widened(weights.values.shape[1]) for part in self.operands)
        value, by_first, by_second = self.function(first.value, second.value)
        gradient = by_first * first.gradient + by_second * second.gradient
        return Measured(value, gradient, first.u_statistic)


@dataclass(frozen=True, eq=False)
class Measure:
    """One or several parts, of some `markers`, each of which may have its `cuts`.

    `usual_interval` overrules the fit's, and `groups` are those that it is split by.
    """

    name: str
    parts: tuple[Part, ...]
    markers: tuple[Marker, ...] = ()
    usual_interval: str | None = None
    cuts: tuple[FloatArray, ...] = ()
    groups: tuple[Marker, ...] = ()

    @property
    def labels(self) -> list[Any]:
        """The parts' labels."""
        return [part.label for part in self.parts]

    @property
    def compares(self) -> str:
        """Either "difference" or "ratio", if it is one estimate against another; else empty."""
        return next((x for x in ("difference", "ratio") if self.name.startswith(x)), "")

    @property
    def across_groups(self) -> dict[Any, list[int]]:
        """The positions of the parts that differ only in the outermost subgroup, by their label."""
        found: dict[Any, list[int]] = {}
        for k, label in enumerate(self.labels):
            rest = label[1:] if isinstance(label, tuple) else (None,)
            found.setdefault(rest if len(rest) > 1 else rest[0], []).append(k)
        return found

    @property
    def proportions(self) -> list[bool]:
        """Which parts should lie between 0 and 1."""
        return [part.scale == PROPORTION for part in self.parts]

    @cached_property
    def nodes(self) -> dict[Part, int]:
        """The parts and all that they are made of, numbered; the `leaves` first."""
        found = dict.fromkeys(node for part in self.parts for node in part.nodes)
        return {node: k for k, node in enumerate(sorted(found, key=lambda x: bool(x.operands)))}

    @cached_property
    def leaves(self) -> Measure:
        """The measure of all the nodes that are not made of others."""
        return replace(self, parts=tuple(node for node in self.nodes if not node.operands))

    @cached_property
    def is_split(self) -> bool:
        """Whether any part is of a subgroup."""
        return any(node.within for node in self.nodes)

    @property
    def columns(self) -> tuple[Marker, ...]:
        """Every marker and grouping that the parts read."""
        return tuple(dict.fromkeys(x for part in self.parts for x in part.columns))

    def take(self, rows: IntArray) -> Measure:
        """The same measure of some of the subjects."""
        taken: dict[Any, Any] = {marker: marker.take(rows) for marker in self.markers}
        parts = tuple(part.take(rows, taken) for part in self.parts)
        return replace(self, parts=parts, markers=tuple(taken[x] for x in self.markers))

    def values(self, weights: ClassWeights) -> FloatArray:
        """Each part's value."""
        return np.array([part(weights).value for part in self.parts])
