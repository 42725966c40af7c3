"""The beta interval, and all that holds an interval or a test to its level in a thin study."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from nivus_sm import EmpiricalAccuracy, EstimateWarning, NISelectionModel
from tests.helpers import model_of, quietly, with_instrument


def proportion(hits, n):
    rows = pd.DataFrame({"T": [1, 0, 0, 1], "D": [1, 1, 0, 0], "n": [hits, n - hits, 50, 5]})
    with quietly():
        return EmpiricalAccuracy("T", "D", rows, freq_weights="n").diagnostic_table()


@pytest.mark.parametrize(
    ("hits", "n", "ends"),
    [(0, 24, (0, 0.1012)), (3, 20, (0.0295, 0.3654)), (50, 100, (0.3995, 0.6005))],
)
def test_reference_proportions(hits, n, ends):
    assert_allclose(proportion(hits, n).conf_int().loc["sensitivity"], ends, atol=6e-5)


@given(n=st.integers(10, 400), share=st.floats(0, 1))
def test_a_proportion_is_near_jeffreys(n, share):
    hits = round(n * share)
    lower, upper = proportion(hits, n).conf_int().loc["sensitivity"]
    wanted = stats.beta.ppf([0.025, 0.975], hits + 0.5, n - hits + 0.5)
    assert 0 <= lower <= hits / n <= upper <= 1
    assert_allclose([lower, upper], wanted, atol=0.6 / n)


def test_the_unseen_subject_is_the_one_that_a_refit_would_see():
    """In a saturated table, a subject's pull is the estimate's slope in that cell's count."""
    cells = np.array([[39.0, 5, 1221], [232, 195, 996]])

    def sensitivity(cells):
        cases = cells[:, 1] / cells[:, :2].sum(axis=1) * cells.sum(axis=1)
        return cases[1] / cases.sum()

    value, steps = sensitivity(cells), 1e-4 * np.eye(6).reshape(6, 2, 3)
    pulls = np.reshape([(sensitivity(cells + step) - value) / 1e-4 for step in steps], (2, 3))
    moves = np.maximum(-pulls[:, :2], 0)
    moves, verified = moves * value / (moves + value), cells[:, :2].sum(axis=1, keepdims=True)
    step = (verified * moves**2).sum() / (verified * moves).sum()
    mean, variance = value - step / 2, (cells * pulls**2).sum() + step**2 / 2
    size = mean * (1 - mean) / variance - 1
    table = pd.DataFrame(cells, columns=["healthy", "diseased", "unverified"])
    found = NISelectionModel.from_counts(table).fit_mar().diagnostic_table(method="msi").conf_int()
    wanted = stats.beta.ppf(0.025, mean * size, (1 - mean) * size)
    assert found.loc["sensitivity", "lower"] == pytest.approx(wanted, abs=1e-3)


@pytest.mark.parametrize(
    "known", [{"fixed_lambda": -1}, {"lambda_range": (-2, 0)}, {"instruments": "W"}]
)
def test_tests_agree_with_their_intervals(known):
    results = NISelectionModel("V ~ T", "D ~ T + W", with_instrument(300, 1, (-1,))).fit_robust(
        **known
    )
    found = results.auc()
    for end in found.conf_int(0.1):
        assert found.test(end, "two-sided").pvalue == pytest.approx(0.1, abs=3e-3)
    gap = results.auc(marker="W").compare(results.auc())
    for alpha in (0.01, 0.1, 0.4):
        assert (gap.pvalue < alpha) == (np.prod(gap.conf_int(alpha)) > 0)


def test_a_range_holds_the_interval_at_each_of_its_values(model):
    lower, upper = model.fit_robust(lambda_range=(-2, 0)).vus().conf_int()
    each = [
        model.fit_robust(fixed_lambda=at).vus().conf_int() for at in product((-2, -1, 0), repeat=2)
    ]
    assert_allclose([lower, upper], [np.min(each), np.max(each)], atol=1e-3)


FIXED, RANGE, INSTRUMENT = {"fixed_lambda": -2}, {"lambda_range": (-3, 3)}, {"instruments": ["W"]}


def few_healthy(seed, known):
    """Of 8 healthy subjects, so few are verified that the specificity may be 1."""
    rng, disease = np.random.default_rng(seed), np.arange(80) >= 8
    marker, instrument = disease + rng.normal(size=(2, 80))
    seen = (rng.random(80) < np.where(disease, 0.6, 0.3)) | (np.arange(80) < 2)
    data = {"T": marker, "W": instrument, "D": np.where(seen, disease, np.nan)}
    model = NISelectionModel("~ T", "D ~ T + W", data)
    return model.fit_robust(**known) if known else model.fit()


@pytest.mark.parametrize("known", [FIXED, RANGE, INSTRUMENT])
@pytest.mark.parametrize("seed", [9, 10, 22, 47, 51])
def test_a_ratio_is_unbounded_where_its_denominator_may_be_zero(known, seed):
    with quietly():
        ends = few_healthy(seed, known).diagnostic_table(0.5).conf_int()
    assert ends.notna().all(axis=None)
    may_be_zero = ends.loc["specificity", "upper"] > 1 - 1e-13
    assert ends.loc["lr_positive", "upper"] == np.inf or not may_be_zero
    assert (np.isinf(ends) | (ends < 1e13)).all(axis=None)


@pytest.mark.parametrize(("seed", "known"), [(0, RANGE), (29, INSTRUMENT)])
def test_a_profile_end_that_overflows_is_infinite(seed, known):
    with quietly():
        ends = few_healthy(seed, known).diagnostic_table(0.5).conf_int(kind="profile")
    assert ends.loc["lr_positive", "upper"] == np.inf


@pytest.mark.parametrize(
    ("seed", "known", "ratio"),
    [
        (0, RANGE, True),
        (6, FIXED, False),
        (15, FIXED, True),
        (23, None, False),
        (32, INSTRUMENT, True),
    ],
)
def test_unbounded_estimates_are_compared_and_tested(seed, known, ratio):
    with quietly():
        fit = few_healthy(seed, known)
        table = fit.diagnostic_table(0.5).compare(fit.diagnostic_table(0), ratio=ratio).table
    table = table[table["estimate"].notna() & (table["se"] != 0)]
    assert table[["lower", "upper", "pvalue"]].notna().all(axis=None)
    excluded = (table["lower"] > ratio) | (table["upper"] < ratio)
    assert (excluded == (table["pvalue"] < 0.05)).all()


def test_a_fit_that_is_all_but_certain_has_an_interval():
    """Under separation, a fraction can be nearer to 0 than its reciprocal can express."""
    with quietly():
        ends = few_healthy(8, None).diagnostic_table(0).conf_int().loc["specificity"]
    assert 0 <= ends["lower"] < ends["upper"] <= 1


def test_a_prevalence_that_the_sample_just_misses_is_answered():
    table = pd.DataFrame({"healthy": [100, 20], "diseased": [10, 52], "unverified": [100, 18]})
    model = NISelectionModel.from_counts(table)
    lower, upper = model.fit_robust(prevalence=0.2).auc().conf_int()
    # Next to nobody unverified has the disease then.
    assert lower < (52 / 62 + 200 / 238) / 2 < upper
    with pytest.raises(ValueError, match=r"is \d\.\d standard errors away"):
        model.fit_robust(prevalence=0.1)
    assert model.fit_robust(prevalence=0.1, prevalence_n=20).nobs == 300


@pytest.fixture
def survey():
    rng, i = np.random.default_rng(3), np.arange(600)
    data = pd.DataFrame({"stratum": i % 5, "psu": i // 5 % 4, "w": rng.uniform(1, 3, 600)})
    data = data.assign(D=rng.integers(2, size=600), g=rng.integers(4, size=600))
    return data.assign(T=data["D"] + rng.normal(size=600))


def surveyed(data):
    with quietly():
        return EmpiricalAccuracy(
            "T", "D", data, sampling_weights="w", groups="psu", strata="stratum"
        )


@pytest.mark.parametrize(("column", "outside"), [("w", 0.0), ("T", np.nan)])
def test_units_with_no_analysed_row_stay_in_the_design(survey, column, outside):
    inside = survey["w"] * (survey["psu"] < 2)
    terms = inside * (survey["D"] - np.average(survey["D"], weights=inside)) / inside.sum()
    totals = terms.groupby([survey["stratum"], survey["psu"]]).sum().unstack()
    survey.loc[survey["psu"] >= 2, column] = outside
    assert surveyed(survey).prevalence().se[1] == pytest.approx(
        np.sqrt(4 * totals.var(axis=1).sum())
    )


def test_joint_tests_take_hotellings_f(survey):
    test = surveyed(survey).accuracy_by("g").test(kind="wald")
    assert test.pvalue == pytest.approx(stats.f.sf(test.statistic * 13 / 45, 3, 13))
    with pytest.raises(ValueError, match="19 quantities.*give 15"):
        surveyed(survey).accuracy_by(np.arange(600) // 30).test()


def test_a_subgroup_takes_the_degrees_of_freedom_of_its_clusters(survey):
    site = np.arange(600) % 30
    found = EmpiricalAccuracy("T", "D", survey, groups=site).auc().by(site < 3)
    half = np.diff(found.conf_int()).ravel() / 2 / found.se
    assert half[True] > 0.85 * stats.t.isf(0.025, 2) and half[False] < 2.3
    with pytest.warns(EstimateWarning, match="lies in one cluster"):
        assert np.isnan(
            EmpiricalAccuracy("T", "D", survey, groups=site).auc().by(site == 0).se[True]
        )


def test_few_units_ask_about_strata(survey):
    with pytest.warns(EstimateWarning, match="numbered within strata"):
        whole = EmpiricalAccuracy("T", "D", survey, sampling_weights="w", groups="psu")
    found = whole.prevalence()
    assert found.bootstrap(800, seed=0).estimates.std()[1] == pytest.approx(found.se[1], rel=0.08)


def test_the_bootstrap_redraws_a_prevalence_and_spans_a_range(binary_data):
    model = model_of(binary_data)
    found = model.fit_robust(prevalence=0.45, prevalence_n=600).prevalence()
    spread = found.bootstrap(120, seed=0).estimates.std().iloc[1]
    assert spread == pytest.approx(np.sqrt(0.45 * 0.55 / 600), rel=0.2)
    ends = model.fit_robust(lambda_range=(-2, 0)).bootstrap(5, seed=0).conf_int(which="params")
    assert_allclose(ends.iloc[0], [-2, 0], atol=1e-9)


def test_the_bootstrap_counts_what_is_infinite():
    rows = pd.DataFrame({"T": [1, 0, 0, 1], "D": [1, 1, 0, 0], "n": [20, 9, 50, 1]})
    found = (
        EmpiricalAccuracy("T", "D", rows, freq_weights="n")
        .diagnostic_table()
        .bootstrap(200, seed=0)
    )
    assert found.n_infinite["lr_positive"] == pytest.approx(200 / np.e, rel=0.25)
    assert found.conf_int().loc["lr_positive", "upper"] == np.inf and "infinite" in repr(found)


@pytest.mark.parametrize("seed", range(2))
def test_the_worst_case_bounds_every_completion(seed):
    rng, known = np.random.default_rng(seed), np.arange(16) % 2
    data = pd.DataFrame({"T": (np.r_[np.ones(5) / 2, known] + rng.normal(size=21)).round(1)})
    data["w"] = rng.uniform(1, 5, 21) if seed % 2 else 1.0

    def measures(r):
        return r.at_sensitivity(0.8), r.at_specificity(0.7), r.partial_auc((0.6, 1))

    with quietly():
        every = (data.assign(D=np.r_[some, known]) for some in product((0, 1), repeat=5))
        values = [
            [x.estimate for x in measures(EmpiricalAccuracy("T", "D", y, sampling_weights="w"))]
            for y in every
        ]
        data["D"] = np.r_[[np.nan] * 5, known]
        found = measures(NISelectionModel("~ 1", "D ~ T", data, sampling_weights="w").fit_mar())
    for each, attained in zip(found, np.transpose(values), strict=True):
        (lower, upper), (wider, widest) = each.worst_case(), each.worst_case(alpha=0.05)
        assert wider <= lower <= attained.min() + 1e-9 and attained.max() - 1e-9 <= upper <= widest


def test_a_bound_that_is_only_attained_says_so(results, binary):
    assert "not proven" in repr(results.vus().worst_case())
    assert "not proven" not in repr(binary.auc().worst_case())
