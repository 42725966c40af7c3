"""Marginal effects: how some fitted probabilities change with each of their variables.

A variable is changed in the data and not in the design, so that its transforms, splines and
interactions all move with it. Standard errors follow by the delta method. See docs/method.md, "The
model".
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nivus_sm._typing import FloatArray
from nivus_sm.exceptions import EstimateWarning, warn
from nivus_sm.inference.regression.predictor import Predictor
from nivus_sm.sample.subjects import distinct_rows
from nivus_sm.study.formulas.new_rows import Equation, rows_of
from nivus_sm.study.formulas.terms import term_uses
from nivus_sm.study.records import Study

PLACES = "overall", "mean", "median", "zero"
METHODS = "dydx", "eyex", "dyex", "eydx"
# A slope is taken over this share of a standard deviation. Ranks and jumps are too rough for a
# short step.
_STEP, _LONG_STEP = 1e-5, 0.1
# A jump is sought between so many of a variable's values, each gap being cut in so many pieces.
_PROBED, _PIECES = 100, 16
_MOST_LEVELS = 20


class Change(NamedTuple):
    """A variable, and for a factor which of its levels are compared, as in ': b vs a'."""

    variable: str
    levels: str = ""


class Effects(NamedTuple):
    """Effects and their standard errors, both of shape (n_predictors, n_names, n_kinds)."""

    names: list[Change]
    values: FloatArray
    se: FloatArray


@dataclass(frozen=True, eq=False)
class Margins:
    """The effects under some `predictors` that differ only in their parameters.

    Attributes
    ----------
    at : str
        One of `PLACES`.
    method : str
        One of `METHODS`: "ey" takes the log of the probability, and "ex" that of the variable.
    held : dict
        The value that everybody is given in some variables.
    dummy : bool
        Whether a number that is only ever 0 or 1 changes from 0 to 1, and has no slope.
    """

    predictors: Sequence[Predictor]
    at: str
    method: str
    held: dict[str, Any]
    dummy: bool

    def effects(self) -> Effects:
        """Each variable's effect."""
        variables = (x for x in self._variables if any(_terms_of(y, x) for y in self._equations))
        changes = dict(pair for name in variables for pair in self._changes(name))
        if not changes:
            which = self._equations[-1].which
            raise ValueError(f"The {which} formula has no variable whose effect could be averaged.")
        stacked = np.stack(list(changes.values()), axis=1)
        se = [x.errors(each[..., 1:]) for x, each in zip(self.predictors, stacked, strict=True)]
        return Effects(list(changes), stacked[..., 0], np.array(se))

    @property
    def _study(self) -> Study:
        return self.predictors[0].study

    @cached_property
    def _equations(self) -> list[Equation]:
        return self.predictors[0].equations

    @property
    def _variables(self) -> list[str]:
        return list(dict.fromkeys(x for each in self._equations for x in each.design.variables))

    def _changes(self, variable: str) -> Iterator[tuple[Change, FloatArray]]:
        """Each comparison's name, and the change in what `_mean` gives."""
        values = self._study.columns[variable]
        is_dummy = self.dummy and set(values.unique()) == {0, 1}
        if self._is_number(variable) and not is_dummy:
            yield Change(variable), self._slope(variable)
            return
        levels = values.drop_duplicates().sort_values()
        if self.method.endswith("ex"):
            reason = f"method={self.method!r} needs a number. Use 'dydx' or 'eydx' for its levels."
        elif values.dtype.kind in "if" and len(levels) > _MOST_LEVELS and self._in_steps(variable):
            reason = (
                "it enters the formula in steps, so it has no slope. Put the steps in a column of "
                "their own to see their effects."
            )
        else:
            first, *others = self._by_level(variable, levels)
            for level, each in zip(levels.iloc[1:], others, strict=True):
                is_plain = is_dummy and self._is_number(variable)
                compared = "" if is_plain else f": {level} vs {levels.iloc[0]}"
                yield Change(variable, compared), each - first
            return
        warn(f"{variable!r} is left out: {reason}", EstimateWarning)

    def _slope(self, variable: str) -> FloatArray:
        study = self._study
        fitted, values = (
            study.columns[variable].astype(float),
            self._columns[variable].astype(float),
        )
        least, greatest = min(fitted.min(), values.min()), max(fitted.max(), values.max())
        spread = np.sqrt(np.cov(fitted, aweights=study.sample.counts, ddof=0))
        unit = np.minimum(values, spread) if least > 0 else spread
        has_ranks = study.curves or any(term.variable == variable for term in study.added)
        step = unit * (_LONG_STEP if has_ranks else _STEP)
        if any(_is_rough(equation, variable) for equation in self._equations):
            # Then every value has the same chance that its step crosses a jump.
            half = np.diff(np.unique(fitted)).min() / 2
            step = half * max(np.round(_LONG_STEP * spread / half), 1)
        # Splines are not defined beyond the fitted range.
        ends = [(values + sign * step).clip(least, greatest) for sign in (-1, 1)]
        per_unit = (values if self.method.endswith("ex") else 1) / (ends[1] - ends[0])
        designs = (self._encoded(self._columns.assign(**{variable: x})) for x in ends)
        low, high = (self._mean(design, per_unit.to_numpy()) for design in designs)
        return high - low

    def _by_level(self, variable: str, levels: pd.Series) -> Iterator[FloatArray]:
        study, designs = self._study, {name: x.copy() for name, x in self._designs.items()}
        # Only the terms that hold the variable change, and only with their own variables.
        terms = {each: _terms_of(each, variable) for each in self._equations}
        partners = {name for own in terms.values() for x in own for name in _names(x)}
        partners = {*study.columns} & partners if study.typed is None else {*study.columns}
        keys = [pd.factorize(self._columns[name])[0] for name in partners - {variable}]
        rows, _, sets = distinct_rows([np.zeros(study.sample.n, dtype=int), *keys], None)
        for level in levels.index:
            columns = self._columns.iloc[rows].reset_index(drop=True)
            columns[variable] = levels.loc[np.full(len(rows), level)].reset_index(drop=True)
            for equation, own in terms.items():
                encoded = equation.encode(columns, study.rows.index[rows])
                places = [slice(*equation.design.terms[term.name()]) for term in own]
                for place in places if study.typed is None else [slice(None)]:
                    designs[equation.which][place] = encoded[place][:, sets]
            yield self._mean(designs, np.ones(study.sample.n))

    @cached_property
    def _columns(self) -> pd.DataFrame:
        """The subjects' variables, with those that are held and any numbers at their `at`."""
        columns = self._study.columns
        placed: dict[str, Any] = {}
        for name in self._variables if self.at != "overall" else ():
            if self._is_number(name):
                placed[name] = self._typical(columns[name].to_numpy(float)[None]).item()
            elif self.at == "zero":
                placed[name] = (
                    columns[name].sort_values().iloc[np.zeros(len(columns), dtype=int)].array
                )
        return columns.assign(**placed | self.held)

    @cached_property
    def _designs(self) -> dict[str, FloatArray]:
        if self.at == "overall" and not self.held:
            return {each.which: each.design.matrix for each in self._equations}
        return self._encoded(self._columns)

    def _encoded(self, columns: pd.DataFrame) -> dict[str, FloatArray]:
        return {x.which: x.encode(columns, self._study.rows.index) for x in self._equations}

    @cached_property
    def _shares(self) -> FloatArray:
        sample = self._study.sample
        return sample.weigh(np.ones(sample.n)) / sample.size

    def _typical(self, rows: FloatArray) -> FloatArray:
        """The mean, the median or 0 of each row."""
        if self.at != "median":
            return rows @ self._shares if self.at == "mean" else np.zeros(len(rows))
        order = np.argsort(rows, axis=1)
        below, ordered = self._shares[order].cumsum(axis=1), np.take_along_axis(rows, order, 1)
        middles = [(below < 0.5 + slack).sum(axis=1, keepdims=True) for slack in (-1e-10, 1e-10)]
        return np.take_along_axis(ordered, np.hstack(middles), 1).mean(axis=1)

    def _mean(self, designs: dict[str, FloatArray], factors: FloatArray) -> FloatArray:
        """By predictor and kind: the mean of probability times `factors`, and its gradient."""
        weights = self._shares * factors
        if self.at in ("mean", "median"):
            # The numbers are there already, and a factor takes the mean or median of its columns.
            designs = {name: self._typical(x)[:, None] for name, x in designs.items()}
            weights = weights.sum(keepdims=True)
        rows, in_logs = rows_of(self._study, designs, len(weights)), self.method.startswith("ey")
        with np.errstate(under="ignore"):
            return np.array([each.totals(rows, weights, in_logs) for each in self.predictors])

    def _is_number(self, variable: str) -> bool:
        groups, is_numeric = (
            self._study.lambda_groups,
            self._study.columns[variable].dtype.kind in "if",
        )
        is_factor = any(variable in each.encoder.categorical_variables for each in self._equations)
        return is_numeric and not is_factor and variable != (groups and groups.name)

    def _in_steps(self, variable: str) -> bool:
        uses = (use for each in self._equations for use in each.encoder.formula.uses)
        return any(use.name == variable and use.role != "factor" for use in uses)


def _names(term: Any) -> set[str]:
    return {use.name for use in term_uses(term)}


def _is_rough(equation: Equation, variable: str) -> bool:
    """Whether the design jumps somewhere in a variable, or has an infinite slope.

    The steepest piece of each gap between its values is cut again and again. Where the design
    is smooth, its rise shrinks as the piece does.
    """
    study = equation.study
    if any(term.variable == variable and term.is_step for term in study.added):
        return True
    if all(term.name() == variable for term in _terms_of(equation, variable)):
        return False
    typed = Equation(study.as_typed, equation.which)
    values, rows = np.unique(study.columns[variable].to_numpy(float), return_index=True)
    chosen = np.unique(np.linspace(0, len(values) - 1, _PROBED).astype(int))
    low, high, rows = (
        values[chosen[:-1]],
        values[chosen[1:]],
        rows[chosen[1:]].repeat(_PIECES + 1),
    )
    columns, rises = study.columns.iloc[rows].reset_index(drop=True), []
    ranges = np.maximum(np.ptp(typed.design.matrix, axis=1), 1e-300)
    for _ in range(4):
        grid, gaps = np.linspace(low, high, _PIECES + 1).T, np.arange(len(low))
        design = typed.encode(columns.assign(**{variable: grid.ravel()}), study.rows.index[rows])
        changes = np.abs(np.diff(design.reshape(-1, *grid.shape))) / ranges[:, None, None]
        steepest = changes.sum(axis=0).argmax(axis=1)
        low, high = grid[gaps, steepest], grid[gaps, steepest + 1]
        rises.append(changes.sum(axis=0).max(axis=1))
    return bool(((rises[-1] > 2 * rises[-2] / _PIECES) & (rises[-1] > 1e-5)).any())


def _terms_of(equation: Equation, variable: str) -> list[Any]:
    """The formula's terms that hold a variable and have a coefficient."""
    terms, fitted = equation.encoder.formula.terms, equation.design.terms
    return [term for term in terms if variable in _names(term) and term.name() in fitted]
