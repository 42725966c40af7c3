"""Finding those whom nobody could have verified, and telling the reader."""

import pickle
import re
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

from nivus_sm import NISelectionModel, datasets
from tests.helpers import quietly

FITS = {
    "robust": lambda model: model.fit_robust(fixed_lambda=0),
    "flexible": lambda model: model.fit_robust(lambda_range=(-1, 0), flexible=True),
    "mar": lambda model: model.fit_mar(),
    "penalised": lambda model: model.fit_mar(coef_prior_sd=10),
    "likelihood": lambda model: model.fit(),
}
RULES = {
    "marker": lambda x: x["x"] < -0.3,
    "covariate": lambda x: x["age"] > 75,
    "level": lambda x: x["site"] == "c",
    "code": lambda x: x["ward"] == 2,
    "corner": lambda x: (x["x"] < 0.3) & (x["age"] < 55),
    "cut-off in a level": lambda x: (x["x"] < 0.6) & (x["site"] == "a"),
}
TERMS = "x + age + site + C(ward)"


def cohort(rule, n=3000, seed=0):
    rng = np.random.default_rng(seed)
    ill = rng.random(n) < 0.3
    data = pd.DataFrame({"x": rng.normal(1.2 * ill), "age": rng.integers(30, 90, n)})
    data = data.assign(site=rng.choice(list("abcd"), n), ward=rng.integers(5, size=n))
    seen = (rng.random(n) < expit(0.5 + 0.6 * data["x"])) & ~rule(data)
    return data.assign(d=np.where(seen, ill, np.nan))


def said(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            call()
        except ValueError as error:
            return str(error)
    return " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("fit", FITS)
@pytest.mark.parametrize("rule", RULES)
def test_the_advice_can_be_pasted_and_hides_nothing(rule, fit):
    data = cohort(RULES[rule])
    model = NISelectionModel(f"~ {TERMS}", f"d ~ {TERMS}", data)
    words = said(lambda: FITS[fit](model))
    assert not re.search("simplif|prior_sd|flexible|remove terms|[Dd]rop", words)
    pasted = eval(re.search(r"never_verified=(.*?)\), which", words)[1], {"data": data})
    marked = model.fit_robust(fixed_lambda=0, never_verified=pasted).predict().isna().all(axis=1)
    assert f"{marked.sum():,} subjects" in words
    assert (marked != RULES[rule](data)).mean() < 0.005


@pytest.mark.parametrize("rule", [lambda x: x["age"] > 55, lambda x: x["site"].isna()])
def test_the_advice_can_be_pasted_where_covariates_were_filled_in(rule):
    data = cohort(lambda x: x["x"] < -9)
    data = data.assign(age=data["age"].mask(data.index % 7 == 0))
    data = data.assign(site=data["site"].mask(data.index % 9 == 0))
    data["d"] = data["d"].mask(rule(data))
    with quietly():
        model = NISelectionModel(f"~ {TERMS}", f"d ~ {TERMS}", data, missing="indicator")
    words = said(model.fit_mar)
    pasted = eval(re.search(r"never_verified=(.*?)\), which", words)[1], {"data": data})
    marked = model.fit_robust(fixed_lambda=0, never_verified=pasted).predict().isna().all(axis=1)
    assert marked.equals(rule(data).rename(None))


@settings(max_examples=10)
@given(st.integers(0, 1000), st.sampled_from([300, 3000, 30_000]))
def test_ordinary_verification_draws_no_warning(seed, n):
    model = NISelectionModel(f"~ {TERMS}", f"d ~ {TERMS}", cohort(lambda x: x["x"] > 99, n, seed))
    assert "never_verified" not in said(model.fit_mar) + said(lambda: FITS["robust"](model))


def test_a_small_chance_is_enough_where_many_were_verified():
    counts = {"healthy": [880, 900], "diseased": [20, 800], "unverified": [90_000, 100]}
    for table in (pd.DataFrame(counts, ["negative", "positive"]), datasets.load_spect()):
        assert not said(lambda table=table: FITS["robust"](NISelectionModel.from_counts(table)))


def test_a_cut_off_on_a_score_that_was_not_kept():
    rng, n = np.random.default_rng(0), 20_000
    data = pd.DataFrame(rng.normal(size=(n, 4)), columns=list("abce"))
    old = data["a"] + data["b"] + 0.7 * data["c"] * data["e"]
    data["d"] = pd.Series(rng.random(n) < expit(old - 1)).where(old < old.quantile(0.65))
    model = NISelectionModel("~ a + b + c + e", "d ~ a + b + c + e", data)
    assert "never_verified" in said(model.fit_mar)
    assert "never_verified" in said(lambda: FITS["robust"](model))


def test_a_flag_reaches_every_printout_table_and_plot():
    with quietly():
        fit = NISelectionModel("~ x", "d ~ x", cohort(RULES["marker"])).fit_mar()
        auc = fit.auc("msi")
    printed = [auc, auc.summary(), pickle.loads(pickle.dumps(auc)), auc.bootstrap(3, seed=0)]
    printed += [
        fit.roc_curve("msi"),
        fit.optimal_thresholds("msi"),
        auc.sensitivity_analysis([0, 1]).summary(),
    ]
    figures = [fit.roc_curve("msi").plot(band=False), fit.plot_distributions("msi")]
    figures += [auc.sensitivity_analysis([0, 1]).plot(), auc.plan_follow_up().plot()]
    captions = [" ".join(x.get_text() for x in figure.axes[0].texts) for figure in figures]
    for text in [*map(str, printed), *captions]:
        assert "Caution (overlap)" in " ".join(text.split())


def test_a_measure_that_they_cannot_move_draws_no_caution():
    with quietly():
        table = (
            NISelectionModel("~ x", "d ~ x", cohort(RULES["marker"]))
            .fit_mar()
            .diagnostic_table(1, "msi")
        )
    assert "Caution" not in str(table.select("ppv")) + str(table.select("ppv").summary())
    assert "Not affected: Positive predictive value" in " ".join(str(table).split())


def test_few_verified_and_large_weights_are_told_too():
    counts = {"healthy": [39, 232], "diseased": [3, 95], "unverified": [1221, 596]}
    scans = NISelectionModel.from_counts(pd.DataFrame(counts, ["negative", "positive"]))
    assert "Caution (inverse weights)" in str(scans.fit_robust(fixed_lambda=0).auc().summary())
    assert "Caution" not in str(scans.fit_mar().auc("msi").summary())
    small = NISelectionModel("~ x", "d ~ x", cohort(lambda x: x["x"] > 99, 60))
    assert "Caution (few verified)" in str(small.fit_robust(fixed_lambda=0).auc())


@pytest.mark.parametrize(
    "fit", [NISelectionModel.fit_mar, partial(NISelectionModel.fit_robust, fixed_lambda=0)]
)
def test_lesions_that_are_verified_together_raise_no_false_alarm(fit):
    def is_told(patients, **errors):
        lesions = patients.loc[patients.index.repeat(5)].reset_index(names="id")
        model = NISelectionModel("~ x + age", "d ~ x + age", lesions)
        return "never_verified" in said(lambda: fit(model, **errors))

    by_patient = {"cov_type": "cluster", "cov_kwds": {"groups": "id"}}
    ordinary = [cohort(lambda x: x["x"] < -9, 300, seed) for seed in range(6)]
    assert any(map(is_told, ordinary))
    assert not any(is_told(patients, **by_patient) for patients in ordinary)
    assert is_told(cohort(RULES["marker"], 300), **by_patient)
