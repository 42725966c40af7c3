"""What users of statsmodels and Stata try first, against Logit and MNLogit where lambda is 0."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.tools.numdiff import approx_fprime

from nivus_sm import EstimateWarning, NISelectionModel, SpecificationWarning
from nivus_sm.simulation import SCENARIO_2, simulate
from tests.assumptions.test_exclusion import study
from tests.helpers import quietly

pytestmark = pytest.mark.filterwarnings("ignore:The data refute the shape")
TERMS = "T + A + male"
WHICH = "disease", "verification", "disease_if_verified", "disease_if_unverified", "verified"


@pytest.fixture(scope="module")
def data():
    data = simulate(SCENARIO_2, 900, seed=3)
    male = np.random.default_rng(0).integers(2, size=900)
    return data.assign(male=male, sex=np.array(["f", "m"])[male], id=range(900), y=3 - data["D"])


def fitted(data, verification=TERMS, disease=TERMS, **options):
    return NISelectionModel(f"V ~ {verification}", f"D ~ {disease}", data).fit(**options)


@pytest.fixture(scope="module")
def mar(data):
    return fitted(data, fixed_lambda=0)


@pytest.fixture(scope="module")
def free(data):
    return fitted(data, "T + A", "T + I(T ** 2) + A + sex")


@pytest.fixture(scope="module")
def logit(data):
    return smf.logit(f"V ~ {TERMS}", data).fit(disp=0)


def multinomial(data, terms=TERMS):
    return smf.mnlogit(f"y ~ {terms}", data.dropna(subset="D")).fit(disp=0, tol=1e-12)


def delta_errors(fit, function):
    gradients = approx_fprime(fit.params.to_numpy(), function, centered=True)
    return np.sqrt(np.einsum("ij,jk,ik->i", gradients, fit.cov_params(), gradients))


@pytest.mark.parametrize("method", ["dydx", "eyex", "dyex", "eydx"])
@pytest.mark.parametrize("at", ["overall", "mean", "median", "zero"])
def test_margins_of_verification_are_logit_s(mar, logit, at, method):
    dummy = method.endswith("dx") and at in ("overall", "mean")
    found = mar.get_margeff(at, method, dummy=dummy, equation="verification")
    wanted = logit.get_margeff(at, method, dummy=dummy)
    assert_allclose(found.margeff[3], wanted.margeff, rtol=1e-4, atol=1e-9)
    assert_allclose(found.margeff_se[3], wanted.margeff_se, rtol=1e-3, atol=1e-9)


def test_margins_at_chosen_values(data, mar, logit):
    for key in ("A", 2):
        found = mar.get_margeff("mean", atexog={key: 1.5}, equation="verification")
        wanted = logit.get_margeff("mean", atexog={2: 1.5})
        assert_allclose(found.margeff[3], wanted.margeff, rtol=1e-4)
    assert "Chance of Verification, at the mean and A = 1.5" in repr(found)
    held = {"T": 0.5, "A": -1.0, "male": 1}
    wanted = multinomial(data).get_margeff("mean", atexog={1: 0.5, 2: -1.0, 3: 1})
    found = mar.get_margeff(atexog=held)
    assert_allclose(found.margeff, wanted.margeff[:, ::-1], rtol=1e-3)
    assert_allclose(found.margeff_se, wanted.margeff_se[:, ::-1], rtol=1e-3)


@pytest.mark.parametrize("at", ["overall", "mean", "median", "zero"])
def test_a_factor_s_margin_is_its_dummy_s(data, mar, at):
    as_factor = fitted(data, "T + A + sex", "T + A + sex", fixed_lambda=0).get_margeff(at)
    assert_allclose(
        as_factor.summary_frame().xs("sex: m vs f", level=1),
        mar.get_margeff(at, dummy=True).summary_frame().xs("male", level=1),
        rtol=1e-4,
    )


@pytest.mark.parametrize("equation", ["disease", "verification"])
def test_elasticities_with_lambda_free_are_numerical_derivatives(data, free, equation):
    def elasticity(params):
        rows = (data.assign(T=data["T"] * (1 + h), A=1.0) for h in (-1e-4, 1e-4))
        low, high = (np.log(free.model.predict(params, x, equation)) for x in rows)
        return ((high - low) / 2e-4).mean().to_numpy()

    with quietly():
        found = free.get_margeff(method="eyex", atexog={"A": 1}, equation=equation)
    assert_allclose(found.margeff.loc["T"], elasticity(free.params), rtol=1e-4)
    assert_allclose(found.margeff_se.loc["T"], delta_errors(free, elasticity), rtol=1e-3)


def test_margins_name_their_mistakes(free):
    with pytest.warns(EstimateWarning, match="'sex' is left out: method='eyex' needs a number"):
        free.get_margeff(method="eyex")
    for atexog, words in [
        ({"age": 1}, "key 'age'"),
        ({"A": [1, 2]}, "one value"),
        ({"sex": "x"}, "x"),
    ]:
        with pytest.raises(ValueError, match=words):
            free.get_margeff(atexog=atexog)


def test_predictions_of_verification_are_logit_s(data, mar, logit):
    found = mar.get_prediction(data[:20], "verified").summary_frame(alpha=0.1)
    wanted = logit.get_prediction(data[:20]).summary_frame(alpha=0.1)
    assert_allclose(found, wanted[found.columns], rtol=1e-5)
    assert_allclose(mar.predict(which="verified"), logit.predict(), rtol=1e-6)
    assert_allclose(
        mar.get_prediction().predicted, multinomial(data).predict(data).iloc[:, ::-1], rtol=1e-5
    )


@pytest.mark.parametrize("which", WHICH)
def test_errors_of_predictions_are_numerical_derivatives(data, free, which):
    rows = data[:5].assign(A=[0, 1, np.nan, -1, 2])
    found = free.get_prediction(rows, which)
    wanted = delta_errors(
        free, lambda x: free.model.predict(x, rows.dropna(subset="A"), which).to_numpy().ravel()
    )
    assert_allclose(found.se.drop(2).to_numpy().ravel(), wanted, rtol=1e-4)
    assert found.summary_frame().loc[2].isna().all()
    ends = found.conf_int().drop(2)
    assert np.all((ends["ci_lower"] < found.predicted.drop(2)) & (ends["ci_upper"] < 1))


def test_a_robust_fit_s_chance_of_verification_joins_its_classes(data):
    fit = NISelectionModel("V ~ T + A", "D ~ T + A", data).fit_robust(fixed_lambda=(-2, -1))
    joint = (fit.predict() * fit.predict(which="verification")).sum(axis=1)
    assert_allclose(fit.predict(which="verified"), joint)
    assert_allclose(fit.predict(data[:9], "verified"), joint[:9])


def test_robust_predictions_that_miss_the_prevalence_warn():
    data = study(30_000, lambdas=(-2,))
    with pytest.warns(SpecificationWarning, match="its prevalence is .* Add 'z' to it"):
        NISelectionModel("~ x + z", "d ~ x", data).fit_robust(fixed_lambda=-2).predict()
    both = NISelectionModel("~ x + z", "d ~ x + z", data).fit_robust(fixed_lambda=-2)
    assert both.predict()[1].mean() == pytest.approx(both.prevalence().estimate[1], abs=0.005)


def test_pseudo_r_squared_and_hc1(data, mar, logit):
    classes = multinomial(data)
    wanted = 1 - (logit.llf + classes.llf) / (logit.llnull + classes.llnull)
    assert mar.prsquared == pytest.approx(wanted, rel=1e-5)
    found = fitted(data, fixed_lambda=0, cov_type="HC1")
    sandwich = smf.logit(f"V ~ {TERMS}", data).fit(disp=0, cov_type="HC1")
    assert_allclose(found.bse.filter(like="verify"), sandwich.bse, rtol=1e-5)
    assert found.cov_type == "HC1"
    with pytest.raises(ValueError, match="cov_type='HC1'"):
        fitted(data, cov_type="robust")


def test_nested_fits_are_compared_as_two_logits_are(data, mar, logit):
    smaller = fitted(data, "T + I(2 * A)", "T", fixed_lambda=0)
    gain = logit.llf - smf.logit("V ~ T + A", data).fit(disp=0).llf
    gain += multinomial(data).llf - multinomial(data, "T").llf
    assert_allclose(
        mar.compare_lr_test(smaller), [2 * gain, stats.chi2.sf(2 * gain, 5), 5], rtol=1e-5
    )
    test = fitted(data).lr_test()
    assert_allclose(fitted(data).compare_lr_test(mar), [test.statistic, test.pvalue, 2])


def test_both_likelihood_ratio_tests_allow_for_clusters(data):
    """Each row entered four times and clustered is worth no more than the row once."""
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "id"}}
    rows = pd.concat([data] * 4, ignore_index=True)
    once, repeated = fitted(data), fitted(rows, **options)
    plain, robust = (
        x.to_numpy()[:2, :2] for x in (repeated.normalized_cov_params, repeated.cov_params())
    )
    effect = np.trace(np.linalg.solve(plain, robust)) / 2
    assert repeated.lr_test().statistic == pytest.approx(
        4 * once.lr_test().statistic / effect, rel=1e-4
    )
    assert 3 < effect < 6
    wanted = once.compare_lr_test(fitted(data, "T + A", "T + A"))
    found = repeated.compare_lr_test(fitted(rows, "T + A", "T + A", **options))
    assert_allclose(found, wanted, rtol=0.2)


def test_fits_that_cannot_be_compared_say_why(data, mar):
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": "id"}}
    for other, words in [
        (fitted(data, "T", "T + I(A ** 2)", fixed_lambda=0), "not nested: .* has 'I.A"),
        (fitted(data, "T + A", "T + A"), "not nested: this one fixes a lambda"),
        (fitted(data[1:], "T", "T", fixed_lambda=0), "not of the same subjects"),
        (fitted(data, "T", "T", fixed_lambda=0, coef_prior_sd=5), "is penalised"),
        (fitted(data, "T", "T", fixed_lambda=0, **clustered), "different clusters"),
        (mar, "same model"),
    ]:
        with pytest.raises(ValueError, match=words):
            mar.compare_lr_test(other)
    with pytest.raises(TypeError, match="not RobustResults"):
        mar.compare_lr_test(mar.model.fit_robust(fixed_lambda=0))


@pytest.mark.parametrize("term", ["I(age // 10)", "np.where(age >= 60, 1, 0)"])
@pytest.mark.parametrize("digits", [0, 6])
def test_a_step_has_the_slope_of_shifting_everybody(term, digits):
    rng = np.random.default_rng(0)
    t, age = rng.normal(size=6000), rng.uniform(30, 80, 6000).round(digits)
    ill = np.where(
        rng.random(6000) < 0.6, rng.random(6000) < special.expit(t + (age - 55) / 20), np.nan
    )
    data = pd.DataFrame({"t": t, "age": age, "d": ill})
    fit = NISelectionModel("~ t", f"d ~ t + {term}", data).fit_mar()
    older, younger = (fit.predict(data.assign(age=age + x))[1].mean() for x in (2, -2))
    assert fit.get_margeff().margeff.loc["age", 1] == pytest.approx((older - younger) / 4, rel=0.25)


def test_effects_are_the_same_for_counts_and_for_a_full_set_of_dummies():
    rng = np.random.default_rng(0)
    cells = pd.DataFrame({"g": np.r_[-2:4, 17].repeat(6), "d": np.resize([0, 1, np.nan], 42)})
    cells = cells.assign(
        sex=np.resize(["f", "m"], 42), n=rng.integers(1, 9, 42) * (4 - cells["g"]).clip(1) ** 2
    )
    rows = cells.loc[cells.index.repeat(cells["n"])].reset_index()
    counted = NISelectionModel("~ g + sex", "d ~ g + sex", cells, freq_weights="n")
    dummies = NISelectionModel.from_arrays(rows["d"], rows["g"], pd.get_dummies(rows[["sex"]]))
    first, second = (
        x.fit_mar(flexible=True).get_margeff("mean").margeff for x in (counted, dummies)
    )
    assert_allclose(first.loc["g"], second.loc["g"], rtol=1e-5)
    assert len(second) == 2
