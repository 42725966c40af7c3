import ast
import inspect
import subprocess
import sys

import pytest

import nivus_sm
from tests.helpers import ROOT

# A module may import from its own level and from those before it.
LEVELS = [
    {"_typing", "_arguments", "exceptions"},
    {"numerics"},
    {"study"},
    {"fitting"},
    {"accuracy"},
    {"inference"},
    {"reporting"},
    {"simulation", "storage"},
    {"results", "empirical"},
    {"model"},
    {"__init__"},
]


def level(name):
    return next(position for position, names in enumerate(LEVELS) if name in names)


def test_imports_go_one_way():
    for path in (ROOT / "nivus_sm").rglob("*.py"):
        own = level(path.relative_to(ROOT / "nivus_sm").parts[0].removesuffix(".py"))
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("nivus_sm"):
                for name in node.module.split(".")[1:2] or [alias.name for alias in node.names]:
                    assert level(name) <= own, f"{path} imports {name}"


def test_results_inherit_from_few_of_our_classes():
    ours = [c for c in nivus_sm.NISelectionResults.__mro__ if c.__module__.startswith("nivus_sm")]
    assert len(ours) <= 3


def test_heavy_packages_are_imported_only_when_used():
    script = (
        "import sys, nivus_sm as n; s = n.simulation;"
        "data = s.simulate(s.SCENARIO_2, 500, 0);"
        "n.NISelectionModel('V ~ T', 'D ~ T + A', data).fit().summary();"
        "print(*{'matplotlib', 'joblib', 'dask', 'distributed', 'tqdm'} & set(sys.modules))"
    )
    assert (
        subprocess.run(
            [sys.executable, "-c", script], capture_output=True, text=True, check=True
        ).stdout
        == "\n"
    )


@pytest.mark.parametrize("module", [nivus_sm, nivus_sm.simulation])
def test_public_names_are_documented(module):
    interface = (ROOT / "docs/interface.md").read_text()
    for name in module.__all__:
        assert inspect.getdoc(getattr(module, name)) and name in interface, name
