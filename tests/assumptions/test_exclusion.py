"""A variable that moves verification and not the class."""

import pickle
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special
from sklearn.linear_model import LogisticRegression

from nivus_sm import EmpiricalAccuracy, NISelectionModel, SpecificationWarning
from nivus_sm.fitting.robust.equations import Equations
from nivus_sm.fitting.robust.moments import exclusion
from nivus_sm.fitting.robust.weighting import Weighting
from tests.helpers import checks, quietly


def study(n=2000, seed=0, lambdas=(-1.5,), strength=1.2, n_sites=12):
    """z and the site move verification; `full` is everybody's class."""
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=(2, n))
    site = rng.integers(n_sites, size=n)
    cuts = np.linspace(-1, 1, len(lambdas) + 2)[1:-1] * len(lambdas)
    full = np.searchsorted(cuts, 1.2 * x + rng.logistic(size=n))
    logit = 1 + 0.5 * x + strength * (z + 3 * (site / n_sites - 0.5)) + np.append(lambdas, 0)[full]
    classes = np.where(rng.random(n) < special.expit(logit), full, np.nan)
    names = [f"site {k:02}" for k in site]
    return pd.DataFrame({"x": x, "z": z, "site": names, "full": full, "d": classes})


def model(data, excluded="z", **options):
    return NISelectionModel(f"~ x + {excluded}", "d ~ x", data, **options)


def test_a_table_of_counts_has_its_closed_form():
    """A yes/no z, and no covariate: the prevalence is the same at both values of z."""
    healthy, ill, unverified = np.array([[300, 520], [210, 270], [490, 210]])
    cells = pd.DataFrame(
        {"z": [0, 1] * 3, "d": np.repeat([0, 1, np.nan], 2), "n": [*healthy, *ill, *unverified]}
    )
    data = pd.concat([cells.assign(t=0), cells.assign(t=1)], ignore_index=True)
    fit = NISelectionModel("~ z", "d ~ 1", data, marker="t", freq_weights="n").fit_robust(
        excluded="z"
    )
    # With r = exp(-lambda), the unverified are ill with chance ill / (ill + r healthy).
    r = np.linspace(0.5, 30, 2_000_001)[:, None]
    prevalence = (ill + unverified * ill / (ill + r * healthy)) / 1000
    best = np.abs(np.diff(prevalence)).argmin()
    assert np.exp(-fit.params.iloc[0]) == pytest.approx(r[best, 0], rel=5e-3)
    assert fit.prevalence().estimate[1] == pytest.approx(prevalence[best, 0], abs=3e-4)


@pytest.mark.parametrize(
    ("excluded", "lambdas"),
    [("z", (-1.5,)), ("site", (-1.5, -0.7)), ("z + site", (-1.5, -1, -0.5)), ("bs(z, 4)", (1,))],
)
def test_it_finds_lambda_and_the_full_data_s_answer(excluded, lambdas):
    data = study(12_000, 1, lambdas)
    names = re.findall(r"\bz|site", excluded)
    with quietly():
        fit = model(data, excluded).fit_robust(excluded=names)
    size = len(lambdas)
    # A cause of verification that the formula leaves out draws lambda somewhat towards 0.
    assert (
        np.abs(fit.params[:size] - np.array(lambdas)) < 3 * fit.bse[:size] + 0.3 * np.abs(lambdas)
    ).all()
    found = fit.hum()
    assert found.estimate == pytest.approx(
        EmpiricalAccuracy("x", "full", data).hum().estimate, abs=2.5 * found.se
    )
    assert_allclose(fit.predict(data[:50]), fit.predict()[:50], atol=2e-3)


@pytest.mark.parametrize("weighted", [False, True])
def test_each_subject_s_term_is_the_derivative_of_the_sums(weighted):
    data = study(400, 2, (-1.5, -0.7)).assign(
        w=np.resize([1, 2, 3] if weighted else [1], 400) * 1.0
    )
    options = {"excluded": "z", "lambda_range": {0: (-1, -1), 1: (-0.4, -0.4)}, "flexible": False}

    with quietly():
        fit = model(data, sampling_weights="w").fit_robust(**options)._fit
    sample = fit.sample

    def sums(weights):
        equations = Equations(replace(sample, weights=weights, counts=weights), False)
        weighting = Weighting(equations, equations.at(np.array([-1, -0.4])).params)
        return exclusion(1, weighting, fit.sampling).values

    base = np.ones(400) if sample.weights is None else sample.weights
    for row in (0, 5, 11, 200):
        step = 1e-4 * (np.arange(400) == row)
        slope = (sums(base + step) - sums(base - step)) / 2e-4
        assert_allclose(fit.moments.terms[:, row], slope, rtol=1e-3, atol=1e-4)


@settings(max_examples=6)
@given(st.integers(0, 1000), st.sampled_from(["z", "site"]))
def test_counts_give_what_their_rows_give_in_any_order_and_unit(seed, name):
    data = study(400, seed, strength=2, n_sites=5).assign(n=np.resize([1, 3, 2], 400))
    rows = data.loc[data.index.repeat(data["n"])].sample(frac=1, random_state=seed)
    with quietly():
        counted = model(data, name, freq_weights="n").fit_robust(excluded=name).auc()
        repeated = model(rows.assign(z=5 - 3 * rows["z"]), name).fit_robust(excluded=name).auc()
    assert_allclose([counted.estimate, counted.se], [repeated.estimate, repeated.se], rtol=2e-3)


def test_a_level_s_score_is_that_of_its_other_subjects():
    data = study(300, n_sites=4).assign(v=lambda x: 1.0 * x["d"].notna())
    with quietly():
        fit = model(data, "site").fit_robust(excluded="site", flexible=False)
    left = smf.ols("v ~ x", data).fit().resid
    wanted = [left[(data["site"] == x) & (data.index != k)].mean() for k, x in data["site"].items()]
    assert_allclose(fit._study.index.values, wanted, atol=1e-12)


def test_its_strength_is_the_robust_first_stage_and_clusters_widen_the_interval():
    data = study(600).assign(v=lambda x: 1.0 * x["d"].notna(), id=range(600))
    fit = model(data).fit_robust(excluded="z")
    f = smf.ols("v ~ x + z", data).fit(cov_type="HC0").tvalues["z"] ** 2
    assert f"first-stage F = {f:.1f}" in checks(fit).loc["exclusion strength", "detail"]
    assert not checks(fit)["flagged"].any()
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "id"}}
    twice = model(pd.concat([data] * 2, ignore_index=True)).fit_robust(excluded="z", **options)
    assert twice.auc().se == pytest.approx(fit.auc().se, rel=0.05)


def test_a_weak_variable_gives_a_wide_interval_and_says_so():
    strong = model(study(800)).fit_robust(excluded="z").prevalence().conf_int()
    with pytest.warns(SpecificationWarning, match="only weakly on 'z'"):
        weak = model(study(800, strength=0.02)).fit_robust(excluded="z").prevalence()
    assert np.ptp(weak.conf_int().to_numpy()[1]) > 1.5 * np.ptp(strong.to_numpy()[1])
    assert "Caution (exclusion strength)" in repr(weak)


def test_subjects_who_differ_with_the_variable_are_flagged():
    data = study().assign(z=lambda x: x["z"] + 0.3 * x["x"])
    found = checks(model(data).fit_robust(excluded="z")).loc["exclusion balance"]
    assert found["flagged"] and "differ with 'z'" in found["detail"]


def test_it_has_the_other_measures_and_the_never_verified():
    data = study(900).assign(left=lambda x: x["x"] < -1.8, half=lambda x: x.index % 2)
    data.loc[data["left"], "d"] = np.nan
    fit = model(data).fit_robust(excluded="z", never_verified="left", never_verified_risk=(0, 0.2))
    truth = EmpiricalAccuracy("x", "full", data)
    for ask in (
        lambda x: x.diagnostic_table(0).select("sensitivity"),
        lambda x: x.auc().by("half"),
    ):
        ends, wanted = ask(fit).conf_int(), ask(truth).estimate
        assert ((ends["lower"] < wanted) & (wanted < ends["upper"])).all()
    assert repr(pickle.loads(pickle.dumps(fit)).auc()) == repr(fit.auc())


@pytest.mark.parametrize(
    ("verification", "disease", "options", "words"),
    [
        ("x + z", "x + z", {"excluded": "z"}, "'z', which is in the disease formula"),
        ("x + z", "z", {"excluded": "x"}, "'x', which is the marker"),
        ("x + z", "x", {"excluded": "zz"}, "not a column of the verification formula"),
        ("x + z + site", "x", {"excluded": "z"}, "Only the verification formula has 'site'"),
        ("x + x:z", "x", {"excluded": "z"}, "only in interactions"),
        ("x + one", "x", {"excluded": "one"}, "one"),
        ("x + own", "x", {"excluded": "own"}, "own"),
        ("x + z", "x", {"excluded": []}, "must name at least one column"),
        ("x + z", "x", {"excluded": "z", "fixed_lambda": 0}, "takes one assumption"),
        ("x + z", "x", {"excluded": "z", "learners": LogisticRegression()}, "Leave learners out"),
        ("x + z", "x", {"instruments": "z"}, r"use excluded=\['z'\]"),
    ],
)
def test_mistakes_are_named(verification, disease, options, words):
    data = study(200).assign(one=1.0, own=[f"doctor {min(k, 110)}" for k in range(200)])
    with quietly(), pytest.raises(ValueError, match=words):
        NISelectionModel(f"~ {verification}", f"d ~ {disease}", data, marker="x").fit_robust(
            **options
        )


def test_separate_pieces_each_have_their_answer():
    def fitted(seed, **limits):
        rng = np.random.default_rng(seed)
        x, ill = rng.normal(size=2000), rng.random(2000)
        w = 1 * (rng.random(2000) < 0.5)
        ill = ill < special.expit(x + w - 1)
        data = {
            "x": x,
            "w": w,
            "d": np.where(rng.random(2000) < special.expit(x + 1.5 * ill), ill, np.nan),
        }
        with quietly():
            return (
                NISelectionModel("~ x", "d ~ x + w", data)
                .fit_robust(instruments="w", **limits)
                .auc()
            )

    seed = next(k for k in range(30) if "separate pieces" in " ".join(repr(fitted(k)).split()))
    printed = " ".join(repr(fitted(seed)).split())
    pieces = np.array(re.findall(r"lambda = (\S+): (\S+) \((\S+) to (\S+)\)", printed), dtype=float)
    assert len(pieces) == 2 and "lambda_range" in printed
    assert_allclose([pieces[:, 2].min(), pieces[:, 3].max()], fitted(seed).conf_int(), atol=6e-4)
    (near, *answer), (far, *_) = pieces
    middle = (near + far) / 2
    alone = fitted(seed, lambda_range=(-6, middle) if near < far else (middle, 6))
    assert "separate pieces" not in " ".join(repr(alone).split())
    assert_allclose(answer, [alone.estimate, *alone.conf_int()], atol=0.01)


def test_the_likelihood_names_the_variable_that_identifies_lambda():
    data = study().assign(v=lambda x: 1.0 * x["d"].notna())
    fit = model(data).fit()
    f = smf.ols("v ~ x + z", data).fit(cov_type="HC0").tvalues["z"] ** 2
    for text in (str(fit.summary()), repr(fit.auc()), fit.auc().methods_text()):
        assert f"{f:.1f}" in text and re.search(r"\bz\b", text) and "read off" not in text
    assert {"exclusion strength", "exclusion balance"} <= set(checks(fit).index)
    with quietly():
        assert "too weak to" in model(study(strength=0.02)).fit().auc().methods_text()
        assert "first-stage" not in repr(model(data).fit_mar().auc())


def test_no_warning_sends_the_variable_to_the_disease_formula():
    data = study(4000)
    with pytest.warns(SpecificationWarning, match="keep it out of that formula"):
        model(data, "site").fit(flexible=False).auc().by("site")
    false = data.assign(z=data["z"] + 2 * data["full"] * (data["x"] > 0) - data["full"] / 2)
    with quietly():
        summary = " ".join(str(model(false).fit().summary()).split())
    assert "dd it to the disease formula" not in summary
