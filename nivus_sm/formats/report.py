"""What a result says of itself: a title, tables whose numbers are still numbers, and notes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

# A spreadsheet keeps 15 digits, so a longer whole number stays text.
_LARGEST_WHOLE = 10**15


class Number(str):
    """A cell that reads as its text, and keeps its `value` and its Python format `spec`."""

    value: float
    spec: str

    def __new__(cls, value: float, spec: str) -> "Number":
        """Format the value."""
        cell = super().__new__(cls, format(value, spec))
        cell.value, cell.spec = value, spec
        return cell

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.value, self.spec


def number(value: float, spec: str) -> str:
    """The cell of a number. NaN is an empty cell, and infinity is text."""
    if np.isfinite(value):
        return Number(value, spec)
    return "" if np.isnan(value) else format(value, "g")


def compact(value: float, digits: int = 4) -> str:
    """The same in at most nine characters."""
    is_tiny = value != 0 and abs(value) < 10.0 ** (1 - digits)
    return number(value, ".2e" if is_tiny or len(f"{value:.{digits}f}") > 9 else f".{digits}f")


def one_line(cell: Any) -> str:
    """Text without line breaks or other control characters, after which a formula could start.

    Nor has it any code that is no character, which XML refuses.
    """
    if isinstance(cell, Number):
        return cell
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]", " ", str(cell))


@dataclass
class Table:
    """Rows of cells under any `headers`, which may have further headings `over` them.

    `aligns` has an "l" or an "r" for each column. The column `stretch` takes up a page's slack.
    """

    rows: Sequence[Sequence[str]]
    headers: Sequence[str] | None = None
    title: str = ""
    aligns: str = ""
    stretch: int = 0
    over: Sequence[Sequence[str]] = ()

    @classmethod
    def of_frame(cls, frame: pd.DataFrame, spec: str | None = None) -> "Table":
        """A frame with any row labels. Its decimals have a format `spec`, or about four digits."""
        index, columns = frame.index, frame.columns
        is_numbered = isinstance(index, pd.RangeIndex) and index.equals(pd.RangeIndex(len(index)))
        n_stubs = 0 if is_numbered and index.name is None else index.nlevels
        stubs = [[_cell(x, ".12g") for x in index.get_level_values(k)] for k in range(n_stubs)]
        # Column by column, so that each keeps its own dtype.
        values = [[_cell(x, spec) for x in frame.iloc[:, k]] for k in range(len(columns))]
        *over, headers = (
            [*[""] * n_stubs, *map(_label, columns.get_level_values(k))]
            for k in range(columns.nlevels)
        )
        headers[:n_stubs] = map(_label, index.names[:n_stubs])
        title = " and ".join(filter(None, map(_label, columns.names)))
        aligns = "l" * n_stubs + "".join("r" if x.kind in "iuf" else "l" for x in frame.dtypes)
        rows = list(zip(*stubs, *values, strict=True))
        return cls(rows, headers, f"By {title}" if title and over else title, aligns, over=over)

    def __post_init__(self) -> None:
        headings = [*self.over, *([] if self.headers is None else [self.headers])]
        self.n_headings, self.title = len(headings), one_line(self.title)
        self.cells = [list(map(one_line, row)) for row in (*headings, *self.rows)]
        self.aligns = self.aligns or "l" + "r" * (len(self.cells[0]) - 1)


@dataclass
class Report:
    """A title, which may have several lines; tables; and notes, none of them empty or repeated."""

    title: str = ""
    tables: Sequence[Table] = ()
    notes: Sequence[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.notes = list(dict.fromkeys(one_line(note) for note in self.notes if note))


def enough_digits(numbers: Sequence[float], least: int = 2) -> int:
    """The fewest decimals at which an estimate, the ends of its interval and 0 stay apart.

    A difference beyond the fourth decimal counts only if all the numbers would look the same.
    """

    def n_apart(digits: int, *others: float) -> int:
        return len({round(x, digits) for x in (*numbers, *others) if np.isfinite(x)})

    def is_enough(digits: int) -> bool:
        return n_apart(digits, 0) >= n_apart(4, 0) and n_apart(digits) >= min(n_apart(8), 2)

    return next(filter(is_enough, range(least, 9)))


def _label(value: Any) -> str:
    return "" if pd.isna(value) is True else one_line(value)


def _cell(value: Any, spec: str | None) -> str:
    if pd.api.types.is_integer(value) and abs(value) < _LARGEST_WHOLE:
        return Number(int(value), "d")
    if not (pd.api.types.is_float(value) or isinstance(value, Decimal)):
        return _label(value)
    value = float(value)
    decimals = int(abs(value) < 1e4 and not value.is_integer())
    return number(value, spec or (f",.{decimals}f" if abs(value) >= 1e3 else ".4g"))
