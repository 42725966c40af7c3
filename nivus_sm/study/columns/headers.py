"""What went wrong when a file's header was read, as far as the frame shows it."""

import re

import pandas as pd

from nivus_sm._arguments import only_if

_SEPARATORS = ";\t|,"
# Byte-order marks, read as Latin-1.
_MARKS = {"\xef\xbb\xbf": "utf-8-sig", "\xff\xfe": "utf-16", "\xfe\xff": "utf-16"}
_AGAIN = "Read it again with pandas.read_csv(..., {})."


def misread_header(
    wanted: str, names: list[str], top: pd.DataFrame | None, guess: bool = True
) -> str | None:
    """The cause and the remedy, if the column `wanted` was lost in reading.

    Unless it may `guess`, blanks and numbers are taken to be names.
    """
    first = names[0] if names else ""
    for mark, encoding in _MARKS.items():
        if first.startswith(mark):
            return "The file's encoding was misread. " + _AGAIN.format(f"encoding={encoding!r}")
    if declared := re.fullmatch(r'"?sep=(.?)"?', first.lstrip("\ufeff"), re.IGNORECASE | re.DOTALL):
        remedy = _AGAIN.format(f"skiprows=1, sep={declared[1] or ','!r}")
        return f"The file's first line is 'sep={declared[1] or ','}', and not the header. {remedy}"
    if len(names) == 1 and (separator := _separator(first, wanted, _SEPARATORS + " ")):
        cause = f"Everything is in one column, {first!r}, so the file's separator was misread. "
        return cause + _AGAIN.format(f"sep={separator!r}")
    numbered = names == [str(k) for k in range(len(names))]
    for row, (label, *cells) in enumerate([] if top is None else top.itertuples(name=None)):
        cells += label if isinstance(label, tuple) else [label]
        texts = [x.strip() for x in cells if isinstance(x, str)]
        separator = next(filter(None, (_separator(text, wanted) for text in texts)), None)
        if wanted in texts or separator:
            remedy = f"header={row + (not numbered)}" + only_if(separator, f", sep={separator!r}")
            cause = "The file's header was read as data, from under a title or with header=None. "
            return cause + _AGAIN.format(remedy)
    if len(names) == 1 and (separator := next((x for x in _SEPARATORS if x in first), None)):
        return f"Everything is in one column, {first!r}. " + _AGAIN.format(f"sep={separator!r}")
    blanks = [name for name in names[: 2 + (not guess)] if re.fullmatch(r"Unnamed: [1-9]\d*", name)]
    if len(blanks) > (not guess):
        return (
            "The header has blanks ('Unnamed: 1'), so it was probably read from a title line. "
            + _AGAIN.format("skiprows=n")
            + " n is the number of lines above the header."
        )
    if guess and 2 * sum(bool(re.fullmatch(r"-?[\d.]+", x)) for x in names) > len(names) > 1:
        remedy = _AGAIN.format("header=None, names=[...]")
        return f"The column names are numbers, so the file has no header. {remedy}"
    return None


def _separator(line: str, wanted: str, marks: str = _SEPARATORS) -> str | None:
    """What separates the names in a line that holds `wanted`."""
    for mark in marks:
        if mark in line and wanted in [cell.strip(' "') for cell in line.split(mark)]:
            return r"\s+" if mark == " " else mark
    return None
