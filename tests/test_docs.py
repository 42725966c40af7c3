"""The code in the README, the docs, the docstrings and the examples runs."""

import doctest
import inspect
import re
import runpy
import sys

import pytest
from joblib.externals.loky import get_reusable_executor

import nivus_sm
from tests.helpers import ROOT, quietly

PAGES = [
    ROOT / "README.md",
    ROOT / "CONTRIBUTING.md",
    ROOT / "CHANGELOG.md",
    *sorted((ROOT / "docs").glob("*.md")),
]


def blocks(page):
    return re.findall(r"```(python|text)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p)], ids=lambda page: page.name)
def test_code_runs_and_prints_what_the_page_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names, printed = {"__name__": "__main__"}, ""
    for language, source in blocks(page):
        if language == "python":
            exec(compile(source, str(page), "exec"), names)
            printed = capsys.readouterr().out
        else:
            assert " ".join(source.split()) in " ".join(printed.split())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text(encoding="utf-8"))
    for name, anchor in links:
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def is_method(member):
    # Python 3.13 takes a cached property for a routine.
    return inspect.isroutine(member) and callable(member)


def public_calls():
    """Each public function and method of ours, once."""
    calls = {}
    for module in (nivus_sm, nivus_sm.datasets, nivus_sm.simulation):
        for public in filter(callable, (getattr(module, name) for name in module.__all__)):
            members = inspect.getmembers(public, is_method) if isinstance(public, type) else []
            for each in (public, *(member for name, member in members if name[0] != "_")):
                if (getattr(each, "__module__", None) or "").startswith("nivus_sm"):
                    calls[each.__qualname__] = inspect.getdoc(each) or ""
    return calls


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, text in public_calls().items() if ">>>" in text])
def test_docstring_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(public_calls()[name], {}, name, None, 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example)
    assert outcome.attempted and not outcome.failed


def test_every_call_that_users_make_has_an_example():
    calls = public_calls()
    # Only the package makes results, and only statsmodels calls the likelihood's own methods.
    others = re.compile(r"[A-Z]\w+|StudyLikelihood\..*|.*\.of")
    lacking = [
        name
        for name, text in calls.items()
        if ">>>" not in text and not others.fullmatch(name) and "Not available" not in text
    ]
    assert lacking == []


def test_each_docstring_stands_alone():
    texts = public_calls().items()
    assert [name for name, text in texts if not text or re.search(r"[Aa]s (in|from) `", text)] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "arguments", "shows"),
    [
        ("examples/demo.py", [], "The intervals that miss it: none"),
        ("examples/wilms.py", [], "(full data): 0.8488"),
        ("examples/paper_table.py", [], "VUS (MSI)"),
        ("examples/manuscript.py", [], "Verification and raised HbA1c"),
        ("examples/figures.py", [], "roc_surface.png"),
        ("examples/reproduce_paper.py", ["--nrep=3", "--jobs=1"], "(0.772)"),
        ("benchmarks/validation.py", ["test_of_mar", "--scale=0.01"], "`lr_test()` accepts"),
    ],
)
def test_scripts(script, arguments, shows, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend((ROOT / script).parent)
    monkeypatch.setattr(sys, "argv", [script, *arguments])
    # A script starts its own workers, with its folder on their path.
    get_reusable_executor().shutdown()
    with quietly():
        runpy.run_path(str(ROOT / script), run_name="__main__")
    assert shows in capsys.readouterr().out
