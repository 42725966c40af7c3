"""Word files, with real tables."""

import io
from typing import Any

from nivus_sm.export.contents import Numbered, Picture, contents, library, shared_headings
from nivus_sm.formats.report import Table
from nivus_sm.storage import files

# The width of the text, and the height that leaves room for a caption, in inches.
_WIDTH, _HEIGHT = 6.5, 8.0
# A table with fewer rows is not split between pages.
_MOST_ON_A_PAGE = 30


def to_docx(path: Any, *parts: Any) -> None:
    """Write text, tables and figures to one Word file. It needs the `office` extra.

    Parameters
    ----------
    path : str, path or binary file
        Where to write. A file that is there already is replaced only once the new one is whole.
    *parts : str, Summary, estimate, DataFrame or Figure
        In their order. An estimate stands for its summary. Tables and figures are numbered, and a
        figure's title is its caption. Labels are always written as text.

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
    document.styles["Caption"].font.color.rgb = units.RGBColor(0, 0, 0)
    for section in document.sections:
        section.left_margin = section.right_margin = units.Inches(1)
    for content in contents(path, ".docx", parts):
        if isinstance(content, Numbered):
            _add_table(document, *content, units)
        elif isinstance(content, Picture):
            _add_picture(document, content, units)
        else:
            paragraph = document.add_paragraph()
            run = paragraph.add_run(content.words)
            if content.is_note:
                run.font.size, paragraph.paragraph_format.space_after = units.Pt(8), units.Pt(0)
                paragraph.paragraph_format.space_before = units.Pt(2)
    stream = io.BytesIO()
    document.save(stream)
    files.write(path, stream.getvalue())


def _add_picture(document: Any, picture: Picture, units: Any) -> None:
    scale = min(1, _WIDTH / picture.width, _HEIGHT / picture.height)
    document.add_picture(io.BytesIO(picture.png), units.Inches(scale * picture.width))
    layout = document.paragraphs[-1].paragraph_format
    layout.space_before, layout.space_after, layout.keep_with_next = units.Pt(12), units.Pt(4), True
    _add_caption(document, "Figure", picture.number, picture.title)


def _add_caption(document: Any, kind: str, number: int | None, title: str) -> Any:
    """A caption whose number is one of Word's fields, so that Word can count it anew."""
    caption = document.add_paragraph(style="Caption")
    if number is not None:
        caption.add_run(f"{kind} ")
        caption.add_run().element.append(_element("fldChar", fldCharType="begin"))
        instruction = _element("instrText")
        instruction.text = f"SEQ {kind}"
        caption.add_run().element.append(instruction)
        caption.add_run().element.append(_element("fldChar", fldCharType="separate"))
        caption.add_run(str(number))
        caption.add_run().element.append(_element("fldChar", fldCharType="end"))
        caption.add_run(". " if title else ".")
    caption.add_run(title)
    return caption


def _element(name: str, **attributes: str) -> Any:
    """A piece of Word's XML for which python-docx has no call."""
    names = library("docx.oxml.ns", "")
    named = {names.qn(f"w:{key}"): value for key, value in attributes.items()}
    return library("docx.oxml", "").OxmlElement(f"w:{name}", named)


def _add_table(document: Any, table: Table, number: int | None, units: Any) -> None:
    # Even with no title this paragraph is needed, or Word would join two tables.
    layout = _add_caption(document, "Table", number, table.title).paragraph_format
    layout.space_before = units.Pt(12 if table.title or number else 0)
    layout.space_after, layout.keep_with_next = units.Pt(4), True
    texts = table.cells
    letters = [min(max(map(len, column)), 40) + 4 for column in zip(*texts, strict=True)]
    made = document.add_table(len(texts), len(letters), "Table Grid")
    made.autofit = False
    widths = [units.Inches(_WIDTH * each / sum(letters)) for each in letters]
    for column, width in zip(made.columns, widths, strict=True):
        column.width = width
    for position, (row, own) in enumerate(zip(made.rows, texts, strict=True)):
        is_heading = position < table.n_headings
        for cell, words, width in zip(row.cells, own, widths, strict=True):
            cell.width, paragraph = width, cell.paragraphs[0]
            paragraph.paragraph_format.keep_with_next = is_heading or len(texts) < _MOST_ON_A_PAGE
            run = paragraph.add_run(words)
            run.bold, run.font.size = is_heading, units.Pt(9 if sum(letters) < 100 else 7)
        if is_heading:
            row._tr.get_or_add_trPr().append(_element("tblHeader"))
    for position, first, last in shared_headings(table):
        for covered in made.rows[position].cells[first + 1 : last + 1]:
            covered.paragraphs[0].clear()
        made.cell(position, first).merge(made.cell(position, last))
