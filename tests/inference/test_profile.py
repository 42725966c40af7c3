from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from nivus_sm.simulation import SCENARIO_2, simulate
from tests.helpers import FIRST_ALWAYS, RIVAL_SEED, hidden, model_of, quietly

Q = stats.chi2.ppf(0.95, 1)


def union_over_grid(results, axes):
    """The construction taken literally, with one public fit at each lambda."""
    ends = []
    for lambdas in product(*axes):
        fixed = results.model.fit(fixed_lambda=lambdas)
        left = Q - 2 * (results.llf - fixed.llf)
        if left > 0:
            mu, se = fixed.vus().estimate, fixed.vus().se
            ends += [
                special.expit(special.logit(mu) + s * np.sqrt(left) * se / (mu * (1 - mu)))
                for s in (-1, 1)
            ]
    return min(ends), max(ends)


@pytest.mark.parametrize("case", ["regular", "boundary", "two maxima"])
def test_the_interval_is_the_union_over_lambda(results, case):
    axes = [np.arange(-4.5, 1, 0.4)] * 2
    with quietly():
        if case == "boundary":
            results = model_of(hidden(*FIRST_ALWAYS)).fit()
            axes = [[*np.arange(1, 4, 0.3), 4, 5, 6, 8, 12], np.arange(-2.4, 3, 0.3)]
        elif case == "two maxima":
            results = model_of(simulate(SCENARIO_2, 250, seed=RIVAL_SEED)).fit()
            assert results.diagnose().table.set_index("check").loc["rival maximum", "flagged"]
            axes = [[-12, -9, -7, *np.arange(-6, 6.1, 0.75), 9]] * 2
        lower, upper = union_over_grid(results, axes)
    found = results.vus().conf_int(kind="profile")
    assert found[0] <= lower + 2e-4 and upper - 2e-4 <= found[1]
    assert_allclose(found, (lower, upper), atol=0.004)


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
