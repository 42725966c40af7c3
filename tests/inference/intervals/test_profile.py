from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from nivus_sm.simulation import SCENARIO_2, simulate
from tests.helpers import FIRST_ALWAYS, RIVAL_SEED, checks, hidden, model_of, quietly

Q = stats.chi2.ppf(0.95, 1)


def union_over_grid(results, data, axes):
    """The construction taken literally: a public fit at each lambda, then a finer grid."""
    bartlett = 1 + 2.5 * len(results.params) / data["V"].sum()

    def ends(lambdas):
        fixed = results.model.fit(fixed_lambda=lambdas, flexible=False)
        left = Q - 2 * (results.llf - fixed.llf) / bartlett
        if left <= 0:
            return np.nan, np.nan
        vus = fixed.vus("msi")
        margin = np.sqrt(left) * vus.se / (vus.estimate * (1 - vus.estimate))
        return special.expit(special.logit(vus.estimate) + np.array([-margin, margin]))

    grid = np.array(list(product(*axes)))
    lower, upper = np.array([ends(point) for point in grid]).T
    nearby = np.array(list(product(np.linspace(-0.6, 0.6, 7), repeat=2)))
    return (
        np.nanmin([ends(point)[0] for point in grid[np.nanargmin(lower)] + nearby]),
        np.nanmax([ends(point)[1] for point in grid[np.nanargmax(upper)] + nearby]),
    )


@pytest.mark.parametrize("case", ["regular", "boundary", "two maxima"])
def test_the_interval_is_the_union_over_lambda(results, data, case):
    axes = [np.arange(-4.5, 1, 0.6)] * 2
    with quietly():
        if case == "boundary":
            data = hidden(*FIRST_ALWAYS)
            results = model_of(data).fit()
            axes = [[*np.arange(1, 4, 0.6), 4, 5, 6, 8, 12], np.arange(-2.4, 3, 0.6)]
        elif case == "two maxima":
            data = simulate(SCENARIO_2, 250, seed=RIVAL_SEED)
            results = model_of(data).fit()
            assert checks(results).loc["rival maximum", "flagged"]
            axes = [[-12, -9, -7, *np.arange(-6, 6.1, 1), 9]] * 2
        lower, upper = union_over_grid(results, data, axes)
    found = results.vus().conf_int(kind="profile")
    assert_allclose(found, (lower, upper), atol=0.002)  # both are grid searches


def test_the_interval_for_a_difference_is_the_union_on_fishers_scale(results, data):
    ends, bartlett = [], 1 + 2.5 * len(results.params) / data["V"].sum()
    for lambdas in product(np.arange(-4.5, 1, 0.4), repeat=2):
        fixed = results.model.fit(fixed_lambda=lambdas)
        left = Q - 2 * (results.llf - fixed.llf) / bartlett
        if left > 0:
            gap = fixed.compare_markers("T", "A", "msi")
            margin = np.sqrt(left) * gap.se / (1 - gap.estimate**2)
            ends += [np.tanh(np.arctanh(gap.estimate) + s * margin) for s in (-1, 1)]
    found = results.compare_markers("T", "A")
    assert_allclose(found.conf_int(kind="profile"), (min(ends), max(ends)), atol=0.004)


def test_it_tends_to_walds_in_large_samples():
    found = model_of(simulate(SCENARIO_2, 20_000, seed=0)).fit()
    assert_allclose(
        found.vus("fi").conf_int(kind="profile"),
        found.vus("fi").conf_int(),
        atol=0.1 * found.vus("fi").se,
    )
    assert_allclose(found.conf_int(kind="profile"), found.conf_int()[:2], atol=0.04)


def test_with_no_lambda_to_profile_it_is_the_logit_interval(model, results):
    for found in (model.fit_mar().vus(), results.vus("naive")):
        assert found.conf_int(kind="profile") == found.conf_int(kind="logit")
    assert (model.fit_mar().conf_int(kind="profile") == 0).all(axis=None)


@pytest.mark.parametrize("alpha", [0.05, 0.3])
def test_the_deviance_at_the_ends_of_a_lambda_interval(results, alpha):
    for label, ends in zip((1, 2), results.conf_int(alpha, kind="profile").to_numpy(), strict=True):
        for end in ends:
            deviance = 2 * (results.llf - results.model.fit(fixed_lambda={label: end}).llf)
            assert deviance == pytest.approx(stats.chi2.isf(alpha, 1), abs=1e-4)
