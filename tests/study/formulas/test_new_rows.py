import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import expit

from nivus_sm import EstimateWarning, NISelectionModel
from tests import oracles
from tests.helpers import model_of

KINDS = ["disease", "verification", "disease_if_unverified", "disease_if_verified"]


@pytest.fixture
def rich(data):
    data["site"], data["G"], data["B"] = (
        np.resize(list("abc"), 600),
        np.resize([1, 2], 600),
        data.index % 5 == 0,
    )
    return NISelectionModel(
        "V ~ center(A) + T + B", "D ~ bs(T, df=3) + standardize(A) + site + C(G)", data
    ).fit(fixed_lambda=-1)


def test_the_four_probabilities(results, data):
    design, outcome = oracles.arrays(data)
    wanted = [
        oracles.class_weights("fi", results.params, design, design, outcome).T,
        expit(oracles.logits(results.params, design, design, 3)[0]),
        *(
            oracles.class_weights("fi_alt", results.params, design, design, 0 * outcome + k).T
            for k in (-1, 0)
        ),
    ]
    for which, values in zip(KINDS, wanted, strict=True):
        assert_allclose(results.predict(which=which), values)
        assert list(results.predict(which=which)) == [1, 2, 3]


@pytest.mark.parametrize("which", KINDS)
def test_new_rows_keep_knots_centring_levels_and_their_index(rich, data, which):
    new = data.iloc[[9, 3, 3, 15]].set_axis(list("wxxz")).convert_dtypes()
    new.iloc[0, new.columns.get_loc("A")] = pd.NA
    found = rich.predict(new.drop(columns=["V", "D"]), which)
    assert list(found.index) == list("wxxz") and found.iloc[0].isna().all()
    assert_allclose(found[1:], rich.predict(which=which).iloc[[3, 3, 15]])


def test_one_subject_no_subject_and_only_the_columns_needed(rich, data):
    wanted = rich.predict().iloc[[4]]
    assert_allclose(rich.predict(data.iloc[4]), wanted)
    assert_allclose(rich.predict(data.iloc[4][["T", "A", "site", "G"]].to_dict()), wanted)
    assert rich.predict(data[:0]).shape == (0, 3)
    assert rich.predict(data[:2].assign(T=np.nan)).isna().all(axis=None)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"site": "z"}, "'site' has levels that the fit never saw: 'z'"),
        ({"G": 7}, "value .*7"),
        ({"T": 99.0}, "knots"),
        ({"A": "old"}, "'A' was numeric"),
    ],
)
def test_what_the_fit_cannot_predict(rich, data, change, message):
    with pytest.raises(ValueError, match=message):
        rich.predict(data[:3].assign(**change))


def test_a_transform_that_depends_on_other_rows_is_not_silently_recomputed(data):
    with pytest.raises(ValueError, match=r"depends on the other rows.*center\(\)"):
        model_of(data, "T + I(A - A.mean())").fit().predict(data[:5])


def test_marginal_effects_follow_mnlogits(model, data):
    mnlogit = smf.mnlogit("D ~ T + A", data[data["V"] == 1]).fit(disp=False)

    def slopes(coefficients):
        shares = mnlogit.model.predict(coefficients, oracles.arrays(data)[0])
        by_class = np.column_stack([np.zeros(2), coefficients[1:]])
        return np.array(
            [(shares * (row - (shares @ row)[:, None])).mean(axis=0) for row in by_class]
        )

    coefficients = mnlogit.params.to_numpy()
    jacobian = oracles.jacobian(lambda p: slopes(p.reshape(2, 3).T), coefficients.T.ravel())
    errors = np.sqrt(
        np.einsum("vki,ij,vkj->vk", jacobian, np.asarray(mnlogit.cov_params()), jacobian)
    )
    found = model.fit_mar().get_margeff()
    assert_allclose(found.margeff, slopes(coefficients), rtol=1e-6)
    assert_allclose(found.margeff_se, errors, rtol=1e-5)
    assert found.summary_frame().loc[(3, "A"), "se"] == found.margeff_se.loc["A", 3]
    assert max(map(len, str(found).splitlines())) <= 80


def test_marginal_effects_go_through_splines_and_factors(rich, data):
    found = rich.get_margeff().margeff
    assert list(found.index) == ["A", "T", "site: b vs a", "site: c vs a", "G: 2 vs 1"]
    change = rich.predict(data.assign(site="c")) - rich.predict(data.assign(site="a"))
    assert_allclose(found.loc["site: c vs a"], change.mean())
    shift = np.where(data["T"] > 1, -1e-6, 1e-6)
    slope = (rich.predict(data.assign(T=data["T"] + shift)) - rich.predict()).div(shift, axis=0)
    assert_allclose(found.loc["T"], slope.mean(), atol=1e-5)


def test_a_variable_that_enters_in_steps_has_no_slope(data):
    with pytest.warns(EstimateWarning, match="'A' is left out"):
        assert list(model_of(data, "T + I(A > 0)").fit_mar().get_margeff().margeff.index) == ["T"]
