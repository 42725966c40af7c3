"""A table of counts as it was typed or saved, made into labelled whole numbers with no totals."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._arguments import listing, near_matches, only_if, plain
from nivus_sm._typing import BoolArray
from nivus_sm.study.columns.dtypes import as_number, decoded, is_gap
from nivus_sm.study.columns.headers import misread_header
from nivus_sm.study.columns.labels import label_key
from nivus_sm.study.columns.order import says_well, told_order

_TOTAL = re.compile(r"(?i:(grand |row |column |sub)?totals?|sum|overall|\u03a3)|All")
_MAYBE_TOTAL = re.compile(r"(all|n|margins?|verified|totals?)\b.*", re.IGNORECASE)
_NO_RESULT = re.compile(r"\(?(missing|unknown|not (done|tested)|no result)\)?", re.IGNORECASE)
_RESULTS = re.compile(r"test|result|marker|score|grade|rating|rads|unnamed", re.IGNORECASE)
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(?:([,.'\u2019\s])\d{2,3})*?([,.'\u2019\s])\d{3}")


def is_no_result(label: Any) -> bool:
    """Whether a row's label says that the test has no result."""
    return (is_gap(label) and label != "None") or bool(_NO_RESULT.fullmatch(str(label).strip()))


def read_cells(table: Any, unverified: Any, classes: Any, most: int) -> pd.DataFrame:
    """The counts, with a row a result. The last column is that of the unverified."""
    table = _as_frame(table, unverified)
    if (filled := int(table.notna().any(axis=1).sum())) > 2 * most:
        raise ValueError(
            f"The table's {filled:,} results ask for more parameters than the limit of {most:,}. "
            "If each row is a subject, give the data to NISelectionModel() itself. Otherwise merge "
            "neighbouring results, or give it a row for each cell, with freq_weights."
        )
    numbered = isinstance(table.index, pd.RangeIndex) and table.index.name is None
    blank = np.array(
        [[pd.isna(x) is True or not str(x).strip() for x in row] for row in table.values]
    )
    unused = blank.all(axis=0) & np.array(list(map(is_gap, table.columns)))
    table = table.iloc[~blank.all(axis=1), ~unused]
    last = _unverified_column(table, unverified)
    # A column of labels goes first, wherever it stood.
    worded = [all(_number(cell) is None for cell in column) for column in table.values.T]
    table = table.iloc[:, sorted(range(table.shape[1]), key=lambda k: (k == last, not worded[k]))]
    if (numbered or table.index.isna().all()) and _starts_with_results(table, classes):
        table = table.iloc[:, 1:].set_axis(pd.Index(table.iloc[:, 0]))
    for axis, labels in (("row", table.index), ("column", table.columns)):
        if labels.has_duplicates:
            twice = listing(labels[labels.duplicated()])
            raise ValueError(f"The table has the {axis} {twice} twice. Add them up.")
    counts = _counts(table)
    counts = _without_totals(counts, "column", np.arange(counts.shape[1]) == counts.shape[1] - 1)
    return _without_totals(counts.T, "row", np.array(list(map(is_no_result, counts.index)))).T


def _as_frame(table: Any, unverified: Any) -> pd.DataFrame:
    if isinstance(table, Mapping):
        table = pd.DataFrame(table)
    elif hasattr(table, "get_columns"):
        table = pd.DataFrame({series.name: series.to_list() for series in table.get_columns()})
    if isinstance(table, pd.DataFrame) and table.columns.nlevels > 1:
        raise TypeError(
            f"The table has {table.columns.nlevels} rows of headings "
            f"({listing(table.columns, 3)}). Give it one, with a name for each class and one for "
            "the unverified, as in table.columns = ['healthy', 'diseased', 'unverified']."
        )
    if isinstance(table, pd.DataFrame) and isinstance(unverified, str):
        names = [str(x) for x in (*filter(None, table.index.names), *table.columns)]
        lost = label_key(unverified) not in map(label_key, names) and not table.columns.hasnans
        if lost and label_key(unverified) in map(
            label_key, [*table.index[2:], *table.values[2:, :1].flat]
        ):
            raise ValueError(
                f"{unverified!r} is a row of the table, and must be a column: the rows are the "
                "test's results. Transpose it, with table.T, once the classes are its row labels."
            )
        cause = misread_header(unverified, names, table.head(30), guess=False) if lost else None
        if cause:
            raise ValueError(f"The table has no column {unverified!r}. {cause}")
    if not isinstance(table, pd.DataFrame) or table.empty or table.index.nlevels > 1:
        raise TypeError(
            "table must be a DataFrame with one row label for each test result, and one column "
            "for each class and for the unverified. For counts by covariates too, give the model "
            "a row for each cell, with freq_weights."
        )
    return table


def _unverified_column(table: pd.DataFrame, name: Any) -> int:
    candidates = [k for k, x in enumerate(table.columns) if label_key(x) == label_key(name)]
    if not candidates and (is_gap(name) or name == "unverified"):
        # A crosstab puts the unverified under a gap. A saved file has one over its labels too.
        gaps = [k for k, x in enumerate(table.columns) if is_gap(x) and x != "None"]
        candidates = [k for k in gaps if not str(table.columns[k]).startswith("Unnamed") or k > 1]
    if len(candidates) == 1:
        return candidates[0]
    raise ValueError(
        f"The table has no one column {name!r}.{near_matches(str(name), table.columns)} Its "
        f"columns are {listing(table.columns, 9)}. Name the one that counts the unverified with "
        "unverified=. pandas.crosstab leaves the unverified out unless it has dropna=False, so "
        "make the table with that, or fill the missing classes with 'unverified' first. If each "
        "row is a subject, give the data to NISelectionModel() itself. If everybody was verified, "
        "use EmpiricalAccuracy with freq_weights."
    )


def _starts_with_results(table: pd.DataFrame, classes: Any) -> bool:
    """Whether the first column of a table with no row labels holds the test's results."""
    first, name, others = table.iloc[:, 0], table.columns[0], list(table.columns[1:-1])
    numbers = [_number(cell) for cell in first.dropna()]
    if first.dtype.kind == "b" or numbers.count(None) > (len(numbers) > 2):
        return True
    if np.iterable(classes) and not isinstance(classes, str):
        return label_key(name) not in map(label_key, classes)
    if len(others) < 2 or not first.is_unique or says_well(name) or told_order([name, *others]):
        return False
    steps = np.diff(sorted(x for x in numbers if x is not None))
    in_a_row = (steps == 1).all() and (len(steps) > 1 or told_order(others))
    if _RESULTS.search(str(name)) or in_a_row or None in numbers:
        return True
    if len(steps) > 1 and told_order(others) and first.is_monotonic_increasing:
        raise ValueError(
            f"The first column, {name!r}, may hold the test's results or the counts of a class. "
            f"Use table.set_index({name!r}), or name the classes with classes=."
        )
    return False


def _number(cell: Any, grouped: bool = True) -> float | None:
    cell = decoded(cell)
    if isinstance(cell, str) and grouped and _THOUSANDS.fullmatch(cell.strip()):
        return float(re.sub(r"\D", "", cell))
    return as_number(re.sub(r",0+$", "", cell.strip()) if isinstance(cell, str) else cell)


def _counts(table: pd.DataFrame) -> pd.DataFrame:
    cells = table.astype(object).to_numpy()
    # Where every cell ends so, these are decimals and no thousands.
    grouped = not all(re.search(r"[.,]000$", str(cell)) for cell in cells.flat)
    numbers = np.array([_number(cell, grouped) for cell in cells.flat], dtype=float)
    if (wrong := ~(np.isfinite(numbers) & (numbers >= 0) & (numbers == np.floor(numbers)))).any():
        row, column = divmod(wrong.argmax(), cells.shape[1])
        cell = plain(cells[row, column])
        point = " If the point marks thousands, read the file with pandas.read_csv(thousands='.')."
        raise ValueError(
            f"The table has {cell!r} in row {plain(table.index[row])!r}, column "
            f"{plain(table.columns[column])!r}. Each cell must be a count: a whole number that is "
            "not negative, with 0 for an empty cell, and no percentage."
            + only_if(isinstance(cell, float) and cell > 1, point)
        )
    return pd.DataFrame(numbers.reshape(cells.shape), table.index, table.columns)


def _without_totals(counts: pd.DataFrame, axis: str, apart: BoolArray) -> pd.DataFrame:
    """Drop the columns that are the sum of the others, be it with or without those `apart`."""
    values, names = counts.to_numpy(), [str(label).strip() for label in counts.columns]
    named = np.array([bool(_TOTAL.fullmatch(x) or _MAYBE_TOTAL.fullmatch(x)) for x in names])
    kept = np.ones(len(names), dtype=bool)

    def adds_up(k: int, among: BoolArray) -> bool:
        among = among & (np.arange(len(names)) != k)
        sums = (values[:, x].sum(axis=1) for x in (among, among & ~apart))
        return (among & ~apart).sum() > 1 and any((x == values[:, k]).all() for x in sums)

    for k in np.flatnonzero(named & ~apart).tolist():
        kept[k] = not (adds_up(k, ~named) or adds_up(k, kept))
        if kept[k] and _TOTAL.fullmatch(names[k]):
            raise ValueError(
                f"The {axis} {names[k]!r} looks like a total, but is not the sum of the other "
                f"{axis}s. Correct the counts, or remove the {axis}; if it is no total, rename it."
            )
    rest = np.flatnonzero(kept & ~apart)
    if len(rest) > 2 and told_order(list(counts.columns[rest])) is None:
        for k in (k for k in rest[[-1, 0]].tolist() if values[:, k].any() and adds_up(k, kept)):
            raise ValueError(
                f"The {axis} {names[k]!r} is the sum of the other {axis}s. If it is a total, call "
                "it 'total'. If it is not, give the model a row for each cell, with freq_weights."
            )
    if axis == "column" and is_gap(counts.columns[-1]) and adds_up(len(names) - 1, kept):
        raise ValueError(
            "The column with no name is the sum of the others, so it may be a total. If it counts "
            "the unverified, call it 'unverified'."
        )
    return counts.iloc[:, kept]
