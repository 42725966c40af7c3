"""Excel workbooks, in which no label becomes a formula or a date."""

import io
import math
import re
from typing import Any

from nivus_sm._arguments import plain
from nivus_sm.export.contents import Numbered, Picture, contents, library, shared_headings
from nivus_sm.formats.report import Number, Table
from nivus_sm.storage import files

# Excel's pixels in an inch, and in a row of the usual height.
_INCH, _ROW = 96, 20
# The width of a paragraph, in characters.
_LINE = 110


def to_excel(path: Any, *parts: Any) -> None:
    """Write text, tables and figures down one sheet of a workbook. It needs the `office` extra.

    Parameters
    ----------
    path : str, path or binary file
        Where to write. A file that is there already is replaced only once the new one is whole.
    *parts : str, Summary, estimate, DataFrame or Figure
        In their order. An estimate stands for its summary. Tables and figures are numbered, and a
        figure's title is its caption. Numbers stay numbers, and text stays text.

    See Also
    --------
    to_docx : The same as a Word file.

    Examples
    --------
    >>> from nivus_sm import NISelectionModel, datasets, to_excel
    >>> scans = NISelectionModel.from_counts(datasets.load_liver_scans())
    >>> table = scans.fit_robust(odds_if_diseased=1).diagnostic_table()
    >>> to_excel("scans.xlsx", table.methods_text(), scans.describe(), table, table.plot())
    """
    openpyxl = library("openpyxl", "openpyxl")
    book, row = openpyxl.Workbook(), 1
    sheet, bold = book.active, openpyxl.styles.Font(bold=True)
    sheet.title, book.properties.creator = "Results", None
    for content in contents(path, ".xlsx", parts):
        if isinstance(content, Picture):
            image = openpyxl.drawing.image.Image(io.BytesIO(content.png))
            scale = _INCH * content.width / image.width
            image.width, image.height = scale * image.width, scale * image.height
            caption = f"Figure {content.number}. {content.title}".strip()
            _put(sheet, row + 1, 1, caption).font = bold
            sheet.add_image(image, f"A{row + 2}")
            row += 3 + math.ceil(image.height / _ROW)
        elif isinstance(content, Numbered):
            row = _add_table(sheet, row + (row > 1), *content, bold)
        else:
            cell = _put(sheet, row, 1, content.words)
            cell.alignment = openpyxl.styles.Alignment(wrap_text=True, vertical="top")
            sheet.merge_cells(f"A{row}:F{row}")
            sheet.row_dimensions[row].height = 15 * math.ceil(len(content.words) / _LINE)
            row += 1
    for letter in "ABCDEF":
        sheet.column_dimensions[letter].width = max(sheet.column_dimensions[letter].width, 20)
    stream = io.BytesIO()
    book.save(stream)
    files.write(path, stream.getvalue())


def _add_table(sheet: Any, row: int, table: Table, number: int | None, bold: Any) -> int:
    """Write from one row on, and give the next that is free."""
    if caption := (("" if number is None else f"Table {number}. ") + table.title).strip():
        _put(sheet, row, 1, caption).font = bold
        row += 1
    for position, values in enumerate(table.cells):
        for column, value in enumerate(values, 1):
            cell = _put(sheet, row + position, column, value)
            if position < table.n_headings:
                cell.font = bold
            own = sheet.column_dimensions[cell.column_letter]
            own.width = max(own.width, min(len(value) + 2, 50))
    for position, first, last in shared_headings(table):
        sheet.merge_cells(None, row + position, first + 1, row + position, last + 1)
    return row + len(table.cells)


def _put(sheet: Any, row: int, column: int, value: str) -> Any:
    cell = sheet.cell(row, column)
    if isinstance(value, Number):
        cell.value, cell.number_format = plain(value.value), _number_format(value.spec)
    elif value:
        cell.value = value
        # Or else a label that starts with "=" would be a formula, and one that is edited a date.
        cell.data_type, cell.number_format = "s", "@"
    return cell


def _number_format(spec: str) -> str:
    """Excel's format for one of Python's."""
    if not (match := re.fullmatch(r"(,?)\.(\d+)([fe%])", spec)):
        return "General"
    decimals = f".{'0' * int(match[2])}".rstrip(".")
    return ("#,##0" if match[1] else "0") + decimals + {"f": "", "e": "E+00", "%": "%"}[match[3]]
