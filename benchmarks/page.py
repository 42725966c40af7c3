"""The tables of docs/validation.md, which the validation writes itself.

Each stands between two comments. The first has its name, its number of samples, and a digest of its
script. A file beside the page keeps what the first few replicates of each table gave. A table is
stale if either has changed.
"""

import ast
import hashlib
import inspect
import re
import warnings
from typing import NamedTuple

import numpy as np
from common import recording

# The replicates in each cell that go into a key, and their decimals that count.
_PROBED, _DECIMALS = 2, 3

_NUMBER = re.compile(r"-?\d+(?:\.\d+)?")


class Key(NamedTuple):
    """What a table depends on."""

    digest: str  # of all that must stay exactly the same
    numbers: np.ndarray  # each in units of its last digit, so 0.123 is 123


def key(part):
    """The code of a part's script, and what its first few replicates give."""
    # So few replicates leave some cells empty, of which numpy warns.
    with recording() as outcomes, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        rows = " | ".join(str(cell) for row in part(_PROBED) for cell in row.values())
    exact = [code_of(inspect.getsource(inspect.getmodule(part))), _NUMBER.sub("", rows)]
    numbers = [float(printed.replace(".", "")) for printed in _NUMBER.findall(rows)]
    for found in outcomes:
        if found.dtype == object and all(isinstance(each, set) for each in found.flat):
            exact.extend(sorted(each) for each in found.flat)
        else:
            numbers.extend(np.round(found.astype(float).ravel() * 10**_DECIMALS))
    return Key(hashlib.sha256(repr(exact).encode()).hexdigest()[:10], np.array(numbers))


def agree(numbers, others):
    """Whether two keys' numbers differ only as they do between processors.

    Rounding makes a search stop at a slightly different point, which can move a last digit. About
    one number in 10,000 moves by more, so one in 1,000 is allowed to.
    """
    if len(numbers) != len(others):
        return False
    close = np.isclose(numbers, others, rtol=10**-_DECIMALS, atol=1, equal_nan=True)
    return np.count_nonzero(~close) <= len(close) // 1000


def code_of(source):
    """A script without its docstrings, comments, imports and layout."""
    tree = ast.parse(source)
    tree.body = [x for x in tree.body if not isinstance(x, ast.Import | ast.ImportFrom)]
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(
            node
        ):
            node.body = node.body[1:]
    return ast.unparse(tree)


def is_current(page, name, key, nrep=r"\d+"):
    """Whether a table of the page was made with this key, and with `nrep` samples."""
    if not re.search(f"<!-- {name} {nrep} {key.digest} -->", page.read_text(encoding="utf-8")):
        return False
    return agree(key.numbers, np.array(_read_probes(page).get(name, []), dtype=float))


def write_table(page, name, nrep, key, lines):
    """Put a part's table in its place on the page."""
    note = [] if nrep == 1000 else ["", f"This table was made with `--nrep {nrep}`."]
    opening = f"<!-- {name} {nrep} {key.digest} -->"
    block = "\n".join([opening, "", *lines, *note, "", "<!-- end -->"])
    place = re.compile(rf"<!-- {name} .*?<!-- end -->", re.DOTALL)
    text, count = place.subn(lambda _: block, page.read_text(encoding="utf-8"))
    if count != 1:
        raise ValueError(f"{page} needs one place for the table {name!r}, and has {count}.")
    page.write_text(text, encoding="utf-8")
    _write_probes(page, name, key.numbers)


def _read_probes(page):
    """The numbers of each table's key, as text. The file has a line for each table."""
    file = page.with_suffix(".probes")
    lines = file.read_text(encoding="utf-8").splitlines() if file.exists() else []
    return {name: numbers for name, *numbers in map(str.split, lines)}


def _write_probes(page, name, numbers):
    probes = _read_probes(page) | {name: [f"{number:.6g}" for number in numbers]}
    lines = [" ".join([table, *probes[table]]) + "\n" for table in sorted(probes)]
    page.with_suffix(".probes").write_text("".join(lines), encoding="utf-8")
