"""The validation writes its own tables, and can resume."""

import importlib
import re
import sys
from types import SimpleNamespace

import numpy as np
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


@pytest.fixture
def is_stale(page, writer, key_of):
    """Whether a table that one script and shift made is stale under another script and shift."""

    def stale(before, after):
        writer.write_table(page, "real", 1000, key_of(*before), ["| cell |"])
        return not writer.is_current(page, "real", key_of(*after))

    return stale


@pytest.fixture
def key(writer):
    return writer.Key("abc", np.array([123, np.nan, np.inf, -4.5e12]))


def test_a_table_is_stale_only_where_its_numbers_can_change(is_stale):
    reworded = SCRIPT.replace("A table.", "The table.").replace("too coarse", "too rough")
    assert not is_stale((SCRIPT, 0), (reworded, 0))
    assert not is_stale((SCRIPT, 0), (SCRIPT, 1e-9))
    assert is_stale((SCRIPT, 0), (SCRIPT, 0.003))
    assert is_stale((SCRIPT, 0), (SCRIPT, np.nan))
    assert is_stale((SCRIPT, 0), (SCRIPT.replace("found > -1", "found > -2"), 0))


@pytest.mark.parametrize("value", [0.12344, 0.12349, -0.0003, 812.3])
def test_another_processor_may_move_a_last_digit(is_stale, value):
    script = SCRIPT.replace("bool((found > -1).all())", "f'{found[0]:.3f}'")
    assert not is_stale((script, value), (script, value + 6e-4))


@pytest.mark.parametrize(
    ("size", "moved", "agrees"), [(999, 1, False), (2000, 2, True), (2000, 3, False)]
)
def test_one_number_in_a_thousand_may_move_further(writer, size, moved, agrees):
    numbers = np.full(size, 420)
    assert writer.agree(numbers, numbers + 3 * (np.arange(size) < moved)) == agrees


def test_a_printed_number_counts_though_no_replicate_gave_it(is_stale):
    script = SCRIPT.replace(" + shift.BY", "").replace("bool((found > -1).all())", "shift.BY")
    assert not is_stale((script, "95.1, PBC"), (script, "95.1, PBC"))
    assert is_stale((script, "95.1, PBC"), (script, "95.4, PBC"))
    assert is_stale((script, "95.1, PBC"), (script, "95.1, CTG"))


def test_a_replicate_may_give_a_set_of_warnings(is_stale):
    script = SCRIPT.replace("seed.entropy[-1] + shift.BY", "{'overlap', shift.BY}")
    script = script.replace("(found > -1).all()", "len(found)")
    assert not is_stale((script, "shape"), (script, "shape"))
    assert is_stale((script, "shape"), (script, "weights"))


def test_a_table_replaces_its_own_place_alone(page, writer, key):
    for cell in ("old", "new"):
        writer.write_table(page, "real", 1000, key, [f"| {cell} |"])
    text = re.sub(r" 1000 abc", "", page.read_text(encoding="utf-8"))
    assert text == PAGE.replace("<!-- real -->\n", "<!-- real -->\n\n| new |\n\n")


def test_only_a_table_of_this_key_and_size_is_current(page, writer, key):
    writer.write_table(page, "real", 200, key, ["| cell |"])
    assert "--nrep 200" in page.read_text(encoding="utf-8")
    assert not writer.is_current(page, "real_wrong", key, 200)
    writer.write_table(page, "real_wrong", 200, key._replace(numbers=[1]), ["| cell |"])
    assert writer.is_current(page, "real", key, 200)
    assert writer.is_current(page, "real", key)
    assert not writer.is_current(page, "real", key, 1000)
    assert not writer.is_current(page, "real_wrong", key, 200)
    assert not writer.is_current(page, "real", key._replace(digest="abd"), 200)


def test_a_table_without_a_place_is_refused(page, writer, key):
    with pytest.raises(ValueError, match="one place for the table 'other'"):
        writer.write_table(page, "other", 1000, key, ["| cell |"])
