"""Average marginal effects of each variable on the class probabilities."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from nivus_sm._typing import FloatArray
from nivus_sm.exceptions import EstimateWarning, warn
from nivus_sm.fitting.likelihood.probabilities import predictors
from nivus_sm.study.formulas.new_rows import Equation

_STEP = 1e-5
_MOST_LEVELS = 20


def marginal_effects(
    equation: Equation, params: FloatArray
) -> tuple[list[str], FloatArray, FloatArray]:
    """Names, effects (name by class) and their gradients in the user's parameters.

    A variable is changed in the data and not in the design, so that its transforms, splines
    and interactions all move with it.
    """
    names, effects, gradients = [], [], []
    for variable in equation.design.variables:
        for name, low, high, width in _changes(equation, variable):
            (before, slope_before), (after, slope_after) = (
                _mean_probabilities(equation, variable, values, params, 1 / width)
                for values in (low, high)
            )
            names.append(name)
            effects.append(after - before)
            gradients.append(slope_after - slope_before)
    if not names:
        raise ValueError("The disease formula has no variable whose effect could be averaged.")
    return names, np.array(effects), np.array(gradients)


def _changes(equation: Equation, variable: str) -> Iterator[tuple[str, Any, Any, Any]]:
    """Each comparison to make: its name, the two versions of the column, and their distance."""
    values = equation.study.columns[variable]
    if values.dtype.kind in "if" and variable not in equation.encoder.categorical_variables:
        values = values.astype(float)
        step = _STEP * (np.minimum(values, values.std()) if values.min() > 0 else values.std())
        # Splines are not defined beyond the fitted range.
        low, high = ((values + sign * step).clip(values.min(), values.max()) for sign in (-1, 1))
        yield variable, low, high, (high - low).to_numpy()
        return
    first, *others = levels = values.drop_duplicates().sort_values()
    if values.dtype.kind in "if" and len(levels) > _MOST_LEVELS:
        warn(
            f"{variable!r} is left out: it enters the formula in steps, so it has no slope. Put "
            "the steps in a column of their own to see their effects.",
            EstimateWarning,
        )
        return
    for level in others:
        low, high = (pd.Series([x] * len(values), dtype=values.dtype) for x in (first, level))
        yield f"{variable}: {level} vs {first}", low, high, 1.0


def _mean_probabilities(
    equation: Equation, variable: str, values: pd.Series, params: FloatArray, weights: Any
) -> tuple[FloatArray, FloatArray]:
    """The weighted mean of each class's probability, and its gradient, with one column changed."""
    study = equation.study
    columns = study.columns.copy(deep=False)
    columns[variable] = values
    sample = replace(study.raw_sample, disease=equation.encode(columns, study.rows.index))
    with np.errstate(under="ignore"):
        rho = special.softmax(predictors(sample, params).disease, axis=0)
    weighted = sample.weigh(rho * weights) / sample.size
    slopes = weighted[:, None] * (np.eye(len(rho))[:, :-1, None] - rho[:-1])
    gradient = np.zeros((len(rho), len(params)))
    gradient[:, sample.layout[2]] = (slopes @ sample.disease.T).reshape(len(rho), -1)
    return weighted.sum(axis=1), gradient
