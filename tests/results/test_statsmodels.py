"""Everything inherited from statsmodels works, or says that it does not."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.base.model import GenericLikelihoodModel, GenericLikelihoodModelResults

from nivus_sm import EstimateWarning, NISelectionResults
from tests.helpers import model_of

REFUSED = {"expandparams", "reduceparams", "hessian_factor"}
REFUSED_BY_RESULTS = {"get_nlfun", "initialize", "remove_data", "t_test_pairwise"}


def public(kind):
    return [name for name in dir(kind) if not name.startswith("_")]


@pytest.mark.parametrize("name", public(GenericLikelihoodModel))
def test_every_inherited_attribute_of_the_model(model, results, data, name):
    value, p = getattr(model, name), results.params
    if name in REFUSED:
        with pytest.raises(NotImplementedError, match=f"{name} is not available"):
            value(p)
        return
    # A name that statsmodels adds fails here until it has a check.
    check = {
        "endog_names": lambda: value == "D",
        "exog_names": lambda: value == list(p.index),
        "fit": lambda: isinstance(value(), NISelectionResults),
        "from_formula": lambda: value("V ~ T", "D ~ A", data, marker="T").nparams == 8,
        "initialize": lambda: value() is None and (model.df_model, model.df_resid) == (8, 589),
        "loglike": lambda: np.isclose(value(p), -517.334667),
        "nloglike": lambda: np.isclose(value(p), 517.334667),
        "loglikeobs": lambda: np.isclose(value(p).sum(), -517.334667),
        "score": lambda: np.allclose(value(p), 0, atol=1e-7),
        "score_obs": lambda: value(p).shape == (600, 11),
        "hessian": lambda: np.allclose(-np.linalg.inv(value(p)), results.cov_params()),
        "information": lambda: np.allclose(np.linalg.inv(value(p)), results.cov_params()),
        "predict": lambda: np.allclose(value(0 * p), 1 / 3),
    }[name]
    assert check()


@pytest.mark.parametrize("fixed", [0, 2], ids=["free", "fixed"])
@pytest.mark.parametrize("name", public(GenericLikelihoodModelResults))
def test_every_inherited_attribute_of_the_results(model, name, fixed):
    results = model.fit(fixed_lambda=(-2, -1) if fixed else None)
    value, p, k = getattr(results, name), results.params, 11 - fixed
    if name in REFUSED_BY_RESULTS:
        with pytest.raises(NotImplementedError, match=f"{name} is not available"):
            value()
        return
    scores, llf = model.score_obs(p)[:, fixed:], model.loglike(p)
    inverse = np.linalg.inv(-model.hessian(p)[fixed:, fixed:])
    cov, opg, sandwich = (
        np.pad(m, (fixed, 0))
        for m in (inverse, np.linalg.inv(scores.T @ scores), inverse @ scores.T @ scores @ inverse)
    )
    se = np.sqrt(np.diag(cov))
    z = p / np.where(se > 0, se, np.nan)

    def reloaded():
        stream = io.BytesIO()
        results.save(stream)
        stream.seek(0)
        return NISelectionResults.load(stream).params

    found, wanted = {
        "aic": lambda: (value, 2 * k - 2 * llf),
        "bic": lambda: (value, np.log(600) * k - 2 * llf),
        "bootstrap": lambda: (value(2, seed=0).params.shape, (2, 11)),
        "bse": lambda: (value, se),
        "bsejac": lambda: (value, np.sqrt(np.diag(opg))),
        "bsejhj": lambda: (value, np.sqrt(np.diag(sandwich))),
        "conf_int": lambda: (value(0.1), np.c_[p - 1.64485363 * se, p + 1.64485363 * se]),
        "cov_params": lambda: (value(), cov),
        "covjac": lambda: (value, opg),
        "covjhj": lambda: (value, sandwich),
        "df_modelwc": lambda: (value, k),
        "f_test": lambda: (
            value("verify:A = 0").pvalue,
            stats.f.sf(z["verify:A"] ** 2, 1, 600 - k),
        ),
        "hessv": lambda: (value, model.hessian(p)),
        "get_prediction": lambda: (value().predicted, results.predict()),
        "llf": lambda: (value, llf),
        "load": lambda: (reloaded(), p),
        "normalized_cov_params": lambda: (value, cov),
        "predict": lambda: (value().sum(axis=1), 1),
        "pvalues": lambda: (value, 2 * stats.norm.sf(abs(z))),
        "save": lambda: (reloaded(), p),
        "score_obsv": lambda: (value, model.score_obs(p)),
        "summary": lambda: (f"{llf:.2f}" in str(value()), True),
        "t_test": lambda: (value(np.eye(11)).tvalue, z),
        "tvalues": lambda: (value, z),
        "use_t": lambda: (value, False),
        "wald_test": lambda: (value("verify:A = 0").statistic, z["verify:A"] ** 2),
        "wald_test_terms": lambda: (value().table.loc["verify:T", "statistic"], z["verify:T"] ** 2),
    }[name]()
    assert_allclose(found, wanted, rtol=1e-6, atol=1e-300)


def test_no_public_attribute_is_broken(model, results):
    for owner in (model, results):
        assert all(hasattr(owner, name) for name in public(owner))
    assert (results.nobs, results.df_model, results.df_resid) == (600, 8, 589)
    assert results.llr_pvalue == pytest.approx(stats.chi2.sf(2 * (results.llf - results.llnull), 8))


def test_tests_equal_logits_under_mar(model, data):
    found, logit = model.fit_mar(), smf.logit("V ~ T + A", data).fit(disp=False)
    ours, theirs = (
        "verify:T + 2 * verify:A = 0.5, verify:Intercept = -0.6",
        "T + 2 * A = 0.5, Intercept = -0.6",
    )
    assert_allclose(
        found.t_test(ours).summary_frame(), logit.t_test(theirs).summary_frame(), rtol=1e-6
    )
    assert_allclose(
        found.wald_test(ours).pvalue, logit.wald_test(theirs, scalar=True).pvalue, rtol=1e-6
    )
    assert_allclose(found.f_test(ours).fvalue, logit.f_test(theirs).fvalue, rtol=1e-6)
    assert "chi2" in str(found.wald_test(ours)) and "verify:A" in str(found.wald_test_terms())


def test_fixed_parameters_are_left_out_of_tests(model):
    found = model.fit_mar()
    with pytest.warns(EstimateWarning, match="Only 1 of the 2"):
        assert found.wald_test("lambda[1] = 0, verify:T = 0").df_denom == 1
    with pytest.raises(ValueError, match="fixed parameters only"):
        found.wald_test("lambda[1] = 0")
    assert list(found.tidy()["status"][1:3]) == ["fixed", "estimated"]


def test_constraints_and_selections_by_name(data):
    found = model_of(data.assign(S=np.resize(["a b", "c"], 600)), "T + A + C(S)").fit()
    name, cov = "disease[2]:C(S)[T.c]", found.cov_params()
    assert found.t_test(f"{name} = 0").pvalue == pytest.approx(found.pvalues[name])
    assert found.cov_params(column=name) == found.cov_params(column=11) == cov.loc[name, name]
    assert_allclose(found.cov_params(np.eye(14)[:2], other=np.eye(14)[5:]), cov.iloc[:2, 5:])
    pd.testing.assert_frame_equal(found.conf_int(cols=[name]), found.conf_int().loc[[name]])
    assert found.wald_test_terms(combine_terms=["C(S)"]).table.loc["C(S)", "df_constraint"] == 3
    with pytest.raises(ValueError, match=r"parameters are 'lambda\[1\]'"):
        found.t_test("lambda1 = 0")
