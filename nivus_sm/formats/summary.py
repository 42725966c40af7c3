"""A report as statsmodels' own `Summary` and `SimpleTable`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from html import escape
from typing import Any

import pandas as pd
from statsmodels.iolib import table as simple
from statsmodels.iolib.summary import Summary

from nivus_sm._arguments import reject_unknown
from nivus_sm.formats.as_csv import comma_separated
from nivus_sm.formats.as_html import for_notebook, html
from nivus_sm.formats.as_latex import escaped, latex, tabular
from nivus_sm.formats.as_text import ruled, wrapped_notes
from nivus_sm.formats.report import Report, Table


class TextTable(simple.SimpleTable):
    """A table in which labels stay text. With statsmodels' keywords of format it is theirs."""

    def __init__(self, table: Table) -> None:
        headers = table.cells[0] if table.n_headings else None
        super().__init__(table.cells[table.n_headings :], headers, title=table.title)
        self._made = table

    def as_text(self, **formats: Any) -> str:
        """The table as text."""
        return self._theirs(formats, str).as_text(**formats) if formats else ruled(table_of(self))

    def as_csv(self, **formats: Any) -> str:
        """The table as CSV."""
        if formats:
            inert = self._theirs(formats, lambda cell: comma_separated(Report(notes=[cell])))
            return inert.as_csv(**formats)
        return comma_separated(self._report())

    def as_html(self, **formats: Any) -> str:
        """The table as HTML."""
        return self._theirs(formats, escape).as_html(**formats) if formats else html(self._report())

    def as_latex_tabular(self, center: bool = True, **formats: Any) -> str:
        """The table as LaTeX, for the booktabs package."""
        if formats:
            theirs = self._theirs(formats, escaped)
            return theirs.as_latex_tabular(center, **{"replacements": {}} | formats)
        return tabular(table_of(self), center)

    def _report(self) -> Report:
        return Report(tables=[table_of(self)])

    def _theirs(self, formats: dict[str, Any], as_text: Callable[[str], str]) -> Any:
        kinds = (getattr(simple, f"default_{kind}_fmt") for kind in ("txt", "csv", "html", "latex"))
        reject_unknown("A table", formats, [*(key for kind in kinds for key in kind), "data_fmt"])
        table = table_of(self)
        cells = [list(map(as_text, row)) for row in table.cells]
        headers = cells[0] if table.n_headings else None
        return simple.SimpleTable(cells[table.n_headings :], headers, title=as_text(table.title))

    def _repr_html_(self) -> str:
        return for_notebook(self._report())

    def __reduce__(self) -> tuple[Any, ...]:
        return TextTable, (table_of(self),)


def table_of(table: Any) -> Table:
    """A `SimpleTable` as it now stands, with any changes that its user has made."""
    made, title = table._made if isinstance(table, TextTable) else Table([[""]]), table.title or ""
    headers = table.data[0] if made.n_headings else None
    aligns = made.aligns if len(made.aligns) == len(table.data[0]) else ""
    return replace(
        made, rows=table.data[made.n_headings :], headers=headers, title=title, aligns=aligns
    )


class TextSummary(Summary):
    """A statsmodels `Summary` with numbered notes.

    If the tables are one that was split to fit a page, `whole` is that one.
    """

    def __init__(
        self, tables: Sequence[Table], notes: Sequence[str] = (), whole: Table | None = None
    ) -> None:
        super().__init__()
        self.tables = list(map(TextTable, tables))
        self._whole, self._pieces = whole, list(self.tables)
        self._bare = Report(notes=notes).notes
        numbered = [f"[{k}] {note}" for k, note in enumerate(self._bare, 1)]
        self._notes = ["Notes:", *numbered] if numbered else []
        self.extra_txt = wrapped_notes(self._notes) or None

    def to_frame(self) -> pd.DataFrame:
        """The formatted cells, as one flat frame of text.

        Returns
        -------
        DataFrame
            One table's headings are its columns. Several tables stand one beneath another, each
            with its headings as a row, and the columns are then numbered.
        """
        first, *others = tables = self._report().tables
        rows = [list(map(str, row)) for table in tables for row in table.cells]
        if others or not first.n_headings:
            width = max(map(len, rows))
            return pd.DataFrame([row + [""] * (width - len(row)) for row in rows])
        return pd.DataFrame(rows[1:], columns=rows[0])

    def as_latex(self) -> str:
        """The summary as LaTeX, for the booktabs package."""
        return latex(replace(self._report(), tables=list(map(table_of, self.tables))))

    def as_csv(self) -> str:
        """The summary as CSV."""
        return comma_separated(self._report())

    def as_html(self) -> str:
        """The summary as HTML."""
        return html(self._report())

    def _report(self, is_numbered: bool = True) -> Report:
        """With any tables or text that the user has added, as statsmodels lets them."""
        tables, notes = list(map(table_of, self.tables)), self._notes
        if self._whole is not None and list(map(id, self.tables)) == list(map(id, self._pieces)):
            tables = [self._whole]
        if (self.extra_txt or "") != wrapped_notes(notes):
            notes = (self.extra_txt or "").replace("\n    ", " ").splitlines()
        elif not is_numbered:
            notes = list(self._bare)
        return Report(tables=tables, notes=notes)

    def _repr_html_(self) -> str:
        return for_notebook(self._report())
