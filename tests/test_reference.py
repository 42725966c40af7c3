"""Figures from a separate implementation, and from the R packages bcROCsurface and DiagTest3Grp."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from nivus_sm import DataWarning, NISelectionModel, empirical_vus
from tests.helpers import checks, model_of, reference_data

FILES = ["simulated.csv", "eoc.csv"]
FITS = {"nonignorable": None, "mar": 0, "lambda_fixed_at_-2_-1": (-2, -1)}


def reference_model(expected, name):
    return NISelectionModel(
        expected[name]["verification"], expected[name]["disease"], reference_data(name)
    )


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("kind", FITS)
def test_fits(expected, name, kind):
    wanted, found = (
        expected[name][kind],
        reference_model(expected, name).fit(fixed_lambda=FITS[kind]),
    )
    assert found.llf == pytest.approx(wanted["llf"], abs=1e-6)
    assert_allclose(found.params, wanted["params"], rtol=1e-4)
    assert_allclose(found.bse[found.bse > 0], wanted["bse_of_free_params"], rtol=1e-4)
    for method, figures in wanted["vus"].items():
        assert found.vus(method).estimate == pytest.approx(figures["estimate"], abs=1e-6)
        assert found.vus(method).se == pytest.approx(figures["se"], rel=1e-4)
        assert found.vus(method).marker == expected[name]["marker"]


@pytest.mark.parametrize(("name", "truth"), [("simulated.csv", "D_full"), ("eoc.csv", "D.full")])
def test_mar_test_and_plain_estimates(expected, name, truth):
    wanted, data, found = (
        expected[name],
        reference_data(name),
        reference_model(expected, name).fit(),
    )
    test = found.lr_test()
    assert {"statistic": test.statistic, "df": test.df, "pvalue": test.pvalue} == pytest.approx(
        wanted["lr_test"], abs=1e-6
    )
    assert found.vus("naive").estimate == pytest.approx(wanted["naive_vus"], abs=1e-6)
    full = empirical_vus(data[wanted["marker"]], data[truth])
    assert full.estimate == pytest.approx(wanted["full_data_vus"], abs=1e-6)


@pytest.mark.parametrize(
    ("name", "estimates", "errors"),
    [
        (
            "eoc.csv",
            [0.5149744, 0.5182552, 0.5499754, 0.5580734],
            [0.0404218, 0.0415372, 0.0415683, 0.0443420],
        ),
        (
            "simulated.csv",
            [0.3753390, 0.3726869, 0.3749214, 0.3709001],
            [0.0334213, 0.0335059, 0.0357030, 0.0317862],
        ),
    ],
)
def test_bcrocsurface_vus(expected, name, estimates, errors):
    found = reference_model(expected, name).fit_mar()
    table = found.vus_table(["FI", "MSI", "IPW", "SPE"])
    assert_allclose(table["estimate"], estimates, atol=1e-5)
    # It divides by n where the paper divides by n - 1.
    assert_allclose(table["se"] * np.sqrt(1 - 1 / found.nobs), errors, atol=1e-5)


@pytest.mark.parametrize(
    ("method", "thresholds", "fractions", "errors"),
    [
        ("fi", (1, 3), [0.809606, 0.374167, 0.595745], [0.034281, 0.044804, 0.055145]),
        ("msi", (1, 3), [0.793067, 0.342102, 0.599973], [0.036603, 0.057922, 0.058398]),
        ("ipw", (1, 3), [0.728878, 0.329161, 0.620337], [0.051383, 0.074699, 0.059131]),
        ("spe", (1, 3), [0.773208, 0.301651, 0.620375], None),
        ("fi", (0.5, 2), [0.695291, 0.291218, 0.739882], [0.039398, 0.035075, 0.051282]),
        ("ipw", (0.5, 2), [0.641150, 0.366216, 0.793367], [0.057306, 0.084370, 0.051803]),
    ],
)
def test_bcrocsurface_class_fractions(expected, method, thresholds, fractions, errors):
    found = reference_model(expected, "eoc.csv").fit_mar().tcf(thresholds, method)
    assert_allclose(found.estimate, fractions, atol=1e-5)
    if errors:
        assert_allclose(found.se, errors, atol=1e-5)


def test_full_data_standard_error():
    data = reference_data("eoc.csv")
    # The paper's formula gives 0.0379; the two agree up to terms of order 1 / n.
    assert empirical_vus(data["CA125"], data["D.full"]).se == pytest.approx(0.0377, rel=2 / 278)


@pytest.mark.parametrize(
    ("marker", "vus", "n"),
    [
        ("FACTOR1", 0.7747016, 109),
        ("ktemp", 0.7710744, 111),
        ("kfront", 0.6565276, 109),
        ("zbentd", 0.3623163, 111),
    ],
)
def test_alzheimer(marker, vus, n):
    data = reference_data("alzheimer.csv")
    with pytest.warns(DataWarning, match=f"Dropped {118 - n} rows"):
        found = empirical_vus(
            data[marker], data["group"], classes=["D-", "D0", "D+"], direction="decreasing"
        )
    assert (found.estimate, found.nobs) == pytest.approx((vus, n), abs=1e-6)


def test_linear_formulas_are_flagged_on_the_ovarian_data(expected):
    found = reference_model(expected, "eoc.csv").fit()
    flags = checks(found)["flagged"]
    assert flags["verification shape"] and flags["disease shape"]
    assert "diagnose()" in str(found.summary())


def test_the_true_verification_rule_is_not_flagged_on_the_ovarian_data(expected):
    rule = "V ~ I(CA125 > 0.87) + I(CA153 > 0.3) + I(Age > 45)"
    found = NISelectionModel(
        rule, expected["eoc.csv"]["disease"], reference_data("eoc.csv")
    ).fit_mar()
    assert not checks(found).loc["verification shape", "flagged"]


def test_imputation_and_the_default_under_mar():
    model = model_of(reference_data("eoc.csv"), "CA125 + CA153 + Age")
    found = model.fit_mar().vus("msi").estimate, model.fit_mar().vus().estimate
    assert found == pytest.approx((0.518, 0.569), abs=5e-4)
