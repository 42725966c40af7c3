"""A range of odds that holds for each subject."""

import pickle
from functools import cache
from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special

from nivus_sm import EmpiricalAccuracy, EstimateWarning, NISelectionModel, datasets
from tests.helpers import quietly

# By result: the healthy, the diseased and the unverified.
SCANS = np.array([[54.0, 27, 140], [32, 231, 166]])


def model_of(counts):
    names = [*range(counts.shape[1] - 1), "unverified"]
    with quietly():
        return NISelectionModel.from_counts(pd.DataFrame(counts, columns=names))


def completed(counts, tilts):
    """The table once each result's unverified are shared out with their own tilts."""
    shares = counts[:, :-1] * tilts
    return counts[:, :-1] + counts[:, -1:] * shares / shares.sum(axis=1, keepdims=True)


def specificity(counts, odds):
    healthy = completed(counts, np.c_[odds, np.ones(2)])[:, 0]
    return healthy[0] / healthy.sum()


def concordance(table):
    total = 0.0
    for results in product(range(len(table)), repeat=table.shape[1]):
        if sorted(results) == list(results):
            ties = sum(order == results for order in permutations(results))
            total += table[results, range(len(results))].prod() / ties
    return total / table.sum(axis=0).prod()


@cache
def patients(n=1500):
    """Suspicion counts fourfold after a low marker, and not at all after a high one."""
    rng = np.random.default_rng(1)
    t, other, site = rng.normal(size=n), rng.normal(size=n), rng.integers(30, size=n)
    ill = rng.random(n) < special.expit(1.5 * t + other / 2 - 0.5)
    seen = rng.random(n) < special.expit(t / 2 + np.log(4) * ill * (t < 0))
    columns = {"t": t, "other": other, "site": site, "sex": site % 2, "full": 1 * ill}
    return pd.DataFrame(columns).assign(d=np.where(seen, ill, np.nan), w=1 + site % 3)


def fit(odds=(1, 4), data=None, weights=None, **options):
    data = patients() if data is None else data
    model = NISelectionModel("~ t + other", "d ~ t + other", data, sampling_weights=weights)
    stated = {"odds_if_diseased": odds} if odds else {}
    with quietly():
        return model.fit_robust(flexible=False, **stated, **options)


def holds(outer, inner, slack=1e-6):
    outer, inner = np.reshape(outer, (-1, 2)), np.reshape(inner, (-1, 2))
    return (outer[:, 0] <= inner[:, 0] + slack).all() and (inner[:, 1] <= outer[:, 1] + slack).all()


def test_the_liver_scans_have_the_closed_form():
    scans = NISelectionModel.from_counts(datasets.load_liver_scans())
    each = scans.fit_robust(odds_if_diseased=(1, 3)).diagnostic_table().range.loc["specificity"]
    common = scans.fit_robust(lambda_range=(-np.log(3), 0)).diagnostic_table().range
    assert_allclose(each, [0.6460, 0.7692], atol=5e-5)
    assert_allclose(each, [specificity(SCANS, odds) for odds in ([1, 3], [3, 1])])
    assert_allclose(common.loc["specificity"], [0.683, 0.738], atol=1e-3)


def test_a_bound_has_the_delta_methods_error():
    counts = 100 * SCANS
    slopes = optimize.approx_fprime(
        counts.ravel(), lambda x: specificity(x.reshape(2, 3), [1, 3]), 1e-2
    )
    table = model_of(counts).fit_robust(odds_if_diseased=(1, 3)).diagnostic_table()
    margin = table.range.loc["specificity", "lower"] - table.conf_int().loc["specificity", "lower"]
    assert margin == pytest.approx(1.96 * np.sqrt(counts.ravel() @ slopes**2), rel=0.02)


@settings(max_examples=6)
@given(st.integers(0, 1000), st.sampled_from([2, 3]))
def test_the_bounds_are_those_of_brute_force(seed, n_classes):
    counts = 1e4 * np.random.default_rng(seed).integers(5, 60, (3, n_classes + 1))
    ends = [
        np.geomspace(1, 4**step, 5 if n_classes == 2 else 2)
        for step in np.linspace(1, 0, n_classes)[:-1]
    ]
    tilts = [[*corner, 1] for corner in product(*ends)]
    values = [concordance(completed(counts, np.array(x))) for x in product(tilts, repeat=3)]
    found = model_of(counts).fit_robust(odds_if_diseased=(1, 4)).hum().range
    assert holds(found, [min(values), max(values)], 1e-4)
    assert_allclose(found, [min(values), max(values)], atol=2e-3)


def test_a_bound_is_the_doubly_robust_sum_as_written():
    data = patients()
    v, d = data["d"].notna(), data["d"].fillna(0)
    m = smf.logit("d ~ t + other", data).fit(disp=0).predict(data)
    z = np.c_[np.ones(len(data)), data[["t", "other"]]]
    b = np.exp(-z @ optimize.root(lambda x: (v * np.exp(-z @ x) - ~v) @ z, np.zeros(3)).x)
    odds = np.where(data["t"] >= 0, 1, 1 / 4)
    r = m * odds / (m * odds + 1 - m)
    ill = v * d + ~v * r + v * b * np.where(d, r / m, (1 - r) / (1 - m)) * (d - r)
    highest = fit().diagnostic_table(0).range.loc["sensitivity", "upper"]
    assert highest == pytest.approx(ill[data["t"] >= 0].sum() / ill.sum(), abs=1e-6)


@settings(max_examples=4)
@given(st.integers(0, 1000), st.floats(0.2, 2), st.floats(1.1, 5))
def test_bounds_nest(seed, low, times):
    model = model_of(np.random.default_rng(seed).integers(1, 80, (2, 3)))
    high = low * times
    with quietly():
        point, common, each, wider, endless = (
            model.fit_robust(**stated).diagnostic_table()
            for stated in (
                {"fixed_lambda": -np.log(low)},
                {"lambda_range": -np.log([high, low])},
                *({"odds_if_diseased": x} for x in ((low, high), (low, np.inf), (0, np.inf))),
            )
        )
    assert holds(each.range, common.range) and holds(each.conf_int(), common.conf_int())
    assert holds(wider.range, each.range)
    assert_allclose(endless.range, each.worst_case(), atol=1e-6)
    one = model.fit_robust(odds_if_diseased=(low, low)).diagnostic_table()
    assert_allclose(one.table, point.table)


def test_infinite_odds_make_every_unverified_subject_healthy():
    known = EmpiricalAccuracy("t", "d", patients().fillna(0)).auc()
    results = fit(np.inf)
    assert_allclose([results.auc().estimate, results.auc().se], [known.estimate, known.se], 5e-3)
    assert results.tidy()["estimate"].iloc[0] == -np.inf
    assert results.assumption == "Every subject who had the disease was verified."


@pytest.mark.parametrize(
    "measure",
    [
        lambda r: r.auc().by("sex"),
        lambda r: r.auc().by("sex").adjusted(),
        lambda r: r.compare_markers("t", "other"),
        lambda r: r.at_specificity(0.8),
        lambda r: r.partial_auc((0.8, 1)),
        lambda r: r.diagnostic_table(0, method="ipw"),
    ],
)
def test_every_measure_is_wider_than_under_one_lambda(measure):
    each, common = measure(fit()), measure(fit(None, lambda_range=(-np.log(4), 0)))
    assert holds(each.range, common.range) and holds(each.conf_int(), common.conf_int())
    assert (
        np.ptp(np.array(each.range), axis=-1).sum()
        > 1.1 * np.ptp(np.array(common.range), axis=-1).sum()
    )


def test_it_covers_where_one_lambda_does_not():
    data = patients(30_000)
    truth = [EmpiricalAccuracy("t", "full", data).auc().estimate] * 2
    assert holds(fit(data=data).auc().conf_int(), truth)
    assert not holds(fit(None, data, lambda_range=(-np.log(4), 0)).auc().conf_int(), truth)


def test_weights_and_clusters():
    data = patients()
    repeated = fit(data=data.loc[data.index.repeat(data["w"])].reset_index()).auc()
    weighted = fit(weights="w", cov_type="cluster", cov_kwds={"groups": "site"}).auc()
    assert_allclose(weighted.range, repeated.range, atol=1e-3)
    assert holds(weighted.conf_int(), repeated.conf_int())


def test_it_joins_the_never_verified_and_a_second_reference():
    rows = [(t, k if k < 2 else None, None, n) for (t, k), n in np.ndenumerate(SCANS)]
    cells = pd.DataFrame([*rows, (0, None, "well", 100)], columns=["t", "d", "year", "n"])
    model = NISelectionModel("~ t", "d ~ t", cells, freq_weights="n")
    healthy = [completed(SCANS, np.array([[x, 1], [y, 1]]))[:, 0] for x, y in ((1, 3), (3, 1))]
    wanted = [(x[0] + more) / (x.sum() + more) for x, more in zip(healthy, (80, 100), strict=True)]
    for apart in (
        {"never_verified": cells["year"].notna(), "never_verified_risk": (0, 0.2)},
        {"second_reference": "year", "share_diseased": {"well": (0, 0.2)}},
    ):
        table = model.fit_robust(odds_if_diseased=(1, 3), **apart).diagnostic_table()
        assert_allclose(table.range.loc["specificity"], wanted)
        assert holds(table["specificity"].bootstrap(20, seed=0).conf_int(), wanted)


@pytest.mark.parametrize("odds", [(1, 3), (1, np.inf)])
@pytest.mark.parametrize(("value", "of"), [(0.7, "estimate"), (0.6, "estimate"), (0.5, "interval")])
def test_a_tipping_point_is_the_range_that_reaches_the_value(odds, value, of):
    def under(odds):
        return model_of(SCANS).fit_robust(odds_if_diseased=odds).diagnostic_table()["specificity"]

    found = under(odds).tipping_point(value, of=of)
    there = under((found["odds_from"], found["odds_to"]))
    reached = there.range if of == "estimate" else there.conf_int()
    assert np.abs(reached.to_numpy() - value).min() < 1e-6
    assert found["odds_if_diseased"] in (found["odds_from"], found["odds_to"])


def test_a_value_beyond_the_worst_case_has_no_tipping_point():
    with pytest.warns(EstimateWarning, match="no tipping point"):
        assert fit().auc().tipping_point(0.2).isna().all()


def test_tests_regions_and_the_bootstrap_span_the_bounds():
    auc, fractions = fit().auc(), fit().tcf(0)
    assert auc.test(auc.conf_int()[0], "two-sided").pvalue == pytest.approx(0.05, abs=1e-4)
    assert holds(auc.bootstrap(30, seed=0).conf_int(), auc.range)
    assert auc.by("sex").test().pvalue == 1
    corner = fractions.range["upper"].to_numpy()
    assert fractions.conf_region().contains(corner) and not fractions.conf_region().contains(
        corner + 0.06
    )


@pytest.mark.parametrize("odds", [(1, 4), (1, np.inf)])
def test_the_words_and_the_file_keep_which_is_assumed(odds):
    each = pickle.loads(pickle.dumps(fit(odds)))
    assert each.auc().conf_int() == pytest.approx(fit(odds).auc().conf_int())
    for text in (each.summary(), each.auc().methods_text()):
        assert "own odds ratio could lie anywhere" in " ".join(str(text).split())
    assert "the same for every subject" in fit(None, lambda_range=(-1, 0)).assumption
