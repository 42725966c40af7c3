"""A published table of counts, as rows with frequency weights."""

import keyword
import re
from collections.abc import Mapping, Set
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nivus_sm._arguments import choice, counted, listing
from nivus_sm._typing import Label
from nivus_sm.exceptions import DataWarning, warn
from nivus_sm.sample.marker import DIRECTIONS
from nivus_sm.study.columns.cells import is_no_result, read_cells
from nivus_sm.study.columns.dtypes import as_number, decoded, is_gap
from nivus_sm.study.columns.labels import label_key
from nivus_sm.study.columns.order import band_order, contradiction, contrary_order, told_order


class CountRows(NamedTuple):
    """A row for each cell that is not empty, with columns `marker`, disease and count."""

    data: pd.DataFrame
    marker: str
    classes: list[Label]


def read_counts(
    table: Any, unverified: Any, direction: Any, classes: Any, results: Any, most: int
) -> CountRows:
    """Read a row for each test result and a column for each class and for the unverified.

    There may be at most `most` cells of the verified, as each takes a parameter.
    """
    counts = read_cells(table, unverified, classes, most)
    if choice("direction", direction, DIRECTIONS) != "increasing" and results is not None:
        raise ValueError("results= runs from least to most severe, so leave direction out.")
    named = set(map(label_key, results)) if np.iterable(results) else set()
    known = np.array([label_key(x) in named or not is_no_result(x) for x in counts.index])
    if known.sum() < 2:
        raise ValueError(
            f"The table has only the row {listing(counts.index)}. Give a row for each test result."
        )
    if (size := (known.sum() + 1) * (counts.shape[1] - 1) - 1) > most:
        raise ValueError(
            f"The table's {known.sum():,} results ask for {size:,} parameters, more than the limit "
            f"of {most:,}. Merge neighbouring results, or give the model a row for each cell, with "
            "freq_weights and the result as a number."
        )
    if not known.all():
        warn(
            f"Dropped {counted(int(counts[~known].to_numpy().sum()), 'subject')} with no test "
            f"result (the row {listing(counts.index[~known])}). If that is a result, name it in "
            "results=.",
            DataWarning,
        )
    columns = _class_order(counts.columns[:-1], classes)
    cells, labels = counts.to_numpy()[:, [*columns, -1]], list(counts.columns[columns])
    if not (has_subjects := cells[known, :-1].any(axis=0)).all():
        raise ValueError(
            f"No verified subject has the class {labels[has_subjects.argmin()]!r}, so nothing can "
            "be learnt about it. Check that column's counts, or remove it."
        )
    rows, places = np.nonzero(cells)
    values = _test_results(counts.index[known], results, direction)
    name = str(counts.index.name)
    legal = name.isidentifier() and name.isascii() and not keyword.iskeyword(name)
    name = name if legal and name not in ("disease", "count") else "test"
    data = {
        name: values.take(np.where(known, known.cumsum() - 1, -1)[rows], allow_fill=True),
        "disease": np.array([*labels, None], dtype=object)[places],
        "count": cells[rows, places],
    }
    return CountRows(pd.DataFrame(data), name, labels)


def _order(labels: pd.Index, given: Any, argument: str, may_descend: bool = False) -> list[int]:
    """The order that the user gives, or a Categorical has, or the labels tell."""
    what = f"The table's {argument}"
    if given is None and isinstance(labels.dtype, pd.CategoricalDtype) and labels.dtype.ordered:
        stated = list(labels.sort_values())
        if told := contrary_order(stated, may_descend=may_descend):
            remedy = f"Confirm or correct the order with {argument}=."
            raise contradiction(what, stated, told, remedy)
        return np.argsort(labels.codes).tolist()
    if given is None:
        order = told_order(list(labels))
        if order is None or _overrules_typed(labels, order):
            raise ValueError(
                f"{what} ({listing(labels, 8)}) do not tell their order for certain. List them "
                "from least to most severe, as in "
                f"{argument}={labels[order or slice(None)].tolist()}."
            )
        return order
    places = {label_key(label): k for k, label in enumerate(labels)}
    listed = np.iterable(given) and not isinstance(given, str | Set | Mapping)
    order = [places.get(label_key(label), -1) for label in given] if listed else []
    if sorted(order) != list(range(len(labels))):
        raise ValueError(
            f"{argument}={given!r} must list each of {listing(labels, 12)} once, least severe "
            "first."
        )
    return order


def _overrules_typed(labels: pd.Index, order: list[int]) -> bool:
    """Whether the labels tell another order than one that somebody seems to have typed."""
    texts = list(map(str, labels))
    # A crosstab sorts its labels as text, and a published table may run from the top down.
    is_typed = texts != sorted(texts) and order not in (sorted(order), sorted(order)[::-1])
    # Codes such as "grade 2" may mean any order, but bands of a measurement leave no doubt.
    stems = {re.sub(r"\d+$", "#", text.strip()) for text in texts}
    are_codes = len(stems) == 1 and any(map(str.isalpha, stems.pop()))
    return is_typed and (are_codes or band_order(texts) is None)


def _class_order(labels: pd.Index, given: Any) -> list[int]:
    if any(is_gap(label) and label != "None" for label in labels):
        raise ValueError(
            f"One of the table's columns ({listing(labels, 8)}) has no name. Name its class, or "
            "add it to the unverified."
        )
    return _order(labels, given, "classes")


def _test_results(labels: pd.Index, given: Any, direction: str) -> Any:
    """Numbers as they are, and other labels as the steps of a scale."""
    numbers = [as_number(label) for label in labels]
    if given is None and None not in numbers:
        return pd.array([label_key(number) for number in numbers])
    order = _order(labels, given, "results", may_descend=direction != DIRECTIONS[0])
    levels = [
        str(decoded(x)).strip() if n is None else label_key(n)
        for x, n in zip(labels, numbers, strict=True)
    ]
    if len(set(levels)) < len(levels):
        raise ValueError(f"Two of the rows {listing(labels, 12)} are one result. Add them up.")
    return pd.Categorical(levels, [levels[k] for k in order], ordered=True)
