"""Statsmodels tables in which labels stay text, in every format."""

import csv
import html
import io
import re
import textwrap
import unicodedata
from collections.abc import Callable, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import (
    SimpleTable,
    default_csv_fmt,
    default_html_fmt,
    default_latex_fmt,
    default_txt_fmt,
)

from nivus_sm._arguments import reject_unknown
from nivus_sm._printed import WIDTH, plain_html
from nivus_sm.study.columns.frames import as_read

_NARROWEST = 12
_LETTERS = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lamda mu nu xi omicron pi rho sigma "
    "tau upsilon phi chi psi omega"
)
# LaTeX has no command for a Greek letter that looks like a Latin one.
_GREEK = {
    unicodedata.lookup(f"GREEK {case} LETTER {name.upper()}"): command.replace("amda", "ambda")
    for name, latin in zip(
        _LETTERS.split(),
        "AB..EZH.IK.MN.O.P.T..X..",
        strict=True,
    )
    for case, command in (
        ("SMALL", "o" if name == "omicron" else f"\\{name}"),
        ("CAPITAL", f"\\{name.capitalize()}" if latin == "." else f"\\mathrm{{{latin}}}"),
    )
}
_SYMBOLS = {
    "\u2264": r"\leq",
    "\u2265": r"\geq",
    "\u2260": r"\neq",
    "\u2248": r"\approx",
    "\u221e": r"\infty",
    "\u2212": "-",
    "\u03c2": r"\varsigma",
}
# Raised and lowered characters, of which pdfLaTeX knows next to none.
_SCRIPTS = {
    mark: "{}"
    + ("^" if form.startswith("<super>") else "_")
    + f"{{{unicodedata.normalize('NFKC', mark).replace(chr(0x2212), '-')}}}"
    for mark in map(chr, [0xB2, 0xB3, 0xB9, *range(0x2070, 0x2094)])
    if (form := unicodedata.decomposition(mark))
}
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
    | {mark: rf"\ensuremath{{{name}}}" for mark, name in (_GREEK | _SYMBOLS).items()}
    | {mark: rf"\ensuremath{{{name}}}" for mark, name in _SCRIPTS.items()}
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


def one_line(cell: Any) -> str:
    """Text without line breaks or other control characters, after which a formula could start.

    Nor has it any code that is no character, which XML refuses.
    """
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]", " ", str(cell))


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
        headers = None if headers is None else list(map(one_line, headers))
        super().__init__([list(map(one_line, row)) for row in rows], headers, title=one_line(title))
        self.is_headed, self._stretch = headers is not None, stretch
        self._aligns = aligns or "l" + "r" * (len(self[0]) - 1)

    def _cells(self, escape: Callable[[str], str] = str) -> list[list[str]]:
        return [[escape(str(cell)) for cell in row] for row in self.data]

    def _plain(self, formats: dict[str, Any], escape: Callable[[str], str] = str) -> SimpleTable:
        """The same as statsmodels' own table, which takes its keywords of format."""
        known = default_txt_fmt | default_csv_fmt | default_html_fmt | default_latex_fmt
        reject_unknown("A table", formats, [*known, "data_fmt"])
        cells = self._cells(escape)
        headers = cells[0] if self.is_headed else None
        return SimpleTable(cells[self.is_headed :], headers, title=escape(self.title))

    def as_text(self, **formats: Any) -> str:
        """The table as text. A long label continues on the next line."""
        if formats:
            return self._plain(formats).as_text(**formats)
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
            if position == 0 and self.is_headed:
                lines.append("-" * len(lines[0]))
        rule = "=" * len(lines[0])
        title = [line.center(WIDTH) for line in textwrap.wrap(self.title, WIDTH)]
        return "\n".join(line.rstrip() for line in [*title, rule, *lines, rule])

    def as_csv(self, **formats: Any) -> str:
        """The table as CSV, with a quote before any label that a spreadsheet would evaluate."""
        if formats:
            return self._plain(formats, lambda cell: _csv([[cell]]) if cell else "").as_csv(
                **formats
            )
        return _csv([[self.title], *self._cells()] if self.title else self._cells())

    def as_html(self, **formats: Any) -> str:
        """The table as HTML."""
        if formats:
            return self._plain(formats, html.escape).as_html(**formats)
        lines = ['<table class="simpletable">']
        if self.title:
            lines.append(f"<caption>{html.escape(self.title)}</caption>")
        for position, row in enumerate(self._cells(html.escape)):
            heading = position == 0 and self.is_headed
            tags = ["th" if heading or k == 0 else "td" for k in range(len(row))]
            cells = (f"<{tag}>{cell}</{tag}>" for tag, cell in zip(tags, row, strict=True))
            lines.append(f"<tr>{''.join(cells)}</tr>")
        return "\n".join([*lines, "</table>"])

    def _repr_html_(self) -> str:
        return plain_html(self.as_html())

    def as_latex_tabular(self, center: bool = True, **formats: Any) -> str:
        """The table as LaTeX, for the booktabs package."""
        if formats:
            escaped = self._plain(formats, lambda cell: cell.translate(_LATEX))
            return escaped.as_latex_tabular(center, **{"replacements": {}} | formats)
        rows = [" & ".join(row) + r" \\" for row in self._cells(lambda c: c.translate(_LATEX))]
        if self.is_headed:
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
        return _rebuilt, (self._cells(), self.is_headed, self._aligns, self._stretch, self.title)


def _rebuilt(
    cells: list[list[str]], headed: bool, aligns: str, stretch: int, title: str
) -> TextTable:
    headers = cells[0] if headed else None
    return TextTable(cells[headed:], headers, aligns=aligns, stretch=stretch, title=title)


class TextSummary(Summary):
    """A statsmodels `Summary` of `TextTable` objects, with numbered notes.

    If the tables are one that was split to fit a page, `whole` is that one.
    """

    def __init__(
        self, tables: Sequence[TextTable], notes: Sequence[str] = (), whole: TextTable | None = None
    ) -> None:
        super().__init__()
        self._whole, self._pieces = whole, list(tables)
        self.tables, notes = list(tables), list(dict.fromkeys(filter(None, notes)))
        numbered = [f"[{position}] {one_line(note)}" for position, note in enumerate(notes, 1)]
        self._notes = ["Notes:", *numbered] if notes else []
        self.extra_txt = self._wrapped_notes

    @property
    def _wrapped_notes(self) -> str | None:
        wrapper = textwrap.TextWrapper(WIDTH, subsequent_indent="    ", break_on_hyphens=False)
        return "\n".join(map(wrapper.fill, self._notes)) or None

    @property
    def unsplit(self) -> list[TextTable]:
        """The tables, for a format that has no limit on their width."""
        is_untouched = list(map(id, self.tables)) == list(map(id, self._pieces))
        return [self._whole] if self._whole is not None and is_untouched else self.tables

    def to_frame(self) -> pd.DataFrame:
        """The formatted cells, as one flat frame of text.

        Returns
        -------
        DataFrame
            One table's headings are its columns. Several tables stand one beneath another, each
            with its headings as a row, and the columns are then numbered.
        """
        first, *others = tables = self.unsplit
        rows = [[str(cell) for cell in row] for table in tables for row in table.data]
        if others or not first.is_headed:
            width = max(map(len, rows))
            return pd.DataFrame([row + [""] * (width - len(row)) for row in rows])
        return pd.DataFrame(rows[1:], columns=rows[0])

    def paragraphs(self) -> list[str]:
        """The notes, each as one line."""
        if self.extra_txt == self._wrapped_notes:
            return self._notes
        # The user has put text of their own there, as statsmodels lets them.
        return (self.extra_txt or "").replace("\n    ", " ").splitlines()

    def as_latex(self) -> str:
        """The summary as LaTeX, for the booktabs package."""
        quoted = (re.sub(r"(?<=[ (])'", "`", note.translate(_LATEX)) for note in self.paragraphs())
        notes = [rf"\noindent {note}\par" for note in quoted]
        return "\n".join([*(table.as_latex_tabular() for table in self.tables), *notes])

    def as_csv(self) -> str:
        """The summary as CSV."""
        notes = [_csv([[note]]) for note in self.paragraphs()]
        return "\n".join([*(table.as_csv() for table in self.unsplit), *notes])

    def as_html(self) -> str:
        """The summary as HTML."""
        notes = [f"<p>{html.escape(note)}</p>" for note in self.paragraphs()]
        return "\n".join([*(table.as_html() for table in self.unsplit), *notes])

    def _repr_html_(self) -> str:
        return plain_html(self.as_html())
