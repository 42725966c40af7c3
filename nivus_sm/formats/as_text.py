"""A report as text: ruled as statsmodels' summaries are, or plain as a printout."""

import re
import textwrap
from collections.abc import Sequence
from itertools import zip_longest

from nivus_sm.formats.report import Report, Table, one_line

WIDTH, _NARROWEST = 78, 12


def printout(report: Report) -> str:
    """The title, the tables without rules, and the notes."""
    title = [one_line(line) for line in report.title.split("\n") if line]
    tables = [line for table in report.tables for line in _plain(table)]
    return "\n".join([*title, *tables, *(textwrap.fill(note, WIDTH) for note in report.notes)])


def wrapped_notes(notes: Sequence[str]) -> str:
    """Numbered notes, with a hanging indent."""
    wrapper = textwrap.TextWrapper(WIDTH, subsequent_indent="    ", break_on_hyphens=False)
    return "\n".join(map(wrapper.fill, notes))


def ruled(table: Table) -> str:
    """A table as wide as the page. A long label continues on the next line."""
    cells, stretch = table.cells, table.stretch
    if sum(_widths(cells)) + 2 * len(cells[0]) > WIDTH:
        # In a wide table, a long cell's interval goes beneath it.
        cells = [[_in_two_lines(cell) for cell in row] for row in cells]
    widths = [width + 1 for width in _widths(cells)]
    needed, widths[stretch] = widths[stretch], 0
    for padded in (8, 9, 10):
        wider = [
            max(w, padded) if a == "r" else w for w, a in zip(widths, table.aligns, strict=True)
        ]
        if sum(wider) + len(widths) + max(needed, _NARROWEST) <= WIDTH:
            widths = wider
    left = WIDTH - sum(widths) - len(widths) + 1
    # A table that is too wide anyway gains nothing by breaking its labels.
    widths[stretch] = left if left >= _NARROWEST else min(needed, 30)
    length, parts = (
        sum(widths) + len(widths) - 1,
        (cells[: table.n_headings], cells[table.n_headings :]),
    )
    head, body = (_lines(rows, widths, table.aligns, " ") for rows in parts)
    title = [line.center(WIDTH).rstrip() for line in textwrap.wrap(table.title, WIDTH)]
    return "\n".join(
        [*title, "=" * length, *head, *["-" * length] * bool(head), *body, "=" * length]
    )


def _plain(table: Table) -> list[str]:
    widths = _widths(table.cells)
    if table.stretch:
        excess = sum(widths) + 2 * (len(widths) - 1) - WIDTH
        widths[table.stretch] = max(widths[table.stretch] - max(excess, 0), 2 * _NARROWEST)
    return [*filter(None, [table.title]), *_lines(table.cells, widths, table.aligns, "  ")]


def _widths(cells: Sequence[Sequence[str]]) -> list[int]:
    pieces = ("\n".join(column).split("\n") for column in zip(*cells, strict=True))
    return [max(1, *map(len, column)) for column in pieces]


def _lines(rows: Sequence[Sequence[str]], widths: list[int], aligns: str, gap: str) -> list[str]:
    lines = []
    for row in rows:
        parts = [
            [line for piece in cell.split("\n") for line in textwrap.wrap(piece, width) or [""]]
            for cell, width in zip(row, widths, strict=True)
        ]
        for line in zip_longest(*parts, fillvalue=""):
            padding = zip(line, widths, aligns, strict=True)
            lines.append(
                gap.join(c.ljust(w) if a == "l" else c.rjust(w) for c, w, a in padding).rstrip()
            )
    return lines


def _in_two_lines(cell: str) -> str:
    return re.sub(r" (?=\(\S+ to \S+\)$)", "\n", cell) if len(cell) > 30 else cell
