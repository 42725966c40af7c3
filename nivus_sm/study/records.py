"""The immutable records that input handling produces."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from nivus_sm._typing import BoolArray, FloatArray, IntArray, Label
from nivus_sm.exceptions import DataWarning, warn
from nivus_sm.sample.added import Term
from nivus_sm.sample.marker import Marker
from nivus_sm.sample.sampling import Sampling
from nivus_sm.sample.subjects import Sample
from nivus_sm.study.arguments.markers import direction_note, make_marker, refuse_contrary_order
from nivus_sm.study.columns.codes import code_note
from nivus_sm.study.columns.dtypes import (
    as_number,
    distinct_values,
    lookalike_note,
    lookalikes,
    read_column,
    read_numbers,
)
from nivus_sm.study.columns.filled import Fill, as_recorded
from nivus_sm.study.columns.frames import Frame, Rows, at_rows
from nivus_sm.study.columns.order import band_order
from nivus_sm.study.columns.weights import SAMPLING, RowWeights
from nivus_sm.study.formulas.designs import Design
from nivus_sm.study.formulas.namespace import Namespace
from nivus_sm.study.unverified import boxes
from nivus_sm.study.unverified.groups import Group

# A level in brackets, a column in Q("..."), or a bare name that is not a function's.
_COLUMNS_IN_TERM = re.compile(r"""\[.*?\]|Q\((["'])(.*?)\1\)|[\w.]+\(?""")


class LambdaLabel(NamedTuple):
    """Which lambda this is: that of a class, and of a group if each has its own."""

    of_class: Label
    grouping: str | None = None
    group: Any = None

    @property
    def among(self) -> str:
        """The group, as in 'test=positive'; empty if all share this lambda."""
        return "" if self.grouping is None else f"{self.grouping}={self.group}"

    def column(self, quantity: str = "lambda") -> str:
        """Its name in a table, as in 'lambda[healthy|test=positive]'."""
        among = f"|{self.among}" if self.among else ""
        return f"{quantity}[{self.of_class}{among}]"


def lambda_labels(classes: Sequence[Label], groups: Marker | None = None) -> list[LambdaLabel]:
    """The lambdas, in one group after another. The last class has none."""
    if groups is None:
        return [LambdaLabel(label) for label in classes[:-1]]
    levels = groups.levels or ()
    return [LambdaLabel(label, groups.name, group) for group in levels for label in classes[:-1]]


def lambda_names(classes: Sequence[Label], groups: Marker | None = None) -> list[str]:
    """Their names as parameters."""
    return [each.column() for each in lambda_labels(classes, groups)]


@dataclass(frozen=True, eq=False)
class Cohort:
    """Subjects with a marker and, where verified, a class.

    `columns` holds the cleaned columns in use. `source` is the user's whole frame, kept so that
    further markers and clusters can be named later; it is never saved. `fills` says which columns
    had missing values, and what stands in their place. `labels` has the user's words for some
    columns.
    """

    outcome: IntArray
    classes: tuple[Label, ...]
    class_name: str
    marker: Marker
    rows: Rows
    columns: pd.DataFrame
    source: Frame | None
    weights: RowWeights | None = field(default=None, kw_only=True)
    fills: tuple[Fill, ...] = field(default=(), kw_only=True)
    labels: Mapping[str, str] | None = field(default=None, kw_only=True)

    def words(self, column: str) -> str:
        """What a table, a plot or a text calls a column."""
        return (self.labels or {}).get(column, column)

    def term_in_words(self, term: str) -> str:
        """A coefficient's name with those words for its columns. Its levels stay as they are."""
        return _COLUMNS_IN_TERM.sub(lambda x: (self.labels or {}).get(x[2] or x[0], x[0]), term)

    @property
    def counts(self) -> FloatArray | None:
        """Each row's weight, of either kind."""
        return None if self.weights is None else self.weights.values

    @cached_property
    def sample(self) -> Sample:
        """The arrays for the mathematics."""
        nothing = np.empty((0, len(self.outcome)))
        return self._with_designs(nothing, nothing)

    @cached_property
    def empty_boxes(self) -> list[Group]:
        """Large groups, by the marker and the formulas' variables, in which nobody is verified."""
        return boxes.empty_boxes(self.recorded_columns, self.sample)

    def _with_designs(self, verification: FloatArray, disease: FloatArray) -> Sample:
        sampled = self.counts if self.weights and self.weights.kind == SAMPLING else None
        size = len(self.classes)
        return Sample(verification, disease, self.outcome, size, self.counts, weights=sampled)

    def other_marker(self, marker: Any, direction: Any = None, unnamed: str = "marker") -> Marker:
        """A marker by column name or by its values; None is the cohort's own."""
        direction = self.marker.direction if direction is None else direction
        marker = self.marker.name if marker is None else marker
        if isinstance(marker, str) and (marker, direction) == (
            self.marker.name,
            self.marker.direction,
        ):
            return self.marker
        series, name = self.lookup(marker, unnamed)
        values = read_column(series, name)
        known = values.notna().to_numpy()
        if len(absent := np.setdiff1d(range(len(self.classes)), self.outcome[known])):
            raise ValueError(
                f"The marker {name!r} is missing for every verified subject of class "
                f"{self.classes[absent[0]]!r}, so its accuracy cannot be estimated. Check that it "
                "is the right column, and that it belongs to these rows."
            )
        if note := code_note(values[known], name, self.rows.index[known]):
            warn(note, DataWarning)
        refuse_contrary_order(made := make_marker(values[known], name, direction))
        if not known.all():
            filled = np.full(len(known), np.quantile(made.values, 0.5, method="lower"))
            filled[known] = made.values
            made = replace(made, values=filled, known=known)
        return replace(made, title=self.words(name))

    def direction_note(self, marker: Marker, order: str = "classes=") -> str | None:
        """A warning if a marker runs the other way, unless leaving out a whole group explains it.

        Among those who are positive on either of two tests, the worse test can look reversed.
        """
        note = direction_note(marker, self.sample, self.classes, order)
        if note is None or not marker.is_binary or not self.empty_boxes:
            return note
        as_mildest = replace(
            self.sample, outcome=np.where(self.empty_boxes[0].rows, 0, self.outcome)
        )
        return direction_note(marker, as_mildest, self.classes, order) and note

    def numbers(self, given: Any, unnamed: str) -> tuple[str, FloatArray]:
        """The name and the values, NaN in gaps, of a numeric column given by name or by value."""
        series, name = self.lookup(given, unnamed)
        return name, read_numbers(series, name)

    @property
    def independent(self) -> Sampling:
        """The sampling of subjects who are in no clusters."""
        return Sampling(None, self.sample.repeats, self.sample.weights)

    def grouping(self, given: Any, unnamed: str) -> tuple[str, IntArray, list[Any]]:
        """A column's name, each row's place among its labels, and those labels in their order."""
        series, name = self.lookup(given, unnamed)
        codes, labels, ordered = distinct_values(series)
        if (codes < 0).any():
            kind = {"groups": "cluster", "strata": "stratum"}.get(unnamed, "subgroup")
            raise ValueError(
                f"The {kind} {name!r} is missing at {at_rows(self.rows.index, codes < 0)}. "
                f"Give every subject a {kind}, or drop those rows from the data."
            )
        used = np.unique(codes).tolist()
        if not ordered and not isinstance(series.dtype, pd.CategoricalDtype):
            numbers = [as_number(label) for label in labels]
            used.sort(key=lambda k: (1, str(labels[k])) if numbers[k] is None else (0, numbers[k]))
            if unnamed == "subgroup":
                bands = band_order([labels[k] for k in used])
                used = used if bands is None else [used[k] for k in bands]
        if unnamed in ("subgroup", "strata") and (
            alike := lookalikes(pd.Series([labels[k] for k in used], dtype="category"))
        ):
            warn(lookalike_note(name, alike), DataWarning)
        places = np.empty(len(labels), dtype=np.intp)
        places[used] = np.arange(len(used))
        return name, places[codes], [labels[k] for k in used]

    def groups(self, given: Any, unnamed: str) -> Marker:
        """The same as a marker, whose levels are the labels. A list of columns is crossed."""
        is_names = isinstance(given, list | tuple) and all(isinstance(x, str) for x in given)
        if not is_names or len(given) in (0, len(self.rows.index), len(self.rows.kept)):
            name, codes, labels = self.grouping(given, unnamed)
            return Marker(name, codes.astype(float), levels=tuple(labels), title=self.words(name))
        each = [self.groups(name, unnamed) for name in given]
        if len(each) == 1:
            return each[0]
        cells, codes = np.unique([x.values for x in each], axis=1, return_inverse=True)
        crossed = (", ".join(map(str, map(Marker.label, each, cell))) for cell in cells.T)
        name, title = ", ".join(given), ", ".join(x.words for x in each)
        return Marker(name, codes.ravel().astype(float), levels=tuple(crossed), title=title)

    def recorded(self, name: str) -> pd.Series:
        """One of the columns, without any fill."""
        own = [as_recorded(self.columns, fill) for fill in self.fills if fill.variable == name]
        return own[0] if own else self.columns[name]

    @property
    def recorded_columns(self) -> pd.DataFrame:
        """The user's own columns, without any fills or their indicators."""
        indicators = {fill.indicator for fill in self.fills}
        names = (name for name in self.columns if name not in indicators)
        return pd.DataFrame({name: self.recorded(name) for name in names}, copy=False)

    def lookup(self, given: Any, unnamed: str) -> tuple[pd.Series, str]:
        """A column of the analysed rows, given by name or by value, and its name."""
        if not isinstance(given, str):
            name = getattr(given, "name", None) or unnamed
            return self.rows.align(given, unnamed, self.source), str(name)
        if given in self.columns:
            return self.recorded(given).set_axis(self.rows.index), given
        if self.source is None:
            raise ValueError(
                f"{given!r} is not among the columns in use, and a saved fit keeps no others. "
                "Pass its values as a Series or an array instead of its name."
            )
        return self.source.column(given)[self.rows.kept], given


class Index(NamedTuple):
    """The term that stands for the excluded variables in both designs.

    `values` has shape (n_rows,), and is about `coefficients` times the typed verification design.
    """

    name: str
    values: FloatArray
    coefficients: FloatArray


@dataclass(frozen=True, eq=False)
class Study(Cohort):
    """A cohort with the two equations' formulas and designs, and `notes` on its data.

    Each of any `lambda_groups` has its own lambdas. Where the designs are not the formulas' own,
    `typed` is the study that has those, `curves` names the terms that gained cubics,
    `added` has the terms that the data demanded, and `index` stands for any excluded variables.
    The user sees the disease coefficients against the class at `base`.
    """

    formulas: tuple[str, str]
    verification: Design
    disease: Design
    namespace: Namespace
    notes: tuple[str, ...]
    lambda_groups: Marker | None = None
    typed: Study | None = None
    curves: tuple[str, ...] = ()
    added: tuple[Term, ...] = ()
    index: Index | None = None
    base: int = -1

    @property
    def as_typed(self) -> Study:
        """The study whose designs are those of the formulas."""
        return self.typed or self

    def by_class(
        self, values: FloatArray, index: pd.Index, complete: BoolArray | None = None
    ) -> Any:
        """Probabilities of shape (n_classes, n_rows) as a frame, or one row of them as a Series.

        If they are of only the `complete` rows of the index, the other rows are NaN.
        """
        if complete is not None:
            found, values = values, np.full((len(values), len(index)), np.nan)
            values[:, complete] = found
        if len(values) == 1:
            return pd.Series(values[0], index.copy(), name="verified", copy=True)
        classes = pd.Index(self.classes, name=self.class_name)
        return pd.DataFrame(values.T, index.copy(), classes, copy=True)

    @cached_property
    def searches(self) -> dict[Any, Any]:
        """A place to keep what the data demand of the formulas."""
        return {}

    @cached_property
    def sample(self) -> Sample:
        """The arrays for the mathematics, with standardised designs."""
        sample = self._with_designs(self.verification.standardised, self.disease.standardised)
        if (groups := self.lambda_groups) is None:
            return sample
        return replace(
            sample, groups=groups.values.astype(np.intp), n_groups=len(groups.levels or ())
        )

    @cached_property
    def raw_sample(self) -> Sample:
        """The same in the user's units."""
        return self._with_designs(self.verification.matrix, self.disease.matrix)

    @property
    def compared_classes(self) -> list[Label]:
        """Those that have disease coefficients: all but the base."""
        return [label for label in self.classes if label != self.classes[self.base]]

    @cached_property
    def row_names(self) -> dict[str, str]:
        """What a regression table calls each parameter."""
        lambdas = lambda_labels(self.classes, self.lambda_groups)
        names = [f"{x.column()}: log odds of verification vs {self.classes[-1]}" for x in lambdas]
        names += [f"verify:{self.term_in_words(name)}" for name in self.verification.names]
        terms = list(map(self.term_in_words, self.disease.names))
        names += [f"disease[{label}]:{term}" for label in self.compared_classes for term in terms]
        # Two columns may have been given the same words.
        names = names if len(set(names)) == len(names) else self.param_names
        return dict(zip(self.param_names, names, strict=True))

    @cached_property
    def param_names(self) -> list[str]:
        """The parameters' names, in the paper's order."""
        others = self.compared_classes
        return [
            *lambda_names(self.classes, self.lambda_groups),
            *(f"verify:{name}" for name in self.verification.names),
            *(f"disease[{label}]:{name}" for label in others for name in self.disease.names),
        ]

    @cached_property
    def to_paper(self) -> FloatArray:
        """The matrix that turns the user's parameters into those against the last class."""
        by_class = np.delete(np.eye(len(self.classes)), self.base, axis=1)
        disease = np.kron(by_class[:-1] - by_class[-1], np.eye(len(self.disease.names)))
        matrix = np.eye(len(self.param_names))
        matrix[-len(disease) :, -len(disease) :] = disease
        return matrix

    @cached_property
    def to_standard(self) -> FloatArray:
        """The matrix that turns parameters in the user's units into standardised ones."""
        others = len(self.classes) - 1
        factors = [self.verification.factor, *[self.disease.factor] * others]
        lambdas = np.eye(len(lambda_names(self.classes, self.lambda_groups)))
        return linalg.block_diag(lambdas, *factors) @ self.to_paper

    @cached_property
    def to_user(self) -> FloatArray:
        """The inverse of `to_standard`."""
        return np.linalg.inv(self.to_standard)
