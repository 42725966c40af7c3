"""Numbers that could mislead come with a warning, or are the right ones."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st

from nivus_sm import EmpiricalAccuracy, EstimateWarning, SpecificationWarning, empirical_vus
from nivus_sm.simulation import SCENARIO_2, simulate
from tests.helpers import model_of


def test_a_confidence_level_given_as_alpha(results):
    for call in (
        results.vus().conf_int,
        results.conf_int,
        results.tidy,
        results.prevalence().conf_int,
    ):
        with pytest.warns(EstimateWarning, match="pass alpha=0.05"):
            call(0.95)


@given(seed=st.integers(0, 1000), scale=st.sampled_from([1e-6, 1.0, -1.0, 1e7]))
def test_printed_thresholds_make_the_same_split(seed, scale):
    data = simulate(SCENARIO_2, 300, seed=seed).assign(T=lambda x: x["T"] * scale)
    accuracy = EmpiricalAccuracy(
        "T", "D_full", data, direction="increasing" if scale > 0 else "decreasing"
    )
    best = accuracy.optimal_thresholds()
    for text in (
        re.search(r"\): (.*), with", repr(best)),
        re.search(r" at (.*) \(", repr(accuracy.tcf(best.thresholds))),
    ):
        printed = [float(x) for x in text[1].split(",")]
        np.testing.assert_allclose(accuracy.tcf(printed).estimate, best.tcf)


def test_the_shortest_threshold_is_printed():
    accuracy = EmpiricalAccuracy([0.11, 0.2345, 0.43219876, 0.6], [0, 0, 1, 1])
    assert "): 0.4, with" in repr(accuracy.optimal_thresholds())


@pytest.mark.parametrize("size", [1, 3])
def test_a_tiny_class(data, size):
    few = pd.concat([data[data["D_full"] != 2], data[data["D_full"] == 2].head(size)])
    found = empirical_vus(few["T"], few["D_full"])
    for call in (found.conf_int, found.test):
        with pytest.warns(EstimateWarning, match=f"Class 2 is known from only {size} subject"):
            call()
    assert "far too confident" in repr(found)


def test_few_clusters_have_statsmodels_degrees_of_freedom(data):
    clusters = {"cov_type": "cluster", "cov_kwds": {"groups": data.index.to_numpy() % 8}}
    results = model_of(data).fit_mar(**clusters)
    wanted = sm.Logit.from_formula("V ~ T + A", data).fit(disp=False, **clusters).f_test("T = 1")
    assert results.f_test("verify:T = 1").df_denom == wanted.df_denom == 7
    assert results.t_test("verify:T = 1", use_t=True).df_denom == 7


def test_a_marker_is_known_by_its_values(data):
    results = model_of(data, "T").fit_mar()
    with pytest.warns(SpecificationWarning, match="not in the disease formula"):
        results.vus("msi", data["A"].rename("T"))
    assert results.vus("msi", np.exp(data["T"].to_numpy())).estimate == pytest.approx(
        results.vus("msi").estimate
    )


@pytest.mark.parametrize("mark", ["\r", "\n", "\x0b", "\u2028", "\t", ";"])
def test_labels_start_no_spreadsheet_formula(data, mark):
    labels = [f"a{mark}=1+1", "b", "c"]
    results = model_of(
        data.assign(D=data["D"].map(dict(enumerate(labels, 1)))), classes=labels
    ).fit_mar()
    lines = results.summary().as_csv().splitlines()
    assert not any(cell.startswith("=") for line in lines for cell in re.split("[,;\t]", line))
