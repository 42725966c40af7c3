"""Tables of any kind as pandas frames, their columns by name, and their rows by label."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._arguments import counted, listing, near_matches
from nivus_sm._typing import BoolArray


def as_frame(data: Any, argument: str = "data") -> pd.DataFrame:
    """A pandas view of `data`, which later reordering of the original does not reach."""
    if isinstance(data, pd.DataFrame):
        return data.copy(deep=False)
    if _is_polars(data) and hasattr(data, "get_columns"):
        data = {series.name: series for series in data.get_columns()}
    elif isinstance(data, np.ndarray) and data.dtype.names:
        data = {name: data[name] for name in data.dtype.names}
    if not isinstance(data, Mapping):
        raise TypeError(
            f"{argument} must be a pandas or polars DataFrame or a dict of arrays, "
            f"not {type(data).__name__}."
        )
    columns = {name: as_series(values, repr(name)) for name, values in data.items()}
    if len({len(series) for series in columns.values()}) > 1:
        lengths = ", ".join(f"{name!r} has {len(series)}" for name, series in columns.items())
        raise ValueError(f"The columns differ in length: {lengths}. Give one value a subject.")
    indexed = {name: series.index for name, series in data.items() if isinstance(series, pd.Series)}
    index = next(iter(indexed.values()), None)
    if any(not other.equals(index) for other in indexed.values()):
        raise ValueError(
            f"The Series {listing(indexed)} have different indexes, so their rows cannot be "
            "paired. Take them from one frame, or pass arrays to pair them by position."
        )
    frame = pd.DataFrame({name: series.reset_index(drop=True) for name, series in columns.items()})
    return frame if index is None else frame.set_axis(index)


def as_series(values: Any, what: str) -> pd.Series:
    """One value a subject, as a Series."""
    if isinstance(values, pd.Series):
        return values
    if _is_polars(values) and hasattr(values, "to_list"):
        return _from_polars(values)
    if np.ndim(values) != 1:
        raise ValueError(
            f"{what} must hold one value a subject, but has shape {np.shape(values)}. "
            "Pass a list, an array or a Series."
        )
    return pd.Series(values)


def _is_polars(data: Any) -> bool:
    return type(data).__module__.partition(".")[0] == "polars"


def _from_polars(series: Any) -> pd.Series:
    # Polars' own to_pandas() needs pyarrow, which its users often lack.
    if type(series.dtype).__name__ == "Enum":
        levels = series.dtype.categories.to_list()
        return pd.Series(pd.Categorical(series.to_list(), levels, ordered=True), name=series.name)
    if series.dtype.is_float() or series.dtype.is_integer():
        converted = pd.Series(series.to_numpy(), name=series.name)
        return converted.astype("Int64") if series.dtype.is_integer() else converted
    return pd.Series(series.to_list(), dtype=object, name=series.name)


def column(frame: pd.DataFrame, name: str) -> pd.Series:
    """The one column of that name."""
    found = [position for position, label in enumerate(frame.columns) if label == name]
    if not found:
        raise unknown_column(frame, name)
    if len(found) > 1:
        raise ValueError(f"The data has {len(found)} columns named {name!r}. Rename or drop one.")
    return frame.iloc[:, found[0]]


def unknown_column(frame: pd.DataFrame, name: str) -> ValueError:
    """The error for a name that is no column, with the likeliest cause."""
    names = [str(label) for label in frame.columns]
    start = f"The data has no column {name!r}."
    separator = next((mark for mark in ";\t|," if len(names) == 1 and mark in names[0]), None)
    if separator:
        return ValueError(
            f"{start} Its only column is {names[0]!r}, so the file's separator was misread. "
            f"Read it again with pandas.read_csv(..., sep={separator!r})."
        )
    if name in frame.index.names:
        return ValueError(f"{start} It is in the index: use data.reset_index().")
    advice = near_matches(name, names) or (
        ' Check the spelling (a name with spaces is written Q("my name")), and that the '
        "header was read from the right line of the file, with the right encoding."
    )
    return ValueError(f"{start}{advice} The columns are {listing(names, 12)}.")


def at_rows(index: pd.Index, where: Any) -> str:
    """The rows at fault by their labels, as in 'rows 17, 40, 212'."""
    labels = index[np.asarray(where)]
    more = f" and {len(labels) - 5:,} more" if len(labels) > 5 else ""
    return f"{'row' if len(labels) == 1 else 'rows'} {listing(labels[:5])}{more}"


@dataclass(frozen=True, eq=False)
class Rows:
    """Which of the user's rows are analysed (`kept`), and their labels (`index`)."""

    kept: BoolArray
    index: pd.Index

    @property
    def n_dropped(self) -> int:
        """The number of rows left out."""
        return len(self.kept) - len(self.index)

    def align(self, values: Any, what: str) -> pd.Series:
        """Values for the analysed rows: a Series by its labels, anything else by position."""
        series = as_series(values, what)
        labelled = isinstance(values, pd.Series)
        if len(series) in (len(self.kept), len(self.index)):
            picked = series[self.kept] if len(series) != len(self.index) else series
            if not labelled or picked.index.equals(self.index):
                return picked.set_axis(self.index)
        if not labelled:
            raise ValueError(
                f"{what} has {counted(len(series), 'value')}, but the data has "
                f"{counted(len(self.kept), 'row')}. Give one value for each row."
            )
        if series.index.is_unique and self.index.is_unique and self.index.isin(series.index).all():
            return series.reindex(self.index)
        raise ValueError(
            f"The index of {what} does not match the data's. Take it from the same frame, "
            "or pass an array to pair the rows by position."
        )
