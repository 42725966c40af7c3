"""A report as LaTeX, for the booktabs package. Every label stays text."""

import re
import unicodedata

from nivus_sm.formats.report import Report, Table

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
_ESCAPES = str.maketrans(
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


def latex(report: Report) -> str:
    """The tables and the notes."""
    quoted = (re.sub(r"(?<=[ (])'", "`", escaped(note)) for note in report.notes)
    return "\n".join([*map(tabular, report.tables), *(rf"\noindent {note}\par" for note in quoted)])


def escaped(text: str) -> str:
    """Text that LaTeX prints as it is."""
    return text.translate(_ESCAPES)


def tabular(table: Table, center: bool = True) -> str:
    """One table, in smaller type if it is wide."""
    rows = [" & ".join(map(escaped, row)) + r" \\" for row in table.cells]
    if table.n_headings:
        rows.insert(table.n_headings, r"\midrule")
    widths = [max(map(len, column)) + 2 for column in zip(*table.cells, strict=True)]
    aligns, small = list(table.aligns), sum(widths) > _LATEX_LINE
    if sum(widths) > _SMALL_LINE:
        left = max(_SMALL_LINE - sum(widths) + widths[table.stretch], _NARROWEST)
        aligns[table.stretch] = rf"p{{{left / _SMALL_LINE:.2f}\linewidth}}"
    size = r"\scriptsize" if sum(widths) - widths[table.stretch] > 65 else r"\footnotesize"
    lines = [rf"\begin{{tabular}}{{{''.join(aligns)}}}", r"\toprule", *rows, r"\bottomrule"]
    lines.append(r"\end{tabular}}" if small else r"\end{tabular}")
    if small:
        lines.insert(0, rf"{{{size}\setlength{{\tabcolsep}}{{3pt}}")
    if table.title:
        lines.insert(0, rf"\textbf{{{escaped(table.title)}}}\par\smallskip")
    return "\n".join([r"\begin{center}", *lines, r"\end{center}"] if center else lines)
