"""Tables of any kind as pandas frames, their columns by name, and their rows by label."""

import hashlib
import json
import re
import unicodedata
from collections.abc import Mapping, Sized
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._arguments import counted, listing, near_matches, only_if
from nivus_sm._typing import BoolArray
from nivus_sm.study.columns.headers import misread_header


class Frame:
    """A table of any kind, whose columns are converted only when they are asked for.

    Later reordering of the original does not reach it.
    """

    def __init__(self, data: Any, argument: str = "data") -> None:
        self._data: Any
        if isinstance(data, pd.DataFrame):
            self._data = data.copy(deep=False)
            self.columns = list(data.columns)
            self.index = data.index
            return
        if _library(data) == "polars" and hasattr(type(data), "get_columns"):
            data = {series.name: series for series in data.get_columns()}
        elif _library(data) == "pyarrow" and hasattr(data, "column_names"):
            data = dict(zip(data.column_names, data.columns, strict=True))
        elif isinstance(data, np.ndarray) and data.dtype.names:
            data = {name: data[name] for name in data.dtype.names}
        if not isinstance(data, Mapping):
            raise TypeError(
                f"{argument} must be a pandas or polars DataFrame or a dict of arrays, "
                f"not {type(data).__name__}."
                + only_if(hasattr(data, "collect"), " Call its collect().")
            )
        series = {name: x.copy(deep=False) for name, x in data.items() if isinstance(x, pd.Series)}
        self._data = {**data, **series}
        self.columns, self.index = list(data), _shared_index(data)

    def __len__(self) -> int:
        return len(self.index)

    def find(self, name: str) -> list[int]:
        """The positions of the columns of that name, or else of the name as Python reads it."""
        if exact := [k for k, label in enumerate(self.columns) if label == name]:
            return exact
        read = [as_read(label) if isinstance(label, str) else None for label in self.columns]
        return [k for k, label in enumerate(read) if label == as_read(name)]

    def column(self, name: str) -> pd.Series:
        """The one column of that name."""
        positions = self.find(name)
        if not positions:
            raise self.unknown_column(name)
        if len(positions) > 1:
            raise ValueError(
                f"The data has {len(positions)} columns named {name!r}. Rename or drop one."
            )
        return self.at(positions[0])

    def at(self, position: int) -> pd.Series:
        """The column at a position."""
        if isinstance(self._data, pd.DataFrame):
            return self._data.iloc[:, position]
        name = self.columns[position]
        series = as_series(self._data[name], repr(name))
        if len(series) != len(self):
            raise ValueError(
                f"The columns differ in length: {name!r} has {len(series)}, and others have "
                f"{len(self)}. Give one value a subject."
            )
        return series.set_axis(self.index)

    def unknown_column(self, name: str) -> ValueError:
        """The error for a name that is no column, with the likeliest cause."""
        names = [str(label) for label in self.columns]
        absent = f"The data has no column {name!r}."
        if name in self.index.names:
            return ValueError(f"{absent} It is in the index: use data.reset_index().")
        top = self._data.head(30) if isinstance(self._data, pd.DataFrame) else None
        if cause := misread_header(name, names, top):
            return ValueError(f"{cause} {absent} The columns are {listing(names, 6)}.")
        spelling = ' Check the spelling (a name with spaces is written Q("my name")).'
        advice = near_matches(name, names) or spelling
        return ValueError(f"{absent}{advice} The columns are {listing(names, 12)}.")


def is_table(data: Any) -> bool:
    """Whether some data has columns with names."""
    has_fields = isinstance(data, np.ndarray) and bool(data.dtype.names)
    return hasattr(data, "columns") or isinstance(data, Mapping) or has_fields


def as_read(name: str) -> str:
    """A name as Python reads it in a formula, where the micro sign becomes a Greek mu."""
    return unicodedata.normalize("NFKC", name)


def as_series(values: Any, what: str) -> pd.Series:
    """One value a subject, as a Series."""
    if isinstance(values, pd.Series):
        return values
    if _library(values) == "polars" and hasattr(values, "to_list"):
        return _from_polars(values)
    if _library(values) == "pyarrow" and hasattr(values, "to_pylist"):
        return values.to_pandas()
    if np.ndim(values) == 2 and np.shape(values)[1] == 1:
        if is_table(values):
            frame = Frame(values, what)
            return frame.column(frame.columns[0]).rename(frame.columns[0])
        values = np.asanyarray(values)[:, 0]
    if np.ndim(values) != 1:
        raise ValueError(
            f"{what} must hold one value a subject, but has shape {np.shape(values)}. "
            "Pass a list, an array or a Series."
        )
    return pd.Series(values)


def _library(data: Any) -> str:
    return type(data).__module__.partition(".")[0]


def _shared_index(columns: Mapping[Any, Any]) -> pd.Index:
    indexed = {name: x.index for name, x in columns.items() if isinstance(x, pd.Series)}
    index = next(iter(indexed.values()), None)
    if index is None:
        sized = [x for x in columns.values() if isinstance(x, Sized) and not isinstance(x, str)]
        lengths = [len(x) for x in sized if getattr(x, "shape", None) != ()]
        return pd.RangeIndex(max(lengths, key=lengths.count, default=0))
    if any(len(other) == len(index) and not other.equals(index) for other in indexed.values()):
        raise ValueError(
            f"The Series {listing(indexed)} have different indexes, so their rows cannot be "
            "paired. Take them from one frame, or pass arrays to pair them by position."
        )
    return index


def _from_polars(series: Any) -> pd.Series:
    # Polars' own to_pandas() needs pyarrow, which its users often lack.
    kind = type(series.dtype).__name__
    if kind in ("Enum", "Categorical"):
        levels = series.dtype.categories.to_list() if kind == "Enum" else None
        return pd.Series(pd.Categorical(series.to_list(), levels, kind == "Enum"), name=series.name)
    if series.dtype.is_float() or (series.dtype.is_integer() and "128" not in kind):
        converted = pd.Series(series.to_numpy(), name=series.name)
        has_gaps = series.dtype.is_integer() and series.null_count()
        return converted.astype("Int64") if has_gaps else converted
    return pd.Series(series.to_list(), dtype=object, name=series.name)


def at_rows(index: pd.Index, where: Any) -> str:
    """The rows at fault by their labels, as in 'rows 17, 40, 212'."""
    labels = index[np.asarray(where)]
    more = f" and {len(labels) - 5:,} more" if len(labels) > 5 else ""
    return f"{'row' if len(labels) == 1 else 'rows'} {listing(labels[:5])}{more}"


def positions_of(kept: BoolArray) -> pd.Index:
    """The positions of some rows, as their labels."""
    return pd.RangeIndex(len(kept)) if kept.all() else pd.Index(np.flatnonzero(kept))


def without_rows(note: str) -> str:
    """A note without what `at_rows` put in brackets, as row labels may identify patients."""
    return re.sub(r" \(rows? .*?\)(?=, which | is )", "", note, flags=re.DOTALL)


@dataclass(frozen=True, eq=False)
class Rows:
    """Which of the user's rows are analysed (`kept`), and their labels (`index`).

    Of the others, some may be `empty`, and some `untested` for want of the marker. Where the labels
    were withheld, the index has positions, and `digest` is the checksum of the labels.
    """

    kept: BoolArray
    index: pd.Index
    empty: BoolArray | None = None
    untested: BoolArray | None = None
    digest: str | None = None

    @property
    def n_dropped(self) -> int:
        """The number of rows left out."""
        return len(self.kept) - len(self.index)

    @property
    def excluded(self) -> BoolArray:
        """The rows that were left out, and are not empty."""
        return ~self.kept if self.empty is None else ~self.kept & ~self.empty

    def anonymous(self) -> "Rows":
        """The same with positions in place of the labels."""
        if self.index.equals(places := positions_of(self.kept)):
            return self
        return replace(self, index=places, digest=_digest(self.index))

    def has_labels_of(self, other: "Rows") -> bool:
        """Whether the two have the same labels in the same order, withheld or not."""
        ours, theirs = (x.digest or _digest(x.index) for x in (self, other))
        return ours == theirs

    def align(self, values: Any, what: str, frame: Frame | None = None) -> pd.Series:
        """Values for the analysed rows: a Series by its labels, anything else by position.

        If the labels may be mere row numbers, they are refused, unless the `frame` confirms them.
        """
        series = as_series(values, what)
        labelled = isinstance(values, pd.Series | pd.DataFrame)
        if len(series) in (len(self.kept), len(self.index)):
            picked = series[self.kept] if len(series) != len(self.index) else series
            is_known = self.digest is not None and _digest(picked.index) == self.digest
            if (
                not labelled
                or is_known
                or (self.digest is None and picked.index.equals(self.index))
            ):
                return picked.set_axis(self.index)
        if not labelled:
            raise ValueError(
                f"{what} has {counted(len(series), 'value')}, but the data has "
                f"{counted(len(self.kept), 'row')}. Give one value for each row."
            )
        if self.digest is not None:
            raise ValueError(
                f"A saved fit keeps no row labels, so {what} must have the index of the fitted "
                "data, in its order. Put it in that order, or pass an array."
            )
        if series.index.is_unique and self.index.is_unique and self.index.isin(series.index).all():
            matched = series.reindex(self.index)
            in_place = np.array_equal(series.index.get_indexer(self.index), self.kept.nonzero()[0])
            is_same = in_place and len(series) == len(self.kept)
            is_doubted = not is_same and self._may_be_positions(series.index)
            if is_doubted and not self._confirms(frame, matched):
                raise ValueError(
                    f"{what} is a Series of {len(series):,} values whose index is not that of the "
                    f"data's {len(self.kept):,} rows, and one of the two is just 0, 1, 2 and so "
                    "on. So it may match by label or by position. Pass .to_numpy() to match by "
                    "position, or .loc[data.index] to match by label."
                )
            return matched
        raise ValueError(
            f"The index of {what} does not match the data's. Take it from the same frame, "
            "or pass an array to pair the rows by position."
        )

    def _may_be_positions(self, labels: pd.Index) -> bool:
        if self.index.equals(pd.Index(np.flatnonzero(self.kept))):
            return True
        is_as_long = len(labels) in (len(self.kept), len(self.index))
        return is_as_long and labels.equals(pd.RangeIndex(len(labels)))

    def _confirms(self, frame: Frame | None, matched: pd.Series) -> bool:
        """Whether a column of the same name has the same values in these rows."""
        if frame is None or not isinstance(matched.name, str) or not frame.find(matched.name):
            return False
        return frame.column(matched.name)[self.kept].equals(matched)


def _digest(labels: pd.Index) -> str:
    return hashlib.sha256(json.dumps(list(map(str, labels))).encode()).hexdigest()
