"""Markers and covariates, from whatever dtype they come in to the few that patsy takes."""

import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from nivus_sm._arguments import listing, only_if, plain
from nivus_sm._typing import BoolArray, FloatArray, IntArray
from nivus_sm.study.columns.frames import at_rows
from nivus_sm.study.columns.precision import as_typed

_DECIMAL_COMMA = re.compile(r"[-+]?[\d. ]*\d?,\d+([eE][-+]?\d+)?")
_GAP = re.compile(r"|nan|none|null|<na>|nat|#?n/?a|\.|unnamed: \d+", re.IGNORECASE)
# A number with a unit, a percent sign or a currency. The groups are what stands around it.
_WITH_UNIT = re.compile(r"([$\u20ac\u00a3~]?) ?[-+]?\d[\d.,]* ?([^\d\s+-][^\d]*(?:\d[^\d]*)?)?")
# Beyond this many different numbers, the levels of a factor are a measurement.
_MOST_NUMBERED_LEVELS = 20
# Powers of larger integers overflow without a sign of it.
_LARGEST_SAFE_INTEGER = 4096


def distinct_values(series: pd.Series) -> tuple[IntArray, list[Any], bool]:
    """Codes (-1 for a gap or blank), the trimmed values they stand for, and if ordered."""
    series = _without_arrow_dictionary(series)
    if isinstance(series.dtype, pd.CategoricalDtype):
        codes = series.cat.codes.to_numpy()
        values = series.cat.categories
        ordered = series.cat.ordered
    else:
        (codes, values), ordered = pd.factorize(series), False
    position: dict[Any, int] = {}
    recode = []
    narrow = getattr(values, "dtype", None) in (np.float32, np.float16)
    for value in map(decoded, np.asarray(values) if narrow else values):
        value = value.strip() if isinstance(value, str) else value
        blank = pd.isna(value) is True or value == ""
        recode.append(-1 if blank else position.setdefault(value, len(position)))
    return np.array([*recode, -1])[codes], list(position), bool(ordered)


def is_gap(label: Any) -> bool:
    """Whether a label is what pandas or a saved file makes of a missing value."""
    return label is None or (bool(_GAP.fullmatch(str(label).strip())) and str(label) != "none")


def decoded(value: Any) -> Any:
    """A cell as plain Python, with bytes, in which SAS files come, as text."""
    if not isinstance(value, bytes):
        return plain(value)
    try:
        return value.decode().rstrip("\0")
    except UnicodeDecodeError:
        return value.decode("latin-1").rstrip("\0")


def _without_arrow_dictionary(series: pd.Series) -> pd.Series:
    if hasattr(getattr(series.dtype, "pyarrow_dtype", None), "ordered"):
        return series.array.__arrow_array__().to_pandas().set_axis(series.index)
    return series


def as_number(value: Any) -> float | None:
    """The number that a cell holds, or None."""
    if isinstance(value, str) and "_" in value:
        return None
    try:
        # Word processors and some exports write the typographic minus sign.
        number = float(value.replace("\N{MINUS SIGN}", "-") if isinstance(value, str) else value)
    except (TypeError, ValueError):
        return None
    return None if np.isnan(number) else number


def read_column(series: pd.Series, name: str, *, factor: bool = False) -> pd.Series:
    """A column as float64 or as a Categorical, with NaN for gaps.

    `factor` says that the formulas use it only as ``C(name)``, so that text stays text.
    """
    series = _without_arrow_dictionary(series)
    kind = getattr(series.dtype, "kind", "O")
    if kind in "mMc":
        raise _not_a_measurement(name, str(series.dtype))
    if kind in "iuf":
        numbers = series.to_numpy(dtype=float, na_value=np.nan, copy=True)
        if kind == "f":
            stored = getattr(series.dtype, "numpy_dtype", series.dtype)
            stored = getattr(stored, "subtype", stored)
            numbers = as_typed(numbers, stored.itemsize)
        return _finite(pd.Series(numbers, series.index, copy=False), name)

    codes, values, ordered = distinct_values(series)
    declared = ordered or isinstance(series.dtype, pd.CategoricalDtype)
    if not ordered and not (values and all(isinstance(value, bool) for value in values)):
        parsed = [as_number(value) for value in values]
        if None in parsed:
            _refuse_spoilt_numbers(series, name, codes, values, factor or declared)
            if not declared and (dates := [x for x in values if hasattr(x, "isoformat")]):
                raise _not_a_measurement(name, type(dates[0]).__name__)
        elif not declared and not (factor and any(isinstance(value, str) for value in values)):
            numbers = as_typed(np.array([*parsed, np.nan]))[codes]
            return _finite(pd.Series(numbers, series.index), name)
    levels = pd.Categorical.from_codes(codes, pd.Index(values, dtype=object), ordered=ordered)
    if not declared:
        levels = levels.reorder_categories(pd.Index(sorted(values, key=str), dtype=object))
    return pd.Series(levels, series.index)


def read_numbers(series: pd.Series, name: str) -> FloatArray:
    """A column that must be numeric, with NaN for gaps."""
    values = read_column(series, name)
    if isinstance(values.dtype, pd.CategoricalDtype):
        raise ValueError(f"{name!r} holds {listing(values.cat.categories)}. Give it numbers.")
    return values.to_numpy()


def _not_a_measurement(name: str, kind: str) -> ValueError:
    return ValueError(
        f"{name!r} holds {kind} values, which a formula cannot use. "
        "Convert it to a real number, such as years since the start of the study."
    )


def _finite(numbers: pd.Series, name: str) -> pd.Series:
    infinite = np.isinf(numbers.to_numpy())
    if infinite.any():
        raise ValueError(
            f"{name!r} has infinite values ({listing(numbers[infinite].unique())}; "
            f"{at_rows(numbers.index, infinite)}). Correct them, or set them to NaN."
        )
    return numbers


def _refuse_spoilt_numbers(
    series: pd.Series, name: str, codes: IntArray, values: list[Any], factor: bool
) -> None:
    """Stop a column of measurements from turning into dummy variables."""
    comma = np.array([bool(_DECIMAL_COMMA.fullmatch(str(value))) for value in values])
    number = np.array([as_number(value) is not None for value in values])
    numeric = number | comma | _share_a_unit(values)
    cells = np.bincount(codes[codes >= 0], minlength=len(values))
    mostly = 2 * numeric.sum() >= len(values) or 2 * cells[numeric].sum() >= cells.sum()
    if not mostly or (factor and numeric.sum() <= _MOST_NUMBERED_LEVELS):
        return
    at_fault = np.flatnonzero(comma if comma.any() else ~number)
    shown = listing(values[code] for code in at_fault)
    culprits = f"{shown}; {at_rows(series.index, np.isin(codes, at_fault))}"
    if comma.any():
        raise ValueError(
            f"{name!r} has numbers written with a decimal comma or a thousands separator "
            f"({culprits}). For decimals use data[{name!r}].str.replace(',', '.'), and for "
            "thousands replace the comma with ''."
        )
    raise ValueError(
        f"{name!r} is numeric but for some text ({culprits}). Remove any units, and restore any "
        "cell that a spreadsheet made a date. Replace a result beyond a limit of detection with "
        "one number beyond that limit, as making it missing would bias the accuracy. Use NaN only "
        "where there is no result. If the values are categories, make the column an ordered "
        "Categorical, or for a covariate wrap it in C()."
    )


def _share_a_unit(values: list[Any]) -> BoolArray:
    """The values that are a number with a unit which at least two others have too."""
    matches = (_WITH_UNIT.fullmatch(x) if isinstance(x, str) else None for x in values)
    units = pd.Series(
        [(match and "".join(match.groups("")).casefold()) or None for match in matches]
    )
    return (units.map(units.value_counts()) > 2).to_numpy()


def refuse_measurement_as_labels(values: pd.Series, name: str) -> None:
    """Refuse a measurement that came as a Categorical, which a formula takes for a factor."""
    if not isinstance(values.dtype, pd.CategoricalDtype):
        return
    levels = list(values.cat.categories)
    numbers = [number for number in map(as_number, levels) if number is not None]
    # Whole numbers in no order are the codes of sites or doctors.
    is_measured = values.cat.ordered or any(number % 1 for number in numbers)
    if len(numbers) <= _MOST_NUMBERED_LEVELS or not is_measured:
        return
    labelled = [level for level in levels if as_number(level) is None]
    raise ValueError(
        f"{name!r} looks like a measurement, but is a Categorical, so each of its {len(levels):,} "
        "values would get its own coefficients. Convert it to numbers"
        + only_if(labelled, f", with a number in place of {listing(labelled)}")
        + ". For a Stata file, pandas.read_stata(..., convert_categoricals=False) keeps the "
        "numbers. If the values are categories, wrap the column in C() in the formula."
    )


def settle(values: pd.Series, original: pd.Series, *, categorised: bool) -> pd.Series:
    """The final form of a column that `read_column` gave, once rows with gaps are gone.

    `categorised` says that it occurs within ``C()``, where integers make better level names.
    """
    values = values.reset_index(drop=True)
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.cat.remove_unused_categories()
        levels = values.cat.categories
        if not values.cat.ordered and all(isinstance(plain(level), bool) for level in levels):
            return values.astype(bool)
    elif types.is_integer_dtype(original.dtype) and (
        categorised or values.abs().max() <= _LARGEST_SAFE_INTEGER
    ):
        return values.astype(np.int64)
    return values


def lookalikes(values: pd.Series) -> list[str]:
    """Levels that may be one, spelt two ways. They are not merged: AA and Aa are two genotypes."""
    if not isinstance(values.dtype, pd.CategoricalDtype):
        return []
    levels = pd.Series([level for level in values.cat.categories if isinstance(level, str)])
    looks = levels.map(lambda level: unicodedata.normalize("NFKC", level).casefold().rstrip("."))
    return list(levels[looks.duplicated(keep=False)])


def lookalike_note(name: str, variants: Any) -> str:
    """What to say of such levels."""
    return (
        f"{name!r} has levels that differ only by letter case, a final full stop or the encoding "
        f"of a letter ({listing(variants)}); they are kept apart. If they are the same, spell "
        "them alike."
    )


def conform(series: pd.Series, name: str, fitted: pd.Series) -> pd.Series:
    """A column of new data, read as the column `fitted` was."""
    if fitted.dtype.kind in "if":
        values = read_column(series, name)
        if isinstance(values.dtype, pd.CategoricalDtype):
            values = read_column(values.astype(object), name)
        if isinstance(values.dtype, pd.CategoricalDtype):
            raise ValueError(
                f"{name!r} was numeric in the fit, but now holds "
                f"{listing(values.cat.categories)}. Give it numbers."
            )
        return values
    dtype = pd.CategoricalDtype([False, True]) if fitted.dtype.kind == "b" else fitted.dtype
    position = {level: code for code, level in enumerate(dtype.categories)}
    codes, levels, _ = distinct_values(series)
    unseen = [levels[code] for code in np.unique(codes[codes >= 0]) if levels[code] not in position]
    if unseen:
        raise ValueError(
            f"{name!r} has levels that the fit never saw: {listing(unseen)}. "
            f"Use only {listing(dtype.categories, 12)}."
        )
    recode = np.array([*(position.get(level, -1) for level in levels), -1])
    return pd.Series(pd.Categorical.from_codes(recode[codes], dtype=dtype), series.index)
