"""Bad input gets an error that names the column, the value and the remedy."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from nivus_sm import NISelectionModel
from nivus_sm.simulation import SCENARIO_2, simulate
from tests.helpers import model_of
from tests.study.columns.test_forms import NAMES, ORDER


def cell(name, value, row=17):
    return lambda d: d.assign(**{name: d[name].astype(object).mask(d.index == row, value)})


def column(**makers):
    return lambda d: d.assign(**makers)


def assert_says(error, words):
    for word in words:
        assert word in str(error.value)


BAD_DATA = {
    "text cell": (cell("T", "<0.1"), ["'T'", "'<0.1'", "row 17", "limit of detection"]),
    "text in a covariate": (cell("A", "n.d."), ["'A'", "'n.d.'"]),
    "mostly censored": (
        column(T=lambda d: d["T"].astype(object).mask(d["T"] < 1.2, "<1.2")),
        ["'T'", "'<1.2'"],
    ),
    "spoilt categorical": (lambda d: cell("A", "?")(d).astype({"A": "category"}), ["'A'", "'?'"]),
    "decimal commas": (
        column(A=lambda d: d["A"].astype(str).str.replace(".", ",", regex=False)),
        ["'A'", "'0,788'", "str.replace(',', '.')"],
    ),
    "units": (column(A=lambda d: d["A"].astype(str) + " mm"), ["'A'", "0.788 mm", "number"]),
    "infinite": (
        column(A=lambda d: d["A"].mask(d.index == 17, -np.inf)),
        ["'A'", "-inf", "row 17"],
    ),
    "dates": (column(A=pd.date_range("2020", periods=600)), ["'A'", "datetime", "years"]),
    "text marker": (
        column(T=lambda d: np.where(d["T"] > 1, "hi", "lo")),
        ["'T'", "'hi'", "ordered Categorical"],
    ),
    "text classes": (column(D=lambda d: d["D"].map(NAMES)), ["'D'", "'benign'", "classes="]),
    "unordered classes": (column(D=lambda d: d["D"].map(NAMES).astype("category")), ["no order"]),
    "one class": (column(D=2), ["D = 2", "one class"]),
    "seven classes": (column(D=lambda d: d["D"] + d.index % 5), ["'D'", "7 classes"]),
    "class never verified": (
        column(D=lambda d: pd.Categorical(d["D"].clip(1, 2), [1, 2, 3], ordered=True)),
        ["D = 3", "classes="],
    ),
    "verified without class": (
        cell("D", None, 1),
        ["1 subject has V = 1", "'D'", "row 1", "Set V = 0"],
    ),
    "flag 1/2": (column(V=lambda d: d["V"] + 1), ["'V'", "coded 1/2", "0 for not"]),
    "odd flag": (cell("V", "maybe"), ["'V'", "'maybe'", "row 17"]),
    "nobody": (column(V=0), ["Nobody is verified", "'V'"]),
    "everybody": (column(V=1, D=lambda d: d["D_full"]), ["Everybody", "empirical_vus"]),
    "near match": (lambda d: d.rename(columns={"A": "a "}), ["'A'", "Did you mean 'a '"]),
    "semicolons": (
        lambda d: pd.DataFrame({"T;A;V;D": ["1;2;1;1"]}),
        ["separator was misread", "sep=';'"],
    ),
    "tabs": (lambda d: pd.DataFrame({"T\tA\tV\tD": ["1"]}), ["separator was misread", "sep='\\t'"]),
    "in the index": (lambda d: d.set_index("A"), ["'A'", "reset_index"]),
    "twice": (lambda d: pd.concat([d, d["A"]], axis=1), ["2 columns named 'A'"]),
    "constant": (column(A=5), ["collinear", "'A'", "'Intercept'"]),
    "no rows": (lambda d: d[:0], ["no rows"]),
    "empty column": (column(A=np.nan), ["missing for everybody", "'A'"]),
    "too few verified": (
        lambda d: d.groupby("D", dropna=False).head(3),
        ["11 parameters", "9 verified"],
    ),
}
BAD_FORMULAS = {
    "log of a negative": ("V ~ A", "D ~ np.log(T)", ["'np.log(T)'", "T = -", "finite"]),
    "division by zero": ("V ~ I(1 / (A - 0.788))", "D ~ T", ["infinite", "row", "A = 0.788"]),
    "collinear": (
        "V ~ T + A + I(T - 2 * A)",
        "D ~ T",
        ["verification", "'I(T - 2 * A)'", "'T', 'A'"],
    ),
    "collinear where verified": ("V ~ T", "D ~ T + U", ["Among the verified", "'U'"]),
    "class on the right": ("V ~ T + C(D)", "D ~ T", ["'D'", "right-hand side", "lambda"]),
    "flag on the right": ("V ~ T", "D ~ T + V", ["'V'", "right-hand side"]),
    "level never verified": (
        "V ~ T + site",
        "D ~ T",
        ["site = 'remote'", "none was verified", "never_verified="],
    ),
    "swapped": ("D ~ T + A", "V ~ T + A", ["swapped", "'D'"]),
    "swapped with the true class": ("D_full ~ T", "V ~ T", ["swapped"]),
    "swapped with no flag": ("D ~ T", "~ T", ["swapped"]),
    "same left side": ("D ~ T", "D ~ T", ["Both formulas"]),
    "expression on the left": ("V ~ T", "I(D > 1) ~ T", ["must be one column"]),
    "unknown in a call": ("V ~ T", "D ~ T + np.log(Site)", ["'Site'", "Did you mean 'site'"]),
    "unknown function": ("V ~ T", "D ~ logg(T)", ["'logg'", "not defined"]),
    "syntax": ("V ~ T +", "D ~ T", ["verification formula", "cannot be read"]),
    "no marker": ("V ~ T", "D ~ T:A", ["'T:A'", "marker="]),
    "an ID": ("V ~ T", "D ~ T + patient", ["'patient'", "600 levels", "ID"]),
    "a failing call": ("V ~ T", "D ~ bs(T, df=1)", ["cannot be evaluated", "df=1"]),
}


@pytest.mark.parametrize("case", BAD_DATA)
def test_bad_data(data, case):
    spoil, words = BAD_DATA[case]
    with pytest.raises(ValueError) as error:
        model_of(spoil(data))
    assert_says(error, words)


@pytest.mark.parametrize("case", BAD_FORMULAS)
def test_bad_formulas(data, case):
    *formulas, words = BAD_FORMULAS[case]
    data["site"] = np.where((data["V"] == 0) & (data.index < 30), "remote", "main")
    data["patient"], data["U"] = "p" + data.index.astype(str), data["A"] * (1 - data["V"])
    with pytest.raises(ValueError) as error:
        NISelectionModel(*formulas, data).fit_robust(fixed_lambda=0)
    assert_says(error, words)


@pytest.mark.parametrize(
    ("options", "kind", "words"),
    [
        ({"classes": ORDER[:2]}, ValueError, ["'late'", "not in classes="]),
        ({"classes": [*ORDER, *"abcd"]}, ValueError, ["six"]),
        ({"classes": ["benign", "Benign", "late"]}, ValueError, ["different classes"]),
        ({"classes": set(ORDER)}, TypeError, ["list of labels"]),
        ({"clases": ORDER}, TypeError, ["'clases'", "Did you mean 'classes'"]),
        ({"classes": ORDER, "direction": "up"}, ValueError, ["'up'", "'increasing'"]),
        (
            {"classes": ORDER, "missing": "raise"},
            ValueError,
            ["'A' at row 3", "leave missing= out"],
        ),
        ({"classes": ORDER, "marker": "t"}, ValueError, ["Did you mean 'T'"]),
        ({"classes": ORDER, "marker": "D"}, ValueError, ["left side"]),
    ],
)
def test_bad_options(data, options, kind, words):
    with pytest.raises(kind) as error:
        model_of(data.assign(D=data["D"].map(NAMES), A=data["A"].mask(data.index == 3)), **options)
    assert_says(error, words)


def test_a_declared_class_that_nobody_verified_has(data):
    with pytest.raises(ValueError, match="No verified subject has D = 3"):
        model_of(data.assign(D=data["D"].clip(1, 2)), classes=[1, 2, 3])


def test_two_classes_coded_like_a_flag_are_seen_to_be_swapped(binary_data):
    with pytest.raises(ValueError, match="swapped"):
        NISelectionModel("D ~ T", "V ~ T", binary_data.assign(D=binary_data["D"] - 1))


def test_subject_data_must_be_in_the_frame(data):
    with pytest.raises(ValueError, match="'data'.*not a column"):
        NISelectionModel("V ~ T", "D ~ T + data['A']", data)
    with pytest.raises(TypeError, match="DataFrame"):
        model_of(data.to_numpy())


@pytest.mark.parametrize("term", ["C(ID)", "patient", "C(ID % 200):C(ID % 211):C(ID % 223)"])
def test_huge_designs_are_refused_before_they_are_allocated(term):
    data = simulate(SCENARIO_2, 20_000, seed=0).assign(
        ID=lambda d: d.index, patient=lambda d: "p" + d.index.astype(str)
    )
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="limit of 1,000"):
            model_of(data, f"T + {term}")
        # The smallest of these designs would take 3 GB.
        assert tracemalloc.get_traced_memory()[1] < 1e8
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("options", "kind", "words"),
    [
        ({"fixed_lamda": 0}, TypeError, ["Did you mean 'fixed_lambda'"]),
        ({"gtol": 1e-3}, TypeError, ["method='newton'", "'gtol'"]),
        ({"method": "simplex"}, ValueError, ["'simplex'", "'bfgs'"]),
        ({"fixed_lambda": [0, 0, 0]}, ValueError, ["one for each of 'lambda[1]', 'lambda[2]'"]),
        ({"fixed_lambda": [0, np.nan]}, ValueError, ["finite"]),
        ({"fixed_lambda": {3: 1}}, ValueError, ["reference"]),
        ({"fixed_lambda": 0, "lambda_prior_sd": 2}, ValueError, ["nothing to penalise"]),
        ({"lambda_prior_sd": -1}, ValueError, ["above 0"]),
        ({"start_params": [0, 1]}, ValueError, ["11 numbers"]),
        ({"cov_type": "HC3"}, ValueError, ["'HC3'", "'HC0'"]),
        ({"cov_type": "cluster"}, ValueError, ["'groups'"]),
        ({"cov_kwds": {"groups": "A"}}, ValueError, ["cov_type='cluster'"]),
        ({"cov_type": "cluster", "cov_kwds": {"group": "A"}}, TypeError, ["Did you mean 'groups'"]),
        (
            {"cov_type": "cluster", "cov_kwds": {"groups": [1, 2]}},
            ValueError,
            ["2 values", "600 rows"],
        ),
        ({"cov_type": "cluster", "cov_kwds": {"groups": "D"}}, ValueError, ["'D' is missing"]),
        (
            {"cov_type": "cluster", "cov_kwds": {"groups": np.ones(600)}},
            ValueError,
            ["only one cluster"],
        ),
    ],
)
def test_bad_fit_options(model, options, kind, words):
    with pytest.raises(kind) as error:
        model.fit(**options)
    assert_says(error, words)


def test_bad_requests(results):
    with pytest.raises(ValueError, match="fit_mar"):
        results.vus("spe")
    with pytest.raises(ValueError, match="'mis' is not supported"):
        results.vus("mis")
    with pytest.raises(ValueError, match="alpha must lie between"):
        results.vus_table(alpha=95)
    with pytest.raises(ValueError, match="'profile'"):
        results.vus().conf_int(kind="exact")
