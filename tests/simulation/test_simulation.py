from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from nivus_sm import ConvergenceWarning, empirical_auc, empirical_vus
from nivus_sm.simulation import SCENARIO_1, SCENARIO_2, monte_carlo, simulate
from tests.helpers import ROOT, TWO_CLASSES, model_of, quietly


@pytest.mark.parametrize(
    ("number", "scenario", "vus", "verified"),
    [(1, SCENARIO_1, 0.791, 0.57), (2, SCENARIO_2, 0.387, 0.58)],
)
def test_the_papers_scenarios(number, scenario, vus, verified):
    published = pd.read_csv(ROOT / "examples/data/paper_table2.csv").query(f"scenario == {number}")
    assert scenario.params.to_dict() == dict(
        zip(published["parameter"], published["true"], strict=True)
    )
    assert (scenario.vus, scenario.verified_share) == (
        pytest.approx(vus, abs=5e-4),
        pytest.approx(verified, abs=0.006),
    )

    data = simulate(scenario, 200_000, seed=0)
    assert list(data) == ["T", "A", "V", "D", "D_full"] and data["D"].equals(
        data["D_full"].where(data["V"] == 1)
    )
    assert_allclose(data[["T", "A"]].cov(), scenario.cov, atol=0.04)
    assert_allclose(
        data["D_full"].value_counts(normalize=True).sort_index(), scenario.prevalence, atol=0.004
    )
    assert empirical_vus(data["T"], data["D_full"]).estimate == pytest.approx(vus, abs=0.004)
    found = model_of(data).fit()
    assert ((found.params - scenario.params).abs() < 4 * found.bse).all()


def test_a_two_class_scenario():
    data = simulate(TWO_CLASSES, 200_000, seed=0)
    assert empirical_auc(data["T"], data["D_full"]).estimate == pytest.approx(
        TWO_CLASSES.auc, abs=0.003
    )


@pytest.mark.parametrize(
    "change",
    [
        {"lambdas": (1, 2, 3)},
        {"cov": ((1, 2), (2, 1))},
        {"disease": ((1, 2, 3),)},
        {"mean": (0, np.nan)},
    ],
)
def test_bad_scenarios(change):
    with pytest.raises(ValueError, match=next(iter(change))):
        replace(SCENARIO_1, **change)


@pytest.mark.parametrize("options", [{}, {"kind": "profile", "lambda_prior_sd": 2.5}])
def test_a_replicate_is_the_public_analysis_of_a_simulated_study(options):
    found = monte_carlo(SCENARIO_2, 400, 3, seed=8, methods=["fi", "spe_mar"], **options)
    for replicate, seed in enumerate(np.random.SeedSequence(8).spawn(3)):
        model, kind = model_of(simulate(SCENARIO_2, 400, seed=seed)), options.get("kind", "beta")
        with quietly():
            results = model.fit(lambda_prior_sd=options.get("lambda_prior_sd"), flexible=False)
        wanted = pd.concat(
            [
                results.vus_table("fi", kind=kind),
                model.fit_mar(flexible=False).vus_table("spe", kind=kind),
            ]
        )
        assert_allclose(found.replicates.loc[replicate], wanted, rtol=1e-4)
        assert_allclose(found.params.loc[replicate], results.params, rtol=1e-6)
        assert found.lr_pvalues[replicate] == pytest.approx(results.lr_test().pvalue, rel=1e-5)


def test_the_table():
    found = monte_carlo(SCENARIO_2, 300, 20, kind="wald", seed=0)
    each, row = found.replicates.xs("msi", level="method"), found.table.loc["msi"]
    assert row["sd"] == pytest.approx(np.std(each["estimate"], ddof=1))
    assert row["coverage_percent"] == pytest.approx(
        100 * np.mean(abs(each["estimate"] - SCENARIO_2.vus) < 1.959964 * each["se"])
    )
    assert found.plot("lambda[2]").axes[0].lines[0].get_xdata()[0] == -1 and "20 studies" in repr(
        found
    )


def test_studies_that_cannot_be_fitted_stay_in_the_count():
    with pytest.warns(ConvergenceWarning, match="of 30 studies could not be fitted"):
        found = monte_carlo(SCENARIO_2, 20, 30, kind="wald", seed=0)
    lost = (found.status == "could not be fitted").mean()
    assert (
        len(found.params) == 30
        and lost > 0
        and (found.table["coverage_percent"] <= 100 * (1 - lost) + 1e-9).all()
    )
