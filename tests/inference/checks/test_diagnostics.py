import re

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit

from nivus_sm import NISelectionModel
from nivus_sm.simulation import SCENARIO_1, SCENARIO_2, simulate
from tests.helpers import RIVAL_SEED, checks, model_of, ordinal, quietly


def test_a_sound_fit(results):
    found = results.diagnose()
    assert list(found.table) == ["check", "flagged", "detail"]
    assert found.ok and "0 of 10 checks flagged" in repr(found)


def test_the_shape_test_is_logits_under_mar(model, data):
    data[["R", "S"]] = data[["T", "A"]].rank()
    curved = smf.logit(
        "V ~ T + A + I((R/600)**2) + I((R/600)**3) + I((S/600)**2) + I((S/600)**3)", data
    ).fit(disp=False)
    statistic = 2 * (curved.llf - smf.logit("V ~ T + A", data).fit(disp=False).llf)
    assert (
        f"chi2(4) = {statistic:.1f}" in checks(model.fit_mar()).loc["verification shape", "detail"]
    )


def test_a_missing_curve_is_flagged_and_the_right_one_clears_it():
    data = simulate(SCENARIO_2, 2000, seed=0)
    data["V"] = np.random.default_rng(1).random(2000) < expit(1.5 - 0.8 * (data["T"] - 0.65) ** 2)
    data["D"] = data["D_full"]
    with quietly():
        wrong, right = (
            checks(NISelectionModel(f"V ~ T + A{x}", "D ~ T + A", data).fit())
            for x in ("", " + I(T**2)")
        )
    assert (
        wrong.loc["verification shape", "flagged"]
        and "spline" in wrong.loc["verification shape", "detail"]
    )
    assert not right["flagged"].filter(like="shape").any()


def test_disagreement_when_the_disease_formula_is_wrong():
    data = simulate(SCENARIO_2, 5000, seed=0)
    found = NISelectionModel("V ~ T + A", "D ~ np.exp(2 * T) + A", data).fit(
        fixed_lambda=(-2.5, -1)
    )
    assert checks(found).loc["FI-IPW disagreement", "flagged"] and "further apart" in str(
        found.summary()
    )


@pytest.mark.filterwarnings("ignore:.*looks like an odds ratio")
def test_weights_are_reported_with_their_effective_sample_size(model, data):
    found = model.fit(fixed_lambda=(4, 4))
    weights = 1 / found.predict(which="verification")[1][data["D"] == 1]
    row = checks(found).loc["inverse weights"]
    assert row["flagged"] and f"{weights.max():,.1f}" in row["detail"]
    assert (
        f"effective sample size of {weights.sum() ** 2 / (weights**2).sum():.0f}" in row["detail"]
    )


def test_few_verified_and_weak_identification():
    data = simulate(SCENARIO_1, 90, seed=0)
    found = checks(model_of(data).fit())
    assert (
        found.loc["few verified", "flagged"]
        and f"only {data['D'].value_counts().min()} " in found.loc["few verified", "detail"]
    )
    assert found.loc["identification", "flagged"]


def test_a_prior_does_not_hide_that_the_data_says_nothing(data):
    found = checks(model_of(ordinal(data), "C(T)").fit(lambda_prior_sd=1))
    assert found.loc["identification", "flagged"] and found.loc[
        "disease shape", "detail"
    ].startswith("Not tested")


def test_a_rival_is_reported_with_its_own_vus():
    with quietly():
        results = model_of(simulate(SCENARIO_2, 250, seed=RIVAL_SEED)).fit()
    detail = checks(results).loc["rival maximum", "detail"]
    first, second, deviance, vus = map(float, re.findall(r"-?\d+\.\d+", detail)[:4])
    rival = results.model.fit(fixed_lambda=(first, second))
    assert 2 * (results.llf - rival.llf) == pytest.approx(deviance, abs=0.01)
    assert rival.vus("msi").estimate == pytest.approx(vus, abs=0.001)
    assert np.abs(rival.model.score(rival.params)).max() < 0.01
