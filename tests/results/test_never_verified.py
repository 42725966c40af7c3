"""Those who had no chance of verification, against closed forms and enumeration."""

import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from nivus_sm import EmpiricalAccuracy, NISelectionModel
from tests.helpers import quietly, staged, with_instrument

DOUBLE_NEGATIVES = {"exam": 0, "mammo": 0}


def cheng_and_macaluso(double_negatives, terms="exam * mammo"):
    cells = [(1, 1, 1, 10), (1, 0, 1, 24), (0, 1, 1, 21), (1, 1, 0, 13), (1, 0, 0, 144)]
    cells += [(0, 1, 0, 95), (0, 0, None, double_negatives)]
    data = pd.DataFrame(cells, columns=["exam", "mammo", "cancer", "n"])
    return NISelectionModel(f"~ {terms}", f"cancer ~ {terms}", data, freq_weights="n")


def only_positives(risk=None):
    counts = {"healthy": [0, 110], "diseased": [0, 90], "unverified": [1960, 0]}
    model = NISelectionModel.from_counts(pd.DataFrame(counts, ["negative", "positive"]))
    return model.fit_robust(never_verified={"test": "negative"}, never_verified_risk=risk)


@pytest.fixture(scope="module")
def cut():
    """Nobody below a cut-off is verified."""
    data = with_instrument(900, seed=2, lambdas=(-1,))
    data = data.assign(
        never=data["T"] < -1, g=data.index % 2, unit=data.index % 30, high=data["T"] > 0.5
    )
    data["D"] = data["D"].mask(data["never"])
    data["p"] = np.where(data["never"], 0, 0.65)
    data["drawn"] = data["D"].isna() & ~data["never"] & (data.index % 3 == 0)
    data["D"] = data["D"].mask(data["drawn"], data["D_full"])
    return data


def model_of(data, **options):
    return NISelectionModel("~ T + high", "D ~ T + W", data, **options)


@pytest.mark.parametrize("double_negatives", [1, 500, 1_000_000])
@pytest.mark.parametrize("terms", ["exam * mammo", "exam + mammo"])
def test_the_two_ratios_need_no_assumption(double_negatives, terms):
    fit = cheng_and_macaluso(double_negatives, terms).fit_robust(never_verified=DOUBLE_NEGATIVES)
    parts = ["sensitivity", "fpr"]
    exam, mammo = (fit.diagnostic_table(marker=x, parts=parts) for x in DOUBLE_NEGATIVES)
    ratios = exam.compare(mammo, ratio=True)
    assert exam.estimate.isna().all()
    assert list(ratios.estimate) == pytest.approx([1.0967742, 1.4537037])
    assert list(ratios.se / ratios.estimate) == pytest.approx([0.2066, 0.1187], abs=5e-5)
    assert_allclose(ratios.range, np.c_[ratios.estimate, ratios.estimate])


def sensitivities(double_negatives):
    fit = cheng_and_macaluso(double_negatives).fit_robust(never_verified=DOUBLE_NEGATIVES)
    return [fit.diagnostic_table(marker=x, parts="sensitivity") for x in DOUBLE_NEGATIVES]


def test_the_number_of_double_negatives_does_not_touch_a_ratios_interval():
    few, many = (a.compare(b, ratio=True) for a, b in map(sensitivities, (1, 100_000)))
    assert few.conf_int() == pytest.approx(many.conf_int())


def test_a_difference_allows_for_the_other_sign_at_its_full_size():
    exam, mammo = sensitivities(100_000)
    se = np.sqrt(45 - 3**2 / 55) / 55
    assert exam.compare(mammo).conf_int() == pytest.approx(
        stats.norm.interval(0.95, 3 / 55, se), abs=0.02
    )


def test_a_stated_risk_bounds_the_sensitivity():
    table = only_positives((0.001, 0.005)).diagnostic_table()
    assert list(table.range.loc["sensitivity"]) == pytest.approx([90 / 99.8, 90 / 91.96])
    assert table.estimate["sensitivity"] == pytest.approx(90 / (90 + 0.003 * 1960))
    assert "between 0.90 and 0.98" in str(table.summary())


def test_what_they_cannot_move_has_its_ordinary_interval():
    positives = pd.DataFrame({"t": [1, 1, 0, 0], "d": [1, 0, 1, 0], "n": [90, 110, 7, 7]})
    ordinary = EmpiricalAccuracy("t", "d", positives, freq_weights="n").diagnostic_table()
    table = only_positives().diagnostic_table()
    assert_allclose(table.table.loc["ppv"], ordinary.table.loc["ppv"])
    assert table.estimate.drop("ppv").isna().all() and table.se.drop("ppv").isna().all()
    benefit = only_positives().net_benefit([0.2])
    assert benefit.estimate[0.2] == pytest.approx((90 - 110 / 4) / 2160)
    assert benefit.plot().axes


def test_bounds_far_apart_take_one_sided_limits():
    bounded = only_positives((0.01, 0.3)).diagnostic_table(parts="sensitivity")
    low, high = (only_positives(x).diagnostic_table(parts="sensitivity") for x in (0.3, 0.01))
    wanted = low.conf_int(0.1).iloc[0, 0], high.conf_int(0.1).iloc[0, 1]
    assert list(bounded.conf_int().iloc[0]) == pytest.approx(wanted, abs=1e-6)
    narrow = only_positives((0.01, 0.0100001)).diagnostic_table(parts="sensitivity")
    assert_allclose(narrow.conf_int(), high.conf_int(), atol=1e-5)


@pytest.mark.parametrize("risk", [None, (0.1, 0.12)])
def test_a_test_agrees_with_its_interval(cut, risk):
    fit = model_of(cut).fit_robust(
        fixed_lambda=-1, never_verified="never", never_verified_risk=risk
    )
    with quietly():
        auc = fit.auc()
    for end in auc.conf_int(0.1):
        assert auc.test(end, "two-sided").pvalue == pytest.approx(0.1, abs=1e-4)
    assert auc.test(np.mean(auc.range), "two-sided").pvalue == 1
    if risk is None:
        assert auc.test(auc.conf_int(0.1)[0], "larger").pvalue == pytest.approx(0.1, abs=1e-4)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([2, 3]), st.booleans())
def test_the_bounds_are_those_of_enumeration(seed, n_classes, is_stated):
    rng = np.random.default_rng(seed)
    known = np.arange(12) % n_classes
    x = np.r_[known + rng.normal(size=12), rng.normal(size=4)].round(1)
    ends = np.sort(rng.uniform(0, 0.5, (n_classes - 1, 2))) if is_stated else None
    corners = np.eye(n_classes)
    if is_stated:
        corners = np.array([[1 - sum(each), *each] for each in product(*ends)])
    cuts = np.linspace(0, 1, n_classes - 1)
    with quietly():
        fit = NISelectionModel(
            "~ x", "d ~ x", {"x": x, "d": np.r_[known, [np.nan] * 4]}
        ).fit_robust(
            never_verified=np.arange(16) >= 12,
            never_verified_risk=dict(enumerate(ends, 1)) if is_stated else None,
        )
        ranges = fit.tcf(cuts).range
    called, values = np.digitize(x, cuts)[:, None] == np.arange(n_classes), []
    for chosen in product(corners, repeat=4):
        weights = np.vstack([np.eye(n_classes)[known], chosen])
        values.append((weights * called).sum(axis=0) / weights.sum(axis=0))
    assert_allclose(ranges, np.c_[np.min(values, axis=0), np.max(values, axis=0)], atol=1e-9)


@pytest.mark.parametrize("n_classes", [2, 3, 4, 6])
def test_with_all_the_others_verified_the_bounds_are_the_worst_case(n_classes):
    data = staged(400, n_classes, 1)
    data["D"] = data["D_full"].where(data["A"] < 1)
    with quietly():
        fit = NISelectionModel("~ T", "D ~ T", data).fit_robust(never_verified=data["A"] >= 1)
    measures = [fit.partial_auc(), fit.at_specificity(0.8)] if n_classes == 2 else []
    for estimate in (fit.hum(), *measures):
        assert estimate.range == pytest.approx(tuple(estimate.worst_case()))


ASSUMPTIONS = [
    {"fixed_lambda": -1, "flexible": True},
    {"lambda_range": (-2, 0)},
    {"lambda_range": (-1, 0), "lambda_by": "high"},
    {"prevalence": 0.55, "prevalence_n": 500},
    {"instruments": ["W"]},
    {"probabilities": "p"},
    {"follow_up": "drawn"},
    {"fixed_lambda": 0, "cov_type": "cluster", "cov_kwds": {"groups": "unit"}},
]


@pytest.mark.parametrize("known", ASSUMPTIONS, ids=lambda known: " ".join(known))
def test_the_others_are_fitted_as_if_alone(cut, known):
    with quietly():
        fit = model_of(cut).fit_robust(never_verified="never", **known)
        alone = model_of(cut[~cut["never"]]).fit_robust(**known)
        ours, theirs = (x.diagnostic_table(0, parts="ppv").table for x in (fit, alone))
        assert_allclose(fit.params, alone.params, atol=1e-6)
        assert_allclose(ours, theirs, atol=2e-4)
        auc, truth = fit.auc(), EmpiricalAccuracy("T", "D_full", cut).auc().estimate
        (lower, upper), (least, greatest) = auc.conf_int(), auc.range
        assert lower < least < truth < greatest < upper
        assert "never verified" in str(fit.summary()) and fit.nobs == 900
        reopened = pickle.loads(pickle.dumps(fit))
        assert reopened.auc().range == pytest.approx((least, greatest))
        assert reopened.assumption == fit.assumption
        replicates = auc.bootstrap(6, seed=0)
    assert replicates.estimates.isna().all(axis=None) and not replicates.n_undefined.any()
    assert list(replicates.conf_int().iloc[0]) == pytest.approx((lower, upper), abs=0.06)


def test_the_error_at_a_stated_risk_is_the_bootstraps(cut):
    data = cut.assign(w=1 + cut.index % 3)
    model = model_of(data, sampling_weights="w")
    fit = model.fit_robust(fixed_lambda=-1, never_verified="never", never_verified_risk=0.15)
    table = fit.diagnostic_table(0, parts=["sensitivity", "fpr", "prevalence"]).by("g")
    assert_allclose(table.se, table.bootstrap(120, seed=0).estimates.std(), rtol=0.2)
    assert table.range is None


def test_counts_are_repeated_rows(cut):
    data = cut[:300].assign(n=1 + cut.index[:300] % 3).round({"T": 1})
    known = {"fixed_lambda": -1, "never_verified": "never", "never_verified_risk": (0.05, 0.4)}
    models = model_of(data, freq_weights="n"), model_of(data.loc[data.index.repeat(data["n"])])
    counted, repeated = (model.fit_robust(**known).auc().by("g") for model in models)
    assert_allclose(counted.range, repeated.range)
    assert_allclose(counted.table, repeated.table, atol=1e-8)


def test_subgroups_differ_only_if_their_bounds_do(cut):
    fit = model_of(cut).fit_robust(fixed_lambda=-1, never_verified="never")
    assert fit.auc().by("g").pvalue == 1
    assert fit.prevalence().select(2).by(cut["W"] > 0).pvalue > 0.05
    stated = model_of(cut).fit_robust(
        fixed_lambda=-1, never_verified="never", never_verified_risk=(0, 0.3)
    )
    assert stated.prevalence().select(2).by(cut["W"] > 0).pvalue < 1e-4


def test_the_comparison_has_them_in_every_row(cut):
    known = {"never_verified": "never", "never_verified_risk": (0.05, 0.3)}
    model = model_of(cut)
    table = model.compare_assumptions(lambda_range=(-2, 0), **known).table
    wanted = model.fit_robust(lambda_range=(-2, 0), **known).auc().conf_int()
    assert list(table.loc["range", ["lower", "upper"]]) == pytest.approx(wanted)
    assert table["assumes"][1:-1].str.contains("never verified have a risk of 5% to 30%").all()
    assert table["lower"].notna().all()


def test_a_sensitivity_analysis_varies_their_risk():
    table = only_positives().diagnostic_table(parts=["sensitivity", "npv"])
    analysis = table.sensitivity_analysis([0.01, 0.1])
    assert list(analysis.table["estimate"]) == pytest.approx([90 / 109.6, 0.99, 90 / 286, 0.9])
    assert "19.6" in str(analysis.summary()) and len(analysis.plot().axes[0].lines) == 2
    tipping = table.tipping_point(0.8, part="sensitivity")
    assert list(tipping[["risk", "cases"]]) == pytest.approx([22.5 / 1960, 22.5])
    assert table.tipping_point(0.8, of="interval", part="sensitivity")["lower"] == pytest.approx(
        0.8
    )
    with pytest.raises(
        ValueError, match="varies the risk of the 1,960 never verified.*lambda_range"
    ):
        table.sensitivity_analysis([-1, 0])


def test_a_plan_draws_from_them(cut):
    plan = only_positives(0.01).diagnostic_table(parts="sensitivity").plan_follow_up([200])
    cases, value = 109.6, 90 / 109.6
    hidden = 1960**2 * 0.01 * 0.99 / 200 * (1 - 200 / 1960)
    se = np.sqrt(value * (1 - value) / cases + value**2 * hidden / cases**2)
    assert plan.table.loc[200, "se"] == pytest.approx(se)
    fit = model_of(cut).fit_robust(fixed_lambda=0, never_verified="never")
    assert cut.loc[fit.auc().plan_follow_up().draw(40, seed=0), "never"].all()


def test_nothing_is_drawn_or_predicted_from_an_unstated_risk(cut):
    fit = model_of(cut).fit_robust(fixed_lambda=0, never_verified="never")
    for call in (fit.roc_curve, fit.optimal_thresholds, fit.plot_distributions):
        with pytest.raises(ValueError, match="never_verified_risk"):
            call()
    assert list(fit.predict().isna().all(axis=1)) == list(cut["never"])
    assert np.isnan(fit.at_specificity(0.8).threshold) and fit.auc().prevalence.isna().all()


@pytest.mark.parametrize(
    ("arguments", "pattern"),
    [
        (
            {"never_verified": {"mammo": 0}},
            r"marks 168 subjects with a value of 'cancer' \(rows 1, 4",
        ),
        ({"never_verified": [True, False]}, "has 2 values, but the data has 7 rows"),
        ({"never_verified": {"exam": 2}}, "exam = 2, which no subject has"),
        ({"never_verified": [False] * 7}, "marks nobody"),
        ({"never_verified": [0] * 6 + [None]}, "missing at row 6"),
        ({"never_verified_risk": 0.1}, "Give that too"),
        ({"never_verified": DOUBLE_NEGATIVES, "never_verified_risk": 5}, "0.02 for 2%"),
        ({"never_verified": DOUBLE_NEGATIVES, "never_verified_risk": (0.2, 0.1)}, "low, high"),
        ({"never_verified": DOUBLE_NEGATIVES, "never_verified_risk": {0: 0.1}}, "takes the rest"),
        ({"never_verified": DOUBLE_NEGATIVES, "prevalence": 0.1}, "all of them were"),
    ],
)
def test_mistakes(arguments, pattern):
    with pytest.raises(ValueError, match=pattern):
        cheng_and_macaluso(500).fit_robust(**arguments)


def test_risks_of_several_classes_share_one_subject():
    data = staged(300, 3, 0)
    model = NISelectionModel("~ T", "D ~ T", data.assign(D=data["D_full"].where(data["A"] < 1)))
    never, share = data["A"] >= 1, (data["A"] >= 1).mean()
    fit = model.fit_robust(never_verified=never, never_verified_risk={2: (0.3, 0.9), 3: (0.2, 0.9)})
    known = np.bincount(data["D_full"][~never])[1:, None] / 300
    assert_allclose(
        fit.prevalence().range, known + share * np.array([[0, 0.5], [0.3, 0.8], [0.2, 0.7]])
    )
    with pytest.raises(ValueError, match="sum to at least 1.2"):
        model.fit_robust(never_verified=never, never_verified_risk={2: 0.6, 3: 0.6})
