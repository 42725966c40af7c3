"""Covariates with missing values, whose subjects are kept.

A factor gains a level. Anything else takes its median or its commonest value, and gains a column
that says where it was missing. The formulas have that level or column only where the verified can
estimate it.
"""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nivus_sm._typing import BoolArray, FloatArray
from nivus_sm.sample.subjects import Sample, rank_shares

LEVEL = "missing"
# So many subjects are too many to be taken for the rest, whoever of them was verified.
MANY = 30
# So many verified can have their own interactions too.
_FOR_INTERACTIONS = 20
# Lacking a column follows verification if, at the same marker, the unverified have this many times
# the odds of it, and by this many standard errors.
_WORK_UP_ODDS, _ERRORS = 10.0, 4.0


class Fill(NamedTuple):
    """What stands for a variable's missing values. Without an `indicator`, it is a new level.

    The indicator `is_modelled` if the formulas have it, and `interacts` if it also stands for the
    variable in each interaction.
    """

    variable: str
    value: Any
    indicator: str | None = None
    is_modelled: bool = True
    interacts: bool = False


def fills_of(
    columns: Mapping[str, pd.Series],
    factors: Collection[str],
    in_expressions: Collection[str],
    interacting: Collection[str],
    sample: Sample,
    taken: Collection[str],
) -> tuple[Fill, ...]:
    """Those of the columns with missing values. An indicator has none of the names `taken`."""
    fills, modelled, indicators = [], list[BoolArray](), dict[bytes, str]()
    for name, values in columns.items():
        if not (gaps := values.isna().to_numpy()).any():
            continue
        if gaps.all():
            raise ValueError(f"{name!r} is missing for everybody. Leave it out of the formulas.")
        if is_modelled := _can_be_estimated(gaps, modelled, sample):
            modelled.append(gaps)
        interacts = is_modelled and _count(gaps & sample.verified, sample) >= _FOR_INTERACTIONS
        is_factor = name in factors or isinstance(values.dtype, pd.CategoricalDtype)
        takes_level = name not in in_expressions and (is_factor or values.nunique() == 1)
        if takes_level and is_modelled and (interacts or name not in interacting):
            fills.append(Fill(name, _unused(LEVEL, set(values[~gaps]))))
            continue
        weights = sample.weigh(np.ones(sample.n))[~gaps]
        value = (_commonest if is_factor else _median)(values[~gaps], weights)
        indicator = indicators.setdefault(gaps.tobytes(), _unused(f"{name}_{LEVEL}", taken))
        fills.append(Fill(name, value, indicator, is_modelled, interacts))
    return tuple(fills)


def follows_verification(gaps: BoolArray, marker: FloatArray, sample: Sample) -> bool:
    """Whether a column seems to be measured at work-up, by Mantel and Haenszel's odds ratio.

    A covariate may well be missing after a negative test, so subjects are compared within fifths
    of the marker.
    """
    fifths = (5 * rank_shares(marker, sample.repeats)).astype(int)
    cells = np.bincount(4 * fifths + 2 * gaps + sample.verified, sample.repeats, 20).reshape(5, 4)
    have, have_verified, lack, lack_verified = 1.0 * cells[cells.sum(axis=1) > 1].T
    size = have + have_verified + lack + lack_verified
    lacking, unverified = lack + lack_verified, lack + have
    excess = np.sum(lack - lacking * unverified / size)
    products = lacking * (size - lacking) * unverified * (size - unverified)
    is_sure = excess > _ERRORS * np.sqrt(np.sum(products / size**2 / (size - 1)))
    agreeing, disagreeing = lack * have_verified / size, have * lack_verified / size
    return bool(is_sure and agreeing.sum() > _WORK_UP_ODDS * disagreeing.sum())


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
    values = values.astype("category") if values.dtype.kind == "b" else values
    return values.mask(columns[fill.indicator] == 1)


def _can_be_estimated(gaps: BoolArray, earlier: list[BoolArray], sample: Sample) -> bool:
    """Whether the verified can stand for these subjects, and for any whom they set apart."""
    for apart in (rows for other in earlier for rows in (gaps & ~other, other & ~gaps)):
        is_few = 0 < _count(apart & ~sample.verified, sample) < MANY
        if is_few and _count(apart & sample.verified, sample) < 2:
            return False
    return bool(sample.outcomes[:, gaps].any(axis=1).all()) or _count(gaps, sample) >= MANY


def _count(rows: BoolArray, sample: Sample) -> float:
    return float(np.sum(rows if sample.repeats is None else sample.repeats[rows]))


def _median(values: pd.Series, weights: FloatArray) -> float:
    numbers = values.to_numpy(dtype=float)
    order = np.argsort(numbers)
    below = np.cumsum(weights[order])
    return float(numbers[order][np.searchsorted(below, below[-1] / 2)])


def _commonest(values: pd.Series, weights: FloatArray) -> Any:
    codes, levels = pd.factorize(values, sort=True)
    return levels.tolist()[np.bincount(codes, weights).argmax()]


def _unused(name: str, taken: Collection[object]) -> str:
    while name in taken:
        name += "_"
    return name
