"""Each warning fires on its danger, and is silent on ordinary data. Any warning fails a test."""

import contextlib

import numpy as np
import pytest

from nivus_sm import EstimateWarning, NISelectionModel, SpecificationWarning
from nivus_sm.simulation import SCENARIO_2, simulate
from tests.helpers import model_of, quietly, reference_data, wilms


def test_imputation_without_what_drove_verification(data):
    results = NISelectionModel("V ~ T + A", "D ~ T", data).fit_mar()
    for call in (results.vus, results.prevalence):
        with pytest.warns(SpecificationWarning, match="'A' had a part in who was verified"):
            call("msi")
    assert 0 < results.vus("ipw").estimate < 1
    data["noise"] = np.random.default_rng(0).normal(size=600)
    assert NISelectionModel("V ~ T + A + noise", "D ~ T + A", data).fit_mar().vus("msi").se > 0


def test_the_wilms_study_without_relapse():
    with quietly():
        results = NISelectionModel("~ instit + rel", "D ~ instit", wilms()).fit_mar()
    with pytest.warns(SpecificationWarning, match="'rel'.*disease formula"):
        results.diagnostic_table(method="msi")


def test_imputation_by_subgroup_needs_the_interaction():
    spect = reference_data("spect.csv")
    with pytest.warns(SpecificationWarning, match=r"Add T \* X1"):
        NISelectionModel("~ T + X1", "D ~ T + X1", spect).fit_mar(flexible=False).accuracy_by(
            "X1", "msi"
        )
    assert (
        NISelectionModel("~ T + X1", "D ~ T * X1", spect)
        .fit_mar(flexible=False)
        .accuracy_by("X1", "msi")
        .df
        == 1
    )


def test_probabilities_are_held_against_who_was_verified():
    data = simulate(SCENARIO_2, 1000, seed=0)
    data["p"] = np.where(data["T"] > 1, 1, 0.25)
    data["D"] = data["D_full"].where(np.random.default_rng(0).random(1000) < data["p"])
    model = NISelectionModel("~ T", "D ~ T + A", data)
    assert model.fit_robust(probabilities="p").nobs == 1000
    with pytest.warns(SpecificationWarning, match="refutes the probabilities"):
        model.fit_robust(probabilities=data["p"].replace(0.25, 0.4))


def test_a_scarce_class_in_a_subgroup_spoils_all_but_the_beta_interval(model, data):
    few = (data["D"] != 3) & (data.index < 60) | data.index.isin(data.index[data["D"] == 3][:2])
    found = model.fit_robust(fixed_lambda=0).vus("ipw").by(few)
    assert found.conf_int().notna().all(axis=None)
    with pytest.warns(EstimateWarning, match="2 verified subjects of class 3, too few"):
        found.conf_int(kind="logit")


@pytest.mark.parametrize("fit", ["fit", "fit_mar", "fit_robust"])
def test_a_thin_group_is_named_under_any_fit(fit):
    data = simulate(SCENARIO_2, 1500, seed=3)
    data["frail"] = (data["V"] == 0) & (data.index % 3 == 0)
    data.loc[data["V"].idxmax(), "frail"] = True
    model = NISelectionModel("V ~ T + A + frail", "D ~ T + A", data)
    with pytest.warns(EstimateWarning, match="subjects with frail = True, only 1 was verified"):
        getattr(model, fit)(**{"fixed_lambda": 0} if fit == "fit_robust" else {})


def test_a_comparison_carries_each_fits_flags():
    data = simulate(SCENARIO_2, 1500, seed=3)
    found = model_of(data.assign(T=np.exp(data["T"]))).compare_assumptions()
    assert "fits better with curves" in found.notes["formula shape"]
    assert "disease shape" in " ".join(repr(found).split())


def test_numbers_and_the_items_of_a_score_make_no_groups(data):
    data["visits"] = np.where(data.index == (data["V"] == 0).idxmax(), 7, data.index % 6)
    items = {f"q{k}": np.random.default_rng(k).integers(2, size=600) for k in range(40)}
    terms = f"T + A + visits + I({' + '.join(items)})"
    assert model_of(data.assign(**items), terms).fit_robust(fixed_lambda=0).nobs == 600


def test_a_fits_own_score_is_in_its_formula(results):
    risk = results.predict()
    for score in (risk @ [0, 1, 2], np.log(risk[3] / (1 - risk[3])), (risk[3] > 0.2) * 1):
        assert results.vus(marker=score).estimate > 0.25


def test_a_standard_error_stream_that_only_writes(model):
    class Logger:
        write = flush = print

    with contextlib.redirect_stderr(Logger()):
        assert model.fit_robust(fixed_lambda=0).nobs == 600


def test_sizes_beyond_a_limit_are_refused_before_they_are_built():
    data = simulate(SCENARIO_2, 6000, seed=0)
    for term in ("bs(T, df=50000)", "te(cr(T, 90), cr(A, df=90))"):
        with pytest.raises(ValueError, match="limit of 1,000.*smaller df"):
            model_of(data, term, marker="T")
    with pytest.raises(ValueError, match="at most 4,000"):
        model_of(data).fit_mar().roc_surface(grid=20000)
