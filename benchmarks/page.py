"""The tables of docs/validation.md, which the validation writes itself.

Each stands between two comments. The first names its part, its number of samples, and the code that
made it, so that a run can skip the tables that are up to date.
"""

import hashlib
import re
from functools import cache
from pathlib import Path

import nivus_sm

FOLDERS = Path(nivus_sm.__file__).parent, Path(__file__).parent


@cache
def fingerprint():
    """A digest of the package and of these scripts, but for the timings, which make no table."""
    paths = [path for folder in FOLDERS for path in sorted(folder.rglob("*.py"))]
    paths.remove(Path(__file__).with_name("speed.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:10]


def opening(name, nrep):
    return f"<!-- {name} {nrep} {fingerprint()} -->"


def is_current(page, name, nrep):
    return opening(name, nrep) in page.read_text(encoding="utf-8")


def write_table(page, name, nrep, lines):
    """Put a part's table in its place on the page."""
    note = [] if nrep == 1000 else ["", f"This table was made with `--nrep {nrep}`."]
    block = "\n".join([opening(name, nrep), "", *lines, *note, "", "<!-- end -->"])
    place = re.compile(rf"<!-- {name} .*?<!-- end -->", re.DOTALL)
    text, count = place.subn(lambda _: block, page.read_text(encoding="utf-8"))
    if count != 1:
        raise ValueError(f"{page} needs one place for the table {name!r}, and has {count}.")
    page.write_text(text, encoding="utf-8")
