import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

from nivus_sm import ConvergenceWarning, NISelectionModel
from nivus_sm.fitting.likelihood import search
from nivus_sm.simulation import SCENARIO_1, SCENARIO_2, monte_carlo, simulate
from tests import oracles
from tests.helpers import assert_same_fit, model_of, quietly, reference_data


@pytest.mark.parametrize(
    ("verification", "disease"), [("T + A", "T + A"), ("A + C(T > 1)", "T * A")]
)
def test_mar_fit_is_logit_plus_mnlogit(data, verification, disease):
    with quietly():
        found = NISelectionModel(f"V ~ {verification}", f"D ~ {disease}", data).fit_mar()
    logit = smf.logit(f"V ~ {verification}", data).fit(disp=False)
    # MNLogit takes the lowest code as its reference.
    mnlogit = smf.mnlogit(f"I(D % 3) ~ {disease}", data[data["V"] == 1]).fit(disp=False)
    assert_allclose(found.llf, logit.llf + mnlogit.llf, rtol=1e-12)
    assert_allclose(found.llnull, logit.llnull + mnlogit.llnull, rtol=1e-7)
    assert found.df_model == logit.df_model + mnlogit.df_model
    for name in ("params", "bse"):
        wanted = np.r_[0, 0, getattr(logit, name), getattr(mnlogit, name).to_numpy().T.ravel()]
        assert_allclose(getattr(found, name), wanted, rtol=1e-7)


@pytest.mark.parametrize(
    ("column", "scale", "origin"),
    [("A", 3.15e8, 1.6e9), ("A", 2, 2020), ("T", 1e-9, 0), ("T", 1e12, 0), ("A", -1, 1e6)],
)
def test_units_and_origin_change_nothing(data, results, column, scale, origin):
    found = model_of(data.assign(**{column: data[column] * scale + origin})).fit()
    assert_same_fit(found, results)
    name = f"verify:{column}"
    assert_allclose(found.params[name] * scale, results.params[name], rtol=1e-6)
    assert_allclose(found.bse[name] * abs(scale), results.bse[name], rtol=1e-6)
    joint = "verify:T = 0, verify:A = 0, lambda[1] = 0"
    assert_allclose(found.wald_test(joint).statistic, results.wald_test(joint).statistic, rtol=1e-6)


def test_a_cubic_in_calendar_years(data):
    terms = "T + A + I(A**2) + I(A**3)"
    found = model_of(data.assign(A=2020 + 5 * data["A"]), terms).fit_mar()
    assert_allclose(found.vus_table(), model_of(data, terms).fit_mar().vus_table(), rtol=1e-5)


def test_a_gross_outlier_is_not_taken_for_separation(data):
    data.loc[data.index[data["D"] == 3][0], "T"] = 1e7
    with pytest.warns(UserWarning, match="far beyond all the other values"):
        found = model_of(data).fit()
    assert found.converged and np.isfinite(found.bse).all()


@settings(max_examples=4)
@given(st.integers(0, 1000))
def test_row_order_changes_nothing(results, seed):
    found = model_of(reference_data("simulated.csv").sample(frac=1, random_state=seed)).fit()
    assert_same_fit(found, results, rtol=1e-8)
    assert_allclose(found.vus().influence.sort_index(), results.vus().influence, atol=1e-7)


@pytest.mark.parametrize("seed", range(2))
def test_no_general_optimiser_finds_a_higher_maximum(seed):
    data = simulate(SCENARIO_2, 150, seed=seed)
    design, outcome = oracles.arrays(data)
    with quietly():
        found = model_of(data).fit()

    def loss(params):
        return -oracles.loglikeobs(params, design, design, outcome).sum()

    for lambdas in [(0, 0), (-4, -4), (4, -4), (-4, 4)]:
        assert -optimize.minimize(loss, np.r_[lambdas, np.zeros(9)]).fun <= found.llf + 1e-6


@pytest.mark.parametrize("scenario", [SCENARIO_1, SCENARIO_2])
def test_small_samples_fit_with_no_nan(scenario):
    found = monte_carlo(scenario, 250, 40, seed=1, kind="wald")
    assert found.n_failed == 0
    assert (
        np.isfinite(found.replicates.to_numpy()).all()
        and np.isfinite(found.params.to_numpy()).all()
    )


@pytest.mark.parametrize("method", ["bfgs", "lbfgs", "ncg", "nm", "minimize", "basinhopping"])
def test_other_optimisers(model, results, method, capsys):
    options = {"nm": {"maxiter": 300}, "basinhopping": {"niter": 1}}.get(method, {})
    found = model.fit(method=method, **options)
    assert_same_fit(found, results)
    assert found.mle_settings["optimizer"] == method
    assert capsys.readouterr().out == ""


def test_another_optimiser_does_the_climbing(model, results):
    assert (
        model.fit(method="bfgs", gtol=1e-9).mle_retvals["iterations"]
        < results.mle_retvals["iterations"] - 2
    )


def test_a_start_is_tried_beside_the_usual_ones(model, results):
    assert_same_fit(model.fit(np.full(11, 5.0)), results)
    assert_same_fit(model.fit(results.params[::-1], maxiter=0), results)


def test_failure_to_converge_is_named(model):
    with pytest.warns(ConvergenceWarning, match="did not converge in 1 iteration") as caught:
        found = model.fit(maxiter=1)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert not found.converged and not found.mle_retvals["converged"] and not found.diagnose().ok
    assert "did not converge" in str(found.summary())
    with pytest.raises(ValueError, match="did not converge"):
        found.vus().conf_int(kind="profile")


@pytest.mark.parametrize(
    "given",
    [[-2, -1], np.array([-2.0, -1]), {2: -1, 1: -2}, pd.Series({"lambda[2]": -1, "lambda[1]": -2})],
)
def test_forms_of_fixed_lambda(model, expected, given):
    assert model.fit(fixed_lambda=given).llf == pytest.approx(
        expected["simulated.csv"]["lambda_fixed_at_-2_-1"]["llf"], abs=1e-6
    )


def test_one_lambda_can_be_fixed(model, results):
    found = model.fit(fixed_lambda={2: results.params["lambda[2]"]})
    assert_allclose(found.params, results.params, rtol=1e-7)
    assert found.bse["lambda[2]"] == 0 and found.df_resid == results.df_resid + 1


@pytest.mark.parametrize("arrangement", ["sorted", "rare level"])
def test_a_subsample_leads_to_the_same_maximum(monkeypatch, arrangement):
    data = simulate(SCENARIO_2, 33_000, seed=2).sort_values(["D", "T"])
    data["R"] = data.index.isin(
        data.groupby("V").sample(4, random_state=0).index.union(data.groupby("D").head(1).index)
    )
    terms = "T + A + R" if arrangement == "rare level" else "T + A"
    guided = model_of(data, terms).fit()
    monkeypatch.setattr(search, "_SMALLEST_SUBSAMPLE", 10**6)
    monkeypatch.setattr(search, "_LARGEST_SUBSAMPLE", 10**6)
    direct = model_of(data, terms).fit()
    assert guided.model._search._subsamples and not direct.model._search._subsamples
    assert_same_fit(guided, direct, rtol=1e-5)
    assert guided.lr_test().statistic == pytest.approx(direct.lr_test().statistic, abs=1e-6)
