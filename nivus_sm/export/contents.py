"""What goes into a document: text, tables and pictures, in the order given."""

import importlib
import io
import os
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import pandas as pd

from nivus_sm.reporting.text.tables import TextSummary, one_line

DPI = 300


class Text(NamedTuple):
    """A paragraph, or a note in small type."""

    words: str
    is_note: bool = False


class Table(NamedTuple):
    """Rows of strings and numbers, of which the first may be headings."""

    title: str
    rows: list[list[Any]]
    is_headed: bool


class Picture(NamedTuple):
    """A PNG image, and its width in inches."""

    png: bytes
    width: float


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
    return [content for part in parts for content in _read(part)]


def _read(part: Any) -> Iterator[Content]:
    if isinstance(part, str):
        yield from (Text(one_line(line)) for line in part.splitlines() if line.strip())
    elif isinstance(part, TextSummary):
        for table in part.unsplit:
            rows = [[one_line(cell) for cell in row] for row in table.data]
            yield Table(table.title or "", rows, getattr(table, "is_headed", False))
        yield from (Text(one_line(note), is_note=True) for note in part.paragraphs())
    elif isinstance(part, pd.DataFrame | pd.Series):
        yield _frame(pd.DataFrame(part))
        if reading := part.attrs.get("reading"):
            yield Text(one_line(reading), is_note=True)
    elif hasattr(part, "savefig"):
        stream = io.BytesIO()
        part.savefig(stream, format="png", dpi=DPI)
        yield Picture(stream.getvalue(), part.get_figwidth())
    elif hasattr(part, "summary") and isinstance(summary := part.summary(), TextSummary):
        yield from _read(summary)
    else:
        raise TypeError(
            f"A {type(part).__name__} cannot be written. Give text, a figure, a DataFrame, or "
            "one of this package's estimates or summaries, each as its own argument."
        )


def _frame(frame: pd.DataFrame) -> Table:
    def cell(value: Any) -> Any:
        return value if pd.api.types.is_float(value) else one_line(value)

    is_labelled = not isinstance(frame.index, pd.RangeIndex)
    labels = [x if isinstance(x, tuple) else (x,) for x in frame.index]
    names = [name or "" for name in frame.index.names] if is_labelled else []
    rows = [
        [*map(one_line, stubs[: len(names)]), *map(cell, values)]
        for stubs, values in zip(labels, frame.to_numpy(object), strict=True)
    ]
    headings = [one_line(name) for name in (*names, *frame.columns)]
    return Table(one_line(frame.columns.name or ""), [headings, *rows], True)
