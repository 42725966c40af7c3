"""Arrays as a model's owner has them, and learners for the terms of a robust fit."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logit
from sklearn.compose import make_column_transformer
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.model_selection import PredefinedSplit, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.svm import LinearSVC
from sklearn.tree import DecisionTreeClassifier

from nivus_sm import NISelectionModel, probably_between
from tests.helpers import quietly

TREE = DecisionTreeClassifier(max_depth=4, min_samples_leaf=40)


@pytest.fixture(scope="module")
def data():
    """Both the disease and its verification follow the sign of a times b."""
    rng, n = np.random.default_rng(0), 4000
    a, b, noise = rng.normal(size=(3, n))
    is_alike = (a > -0.5) == (b > 0)
    ill = 1 * (rng.random(n) < expit(noise + 2 * is_alike - 1.5))
    chance = np.where(is_alike, 0.85, 0.25)
    columns = {"t": noise, "a": a, "b": b, "ill": ill, "chance": chance}
    columns |= {"d": np.where(rng.random(n) < chance, ill, np.nan), "site": np.arange(n) % 40}
    return pd.DataFrame(columns).assign(sex=rng.choice(["f", "m"], n), w=ill + rng.normal(size=n))


@pytest.fixture(scope="module")
def model(data):
    return NISelectionModel("~ t + a + b", "d ~ t + a + b", data)


@pytest.mark.parametrize("kind", ["numpy", "pandas", "polars"])
def test_arrays_give_the_model_of_the_formulas(data, model, kind):
    features = data[["a", "b"]].rename(columns={"a": "a b", "b": "class"})
    given = {
        "numpy": (data["d"].to_numpy(), list(data["t"]), features.to_numpy()),
        "pandas": (data["d"], data["t"], features.assign(t=data["t"])),
        "polars": (*map(pl.from_pandas, (data["d"], data["t"], features)),),
    }[kind]
    found = NISelectionModel.from_arrays(*given).fit_robust(fixed_lambda=0)
    assert_allclose(found.params, model.fit_robust(fixed_lambda=0).params)


def test_arrays_that_do_not_match(data):
    with pytest.raises(ValueError, match="marker has 10 rows"):
        NISelectionModel.from_arrays(data["d"], data["t"][:10])
    with pytest.raises(ValueError, match="predict_proba"):
        NISelectionModel.from_arrays(data["d"], data[["a", "b"]].to_numpy())
    with pytest.raises(ValueError, match="the class itself"):
        NISelectionModel.from_arrays(data["d"], data["t"], data[["a", "d"]])
    with pytest.raises(ValueError, match="different orders"):
        NISelectionModel.from_arrays(data["d"], data["t"], data[["a"]][::-1])


def test_learners_are_the_formula_of_scikit_learns_own_out_of_fold_scores(data, model):
    fit = model.fit_robust(odds_if_diseased=2, learners=LogisticRegression())
    folds, features = fit._specified.learned.held_out.argmax(0), data[["t", "a", "b"]]
    seen, v = data["d"].notna(), PredefinedSplit(folds)
    v = cross_val_predict(LogisticRegression(), features, seen, cv=v, method="predict_proba")[:, 1]
    scores = np.empty(len(data))
    for k in range(5):
        rows = seen & (folds != k)
        own = LogisticRegression().fit(features[rows], data["d"][rows])
        scores[folds == k] = own.decision_function(features[folds == k])
    by_hand = NISelectionModel("~ t + v + s", "d ~ t + v + s", data.assign(v=logit(v), s=scores))
    with quietly():
        typed = by_hand.fit_robust(odds_if_diseased=2, flexible=False)
    assert_allclose(fit.auc().conf_int(), typed.auc().conf_int())
    details = fit.diagnose().table.set_index("check")["detail"]
    assert details["verification learner"].count(f"{log_loss(seen, v):.3f}") == 2


def test_learners_mend_what_linear_terms_cannot(data, model):
    plain, fit = (model.fit_robust(fixed_lambda=0, learners=x) for x in (None, TREE))
    errors = [(x.prevalence().estimate - data["ill"].mean()).iloc[1] for x in (plain, fit)]
    assert abs(errors[1]) < 0.02 < 0.05 < errors[0]
    assert "It helps" in fit.diagnose().table.set_index("check")["detail"]["verification learner"]
    assert "DecisionTreeClassifier" in fit.auc().methods_text()
    assert "cross-fitted" in str(fit.summary()) and not hasattr(TREE, "tree_")


def test_they_are_seeded_and_a_file_keeps_only_their_predictions(data, model):
    forest = RandomForestClassifier(5, min_samples_leaf=30)
    fits = [model.fit_robust(fixed_lambda=0, learners=forest, seed=k) for k in (1, 1, 2)]
    first, again, other = (fit.auc().estimate for fit in fits)
    assert first == again != other and forest.random_state is None
    stored = pickle.dumps(fits[0])
    opened = pickle.loads(stored)
    assert b"sklearn" not in stored and opened.auc().estimate == pytest.approx(first)
    assert str(opened.diagnose()) == str(fits[0].diagnose())
    assert opened.auc().bootstrap(3, seed=0).n_failed == 0 and len(opened.predict()) == len(data)
    with pytest.raises(ValueError, match="no new rows"):
        opened.predict(data)


@pytest.mark.parametrize(
    "known",
    [
        {"odds_if_diseased": probably_between(0.8, 1.25), "flexible": True},
        {"odds_if_diseased": (0.9, 1.1), "lambda_by": "sex"},
        {"probabilities": "chance"},
        {"instruments": ["w"]},
        {"fixed_lambda": 0, "never_verified": "never"},
        {"fixed_lambda": 0, "cov_type": "cluster", "cov_kwds": {"groups": "site"}},
    ],
)
def test_every_assumption_takes_them(data, known):
    never = (data["site"] == 0) & ("never_verified" in known)
    more = " + w" if "instruments" in known else ""
    terms, hidden = "t + a + b + sex", data.assign(never=never, d=data["d"].mask(never))
    with quietly():
        model = NISelectionModel(f"~ {terms}", f"d ~ {terms}{more}", hidden)
        fit = model.fit_robust(**known, learners=TREE)
    low, high = fit.prevalence().conf_int(0.01).iloc[1]
    assert low < data["ill"].mean() < high < low + (0.5 if more else 0.2)
    assert not more or "verify:disease_score" not in fit.params
    if "cov_kwds" in known:
        assert (
            pd.Series(fit._specified.learned.held_out.argmax(0))
            .groupby(data["site"])
            .nunique()
            .max()
            == 1
        )


def test_a_pipeline_that_codes_labels_and_a_comparison(data):
    coder = make_column_transformer((OneHotEncoder(), ["sex"]), remainder="passthrough")
    model = NISelectionModel("~ t + a + b + sex", "d ~ t + a + b + sex", data)
    known = {"learners": (make_pipeline(coder, TREE), TREE), "odds_if_diseased": 2}
    table = model.compare_assumptions(**known, rows=["assumed odds"]).table
    assert table["estimate"].item() == pytest.approx(model.fit_robust(**known).auc().estimate)


def test_what_cannot_be_learnt(data, model):
    for learners, error in ((LinearSVC(), "no predict_proba"), (LogisticRegression, "Call it")):
        with pytest.raises(TypeError, match=error):
            model.fit_robust(fixed_lambda=0, learners=learners)
    with pytest.raises(ValueError, match="Give learners"):
        model.fit_robust(fixed_lambda=0, folds=10)
    rare = data.drop(data.index[data["d"] == 1][4:])
    with pytest.raises(ValueError, match="Class 1 is verified in only 4 subjects"), quietly():
        NISelectionModel("~ t", "d ~ t", rare).fit_robust(fixed_lambda=0, learners=TREE)
