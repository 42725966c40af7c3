"""Statsmodels tables in which labels stay text, in every format."""

import csv
import html
import io
import re
import textwrap
from collections.abc import Callable, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from nivus_sm._printed import WIDTH, plain_html
from nivus_sm.study.columns.frames import as_read

_NARROWEST = 12
_LATEX = str.maketrans(
    {mark: "\\" + mark for mark in "#$%&_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "[": "{[}",
        "]": "{]}",
        "*": "{*}",
    }
    | {
        mark: rf"\ensuremath{{{name}}}"
        for mark, name in {
            "\u2264": r"\leq",
            "\u2265": r"\geq",
            "\u2212": "-",
            "\u03bc": r"\mu",
            "\u03b1": r"\alpha",
            "\u03b2": r"\beta",
            "\u03b3": r"\gamma",
            "\u03bb": r"\lambda",
        }.items()
    }
)
# About this many characters fill a line of LaTeX's article class, and this many in small type.
_LATEX_LINE, _SMALL_LINE = 70, 84
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?( \(?(-?[\d.]+ )?to -?[\d.]+\)?)?")


def number(value: float, digits: int = 4) -> str:
    """A number in at most nine characters; nothing for NaN."""
    if np.isnan(value):
        return ""
    fixed = f"{value:.{digits}f}"
    tiny = value != 0 and abs(value) < 10.0 ** (1 - digits)
    return f"{value:.2e}" if tiny or len(fixed) > 9 else fixed


def pvalue(value: float) -> str:
    """A p-value, in statsmodels' three decimals."""
    return "" if np.isnan(value) else f"{value:.3f}"


def interval_headers(alpha: float) -> list[str]:
    """The headings of an interval's two ends."""
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


def _one_line(cell: Any) -> str:
    """Text without line breaks or other control characters, after which a formula could start."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", " ", str(cell))


def _in_two_lines(cell: str) -> str:
    return re.sub(r" (?=\(\S+ to \S+\)$)", "\n", cell) if len(cell) > 30 else cell


def _csv(rows: Sequence[Sequence[str]]) -> str:
    def inert(cell: str) -> str:
        # A spreadsheet would run these as formulas.
        active = as_read(cell).lstrip().startswith(("=", "+", "-", "@"))
        # One that splits at semicolons would start a cell after each.
        cell = re.sub(r";(?=[\s\"]*[-=+@])", ";'", cell)
        return "'" + cell if active and not _NUMBER.fullmatch(cell) else cell

    stream = io.StringIO()
    csv.writer(stream, lineterminator="\n").writerows([map(inert, row) for row in rows])
    return stream.getvalue().rstrip("\n")


class TextTable(SimpleTable):
    """A table of strings, `WIDTH` wide as text, where the column `stretch` takes up the slack."""

    def __init__(
        self,
        rows: Sequence[Sequence[str]],
        headers: Sequence[str] | None = None,
        *,
        aligns: str | None = None,
        stretch: int = 0,
        title: str = "",
    ) -> None:
        headers = None if headers is None else list(map(_one_line, headers))
        super().__init__(
            [list(map(_one_line, row)) for row in rows], headers, title=_one_line(title)
        )
        self._headed, self._stretch = headers is not None, stretch
        self._aligns = aligns or "l" + "r" * (len(self[0]) - 1)

    def _cells(self, escape: Callable[[str], str] = str) -> list[list[str]]:
        return [[escape(str(cell)) for cell in row] for row in self.data]

    def as_text(self) -> str:
        """The table as text. A long label continues on the next line."""
        cells, stretch = self._cells(), self._stretch
        widths = [max(map(len, column)) + 1 for column in zip(*cells, strict=True)]
        if sum(widths) + len(widths) > WIDTH:
            # In a wide table, a long cell's interval goes beneath it.
            cells = [[_in_two_lines(cell) for cell in row] for row in cells]
            pieces = ("\n".join(column).split("\n") for column in zip(*cells, strict=True))
            widths = [max(map(len, column)) + 1 for column in pieces]
        needed, widths[stretch] = widths[stretch], 0
        for padded in (8, 9, 10):
            wider = [
                max(w, padded) if a == "r" else w for w, a in zip(widths, self._aligns, strict=True)
            ]
            if sum(wider) + len(widths) + max(needed, _NARROWEST) <= WIDTH:
                widths = wider
        left = WIDTH - sum(widths) - len(widths) + 1
        # A table that is too wide anyway gains nothing by breaking its labels.
        widths[stretch] = left if left >= _NARROWEST else min(needed, 30)
        lines = []
        for position, row in enumerate(cells):
            parts = [
                [line for piece in cell.split("\n") for line in textwrap.wrap(piece, w) or [""]]
                for cell, w in zip(row, widths, strict=True)
            ]
            for line in zip_longest(*parts, fillvalue=""):
                padding = zip(line, widths, self._aligns, strict=True)
                lines.append(
                    " ".join(c.ljust(w) if a == "l" else c.rjust(w) for c, w, a in padding)
                )
            if position == 0 and self._headed:
                lines.append("-" * len(lines[0]))
        rule = "=" * len(lines[0])
        title = [line.center(WIDTH) for line in textwrap.wrap(self.title, WIDTH)]
        return "\n".join(line.rstrip() for line in [*title, rule, *lines, rule])

    def as_csv(self) -> str:
        """The table as CSV, with a quote before any label that a spreadsheet would evaluate."""
        return _csv([[self.title], *self._cells()] if self.title else self._cells())

    def as_html(self) -> str:
        """The table as HTML."""
        lines = ['<table class="simpletable">']
        if self.title:
            lines.append(f"<caption>{html.escape(self.title)}</caption>")
        for position, row in enumerate(self._cells(html.escape)):
            heading = position == 0 and self._headed
            tags = ["th" if heading or k == 0 else "td" for k in range(len(row))]
            cells = (f"<{tag}>{cell}</{tag}>" for tag, cell in zip(tags, row, strict=True))
            lines.append(f"<tr>{''.join(cells)}</tr>")
        return "\n".join([*lines, "</table>"])

    def _repr_html_(self) -> str:
        return plain_html(self.as_html())

    def as_latex_tabular(self, center: bool = True) -> str:
        """The table as LaTeX, for the booktabs package."""
        rows = [" & ".join(row) + r" \\" for row in self._cells(lambda c: c.translate(_LATEX))]
        if self._headed:
            rows.insert(1, r"\midrule")
        widths = [max(map(len, column)) + 2 for column in zip(*self._cells(), strict=True)]
        aligns, small = list(self._aligns), sum(widths) > _LATEX_LINE
        if sum(widths) > _SMALL_LINE:
            left = max(_SMALL_LINE - sum(widths) + widths[self._stretch], _NARROWEST)
            aligns[self._stretch] = rf"p{{{left / _SMALL_LINE:.2f}\linewidth}}"
        size = r"\scriptsize" if sum(widths) - widths[self._stretch] > 65 else r"\footnotesize"
        lines = [rf"\begin{{tabular}}{{{''.join(aligns)}}}", r"\toprule", *rows, r"\bottomrule"]
        lines.append(r"\end{tabular}}" if small else r"\end{tabular}")
        if small:
            lines.insert(0, rf"{{{size}\setlength{{\tabcolsep}}{{3pt}}")
        if self.title:
            lines.insert(0, rf"\textbf{{{self.title.translate(_LATEX)}}}\par\smallskip")
        return "\n".join([r"\begin{center}", *lines, r"\end{center}"] if center else lines)

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (self._cells(), self._headed, self._aligns, self._stretch, self.title)


def _rebuilt(
    cells: list[list[str]], headed: bool, aligns: str, stretch: int, title: str
) -> TextTable:
    headers = cells[0] if headed else None
    return TextTable(cells[headed:], headers, aligns=aligns, stretch=stretch, title=title)


class TextSummary(Summary):
    """A statsmodels `Summary` of `TextTable` objects, with numbered notes."""

    def __init__(self, tables: Sequence[TextTable], notes: Sequence[str] = ()) -> None:
        super().__init__()
        self.tables, notes = list(tables), list(dict.fromkeys(filter(None, notes)))
        numbered = [f"[{position}] {_one_line(note)}" for position, note in enumerate(notes, 1)]
        self._notes = ["Notes:", *numbered] if notes else []
        self.extra_txt = self._wrapped_notes

    @property
    def _wrapped_notes(self) -> str | None:
        wrapper = textwrap.TextWrapper(WIDTH, subsequent_indent="    ", break_on_hyphens=False)
        return "\n".join(map(wrapper.fill, self._notes)) or None

    def _paragraphs(self) -> list[str]:
        if self.extra_txt == self._wrapped_notes:
            return self._notes
        # The user has put text of their own there, as statsmodels lets them.
        return (self.extra_txt or "").replace("\n    ", " ").splitlines()

    def as_latex(self) -> str:
        """The summary as LaTeX, for the booktabs package."""
        quoted = (re.sub(r"(?<=[ (])'", "`", note.translate(_LATEX)) for note in self._paragraphs())
        notes = [rf"\noindent {note}\par" for note in quoted]
        return "\n".join([*(table.as_latex_tabular() for table in self.tables), *notes])

    def as_csv(self) -> str:
        """The summary as CSV."""
        notes = [_csv([[note]]) for note in self._paragraphs()]
        return "\n".join([*(table.as_csv() for table in self.tables), *notes])

    def as_html(self) -> str:
        """The summary as HTML."""
        notes = [f"<p>{html.escape(note)}</p>" for note in self._paragraphs()]
        return "\n".join([*(table.as_html() for table in self.tables), *notes])

    def _repr_html_(self) -> str:
        return plain_html(self.as_html())
