"""A report as HTML, in which every label stays text."""

from html import escape

from nivus_sm.formats.report import Report, Table


def html(report: Report) -> str:
    """The title, the tables and the notes."""
    title = [f"<p><strong>{escape(line)}</strong></p>" for line in report.title.split("\n") if line]
    notes = (f"<p>{escape(note)}</p>" for note in report.notes)
    return "\n".join([*title, *map(_table, report.tables), *notes])


def for_notebook(report: Report) -> str:
    """The same, in which a notebook reads no dollar signs as mathematics."""
    return f'<div class="tex2jax_ignore mathjax_ignore">\n{html(report)}\n</div>'


def _table(table: Table) -> str:
    lines = ['<table class="simpletable">']
    if table.title:
        lines.append(f"<caption>{escape(table.title)}</caption>")
    for position, row in enumerate(table.cells):
        tags = ["th" if position < table.n_headings or k == 0 else "td" for k in range(len(row))]
        cells = (f"<{tag}>{escape(cell)}</{tag}>" for tag, cell in zip(tags, row, strict=True))
        lines.append(f"<tr>{''.join(cells)}</tr>")
    return "\n".join([*lines, "</table>"])
