"""A weaker reference for some subjects, and stated shares of a group that are diseased."""

import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special
from sklearn.metrics import roc_auc_score, roc_curve

from nivus_sm import EmpiricalAccuracy, NISelectionModel, SpecificationWarning, datasets
from tests.helpers import quietly

# 80 of 200 positives have the disease, and 5 of 100 negatives with the gold standard. The other
# negatives were observed for a year: 12 fell ill, and 700 stayed well.
CELLS = pd.DataFrame(
    [
        (1, 1, None, 80),
        (1, 0, None, 120),
        (0, 1, None, 5),
        (0, 0, None, 95),
        (0, None, "ill", 12),
        (0, None, "well", 700),
    ],
    columns=["t", "d", "seen", "n"],
)
STATED = {"second_reference": "seen", "share_diseased": {"ill": (0.75, 1), "well": (0, 0.02)}}


def counted(cells=CELLS):
    return NISelectionModel("~ t", "d ~ t", cells, freq_weights="n")


def study(n=600, seed=0):
    rng = np.random.default_rng(seed)
    ill = rng.random(n) < 0.3
    t = rng.normal(1.2 * ill)
    seen = np.where(rng.random(n) < np.where(ill, 0.7, 0.1), "ill", "well")
    gold = rng.random(n) < special.expit(2 * t)
    data = pd.DataFrame({"t": t, "full": 1 * ill, "seen": seen, "half": np.arange(n) % 2})
    return data.assign(d=data["full"].where(gold), w=rng.integers(1, 4, n))


def true_shares(data, weights=None):
    rest = data[data["d"].isna()].dropna(subset="seen")
    return {
        x: np.average(each["full"], weights=weights and each[weights])
        for x, each in rest.groupby("seen")
    }


def test_a_table_of_counts_has_its_closed_form():
    table = counted().fit_robust(**STATED).diagnostic_table()
    missed = np.array([5 + 12 + 14, 5 + 9])
    assert_allclose(table.range.loc["sensitivity"], 80 / (80 + missed))
    assert_allclose(table.range.loc["specificity"], (812 - missed) / (932 - missed))
    assert table.estimate["ppv"] == pytest.approx(0.4) and np.isnan(table.estimate["sensitivity"])
    ends = table.conf_int().loc["sensitivity"]
    assert 0.6 < ends["lower"] < 80 / 111 and 80 / 94 < ends["upper"] < 0.95
    auc = counted().fit_robust(**STATED).auc().range
    assert_allclose(auc, (80 / (80 + missed) + (812 - missed) / (932 - missed)) / 2)


def test_the_share_at_which_the_sensitivity_tips():
    fit = counted().fit_robust(second_reference="seen", share_diseased={"ill": 1, "well": 0})
    table = fit.diagnostic_table()
    assert table.estimate["sensitivity"] == pytest.approx(80 / 97)
    tipped = table.tipping_point(0.75, part="sensitivity")
    assert tipped["share"] == pytest.approx((80 / 0.75 - 97) / 700)
    varied = table["sensitivity"].sensitivity_analysis([0, 0.01])
    assert_allclose(varied.table[["cases", "estimate"]], [[0, 80 / 97], [7, 80 / 104]])
    assert "share diseased among the 700 with seen = 'well'" in " ".join(
        str(varied.summary()).split()
    )
    of_ill = table["sensitivity"].sensitivity_analysis({"ill": [0.5]})
    assert of_ill.table["estimate"].item() == pytest.approx(80 / 91)
    with pytest.raises(ValueError, match="one result of the second reference"):
        table.sensitivity_analysis({"unknown": [0.5]})


def sensitivity_at(specificity, ill, t):
    false, true, _ = roc_curve(ill, t, drop_intermediate=False)
    return true[false <= 1 - specificity + 1e-12].max()


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.booleans())
def test_the_bounds_are_those_of_every_assignment(seed, has_ties):
    rng = np.random.default_rng(seed)
    t = rng.integers(4, size=14) * 1.0 if has_ties else rng.normal(size=14)
    t[:2] = t.min() - 1, t.max() + 1
    gold, groups, half = (
        [0, 1, 0, 1, 0, 1],
        np.repeat([0, 1], 4),
        np.r_[0, 0, 1, 1, rng.integers(2, size=10)],
    )
    data = pd.DataFrame(
        {"t": t, "half": half, "d": [*gold, *[np.nan] * 8], "seen": [*[np.nan] * 6, *groups]}
    )
    cases = np.sort(rng.integers(5, size=(2, 2)))
    with quietly():
        fit = NISelectionModel("~ 1", "d ~ 1", data, marker="t").fit_robust(
            second_reference="seen", share_diseased=dict(enumerate(map(tuple, cases / 4)))
        )
        table, cut = fit.diagnostic_table(np.median(t), parts=["sensitivity", "npv"]), np.median(t)
        found = [fit.auc().range, *table.range.to_numpy(), fit.auc().by("half").range.iloc[0]]
        operating = fit.at_specificity(0.7).range
    values = []
    for hidden in map(np.array, product((0, 1), repeat=8)):
        counts = np.bincount(groups, hidden)
        if ((cases[:, 0] <= counts) & (counts <= cases[:, 1])).all():
            ill, first = np.r_[gold, hidden] == 1, half == 0
            pairs = (
                np.sign(t[ill][:, None] - t[~ill]),
                np.sign(t[ill & first][:, None] - t[~ill & first]),
            )
            auc, within = ((x.mean() + 1) / 2 for x in pairs)
            values.append(
                [
                    auc,
                    (t >= cut)[ill].mean(),
                    (~ill)[t < cut].mean(),
                    within,
                    sensitivity_at(0.7, ill, t),
                ]
            )
    wanted = np.c_[np.min(values, axis=0), np.max(values, axis=0)]
    # A bound may split a subject, which can take it a little beyond every assignment.
    slack = (np.array(found) - wanted[:4]) * [-1, 1]
    assert (slack > -1e-7).all() and (slack < [[0.01], [1e-7], [1e-7], [0.06]]).all(), slack
    assert operating[0] <= wanted[4, 0] + 1e-9 and wanted[4, 1] <= operating[1] + 1e-9


def test_the_true_shares_hold_the_true_auc_where_one_risk_for_all_misses_it():
    data = datasets.load_nhanes_tested()
    ill, young = data["hba1c_class"] != "normal", data["age"] < data["age"].quantile(0.75)
    model = NISelectionModel("~ age", "d ~ age", data.assign(d=ill.where(~young)))
    truth, share = roc_auc_score(ill, data["age"]), ill[young].mean()
    low, high = model.fit_robust(never_verified=young, share_diseased=share).auc().range
    assert low < truth < high
    evenly = model.fit_robust(never_verified=young, never_verified_risk=share)
    with pytest.warns(SpecificationWarning, match="useless among them.*share_diseased"):
        even = evenly.auc()
    assert even.conf_int()[1] < truth
    evenly.prevalence(), evenly.diagnostic_table(data["age"].quantile(0.8))
    stated = {"never_verified": young, "share_diseased": share}
    inner = model.fit_robust(**stated, never_verified_risk=(share / 2, 0.6)).auc().range
    assert low < inner[0] < even.estimate < inner[1] < high


@pytest.mark.parametrize("others", [{"odds_if_diseased": 1}, {"odds_if_diseased": (1, 2)}])
def test_it_joins_an_assumption_about_the_rest_and_the_never_verified(others):
    data = study()
    data.loc[:199, "seen"] = None
    data["left"] = data["d"].isna() & (data.index < 20)
    shares = {x: (share - 0.03, share + 0.03) for x, share in true_shares(data).items()}
    model = NISelectionModel("~ t", "d ~ t", data)
    stated = {"second_reference": "seen", "share_diseased": shares, "never_verified": "left"}
    with quietly():
        fit = model.fit_robust(**stated, **others)
        low, high = fit.auc().conf_int()
        compared = model.compare_assumptions(**stated, **others).table
        assert fit.auc().worst_case()[0] < fit.auc().range[0]
    assert low < roc_auc_score(data["full"], data["t"]) < high
    assert_allclose(compared.iloc[-2][["lower", "upper"]].astype(float), [low, high])
    assert "only the second reference 'seen', or no chance of verification" in fit.assumption
    stored = pickle.loads(pickle.dumps(fit))
    assert repr(stored.auc()) == repr(fit.auc())


def test_counts_weights_and_clusters():
    data = study(300).assign(id=range(300))
    stated = {"second_reference": "seen", "share_diseased": true_shares(data, "w")}
    rows = data.loc[data.index.repeat(data["w"])].reset_index(drop=True)
    repeated = NISelectionModel("~ t", "d ~ t", rows)
    plain = repeated.fit_robust(**stated).auc()
    by_count = NISelectionModel("~ t", "d ~ t", data, freq_weights="w").fit_robust(**stated).auc()
    assert_allclose(
        [*by_count.range, *by_count.conf_int()], [*plain.range, *plain.conf_int()], rtol=1e-6
    )
    weighted = (
        NISelectionModel("~ t", "d ~ t", data, sampling_weights="w").fit_robust(**stated).auc()
    )
    clustered = repeated.fit_robust(**stated, cov_type="cluster", cov_kwds={"groups": "id"}).auc()
    assert_allclose(weighted.range, plain.range, atol=1e-3)
    assert_allclose(clustered.conf_int(), weighted.conf_int(), atol=0.01)
    assert np.ptp(clustered.conf_int()) > np.ptp(plain.conf_int())


def test_the_other_operations_keep_the_bounds():
    data = study(300)
    fit = NISelectionModel("~ t", "d ~ t", data).fit_robust(
        second_reference="seen", share_diseased=true_shares(data)
    )
    truth, auc = EmpiricalAccuracy("t", "full", data), fit.auc()
    for ask in (
        lambda x: x.partial_auc((0.7, 1)),
        lambda x: x.at_sensitivity(0.8),
        lambda x: x.auc().compare(x.auc(marker="w")),
    ):
        with quietly():
            low, high = ask(fit).range
            assert low - 1e-9 <= ask(truth).estimate <= high + 1e-9
    ends = np.ravel(auc.bootstrap(40, seed=0).conf_int())
    assert_allclose(ends, auc.conf_int(), atol=0.04)
    varied = auc.sensitivity_analysis([0, 0.1])
    assert (varied.table["least"] < varied.table["greatest"]).all() and " to " in str(
        varied.summary()
    )
    assert len(varied.plot().axes[0].lines) == 2
    assert "without the gold standard" in repr(auc.plan_follow_up())
    with pytest.raises(ValueError, match="which of those without the gold standard"):
        fit.roc_curve()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"second_reference": "seen"}, "needs share_diseased, a dict"),
        (STATED | {"share_diseased": {"ill": 1}}, "no share for seen = 'well'"),
        (
            STATED | {"share_diseased": {"ill": 90, "well": 0}},
            "has 90. Give a number between 0 and 1",
        ),
        (STATED | {"share_diseased": {"ill": (1, 0.5), "well": 0}}, "a pair .low, high."),
        ({"share_diseased": 0.1}, "Give one of those too"),
        ({"second_reference": [None] * 6, "share_diseased": {}}, "no result for anybody"),
        (
            {
                "never_verified": CELLS["d"].isna(),
                "never_verified_risk": (0, 0.05),
                "share_diseased": 0.1,
            },
            "outside never_verified_risk",
        ),
    ],
)
def test_mistakes_are_named(options, words):
    with pytest.raises(ValueError, match=words):
        counted().fit_robust(**options)


def test_more_classes_are_refused(model):
    with pytest.raises(ValueError, match="needs two classes, and 'D' has 3"):
        model.fit_robust(never_verified="x", share_diseased=0.1)
