"""Ordinary files and formulas are read as meant, or else the user is told."""

import io
import re
import warnings
from contextlib import nullcontext
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.datasets
from hypothesis import given
from hypothesis import strategies as st

from nivus_sm import EmpiricalAccuracy, NISelectionModel
from nivus_sm.study.columns.codes import code_note
from nivus_sm.study.columns.precision import as_typed
from tests.helpers import model_of, reference_data, told


def fit(data, terms="T + A", **options):
    return model_of(data, terms, **options).fit_mar()


@given(st.integers(-999_999, 999_999), st.integers(0, 30))
def test_short_decimals_survive_single_precision(digits, places):
    typed = float(f"{digits}e-{places}")
    assert as_typed(np.array([typed], dtype=np.float32).astype(float), 4)[0] == typed


@pytest.mark.parametrize(
    "stored",
    [
        lambda x: x.astype({"T": "float32"}),
        lambda x: x.astype({"T": "float16"}),
        lambda x: x.astype({"T": "Float32"}),
        lambda x: x.astype({"T": "float32[pyarrow]"}),
        lambda x: x.astype({"T": "float32"}).astype({"T": float}),
        lambda x: x.astype({"T": "float32"}).astype({"T": object}),
        lambda x: pl.DataFrame(x.to_dict("list")).with_columns(pl.col("T").cast(pl.Float32)),
    ],
)
def test_single_precision_is_the_decimal_typed(data, stored):
    data = data.round({"T": 1})
    found, wanted = (fit(x, "T + I(T >= 0.7)") for x in (stored(data), data))
    assert found.llf == wanted.llf
    for cuts in ((0.1, 0.7), np.float32([0.1, 0.7]), np.float32([0.1, 0.7]).tolist()):
        assert found.tcf(cuts).estimate.equals(wanted.tcf((0.1, 0.7)).estimate)


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ("T", [-999]),
        ("T", [9999]),
        ("T", [-9]),
        ("T", [-9, -8, 99]),
        ("T", [1.7014118346046923e38]),
        ("age", [999]),
        ("age", [-1]),
        ("age", [32741]),
        ("smoker", [9]),
        ("grade", [8, 9]),
        ("skewed", [999]),
    ],
)
def test_codes_for_missing_are_named(data, values, codes):
    data = data.assign(
        age=(60 + 8 * data["A"]).round(),
        smoker=data.index % 2,
        grade=data.index % 5 + 1,
        skewed=np.exp(4 + 2 * data["T"]),
    )
    data["X"] = data[values].astype(float)
    data.loc[:11, "X"] = np.resize(codes, 12)
    pattern = ", ".join(re.escape(str(code)) for code in codes) + r" \(rows 0, 1, 2"
    for read in (
        lambda: model_of(data, "A + X"),
        lambda: EmpiricalAccuracy("X", "D_full", data),
        lambda: fit(data).vus("ipw", marker="X"),
    ):
        with told(pattern):
            read()


@pytest.mark.parametrize(
    ("labels", "suspect"),
    [((0, 1, 9), 9), ((-1, 0, 1), -1), ((1, 2, 99), 99), ((7, 8, 9), None), ((-1, 1, 1), None)],
)
def test_codes_among_the_classes(data, labels, suspect):
    data["D"] = data["D"].map(dict(enumerate(labels, 1)))
    with told(rf"D = {suspect} \(rows") if suspect else nullcontext():
        model_of(data)
    model_of(data, classes=sorted(set(labels)))


@pytest.mark.parametrize("word", ["Don't know", "Refused", "Not applicable", "-9. Unknown", ".a"])
def test_non_answers_in_an_ordered_label(data, word):
    levels = ["low", "mid", "high", word]
    data["R"] = pd.Categorical.from_codes(np.digitize(data["T"], [0, 1, 1.8]), levels, ordered=True)
    with pytest.raises(ValueError, match=re.escape(word)):
        model_of(data, "R")
    with pytest.raises(ValueError, match=re.escape(word)):
        EmpiricalAccuracy(
            "T",
            "R",
            data[data["R"] != "mid"].assign(R=lambda x: x["R"].cat.remove_unused_categories()),
        )


def clean_tables():
    for name, module in vars(statsmodels.datasets).items():
        if hasattr(module, "load_pandas"):
            yield pytest.param(lambda module=module: module.load_pandas().data, id=name)
    for name in ("simulated", "eoc", "alzheimer", "nhanes_ogtt", "nwtco", "spect", "ctg", "pbc"):
        yield pytest.param(partial(reference_data, f"{name}.csv"), id=name)


@pytest.mark.parametrize("load", clean_tables())
def test_clean_data_raises_no_alarm(load):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        table = load()
    for name, values in table.select_dtypes("number").items():
        assert code_note(values.dropna(), name, values.dropna().index) is None


@pytest.mark.parametrize(
    ("terms", "advice"),
    [
        ("T + age + age**2", "I(age**2)"),
        ("T + np.log(age)**3", "I(np.log(age)**3)"),
        ("T + age*age", "I(age**2)"),
        ("T + age + age:age", "I(age**2)"),
        ("T + age + I(age^2)", "I(age**2)"),
        ("T + A^2", "I(A**2)"),
        ("(T + A)^2", "write **2"),
        ("T + IGF-1", 'Q("IGF-1")'),
        ("T + CA19-9", 'Q("CA19-9")'),
        ("T + free T4", 'Q("free T4")'),
        ("T + in.study", 'Q("in.study")'),
        ("T + A/age", "I(A/age)"),
        ("T + age - A", "I(age - A)"),
        ("T + age/10", "I(age/10)"),
        (".", "Name each"),
        ("T + i.site", "C(site)"),
        ("T + factor(site)", "C(site)"),
        ("T + c.age#c.age", "I(age**2)"),
        ("T + age#site", "a:b"),
        ("T + log(age)", "np.log()"),
        ("T + poly(age, 2)", "age + I(age**2)"),
        ("T + (1 | site)", "'groups': 'site'"),
        ("T + \N{MICRO SIGN}g", 'Q("\N{MICRO SIGN}g")'),
        ("T + \N{GREEK SMALL LETTER MU}g", 'Q("\N{MICRO SIGN}g")'),
    ],
)
def test_slips_show_what_to_write(data, terms, advice):
    odd = dict.fromkeys(
        ["IGF", "IGF-1", "CA19-9", "free T4", "in.study", "\N{MICRO SIGN}g"], data["A"]
    )
    data = data.assign(age=(60 + 8 * data["A"]).round().astype(int), site=data.index % 3, **odd)
    with told(re.escape(advice)):
        model_of(data, terms)


@pytest.mark.parametrize(
    "terms",
    [
        "(T + A)**2",
        "T*A - T:A",
        "T + A - 1",
        "T + C(site)/A",
        "T + I((A > 0) ^ (T > 0))",
        "T + Q('IGF-1')",
    ],
)
def test_sound_formulas_raise_no_alarm(data, terms):
    assert fit(data.assign(site=data.index % 3, **{"IGF-1": data["A"]}), terms).converged


@pytest.mark.parametrize("name", ["C", "I", "Q"])
def test_a_column_named_like_a_function(data, name):
    data["site"] = data.index % 3
    terms = "T + {} + C(site) + I(Q('T') ** 2)"
    found = fit(data.rename(columns={"A": name}), terms.format(name))
    assert found.llf == pytest.approx(fit(data, terms.format("A")).llf)
    assert "verify:C(site)[T.1]" in found.params
    np.testing.assert_allclose(found.predict(data.rename(columns={"A": name})), found.predict())


def test_bytes_are_text(data):
    names = {1: "bénin", 2: "early", 3: "late"}
    text = data.assign(
        D=data["D"].map(names),
        V=data["V"].map({0: "no", 1: "yes"}),
        site=np.resize(["a ", "b"], 600),
    )
    coded = text.assign(
        **{k: text[k].fillna("").map(lambda x: x.encode("latin-1")) for k in ("D", "V", "site")}
    )
    found, wanted = (fit(x, "T + site", classes=list(names.values())) for x in (coded, text))
    assert found.params.equals(wanted.params)


@pytest.mark.parametrize("library", ["polars", "arrow", "pandas"])
def test_categories_of_digits_stay_categories(data, library):
    columns = data.to_dict("list") | {"site": [str(k % 4) for k in range(600)]}
    table = pa.table(columns | {"site": pa.array(columns["site"]).dictionary_encode()})
    frame = {
        "polars": lambda: pl.DataFrame(columns).with_columns(pl.col("site").cast(pl.Categorical)),
        "arrow": lambda: table,
        "pandas": lambda: table.to_pandas(types_mapper=pd.ArrowDtype),
    }[library]()
    assert fit(frame, "T + site").llf == pytest.approx(
        fit(pd.DataFrame(columns), "T + C(site)").llf
    )


def test_unused_columns_are_never_converted(data):
    odd = {"image": np.zeros((600, 2, 2)), "note": "2020 extract", "lookup": [1, 2]}
    frame = pl.DataFrame(
        data.to_dict("list") | {"id": pl.Series([2**63 + k for k in range(600)], dtype=pl.UInt64)}
    )
    assert fit(data.to_dict("list") | odd).llf == fit(frame).llf == fit(data).llf


@pytest.mark.parametrize(
    "term",
    [
        "I(A > A.median())",
        "I(A / A.max())",
        "I(A - A.min())",
        "A.rank()",
        "A.clip(upper=A.quantile(0.99))",
        "pd.qcut(A, 3, labels=False)",
        "A.groupby(T > 1).transform('mean')",
    ],
)
def test_a_term_that_depends_on_other_rows_never_predicts(data, term):
    results = NISelectionModel("V ~ T", f"D ~ T + {term}", data).fit_mar()
    for rows in (data[:10], data, data[:10]):
        with pytest.raises(ValueError, match="depends on the other rows"):
            results.predict(rows)


@pytest.mark.parametrize(
    ("spoil", "options", "remedy"),
    [
        (lambda text: "My study,,,,\n" + text, {}, "header=1"),
        (lambda text: "My study\nExported today\n" + text, {"names": list("abcde")}, "header="),
        (lambda text: "My study\n" + text, {}, "header=1"),
        (lambda text: text, {"header": None}, "header=0"),
        (lambda text: "sep=,\n" + text, {}, "skiprows=1, sep=','"),
        (lambda text: "sep=;\n" + text.replace(",", ";"), {}, "skiprows=1, sep=';'"),
        (lambda text: text.replace(",", ";"), {}, "sep=';'"),
        (lambda text: text.replace(",", " "), {}, r"sep='\\s+'"),
        (lambda text: text.partition("\n")[2], {}, "header=None"),
    ],
)
def test_a_misread_header_is_named_first(data, spoil, options, remedy):
    frame = pd.read_csv(io.StringIO(spoil(data.to_csv(index=False))), **options)
    with pytest.raises(ValueError, match=re.escape(remedy)) as caught:
        model_of(frame)
    assert not re.match("The data has no", str(caught.value)) and "spelling" not in str(
        caught.value
    )
