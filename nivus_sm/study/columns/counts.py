"""A published table of counts, as rows with frequency weights."""

import keyword
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nivus_sm._arguments import choice, listing, near_matches, plain
from nivus_sm._typing import Label
from nivus_sm.exceptions import DataWarning, warn
from nivus_sm.sample.marker import DIRECTIONS
from nivus_sm.study.columns.dtypes import as_number, decoded
from nivus_sm.study.columns.labels import label_key

_TOTAL = re.compile(
    r"(grand |row |column |sub)?(totals?|all|sum|overall|margins?|n|\u03a3)\b.*|verified( total)?",
    re.IGNORECASE,
)
_POSITIVE = re.compile(
    r"(\w+ ?)?(\bpos(itive)?s?|\+(ve)?)|positive \w+|yes|true|abnormal|present|detected|reactive",
    re.IGNORECASE,
)
_NEGATIVE = re.compile(
    r"(\w+ ?)?(\bneg(ative)?s?|[-\u2212](ve)?)|negative \w+|no|false|normal"
    r"|absent|not detected|non-?reactive",
    re.IGNORECASE,
)
_DISEASED = re.compile(
    r"diseased?( present)?|sick|ill|cases?|d ?\+|present|positive|yes", re.IGNORECASE
)
_HEALTHY = re.compile(
    r"healthy|(no|non|not)[- ]?diseased?|disease absent|well"
    r"|controls?|d ?-|absent|negative|normal|no",
    re.IGNORECASE,
)
_THOUSANDS = re.compile(r"\d{1,3}([, ]\d{3})+")


class CountRows(NamedTuple):
    """A row for each cell that is not empty, with columns `marker`, disease and count."""

    data: pd.DataFrame
    marker: str
    classes: list[Label]


def read_counts(table: Any, unverified: Any, direction: Any) -> CountRows:
    """Read a row for each test result and a column for each class and for the unverified."""
    table = _labelled(table)
    counts = table.apply(
        lambda column: pd.Series(
            [_count(x, row, column.name) for row, x in column.items()], column.index
        )
    )
    last = _unverified_column(counts, unverified)
    counts = _without_totals(_without_totals(counts, "column", last).T, "row", None).T
    classes = [label for label in counts.columns if label is not last and label != last]
    if (
        len(classes) == 2
        and _DISEASED.fullmatch(str(classes[0]).strip())
        and _HEALTHY.fullmatch(str(classes[1]).strip())
    ):
        classes.reverse()
        warn(
            f"The columns should run from least to most severe. {classes[1]!r} is taken as the "
            f"disease, though it comes first. Put {classes[0]!r} first to avoid this warning.",
            DataWarning,
        )
    if len(counts) < 2:
        raise ValueError(
            f"The table has only the row {listing(counts.index)}. Give a row for each test result."
        )
    results = _test_results(list(counts.index), choice("direction", direction, DIRECTIONS))
    cells = counts[[*classes, last]].to_numpy()
    rows, columns = np.nonzero(cells)
    name = str(counts.index.name)
    name = (
        name
        if name.isidentifier()
        and name.isascii()
        and not keyword.iskeyword(name)
        and name not in ("None", "disease", "count")
        else "test"
    )
    labels = np.array([*classes, None], dtype=object)[columns]
    return CountRows(
        pd.DataFrame({name: results[rows], "disease": labels, "count": cells[rows, columns]}),
        name,
        classes,
    )


def _labelled(table: Any) -> pd.DataFrame:
    """The table with the test's results as its index."""
    if isinstance(table, Mapping):
        table = pd.DataFrame(table)
    elif hasattr(table, "get_columns"):
        table = pd.DataFrame({series.name: series.to_list() for series in table.get_columns()})
    if (
        not isinstance(table, pd.DataFrame)
        or table.index.nlevels > 1
        or table.columns.nlevels > 1
        or table.empty
    ):
        raise TypeError(
            "table must be a DataFrame with one row label for each test result, and one column "
            "for each class and for the unverified. For counts by covariates too, give the model "
            "a row for each cell, with freq_weights."
        )
    if isinstance(table.index, pd.RangeIndex) and table.index.name is None:
        first = table.iloc[:, 0]
        named = re.search(
            r"test|result|marker|score|grade|rating|unnamed", str(first.name), re.IGNORECASE
        )
        if (
            first.dtype.kind == "b"
            or all(_number(cell) is None for cell in first)
            or (named and table.shape[1] > 3 and first.is_unique)
        ):
            table = table.set_index(table.columns[0])
    for axis, labels in (("row", table.index), ("column", table.columns)):
        if labels.has_duplicates:
            raise ValueError(
                f"The table has the {axis} {listing(labels[labels.duplicated()])} twice. Add them "
                "up."
            )
    return table


def _number(cell: Any) -> float | None:
    cell = decoded(cell)
    if isinstance(cell, str) and _THOUSANDS.fullmatch(cell.strip()):
        cell = re.sub("[, ]", "", cell)
    return as_number(cell)


def _count(cell: Any, row: Any, column: Any) -> float:
    number = _number(cell)
    if number is None or not (number >= 0 and number.is_integer()):
        raise ValueError(
            f"The table has {plain(cell)!r} in row {plain(row)!r}, column {plain(column)!r}. Each "
            "cell must be a count: a whole number that is not negative, with 0 for an empty "
            "cell, and no percentage."
        )
    return number


def _unverified_column(counts: pd.DataFrame, name: Any) -> Any:
    for label in counts.columns:
        if label_key(label) == label_key(name):
            return label
    raise ValueError(
        f"The table has no column {name!r}.{near_matches(str(name), counts.columns)} Its columns "
        f"are {listing(counts.columns, 9)}. Name the one that counts the unverified with "
        "unverified=. If everybody was verified, use EmpiricalAccuracy with freq_weights."
    )


def _without_totals(counts: pd.DataFrame, axis: str, unverified: Any) -> pd.DataFrame:
    """Drop the columns that are named as totals, once they are seen to add up."""
    totals = [x for x in counts.columns if _TOTAL.fullmatch(str(x).strip()) and x != unverified]
    rest = counts.drop(columns=totals)

    def adds_up(values: pd.Series, others: pd.DataFrame) -> bool:
        verified = others.loc[:, [x != unverified for x in others.columns]]
        return any(
            part.shape[1] > 1 and values.equals(part.sum(axis=1)) for part in (others, verified)
        )

    for label in totals:
        if not adds_up(counts[label], rest):
            raise ValueError(
                f"The {axis} {label!r} looks like a total, but is not the sum of the other "
                f"{axis}s. Correct the counts, or remove the {axis}; if it is no total, rename it."
            )
    for label in rest.columns:
        if (
            label != unverified
            and rest[label].any()
            and adds_up(rest[label], rest.drop(columns=[label]))
            and rest.shape[1] > 2 + (axis == "column")
        ):
            raise ValueError(
                f"The {axis} {plain(label)!r} is the sum of the other {axis}s, so it looks like a "
                "total. Remove it, or call it 'total'. If it is no total, give the model a row "
                "for each cell, with freq_weights."
            )
    return rest


def _test_results(labels: list[Any], direction: str) -> Any:
    """Numbers as they are; positive above negative; and other labels in the table's order."""
    numbers = [as_number(label) for label in labels]
    if None not in numbers:
        return np.array([label_key(number) for number in numbers])
    levels = [str(decoded(label)).strip() for label in labels]
    order = list(levels)
    if (
        len(levels) == 2
        and direction == "increasing"
        and _POSITIVE.fullmatch(levels[0])
        and _NEGATIVE.fullmatch(levels[1])
    ):
        order.reverse()
    return pd.Categorical(levels, order, ordered=True)
