"""Each kind of estimate has each kind of interval, under each kind of fit."""

import pickle
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from nivus_sm import EmpiricalAccuracy, NISelectionModel
from nivus_sm.simulation import SCENARIO_2, Scenario, simulate
from tests.helpers import RIVAL_SEED, model_of, quietly, reference_data

CUTS, Q = (0.4, 1.3), stats.chi2.ppf(0.95, 1)
ESTIMATES = {
    "vus": lambda r: r.vus("msi"),
    "fractions": lambda r: r.tcf(CUTS, "msi"),
    "predictive values": lambda r: r.predictive_values(CUTS, "ipw"),
    "prevalence": lambda r: r.prevalence("fi"),
    "comparison": lambda r: r.compare_markers("T", "A", "msi"),
}
each_estimate = pytest.mark.parametrize("of", ESTIMATES.values(), ids=ESTIMATES)


@pytest.fixture(scope="module")
def refits(model, results):
    """Public fits on a grid of lambda, and the share of a quantile that each uses up."""
    fits = [
        model.fit(fixed_lambda=x, flexible=False)
        for x in product(np.arange(-5.1, 1.6, 0.3), repeat=2)
    ]
    bartlett = 1 + 2.5 * 11 / np.isfinite(model.endog).sum()
    return [(fit, 2 * (results.llf - fit.llf) / bartlett) for fit in fits]


@pytest.mark.parametrize("name", ["fractions", "predictive values", "prevalence"])
def test_profile_intervals_by_class_are_the_union_over_lambda(results, refits, name):
    ends = []
    for fit, spent in refits:
        if spent < Q:
            p, se = (found := ESTIMATES[name](fit)).estimate, found.se
            margin = np.sqrt(Q - spent) * se / (p * (1 - p))
            ends += [special.expit(special.logit(p) + sign * margin) for sign in (-1, 1)]
    found = ESTIMATES[name](results).conf_int(kind="profile")
    assert_allclose(found, np.c_[np.min(ends, axis=0), np.max(ends, axis=0)], atol=0.005)


def test_the_profile_region_is_the_union_of_ellipsoids(results, refits):
    critical, region = stats.chi2.ppf(0.95, 3), results.tcf(CUTS).conf_region(kind="profile")
    members = [(f.tcf(CUTS, "msi").conf_region(kind="logit"), s) for f, s in refits if s < critical]

    def needed(point):
        gaps = [(special.logit(point) - m.center.to_numpy(), m.cov, s) for m, s in members]
        return min(gap @ np.linalg.solve(cov, gap) + spent for gap, cov, spent in gaps)

    edge = region.boundary(5).reshape(3, -1).T
    assert_allclose([needed(point) for point in edge], critical, rtol=0.1)
    centre = results.tcf(CUTS).estimate.to_numpy()
    assert all(region.contains(centre + 0.95 * (point - centre)) for point in edge)
    assert not any(region.contains(centre + 1.1 * (point - centre)) for point in edge)
    assert "too small" in repr(results.tcf(CUTS).conf_region(kind="wald"))
    assert repr(results.tcf(CUTS).conf_region()) == repr(region) and "too small" not in repr(region)


@each_estimate
def test_sensitivity_rows_are_fits_at_that_lambda(results, model, of):
    points = [(-2, -1), (1, 0.5)]
    table, fits = (
        of(results).sensitivity_analysis(points).table,
        [model.fit(fixed_lambda=p) for p in points],
    )
    for column in ("estimate", "se"):
        wanted = np.ravel([getattr(of(fit), column) for fit in fits])
        assert_allclose(table[column], wanted, rtol=1e-5)
    assert_allclose(
        table["deviance"].unique(), [2 * (results.llf - f.llf) for f in fits], atol=1e-6
    )


@each_estimate
@pytest.mark.parametrize("verified", [False, True])
def test_a_replicate_is_the_estimate_of_the_resampled_rows(data, of, verified):
    def analyse(rows):
        return of(EmpiricalAccuracy("T", "D_full", rows) if verified else model_of(rows).fit())

    rng = np.random.default_rng(np.random.SeedSequence(7, spawn_key=(0,)))
    wanted = analyse(data.iloc[rng.integers(600, size=600)]).estimate
    found = analyse(data).bootstrap(3, seed=7)
    assert_allclose(found.estimates.iloc[0], wanted, atol=1e-5)
    assert len(found.conf_int()) == np.size(wanted) and "3 replicates" in repr(found)


@each_estimate
def test_with_everybody_verified_lambda_changes_nothing(data, of):
    found = of(EmpiricalAccuracy("T", "D_full", data))
    table = found.sensitivity_analysis([(0, 0), (3, -3)]).table
    assert_allclose(table["estimate"], np.tile(found.estimate, 2))
    assert_allclose(found.conf_int(kind="profile"), found.conf_int(), atol=0.01)


@each_estimate
def test_an_estimate_can_be_pickled_without_the_frame(data, of):
    found = of(model_of(data.assign(name="SECRET")).fit())
    wanted, stored = found.conf_int(kind="profile"), pickle.dumps(found)
    assert b"SECRET" not in stored
    assert_allclose(pickle.loads(stored).conf_int(kind="profile"), wanted)


def test_sensitivity_of_several_parts(results):
    found = results.tcf(CUTS).sensitivity_analysis([-4, 0, 4])
    assert found.table["part"].tolist() == [1, 2, 3] * 9 and list(found.mar.index) == [1, 2, 3]
    assert repr(found).count("Under MAR") == 3 and len(found.plot().axes) == 3


def test_the_p_value_is_the_level_at_which_the_interval_touches_zero():
    data = simulate(SCENARIO_2, 250, seed=0)
    data["M"] = data["T"] + 0.15 * data["A"] + np.random.default_rng(0).normal(0, 0.3, 250)
    with quietly():
        found = model_of(data).fit().compare_markers("T", "M", "ipw")
        ends = found.conf_int(found.pvalue)
    assert min(np.abs(ends)) < 0.01 * np.ptp(ends)
    assert f"p = {found.pvalue:.3g}" in repr(found)


@pytest.mark.parametrize("replicate", [395])
def test_a_p_value_agrees_with_an_interval_that_spans_rival_maxima(replicate):
    # Each maximum has a clear winner, and not the same one, so 0 lies between two pieces.
    weak = Scenario(
        mean=(0, 0),
        cov=((1, 0.3), (0.3, 1)),
        lambdas=(-1.5, -0.7),
        verification=(1, 1, -0.5),
        disease=((0, -2.2, -1.8), (1, -1.1, -0.9)),
    )
    data = simulate(weak, 1500, seed=np.random.SeedSequence([1500, replicate]))
    with quietly():
        found = model_of(data).fit().compare_markers("T", "A")
        lower, upper = found.conf_int()
        assert lower < 0 < upper and found.pvalue > 0.05
        assert found.conf_int(0.95 * found.pvalue)[0] < 0
        assert found.conf_int(1.05 * found.pvalue)[0] > 0


@pytest.mark.parametrize("kind", ["wald", "logit", "profile"])
def test_a_test_agrees_with_its_interval(results, kind):
    for end in results.vus().conf_int(0.1, kind):
        test = results.vus().test(end, "two-sided", kind=kind)
        assert test.pvalue == pytest.approx(0.1, abs=0.002)


def test_the_default_grid_shows_both_pieces_of_the_wilms_region():
    wilms = reference_data("nwtco.csv")
    wilms["D"] = wilms["histol"].where((wilms["rel"] == 1) | (wilms["in.subcohort"] == 1))
    terms = "instit + age + C(stage)"
    with quietly():
        results = NISelectionModel(f"~ {terms}", f"D ~ {terms}", wilms).fit()
    found = results.sensitivity_analysis()
    row = found.table.set_index("lambda[1]").loc[-6]
    assert_allclose(row[["deviance", "estimate"]], [1.44, 0.837], atol=0.005)
    assert "in 2 pieces" in repr(found) and results.auc().conf_int(kind="profile")[1] > 0.837


@pytest.mark.parametrize(("n", "seed"), [(250, RIVAL_SEED), (30_000, 0)])
def test_the_default_grid_reaches_around_the_region(n, seed):
    with quietly():
        results = model_of(simulate(SCENARIO_2, n, seed=seed)).fit(flexible=False)
        table = results.sensitivity_analysis().table
    inside = table[table["deviance"] < 5.99]
    assert len(inside) >= 3
    for name, ends in results.conf_int(kind="profile").clip(-8, 8).iterrows():
        assert inside[name].min() < ends[0] + 0.6 and inside[name].max() > ends[1] - 0.6
