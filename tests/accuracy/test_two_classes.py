import numpy as np
import pytest
from numpy.testing import assert_allclose

from nivus_sm import empirical_auc
from tests import oracles
from tests.helpers import TWO_CLASSES, checks, model_of


def test_the_fit_is_a_stationary_point_of_the_literal_likelihood(binary, binary_data):
    design, outcome = oracles.arrays(binary_data)
    params = binary.params.to_numpy()

    def loglike(point):
        return oracles.loglikeobs(point, design, design, outcome, 2).sum()

    assert binary.llf == pytest.approx(loglike(params))
    assert_allclose(oracles.jacobian(loglike, params), 0, atol=1e-5)
    assert binary.lr_test().df == 1 and binary.params.index[0] == "lambda[1]"


def test_everything_follows(binary):
    auc = binary.auc()
    assert abs(auc.estimate - TWO_CLASSES.auc) < 2.5 * auc.se
    assert auc.test().null == "AUC = 0.5"
    assert "AUC of T" in str(binary.summary()) and "VUS" not in str(binary.summary())
    assert not checks(binary).loc["disease shape", "flagged"]
    assert_allclose(auc.conf_int(kind="profile"), auc.conf_int(), atol=0.5 * auc.se)
    assert binary.bootstrap(60, seed=0).auc["msi"].std() == pytest.approx(auc.se, rel=0.3)
    assert binary.sensitivity_analysis([0]).table["estimate"][0] == pytest.approx(
        binary.model.fit_mar().auc("msi").estimate
    )
    assert (
        binary.pairwise_auc().loc[(1, 2), "estimate"] == binary.auc_table().loc["msi", "estimate"]
    )


def test_the_curve_encloses_the_auc_and_matches_tcf(binary):
    table = binary.roc_curve("ipw").table
    heights = table["sensitivity"].rolling(2).mean()
    assert (heights * table["specificity"].diff()).sum() == pytest.approx(
        binary.auc("ipw").estimate
    )
    assert_allclose(binary.tcf(table["threshold"][300], "ipw").estimate, table.iloc[300, 1:])
    youden = (table["sensitivity"] + table["specificity"] - 1).max()
    assert binary.optimal_thresholds("ipw").value == pytest.approx(youden)


def test_pairwise_naive_aucs_are_those_of_the_verified(results, data):
    for (first, second), row in results.pairwise_auc("naive").iterrows():
        pair = data[data["D"].isin([first, second])]
        assert row["estimate"] == pytest.approx(empirical_auc(pair["T"], pair["D"]).estimate)


def test_boolean_classes(binary, binary_data):
    ill = (binary_data["D"] == 2).astype("boolean").mask(binary_data["V"] == 0)
    found = model_of(binary_data.assign(D=ill)).fit()
    assert found.params.index[0] == "lambda[False]"
    assert np.allclose(found.params, binary.params)
    assert np.allclose(found.tcf(0.5).estimate, binary.tcf(0.5).estimate)


def test_each_measure_refuses_the_others_data(binary, results):
    for call in (binary.vus, binary.vus_table, binary.roc_surface):
        with pytest.raises(ValueError, match="'D' has 2: 1, 2. Use"):
            call()
    for call in (results.auc, results.auc_table, results.roc_curve):
        with pytest.raises(ValueError, match="'D' has 3: 1, 2, 3. Use"):
            call()
