"""Many parts are taken in batches, and must give what each part gives alone."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from nivus_sm import EmpiricalAccuracy, NISelectionModel, probably_between
from tests.accuracy.test_risk import study
from tests.helpers import quietly

FITS = {
    "robust": lambda model: model.fit_robust(fixed_lambda=-1),
    "prevalence": lambda model: model.fit_robust(prevalence=0.4, prevalence_n=500),
    "prior": lambda model: model.fit_robust(odds_if_diseased=probably_between(1, 3)),
    "clusters": lambda model: model.fit_robust(
        fixed_lambda=0, cov_type="cluster", cov_kwds={"groups": np.arange(600) % 41}
    ),
    "likelihood": lambda model: model.fit_mar(),
    "penalty": lambda model: model.fit(fixed_lambda=0, coef_prior_sd=2),
    "full data": lambda model: EmpiricalAccuracy("p", "ill", study()),
}


@pytest.mark.parametrize("weights", [{}, {"freq_weights": "count"}, {"sampling_weights": "count"}])
@pytest.mark.parametrize("name", FITS)
def test_many_subgroups_are_as_a_few(name, weights):
    data = study()
    with quietly():
        fit = FITS[name](NISelectionModel("~ x", "d ~ p + x", data, **weights))
        many = fit.diagnostic_table(0.3).by(np.arange(600) % 4)
        few = many.select(["ppv", "lr_positive"])
        rows = few.estimate.index
        assert_allclose(many.table.loc[rows], few.table, rtol=1e-7)
        assert_allclose(pickle.loads(pickle.dumps(many)).cov.loc[rows, rows], few.cov, atol=1e-11)
    assert_allclose(np.diag(many.cov), many.se**2)


def test_many_risks_have_a_covariance_only_once_it_is_asked_for():
    fit = NISelectionModel("~ x", "d ~ p + x", study()).fit_robust(fixed_lambda=0)
    many, few = (fit.net_benefit(risks) for risks in (np.arange(1, 200) / 200, [0.1, 0.8]))
    assert_allclose(many.table.loc[[0.1, 0.8]], few.table)
    assert "cov" not in vars(many)
    assert_allclose(many.cov.loc[[0.1, 0.8], [0.1, 0.8]], few.cov)
