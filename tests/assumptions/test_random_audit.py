"""One chance of verification for everybody."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from nivus_sm import NISelectionModel, SpecificationWarning


@pytest.fixture(scope="module")
def audit():
    rng = np.random.default_rng(0)
    says = 1 * (rng.random(2000) < 0.3)
    labels = np.where(np.arange(2000) < 100, rng.random(2000) < 0.1 + 0.7 * says, np.nan)
    return labels, says


def test_the_rate_is_the_judges_mix_of_the_labels_rates(audit):
    labels, says = audit
    fit = NISelectionModel.from_arrays(labels, says).fit_robust(probabilities=0.05)
    wanted = sum(np.mean(says == x) * np.nanmean(labels[says == x]) for x in (0, 1))
    assert fit.prevalence().estimate.iloc[1] == pytest.approx(wanted)
    by_column = fit.model.fit_robust(probabilities=np.full(2000, 0.05))
    assert_allclose(fit.diagnostic_table().table, by_column.diagnostic_table().table)
    assert "simple random sample of 5%" in pickle.loads(pickle.dumps(fit)).assumption


def test_a_chance_that_the_labels_refute_or_that_is_none(audit):
    model = NISelectionModel.from_arrays(*audit)
    with pytest.warns(SpecificationWarning, match="refutes the probabilities of 20%"):
        model.fit_robust(probabilities=0.2)
    with pytest.raises(ValueError, match="probabilities"):
        model.fit_robust(probabilities=5)
