"""The call with no option: one interval, which owns up to the shape of the formulas."""

import pickle
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from nivus_sm import BoundaryWarning, EmpiricalAccuracy, NISelectionModel, datasets
from nivus_sm.fitting.likelihood.damping import damping
from nivus_sm.simulation import SCENARIO_2, simulate
from tests.helpers import FIRST_ALWAYS, d_dimer, flat, hidden, model_of, quietly

# The AUC of a log-normal marker whose mean is 1.4 / 0.9 standard deviations higher in the ill.
D_DIMER_AUC = special.ndtr(1.4 / 0.9 / np.sqrt(2))


def holds(estimate, truth):
    lower, upper = np.ravel(estimate.conf_int())
    return lower < truth < upper


@cache
def clots(n=900, verification="~ ddimer + age"):
    return NISelectionModel(verification, "D ~ ddimer + age", d_dimer(n))


@cache
def refuted():
    return clots().fit()


def test_a_real_selection_keeps_the_papers_estimate_and_covers_the_truth():
    data, terms = datasets.load_nhanes_tested(), "waist_to_height + age + sex"
    model = NISelectionModel(f"tested ~ {terms}", f"known_class ~ {terms}", data)
    truth = EmpiricalAccuracy("waist_to_height", "hba1c_class", data).vus().estimate
    default, typed = model.fit().vus(), model.fit(flexible=False).vus()
    assert (default.estimate, default.se) == (typed.estimate, typed.se)
    assert holds(default, truth) and not holds(typed, truth)


def test_right_formulas_keep_their_own_interval(results):
    assert results.vus().conf_int() == results.model.fit(flexible=False).vus().conf_int()
    assert "curves" not in str(results.summary())
    assert "These fitted no better" in results.vus().methods_text()


def test_the_curved_model_is_tested_as_two_logits_with_the_ranks_would_be():
    data = simulate(SCENARIO_2, 1500, seed=1).assign(D=lambda x: (x["D"] > 1).where(x["V"] == 1))
    data = data.assign(D=data["D"].astype(float), r=(data["T"].rank() - 0.5) / 1500 - 0.5)
    gain = sum(
        sign * smf.logit(f"{y} ~ T{more}", data).fit(disp=0).llf
        for y in "VD"
        for sign, more in ((1, " + r + I(r**2) + I(r**3)"), (-1, ""))
    )
    text = NISelectionModel("V ~ T", "D ~ T", data).fit_mar().auc("msi").methods_text()
    assert float(re.search(r"\(p = ([\d.]+)\)", text)[1]) == pytest.approx(
        stats.chi2.sf(2 * gain, 6), rel=0.05
    )


def test_a_refuted_shape_spans_the_typed_and_the_doubly_robust_interval():
    for measure in (lambda r: r.auc(), lambda r: r.diagnostic_table(500).by("sex")):
        lower, upper = np.reshape(measure(refuted()).conf_int(), (-1, 2)).T
        with quietly():
            others = measure(clots().fit(flexible=False)), measure(clots().fit_mar())
        for other in others:
            inner = np.reshape(other.conf_int(), (-1, 2))
            assert (lower <= inner[:, 0] + 1e-9).all() and (inner[:, 1] <= upper + 1e-9).all()
    assert holds(refuted().auc(), D_DIMER_AUC)


def test_every_printout_shows_that_interval_and_says_why():
    auc = refuted().auc()
    lower, upper = auc.conf_int()
    assert f"{lower:.4f} to {upper:.4f}" in repr(auc)
    assert f"{lower:.3f} {upper:.3f}" in flat(refuted().summary())
    assert tuple(refuted().auc_table().loc["msi"][2:]) == pytest.approx((lower, upper))
    assert pickle.loads(pickle.dumps(auc)).conf_int() == (lower, upper)
    assert pickle.loads(pickle.dumps(refuted())).auc().conf_int() == pytest.approx(
        (lower, upper), abs=1e-3
    )
    for text in (auc, auc.summary(), auc.methods_text(), refuted().summary()):
        assert "each interval also spans that of the curved model" in flat(text)
    assert "the same, with curves" in str(refuted().summary())


@pytest.mark.parametrize("alpha", [0.01, 0.05])
def test_the_p_value_at_an_end_of_the_interval_is_its_level(alpha):
    auc = refuted().auc()
    for end in auc.conf_int(alpha):
        assert auc.test(end, "two-sided").pvalue == pytest.approx(alpha, rel=0.05)


def test_a_sweep_and_a_tipping_point_span_it_too():
    auc = clots().fit_mar().auc("msi")
    row = auc.sensitivity_analysis([0]).table.iloc[0]
    assert (row["lower"], row["upper"]) == pytest.approx(auc.conf_int(), abs=1e-4)
    assert auc.tipping_point(row["upper"], of="interval")["lambda"] == pytest.approx(0, abs=0.01)


def test_a_large_study_does_not_outgrow_the_doubt():
    """Eighteen times the subjects would otherwise shrink the interval more than fourfold."""
    small, large = refuted().auc(), clots(16_500).fit().auc()
    assert np.ptp(large.conf_int()) > np.ptp(small.conf_int()) / 3 and holds(large, D_DIMER_AUC)
    assert "no more than that of 1,000 subjects" in flat(large)


def test_copies_in_clusters_are_no_evidence_for_curves():
    data = simulate(SCENARIO_2, 400, seed=6)
    copies = model_of(data.loc[data.index.repeat(5)].reset_index())
    clustered = copies.fit(cov_type="cluster", cov_kwds={"groups": "index"})
    assert "curved model" not in flat(clustered.vus()) + flat(model_of(data).fit().vus())
    with quietly():
        assert "curved model" in flat(copies.fit().vus())


@pytest.mark.filterwarnings("ignore:The marker 'b' is not in the disease formula")
@pytest.mark.parametrize("call", ["fit", "fit_mar"])
def test_a_marker_outside_the_formulas_is_not_found_worse(call):
    rng = np.random.default_rng(0)
    ill = rng.random(3000) < 0.3
    a, b = rng.normal(1.2 * ill, size=(2, 3000))
    data = {"a": a, "b": b, "d": np.where(rng.random(3000) < special.expit(a - 1), ill, np.nan)}
    fit = getattr(NISelectionModel("~ a", "d ~ a", data), call)
    assert holds(fit().compare_markers("a", "b"), 0)
    assert not holds(fit(flexible=False).compare_markers("a", "b", "msi"), 0)


def test_a_pickled_estimate_still_says_that_it_spans_pdr():
    with quietly():
        auc = refuted().auc(marker="sex")
    assert "that of the pseudo doubly robust estimate" in flat(pickle.loads(pickle.dumps(auc)))


@settings(max_examples=8)
@given(st.floats(-2, 0.4), st.sampled_from(["auto", True, False]))
def test_with_lambda_fixed_the_default_is_the_robust_fit(value, flexible):
    with quietly():
        fixed = clots().fit(fixed_lambda=value, flexible=flexible)
        robust = clots().fit_robust(fixed_lambda=value, flexible=flexible)
        assert_allclose(fixed.diagnostic_table(500).table, robust.diagnostic_table(500).table)
        assert fixed.prevalence().method == "dr"


def test_fit_mar_shows_its_default_first_and_keeps_the_papers_four():
    fit = clots().fit_mar()
    assert list(fit.auc_table().index) == ["dr", "fi", "msi", "ipw", "pdr"]
    assert f"DR (doubly robust) {fit.auc().estimate:.4f}" in flat(fit.summary())
    with pytest.raises(ValueError, match="once for each"):
        fit.bootstrap(2, methods=["dr", "msi"])


def test_fit_mar_does_not_extrapolate_to_the_never_verified():
    data = d_dimer(900)
    with quietly():
        fit = NISelectionModel(
            "~ ddimer", "D ~ ddimer", data.assign(D=data["D"].where(data["ddimer"] > 500))
        ).fit_mar()
    with pytest.raises(ValueError, match="never_verified"):
        fit.auc()
    assert "There is no doubly robust estimate" in flat(fit.summary())


def test_a_boundary_needs_no_warning_but_walds_interval_does():
    vus = model_of(hidden(*FIRST_ALWAYS)).fit().vus()
    assert "The interval allows for other values of lambda" in flat(vus)
    with pytest.warns(BoundaryWarning, match="Leave kind out"):
        assert vus.conf_int()[0] < vus.conf_int(kind="wald")[0]


def test_a_marker_that_the_verification_formula_lacks_is_searched_too():
    fit = clots(4000, "~ age").fit_robust(odds_if_diseased=1)
    assert fit.added_terms[0] == "ddimer >= 500" and holds(fit.auc(), D_DIMER_AUC)
    assert not clots(4000, "~ age").fit_robust(instruments="ddimer", flexible=False).added_terms


def test_so_is_a_yes_no_test_with_labels():
    cells = datasets.load_liver_scans().stack().rename_axis(["scan", "liver"]).reset_index(name="n")
    model = NISelectionModel(
        "~ 1", "liver ~ 1", cells, marker="scan", unverified="unverified", freq_weights="n"
    )
    fit = model.fit_robust(odds_if_diseased=1)
    assert fit.added_terms == ("scan >= positive",)
    # Begg and Greenes' figure, and the share diseased among the verified negatives.
    assert fit.diagnostic_table().estimate["sensitivity"] == pytest.approx(0.8365, abs=1e-4)
    assert fit.predict({"scan": "negative"}).iloc[0, 1] == pytest.approx(27 / 81)


def test_curves_keep_the_typed_terms_and_go_on_beyond_the_data():
    curved = clots().fit_mar(flexible=True)
    assert curved.compare_lr_test(clots().fit_mar())[2] == 12
    beyond = curved.predict({"ddimer": [600, 600], "age": [200, 300]}).iloc[:, 1]
    slope = np.diff(special.logit(beyond))[0] / 100
    assert slope == pytest.approx(-curved.params["disease[0]:age"])


def test_the_sandwich_reaches_the_likelihood_ratio():
    factors = []
    for seed in range(4):
        model = NISelectionModel("~ ddimer + age", "D ~ ddimer + age", d_dimer(600, seed))
        with quietly():
            robust, plain = model.fit(cov_type="HC1"), model.fit()
            factors.append(max((robust.bse.iloc[0] / plain.bse.iloc[0]) ** 2, 1))
            wanted = plain.lr_test().statistic / factors[-1]
            assert robust.lr_test().statistic == pytest.approx(wanted)
    assert max(factors) > 1.05


@given(st.floats(1e-3, 1e6), st.floats(-60, 6))
def test_an_unseen_subject_moves_their_logit_to_the_root(leverage, logit):
    chance = special.expit(logit)
    share = damping(np.ones((1, 1)), np.array([[chance], [1 - chance]]), np.array([[leverage]]))
    root = optimize.brentq(
        lambda x: x - leverage * special.expit(-logit - x), 0, leverage + 1, xtol=1e-14
    )
    assert share[0, 0] * leverage * (1 - chance) == pytest.approx(root, rel=2e-3)


def test_a_skewed_marker_leaves_the_interval_near_walds():
    rng = np.random.default_rng(24)
    ill = rng.random(600) < 0.35
    x = np.exp(np.where(ill, rng.normal(5.5, 2.2, 600), rng.normal(2.5, 1.2, 600)))
    seen = rng.random(600) < np.where(x >= 37, 0.95, 0.35)
    with quietly():
        fit = NISelectionModel("~ x", "d ~ x", {"x": x, "d": np.where(seen, ill, np.nan)}).fit_mar(
            flexible=False
        )
    for auc, most in ((fit.auc(), 1.3), (fit.auc("msi"), 2)):
        assert np.ptp(auc.conf_int()) < most * np.ptp(auc.conf_int(kind="wald"))


@pytest.mark.parametrize("strength", [0, 1])
def test_judges_as_dummies_have_their_joint_f(strength):
    rng = np.random.default_rng(0)
    x, judge = rng.normal(size=2000), rng.integers(20, size=2000)
    ill = rng.random(2000) < special.expit(x)
    seen = rng.random(2000) < special.expit(-1 + x / 2 + 2 * ill + strength * (judge - 10) / 8)
    dummies = pd.get_dummies(judge, prefix="j", drop_first=True, dtype=int)
    data = dummies.assign(x=x, v=1 * seen, d=np.where(seen, ill, np.nan))
    terms = " + ".join(["x", *dummies])
    with quietly():
        fit = NISelectionModel(f"v ~ {terms}", "d ~ x", data).fit_robust(excluded=list(dummies))
        found = float(re.search(r"First-stage F:\s+(\S+)", str(fit.summary()))[1])
    wanted = smf.ols(f"v ~ {terms}", data).fit(cov_type="HC1").f_test(list(dummies)).fvalue
    assert found == pytest.approx(wanted, rel=0.05, abs=0.06) and holds(fit.prevalence()[1], 0.5)


def test_a_perfect_second_reference_counts_its_subjects():
    rows = [(1, 1, None, 87), (1, 0, None, 310), (0, 0, None, 5), (0, None, "well", 103)]
    cells = pd.DataFrame(rows, columns=["t", "d", "year", "n"])
    model = NISelectionModel("~ t", "d ~ t", cells, freq_weights="n")
    npv = model.fit_robust(second_reference="year", share_diseased={"well": 0}).diagnostic_table()[
        "npv"
    ]
    assert npv.conf_int().iloc[0, 0] == pytest.approx(stats.beta.ppf(0.025, 108.5, 0.5), abs=1e-3)


def test_the_risk_of_the_never_verified_is_of_the_disease_that_is_named():
    counts = {"normal": [0, 46], "impaired": [0, 74], "dementia": [0, 107], "unverified": [2906, 0]}
    model = NISelectionModel.from_counts(counts, classes=list(counts)[:3])
    table = model.fit_robust(never_verified={"test": 0}).diagnostic_table(disease="dementia")
    assert table["sensitivity"].tipping_point(0.8)["cases"] == pytest.approx(107 / 4)


def test_a_thinly_verified_group_is_not_called_never_verified():
    """One in 35 negatives is verified, and by chance none of those with x = 1."""
    rows = [(1, x, d, n) for x in (0, 1) for d, n in ((0, 22), (1, 18), (None, 90))]
    rows += [(0, 0, 0, 5), (0, 0, 1, 1), (0, 0, None, 110), (0, 1, None, 100)]
    cells = pd.DataFrame(rows, columns=["t", "x", "d", "n"])
    fit = NISelectionModel("~ t + x", "d ~ t + x", cells, freq_weights="n").fit_mar()
    assert "overlap" not in set(fit.diagnose().table.query("flagged")["check"])
