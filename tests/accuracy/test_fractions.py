from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from nivus_sm import EmpiricalAccuracy, EstimateWarning, SeparationWarning
from nivus_sm.accuracy import optimum as thresholds
from nivus_sm.accuracy.fractions import milder_shares
from nivus_sm.sample.marker import Marker
from tests import oracles
from tests.accuracy.test_concordance import random_weights, seeds
from tests.helpers import METHODS, model_of, ordinal


def literal_fractions(marker, weights, cuts):
    assigned = sum(np.asarray(marker) >= cut for cut in cuts)
    return np.array([row[assigned == k].sum() / row.sum() for k, row in enumerate(weights)])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("quantity", ["tcf", "predictive_values", "prevalence"])
def test_shares_and_their_covariance_written_out(results, data, method, quantity):
    design, outcome = oracles.arrays(data)
    cuts, params = (0.35, 1.14), results.params.to_numpy()
    assert data["T"].isin(cuts).sum() > 2
    assigned = sum(data["T"].to_numpy() >= cut for cut in cuts) == np.arange(3)[:, None]

    def terms(point):
        w = oracles.class_weights(method, point, design, design, outcome)
        return {
            "tcf": (w * assigned, w),
            "predictive_values": (w * assigned, w.sum(axis=0) * assigned),
            "prevalence": (w, w.sum(axis=0) + 0 * w),
        }[quantity]

    def share(point):
        return np.divide(*np.sum(terms(point), axis=2))

    part, whole = terms(params)
    contributions = (part - share(params)[:, None] * whole) / whole.sum(axis=1, keepdims=True)
    contributions += oracles.jacobian(share, params) @ np.linalg.solve(
        -results.hessv, results.score_obsv.T
    )
    found = (
        results.prevalence(method)
        if quantity == "prevalence"
        else getattr(results, quantity)(cuts, method)
    )
    assert_allclose(found.estimate, share(params))
    assert_allclose(found.cov, contributions @ contributions.T, atol=1e-9)


def test_full_data_fractions_are_binomial(data):
    found = EmpiricalAccuracy(data["T"], data["D_full"]).tcf((0.35, 1.14))
    right = (np.digitize(data["T"], (0.35, 1.14)) + 1 == data["D_full"]).groupby(data["D_full"])
    assert_allclose(found.estimate, right.mean())
    assert_allclose(found.se, np.sqrt(right.mean() * (1 - right.mean()) / right.size()))
    assert_allclose(
        found.conf_int(0.1, "wald").T, stats.norm.interval(0.9, found.estimate, found.se)
    )


def test_a_decreasing_marker_mirrors_an_increasing_one(results, data):
    mirrored = model_of(data.assign(T=-data["T"]), direction="decreasing").fit()
    assert_allclose(mirrored.tcf((-0.35, -1.14)).cov, results.tcf((0.35, 1.14)).cov, rtol=1e-6)
    assert_allclose(
        mirrored.optimal_thresholds().thresholds, -np.array(results.optimal_thresholds().thresholds)
    )
    assert_allclose(
        mirrored.roc_surface().table, results.roc_surface().table * [-1, -1, 1, 1, 1], atol=1e-8
    )
    with pytest.raises(
        ValueError, match=r"decreasing with severity, so give them as \(-0.35, -1.14\)"
    ):
        mirrored.tcf((-1.14, -0.35))


@pytest.mark.parametrize("kind", ["wald", "logit"])
def test_the_joint_region_ends_at_its_boundary(results, kind):
    found = results.tcf((0.35, 1.14))
    region, centre = found.conf_region(kind=kind), found.estimate.to_numpy()
    assert region.critical_value == pytest.approx(stats.chi2.ppf(0.95, 3))
    for edge in region.boundary(5).reshape(3, -1).T:
        assert region.contains(centre + 0.98 * (edge - centre)) and not region.contains(
            centre + 1.02 * (edge - centre)
        )
    reach = found.conf_region(kind="wald").boundary(200).reshape(3, -1).max(axis=1) - centre
    assert_allclose(reach, np.sqrt(region.critical_value) * found.se, rtol=1e-3)


def test_degenerate_requests(results):
    with pytest.warns(EstimateWarning, match="Nobody is assigned to class 2"):
        found = results.predictive_values((1, 1))
    assert found.estimate.isna().tolist() == found.se.isna().tolist() == [False, True, False]
    with pytest.raises(ValueError, match="no joint region"):
        results.prevalence().conf_region()
    for wrong, message in [
        (1, "a pair of thresholds"),
        ((2, 1), "out of order"),
        ((0, np.nan), "finite"),
    ]:
        with pytest.raises(ValueError, match=message):
            results.tcf(wrong)


@settings(max_examples=150)
@given(
    st.lists(st.integers(0, 25), min_size=4, max_size=40),
    seeds,
    st.integers(2, 3),
    st.sampled_from(thresholds.CRITERIA),
)
def test_optimal_thresholds_equal_brute_force(values, seed, n_classes, criterion):
    marker, weights = (
        Marker("T", np.array(values, dtype=float)),
        random_weights(seed, len(values), n_classes),
    )
    importance = np.random.default_rng(seed).dirichlet(np.ones(n_classes)) * n_classes

    def merit(cuts):
        found = literal_fractions(values, weights.values, cuts)
        if criterion == "youden":
            return (importance @ found - 1) / (n_classes - 1)
        return -np.sqrt(importance @ (1 - found) ** 2)

    best = max(
        map(merit, combinations_with_replacement([*sorted(set(values)), np.inf], n_classes - 1))
    )
    positions, value = thresholds.optimum(milder_shares(marker, weights), criterion, importance)
    assert merit(marker.cuts[positions]) == pytest.approx(best)
    assert value == pytest.approx(best if criterion == "youden" else -best)


def test_optimal_thresholds_give_their_fractions(results):
    found = results.optimal_thresholds()
    assert_allclose(found.tcf, results.tcf(found.thresholds).estimate)
    assert found.value == pytest.approx((found.tcf.sum() - 1) / 2)
    assert results.optimal_thresholds(weights={3: 10, 1: 1, 2: 1}).tcf[3] > found.tcf[3]
    ends = found.conf_int(nrep=40, seed=0)
    assert pd.Series(found.thresholds, ends.index).between(ends["lower"], ends["upper"]).all()
    with pytest.raises(ValueError, match="one number for each"):
        results.optimal_thresholds(weights=[1, 2])


@pytest.mark.parametrize("method", ["fi", "msi", "ipw"])
def test_the_volume_under_the_full_surface_is_the_vus(rounded_study, method):
    data = rounded_study.assign(T=rounded_study["T"] + np.linspace(0, 0.01, 150))
    results = model_of(data).fit()
    table = results.roc_surface(method, grid=1000).table
    heights = (
        table.pivot(index="threshold_1", columns="threshold_2", values="tcf_2").fillna(0).to_numpy()
    )
    first, last = (
        table.groupby("threshold_1")["tcf_1"].first(),
        table.groupby("threshold_2")["tcf_3"].first(),
    )
    volume = np.diff(first) @ heights[1:, :-1] @ -np.diff(last)
    assert volume == pytest.approx(
        results.vus(method).estimate, abs=1e-10 if method == "ipw" else 2 / 150
    )


def test_the_surface_is_bounded_and_matches_tcf(results):
    table = results.roc_surface(grid=10).table
    assert len(table) == 55
    for row in table.to_numpy()[::6]:
        assert_allclose(results.tcf(row[:2]).estimate, row[2:], atol=1e-12)


@pytest.mark.parametrize("method", ["fi", "msi", "ipw", "spe"])
def test_an_ordinal_test_under_mar_has_a_closed_form(data, method):
    data = ordinal(data)
    cells = pd.crosstab(data["T"], data["D"], normalize="index").mul(
        data["T"].value_counts(), axis=0
    )
    results = model_of(data, "C(T)").fit_mar()
    shares = (cells / cells.sum()).to_numpy()
    vus = np.einsum("ijk,i,j,k", oracles.ordering(np.arange(4))[0], *shares.T)
    assert_allclose(
        results.tcf((2, 4), method).estimate, [shares[0, 0], shares[1:3, 1].sum(), shares[3, 2]]
    )
    assert_allclose(results.prevalence(method).estimate, cells.sum() / 600)
    # An IPW subject has weight in one class only, so leaving out repeated subjects changes nothing.
    assert results.vus(method).estimate == pytest.approx(
        vus, abs=1e-9 if method == "ipw" else 1 / 600
    )


def test_an_ordinal_test_with_an_empty_cell_and_named_grades(data):
    data = ordinal(data).query("not (T == 4 and D == 1)")
    grades = ["none", "mild", "moderate", "severe"]
    named = data.assign(T=pd.Categorical.from_codes(data["T"] - 1, grades, ordered=True))
    with pytest.warns(SeparationWarning):
        results = model_of(named, "C(T)").fit_mar()
    cells = pd.crosstab(data["T"], data["D"], normalize="index").mul(
        data["T"].value_counts(), axis=0
    )
    assert results.tcf(("mild", "severe")).estimate[3] == pytest.approx(
        cells.loc[4, 3] / cells[3].sum()
    )
    assert set(results.optimal_thresholds().thresholds) <= set(grades)
    assert results.roc_surface().table["threshold_1"].unique().tolist() == [*grades, np.inf]
