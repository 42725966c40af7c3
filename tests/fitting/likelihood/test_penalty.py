import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from tests import oracles
from tests.helpers import FIRST_ALWAYS, METHODS, hidden, model_of


def test_the_penalised_fit_is_the_posterior_mode(model, results, data):
    design, outcome = oracles.arrays(data)

    def loss(params):
        return (
            params[:2] @ params[:2] / (2 * 1.5**2)
            - oracles.loglikeobs(params, design, design, outcome).sum()
        )

    found = model.fit(lambda_prior_sd=1.5)
    params = found.params.to_numpy()
    assert_allclose(params, optimize.minimize(loss, np.zeros(11), jac="3-point").x, atol=1e-4)
    curvature = oracles.jacobian(lambda p: oracles.jacobian(loss, p, 1e-4), params, 1e-4)
    assert_allclose(found.cov_params(), np.linalg.inv(curvature), atol=1e-4)
    assert found.llf == pytest.approx(oracles.loglikeobs(params, design, design, outcome).sum())
    assert found.lr_test().statistic == pytest.approx(results.lr_test().statistic)
    assert "penalised" in str(found.summary()) and "sd 1.5" in str(found.summary())


@pytest.mark.parametrize(("sd", "fixed_lambda"), [(1e5, None), (1e-4, 0)])
def test_the_limits_of_the_prior(model, sd, fixed_lambda):
    assert_allclose(
        model.fit(lambda_prior_sd=sd).vus_table(METHODS, kind="wald"),
        model.fit(fixed_lambda=fixed_lambda).vus_table(METHODS, kind="wald"),
        rtol=1e-5,
    )


def test_the_prior_adds_its_own_uncertainty(model):
    # With so tight a prior the data has no say: the variance is MAR's plus slope^2 sd^2.
    def vus(lambdas):
        return model.fit(fixed_lambda=lambdas).vus("msi").estimate

    slope, sd = oracles.jacobian(vus, np.zeros(2), 1e-3), 0.02
    found = model.fit(lambda_prior_sd=sd).vus()
    from_subjects = found.influence @ found.influence / (600 * 599)
    assert found.variance - from_subjects == pytest.approx(slope @ slope * sd**2, rel=0.02)


def test_the_penalty_keeps_lambda_finite():
    found = model_of(hidden(*FIRST_ALWAYS)).fit(lambda_prior_sd=2.5)
    assert np.isfinite(found.bse).all() and 2 < found.params["lambda[1]"] < 8
    assert np.isfinite(found.conf_int(kind="profile").to_numpy()).all()
