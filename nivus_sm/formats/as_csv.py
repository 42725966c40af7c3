"""A report as CSV, with a quote before any label that a spreadsheet would evaluate."""

import csv
import io
import re
import unicodedata

from nivus_sm.formats.report import Report

# A signed number, alone or with an interval, is no formula.
_HARMLESS = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?( \(?(-?[\d.]+ )?to -?[\d.]+\)?)?")


def comma_separated(report: Report) -> str:
    """The tables, and then a row for each note."""
    rows = [[report.title]] if report.title else []
    for table in report.tables:
        rows += [[table.title], *table.cells] if table.title else table.cells
    stream = io.StringIO()
    rows += [[note] for note in report.notes]
    csv.writer(stream, lineterminator="\n").writerows(map(_inert, row) for row in rows)
    return stream.getvalue().rstrip("\n")


def _inert(cell: str) -> str:
    is_active = unicodedata.normalize("NFKC", cell).lstrip().startswith(("=", "+", "-", "@"))
    # A spreadsheet that splits at semicolons would start a cell after each.
    cell = re.sub(r";(?=[\s\"]*[-=+@])", ";'", cell)
    return "'" + cell if is_active and not _HARMLESS.fullmatch(cell) else cell
