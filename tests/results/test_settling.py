"""Tipping points, lambda by group, and a follow-up."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from nivus_sm import DataWarning, EstimateWarning, NISelectionModel
from nivus_sm.datasets import load_liver_scans, load_nhanes_tested
from tests.helpers import model_of, reference_data
from tests.oracles import jacobian

LIVER = load_liver_scans()


def completed(lambdas, cells=LIVER.to_numpy()):  # noqa: B008
    """The count table with its unverified shared out, in closed form: a row a result."""
    tilted = cells[:, :2] * np.exp(-np.c_[lambdas, [0, 0]])
    return cells[:, :2] + cells[:, 2:] * tilted / tilted.sum(axis=1, keepdims=True)


def accuracy(whole):
    return np.array([whole[1, 1], whole[0, 0]]) / whole.sum(axis=0)[::-1]


@pytest.fixture(scope="module")
def liver():
    return NISelectionModel.from_counts(LIVER)


@pytest.mark.parametrize("fit", ["fit", "fit_robust"])
def test_lambda_in_a_clinicians_terms(liver, fit):
    found = getattr(liver, fit)(fixed_lambda=0).auc().sensitivity_analysis([-1])
    row, whole = found.table.iloc[0], completed([-1, -1]).sum(axis=0)
    assert row["odds_if_diseased[healthy]"] == pytest.approx(np.exp(1))
    assert_allclose(row.filter(like="share_unverified"), (whole - [86, 258]) / 306, rtol=1e-6)
    assert_allclose(row.filter(like="chance_verified"), [86, 258] / whole, rtol=1e-6)
    assert len(found.table.sort_values("deviance")) == 1


@given(value=st.floats(0.72, 0.89))
def test_a_tipping_point_is_exact(liver, value):
    found = (
        liver.fit_robust(fixed_lambda=0).diagnostic_table().tipping_point(value, part="sensitivity")
    )
    assert accuracy(completed([found["lambda"]] * 2))[0] == pytest.approx(value, abs=1e-7)
    assert found["odds_if_diseased"] == pytest.approx(np.exp(-found["lambda"]))


def test_a_tipping_point_near_a_turn_and_beyond_it(liver):
    found = liver.fit_robust(fixed_lambda=0).diagnostic_table()
    best = max(accuracy(completed([x, x]))[1] for x in np.linspace(0, 1, 200))
    assert found.tipping_point(best - 1e-4, part="specificity")["estimate"] == pytest.approx(
        best - 1e-4
    )
    with pytest.warns(EstimateWarning, match=f"no tipping point.*nearest with {best:.4f}"):
        table = found.select(["sensitivity", "specificity"]).tipping_point(0.8)
    assert table["lambda"].isna().tolist() == [False, True]


def test_a_tipping_point_of_an_interval_with_three_classes(model):
    found = model.fit_mar().vus().tipping_point(0.45, of="interval")
    there = model.fit(fixed_lambda=found["lambda"] * np.array([1, 0.5])).vus()
    assert there.conf_int()[1] == pytest.approx(0.45, abs=1e-6)


def test_spects_tipping_point():
    terms, spect = "T + X1 + X2 + X3", reference_data("spect.csv")
    found = NISelectionModel(f"~ {terms}", f"D ~ {terms}", spect).fit_robust(fixed_lambda=0)
    tip = found.diagnostic_table().tipping_point(0.7, part="sensitivity")
    assert tip["lambda"] == pytest.approx(1.70, abs=0.01)


@given(lambdas=st.tuples(st.floats(-3, 3), st.floats(-3, 3)))
@pytest.mark.filterwarnings("ignore:.*looks like an odds ratio")
def test_lambda_by_result_has_the_closed_form(liver, lambdas):
    results = liver.fit_robust(
        fixed_lambda=dict(zip(LIVER.index, lambdas, strict=True)), lambda_by="scan"
    )
    found, cells = results.diagnostic_table(), LIVER.to_numpy().ravel() * 1.0
    assert_allclose(found.estimate[:2], accuracy(completed(lambdas)), atol=1e-7)
    slopes = jacobian(lambda x: accuracy(completed(lambdas, x.reshape(2, 3))), cells, 1e-3)
    # Leverage adds a few percent to the delta method's.
    assert_allclose(found.se[:2] / np.sqrt(slopes**2 @ cells), 1.02, atol=0.02)


def test_a_range_by_result_is_wider(liver):
    alike, apart = (liver.fit_robust(lambda_range=(-1.1, 0), lambda_by=x) for x in (None, "scan"))
    assert_allclose(alike.diagnostic_table().range.iloc[1], [0.683, 0.738], atol=6e-4)
    assert_allclose(apart.diagnostic_table().range.iloc[1], [0.646, 0.769], atol=6e-4)
    assert "the same for every subject" in repr(alike.auc())
    assert "each group of scan on its own" in repr(apart.auc())
    row = liver.compare_assumptions(lambda_range=(-1.1, 0), lambda_by="scan").table.loc["range"]
    assert_allclose(row[["lower", "upper"]].tolist(), apart.auc().conf_int())


def test_lambda_by_has_everything_in_a_survey(data):
    data = data.assign(g=np.resize(list("ab"), 600), w=1 + data.index % 3, psu=data.index // 15)
    model, design = model_of(data, "T + A + g", sampling_weights="w"), {"groups": "psu"}
    shared, same = (
        model.fit_robust(fixed_lambda=(-1, -0.5), lambda_by=x, cov_kwds=design) for x in (None, "g")
    )
    assert_allclose(same.vus_table(), shared.vus_table())
    results = model.fit_robust(
        lambda_range={"a": (-1, 0), "b": {1: (-2, 0), 2: (0, 0)}}, lambda_by="g", cov_kwds=design
    )
    lower, upper = results.vus().conf_int()
    assert lower < results.vus().range[0] < results.vus().range[1] < upper
    assert pickle.loads(pickle.dumps(results)).vus().conf_int() == pytest.approx((lower, upper))
    assert results.bootstrap(3, seed=0).n_failed == 0 and results.sensitivity_analysis().plot().axes
    assert "lambda[2|g=b]" in str(results.summary())
    assert_allclose(results.predict(data), results.predict())


@pytest.mark.parametrize(
    ("known", "message"),
    [
        ({"lambda_by": "D_full", "fixed_lambda": 0}, "column of the verification formula"),
        ({"lambda_by": "A", "fixed_lambda": 0}, "Cut a measurement"),
        ({"lambda_by": "k", "fixed_lambda": 0}, r"Write C\(k\)"),
        ({"lambda_by": "g", "lambda_range": (-1, 0)}, "leaves 8 lambdas open"),
        ({"lambda_by": "g", "fixed_lambda": {"a": 0}}, "an entry for each"),
        ({"lambda_by": "g", "prevalence": (0.5, 0.3, 0.2)}, "goes with no other"),
        ({"follow_up_by": "g", "fixed_lambda": 0}, "Give that too"),
        ({"follow_up": "k"}, "follow-up flag 'k' holds 2"),
        ({"follow_up": "lost"}, "Nobody with lost = 1 is verified"),
    ],
)
def test_what_is_refused(data, known, message):
    data = data.assign(g=np.resize(list("abcd"), 600), k=data.index % 3, lost=1 - data["V"])
    with pytest.raises(ValueError, match=message):
        model_of(data, "T + A + g + k").fit_robust(**known)


def test_the_forecast_of_a_prevalence_has_the_closed_form(liver):
    plan = liver.fit_mar().prevalence().select("diseased").plan_follow_up([50, 306])
    risks, whole = np.array([27 / 81, 231 / 263]), completed([0, 0])
    share = whole[:, 1].sum() / 650
    within = [140, 166] @ (risks * (1 - risks))
    wanted = np.sqrt(650 * share * (1 - share) + (306 / np.array([50, 306]) - 1) * within) / 650
    assert_allclose(plan.table["se"], wanted, rtol=1e-6)
    assert_allclose(plan.table["width"], 2 * stats.norm.ppf(0.975) * wanted, rtol=0.06)
    assert plan.size_for(plan.table["width"][50]) == 50 and plan.plot().axes
    with pytest.raises(ValueError, match=f"best is {plan.table['width'][306]:.3g}"):
        plan.size_for(0.01)
    with pytest.raises(ValueError, match="more than the 306 unverified.*best that can be had"):
        liver.fit_mar().auc().plan_follow_up([400])
    with pytest.raises(ValueError, match="freq_weights"):
        plan.draw(50)


@pytest.fixture(scope="module")
def audited():
    data, terms = load_nhanes_tested()[::4], "waist_to_height + age"
    before = NISelectionModel(f"~ {terms}", f"known_class ~ {terms}", data)
    drawn = before.fit_mar().vus().plan_follow_up().draw(150, seed=1)
    assert drawn.is_unique and len(drawn) == 150 and not data.loc[drawn, "tested"].any()
    data = data.assign(audit=data.index.isin(drawn))
    data["known_class"] = data["hba1c_class"].where(data["audit"] | (data["tested"] == 1))
    return before, data, lambda x: NISelectionModel(f"~ {terms}", f"known_class ~ {terms}", x)


@pytest.mark.parametrize("by", [None, "sex"])
def test_a_follow_up_makes_the_chances_known(audited, by):
    _, data, made = audited
    left = data[data["tested"] == 0]
    chances = (
        left.groupby(by or "tested")["audit"].transform("mean").reindex(data.index, fill_value=1)
    )
    found = made(data).fit_robust(follow_up="audit", follow_up_by=by)
    known = made(data).fit_robust(probabilities=chances)
    assert found.vus("ipw").estimate == pytest.approx(known.vus("ipw").estimate)
    assert_allclose(found.vus_table(), known.vus_table(), atol=0.005)
    again = pickle.loads(pickle.dumps(found))
    assert f"150 of the {len(left):,} unverified were drawn" in again.assumption
    assert_allclose(again.vus_table(), found.vus_table())


def test_the_other_rows_leave_the_follow_up_out(audited):
    before, data, made = audited
    rows = ["verified only", "missing at random"]
    table = made(data).compare_assumptions(follow_up="audit", rows=[*rows, "follow-up"]).table
    pd.testing.assert_frame_equal(
        table.drop("follow-up"), before.compare_assumptions(rows=rows).table
    )
    wanted = made(data).fit_robust(follow_up="audit").vus().estimate
    assert table.loc["follow-up", "estimate"] == pytest.approx(wanted)


def test_somebody_drawn_who_has_no_class(audited):
    _, data, made = audited
    data = data.copy()
    data.loc[data.index[data["audit"]][:7], "known_class"] = np.nan
    with pytest.warns(DataWarning, match="7 of the 150 subjects drawn.*assumes"):
        assert "7 lost" in made(data).fit_robust(follow_up="audit").assumption


def test_a_follow_up_of_negatives_of_whom_none_was_verified():
    rows = {"T": [1, 1, 0, 0, 0], "D": [1, 0, 1, 0, None], "audit": [0, 0, 1, 1, 0]}
    model = NISelectionModel("~ T", "D ~ T", rows | {"n": [80, 40, 5, 45, 350]}, freq_weights="n")
    table = model.compare_assumptions(lambda r: r.diagnostic_table(), follow_up="audit").table
    assert table.loc[("follow-up", "sensitivity"), "estimate"] == pytest.approx(80 / 120)
    assert table.loc["missing at random", "assumes"].str.contains("of the 400 subjects").all()
