"""The validation can fail, and its page shows its results."""

import importlib

import numpy as np
import pandas as pd
import pytest

from tests.helpers import ROOT


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return importlib.import_module


def hits(covered, missed, refused=0):
    return np.repeat([1, 0, np.nan], [covered, missed, refused])


@pytest.mark.parametrize(
    ("found", "passes"),
    [
        (hits(930, 70), True),
        # The standard error at the floor is 0.8 points, so 91.5% may be chance and 90% is not.
        (hits(915, 85), True),
        (hits(900, 100), False),
        (hits(800, 0, 200), False),
        (hits(0, 0, 3), False),
    ],
)
def test_a_row_fails_below_its_floor_by_more_than_chance(script, found, passes):
    assert script("trials").row_of(found, 93)["passes"] is passes


def test_one_bad_population_fails_a_row(script):
    found, populations = np.r_[hits(900, 0), hits(60, 40)], np.repeat(["a", "b"], [900, 100])
    row = script("trials").row_of(found, 93, populations)
    assert (row["covers"], row["worst population"], row["passes"]) == (96, 60, False)


def test_the_page_shows_the_results_and_all_of_them_pass(script):
    page = script("page")
    text, results = page.PAGE.read_text("utf-8"), pd.read_csv(page.RESULTS)
    assert all(f"<!-- {name} -->" in text for name in page.VIEWS)
    assert page.written(text, results) == text
    assert page.written(text, results.assign(covers=50.0)) != text
    assert results["passes"].all()
