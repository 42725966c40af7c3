"""Any estimate by subgroup or against another, and the measures made for that."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from nivus_sm import EmpiricalAccuracy, NISelectionModel
from tests.helpers import model_of


@pytest.fixture(scope="module")
def full(binary_data):
    data = binary_data.assign(
        g=np.resize(list("abc"), 800), risk=lambda x: 1 / (1 + np.exp(-x["T"]))
    )
    return data, data["D_full"] == 2, EmpiricalAccuracy("T", "D_full", data)


def test_paired_proportions(full):
    data, ill, whole = full
    first, second = (data.loc[ill, name] >= cut for name, cut in (("T", 0.8), ("A", 0)))
    b, c, n = (first & ~second).sum(), (second & ~first).sum(), ill.sum()
    one, two = whole.diagnostic_table(0.8), whole.diagnostic_table(0, marker="A")
    gap, ratio = one.compare(two), one.compare(two, ratio=True)
    assert gap.estimate["sensitivity"] == pytest.approx((b - c) / n)
    assert gap.se["sensitivity"] == pytest.approx(np.sqrt(b + c - (b - c) ** 2 / n) / n)
    relative = ratio.se["sensitivity"] / ratio.estimate["sensitivity"]
    assert relative == pytest.approx(np.sqrt((b + c) / first.sum() / second.sum()))
    lower, upper = gap.conf_int(gap.pvalue["specificity"]).loc["specificity"]
    assert min(abs(lower), abs(upper)) < 1e-4


def test_delongs_comparison(full):
    data, ill, whole = full
    wins = [
        np.greater.outer(data.loc[ill, x].to_numpy(), data.loc[~ill, x].to_numpy()) for x in "TA"
    ]
    gaps = 1.0 * wins[0] - wins[1]
    variance = sum(gaps.mean(axis=k).var(ddof=1) / gaps.shape[1 - k] for k in (0, 1))
    found = whole.auc().compare(whole.auc(marker="A"))
    assert_allclose([found.estimate, found.se], [gaps.mean(), np.sqrt(variance)], rtol=3e-3)


def test_subgroups_are_the_subsets_and_compose_with_a_difference(full):
    data, _, whole = full

    def gap(results):
        return results.tcf(0.8).compare(results.tcf(0, marker="A"))

    found = gap(whole).by("g")
    other_way = whole.tcf(0.8).by("g").compare(whole.tcf(0, marker="A").by(data["g"]))
    assert_allclose(other_way.table.iloc[:, :4], found.table)
    for name, subset in data.groupby("g"):
        wanted = gap(EmpiricalAccuracy("T", "D_full", subset))
        assert_allclose(found.estimate[name], wanted.estimate)
        assert_allclose(found.conf_int().loc[name], wanted.conf_int(kind="beta"))
    assert list(found.test().columns) == ["statistic", "df", "pvalue"]


def test_a_composed_estimate_has_everything(binary_data):
    results = model_of(binary_data).fit_robust(lambda_range=(-2, -1))
    found = (
        results.auc()
        .compare(results.auc(marker="A"), ratio=True)
        .by(pd.cut(binary_data.index % 10, 2))
    )
    ends, worst = found.conf_int(), found.worst_case()
    assert (worst["lower"] < found.range["lower"]).all() and (
        ends["upper"] > found.range["upper"]
    ).all()
    assert (
        found.bootstrap(3, seed=0).estimates.shape == (3, 2)
        and len(found.sensitivity_analysis([0]).table) == 2
    )
    assert len(found.plan_follow_up([50]).table) == 2 and "Test of equal" in str(found.summary())


@pytest.mark.parametrize(
    "fit",
    [
        lambda m: m.fit(),
        lambda m: m.fit(lambda_prior_sd=1),
        lambda m: m.fit_robust(prevalence=0.45, prevalence_n=500),
        lambda m: m.fit_robust(fixed_lambda=-1, cov_kwds={"groups": "psu", "strata": "stratum"}),
    ],
)
@pytest.mark.parametrize("method", ["ipw", "naive"])
def test_many_subgroups_are_each_what_it_is_alone(binary_data, fit, method):
    data = binary_data.assign(w=1 + binary_data.index % 3, psu=binary_data.index // 20)
    results = fit(model_of(data.assign(stratum=data["psu"] % 4), sampling_weights="w"))
    found = results.prevalence(method).by(data.index % 23)
    few = found.select([3, 4])
    assert_allclose(found.cov.loc[few.cov.index, few.cov.index], few.cov, atol=1e-12)
    assert_allclose(found.conf_int().loc[few.cov.index], few.conf_int(), atol=1e-9)


def test_estimates_that_cannot_be_compared(results, model):
    with pytest.raises(ValueError, match="different fits"):
        results.vus().compare(model.fit_mar().vus())
    with pytest.raises(ValueError, match="different parts"):
        results.vus().compare(results.prevalence())


@given(risk=st.floats(0.05, 0.9))
def test_net_benefit_is_a_mean(full, risk):
    data, ill, whole = full
    gains = (data["risk"] >= round(risk, 12)) * np.where(ill, 1, -risk / (1 - risk))
    found = whole.net_benefit([risk], marker="risk")
    assert_allclose(
        [*found.estimate, *found.se], [gains.mean(), gains.std(ddof=0) / 800**0.5], atol=1e-9
    )


def test_net_benefit_of_a_yes_no_test():
    table = pd.DataFrame({"healthy": [80, 30], "diseased": [10, 90], "unverified": [300, 40]})
    results = NISelectionModel.from_counts(table).fit_mar()
    found = results.net_benefit([0.2, 0.5])
    assert_allclose(found.estimate, [(120 - 40 / 4) / 550, (120 - 40) / 550])
    lines = {line.get_label(): line.get_xydata() for line in found.plot().axes[0].lines}
    risk, benefit = lines["Treat all"][0]
    share = (120 + 390 / 9) / 550
    assert (
        benefit == pytest.approx(share - (1 - share) * risk / (1 - risk)) and "Treat none" in lines
    )


def test_net_benefit_needs_a_probability(full):
    with pytest.raises(ValueError, match="yes/no test or a probability"):
        full[2].net_benefit(0.2)


def test_confusion_is_the_cross_table(data):
    found = EmpiricalAccuracy("T", "D_full", data).confusion((0.4, 1.3)).estimate.unstack()
    assert_allclose(
        found, pd.crosstab(data["D_full"], np.digitize(data["T"], (0.4, 1.3)), normalize="index")
    )


def test_merged_rows_change_no_result(monkeypatch):
    from nivus_sm.fitting.robust import fit

    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.integers(2, size=(6000, 4)), columns=["T", "x", "g", "w"])
    data["D"] = pd.Series(rng.random(6000) < 0.2 + 0.5 * data["T"]).where(rng.random(6000) < 0.6)
    data = data.assign(w=data["w"] + 1, psu=data.index % 20)

    def answers():
        model = NISelectionModel("~ T + x", "D ~ T + x", data, sampling_weights="w")
        results = model.fit_robust(lambda_range=(-1, 0), cov_kwds={"groups": "psu"})
        table = results.diagnostic_table()
        found = [
            table.table,
            table.by("x").test(),
            results.auc().by("g").table,
            results.auc().influence,
        ]
        found += [results.conf_int(), results.predict(), table.plan_follow_up().table]
        found += [
            table.sensitivity_analysis([1]).table.drop(columns="part"),
            table.bootstrap(2, seed=0).estimates,
        ]
        return results._fit.merged, found

    merged, found = answers()
    monkeypatch.setattr(fit, "_PROBED", 10**6)
    plain, wanted = answers()
    assert len(merged.rows) < 600 and plain is None
    for each, other in zip(found, wanted, strict=True):
        assert_allclose(each, other, rtol=1e-6, atol=1e-7)
