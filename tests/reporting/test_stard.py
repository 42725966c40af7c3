"""What STARD and reviewers ask for, and covariates with missing values."""

import io
import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from nivus_sm import EmpiricalAccuracy, NISelectionModel, datasets, to_docx
from tests.assumptions.test_second_reference import STATED, counted, study
from tests.helpers import model_of, quietly


@pytest.fixture(scope="module")
def scans():
    return NISelectionModel.from_counts(datasets.load_liver_scans()).fit_robust(odds_if_diseased=1)


def words(figure):
    return [text.get_text().replace("\n", " ") for text in figure.axes[0].texts if text.get_text()]


def test_the_flow_is_the_crosstab():
    data = study().assign(t=lambda x: x["t"].mask(x.index < 7))
    data.loc[:99, "seen"] = None
    flow = NISelectionModel("~ t", "d ~ t", data).flow(0.5, second_reference="seen")
    kept = data.dropna(subset="t")
    found = kept["d"].map({0: "a", 1: "b"}).fillna("c" + kept["seen"]).fillna("d")
    wanted = pd.crosstab(kept["t"] < 0.5, found)
    second = [f"c{x}" for x in flow.table["Second reference"]]
    assert_allclose(flow.table, wanted[["a", "b", *second, "d"]])
    assert (flow.enrolled, flow.excluded) == (600, 7) and "7 were excluded" in repr(flow)
    drawn = words(figure := flow.plot())
    assert f"Positive (t \u2265 0.5) n = {wanted.loc[False].sum()}" in drawn
    assert "No index test n = 7" in drawn and "Index test: t n = 593" in drawn
    healthy, ill = wanted.loc[True, ["a", "b"]]
    assert f"Reference standard n = {healthy + ill} d = 0: {healthy} d = 1: {ill}" in drawn
    to_docx(io.BytesIO(), flow, figure)


def test_the_flow_of_counts_and_of_three_classes(data):
    assert counted().flow().table.to_numpy().tolist() == [[120, 80, 0], [95, 5, 712]]
    table = model_of(data).flow((0.4, 1.2)).table
    wanted = pd.crosstab(np.digitize(data["T"], [0.4, 1.2]), data["D"].fillna(9))
    assert_allclose(table, wanted[::-1])
    assert table.index[1] == "T \u2265 0.4 and < 1.2"
    with pytest.raises(ValueError, match="needs a threshold"):
        model_of(data).flow()


def test_the_counts_behind_a_table(scans):
    counts = scans.diagnostic_table().counts
    assert counts["seen"].tolist() == [231, 32, 27, 54]
    assert_allclose(counts["corrected"], counts["seen"] * np.repeat([429 / 263, 221 / 81], 2))
    summary = " ".join(str(scans.diagnostic_table().summary()).split())
    assert "231 true positives, 32 false positives, 27 false negatives and 54 true" in summary
    bounded = counted().fit_robust(**STATED).diagnostic_table().counts["corrected"]
    assert_allclose(bounded, [80, 120, np.nan, np.nan])


def test_the_size_of_each_subgroup():
    data = study()
    by_half = (
        NISelectionModel("~ t", "d ~ t", data)
        .fit_robust(fixed_lambda=0)
        .diagnostic_table(0)
        .by("half")
    )
    wanted = data.groupby("half")["d"].agg(["size", "count", "sum"])
    assert_allclose(by_half.sizes[["subjects", "verified", "verified as 1"]], wanted)
    assert f"half = 1: 300 ({wanted['count'][1]})" in " ".join(str(by_half.summary()).split())


def test_predictive_values_at_another_prevalence_follow_the_likelihood_ratios(scans):
    own, there = scans.diagnostic_table().table, scans.diagnostic_table(at_prevalence=0.05)
    ends = ["estimate", "lower", "upper"]
    odds = own.loc[["lr_positive", "lr_negative"], ends].to_numpy() * 0.05 / 0.95
    assert_allclose(there.table.loc["ppv", ends], odds[0] / (1 + odds[0]), rtol=1e-6)
    assert_allclose(there.table.loc["npv", ends], 1 / (1 + odds[1, [0, 2, 1]]), rtol=1e-4)
    assert "prevalence" not in there.estimate and "prevalence of 5%" in str(there.summary())
    same = scans.diagnostic_table(at_prevalence=own.loc["prevalence", "estimate"])
    assert_allclose(same.estimate, own["estimate"][:-1])
    with pytest.raises(ValueError, match="for none of 'prevalence'"):
        scans.diagnostic_table(parts=["ppv", "f1"], at_prevalence=0.1)


@pytest.mark.parametrize("disease", [[3], [2, 3]])
def test_some_classes_against_the_rest(data, disease):
    """With one covariate pattern for each result, merging before the fit changes nothing."""
    data = data.assign(T=1 * (data["T"] > 0.8))
    merged = data.assign(D=data["D"].isin(disease).where(data["V"] == 1))
    with quietly():
        found = model_of(data, "T").fit_robust(fixed_lambda=0).diagnostic_table(disease=disease)
        wanted = model_of(merged, "T").fit_robust(fixed_lambda=0).diagnostic_table()
    assert_allclose(found.table, wanted.table, rtol=0.02)
    assert_allclose(found.counts, wanted.counts)
    assert_allclose(found.worst_case(), wanted.worst_case())
    assert f"The disease is {' or '.join(map(str, disease))}, against" in repr(found)


def test_the_disease_must_be_some_of_the_classes(results):
    for disease in ([1, 2, 3], [], "severe"):
        with pytest.raises(ValueError, match="must name some of the classes"):
            results.diagnostic_table(0.5, disease=disease)
    with pytest.raises(ValueError, match="different parts"):
        results.diagnostic_table(0.5, disease=3).compare(
            results.diagnostic_table(0.5, disease=[2, 3])
        )


def test_a_test_against_a_goal_or_a_margin_agrees_with_the_interval():
    fit = NISelectionModel("~ t", "d ~ t", study()).fit_robust(fixed_lambda=0)
    first, second = (fit.diagnostic_table(cut) for cut in (0.3, 0.8))
    for estimate in (
        first["sensitivity"],
        first["lr_positive"],
        first["specificity"].compare(second["specificity"]),
        first["sensitivity"].compare(second["sensitivity"], ratio=True),
        first.compare(second)["ppv"],
        fit.auc().by("half").adjusted(),
    ):
        lower, upper = np.ravel(estimate.conf_int(alpha=0.1))
        assert estimate.test(lower).pvalue == pytest.approx(0.05, abs=2e-3)
        assert estimate.test(upper, "smaller").pvalue == pytest.approx(0.05, abs=2e-3)
    with pytest.raises(ValueError, match=r"estimate\['sensitivity'\].test\(0.8\)"):
        first.test(0.8)


def test_the_adjusted_auc_is_the_mean_placement_of_the_cases():
    data = study(400).assign(t=lambda x: x["t"] + 2 * x["half"])
    data = data[(data["half"] == 1) | (data["full"] == 0) | (data.index % 6 == 0)]

    def literal(rows):
        cases = [each for _, each in rows.groupby("half")]
        pairs = ((x["t"].to_numpy(), x["full"].to_numpy() == 1) for x in cases)
        aucs = [np.mean(np.sign(t[ill, None] - t[~ill]) + 1) / 2 for t, ill in pairs]
        return np.average(aucs, weights=[x["full"].sum() for x in cases])

    accuracy = EmpiricalAccuracy("t", "full", data)
    adjusted = accuracy.auc().by("half").adjusted()
    assert adjusted.estimate == pytest.approx(literal(data)) and "adjusted for half" in repr(
        adjusted
    )
    left_out = np.array([literal(data.drop(k)) for k in data.index])
    assert adjusted.se == pytest.approx(left_out.std() * (len(data) - 1) ** 0.5, rel=0.05)
    assert adjusted.compare(accuracy.auc(marker="w").by("half").adjusted()).estimate > 0
    assert "adjusted for half" in str(adjusted.summary()) + adjusted.methods_text()
    with pytest.raises(ValueError, match="averages an AUC"):
        accuracy.diagnostic_table(1).by("half").adjusted()


def test_the_adjusted_vus_is_the_literal_sum(data):
    data = data[:90].assign(site=np.arange(90) % 2, T=data["T"][:90].rank(method="first"))
    each = [[x["T"][x["D_full"] == k] for k in (1, 2, 3)] for _, x in data.groupby("site")]
    within = [np.mean([a < b < c for a, b, c in product(*classes)]) for classes in each]
    found = EmpiricalAccuracy("T", "D_full", data).vus().by("site").adjusted()
    assert found.estimate == pytest.approx(np.average(within, weights=[len(x[2]) for x in each]))


def with_gaps():
    data, rng = study(), np.random.default_rng(1)
    lacks = rng.random((3, len(data))) < 0.15
    count, ward = rng.lognormal(size=len(data)), rng.integers(1, 4, len(data))
    return data.assign(
        t=data["t"].mask(data.index < 5),
        count=np.where(lacks[0], np.nan, count),
        twin=np.where(lacks[0], np.nan, rng.normal(size=len(data))),
        seen=data["seen"].mask(lacks[1]),
        ward=np.where(lacks[2], np.nan, ward),
    )


def test_an_indicator_is_the_column_that_one_would_make_by_hand():
    data, terms = with_gaps(), "t + np.log(count) + twin + seen + C(ward)"
    before = data.copy()
    model = NISelectionModel(f"~ {terms}", f"d ~ {terms}", data, missing="indicator")
    fit = model.fit_robust(fixed_lambda=0)
    by_hand = data.fillna({"count": 1, "twin": 0, "seen": "none", "ward": 0})
    by_hand["lacks"] = data["count"].isna()
    wanted = NISelectionModel(f"~ {terms} + lacks", f"d ~ {terms} + lacks", by_hand).fit_robust(
        fixed_lambda=0
    )
    assert fit.nobs == 595 and data.equals(before)
    assert_allclose(fit.auc().conf_int(), wanted.auc().conf_int(), rtol=1e-6)
    names = {"verify:count_missing", "verify:seen[T.missing]", "verify:C(ward)[T.missing]"}
    assert names <= set(fit.params.index)
    assert "with the indicator" in " ".join(str(fit.summary()).split())
    stored = pickle.loads(pickle.dumps(fit))
    assert_allclose(stored.predict(data), wanted.predict(by_hand), atol=1e-6)


def test_numbers_and_factors_that_are_missing_together_share_one_column():
    data, terms = with_gaps(), "t + count + kind + C(room)"
    lacks = data["count"].isna()
    data["kind"] = pd.Series(np.resize(["a", "b"], len(data))).mask(lacks)
    data["room"] = pd.Series(np.arange(len(data)) % 3).mask(lacks)
    model = NISelectionModel(f"~ {terms}", f"d ~ {terms}", data, missing="indicator")
    by_hand = data.fillna({"count": 1, "kind": "a", "room": 0}).assign(lacks=lacks)
    wanted = NISelectionModel(f"~ {terms} + lacks", f"d ~ {terms} + lacks", by_hand).fit_mar()
    stored = pickle.loads(pickle.dumps(model.fit_mar()))
    assert stored.llf == pytest.approx(wanted.llf) and stored.df_model == wanted.df_model
    assert_allclose(stored.predict(data), wanted.predict(by_hand), atol=1e-6)
    assert_allclose(*(x.get_margeff().margeff.loc["t"] for x in (stored, wanted)), atol=1e-6)
    with pytest.raises(ValueError, match="collinear.*'I\\(2 \\* t\\)' is a linear"):
        NISelectionModel("~ t", f"d ~ {terms} + I(2 * t)", data, missing="indicator")


def test_describe_shows_filled_covariates_as_they_were_recorded():
    data, terms = with_gaps(), "t + count + seen + C(ward)"
    described = NISelectionModel(f"~ {terms}", f"d ~ {terms}", data, missing="indicator").describe()
    cells = {row[0]: row[1:] for row in described.tables[1].data}
    verified = data[data["d"].notna() & data["t"].notna()]
    assert cells["count"][0] == f"{verified['count'].mean():.2f} ({verified['count'].std():.2f})"
    assert cells["ward = 2"][0] == f"{(verified['ward'].dropna() == 2).mean():.1%}"
    for name in ("count", "seen", "ward"):
        shares = [f"{rows[name].isna().mean():.1%}" for rows in (verified, data[:5])]
        assert cells[f"{name} is missing"][::3] == shares
    assert "count_missing" not in str(described) and "for want of 't'," in str(described)


@pytest.mark.parametrize("keyword", ["instruments", "excluded"])
def test_the_indicator_of_an_instrument_must_be_named_too(keyword):
    formulas = ("~ t", "d ~ t + twin") if keyword == "instruments" else ("~ t + twin", "d ~ t")
    model = NISelectionModel(*formulas, with_gaps(), missing="indicator")
    with pytest.raises(ValueError, match=f"Add 'twin_missing' to {keyword}.*missing='drop'"):
        model.fit_robust(**{keyword: "twin"})
    with quietly():
        assert model.fit_robust(**{keyword: ["twin", "twin_missing"]}).nobs == 595


def test_an_indicator_does_not_hide_a_covariate_of_the_work_up():
    data = study().assign(count=lambda x: x["w"].where(x["d"].notna() | (x.index % 5 == 0)))
    data.loc[:30, "count"] = np.nan
    with pytest.raises(ValueError, match="measured at work-up.*leave it out of the formulas"):
        NISelectionModel("~ t + count", "d ~ t + count", data, missing="indicator")
