"""What a type checker makes of a user's program."""

import re

import pytest

from tests.helpers import ROOT

PROGRAM = """
from nivus_sm import NISelectionModel

fit = NISelectionModel("~ x", "d ~ x", {}).fit_robust(fixed_lambda=0)
lower: float = fit.auc().conf_int()[0]
pvalue: float = fit.auc().compare(fit.auc(marker="y")).pvalue
words: str = fit.auc().conf_int()  # wrong
fit.auc().conf_int(kind="exact")  # wrong
fit.auc(method="best")  # wrong
fit.llf  # wrong
"""


@pytest.mark.slow
def test_mypy_finds_the_mistakes_and_no_others(tmp_path, monkeypatch):
    api = pytest.importorskip("mypy.api")
    monkeypatch.chdir(ROOT)
    (tmp_path / "program.py").write_text(PROGRAM)
    report, _, _ = api.run([str(tmp_path / "program.py")])
    wrong = [k for k, line in enumerate(PROGRAM.splitlines(), 1) if line.endswith("# wrong")]
    assert list(map(int, re.findall(r"program.py:(\d+): error", report))) == wrong
