"""Word files, with real tables."""

import io
import math
from typing import Any

from nivus_sm.export.contents import Picture, Table, contents, library
from nivus_sm.storage import files

# The width of the text, in inches.
_WIDTH = 6.5
# A table with fewer rows is not split between pages.
_MOST_ON_A_PAGE = 30


def to_docx(path: Any, *parts: Any) -> None:
    """Write text, tables and figures to one Word file. It needs the `office` extra.

    Parameters
    ----------
    path : str, path or binary file
        Where to write. A file that is there already is replaced only once the new one is whole.
    *parts : str, Summary, estimate, DataFrame or Figure
        In their order. An estimate stands for its summary. Labels are always written as text.

    See Also
    --------
    to_excel : The same as a workbook.

    Examples
    --------
    >>> from nivus_sm import NISelectionModel, datasets, to_docx
    >>> scans = NISelectionModel.from_counts(datasets.load_liver_scans())
    >>> table = scans.fit_robust(odds_if_diseased=1).diagnostic_table()
    >>> to_docx("scans.docx", table.methods_text(), scans.describe(), table, table.plot())
    """
    document, units = library("docx", "python-docx").Document(), library("docx.shared", "")
    document.core_properties.author = document.core_properties.comments = ""
    for section in document.sections:
        section.left_margin = section.right_margin = units.Inches(1)
    for content in contents(path, ".docx", parts):
        if isinstance(content, Table):
            _add_table(document, content, units)
        elif isinstance(content, Picture):
            document.add_picture(io.BytesIO(content.png), units.Inches(min(content.width, _WIDTH)))
            document.paragraphs[-1].paragraph_format.space_before = units.Pt(12)
        else:
            paragraph = document.add_paragraph()
            run = paragraph.add_run(content.words)
            if content.is_note:
                run.font.size, paragraph.paragraph_format.space_after = units.Pt(8), units.Pt(0)
    stream = io.BytesIO()
    document.save(stream)
    files.write(path, stream.getvalue())


def _add_table(document: Any, table: Table, units: Any) -> None:
    # Even with no title this paragraph is needed, or Word would join two tables.
    caption = document.add_paragraph()
    caption.add_run(table.title).bold = True
    caption.paragraph_format.keep_with_next = True
    caption.paragraph_format.space_before = units.Pt(12 if table.title else 0)
    caption.paragraph_format.space_after = units.Pt(4)
    texts = [list(map(_shown, row)) for row in table.rows]
    letters = [min(max(map(len, column)), 40) + 4 for column in zip(*texts, strict=True)]
    made = document.add_table(len(texts), len(letters), "Table Grid")
    made.autofit = False
    widths = [units.Inches(_WIDTH * each / sum(letters)) for each in letters]
    for column, width in zip(made.columns, widths, strict=True):
        column.width = width
    for position, (row, own) in enumerate(zip(made.rows, texts, strict=True)):
        for cell, words, width in zip(row.cells, own, widths, strict=True):
            cell.width, run = width, cell.paragraphs[0].add_run(words)
            run.bold = table.is_headed and position == 0
            cell.paragraphs[0].paragraph_format.keep_with_next = len(texts) < _MOST_ON_A_PAGE
            run.font.size = units.Pt(9 if sum(letters) < 110 else 7)


def _shown(value: Any) -> str:
    if isinstance(value, str):
        return value
    return "" if math.isnan(value) else f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:.4g}"
