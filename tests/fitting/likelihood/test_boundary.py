import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import PerfectSeparationWarning

from nivus_sm import IdentificationWarning, NISelectionModel, empirical_vus
from tests.helpers import (
    FIRST_ALWAYS,
    LAST_ALWAYS,
    METHODS,
    checks,
    hidden,
    model_of,
    ordinal,
    quietly,
)


def fit_at_boundary(rates, seed):
    data = hidden(rates, seed=seed)
    return data, model_of(data).fit()


@pytest.mark.parametrize(
    ("rates", "seed", "limits"),
    [
        (*FIRST_ALWAYS, {"lambda[1]": np.inf}),
        (*LAST_ALWAYS, {"lambda[1]": -np.inf, "lambda[2]": -np.inf, "verify:Intercept": np.inf}),
        ((0, 0, 0.5), 1, {"lambda[1]": np.inf, "lambda[2]": np.inf}),
    ],
)
def test_a_class_that_is_always_verified(rates, seed, limits):
    data, found = fit_at_boundary(rates, seed)
    tidy = found.tidy()
    assert found.converged
    assert tidy.loc[tidy["status"] == "unbounded", "estimate"].to_dict() == limits
    assert (
        np.isfinite(found.bse.drop(list(limits))).all() and np.isinf(found.bse[list(limits)]).all()
    )
    assert found.pvalues[list(limits)].isna().all()

    truth = empirical_vus(data["T"], data["D_full"]).estimate
    assert all(abs(x.estimate - truth) < 2 * x.se < 0.1 for x in map(found.vus, METHODS[:5]))
    line = next(line for line in str(found.summary()).splitlines() if line.startswith("lambda[1]"))
    assert line.split() == ["lambda[1]", "unbounded"]
    assert checks(found).loc["boundary", "flagged"]
    lower, upper = found.vus().conf_int(kind="profile")
    assert lower < truth < upper < lower + 0.25


@pytest.mark.filterwarnings("ignore:.*looks like an odds ratio")
def test_the_boundary_is_the_limit_of_a_large_fixed_lambda():
    _, found = fit_at_boundary(*FIRST_ALWAYS)
    limit = found.model.fit(fixed_lambda={1: 40})
    assert_allclose(*(x.vus_table().iloc[:, :2] for x in (found, limit)), rtol=1e-6)
    assert_allclose(found.bse[1:], limit.bse[1:], rtol=1e-6)
    assert found.conf_int(kind="profile").loc["lambda[1]", 1] == np.inf


def test_contrasts_that_stay_finite_can_be_tested_when_the_last_class_is_always_verified():
    data, found = fit_at_boundary(*LAST_ALWAYS)
    # With class 2 as the reference, the same contrast is a parameter of its own.
    with quietly():
        relabelled = model_of(data, classes=[1, 3, 2]).fit()
    contrast = found.t_test("lambda[1] - lambda[2]")
    assert_allclose(
        [contrast.effect[0], contrast.sd[0]], relabelled.tidy().iloc[0, :2].astype(float), rtol=1e-5
    )
    with pytest.raises(ValueError, match="unbounded"):
        found.wald_test("lambda[1] = 0")
    assert np.isnan(found.wald_test_terms().table.loc["lambda", "pvalue"])


@pytest.mark.parametrize("fixed_lambda", [None, 0])
@pytest.mark.parametrize("equation", ["verification", "disease"])
def test_separation_is_named(data, equation, fixed_lambda):
    if equation == "verification":
        data["S"] = (data["V"] == 1) & (data.index % 10 == 0)
        model, name = NISelectionModel("V ~ T + A + S", "D ~ T + A", data), "verify:S[T.True]"
    else:
        data["S"] = (data["D_full"] != 1) & (data.index % 4 == 0)
        model, name = NISelectionModel("V ~ T + A", "D ~ T + A + S", data), "disease[1]:S[T.True]"
    with pytest.warns(PerfectSeparationWarning, match=f"Separation in the {equation}") as caught:
        found = model.fit(fixed_lambda=fixed_lambda)
    assert len(caught) == 1 and name in str(caught[0].message)
    assert list(found.tidy().query("status == 'unbounded'").index) == [name]
    assert np.isfinite([found.vus().se, *found.vus().conf_int()]).all()


# Separated verification leaves every lambda plausible, which makes a summary slow.
@pytest.mark.parametrize("column", [pytest.param("V", marks=pytest.mark.slow), "D"])
def test_complete_separation(data, column):
    if column == "V":
        data["V"] = (data["T"] + data["A"] > 0).astype(int)
        data["D"] = data["D_full"]
    else:
        data["D"] = np.digitize(data["T"], [0.5, 1.2]) + 1
    equation = {"V": "verification", "D": "disease"}[column]
    with pytest.warns(Warning) as caught:
        found = model_of(data).fit()
    assert any(f"Separation in the {equation}" in str(warning.message) for warning in caught)
    assert "Separation" in str(found.summary())


def test_saturated_formulas_do_not_identify_lambda(data):
    with pytest.warns(IdentificationWarning, match="not identified"):
        found = model_of(ordinal(data), "C(T)").fit()
    assert found.llf == pytest.approx(found.model.fit(fixed_lambda=(1, -2)).llf)
    assert found.tidy().loc["lambda[1]", "status"] == "not identified"
    assert found.vus().se == np.inf and "not identified" in repr(found.vus())
    assert checks(found).loc["identification", "flagged"]
    assert "not identified" in str(found.summary())
    with pytest.warns(IdentificationWarning, match="0 degrees"):
        assert np.isnan(found.lr_test().pvalue)
    lower, upper = found.vus().conf_int(kind="profile")
    reach = found.sensitivity_analysis([-3, 0, 3]).table
    assert lower < reach["estimate"].min() and reach["estimate"].max() < upper
