"""A follow-up and its plan, against the closed forms of double sampling."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from nivus_sm import EstimateWarning, NISelectionModel, SpecificationWarning, datasets
from tests.helpers import quietly, staged

# Rows are the test, the class, whether drawn, and the count.
SUSPICION = [(0, 0, 0, 100), (0, 1, 0, 100), (1, 0, 0, 200), (1, 1, 0, 400)]


def fitted(rows, **known):
    cells = pd.DataFrame(rows, columns=["t", "d", "audit", "n"])
    model = NISelectionModel("~ t", "d ~ t", cells, freq_weights="n")
    return model.fit_robust(**known or {"follow_up": "audit"})


def sensitivity(rows, **known):
    return fitted(rows, **known).diagnostic_table(parts="sensitivity")


def double_sampling(pool, drawn, found):
    """The sensitivity and its standard error in SUSPICION."""
    share = found / drawn
    cases = 500 + pool * share
    hidden = pool**2 * share * (1 - share) / drawn * (1 - drawn / pool)
    value = 400 / cases
    return value, np.sqrt(value * (1 - value) / cases + value**2 * hidden / cases**2)


@pytest.mark.parametrize(("drawn", "found"), [(100, 1), (100, 40), (400, 8), (2000, 20)])
def test_a_count_table_has_the_closed_form(drawn, found):
    draw = [(0, 0, 1, drawn - found), (0, 1, 1, found), (0, None, 0, 2100 - drawn)]
    table, wanted = sensitivity(SUSPICION + draw), double_sampling(2100, drawn, found)
    assert table.estimate.iloc[0] == pytest.approx(wanted[0])
    assert table.se.iloc[0] == pytest.approx(wanted[1], rel=0.02)
    if drawn == 400:
        assert_allclose(table.bootstrap(100, seed=0).estimates.std().iloc[0], wanted[1], rtol=0.2)


def test_a_draw_that_finds_no_case_allows_for_some():
    rows = [(0, 0, 0, 1296), (0, 1, 0, 4), (1, 0, 0, 180), (1, 1, 0, 160), (0, None, 0, 350)]
    table = sensitivity([*rows, (0, 0, 1, 10)]).table
    assert table["estimate"].iloc[0] == pytest.approx(160 / 164)
    assert table["lower"].iloc[0] < 160 / (164 + 36)


def test_the_bootstrap_keeps_the_draws_size():
    fit = fitted([*SUSPICION, (0, 0, 1, 4), (0, 1, 1, 1), (0, None, 0, 1995)])
    sample = fit._fit.sample
    drawn = (sample.pool > 0) & sample.verified
    draws = [fit._fit.sampling.draw(sample, np.random.default_rng(seed)) for seed in range(20)]
    assert {(counts[drawn].sum(), counts.sum()) for counts in draws} == {(5, 2800)}


def cohort(n_classes, chance):
    data = staged(3000, n_classes, 2).assign(
        unit=lambda x: x.index % 60, w=lambda x: 1 + x.index % 2
    )
    data["high"] = (data["T"] > 0).where(data["V"] == 0)
    data["audit"] = (data["V"] == 0) & (np.random.default_rng(0).random(3000) < chance(data))
    return data.assign(D=data["D"].mask(data["audit"], data["D_full"]))


@pytest.mark.parametrize(("n_classes", "design"), [(2, None), (3, {"groups": "unit"})])
def test_with_strata_weights_and_clusters_the_error_is_the_bootstraps(n_classes, design):
    data = cohort(n_classes, lambda x: np.where(x["T"] > 0, 0.4, 0.15))
    model = NISelectionModel("~ T + A", "D ~ T + A", data, sampling_weights="w")
    fit = model.fit_robust(follow_up="audit", follow_up_by="high", cov_kwds=design)
    shares = fit.prevalence()
    assert_allclose(shares.se, shares.bootstrap(80, seed=0).estimates.std(), rtol=0.25)
    truth = np.bincount(data["D_full"], data["w"])[1:] / data["w"].sum()
    assert (np.abs(shares.estimate - truth) < 3 * shares.se).all()
    assert_allclose(pickle.loads(pickle.dumps(fit)).prevalence().table, shares.table)


def test_a_draw_that_is_not_simple_names_follow_up_by():
    data = cohort(2, lambda x: np.where(x["T"] > 0, 0.4, 0.05))
    with pytest.warns(SpecificationWarning, match="not a simple random draw.*follow_up_by"):
        assert (
            not NISelectionModel("~ A", "D ~ A", data, marker="T")
            .fit_robust(follow_up="audit")
            .diagnose()
            .ok
        )


def test_an_estimate_beyond_its_worst_case_is_told_of_and_strata_mend_it():
    data = cohort(2, lambda x: 0.0)
    pool = data.index[data["V"] == 0]
    data["t"] = data["T"] > data.loc[pool, "T"].nlargest(7).min() - 1e-9
    drawn = [*data.loc[pool, "T"].nlargest(5).index, *pool[:28]]
    data.loc[drawn, "D"], data.loc[drawn, "audit"] = [1] * 5 + [1, 2] * 14, True
    model = NISelectionModel("~ A", "D ~ A", data, marker="t")
    with quietly():
        simple = model.fit_robust(follow_up="audit")
    with pytest.warns(EstimateWarning, match="beyond what any classes.*follow_up_by"):
        ppv = simple.diagnostic_table(parts="ppv")
    assert ppv.estimate.iloc[0] < ppv.worst_case().iloc[0, 0]
    mended = model.fit_robust(follow_up="audit", follow_up_by="t").diagnostic_table(parts="ppv")
    assert mended.estimate.iloc[0] > mended.worst_case().iloc[0, 0] - 1e-9


@pytest.mark.parametrize("found", [0, 10])
def test_a_plan_forecasts_the_interval_of_the_expected_draw(found):
    usual = [(0, 0, 0, 100 - found), (0, 1, 0, found), *SUSPICION[2:]]
    plan = sensitivity([*usual, (0, None, 0, 2000)], fixed_lambda=0).plan_follow_up([100])
    after = sensitivity([*usual, (0, 0, 1, 100 - found), (0, 1, 1, found), (0, None, 0, 1900)])
    width = plan.table.loc[100, "width"]
    assert width == pytest.approx(np.ptp(after.conf_int().to_numpy()), rel=0.03)
    assert plan.size_for(width * 1.0001) == 100


def test_a_second_plan_adds_to_the_first_follow_up():
    first = sensitivity([*SUSPICION, (0, 0, 1, 90), (0, 1, 1, 10), (0, None, 0, 1900)])
    plan = first.plan_follow_up([300])
    assert plan.n_unverified == 1900
    assert plan.table.loc[300, "se"] == pytest.approx(double_sampling(2000, 400, 40)[1])


def test_a_tipping_point_moves_each_groups_lambda_its_own_way():
    scans = NISelectionModel.from_counts(datasets.load_liver_scans())
    table = scans.fit_robust(lambda_range=(-1.1, 0), lambda_by="scan").diagnostic_table()
    point = table.tipping_point(0.76, part="specificity")

    def specificity(negative, positive):
        kept = 54 + 140 * 54 / (54 + 27 * np.exp(negative))
        return kept / (kept + 32 + 166 * 32 / (32 + 231 * np.exp(positive)))

    lambdas = point[["lambda[healthy|scan=negative]", "lambda[healthy|scan=positive]"]]
    assert specificity(*lambdas) == pytest.approx(0.76)
    assert list(lambdas + 0.55) == pytest.approx([-point["change"], point["change"]])
    assert table.tipping_point(0.8, part="specificity", of="interval")["upper"] == pytest.approx(
        0.8
    )
    ppv = table.tipping_point(0.89, part="ppv")
    assert ppv["lambda[healthy|scan=negative]"] == pytest.approx(-0.55) != ppv["lambda"]
