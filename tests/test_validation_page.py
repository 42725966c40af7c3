"""The validation writes its own tables, and can resume."""

import importlib
import re
import sys
from types import SimpleNamespace

import pytest
from joblib import parallel_config

from tests.helpers import ROOT

PAGE = "Before.\n\n<!-- real -->\n<!-- end -->\n\n<!-- real_wrong -->\n<!-- end -->\n"


@pytest.fixture
def page(tmp_path):
    (tmp_path / "page.md").write_text(PAGE, encoding="utf-8")
    return tmp_path / "page.md"


@pytest.fixture
def writer(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return importlib.import_module("page")


SCRIPT = '''
"""A script."""
from common import replicated
import shift

def part(nrep):
    """A table."""
    found = replicated(lambda seed: seed.entropy[-1] + shift.BY, [0], nrep)
    yield {"all above -1": bool((found > -1).all())}  # too coarse to show a small shift
'''


@pytest.fixture
def key_of(tmp_path, monkeypatch, writer):
    """The key of a script whose numbers depend on another module, as they do on the package."""
    monkeypatch.syspath_prepend(tmp_path)

    def key(script, by):
        name = f"{tmp_path.name}_{len(list(tmp_path.glob('*.py')))}"
        (tmp_path / f"{name}.py").write_text(script, encoding="utf-8")
        monkeypatch.setitem(sys.modules, "shift", SimpleNamespace(BY=by))
        importlib.invalidate_caches()
        with parallel_config(backend="sequential"):
            return writer.key(importlib.import_module(name).part)

    return key


def test_a_key_changes_only_where_the_numbers_can(key_of):
    first = key_of(SCRIPT, 0)
    reworded = SCRIPT.replace("A table.", "The table.").replace("too coarse", "too rough")
    assert key_of(reworded, 0) == first
    assert key_of(SCRIPT, 1e-9) == first
    assert key_of(SCRIPT, 0.01) != first
    assert key_of(SCRIPT.replace("found > -1", "found > -2"), 0) != first


def test_a_replicate_may_give_a_set_of_warnings(key_of):
    script = SCRIPT.replace("seed.entropy[-1] + shift.BY", "{'overlap', shift.BY}")
    script = script.replace("(found > -1).all()", "len(found)")
    assert key_of(script, "shape") == key_of(script, "shape") != key_of(script, "weights")


def test_a_table_replaces_its_own_place_alone(page, writer):
    for cell in ("old", "new"):
        writer.write_table(page, "real", 1000, "abc", [f"| {cell} |"])
    text = re.sub(r" 1000 abc", "", page.read_text(encoding="utf-8"))
    assert text == PAGE.replace("<!-- real -->\n", "<!-- real -->\n\n| new |\n\n")


def test_only_a_table_of_this_key_and_size_is_current(page, writer):
    writer.write_table(page, "real", 200, "abc", ["| cell |"])
    assert "--nrep 200" in page.read_text(encoding="utf-8")
    assert writer.is_current(page, "real", "abc", 200)
    assert writer.is_current(page, "real", "abc")
    assert not writer.is_current(page, "real", "abc", 1000)
    assert not writer.is_current(page, "real_wrong", "abc", 200)
    assert not writer.is_current(page, "real", "abd", 200)


def test_a_table_without_a_place_is_refused(page, writer):
    with pytest.raises(ValueError, match="one place for the table 'other'"):
        writer.write_table(page, "other", 1000, "abc", ["| cell |"])
