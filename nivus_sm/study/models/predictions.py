"""A predicted risk, its bins, and a user's own losses, read and checked."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._arguments import listing, real, whole
from nivus_sm._typing import FloatArray, Label
from nivus_sm.exceptions import DataWarning, warn
from nivus_sm.sample.marker import Marker
from nivus_sm.study.columns.frames import Frame, at_rows, is_table
from nivus_sm.study.columns.labels import by_label, label_key
from nivus_sm.study.records import Cohort

# More bins than rows are mostly empty, and more than this would only fill the memory.
_MOST_BINS = 10_000


def require_risk(cohort: Cohort, marker: Marker, asked: str) -> None:
    """Refuse a marker that is no probability of the disease."""
    outside = (marker.values < 0) | (marker.values > 1)
    if marker.levels is not None:
        fault = f"holds the labels {listing(marker.levels)}"
    elif outside.any():
        fault = f"holds {listing(marker.values[outside], 3, '{:g}'.format)}"
        fault += f" ({at_rows(cohort.rows.index, outside)})"
    elif marker.sign < 0:
        fault = "is said to be decreasing"
    else:
        return
    raise ValueError(
        f"{asked}() needs a probability of the disease, from 0 to 1, but {marker.name!r} {fault}. "
        "Give marker= a predicted risk, such as predict_proba(X)[:, 1]: not a percentage or a "
        "logit."
    )


def read_bins(given: Any, risk: Marker, repeats: FloatArray | None) -> FloatArray:
    """The edges of so many bins of equal size, or the user's own."""
    if risk.known is not None:
        rows = np.flatnonzero(risk.known)
        risk, repeats = risk.take(rows), None if repeats is None else repeats[rows]
    if not np.ndim(given):
        if whole("bins", given, 1) > max(len(risk.values), _MOST_BINS):
            raise ValueError(
                f"bins={given:,} is more than the {len(risk.values):,} rows could fill. Give far "
                "fewer, such as 10."
            )
        order, levels = risk.ranking.order, np.linspace(0, 1, given + 1)
        if repeats is None:
            return np.percentile(risk.values, 100 * levels)
        last = np.cumsum(repeats[order]) - 1
        places = np.c_[last - repeats[order] + 1, last].ravel()
        return np.interp(levels * last[-1], places, risk.values[order].repeat(2))
    edges = np.array([real("Each of bins", edge) for edge in given])
    low, high = risk.values.min(), risk.values.max()
    if len(edges) < 2 or (np.diff(edges) <= 0).any() or edges[0] > low or edges[-1] < high:
        raise ValueError(
            f"bins has the edges {listing(edges, 12)}, but they must rise, and take in every risk "
            f"from {low:.4g} to {high:.4g}. Start at 0 and end at 1, or give a number of bins."
        )
    return edges


def read_losses(cohort: Cohort, given: Any) -> list[Marker]:
    """What each subject would add in each class, a column a class."""
    classes = listing(cohort.classes, 6)
    if is_table(given) and not isinstance(given, Mapping | pd.DataFrame):
        given = _from_other_frame(Frame(given, "values"), cohort.classes)
    if is_table(given):
        if (columns := by_label(given, cohort.classes)) is None:
            raise ValueError(
                f"values has the columns {listing(given.keys(), 6)}, but needs one for each of "
                f"{classes}. Rename them, or give an array with the classes in that order."
            )
    elif (array := np.asanyarray(given)).ndim == 2 and array.shape[1] == len(cohort.classes):
        columns = list(array.T)
    else:
        raise ValueError(
            f"values has shape {array.shape}, but needs a row a subject and a column for each of "
            f"{classes}: what the loss would be in that class. A dict by class will do too."
        )
    return [_read_loss(cohort, *pair) for pair in zip(cohort.classes, columns, strict=True)]


def _from_other_frame(frame: Frame, classes: Sequence[Label]) -> Any:
    """A polars or Arrow frame by its labels; or by position, if none of them names a class."""
    columns = {name: frame.column(name).to_numpy() for name in frame.columns}
    if not set(map(label_key, columns)).isdisjoint(map(label_key, classes)):
        return columns
    warn(
        f"The columns of values ({listing(columns, 6)}) are not named after the classes, so they "
        f"are taken to be {listing(classes, 6)}, in that order. Rename them to confirm that.",
        DataWarning,
    )
    return np.column_stack(list(columns.values()))


def _read_loss(cohort: Cohort, label: Any, given: Any) -> Marker:
    name, index = f"values of class {label}", cohort.rows.index
    if np.ndim(given) or isinstance(given, str):
        losses = cohort.numbers(given, name)[1]
    else:
        losses = np.full(len(index), real(name, given))
    if (wrong := ~np.isfinite(losses)).any():
        raise ValueError(
            f"The {name} hold {listing(np.unique(losses[wrong]))} ({at_rows(index, wrong)}). Give "
            "every subject, verified or not, a finite value in every class."
        )
    return Marker(name, losses)
