"""What learners are given, and which are taken."""

import numpy as np
import pandas as pd
import pytest
from scipy import special
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import StackingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.svm import LinearSVC

from nivus_sm import NISelectionModel, SpecificationWarning
from tests.helpers import quietly

SEEN = []


class WatchingEncoder(TransformerMixin, BaseEstimator):
    def fit(self, features, targets):
        SEEN.append(features)
        return self

    def transform(self, features):
        return features[["t"]].to_numpy(float)


class Native(LogisticRegression):
    def __init__(self, categorical_features=None):
        super().__init__()
        self.categorical_features = categorical_features

    def fit(self, features, targets):
        SEEN.append(features)
        return super().fit(features[["t"]], targets)

    def predict_proba(self, features):
        return super().predict_proba(features[["t"]])


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(1), 2000
    is_clinic = rng.random(n) < 0.5
    is_ill = rng.random(n) < np.where(is_clinic, 0.6, 0.08)
    t = is_ill + rng.normal(size=n)
    is_seen = rng.random(n) < special.expit(4 * is_clinic - 1.7)
    site = np.where(is_clinic, "clinic", "screening")
    known = np.where(is_seen, is_ill, np.nan)
    return pd.DataFrame({"t": t, "site": site, "ill": is_ill, "D": known})


def fitted(data, learners, terms="t + site"):
    model = NISelectionModel(f"~ {terms}", f"D ~ {terms}", data)
    return model.fit_robust(odds_if_diseased=1, learners=learners)


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_a_pipeline_that_selects_by_dtype_finds_the_confounder(data, dtype):
    text = (OneHotEncoder(), make_column_selector(dtype_include=dtype))
    coder = make_column_transformer(text, ("passthrough", ["t"]))
    fit = fitted(data.astype({"site": dtype}), make_pipeline(coder, LogisticRegression()))
    prevalence = fit.diagnostic_table(0.5).estimate["prevalence"]
    assert prevalence == pytest.approx(data["ill"].mean(), abs=0.03)


def test_a_learner_that_codes_labels_gets_each_dtype_as_it_was(data):
    own = data.assign(visits=(data.index % 5).astype("int16"), old=data.index % 7 < 3)
    own = own.astype({"t": "float32", "site": "string"})
    with quietly():
        pipeline = make_pipeline(WatchingEncoder(), LogisticRegression())
        fitted(own, pipeline, "t + site + visits + old")
        assert SEEN[-1].dtypes.to_dict() == own.dtypes[["t", "site", "visits", "old"]].to_dict()
        fitted(own, Native(["site"]))
    assert set(SEEN[-1]["site"]) == {"clinic", "screening"}


@pytest.mark.parametrize(
    ("module", "name", "options"),
    [("lightgbm", "LGBMClassifier", {"verbose": -1}), ("xgboost", "XGBClassifier", {})],
)
def test_boosters_take_names_with_brackets_and_commas(data, module, name, options):
    booster = getattr(pytest.importorskip(module), name)(n_estimators=5, n_jobs=1, **options)
    with quietly():
        fit = fitted(data.assign(band=pd.qcut(data.index, 3)), booster, "t + site + band")
    # The classes are a standard deviation apart.
    assert fit.auc().estimate == pytest.approx(special.ndtr(0.5**0.5), abs=0.04)


def test_a_stack_is_taken_and_a_pipeline_without_chances_is_not(data):
    stack = StackingClassifier([("logit", LogisticRegression())], cv=2)
    with quietly():
        stacked = fitted(data, stack).auc().estimate
    assert stacked == pytest.approx(fitted(data, None).auc().estimate, abs=0.01)
    with pytest.raises(TypeError, match="no predict_proba"), quietly():
        fitted(data, make_pipeline(LinearSVC(dual=False)))


@pytest.mark.parametrize("wrap", [CalibratedClassifierCV, lambda x: x])
def test_a_frozen_estimator_is_refused(data, wrap):
    frozen = pytest.importorskip("sklearn.frozen")
    trained = LogisticRegression().fit(data[["t"]], data["ill"])
    with pytest.raises(ValueError, match="frozen estimator"):
        fitted(data, wrap(frozen.FrozenEstimator(trained)), "t")


def test_a_learner_that_does_worse_than_the_formula_warns_at_the_fit(data):
    with pytest.warns(SpecificationWarning, match="DummyClassifier.*formula predicts better"):
        fitted(data, (LogisticRegression(), DummyClassifier()))
