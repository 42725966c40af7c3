import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from nivus_sm import EmpiricalAccuracy, NISelectionModel
from tests.helpers import model_of, quietly, reference_data
from tests.oracles import arrays, class_weights, triple_sum


@pytest.fixture
def survey(data):
    weights = np.random.default_rng(0).uniform(100, 900, 600)
    return data.assign(w=weights, stratum=data.index % 10, psu=data.index // 10 % 6)


DESIGN = {"cov_kwds": {"groups": "psu", "strata": "stratum"}}


def jackknife(data, statistic):
    """The stratified delete-one-unit standard error."""
    variance = 0
    for _, stratum in data.groupby("stratum"):
        size, values = stratum["psu"].nunique(), []
        for psu in stratum["psu"].unique():
            factor = np.where(
                data.index.isin(stratum.index), (data["psu"] != psu) * size / (size - 1), 1
            )
            values.append(statistic(data.assign(w=data["w"] * factor)))
        variance += (size - 1) * np.var(values, axis=0)
    return np.sqrt(variance)


def estimates(results):
    found = results.vus(), results.tcf((0.4, 1.2))
    return [np.r_[found[0].estimate, found[1].estimate], np.r_[found[0].se, found[1].se]]


@pytest.mark.parametrize(
    "fit",
    [
        lambda x, **k: model_of(x, sampling_weights="w").fit(fixed_lambda=-1, **k),
        lambda x, **k: model_of(x, sampling_weights="w").fit_robust(
            prevalence=(0.55, 0.32, 0.13), **k
        ),
        lambda x, cov_kwds=None: EmpiricalAccuracy(
            "T", "D_full", x, sampling_weights="w", **(cov_kwds or {})
        ),
    ],
)
def test_variance_against_the_jackknife_and_the_bootstrap(survey, fit):
    results = fit(survey, **DESIGN)
    np.testing.assert_allclose(
        estimates(results)[1], jackknife(survey, lambda x: estimates(fit(x))[0]), rtol=0.05
    )
    assert results.vus().bootstrap(60, seed=1).estimates.std().item() == pytest.approx(
        results.vus().se, rel=0.25
    )
    np.testing.assert_allclose(
        estimates(fit(survey.assign(w=survey["w"] * 1e-9), **DESIGN)), estimates(results)
    )
    np.testing.assert_allclose(estimates(pickle.loads(pickle.dumps(results))), estimates(results))


def test_weights_against_statsmodels_and_the_literal_sum(survey):
    results = model_of(survey, sampling_weights="w").fit_mar()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        wanted = sm.GLM.from_formula(
            "V ~ T + A", survey, family=sm.families.Binomial(), var_weights=survey["w"]
        ).fit(cov_type="HC0")
    np.testing.assert_allclose(results.params[2:5], wanted.params, rtol=1e-6)
    np.testing.assert_allclose(results.bse[2:5], wanted.bse * np.sqrt(600 / 599), rtol=1e-6)
    few = survey[:120]
    with quietly():
        results = model_of(few, sampling_weights="w").fit_mar()
    z, outcome = arrays(few)
    weights = class_weights("msi", results.params, z, z, outcome) * few["w"].to_numpy()
    assert results.vus("msi").estimate == pytest.approx(triple_sum(few["T"], weights)[0])


def test_likelihood_inference_allows_for_the_design(data):
    """Three copies of everybody, in one unit, say no more than the original does."""
    copies = pd.concat([data] * 3).assign(w=1.0, psu=np.tile(data.index, 3))
    found = model_of(copies, sampling_weights="w").fit(cov_kwds={"groups": "psu"})
    wanted = model_of(data, sampling_weights=np.ones(600)).fit()
    assert found.lr_test().statistic == pytest.approx(wanted.lr_test().statistic, rel=0.1)
    assert found.vus().conf_int(kind="profile") == pytest.approx(
        wanted.vus().conf_int(kind="profile"), abs=0.004
    )
    assert found.aic + 2 * found.llf == pytest.approx(3 * (wanted.aic + 2 * wanted.llf), rel=0.01)
    with pytest.raises(NotImplementedError, match="survey's design"):
        _ = found.bic
    assert "corrected for the survey's design" in " ".join(str(found.summary()).split())


@pytest.mark.parametrize(
    ("kind", "value", "message"),
    [
        ("sampling_weights", -1, r"negative values \(-1.0; row 7\)"),
        ("freq_weights", np.nan, "missing values"),
        ("sampling_weights", np.inf, "infinite values"),
        ("freq_weights", 1.5, "fractional values.*use sampling_weights"),
    ],
)
def test_bad_weights(data, kind, value, message):
    data["w"] = np.where(data.index == 7, value, 2)
    with pytest.raises(ValueError, match=f"'w'.*{message}"):
        model_of(data, **{kind: "w"})
    with pytest.raises(ValueError, match=message):
        EmpiricalAccuracy("T", "D_full", data, **{kind: "w"})


def test_bad_designs(survey):
    with pytest.raises(ValueError, match="not both"):
        model_of(survey, freq_weights="psu", sampling_weights="w")
    with pytest.raises(ValueError, match="stratum = 3 has only one sampling unit"):
        model_of(survey.query("stratum != 3 or psu == 0"), sampling_weights="w").fit(**DESIGN)
    with pytest.raises(ValueError, match="wrong under sampling_weights"):
        model_of(survey, sampling_weights="w").fit(cov_type="nonrobust")


def test_nhanes():
    data = (
        reference_data("nhanes_ogtt.csv")
        .query("on_medication == 0")
        .rename(columns={"survey_weight": "w"})
    )

    def fit(x, **design):
        classes = ["normal", "impaired", "diabetes"]
        model = NISelectionModel(
            "~ hba1c + age", "ogtt_class ~ hba1c + age", x, classes=classes, sampling_weights="w"
        )
        return model.fit_robust(fixed_lambda=0, flexible=True, **design).vus()

    assert fit(data, **DESIGN).se == pytest.approx(
        jackknife(data, lambda x: fit(x).estimate), rel=0.03
    )
