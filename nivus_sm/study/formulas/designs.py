"""Design matrices from formulas, with the checks that keep them estimable."""

from __future__ import annotations

import builtins
import math
import re
import threading
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import patsy

from nivus_sm._arguments import listing
from nivus_sm._typing import BoolArray, FloatArray, IntArray
from nivus_sm.numerics.whitening import triangular_factor, whiten
from nivus_sm.study.columns.frames import at_rows
from nivus_sm.study.formulas.terms import Formula, factor_uses, least_width

# A column is collinear when the others leave less than this share of its length unexplained.
_COLLINEAR = 1e-11
_CATEGORICAL_BOX = type(patsy.builtins.C(()))
# Beyond this many subjects, knots and means are learnt from a table of counts scaled down.
_MOST_REPEATED = 1_000_000
_ALIAS = "_function_"
# Gaps are dealt with before patsy sees the data.
_KEEP_ROWS = patsy.NAAction(on_NA="raise", NA_types=[])


@dataclass(frozen=True, eq=False)
class Design:
    """One equation's design in the user's units, a row of `matrix` for each of `names`."""

    names: tuple[str, ...]
    terms: dict[str, tuple[int, int]]
    variables: tuple[str, ...]
    matrix: FloatArray
    counts: FloatArray | None = None

    @cached_property
    def factor(self) -> FloatArray:
        """The triangular matrix that turns coefficients into standardised ones."""
        if self.counts is not None:
            return triangular_factor(self.matrix * np.sqrt(self.counts / self.counts.sum()))
        return triangular_factor(self.matrix) / np.sqrt(self.matrix.shape[1])

    @cached_property
    def standardised(self) -> FloatArray:
        """The design with orthogonal columns of mean square 1."""
        return whiten(self.matrix, self.factor)

    @cached_property
    def has_constant(self) -> bool:
        """Whether the columns span a constant."""
        return bool(np.sum(np.average(self.standardised, 1, self.counts) ** 2) > 1 - 1e-8)

    def of_rows(self, rows: IntArray | slice, needed: Collection[str] = ()) -> Design:
        """The design of some subjects, without the columns that earlier ones determine there.

        The `needed` columns stay in any case.
        """
        counts = None if self.counts is None else self.counts[rows]
        some = replace(self, matrix=self.matrix[:, rows], counts=counts)
        return some.only(
            sorted({*independent_columns(some.matrix), *map(self.names.index, needed)})
        )

    def only(self, kept: list[int]) -> Design:
        """The design with the columns at some positions, in their order."""
        ends = {term: np.searchsorted(kept, span).tolist() for term, span in self.terms.items()}
        terms = {term: (start, stop) for term, (start, stop) in ends.items() if stop > start}
        names = tuple(self.names[k] for k in kept)
        return Design(names, terms, self.variables, self.matrix[kept], self.counts)


def independent_columns(matrix: FloatArray) -> list[int]:
    """The positions of a design's columns (its rows here) that earlier ones do not determine."""
    kept, factor = list(range(len(matrix))), triangular_factor(matrix)
    while True:
        dependent = np.flatnonzero(np.diag(factor) <= _COLLINEAR * np.linalg.norm(factor, axis=0))
        if not dependent.size:
            return kept
        del kept[dependent[0]]
        if not kept:
            return kept
        factor = triangular_factor(np.delete(factor, dependent[0], axis=1).T)


class _Refusal(Exception):
    """Carries one of our own messages out through patsy, apart from patsy's."""


class _WatchedFactor(patsy.EvalFactor):
    """A factor that shows its values to `watch` before patsy builds anything from them."""

    def __init__(self, factor: Any, watch: Callable[[Any, Any], None], hidden: list[str]) -> None:
        # Columns hide functions of the same name, such as C or I, which are called by an alias.
        self.written = code = factor.code
        for name in hidden:
            call = rf"""("[^"]*"|'[^']*')|(?<![\w.])({name}\()"""
            code = re.sub(call, lambda m: m[1] or _ALIAS + m[2], code)
        super().__init__(code, factor.origin)
        self.watch = watch

    def name(self) -> str:
        return self.written

    def eval(self, memorize_state: Any, data: Any) -> Any:
        value = super().eval(memorize_state, data)
        try:
            self.watch(self, value.data if isinstance(value, _CATEGORICAL_BOX) else value)
        except ValueError as error:
            raise _Refusal(*error.args) from None
        return value


@contextmanager
def _evaluating(formula: Formula) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except _Refusal as refusal:
        raise ValueError(*refusal.args) from None
    except (patsy.PatsyError, ValueError) as error:
        raise ValueError(
            f"The formula {formula.text!r} cannot be evaluated on this data: {error}"
        ) from None


class Encoder:
    """A formula with its spline knots, centring and factor levels learnt from `columns`.

    `check_size` is called with a lower bound on the width, and what makes it so, before
    anything of that width is allocated. Rows that stand for several subjects, by `repeats`, count
    as often in knots and means.
    """

    def __init__(
        self,
        formula: Formula,
        columns: pd.DataFrame,
        index: pd.Index,
        objects: Mapping[str, Any],
        check_size: Callable[[int, str], None] | None = None,
        repeats: FloatArray | None = None,
    ) -> None:
        for term in formula.terms:
            width = math.prod(least_width(factor, objects) for factor in term.factors)
            if check_size and width > 1:
                check_size(width, f" Give {term.name()!r} a smaller df.")
        known = {**vars(builtins), **vars(patsy.builtins), **objects}
        called = {"Q", *(use.name for use in formula.uses if use.role == "called")}
        self.learnt_from: slice | IntArray = slice(None)
        if repeats is not None and any(
            hasattr(known.get(name), "__patsy_stateful_transform__") for name in called
        ):
            share = min(1, float(_MOST_REPEATED / repeats.sum()))
            times = np.ceil(repeats * share).astype(int)
            rows = np.arange(len(index)).repeat(times)
            columns, index = columns.iloc[rows].reset_index(drop=True), index[rows]
            self.learnt_from = rows
        self.formula = formula
        self.levels: dict[Any, tuple[Any, Any]] = {}
        self._check_size = check_size
        self._columns, self._index = columns, index
        self._widths: dict[Any, int] = {}
        self._turn = threading.Lock()
        hidden = [name for name in columns if name in called and name in known]
        aliases = {_ALIAS + name: known[name] for name in hidden}
        watched = partial(_WatchedFactor, watch=self._watch, hidden=hidden)
        terms = [patsy.Term(list(map(watched, term.factors))) for term in formula.terms]
        environment = patsy.EvalEnvironment([{**objects, **aliases}])
        with _evaluating(formula):
            (self.info,) = patsy.design_matrix_builders(
                [terms], lambda: iter([columns]), environment, NA_action=_KEEP_ROWS
            )
        # The columns that `encode` gives. A design may leave out those that are redundant.
        self.names: Sequence[str] = self.info.column_names

    def encode(self, columns: pd.DataFrame, index: pd.Index) -> FloatArray:
        """The design for rows without gaps, a column a subject."""
        # The factors read these two, so threads take turns.
        with self._turn, _evaluating(self.formula):
            self._columns, self._index = columns, index
            (matrix,) = patsy.build_design_matrices([self.info], columns, NA_action=_KEEP_ROWS)
        rows = np.ascontiguousarray(np.asarray(matrix).T)
        if len(self.names) == len(rows):
            return rows
        return rows[[self.info.column_name_indexes[name] for name in self.names]]

    @property
    def categorical_variables(self) -> set[str]:
        """The names that enter through a categorical factor."""
        return {use.name for factor in self.levels for use in factor_uses(factor)}

    def _watch(self, factor: Any, value: Any) -> None:
        if np.ndim(value) == 0 or len(value) != len(self._index):
            raise ValueError(
                f"The term {factor.name()!r} does not give one value a subject. "
                "Make it a function of the data's columns."
            )
        is_factor = isinstance(getattr(value, "dtype", None), pd.CategoricalDtype)
        array = np.asarray(value)
        bad = ~np.isfinite(array) if array.dtype.kind == "f" else pd.isna(array)
        if bad.any():
            self._refuse_values(factor, bad.reshape(len(bad), -1).any(axis=1))
        if factor in self._widths:
            return
        if is_factor or array.dtype.kind not in "iuf" or factor.name().startswith("C("):
            self.levels[factor] = pd.factorize(array.ravel())
            self._widths[factor] = max(len(self.levels[factor][1]) - 1, 1)
        else:
            self._widths[factor] = math.prod(array.shape[1:])
        if self._check_size is not None:
            terms = self.formula.terms
            widths = (math.prod(self._widths.get(f, 1) for f in term.factors) for term in terms)
            self._check_size(sum(widths), self.widest())

    def widest(self) -> str:
        """A phrase that names the factor with the most columns."""
        factor = max(self._widths, key=self._widths.__getitem__, default=None)
        if factor is None or factor not in self.levels or self._widths[factor] < 5:
            return ""
        levels = self.levels[factor][1]
        return (
            f" {factor.name()!r} has {len(levels):,} levels ({listing(levels[:3])}, ...), each "
            "with its own coefficients: remove it if it is an ID, or convert it if it should be "
            "a number."
        )

    def _refuse_values(self, factor: Any, bad: BoolArray) -> None:
        names = dict.fromkeys(use.name for use in factor_uses(factor) if use.name in self._columns)
        inputs = "; ".join(f"{x} = {listing(self._columns[x][bad].unique(), 3)}" for x in names)
        raise ValueError(
            f"The term {factor.name()!r} is infinite or undefined (NaN) at "
            f"{at_rows(self._index, bad)}, where {inputs}. Use a transform that is finite for "
            "every subject, or correct those values."
        )


def refuse_collinear(factor: FloatArray, names: tuple[str, ...], where: str) -> None:
    """Name the first column that the ones before it determine, given the triangular factor."""
    lengths = np.linalg.norm(factor, axis=0)
    dependent = np.flatnonzero(np.diag(factor) <= _COLLINEAR * lengths)
    if not dependent.size:
        return
    last = dependent[0]
    weights = np.linalg.solve(factor[:last, :last], factor[:last, last])
    partners = np.flatnonzero(np.abs(weights) * lengths[:last] > 1e-8 * lengths[last])
    others = listing((names[j] for j in partners), 8)
    cause = f"is a linear combination of {others}" if others else "is always zero"
    raise ValueError(
        f"Terms are collinear {where}: {names[last]!r} {cause}. "
        "Remove one of them, or merge sparse factor levels."
    )
