"""Each form of the same data gives the same numbers."""

import numpy as np
import pandas as pd
import patsy
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from nivus_sm import DataWarning, NISelectionModel, SpecificationWarning
from tests.helpers import assert_same_fit, model_of, ordinal

NAMES = {1: "benign", 2: "early", 3: "late"}
ORDER = list(NAMES.values())


def sloppy(labels):
    spellings = [str.upper, str.title, " {} ".format]
    return pd.Series(
        [spellings[k % 3](x) if isinstance(x, str) else x for k, x in enumerate(labels)]
    )


CLASSES = {
    "from zero": lambda d: d["D"] - 1,
    "nullable": lambda d: d["D"].astype("Int64"),
    "arrow": lambda d: d["D"].astype("Int64").astype("int64[pyarrow]"),
    "digits": lambda d: d["D"].astype("Int64").astype("string"),
    "digits with a point": lambda d: d["D"].map(str),
    "arrow digits": lambda d: d["D"].astype("Int64").astype("string[pyarrow]"),
    "mixed": lambda d: pd.Series(
        [f" {x}" if k % 2 else x for k, x in enumerate(d["D_full"])], dtype=object
    ),
    "categorical": lambda d: pd.Categorical(d["D"], [3, 9, 1, 2]),
    "ordered": lambda d: pd.Categorical(d["D"].map(NAMES), ["none", *ORDER, "dead"], ordered=True),
    "arrow ordered": lambda d: pd.arrays.ArrowExtensionArray(
        pa.array(pd.Categorical(d["D"].map(NAMES), ORDER, ordered=True))
    ),
    "true class": lambda d: d["D_full"],
    "minus nine": lambda d: d["D"].fillna(-9).astype(int),
    "unknown": lambda d: d["D"].astype(object).where(d["V"] == 1, "unknown"),
    "blank": lambda d: d["D"].astype(object).where(d["V"] == 1, ""),
    "infinite": lambda d: d["D"].fillna(np.inf),
}
FLAGS = {
    "bool": lambda v: v == 1,
    "nullable": lambda v: v.astype("boolean"),
    "arrow": lambda v: (v == 1).astype("bool[pyarrow]"),
    "float": lambda v: v * 1.0,
    "digits": lambda v: v.astype(str),
    "yes/no": lambda v: sloppy(v.map({0: "no", 1: "yes"})),
    "y/n": lambda v: sloppy(v.map({0: "n", 1: "y"})).astype("category"),
    "true/false": lambda v: sloppy(v.map({0: "false", 1: "true"})).astype("string"),
}
FRAMES = {
    "shuffled": lambda d: d.sample(frac=1, random_state=0),
    "duplicated index": lambda d: d.set_axis(d.index // 7),
    "text index": lambda d: d.set_axis("p" + d.index.astype(str)),
    "multi-level index": lambda d: d.set_index([d.index % 3, d.index // 9]),
    "unused gaps": lambda d: d.assign(note=None, other=np.nan),
    "empty rows": lambda d: d.reindex(range(-3, 605)),
    "nullable": lambda d: d.convert_dtypes(),
    "arrow": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda d: d.astype(object),
    "numbers as text": lambda d: d.astype({"T": str, "A": str}),
    "dict": lambda d: {name: values.to_numpy() for name, values in d.items()},
    "dict of lists": lambda d: d.to_dict("list"),
    "records": lambda d: d.to_records(),
    "polars": lambda d: pl.DataFrame(
        {name: values.to_numpy() for name, values in d.items()}, nan_to_null=True
    ),
    "polars enum": lambda d: pl.DataFrame(d[["T", "A", "V"]].to_dict("list")).with_columns(
        D=pl.Series([NAMES.get(x) for x in d["D"]], dtype=pl.Enum(ORDER))
    ),
}


@pytest.mark.parametrize("form", CLASSES)
def test_classes(data, results, form):
    assert_same_fit(model_of(data.assign(D=CLASSES[form](data))).fit(), results)


def test_text_classes_keep_the_users_labels(data, results):
    found = model_of(data.assign(D=sloppy(data["D"].map(NAMES))), classes=ORDER).fit()
    assert_same_fit(found, results)
    assert list(found.params.index[[0, 2, 8]]) == [
        "lambda[benign]",
        "verify:Intercept",
        "disease[early]:Intercept",
    ]


@pytest.mark.parametrize("form", FLAGS)
def test_flags(data, results, form):
    assert_same_fit(model_of(data.assign(V=FLAGS[form](data["V"]))).fit(), results)


@pytest.mark.parametrize("gap", [np.nan, None, pd.NA, "", "  "])
def test_no_flag(data, results, gap):
    data["D"] = pd.Series([gap if np.isnan(x) else x for x in data["D"]], dtype=object)
    assert_same_fit(NISelectionModel("~ T + A", "D ~ T + A", data.drop(columns="V")).fit(), results)


@pytest.mark.parametrize("form", FRAMES)
def test_frames(data, results, form):
    assert_same_fit(model_of(FRAMES[form](data)).fit(), results)


@pytest.mark.parametrize(
    "dtype", ["float64", "float32", "Float64", "double[pyarrow]", "string", "object"]
)
def test_rows_with_gaps_leave_both_equations_and_are_counted(data, dtype):
    data["A"] = data["A"].round(0).mask(data.index < 5)
    data["T"] = data["T"].mask(data.index == 9)
    frame = data.astype({"A": dtype}).set_axis(data.index // 2)
    before = frame.copy(deep=True)
    found = NISelectionModel("V ~ T", "D ~ T + A", frame, missing="drop").fit_mar()
    assert_same_fit(
        found, NISelectionModel("V ~ T", "D ~ T + A", data.dropna(subset=["A", "T"])).fit_mar()
    )
    assert found.vus().influence.index.equals(frame.index.delete([0, 1, 2, 3, 4, 9]))
    assert "Rows excluded (missing): 6" in " ".join(str(found.summary()).split())
    pd.testing.assert_frame_equal(frame, before)


def test_later_changes_to_the_frame_do_not_reach_the_model(data, results):
    model = model_of(data)
    data.loc[:, "T"] = 0.0
    assert_same_fit(model.fit(), results)


def test_quoted_names(data, results):
    data = data.rename(columns={"T": "CA 125", "A": "âge", "V": "vérifié?", "D": "stade final"})
    found = NISelectionModel(
        "Q('vérifié?') ~ Q('CA 125') + âge", 'C(Q("stade final")) ~ Q("CA 125") + Q("âge")', data
    ).fit()
    assert_same_fit(found, results)
    assert found.vus().marker == "CA 125"


def test_an_ordered_categorical_marker(data):
    data = ordinal(data)
    grades = pd.Categorical.from_codes(data["T"], ["unused", "z", "y", "x", "w"], ordered=True)
    assert_same_fit(
        model_of(data.assign(T=grades), "T + A").fit_mar(), model_of(data, "C(T) + A").fit_mar()
    )


@pytest.mark.parametrize("form", [str, "category", "string", "string[pyarrow]"])
def test_text_covariates(data, form):
    site = pd.Series(np.resize(["north", "south ", " north", "south", ""], 600)).astype(form)
    clean = data.assign(S=np.resize([0, 1, 0, 1, np.nan], 600))
    assert_same_fit(
        model_of(data.assign(S=site), "T + A + S").fit_mar(), model_of(clean, "T + A + S").fit_mar()
    )


def test_the_designs_are_patsys_with_the_callers_own_names(data):
    def soften(x):
        return np.tanh(x)

    knots = [0.5]
    data["G"] = np.resize([1, 2, 3], 600)
    terms = "bs(T, knots=knots) + C(G, Sum) * soften(A) + np.log(A + 9) + center(T):I(A > 0):G"
    for make in (NISelectionModel, NISelectionModel.from_formula):
        model, wanted = make("V ~ A", f"D ~ {terms}", data), patsy.dmatrix(terms, data)
        assert_allclose(model.exog, wanted)
        assert model.exog_names[4:][: wanted.shape[1]] == [
            f"disease[1]:{n}" for n in wanted.design_info.column_names
        ]
        assert model.marker == "T" and soften and knots


def test_large_integers_do_not_overflow(data):
    data["S"] = (data["A"] * 3e8 + 1.6e9).astype("int64")
    assert_allclose(model_of(data, "T + I(S**3)").exog[:, 2], data["S"].astype(float) ** 3)


@pytest.mark.parametrize(
    ("terms", "marker"),
    [("A + T", "A"), ("np.exp(T) + C(A > 0)", "T"), ("A * T", "A"), ("0 + cr(T, df=3)", "T")],
)
def test_the_default_marker_is_in_the_first_term_as_written(data, terms, marker):
    assert model_of(data, terms).marker == marker


@pytest.mark.parametrize("options", [{"direction": "decreasing"}, {"classes": [3, 2, 1]}])
def test_a_reversed_marker_is_warned_of_and_never_flipped(data, options):
    with pytest.warns(SpecificationWarning, match="direction=.*classes="):
        found = model_of(data, **options).fit()
    assert found.vus().estimate < 0.1 and "runs the other way" in str(found.summary())


def test_doubtful_labels_are_warned_of(data):
    with pytest.warns(DataWarning, match="differ only by letter case"):
        model_of(data.assign(S=np.resize(["m", "f", "M"], 600)), "T + S")
    with pytest.raises(ValueError, match="code for 'unknown'"):
        model_of(data.assign(D=data["D"].replace({1: -9})))


@pytest.mark.parametrize("other", ["Ge\u0301nova", "G\u00e9nova.", "\uff27\u00e9nova"])
def test_levels_that_look_alike_are_warned_of(data, other):
    with pytest.warns(DataWarning, match="spell them alike"):
        model_of(data.assign(S=np.resize(["G\u00e9nova", "Roma", other], 600)), "T + S")


def test_a_class_is_one_however_its_accent_is_stored(data, results):
    classes = ["none", "mild", "s\u00e9v\u00e8re"]
    labels = data["D"].map(dict(enumerate(classes, 1)))
    labels[::2] = labels[::2].str.normalize("NFD")
    found = model_of(data.assign(D=labels), classes=classes).fit()
    assert found.vus().estimate == pytest.approx(results.vus().estimate, abs=1e-12)


def test_the_typographic_minus_sign(data, results):
    typeset = data["T"].map(str).str.replace("-", "\N{MINUS SIGN}")
    assert_same_fit(model_of(data.assign(T=typeset)).fit(), results)
