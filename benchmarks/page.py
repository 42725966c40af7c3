"""The tables of docs/validation.md, which the validation writes itself.

Each stands between two comments. The first has its name, its number of samples, and a key that
changes only if its numbers can have changed.
"""

import ast
import hashlib
import inspect
import re
import warnings

import numpy as np
from common import recording

# The replicates in each cell that go into a key, and their decimals that count.
_PROBED, _DECIMALS = 2, 4


def key(part):
    """A digest of the code of a part's script, and of what its first few replicates give."""
    # So few replicates leave some cells empty, of which numpy warns.
    with recording() as outcomes, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        rows = list(part(_PROBED))
    numbers = list(map(_comparable, outcomes))
    code = code_of(inspect.getsource(inspect.getmodule(part)))
    return hashlib.sha256(repr([code, rows, numbers]).encode()).hexdigest()[:10]


def _comparable(outcomes):
    """Some replicates' outcomes, without rounding error or the chance order of a set."""
    if outcomes.dtype == object and all(isinstance(each, set) for each in outcomes.flat):
        return [sorted(each) for each in outcomes.flat]
    return (np.round(outcomes.astype(float), _DECIMALS) + 0.0).tolist()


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
    return bool(re.search(f"<!-- {name} {nrep} {key} -->", page.read_text(encoding="utf-8")))


def write_table(page, name, nrep, key, lines):
    """Put a part's table in its place on the page."""
    note = [] if nrep == 1000 else ["", f"This table was made with `--nrep {nrep}`."]
    block = "\n".join([f"<!-- {name} {nrep} {key} -->", "", *lines, *note, "", "<!-- end -->"])
    place = re.compile(rf"<!-- {name} .*?<!-- end -->", re.DOTALL)
    text, count = place.subn(lambda _: block, page.read_text(encoding="utf-8"))
    if count != 1:
        raise ValueError(f"{page} needs one place for the table {name!r}, and has {count}.")
    page.write_text(text, encoding="utf-8")
