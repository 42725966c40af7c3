import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

LAMBDAS = ["lambda[1]", "lambda[2]"]


@pytest.fixture(scope="module")
def found(results):
    return results.sensitivity_analysis()


def test_rows_equal_the_reference_fits(found, expected):
    table, figures = found.table.set_index(LAMBDAS), expected["simulated.csv"]
    assert list(table)[:5] == ["estimate", "se", "lower", "upper", "deviance"]
    for point, name in [((0, 0), "mar"), ((-2, -1), "lambda_fixed_at_-2_-1")]:
        deviance = 2 * (figures["nonignorable"]["llf"] - figures[name]["llf"])
        assert_allclose(
            table.loc[point, ["estimate", "se", "deviance"]],
            [*figures[name]["vus"]["msi"].values(), deviance],
            atol=3e-6,
        )


@pytest.mark.filterwarnings("ignore:.*looks like an odds ratio")
def test_warm_starts_reach_the_same_fits_as_cold_ones(found, model):
    for row in found.table[::12].to_numpy():
        assert_allclose(
            model.fit(fixed_lambda=row[:2], flexible=False).vus_table("msi").iloc[0],
            row[2:6],
            rtol=1e-4,
        )


@pytest.mark.parametrize(
    ("given", "points"),
    [
        ([1, -2], [[1, 1], [1, -2], [-2, 1], [-2, -2]]),
        ([(3, 1), (0, -2)], [[3, 1], [0, -2]]),
        ({2: 5, 1: [0, 1]}, [[0, 5], [1, 5]]),
        (pd.DataFrame({"lambda[2]": [1], "lambda[1]": [2]}), [[2, 1]]),
    ],
)
def test_forms_of_the_grid(results, given, points):
    assert results.sensitivity_analysis(given).table[LAMBDAS].to_numpy().tolist() == points


@pytest.mark.parametrize("given", [[], [(1, 2, 3)], [np.inf], {1: [0]}, "wide"])
def test_bad_grids(results, given):
    with pytest.raises(ValueError, match="lambdas must give finite values"):
        results.sensitivity_analysis(given)


def test_the_verdict_is_compared_with_mar_even_off_the_grid(results):
    found = results.sensitivity_analysis([(-3, -1)])
    assert "Under MAR: 0.373" in repr(found)
