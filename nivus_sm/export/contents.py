"""What goes into a document: text, tables and pictures, in the order given."""

import importlib
import io
import math
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from itertools import count, groupby
from typing import Any, NamedTuple

import pandas as pd

from nivus_sm.reporting.text.tables import TextSummary, one_line
from nivus_sm.study.columns.frames import Frame, is_table

DPI = 300
# A number as a summary prints it. A label such as "007" is none.
_PRINTED_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14}|[1-9]\d{0,2}(,\d{3}){1,4})(\.\d+)?")
# Excel keeps 15 digits, so a longer whole number stays text.
_LARGEST_WHOLE = 10**15


class Text(NamedTuple):
    """A paragraph, or a note in small type."""

    words: str
    is_note: bool = False


class Number(NamedTuple):
    """A cell that holds a number, with its text for Word and its format for Excel."""

    value: float
    text: str
    style: str = "General"


Cell = str | Number


class Table(NamedTuple):
    """Rows of cells, of which the first `n_headings` are headings.

    A table that continues the one before it has no `number`.
    """

    title: str
    rows: list[list[Cell]]
    n_headings: int
    number: int | None = None


class Picture(NamedTuple):
    """A PNG image, its width and height in inches, and its caption."""

    png: bytes
    width: float
    height: float
    title: str
    number: int


Content = Text | Table | Picture


def library(module: str, package: str) -> Any:
    """An optional library, or an error that says how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {package}, which is in the 'office' extra: pip install {package}."
        ) from error


def contents(path: Any, suffix: str, parts: Sequence[Any]) -> list[Content]:
    """Read the arguments of a call that writes a file with this suffix."""
    is_path = isinstance(path, str | bytes | os.PathLike)
    if not (hasattr(path, "write") or (is_path and os.fsdecode(path).lower().endswith(suffix))):
        given = repr(os.fsdecode(path)[-60:]) if is_path else f"a {type(path).__name__}"
        raise ValueError(f"The first argument must be a path that ends in {suffix}, not {given}.")
    if not parts:
        raise ValueError("There is nothing to write. Give some summaries, figures or text.")
    tables, figures = count(1), count(1)
    return [content for part in parts for content in _read(part, tables, figures)]


def text_of(cell: Cell) -> str:
    """A cell as a reader sees it."""
    return cell if isinstance(cell, str) else cell.text


def shared_headings(table: Table) -> Iterator[tuple[int, int, int]]:
    """The row, and the first and last column, of each heading that stands over several columns."""
    for row in range(table.n_headings - 1):
        paths = list(zip(*table.rows[: row + 1], strict=True))
        for path, run in groupby(range(len(paths)), paths.__getitem__):
            if len(columns := list(run)) > 1 and path[-1] != "":
                yield row, columns[0], columns[-1]


def _read(part: Any, tables: Iterator[int], figures: Iterator[int]) -> Iterator[Content]:
    """`tables` and `figures` give the next number of each."""
    if isinstance(part, str):
        yield from (Text(one_line(line)) for line in part.splitlines() if line.strip())
    elif isinstance(part, TextSummary):
        for position, table in enumerate(part.unsplit):
            yield _printed(table)._replace(number=None if position else next(tables))
        yield from (Text(one_line(note), is_note=True) for note in part.paragraphs())
    elif isinstance(part, pd.DataFrame | pd.Series):
        yield _frame(pd.DataFrame(part))._replace(number=next(tables))
        if reading := part.attrs.get("reading"):
            yield Text(one_line(reading), is_note=True)
    elif hasattr(part, "savefig"):
        stream = io.BytesIO()
        part.savefig(stream, format="png", dpi=DPI)
        size = part.get_figwidth(), part.get_figheight()
        yield Picture(stream.getvalue(), *size, _title_of(part), next(figures))
    elif hasattr(part, "summary") and isinstance(summary := part.summary(), TextSummary):
        yield from _read(summary, tables, figures)
    elif is_table(part) and not isinstance(part, Mapping):
        frame = Frame(part, "A table")
        columns = {name: frame.column(name) for name in frame.columns}
        yield from _read(pd.DataFrame(columns), tables, figures)
    else:
        raise TypeError(
            f"A {type(part).__name__} cannot be written. Give text, a figure, a DataFrame, or "
            "one of this package's estimates or summaries, each as its own argument."
        )


def _title_of(figure: Any) -> str:
    """A figure's own title, or else those of its panels, or else what it is labelled with."""
    above = [each.get_text() for each in figure.texts if each.get_position()[1] > 0.9]
    panels = [ax.get_title(side) for ax in figure.axes for side in ("left", "center")]
    labels = [figure.get_label(), *(ax.get_xlabel() for ax in figure.axes)]
    titles = next(filter(any, (above[:1], panels, labels)), [])
    return one_line("; ".join(dict.fromkeys(filter(None, titles)))).replace(r"\$", "$")


def _printed(table: Any) -> Table:
    """A table of a summary, whose headings and first column are labels even if numbers."""

    def cell(text: str) -> Cell:
        if not (match := _PRINTED_NUMBER.fullmatch(text)):
            return text
        style = ("#,##0" if match[2] else "0") + re.sub(r"\d", "0", match[3] or "")
        return Number(float(text.replace(",", "")), text, style)

    n_headings = int(getattr(table, "is_headed", False))
    texts = [[one_line(each) for each in row] for row in table.data]
    rows: list[list[Cell]] = [list(row) for row in texts[:n_headings]]
    rows += [[stub, *map(cell, others)] for stub, *others in texts[n_headings:]]
    return Table(table.title or "", rows, n_headings)


def _frame(frame: pd.DataFrame) -> Table:
    index, columns = frame.index, frame.columns
    is_numbered = isinstance(index, pd.RangeIndex) and index.equals(pd.RangeIndex(len(index)))
    n_stubs = 0 if is_numbered and index.name is None else index.nlevels
    stubs = [[_cell(x, is_label=True) for x in index.get_level_values(k)] for k in range(n_stubs)]
    # Column by column, so that each keeps its own dtype.
    values = [list(map(_cell, frame.iloc[:, k])) for k in range(len(columns))]
    headings: list[list[Cell]] = [
        [*[""] * n_stubs, *map(_label, columns.get_level_values(k))] for k in range(columns.nlevels)
    ]
    headings[-1][:n_stubs] = map(_label, index.names[:n_stubs])
    title = " and ".join(filter(None, map(_label, columns.names)))
    title = f"By {title}" if title and columns.nlevels > 1 else title
    rows = [list(row) for row in zip(*stubs, *values, strict=True)]
    return Table(title, [*headings, *rows], len(headings))


def _label(value: Any) -> str:
    return "" if pd.isna(value) is True else one_line(value)


def _cell(value: Any, is_label: bool = False) -> Cell:
    """A number as a number. In Word it has about four digits, unless it labels a row."""
    if pd.api.types.is_integer(value) and abs(value) < _LARGEST_WHOLE:
        return Number(int(value), str(value))
    if not (pd.api.types.is_float(value) or isinstance(value, Decimal)) or not math.isfinite(value):
        return _label(value)
    if is_label:
        return Number(float(value), f"{value:.12g}")
    decimals = int(abs(value) < 1e4 and value % 1 != 0)
    return Number(float(value), f"{value:,.{decimals}f}" if abs(value) >= 1e3 else f"{value:.4g}")
