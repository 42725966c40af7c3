from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

from nivus_sm import EmpiricalAccuracy, EstimateWarning, NISelectionModel, SpecificationWarning
from nivus_sm.fitting.likelihood.estimators import ESTIMATORS
from nivus_sm.fitting.likelihood.probabilities import Probabilities, parameter_gradient
from nivus_sm.simulation import SCENARIO_2, simulate
from tests import oracles
from tests.fitting.likelihood.test_derivatives import random_problem
from tests.helpers import METHODS, model_of, quietly


@given(st.integers(0, 2**32 - 1), st.integers(2, 4), st.sampled_from(list(ESTIMATORS)))
def test_weights_and_their_derivatives(seed, n_classes, method):
    sample, params = random_problem(seed, n_classes, (2, 3))
    g, fitted = (
        np.random.default_rng(seed).normal(size=(n_classes, sample.n)),
        Probabilities.at(sample, params),
    )

    def literal(point):
        return oracles.class_weights(
            method, point, sample.verification.T, sample.disease.T, sample.outcome, n_classes
        )

    assert_allclose(
        ESTIMATORS[method].weights(sample, fitted), literal(params), rtol=1e-8, atol=1e-10
    )
    found = parameter_gradient(sample, ESTIMATORS[method].slopes(sample, fitted, g))
    assert_allclose(
        found, oracles.jacobian(lambda p: np.sum(g * literal(p)), params), rtol=1e-5, atol=1e-5
    )


@pytest.mark.parametrize(
    ("method", "fixed_lambda"), [*((x, None) for x in METHODS), ("pdr", (-2, -1))]
)
def test_the_papers_variance_written_out(rounded_study, method, fixed_lambda):
    results, n = model_of(rounded_study).fit(fixed_lambda=fixed_lambda), len(rounded_study)
    design, outcome = oracles.arrays(rounded_study)
    params, free = results.params.to_numpy(), slice(0 if fixed_lambda is None else 2, None)

    def weights(point):
        return oracles.class_weights(method, point, design, design, outcome)

    def scores(point):
        return oracles.jacobian(
            lambda p: oracles.loglikeobs(p, design, design, outcome), point, 1e-4
        )

    vus, g = oracles.triple_sum(rounded_study["T"], weights(params))
    g /= (n - 1) * (n - 2)
    hessian = oracles.jacobian(lambda p: scores(p).sum(axis=0), params, 1e-4)[free, free]
    slope = oracles.jacobian(lambda p: np.sum(g * weights(p)), params)[free]
    q = (g * weights(params)).sum(axis=0) + scores(params)[:, free] @ np.linalg.solve(
        -hessian, slope
    )
    theta = weights(params).mean(axis=1)
    influence = q / np.prod(theta / theta.sum() if method == "ipw" else theta)

    found = results.vus(method.upper())
    assert float(found) == pytest.approx(vus, abs=1e-10)
    assert_allclose(found.influence, influence, atol=1e-4)
    assert_allclose(found.prevalence, theta / theta.sum())
    assert found.asymptotic_variance == pytest.approx(influence @ influence / (n - 1), rel=1e-4)
    assert found.variance == pytest.approx(found.asymptotic_variance / n)


def test_intervals_and_tests(results):
    found, z = results.vus(), stats.norm.ppf(0.95)
    mu, se = found.estimate, found.se
    assert_allclose(found.conf_int(0.1, "wald"), [mu - z * se, mu + z * se])
    assert_allclose(
        special.logit(found.conf_int(0.1, "logit")),
        special.logit(mu) + np.array([-z, z]) * se / (mu * (1 - mu)),
    )
    test = partial(found.test, kind="wald")
    assert test().pvalue == pytest.approx(stats.norm.sf((mu - 1 / 6) / se))
    assert test(0.5, "smaller").pvalue == pytest.approx(stats.norm.cdf((mu - 0.5) / se))
    assert test(0.5, "two-sided").pvalue == pytest.approx(2 * stats.norm.cdf((mu - 0.5) / se))
    assert "H0: VUS = 0.166667" in repr(found.test())
    assert repr(found).startswith(
        "VUS of T, with lambda estimated from the shape of the formulas (MSI): 0.4074"
    )


def test_an_estimate_outside_the_unit_interval_is_not_clipped():
    data = simulate(SCENARIO_2, 120, seed=50)
    with quietly():
        results = model_of(data).fit(fixed_lambda=(-5, -5))
    design, outcome = oracles.arrays(data)
    wanted, _ = oracles.triple_sum(
        data["T"], oracles.class_weights("pdr", results.params, design, design, outcome)
    )
    with pytest.warns(EstimateWarning, match=r"outside \[0, 1\]"):
        assert results.vus("pdr").estimate == pytest.approx(wanted)
    assert not 0 <= wanted <= 1 and "not clipped" in " ".join(str(results.summary()).split())


def test_imputing_without_the_marker_is_warned_of(data):
    results = NISelectionModel("V ~ T + A", "D ~ A", data, marker="T").fit_mar()
    for method in ("fi", "msi"):
        with pytest.warns(SpecificationWarning, match="'T' is not in the disease formula"):
            results.vus(method)
    assert results.vus("ipw").estimate == pytest.approx(0.374921403)
    assert "not in the disease formula" in str(results.summary())


def test_comparison_is_the_difference_of_the_influences(results, data):
    first, second = results.vus(marker="T"), results.vus(marker=data["A"][::-1])
    found, gap = results.compare_markers("T", "A"), first.influence - second.influence
    assert found.estimate == pytest.approx(first.estimate - second.estimate)
    assert found.se == pytest.approx(np.sqrt(gap @ gap / (600 * 599)))
    wald = found.test(0, "two-sided", kind="wald")
    assert wald.pvalue == pytest.approx(2 * stats.norm.sf(abs(found.estimate / found.se)))
    assert_allclose(
        found.conf_int(kind="wald"), stats.norm.interval(0.95, found.estimate, found.se)
    )
    flipped = results.compare_markers("T", -data["A"], direction=("increasing", "decreasing"))
    assert flipped.estimate == pytest.approx(found.estimate)
    assert results.compare_markers("T", "T").pvalue == 1


def test_comparison_of_full_data_is_delongs(binary_data):
    ill = binary_data["D_full"].to_numpy() == 2
    t, a = (np.sign(x[ill, None] - x[~ill]) / 2 for x in binary_data[["T", "A"]].to_numpy().T)
    variance = sum((t - a).mean(axis).var(ddof=1) / t.shape[1 - axis] for axis in (0, 1))
    found = EmpiricalAccuracy("T", "D_full", binary_data).compare_markers("T", "A")
    assert found.estimate == pytest.approx((t - a).mean())
    assert found.se == pytest.approx(np.sqrt(variance), rel=0.005)


def test_a_marker_with_gaps_that_the_fit_kept(data):
    data["B"] = data["A"].mask(data.index.isin([17, 40]))
    data.loc[[17, 40], "T"] = np.nan
    results = model_of(data).fit()
    assert results.vus("ipw", "B").estimate == results.vus("ipw", "A").estimate
