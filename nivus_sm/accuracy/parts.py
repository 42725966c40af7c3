"""A part: one number that is a function of the class weights, with its gradient.

A sensitivity is a part, and so is the difference of two. A part declares its scale and how it was
composed, and the intervals go by those alone. It has no variance code: the gradient is all that
docs/method.md, "The variance", needs.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from nivus_sm._typing import FloatArray, IntArray
from nivus_sm.accuracy.scales import PROPORTION, Scale
from nivus_sm.fitting.protocol import ClassWeights
from nivus_sm.sample.marker import Marker


class Measured(NamedTuple):
    """A part's value and gradient.

    Attributes
    ----------
    value : float
        NaN if it is not defined in this sample.
    gradient : ndarray, shape (n_classes, n_rows)
        Its derivative in the weights of one subject of each row.
    u_statistic : bool
        Whether its variance divides by n - 1, and not by n as that of a plain ratio does.
    rows : ndarray, shape (n_rows,), optional
        The rows that the gradient has columns for, if only a subgroup matters.
    jumps : pair of float
        How far one more subject may move the value down and up in a way that no gradient shows,
        as by moving a threshold.
    doubt : float
        A further error that no subject's influence shows, signed, and shared by all the parts.
    """

    value: float
    gradient: FloatArray
    u_statistic: bool = False
    rows: IntArray | None = None
    jumps: tuple[float, float] = (0.0, 0.0)
    doubt: float = 0.0

    def widened(self, n_rows: int) -> Measured:
        """The same, with a column of the gradient for every row of the sample."""
        if self.rows is None:
            return self
        gradient = np.zeros((len(self.gradient), n_rows))
        gradient[:, self.rows] = self.gradient
        return self._replace(gradient=gradient, rows=None)


class Combined(NamedTuple):
    """A function of some operands' values, and its derivative in each of them."""

    value: float
    derivatives: tuple[float, ...]


class Composition(Enum):
    """How a part is made of its operands."""

    DIFFERENCE = "difference"
    RATIO = "ratio"
    SMOOTH = "smooth function"
    RISING = "rising function"
    # This arises only within a beta interval: see `nodes.py`.
    AGREEING = "the first, with the verdict of the second"


class Subgroup(NamedTuple):
    """The subjects who have one of a grouping's levels, counted from 0."""

    groups: Marker
    level: int

    @property
    def label(self) -> Any:
        """The level as the user wrote it."""
        return self.groups.label(self.level)

    def __str__(self) -> str:
        return f"{self.groups.words} = {self.label}"


@dataclass(frozen=True, eq=False)
class Part:
    """One number of a measure.

    Attributes
    ----------
    label, title
        Its key in an index, and its name in a paper. Nothing depends on the title.
    function : callable
        Gives `Measured` from the weights and the `markers`. A part that is made of `operands` has
        a function of their values instead, which gives `Combined`.
    scale : Scale
        The values that it can take. Either end may be infinite.
    composition : Composition
        What kind of function that of the operands is.
    within : tuple of Subgroup
        Only the subjects in all of these count.
    on_curve : callable, optional
        The value from `milder_shares`, if it never falls as two classes' ROC curve rises.
    by_class : bool
        Whether it needs subjects of every class, as a share of everybody does not.
    of_class : int, optional
        The one class that it is a share of, if there is one.
    is_paired : bool
        Whether it compares two estimates, which one subject may move together.
    proven : bool
        Whether moving subjects by the gradient is known to end at the worst case.
    estimand : optional
        What it estimates, if its function does not tell. Only parts that agree in it are compared.
    diseased : tuple of int
        The classes that it sets against the rest, if it is of two classes and there are more.
    """

    label: Any
    title: str
    function: Callable[..., Any]
    markers: tuple[Marker, ...] = ()
    scale: Scale = PROPORTION
    operands: tuple[Part, ...] = ()
    composition: Composition = Composition.SMOOTH
    within: tuple[Subgroup, ...] = ()
    on_curve: Callable[[FloatArray], float] | None = None
    by_class: bool = True
    of_class: int | None = None
    is_paired: bool = False
    proven: bool = False
    estimand: Hashable = None
    diseased: tuple[int, ...] = ()

    @cached_property
    def rows(self) -> IntArray | None:
        """The positions of the rows that count, shape (n_rows,), unless all do."""
        if not self.within:
            return None
        first, *others = self.within
        rows = first.groups.members(first.level)
        for other in others:
            rows = rows[other.groups.values[rows] == other.level]
        return rows

    @cached_property
    def alone(self) -> Part:
        """The same for a sample that has no other `rows`."""
        if self.rows is None:
            return self
        (groups, level), *others = self.within
        # The parts of one subgroup share its copy of each marker, and so its one sort.
        return self.take(self.rows, {} if others else groups.copies[level], self.within)

    @property
    def components(self) -> list[Part]:
        """All that it is made of, and last itself."""
        return [*(each for operand in self.operands for each in operand.components), self]

    @property
    def definition(self) -> tuple[Any, ...]:
        """What it measures, whatever the marker and the subgroup. Alike parts can be compared."""
        function = self.estimand or self.function
        own_label = self.label[-1] if isinstance(self.label, tuple) else self.label
        operands = tuple(operand.definition for operand in self.operands)
        return own_label, function.func if isinstance(function, partial) else function, operands

    @property
    def is_trivial(self) -> bool:
        """Whether it sets a quantity against itself, as two tests' tables do their prevalence."""
        if not self.is_paired or any(each.markers for each in self.components):
            return False
        first, second = (each.rows for each in self.operands)
        return first is second or (first is not None and np.array_equal(first, np.array(second)))

    @property
    def columns(self) -> tuple[Marker, ...]:
        """Every marker and grouping that it reads."""
        read: list[Marker] = []
        for component in self.components:
            read += [*component.markers, *(subgroup.groups for subgroup in component.within)]
        return tuple(dict.fromkeys(read))

    def take(
        self, rows: IntArray, taken: dict[Any, Any], left_out: tuple[Subgroup, ...] = ()
    ) -> Part:
        """The same of the subjects in `rows`, shape (n_rows,), without some of its subgroups.

        `taken` maps each marker and part to its copy, so that what was shared stays shared.
        """
        if self not in taken:
            within = [subgroup for subgroup in self.within if subgroup not in left_out]
            for column in (*self.markers, *(subgroup.groups for subgroup in within)):
                if column not in taken:
                    taken[column] = column.take(rows)
            taken[self] = replace(
                self,
                markers=tuple(taken[marker] for marker in self.markers),
                operands=tuple(part.take(rows, taken, left_out) for part in self.operands),
                within=tuple(Subgroup(taken[groups], level) for groups, level in within),
            )
        return taken[self]

    def __call__(self, weights: ClassWeights) -> Measured:
        """The value and the gradient."""
        if self.rows is not None:
            return self.of_own(weights.take(self.rows))
        if not self.operands:
            return self.function(weights, *self.markers)
        return self._by_chain_rule(weights)

    def of_own(self, weights: ClassWeights) -> Measured:
        """The same from the weights of its own `rows` alone."""
        if not weights.values.size:
            return Measured(np.nan, weights.values, rows=self.rows)
        with np.errstate(invalid="ignore", divide="ignore"):
            return self.alone(weights)._replace(rows=self.rows)

    def _by_chain_rule(self, weights: ClassWeights) -> Measured:
        n_rows = weights.values.shape[1]
        operands = [part(weights).widened(n_rows) for part in self.operands]
        value, derivatives = self.function(*(operand.value for operand in operands))
        gradient, jumps = np.zeros(weights.values.shape), np.zeros(2)
        for derivative, operand in zip(derivatives, operands, strict=True):
            gradient += derivative * operand.gradient
            # An operand that lowers the value does so by jumping up.
            facing = operand.jumps if derivative > 0 else operand.jumps[::-1]
            jumps = np.fmax(jumps, abs(derivative) * np.array(facing))
        doubt = sum(x * y.doubt for x, y in zip(derivatives, operands, strict=True) if y.doubt)
        return Measured(value, gradient, operands[0].u_statistic, None, (jumps[0], jumps[1]), doubt)


def in_a_sentence(title: str) -> str:
    """A part's title with no capital, unless it starts with a name or an abbreviation."""
    is_name = title.startswith(("Brier", "Youden", "Cohen")) or not title[1:2].islower()
    return title if is_name else title[0].lower() + title[1:]
