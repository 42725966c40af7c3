"""Stata files, laboratory exports and arrays, as users have them."""

import io
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

from nivus_sm import DataWarning, EmpiricalAccuracy, NISelectionModel, datasets

HEALTHY_ILL_UNVERIFIED = {"Negative": (72, 8, 240), "Positive": (30, 80, 20)}
# Begg and Greenes' formula for those counts.
SENSITIVITY = 80 * 130 / 110 / (80 * 130 / 110 + 8 * 320 / 80)


def patients(counts=HEALTHY_ILL_UNVERIFIED):
    rows = [
        (result, disease)
        for result, cells in counts.items()
        for disease, size in zip(("No", "Yes", None), cells, strict=True)
        for _ in range(size)
    ]
    return pd.DataFrame(rows, columns=["test", "disease"])


def labelled(data, **orders):
    """The data as it comes from a Stata file whose codes are in these orders."""
    codes = {name: dict(enumerate(order, 1)) for name, order in orders.items()}
    coded = {name: data[name].map({x: k for k, x in own.items()}) for name, own in codes.items()}
    data.assign(**coded).to_stata(file := io.BytesIO(), value_labels=codes, write_index=False)
    return pd.read_stata(io.BytesIO(file.getvalue()))


def simple(data, **options):
    return NISelectionModel("~ test", "disease ~ test", data, **options)


def mar(model):
    return model.fit_robust(odds_if_diseased=1)


def sensitivity(model):
    return mar(model).diagnostic_table().estimate["sensitivity"]


@pytest.fixture(scope="module")
def cohort():
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=(2, 500))
    is_ill = rng.random(500) < special.expit(x + z - 1)
    is_seen = rng.random(500) < special.expit(0.3 + x + z)
    region = np.array(["east", "north", "west"])[np.arange(500) % 3]
    return pd.DataFrame({"x": x, "z": z, "region": region, "y": np.where(is_seen, is_ill, np.nan)})


def test_codes_that_run_against_their_words_are_refused_and_the_advice_mends_them():
    data = labelled(patients(), test=["Positive", "Negative"], disease=["Yes", "No"])
    with pytest.raises(ValueError, match="classes=..No', 'Yes'"):
        simple(data)
    with pytest.raises(ValueError, match="direction='decreasing'"):
        simple(data, classes=["No", "Yes"])
    mended = simple(data, classes=["No", "Yes"], direction="decreasing")
    assert sensitivity(mended) == pytest.approx(SENSITIVITY)


@given(st.permutations(["Negative", "Indeterminate", "Positive"]))
def test_every_order_of_three_results_but_their_own_is_told(order):
    counts = {"Negative": (9, 1, 9), "Indeterminate": (5, 5, 5), "Positive": (1, 9, 1)}
    data = patients(counts).dropna()
    data["test"] = pd.Categorical(data["test"], order, ordered=True)
    if list(order) == list(counts):
        assert EmpiricalAccuracy("test", "disease", data).auc().estimate > 0.8
        return
    with pytest.raises(ValueError, match=str(list(order))[1:-1]):
        EmpiricalAccuracy("test", "disease", data)


@pytest.mark.parametrize(
    "levels",
    [
        ["none", 1, 2, "3 or more"],
        ["very poor", 2, 3, "excellent"],
        [">= 90", "60-89", "30-59", "< 30"],
        ["Non-diagnostic", "Benign", "Atypia", "Malignant"],
        [4, 3, 1, 2],
    ],
)
def test_an_ordinary_ordered_scale_draws_no_warning(levels):
    counts = dict(zip(levels, [(9, 1, 9), (7, 3, 5), (4, 6, 3), (1, 9, 1)], strict=True))
    data = patients(counts)
    data["test"] = pd.Categorical(data["test"], levels, ordered=True)
    assert simple(data).marker == "test"


@pytest.mark.parametrize("levels", [[1, 2, 3, "haemolysed"], ["I", "II", "III", "Inconclusive"]])
def test_a_label_that_only_its_code_put_on_top_is_named(levels):
    counts = dict(zip(levels, [(9, 1, 9), (7, 3, 5), (1, 9, 3), (5, 5, 1)], strict=True))
    data = patients(counts)
    data["test"] = pd.Categorical(data["test"], levels, ordered=True)
    with pytest.raises(ValueError, match=f"{levels[-1]}.*a step of the scale"):
        simple(data)


def test_a_count_table_says_when_its_words_overrule_its_order():
    rows = {"Positive": (1, 9, 1), "Negative": (9, 1, 9), "Equivocal": (5, 5, 5)}
    table = pd.DataFrame(list(rows.values()), list(rows), ["healthy", "diseased", "unverified"])
    with pytest.raises(ValueError, match="results=.'Negative', 'Equivocal', 'Positive'"):
        NISelectionModel.from_counts(table)
    NISelectionModel.from_counts(table, results=["Negative", "Positive", "Equivocal"])
    ordered = table.set_axis(pd.CategoricalIndex(list(rows), list(rows), ordered=True))
    with pytest.raises(ValueError, match="order in their Categorical"):
        NISelectionModel.from_counts(ordered)


@pytest.mark.parametrize("written", ["<0.01", "> 500", "\u22640.01", "below LOD", "BLQ"])
def test_results_beyond_a_limit_are_not_to_be_made_missing(cohort, written):
    assay = np.exp(cohort["x"]).round(2).astype(str).mask(cohort["x"] < -1, written)
    with pytest.raises(ValueError, match="beyond a limit of detection.*missing would bias"):
        NISelectionModel.from_arrays(cohort["y"], assay)


def test_a_measurement_that_came_as_labels_is_named(cohort):
    age = (60 + 6 * cohort["z"]).round().clip(upper=72)
    ages = pd.Categorical(age, ordered=True).rename_categories({72: "72 or older"})
    with pytest.raises(ValueError, match="'age' looks like a measurement.*'72 or older'"):
        NISelectionModel("~ x + age", "y ~ x + age", cohort.assign(age=ages))
    NISelectionModel("~ x + site", "y ~ x", cohort.assign(site=pd.Categorical(cohort.index % 30)))


def test_a_long_file_is_told_to_become_wide():
    wide = patients().rename_axis("id").reset_index()
    long = pd.concat([wide[["id", "test"]], wide[["id", "disease"]].dropna()], ignore_index=True)
    with pytest.raises(ValueError, match=r"lacks a value of 'test'.*groupby\('id'\).first"):
        simple(long)
    assert sensitivity(simple(long.groupby("id").first())) == pytest.approx(SENSITIVITY)


@pytest.mark.parametrize("word", ["N/A", "NA", "null"])
def test_a_word_for_unverified_that_pandas_has_read_as_missing_is_taken(word):
    data = pd.read_csv(io.StringIO(patients().fillna(word).to_csv()))
    assert sensitivity(simple(data, unverified=word)) == pytest.approx(SENSITIVITY)


def test_two_spellings_of_a_result_and_two_rows_of_headings_are_named():
    data = patients()
    data.loc[0, "test"] = "negative"
    with pytest.raises(ValueError, match="several spellings .'Negative', 'negative'"):
        simple(data)
    table = pd.concat({"Patients": datasets.load_liver_scans()}, axis=1)
    with pytest.raises(TypeError, match="2 rows of headings"):
        NISelectionModel.from_counts(table)


def auc_of(*arrays):
    return mar(NISelectionModel.from_arrays(*arrays)).auc().estimate


def test_column_vectors_and_masks_are_read_as_meant(cohort):
    y, x, z = (cohort[name].to_numpy() for name in "yxz")
    right = mar(NISelectionModel("~ x + z", "y ~ x + z", cohort)).auc().estimate
    assert auc_of(y[:, None], x[:, None], z) == pytest.approx(right)
    assert auc_of(cohort[["y"]], cohort[["x"]], z) == pytest.approx(right)
    is_masked = np.arange(500) % 4 == 0
    right = auc_of(y[~is_masked], x[~is_masked], z[~is_masked])
    lacking = auc_of(y, x, np.where(is_masked, np.nan, z))
    assert auc_of(y, x, np.ma.array(z[:, None], mask=is_masked)) == pytest.approx(lacking)
    assert auc_of(y, np.ma.array(x[:, None], mask=is_masked), z) == pytest.approx(right)


@pytest.mark.parametrize("flexible", ["auto", True])
def test_redundant_features_change_nothing(cohort, flexible):
    score = (2 * cohort["x"] - cohort["z"]).rename("score")
    features = pd.get_dummies(cohort[["x", "z", "region"]]).assign(one=1)
    model = NISelectionModel.from_arrays(cohort["y"], score, features)
    enough = NISelectionModel.from_arrays(cohort["y"], score, cohort[["x", "region"]])
    fit, right = (x.fit_robust(odds_if_diseased=1, flexible=flexible) for x in (model, enough))
    assert fit.auc().estimate == pytest.approx(
        right.auc().estimate, abs=1e-3 * (flexible is True) + 1e-7
    )
    assert "'region_west[T.True]', 'z', 'one'" in " ".join(str(fit.summary()).split())
    again = pickle.loads(pickle.dumps(fit))
    assert_allclose(again.predict(features.assign(score=score)), fit.predict(), atol=1e-8)
    with pytest.raises(ValueError, match="collinear"):
        NISelectionModel("~ score + x + z", "y ~ score + x + z", cohort.assign(score=score))


@pytest.mark.parametrize("frame", [pl.DataFrame, pa.table])
def test_losses_are_read_by_their_labels(cohort, frame):
    labels = cohort["y"].map({0: "healthy", 1: "diseased"})
    fit = mar(NISelectionModel.from_arrays(labels, cohort["x"]))
    prevalence = fit.diagnostic_table(0).estimate["prevalence"]
    losses = frame({"diseased": np.full(500, 5.0), "healthy": np.zeros(500)})
    assert fit.expected(losses).estimate == pytest.approx(5 * prevalence)
    with pytest.warns(DataWarning, match="taken to be 'healthy', 'diseased', in that order"):
        by_position = fit.expected(frame({"a": np.zeros(500), "b": np.full(500, 5.0)}))
    assert by_position.estimate == pytest.approx(5 * prevalence)


def test_priors_of_every_kind_of_scipy_distribution():
    scans = NISelectionModel.from_counts(datasets.load_liver_scans())

    def ends(prior):
        return scans.fit_robust(odds_if_diseased=prior).auc().conf_int()

    assert_allclose(ends(stats.rv_discrete(values=([0.5], [1]))), ends(0.5), atol=2e-3)
    flat = stats.rv_histogram(([1, 1], [1.0, 2.0, 3.0]))
    assert_allclose(ends(flat), ends(stats.uniform(1, 2)))
    if hasattr(stats, "Uniform"):
        assert_allclose(ends(stats.Uniform(a=1, b=3)), ends(flat))
    with pytest.raises(ValueError, match="an odds ratio is above 0"):
        ends(stats.poisson(2))


def test_an_abbreviated_result_is_told_to_be_spelt_alike():
    data = {"t": ["negative", "positive", "pos"] * 20, "d": [0, 1, 1, 1, None] * 12}
    with pytest.raises(ValueError, match="'pos', 'positive'.*spellings of one result"):
        NISelectionModel("~ t", "d ~ t", data)
