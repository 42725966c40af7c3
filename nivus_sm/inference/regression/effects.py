"""Marginal effects: how the probabilities of one equation change with each of its variables.

A variable is changed in the data and not in the design, so that its transforms, splines and
interactions all move with it. Standard errors follow by the delta method. See docs/method.md, "The
model".
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from nivus_sm._typing import FloatArray
from nivus_sm.exceptions import EstimateWarning, warn
from nivus_sm.sample.subjects import distinct_rows
from nivus_sm.study.formulas.new_rows import Equation
from nivus_sm.study.formulas.terms import term_uses

PLACES = "overall", "mean", "median", "zero"
METHODS = "dydx", "eyex", "dyex", "eydx"
# A slope is taken over this share of a standard deviation. Ranks and jumps are too rough for a
# short step.
_STEP, _LONG_STEP = 1e-5, 0.1
# A jump is sought between so many of a variable's values, each gap being cut in so many pieces.
_PROBED, _PIECES = 100, 16
_MOST_LEVELS = 20


class Effects(NamedTuple):
    """Effects, shape (n_names, n_classes), and their gradients, with an axis of parameters more."""

    names: list[str]
    values: FloatArray
    gradients: FloatArray


@dataclass(frozen=True, eq=False)
class Margins:
    """The effects in one equation, at `params` of shape (n_params,), with statsmodels' options.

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

    equation: Equation
    params: FloatArray
    at: str
    method: str
    held: dict[str, Any]
    dummy: bool

    def effects(self) -> Effects:
        """Each variable's effect."""
        variables = filter(self._terms_of, self.equation.design.variables)
        changes = dict(pair for name in variables for pair in self._changes(name))
        if not changes:
            raise ValueError(
                f"The {self.equation.which} formula has no variable whose effect could be averaged."
            )
        stacked = np.array(list(changes.values()))
        return Effects(list(changes), stacked[..., 0], stacked[..., 1:])

    def _changes(self, variable: str) -> Iterator[tuple[str, FloatArray]]:
        """Each comparison's name, and the change in what `_mean` gives."""
        values = self.equation.study.columns[variable]
        is_dummy = self.dummy and set(values.unique()) == {0, 1}
        if self._is_number(variable) and not is_dummy:
            yield variable, self._slope(variable)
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
                yield (
                    variable if is_plain else f"{variable}: {level} vs {levels.iloc[0]}",
                    each - first,
                )
            return
        warn(f"{variable!r} is left out: {reason}", EstimateWarning)

    def _slope(self, variable: str) -> FloatArray:
        study = self.equation.study
        fitted, values = (
            study.columns[variable].astype(float),
            self._columns[variable].astype(float),
        )
        least, greatest = min(fitted.min(), values.min()), max(fitted.max(), values.max())
        spread = np.sqrt(np.cov(fitted, aweights=study.sample.counts, ddof=0))
        unit = np.minimum(values, spread) if least > 0 else spread
        step = unit * (_LONG_STEP if study.curves else _STEP)
        if self._is_rough(variable):
            # Then every value has the same chance that its step crosses a jump.
            half = np.diff(np.unique(fitted)).min() / 2
            step = half * max(np.round(_LONG_STEP * spread / half), 1)
        # Splines are not defined beyond the fitted range.
        ends = [(values + sign * step).clip(least, greatest) for sign in (-1, 1)]
        per_unit = (values if self.method.endswith("ex") else 1) / (ends[1] - ends[0])
        designs = (self._encoded(self._columns.assign(**{variable: x})) for x in ends)
        low, high = (self._mean(design, per_unit.to_numpy()) for design in designs)
        return high - low

    def _is_rough(self, variable: str) -> bool:
        """Whether the design jumps somewhere in a variable, or has an infinite slope.

        The steepest piece of each gap between its values is cut again and again. Where the design
        is smooth, its rise shrinks as the piece does.
        """
        study = self.equation.study
        if any(term.variable == variable and term.is_step for term in study.added):
            return True
        if all(term.name() == variable for term in self._terms_of(variable)):
            return False
        typed = Equation(study.as_typed, self.equation.which)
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
            design = typed.encode(
                columns.assign(**{variable: grid.ravel()}), study.rows.index[rows]
            )
            changes = np.abs(np.diff(design.reshape(-1, *grid.shape))) / ranges[:, None, None]
            steepest = changes.sum(axis=0).argmax(axis=1)
            low, high = grid[gaps, steepest], grid[gaps, steepest + 1]
            rises.append(changes.sum(axis=0).max(axis=1))
        return bool(((rises[-1] > 2 * rises[-2] / _PIECES) & (rises[-1] > 1e-5)).any())

    def _terms_of(self, variable: str) -> list[Any]:
        """The formula's terms that hold a variable and have a coefficient."""
        terms, fitted = self.equation.encoder.formula.terms, self.equation.design.terms
        return [term for term in terms if variable in _names(term) and term.name() in fitted]

    def _by_level(self, variable: str, levels: pd.Series) -> Iterator[FloatArray]:
        equation, study = self.equation, self.equation.study
        # Only the terms that hold the variable change, and only with their own variables.
        terms = self._terms_of(variable)
        partners = {name for x in terms for name in _names(x) if name in study.columns}
        keys = [pd.factorize(self._columns[name])[0] for name in partners - {variable}]
        rows, _, sets = distinct_rows([np.zeros(study.sample.n, dtype=int), *keys], None)
        own = np.concatenate([np.arange(*equation.design.terms[term.name()]) for term in terms])
        design = self._design.copy()
        for level in levels.index:
            columns = self._columns.iloc[rows].reset_index(drop=True)
            columns[variable] = levels.loc[np.full(len(rows), level)].reset_index(drop=True)
            design[own] = equation.encode(columns, study.rows.index[rows])[own][:, sets]
            yield self._mean(design, np.ones(study.sample.n))

    @cached_property
    def _columns(self) -> pd.DataFrame:
        """The subjects' variables, with those that are held and any numbers at their `at`."""
        columns = self.equation.study.columns
        placed: dict[str, Any] = {}
        for name in self.equation.design.variables if self.at != "overall" else ():
            if self._is_number(name):
                placed[name] = self._typical(columns[name].to_numpy(float)[None]).item()
            elif self.at == "zero":
                placed[name] = (
                    columns[name].sort_values().iloc[np.zeros(len(columns), dtype=int)].array
                )
        return columns.assign(**placed | self.held)

    @cached_property
    def _design(self) -> FloatArray:
        is_as_fitted = self.at == "overall" and not self.held
        return self.equation.design.matrix if is_as_fitted else self._encoded(self._columns)

    def _encoded(self, columns: pd.DataFrame) -> FloatArray:
        return self.equation.encode(columns, self.equation.study.rows.index)

    @cached_property
    def _shares(self) -> FloatArray:
        sample = self.equation.study.sample
        return sample.weigh(np.ones(sample.n)) / sample.size

    def _typical(self, rows: FloatArray) -> FloatArray:
        """The mean, the median or 0 of each row."""
        if self.at != "median":
            return rows @ self._shares if self.at == "mean" else np.zeros(len(rows))
        order = np.argsort(rows, axis=1)
        below, ordered = self._shares[order].cumsum(axis=1), np.take_along_axis(rows, order, 1)
        middles = [(below < 0.5 + slack).sum(axis=1, keepdims=True) for slack in (-1e-10, 1e-10)]
        return np.take_along_axis(ordered, np.hstack(middles), 1).mean(axis=1)

    def _mean(self, design: FloatArray, factors: FloatArray) -> FloatArray:
        """For each class (rows): the mean of its probability times `factors`, then its gradient."""
        weights = self._shares * factors
        if self.at in ("mean", "median"):
            # The numbers are there already, and a factor takes the mean or median of its columns.
            design, weights = self._typical(design)[:, None], weights.sum(keepdims=True)
        study, in_logs = self.equation.study, self.method.startswith("ey")
        size, (lambdas, verify, disease) = len(study.classes), study.sample.layout
        sums = np.zeros((size, 1 + len(self.params)))
        gradients = sums[:, 1:]
        with np.errstate(under="ignore"):
            if self.equation.which == "disease":
                by_class = self.params[disease].reshape(size - 1, -1) @ design
                logs = special.log_softmax(np.vstack([by_class, 0 * weights]), axis=0)
                rho = np.exp(logs)
                scale = np.broadcast_to(weights, rho.shape) if in_logs else rho * weights
                slopes = scale[:, None] * (np.eye(size)[:, :-1, None] - rho[:-1])
                gradients[:, disease] = (slopes @ design.T).reshape(size, -1)
            else:
                logits = np.append(self.params[lambdas], 0)[:, None] + self.params[verify] @ design
                logs = special.log_expit(logits)
                slopes = special.expit(-logits) * weights * (1 if in_logs else np.exp(logs))
                gradients[:, lambdas] = np.diag(slopes.sum(axis=1))[:, :-1]
                gradients[:, verify] = slopes @ design.T
            sums[:, 0] = (logs if in_logs else np.exp(logs)) @ weights
        return sums

    def _is_number(self, variable: str) -> bool:
        is_numeric = self.equation.study.columns[variable].dtype.kind in "if"
        return is_numeric and variable not in self.equation.encoder.categorical_variables

    def _in_steps(self, variable: str) -> bool:
        uses = self.equation.encoder.formula.uses
        return any(use.name == variable and use.role != "factor" for use in uses)


def _names(term: Any) -> set[str]:
    return {use.name for use in term_uses(term)}
