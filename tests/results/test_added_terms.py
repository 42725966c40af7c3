"""Markers as the laboratory reports them, and the terms that the data demand."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special
from sklearn.naive_bayes import GaussianNB

from nivus_sm import (
    EmpiricalAccuracy,
    EstimateWarning,
    NISelectionModel,
    SpecificationWarning,
    probably_between,
)
from nivus_sm.fitting.added_terms import TermSearch
from nivus_sm.simulation import SCENARIO_1, SCENARIO_2, simulate
from nivus_sm.study.formulas import demanded
from tests.helpers import checks, d_dimer, flat, model_of, quietly, staged

TERMS = ("ddimer >= 500", "rank(ddimer)")
SAID = "Verification jumps near ddimer = 500, and both formulas allow for it."


def model(data=None, terms="ddimer + age", **options):
    data = d_dimer() if data is None else data
    return NISelectionModel(f"~ {terms}", f"D ~ {terms}", data, **options)


def by_hand(data):
    """The same terms as columns."""
    rank = (data["ddimer"].rank() - 0.5) / len(data) - 0.5
    return data.assign(step=1.0 * (data["ddimer"] >= 500), place=rank)


def test_a_cut_off_is_found_and_the_interval_holds_the_truth():
    data = d_dimer(20_000)
    truth = EmpiricalAccuracy("ddimer", "ill", data).diagnostic_table(500).estimate["sensitivity"]
    fit = model(data).fit_robust(odds_if_diseased=1)
    with pytest.warns(SpecificationWarning, match="jumps near ddimer = 500.*flexible=False"):
        typed = model(data).fit_robust(odds_if_diseased=1, flexible=False)
    ours, theirs = (x.diagnostic_table(500).table.loc["sensitivity"] for x in (fit, typed))
    assert fit.added_terms == TERMS and typed.added_terms == ()
    assert ours.lower < truth < ours.upper and theirs.upper < truth
    assert "shape" not in checks(fit).index and checks(typed).loc["shape", "flagged"]
    assert "Caution (shape): Verification jumps" in flat(typed.auc())


@pytest.mark.parametrize(
    "known",
    [
        {"odds_if_diseased": 2},
        {"odds_if_diseased": (1, 3)},
        {"odds_if_diseased": probably_between(1, 3)},
        {"prevalence": 0.2, "prevalence_n": 3000},
        {"odds_if_diseased": (1, 2), "lambda_by": "sex"},
        {"odds_if_diseased": 1, "cov_type": "cluster", "cov_kwds": {"groups": "site"}},
    ],
    ids=lambda known: " ".join(known),
)
def test_the_fit_is_that_of_the_same_terms_typed_by_hand(known):
    data = by_hand(d_dimer())
    fit = model(data, "ddimer + age + sex").fit_robust(**known)
    typed = model(data, "ddimer + age + sex + step + place").fit_robust(**known, flexible=False)
    assert_allclose(fit.params, typed.params, rtol=1e-6, atol=1e-9)
    assert_allclose(fit.auc().conf_int(), typed.auc().conf_int(), rtol=1e-6)
    assert_allclose(fit.predict(data[:9]), typed.predict(data[:9]), rtol=1e-6)
    assert_allclose(*(x.bootstrap(3, seed=0).estimates for x in (fit, typed)), rtol=1e-6)
    saved = pickle.loads(pickle.dumps(fit))
    assert saved.added_terms == TERMS and str(saved.summary()) == str(fit.summary())


def test_right_formulas_are_not_refuted_by_the_curve_that_lambda_itself_makes():
    added = []
    for seed in range(4):
        data = simulate(SCENARIO_2, 30_000, seed=seed)
        fit = NISelectionModel("V ~ T + A", "D ~ T + A", data).fit_robust
        added += fit(fixed_lambda=SCENARIO_2.lambdas).added_terms
        assert "shape" not in checks(fit(fixed_lambda=SCENARIO_2.lambdas, flexible=False)).index
    assert added


@pytest.mark.parametrize("known", [{"odds_if_diseased": 3}, {"prevalence": 0.2}], ids=" ".join)
def test_lambda_does_not_excuse_a_cut_off(known):
    with pytest.warns(SpecificationWarning, match="jumps near ddimer = 500"):
        model().fit_robust(**known, flexible=False)


def test_the_added_terms_follow_every_released_name():
    with quietly():
        typed = model().fit_robust(odds_if_diseased=1, flexible=False)
    fit = model().fit_robust(odds_if_diseased=1)
    assert [x for x in fit.params.index if not x.endswith(TERMS)] == list(typed.params.index)
    assert fit.t_test("verify:ddimer >= 500 = 0").pvalue < 1e-9


def test_what_was_added_is_said_everywhere():
    fit = model().fit_robust(odds_if_diseased=1)
    auc, compared = fit.auc(), model().compare_assumptions(rows="missing at random")
    shown = [fit.summary(), auc, auc.summary(), fit.roc_curve()]
    shown += [fit.diagnostic_table(500), compared]
    assert [SAID in flat(each) for each in shown] == [True] * len(shown)
    for methods in (auc.methods_text(), compared.methods_text()):
        assert "verification jumps near ddimer = 500, so both regressions" in methods
        assert "an indicator of ddimer \u2265 500 and the rank of ddimer" in methods
    assert SAID not in flat(fit.auc("naive"))


@settings(max_examples=10)
@given(seed=st.integers(0, 10_000))
def test_counts_give_what_the_repeated_rows_give(seed):
    rows = d_dimer(1500, seed).assign(
        ddimer=lambda x: x["ddimer"].round(-2), age=lambda x: x["sex"]
    )
    counts = rows.groupby(["ddimer", "age", "D"], dropna=False).size().reset_index(name="n")
    with quietly():
        one = model(rows).fit_robust(odds_if_diseased=1)
        other = model(counts, freq_weights="n").fit_robust(odds_if_diseased=1)
    assert one.added_terms == other.added_terms
    assert_allclose(one.auc().conf_int(), other.auc().conf_int(), rtol=1e-6)


def test_a_large_study_is_searched_in_part_whatever_the_order_of_its_rows(monkeypatch):
    monkeypatch.setattr(demanded, "_MOST_SEARCHED", 2500)
    data = d_dimer(6000).assign(n=2)
    twice = pd.concat([data, data]).sample(frac=1, random_state=0, ignore_index=True)
    one = model(twice).fit_robust(odds_if_diseased=1)
    other = model(data, freq_weights="n").fit_robust(odds_if_diseased=1)
    assert one.added_terms == other.added_terms == TERMS
    assert one.auc().estimate == pytest.approx(other.auc().estimate)


def test_the_first_term_is_that_of_statsmodels_deviances():
    data = d_dimer(600)
    grade, verified = (
        np.digitize(data["ddimer"], [150, 300, 500, 900, 2000]) * 1.0,
        data["D"].notna(),
    )
    design = sm.add_constant(grade)
    gains = {
        cut: sm.Logit(verified, np.c_[design, grade >= cut]).fit(disp=0).llf for cut in range(1, 6)
    }
    sampling = model(data).data.study.independent
    search = TermSearch(design.T, verified.to_numpy(), None, {"grade": grade}, sampling)
    assert search.shape().terms[0].cut == max(gains, key=gains.get) == 3
    deviance = 2 * (gains[3] - sm.Logit(verified, design).fit(disp=0).llf)
    assert search.first_term(deviance + 1) is None


@pytest.mark.parametrize("n_classes", [3, 6])
def test_more_classes(n_classes):
    data, rng = staged(6000, n_classes, 0), np.random.default_rng(1)
    data["T"] = np.exp(data["T"] + 3)
    is_seen = rng.random(6000) < np.where(data["T"] >= 20, 0.9, 0.2)
    data = data.assign(V=1 * is_seen, D=data["D_full"].where(is_seen))
    fit = model_of(data).fit_robust(fixed_lambda=0)
    lower, upper = fit.hum().conf_int()
    assert "T >= 20" in fit.added_terms
    assert lower < EmpiricalAccuracy("T", "D_full", data).hum().estimate < upper


def test_sampling_weights_and_copies_in_clusters_demand_nothing_of_a_linear_formula():
    data = simulate(SCENARIO_1, 300, seed=0)
    copies = model_of(data.loc[data.index.repeat(12)].reset_index(names="id"))
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": "id"}}
    with quietly():
        assert copies.fit_robust(fixed_lambda=0).added_terms
        assert not copies.fit_robust(fixed_lambda=0, **clustered).added_terms
    weights = np.where(data.index % 30, 1, 50)
    assert not model_of(data, sampling_weights=weights).fit_robust(fixed_lambda=0).added_terms
    weighted = model(sampling_weights=1 + np.arange(4000) % 3).fit_robust(fixed_lambda=0)
    assert weighted.added_terms == TERMS


def test_instruments_and_the_others_of_the_never_verified_gain_terms_too():
    data = d_dimer()
    data["stored"] = data["ill"] + np.random.default_rng(1).normal(size=len(data))
    instrumented = NISelectionModel("~ ddimer", "D ~ ddimer + stored", data)
    assert instrumented.fit_robust(instruments=["stored"]).added_terms == TERMS
    young = data["age"] < 45
    apart = model(data.assign(D=data["D"].mask(young)))
    fit = apart.fit_robust(odds_if_diseased=1, never_verified=young)
    assert fit.added_terms == pickle.loads(pickle.dumps(fit)).added_terms == TERMS


def test_learners_and_known_chances_have_nothing_to_add():
    assert not model().fit_robust(probabilities="chance").added_terms
    with pytest.warns(SpecificationWarning, match="formula predicts better"):
        assert not model().fit_robust(odds_if_diseased=1, learners=GaussianNB()).added_terms


def test_terms_that_leave_no_solution_are_left_out_and_flagged():
    """Below 500 only the oldest are verified, and with a step no weights can balance the age."""
    data = d_dimer(3000)
    is_low = data["ddimer"] < 500
    data["D"] = data["ill"].where(~is_low & data["D"].notna() | is_low & (data["age"] > 72))
    data.loc[~is_low & (data["age"] < 45), "D"] = data["ill"]
    with quietly():
        model(data).fit_robust(odds_if_diseased=1, flexible=False)
        with pytest.raises(ValueError, match="nobody like them"):
            model(data, "ddimer + age + I(ddimer >= 500) + I(age > 72)").fit_robust(fixed_lambda=0)
    with pytest.warns(EstimateWarning, match="never_verified"):
        fit = model(data).fit_robust(odds_if_diseased=1)
    assert np.isfinite(fit.auc().estimate) and not fit.diagnose().ok


def test_a_term_beyond_the_limit_on_parameters_is_left_out_and_flagged(monkeypatch):
    monkeypatch.setattr("nivus_sm.assumptions.solving.MOST_PARAMETERS", 9)
    with pytest.warns(SpecificationWarning, match=r"'rank\(ddimer\)', but the fit has no solution"):
        fit = model().fit_robust(odds_if_diseased=1)
    assert fit.added_terms == TERMS[:1]


def test_a_wrong_disease_formula_alone_needs_no_terms():
    data = d_dimer()
    data["D"] = data["ill"].where(data.index % 2 == 0)
    assert not model(data).fit_robust(odds_if_diseased=1).added_terms


def test_the_papers_model_is_not_refuted_by_the_curve_that_lambda_gives_it():
    assert "shape" not in checks(model_of(simulate(SCENARIO_2, 30_000, seed=0)).fit()).index


def test_fit_mar_with_curves_is_statsmodels_two_logits_of_the_ranks():
    data = by_hand(d_dimer()).assign(V=lambda x: x["D"].notna() * 1)
    results, cubic = (
        model(data, "ddimer").fit_mar(flexible=True),
        "ddimer + place + I(place**2) + I(place**3)",
    )
    verify, disease = (smf.logit(f"{x} ~ {cubic}", data).fit(disp=0) for x in "VD")
    assert_allclose(results.params[1:], [*verify.params, *-disease.params], rtol=1e-5)
    assert results.model.loglike(results.params) == pytest.approx(verify.llf + disease.llf)
    assert "cubics in the ranks of ddimer" in str(results.summary())
    for found in (results, pickle.loads(pickle.dumps(results))):
        assert_allclose(found.predict(data[:9]).iloc[:, 1], disease.predict(data[:9]), rtol=1e-5)
        assert found.model.fit_robust(odds_if_diseased=1).added_terms == TERMS


def test_marginal_effects_with_curves_are_near_those_of_the_true_formula():
    rng = np.random.default_rng(0)
    t = rng.uniform(-2, 2, 8000)
    ill = pd.Series(1.0 * (rng.random(8000) < special.expit(t)))
    made = NISelectionModel("~ t", "D ~ t", {"t": t, "D": ill.where(rng.random(8000) < 0.6)})
    curved, plain = (made.fit_mar(flexible=x).get_margeff().margeff for x in (True, False))
    assert_allclose(curved, plain, rtol=0.05)


def test_no_band_is_said_to_be_never_verified_where_everybody_had_a_chance():
    for seed in range(8):
        with quietly():
            fits = [model(d_dimer(2000, seed)).fit_robust(fixed_lambda=0, flexible=False)]
            fits.append(model(d_dimer(2000, seed)).fit_mar())
        assert not any(checks(x)["flagged"].get("overlap") for x in fits)


@pytest.mark.parametrize("fit", [lambda x: x.fit_mar(), lambda x: x.fit_robust(fixed_lambda=0)])
@pytest.mark.parametrize("seed", range(4))
def test_a_cut_off_on_a_sum_of_two_variables_is_found(fit, seed):
    rng = np.random.default_rng(seed)
    ill = rng.random(1000) < 0.2
    t, x = rng.normal(1.2 * ill), rng.normal(size=1000)
    is_seen = (t + x >= -1.2) & (rng.random(1000) < 0.6)
    with pytest.warns(EstimateWarning, match="never_verified"):
        fit(
            NISelectionModel(
                "~ t + x", "D ~ t + x", {"t": t, "x": x, "D": np.where(is_seen, ill, np.nan)}
            )
        )


def test_flexible_takes_only_its_own_values():
    with pytest.raises(TypeError, match="'auto', True or False"):
        model().fit_robust(odds_if_diseased=1, flexible="yes")
    with pytest.raises(TypeError, match="True or False"):
        model().fit(flexible=1)
