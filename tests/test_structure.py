import ast
import graphlib
import inspect
import re
import subprocess
import sys
from collections import Counter

import pytest

import nivus_sm
from tests.helpers import ROOT

PACKAGE = ROOT / "nivus_sm"
# A module may import from its own level and from those before it.
LEVELS = [
    {"_typing", "_arguments", "_version", "exceptions"},
    {"formats"},
    {"numerics"},
    {"sample"},
    {"fitting"},
    {"accuracy"},
    {"study.columns"},
    {"study"},
    {"inference"},
    {"reporting.checks"},
    {"assumptions"},
    {"reporting.text"},
    {"reporting.plots"},
    {"reporting.estimates", "reporting.sweeps"},
    {"reporting.summaries", "reporting"},
    {"simulation", "storage", "datasets"},
    {"results", "export", "empirical", "study_likelihood"},
    {"model"},
    {"__init__"},
]
MODULES = {".".join(p.relative_to(PACKAGE).with_suffix("").parts): p for p in PACKAGE.rglob("*.py")}


def level(name):
    known = {each: position for position, names in enumerate(LEVELS) for each in names}
    return known.get(".".join(name.split(".")[:2]), known.get(name.split(".")[0]))


def imports(prefix):
    """Each of our modules that those under `prefix` import, with its importer."""
    for module, path in MODULES.items():
        for node in ast.walk(ast.parse(path.read_text())) if module.startswith(prefix) else ():
            if isinstance(node, ast.ImportFrom) and node.module.startswith("nivus_sm"):
                for alias in node.names:
                    yield module, f"{node.module}.{alias.name}".removeprefix("nivus_sm.")


def mathematics():
    for module, path in MODULES.items():
        folder = module.partition(".")[0]
        if folder in ("sample", "fitting", "accuracy", "inference") and path.stem != "__init__":
            yield module, ast.parse(path.read_text())


def test_imports_go_one_way():
    assert [pair for pair in imports("") if level(pair[1]) > level(pair[0])] == []


def test_there_is_no_import_circle():
    """Imports within a function, or for a type checker alone, count too."""
    needs = {module: set() for module in MODULES}
    for module, name in imports(""):
        candidates = (name, f"{name}.__init__", name.rpartition(".")[0])
        needs[module].add(next((x for x in candidates if x in MODULES), "__init__"))
    order = list(graphlib.TopologicalSorter(needs).static_order())
    assert order.index("sample.subjects") < order.index("model")


def test_the_mathematics_cites_its_section_of_the_method():
    sections = re.findall(r"^## (.*)", (ROOT / "docs/method.md").read_text("utf-8"), re.MULTILINE)
    for module, tree in mathematics():
        opening = " ".join(ast.get_docstring(tree).split())
        cited = re.search(r'docs/method.md, "([^"]+)"', opening)
        assert cited and cited[1] in sections, module


def test_the_mathematics_gives_shapes_and_returns_named_fields():
    for module, tree in mathematics():
        classes = [x for x in tree.body if isinstance(x, ast.ClassDef) and x.name[0] != "_"]
        for node in (node for owner in (tree, *classes) for node in owner.body):
            if not isinstance(node, ast.FunctionDef) or node.name.startswith("_"):
                continue
            returned = ast.unparse(node.returns)
            assert not returned.startswith("tuple[") or "..." in returned, (module, node.name)
            # A method with no docstring has that of its protocol.
            if "Array" in ast.unparse(node.args) + returned and ast.get_docstring(node):
                assert "shape" in ast.get_docstring(node), (module, node.name)


@pytest.mark.parametrize(
    "folder", ["numerics", "sample", "fitting", "accuracy", "inference.checks"]
)
def test_the_mathematics_reads_no_argument_and_words_no_warning(folder):
    assert [
        pair for pair in imports(folder) if pair[1].startswith(("_arguments", "exceptions"))
    ] == []


def test_plots_know_no_fit():
    allowed = ("_typing", "formats", "reporting.plots")
    assert [pair for pair in imports("reporting.plots") if not pair[1].startswith(allowed)] == []


def test_reports_compute_no_interval():
    makers = ("wald_interval", "intervals.normal", "intervals.profile", "intervals.beta")
    found = [pair for pair in imports("reporting") if any(name in pair[1] for name in makers)]
    assert found == []


def test_folders_are_small_and_a_name_means_one_thing():
    paths = [path for path in MODULES.values() if path.stem != "__init__"]
    assert max(Counter(path.parent for path in paths).values()) <= 20
    # Each route has a fit and a search of its own.
    assert {name for name, n in Counter(path.stem for path in paths).items() if n > 1} == {
        "fit",
        "search",
    }


def test_the_tests_mirror_the_folders_and_the_map_names_them():
    def folders(root):
        return {path.parent.relative_to(root) for path in root.rglob("__init__.py")}

    assert {path.name for path in folders(ROOT / "tests") - folders(PACKAGE)} == {"release"}
    page = (ROOT / "CONTRIBUTING.md").read_text()
    assert all(f"{path.name}/`" in page for path in folders(PACKAGE) if path.name)
    for name in re.findall(r"`([\w/]+\.py)`", page):
        assert (PACKAGE / name).exists() or (ROOT / name).exists(), name


def test_public_methods_are_written_in_their_class():
    for results in (nivus_sm.NISelectionResults, nivus_sm.RobustResults):
        for owner in (c for c in results.__mro__ if c.__module__.startswith("nivus_sm")):
            for name, member in vars(owner).items():
                if inspect.isfunction(member) and not name.startswith("_"):
                    assert member.__qualname__ == f"{owner.__name__}.{name}"


@pytest.mark.slow
def test_heavy_packages_are_imported_only_when_used():
    script = (
        "import sys, nivus_sm as n; s = n.simulation;"
        "data = s.simulate(s.SCENARIO_2, 500, 0);"
        "n.NISelectionModel('V ~ T', 'D ~ T + A', data).fit().summary();"
        "print(*{'matplotlib', 'joblib', 'dask', 'distributed'} & set(sys.modules))"
    )
    assert (
        subprocess.run(
            [sys.executable, "-c", script], capture_output=True, text=True, check=True
        ).stdout
        == "\n"
    )


@pytest.mark.parametrize("module", [nivus_sm, nivus_sm.simulation, nivus_sm.datasets])
def test_public_names_are_documented(module):
    interface = (ROOT / "docs/reference.rst").read_text()
    for name in module.__all__:
        assert inspect.getdoc(getattr(module, name)) and name in interface, name
