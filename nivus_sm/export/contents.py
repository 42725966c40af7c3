"""What goes into a document: text, tables and pictures, in the order given."""

import importlib
import io
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import count, groupby
from typing import Any, NamedTuple

import pandas as pd
from statsmodels.iolib import summary2
from statsmodels.iolib.summary import Summary

from nivus_sm._arguments import in_words, only_if
from nivus_sm.formats.report import Report, Table, one_line
from nivus_sm.formats.reported import Reported
from nivus_sm.formats.summary import TextSummary, table_of
from nivus_sm.reporting.estimates.by_estimator import EstimateFrame
from nivus_sm.study.columns.frames import Frame, is_table

DPI = 300


class Text(NamedTuple):
    """A paragraph, or a note in small type."""

    words: str
    is_note: bool = False


class Numbered(NamedTuple):
    """A table, and its number unless it continues the one before it."""

    table: Table
    number: int | None


class Picture(NamedTuple):
    """A PNG image, its width and height in inches, and its caption."""

    png: bytes
    width: float
    height: float
    title: str
    number: int


Content = Text | Numbered | Picture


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
    return list(_without_repeats(x for part in parts for x in _read(part, tables, figures)))


def _without_repeats(read: Iterable[Content]) -> Iterator[Content]:
    """The same, with each table's notes numbered, and those of an earlier table referred to."""
    first_at: dict[str, tuple[int, int]] = {}
    table = 0
    for is_note, run in groupby(read, lambda x: isinstance(x, Text) and x.is_note):
        if not is_note:
            for content in run:
                table = (isinstance(content, Numbered) and content.number) or table
                yield content
            continue
        notes = [x.words for x in run if isinstance(x, Text)]
        earlier: dict[int, list[int]] = {}
        for where, k in sorted(first_at[note] for note in notes if note in first_at):
            earlier.setdefault(where, []).append(k)
        own = [note for note in notes if note not in first_at]
        first_at |= {note: (table, k) for k, note in enumerate(own, 1)}
        yield from (Text(f"[{k}] {note}", True) for k, note in enumerate(own, 1))
        for where, numbers in earlier.items():
            which = f"note{only_if(numbers[1:], 's')} {in_words(numbers)}"
            yield Text(f"See also {which} of Table {where}.", True)


def shared_headings(table: Table) -> Iterator[tuple[int, int, int]]:
    """The row, and the first and last column, of each heading that stands over several columns."""
    for row in range(table.n_headings - 1):
        paths = list(zip(*table.cells[: row + 1], strict=True))
        for path, run in groupby(range(len(paths)), paths.__getitem__):
            if len(columns := list(run)) > 1 and path[-1] != "":
                yield row, columns[0], columns[-1]


def _read(part: Any, tables: Iterator[int], figures: Iterator[int]) -> Iterator[Content]:
    """`tables` and `figures` give the next number of each."""
    if isinstance(part, str):
        yield from (Text(one_line(line)) for line in part.splitlines() if line.strip())
    elif isinstance(part, Report):
        titled = [replace(x, title=x.title or part.title) for x in part.tables[:1]]
        yield from () if titled else _read(part.title, tables, figures)
        for position, table in enumerate([*titled, *part.tables[1:]]):
            yield Numbered(table, None if position else next(tables))
        yield from (Text(note, is_note=True) for note in part.notes)
    elif isinstance(part, pd.DataFrame | pd.Series) and not isinstance(part, EstimateFrame):
        notes = [part.attrs.get("reading", "")]
        yield from _read(Report("", [Table.of_frame(pd.DataFrame(part))], notes), tables, figures)
    elif hasattr(part, "savefig"):
        stream = io.BytesIO()
        part.savefig(stream, format="png", dpi=DPI)
        size = part.get_figwidth(), part.get_figheight()
        yield Picture(stream.getvalue(), *size, _title_of(part), next(figures))
    elif (report := _report_of(part)) is not None:
        yield from _read(report, tables, figures)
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


def _report_of(part: Any) -> Report | None:
    """That of a summary, ours or statsmodels', or of a result. A summary is preferred."""
    summary = part.summary() if hasattr(part, "summary") else part
    if isinstance(summary, TextSummary):
        return summary._report(is_numbered=False)
    if isinstance(summary, Reported):
        return summary._report()
    if isinstance(summary, Summary):
        return Report(
            "", list(map(table_of, summary.tables)), (summary.extra_txt or "").split("\n")
        )
    if isinstance(summary, summary2.Summary):
        notes = [" ".join(map(str, summary.extra_txt))]
        return Report(summary.title or "", list(map(Table.of_frame, summary.tables)), notes)
    return None
