"""The validation writes its own tables, and can resume."""

import re
import runpy

import pytest

from tests.helpers import ROOT

PAGE = "Before.\n\n<!-- real -->\n<!-- end -->\n\n<!-- real_wrong -->\n<!-- end -->\n"


@pytest.fixture
def page(tmp_path):
    (tmp_path / "page.md").write_text(PAGE, encoding="utf-8")
    return tmp_path / "page.md"


@pytest.fixture(scope="module")
def writer():
    return runpy.run_path(str(ROOT / "benchmarks/page.py"))


def test_a_table_replaces_its_own_place_alone(page, writer):
    for cell in ("old", "new"):
        writer["write_table"](page, "real", 1000, [f"| {cell} |"])
    text = re.sub(r" 1000 \w+", "", page.read_text(encoding="utf-8"))
    assert text == PAGE.replace("<!-- real -->\n", "<!-- real -->\n\n| new |\n\n")


def test_only_a_table_of_this_code_and_size_is_current(page, writer):
    writer["write_table"](page, "real", 200, ["| cell |"])
    assert "--nrep 200" in page.read_text(encoding="utf-8")
    assert writer["is_current"](page, "real", 200)
    assert not writer["is_current"](page, "real", 1000)
    assert not writer["is_current"](page, "real_wrong", 200)
    older = page.read_text(encoding="utf-8").replace(writer["fingerprint"](), "0" * 10)
    page.write_text(older, encoding="utf-8")
    assert not writer["is_current"](page, "real", 200)


def test_a_table_without_a_place_is_refused(page, writer):
    with pytest.raises(ValueError, match="one place for the table 'other'"):
        writer["write_table"](page, "other", 1000, ["| cell |"])
