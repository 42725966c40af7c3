"""Designs for rows that the fit has not seen."""

import copy
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._arguments import listing
from nivus_sm._typing import BoolArray, FloatArray
from nivus_sm.exceptions import DataWarning, warn
from nivus_sm.sample.subjects import UNVERIFIED, Sample
from nivus_sm.study.columns.codes import code_note
from nivus_sm.study.columns.dtypes import conform
from nivus_sm.study.columns.filled import filled_in
from nivus_sm.study.columns.frames import Frame
from nivus_sm.study.formulas.curves import reshaped_rows
from nivus_sm.study.formulas.dependence import changed_term, row_dependent_term
from nivus_sm.study.formulas.designs import Design, Encoder
from nivus_sm.study.formulas.excluded import index_of_rows
from nivus_sm.study.formulas.terms import parse
from nivus_sm.study.records import Study


class Equation:
    """One of a study's formulas, ready to be applied to new data.

    Patsy's design objects cannot be stored, so they are learnt again from the fitted columns
    and trusted only if they reproduce the fitted design.
    """

    def __init__(self, study: Study, which: str) -> None:
        self.study, self.which = study, which
        self.design: Design = getattr(study, which)

    @cached_property
    def encoder(self) -> Encoder:
        """The formula with the fit's knots, centring and levels."""
        study = self.study.as_typed
        formula = parse(study.formulas[self.which == "disease"], self.which)
        objects, repeats = study.namespace.objects(), study.sample.repeats
        encoder = Encoder(formula, study.columns, study.rows.index, objects, repeats=repeats)
        design = getattr(study, self.which)
        if set(design.names) < set(encoder.names):
            encoder.names = design.names
        fitted, index = design.matrix, study.rows.index
        if term := changed_term(encoder, study.columns, index, fitted, np.arange(len(index))):
            cause = "a function or constant in it has changed since the fit"
        elif term := row_dependent_term(encoder, study.columns, index, fitted):
            cause = (
                "its value for one subject depends on the other rows. Use center(), standardize() "
                "or a fixed number in place of a mean, median, rank or quantile, and fit again"
            )
        else:
            return encoder
        raise ValueError(f"{term!r} cannot be applied to new data: {cause}.")

    def __deepcopy__(self, memo: dict[int, Any]) -> "Equation":
        return Equation(copy.deepcopy(self.study, memo), self.which)

    def encode(self, columns: pd.DataFrame, index: pd.Index) -> FloatArray:
        """The design in the user's units, for columns like the fitted ones."""
        if not len(index):
            return np.empty((len(self.design.names), 0))
        rows = self.encoder.encode(columns, index)
        if self.study.typed is None:
            return rows
        of_index = {}
        if self.study.index is not None:
            typed = Equation(self.study.typed, "verification").encode(columns, index)
            of_index = index_of_rows(self.study, self.which, typed)
        return reshaped_rows(self.study, self.which, rows, columns, of_index)


def new_sample(
    study: Study, data: Any, needed: list[Equation]
) -> tuple[Sample, pd.Index, BoolArray]:
    """The complete rows of `data` in the user's units, all its row labels, and which are complete.

    An equation that is not `needed` gets zeros, so its columns may be absent. None stands for
    the fitted data.
    """
    if data is None:
        return study.raw_sample, study.rows.index, np.ones(study.sample.n, dtype=bool)
    variables = list(dict.fromkeys(name for each in needed for name in each.design.variables))
    columns, index, complete = _read_columns(study, data, variables)
    designs = {each.which: each.encode(columns, index[complete]) for each in needed}
    for name in variables:
        if note := code_note(columns[name], name, index[complete], study.columns[name]):
            warn(note, DataWarning)
    return rows_of(study, designs, len(columns)), index, complete


def rows_of(study: Study, designs: Mapping[str, FloatArray], n_rows: int) -> Sample:
    """Some unverified rows with these designs, and zeros for an equation that has none."""
    verification, disease = (
        designs.get(name, np.zeros((len(getattr(study, name).names), n_rows)))
        for name in ("verification", "disease")
    )
    return Sample(verification, disease, np.full(n_rows, UNVERIFIED), len(study.classes))


def read_held(equations: list[Equation], given: Any) -> dict[str, Any]:
    """`atexog` as a column for each variable that it names, by name or by place in the design."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise TypeError(f"atexog must be a dict such as {{'age': 60}}, not {type(given).__name__}.")
    equation, held = equations[-1], {}
    design, variables = equation.design, [x for each in equations for x in each.design.variables]
    for key, value in given.items():
        is_place = isinstance(key, int | np.integer) and 0 <= key < len(design.names)
        if (name := design.names[key] if is_place else key) not in variables:
            raise ValueError(
                f"atexog has the key {key!r}, but the variables that these probabilities depend "
                f"on are {listing(dict.fromkeys(variables), 12)}. Name one of those."
            )
        if np.ndim(value) or pd.isna(value):
            raise ValueError(
                f"atexog has {value!r} for {name!r}. Give one value for each variable."
            )
        column = _read_columns(equation.study, {name: value}, [name])[0][name]
        held[name] = column.iloc[np.zeros(equation.study.sample.n, dtype=int)].array
    return held


def _read_columns(
    study: Study, data: Any, variables: list[str]
) -> tuple[pd.DataFrame, pd.Index, BoolArray]:
    if isinstance(data, pd.Series):
        data = data.to_frame() if data.name in variables else data.to_frame().T
    elif isinstance(data, dict) and data and all(np.ndim(value) == 0 for value in data.values()):
        data = {name: [value] for name, value in data.items()}
    frame = Frame(data, "exog")
    fills = [fill for fill in study.fills if fill.variable in variables]
    made = {fill.indicator for fill in fills}
    values = {x: conform(frame.column(x), x, study.columns[x]) for x in variables if x not in made}
    for fill in fills:
        if fill.indicator is not None:
            gaps = 1.0 * values[fill.variable].isna()
            values[fill.indicator] = np.maximum(gaps, values.get(fill.indicator, 0))
        values[fill.variable] = filled_in(values[fill.variable], fill)
    complete = np.ones(len(frame), dtype=bool)
    for series in values.values():
        complete &= series.notna().to_numpy()
    columns = pd.DataFrame(index=range(complete.sum()))
    for name, series in values.items():
        series, fitted = series[complete].reset_index(drop=True), study.columns[name].dtype
        exact = fitted.kind == "b" or (fitted.kind == "i" and (series % 1 == 0).all())
        columns[name] = series.astype(fitted) if exact else series
    return columns, frame.index, complete
