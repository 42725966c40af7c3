"""Covariates with missing values, kept by missing="indicator".

A number takes its median, and gains a column that says where it was missing. A factor gains a
level.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from nivus_sm._typing import FloatArray

LEVEL = "missing"


class Fill(NamedTuple):
    """What stands for a variable's missing values. A factor's is its new level, and has no more."""

    variable: str
    value: float | str
    indicator: str | None = None


def fill_of(
    name: str, values: pd.Series, is_factor: bool, counts: FloatArray | None, taken: Collection[str]
) -> Fill:
    """The fill of one column, whose indicator has none of the names that are `taken`."""
    known = values.notna().to_numpy()
    if not known.any():
        raise ValueError(f"{name!r} is missing for everybody. Leave it out of the formulas.")
    if is_factor or isinstance(values.dtype, pd.CategoricalDtype):
        return Fill(name, _unused(LEVEL, set(values[known])))
    numbers = values.to_numpy(dtype=float)[known]
    order = np.argsort(numbers)
    below = np.cumsum(np.ones(len(numbers)) if counts is None else counts[known][order])
    median = numbers[order][np.searchsorted(below, below[-1] / 2)]
    return Fill(name, float(median), _unused(f"{name}_{LEVEL}", taken))


def filled_in(values: pd.Series, fill: Fill) -> pd.Series:
    """A column with the fill in place of its missing values."""
    if fill.indicator is not None:
        return values.fillna(fill.value)
    levels = values.astype("category")
    if values.dtype.kind == "f" and (levels.cat.categories % 1 == 0).all():
        levels = levels.cat.rename_categories(levels.cat.categories.astype(int))
    levels = levels.cat.rename_categories(levels.cat.categories.astype(object))
    if fill.value not in levels.cat.categories:
        levels = levels.cat.add_categories([fill.value])
    return levels.fillna(fill.value)


def as_recorded(columns: pd.DataFrame, fill: Fill) -> pd.Series:
    """A filled column with its missing values again."""
    values = columns[fill.variable]
    if fill.indicator is None:
        return values.cat.remove_categories(
            [fill.value] if fill.value in values.cat.categories else []
        )
    return values.mask(columns[fill.indicator] == 1)


def _unused(name: str, taken: Collection[object]) -> str:
    while name in taken:
        name += "_"
    return name
