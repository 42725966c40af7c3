"""The class probabilities of other rows than the fit's: new subjects, and marginal effects.

A marginal effect is the mean change in the class probabilities, with a standard error by the delta
method. See docs/method.md, "The model".
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from nivus_sm._typing import FloatArray
from nivus_sm.exceptions import EstimateWarning, warn
from nivus_sm.fitting.robust.equations import Equations
from nivus_sm.fitting.robust.fit import RobustFit
from nivus_sm.fitting.robust.weighting import Weighting
from nivus_sm.numerics.whitening import whiten
from nivus_sm.sample.subjects import distinct_rows
from nivus_sm.study.formulas.new_rows import Equation, new_sample
from nivus_sm.study.formulas.terms import term_uses
from nivus_sm.study.records import Study

# A slope is taken over this share of a standard deviation. Ranks are too rough for a short step.
_STEP, _STEP_IN_RANKS = 1e-5, 0.1
_MOST_LEVELS = 20


class Predicted(NamedTuple):
    """Probabilities, shape (n_classes, n_rows), and the labels of the rows."""

    values: FloatArray
    labels: pd.Index


def predicted_rows(study: Study, fit: RobustFit, data: Any, which: str) -> Predicted:
    """A robust fit's prediction for new rows, and their labels."""
    if fit.sample.odds is not None and which == "verification":
        raise ValueError("The design fixed the chances of verification, so new rows have none.")
    # With the chances known lambda is 0, and the verified are then like everybody.
    which = "disease_if_verified" if fit.sample.odds is not None else which
    groups = study.lambda_groups
    needed = ["disease"] if which == "disease_if_verified" else ["disease", "verification"]
    sample, index, complete = new_sample(study, data, [Equation(study, name) for name in needed])
    designs: dict[str, Any] = {
        name: whiten(getattr(sample, name), getattr(study, name).factor) for name in needed
    }
    sample, codes = replace(sample, **designs), np.zeros(sample.n, dtype=int)
    if groups is not None and len(needed) > 1:
        # The verification formula spans the groups, so it tells each row's.
        codes = np.rint(
            np.linalg.lstsq(fit.sample.verification.T, groups.values, rcond=None)[0]
            @ sample.verification
        ).astype(int)
    sample = replace(sample, groups=codes, n_groups=fit.sample.n_groups)
    values = np.full((sample.n_classes, len(index)), np.nan)
    equations = Equations(sample, False, fit.equations.beta)
    values[:, complete] = Weighting(equations, fit.params).predicted(which)
    return Predicted(values, index)


class Effects(NamedTuple):
    """Effects, shape (n_names, n_classes), and their gradients, with an axis of parameters more."""

    names: list[str]
    values: FloatArray
    gradients: FloatArray


def marginal_effects(equation: Equation, params: FloatArray) -> Effects:
    """Each variable's mean effect on the class probabilities, at `params` of shape (n_params,).

    A variable is changed in the data and not in the design, so that its transforms, splines and
    interactions all move with it.
    """
    variables = equation.design.variables
    changes = dict(pair for name in variables for pair in _changes(equation, name, params))
    if not changes:
        raise ValueError("The disease formula has no variable whose effect could be averaged.")
    stacked = np.array(list(changes.values()))
    return Effects(list(changes), stacked[..., 0], stacked[..., 1:])


def _changes(equation: Equation, variable: str, params: FloatArray) -> Iterator[tuple[str, Any]]:
    """Each comparison's name, and the change in what `_mean_probabilities` gives."""
    study, values = equation.study, equation.study.columns[variable]
    counts = study.sample.weigh(np.ones(len(values))) / study.sample.size
    if values.dtype.kind in "if" and variable not in equation.encoder.categorical_variables:
        values = values.astype(float)
        unit = np.minimum(values, values.std()) if values.min() > 0 else values.std()
        step = unit * (_STEP_IN_RANKS if study.curves else _STEP)
        # Splines are not defined beyond the fitted range.
        ends = [(values + sign * step).clip(values.min(), values.max()) for sign in (-1, 1)]
        designs = (
            equation.encode(study.columns.assign(**{variable: x}), study.rows.index) for x in ends
        )
        counts /= (ends[1] - ends[0]).to_numpy()
        low, high = (_mean_probabilities(study, design, params, counts) for design in designs)
        yield variable, high - low
        return
    levels = values.drop_duplicates().sort_values()
    if values.dtype.kind in "if" and len(levels) > _MOST_LEVELS and _in_steps(equation, variable):
        warn(
            f"{variable!r} is left out: it enters the formula in steps, so it has no slope. Put "
            "the steps in a column of their own to see their effects.",
            EstimateWarning,
        )
        return
    # Only the terms that hold the variable change, and only with their own variables.
    terms = [
        x for x in equation.encoder.formula.terms if variable in (u.name for u in term_uses(x))
    ]
    partners = {use.name for x in terms for use in term_uses(x) if use.name in study.columns}
    keys = [pd.factorize(study.columns[name])[0] for name in partners - {variable}]
    rows, _, sets = distinct_rows([np.zeros(len(values), dtype=int), *keys], None)
    own = np.concatenate([np.arange(*equation.design.terms[term.name()]) for term in terms])
    design, by_level = equation.design.matrix.copy(), []
    for level in levels.index:
        columns = study.columns.iloc[rows].reset_index(drop=True)
        columns[variable] = values.iloc[np.full(len(rows), level)].reset_index(drop=True)
        design[own] = equation.encode(columns, study.rows.index[rows])[own][:, sets]
        by_level.append(_mean_probabilities(study, design, params, counts))
    for level, each in zip(levels.iloc[1:], by_level[1:], strict=True):
        yield f"{variable}: {level} vs {levels.iloc[0]}", each - by_level[0]


def _in_steps(equation: Equation, variable: str) -> bool:
    return any(x.name == variable and x.role != "factor" for x in equation.encoder.formula.uses)


def _mean_probabilities(
    study: Study, design: FloatArray, params: FloatArray, counts: FloatArray
) -> FloatArray:
    """For each class (rows): the weighted sum of its probabilities, then that sum's gradient."""
    disease, size = study.sample.layout.disease, len(study.classes)
    logits = np.vstack([params[disease].reshape(size - 1, -1) @ design, np.zeros(len(counts))])
    with np.errstate(under="ignore"):
        rho = special.softmax(logits, axis=0)
        slopes = (rho * counts)[:, None] * (np.eye(size)[:, :-1, None] - rho[:-1])
    sums = np.zeros((size, 1 + len(params)))
    sums[:, 0] = rho @ counts
    sums[:, 1:][:, disease] = (slopes.reshape(-1, len(counts)) @ design.T).reshape(size, -1)
    return sums
