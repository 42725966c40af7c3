"""Files as people keep them give the clean result, or a refusal whose remedy works."""

import datetime
import io
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from nivus_sm import DataWarning, EmpiricalAccuracy, NISelectionModel, to_docx
from tests.helpers import quietly


def patients(n=500):
    rng = np.random.default_rng(0)
    age, ill = rng.integers(40, 85, n), rng.random(n) < 0.35
    psa = np.exp(rng.normal(1 + 0.7 * ill, 0.6)).round(2)
    seen = rng.random(n) < special.expit(1.5 * np.log(psa) - 1.8)
    columns = {"id": np.arange(n) + 1001, "psa": psa, "age": age, "sex": rng.choice(["f", "m"], n)}
    return pd.DataFrame(columns).assign(d=np.where(seen, ill, np.nan), v=1 * seen, full=1 * ill)


def fit(data, terms="psa + age + sex", flag="", **options):
    model = NISelectionModel(f"{flag} ~ {terms}", f"d ~ {terms}", data, **options)
    return model.fit_robust(odds_if_diseased=1)


def auc(*arguments, **options):
    return fit(*arguments, **options).auc().estimate


@given(
    st.lists(st.tuples(st.integers(0, 499), st.sampled_from(["age", "sex", "both"])), max_size=8)
)
def test_a_few_gaps_drop_nobody_and_change_little(gaps):
    data = patients().astype({"age": float})
    for row, name in gaps:
        data.loc[row, ["age", "sex"] if name == "both" else name] = np.nan
    found = fit(data, "psa + age * sex")
    assert found.nobs == 500
    assert found.auc().estimate == pytest.approx(auc(patients(), "psa + age * sex"), abs=0.02)
    stored = pickle.loads(pickle.dumps(found))
    pd.testing.assert_frame_equal(
        stored.predict(data, "disease_if_verified"), found.predict(which="disease_if_verified")
    )


def test_a_covariate_that_negatives_lack_is_not_of_the_work_up():
    data = patients(3000)
    data["age"] = data["age"].mask((data["psa"] < 3) & (data.index % 5 > 0))
    truth = EmpiricalAccuracy("psa", "full", data).diagnostic_table(4).estimate["sensitivity"]
    kept, dropped = (
        fit(data, missing=x).diagnostic_table(4).conf_int().iloc[0] for x in ("indicator", "drop")
    )
    assert kept["lower"] < truth < kept["upper"] and truth < dropped["lower"]


@pytest.mark.parametrize("term", ["sex", "I(sex == 'm')", "C(sex)"])
def test_however_a_factor_is_written_the_missing_are_apart(term):
    data = patients().assign(sex=lambda x: x["sex"].mask(x.index % 4 == 0))
    with quietly():
        assert auc(data, f"psa * {term}") == pytest.approx(
            auc(data.fillna({"sex": "x"}), "psa * sex")
        )


@pytest.mark.parametrize("yes", ["Y", 1])
def test_a_column_that_is_ticked_or_blank(yes):
    data = patients().assign(old=lambda x: x["age"] > 70)
    assert auc(data.assign(old=data["old"].map({True: yes})), "psa + old") == pytest.approx(
        auc(data, "psa + old")
    )


def test_a_blank_flag_is_read_from_the_class_and_a_missing_weight_is_counted():
    data = patients()
    assert auc(data.assign(v=data["v"].mask(data.index % 3 == 0)), flag="v") == auc(data)
    weighted = fit(data.assign(w=np.where(data.index < 3, np.nan, 2)), sampling_weights="w")
    assert "Another 3 had a missing value" in weighted.auc().methods_text()


def test_empty_rows_are_nobody():
    data = patients().assign(n=2)
    padded = pd.read_csv(io.StringIO(data.to_csv(index=False) + ",,,,,,,\n" * 40))
    for options in ({"missing": "raise"}, {"freq_weights": "n"}):
        found, wanted = (pickle.loads(pickle.dumps(fit(x, **options))) for x in (padded, data))
        assert str(found.summary()) == str(wanted.summary())
        assert found.model.flow(4).enrolled == wanted.nobs


@pytest.mark.parametrize(
    "row", [{"id": "Total"}, {"psa": patients()["psa"].sum()}, {"d": patients()["d"].sum()}]
)
def test_a_row_of_totals(row):
    data = pd.concat([patients(), pd.DataFrame([row])], ignore_index=True)
    with pytest.raises(ValueError, match=r"row 500 is a total.*data.index\[500\]"):
        fit(data)
    assert auc(data.drop(data.index[500])) == pytest.approx(auc(patients()))


@pytest.mark.parametrize("spelling", ["{} years", "{}%", "${}", "{:03}Y", "{} kg/m2"])
def test_numbers_with_a_unit(spelling):
    with pytest.raises(ValueError, match="'age' is numeric but for some text"):
        fit(patients().assign(age=lambda x: (x["age"] // 10).map(spelling.format)))


@pytest.mark.parametrize("cell", ["<0.5", "Undetermined", datetime.datetime(2024, 5, 3)])
def test_text_among_numbers_is_named(cell):
    data = patients().astype({"psa": object})
    data.loc[[5, 77], "psa"] = cell
    with pytest.raises(ValueError, match="rows 5, 77.*limit of detection"):
        fit(data)


def test_the_remedy_for_decimal_commas_works():
    typed = patients()["psa"].astype(str).str.replace(".", ",").mask(lambda x: x.index == 3, " ")
    with pytest.raises(ValueError, match=r"str.replace\(',', '.'\)"):
        fit(patients().assign(psa=typed))
    assert auc(patients().assign(psa=typed.str.replace(",", "."))) == auc(patients().drop(3))


def test_a_wild_value_is_named_and_its_remedy_works():
    data = patients()
    data.loc[row := data.index[data["d"].isna()][0], "age"] = 45352
    told = pytest.warns(DataWarning, match="'age' holds 45352")
    with told, pytest.raises(ValueError, match=f"wild value, 45352. It is at row {row}"):
        fit(data, "psa + age")
    with quietly():
        assert auc(data, "psa + np.log(age)") == pytest.approx(auc(patients()), abs=0.02)


def test_sure_codes_are_refused_and_doubtful_ones_told_without_row_labels():
    data = patients().set_axis([f"record-{k}" for k in range(500)])
    with pytest.raises(ValueError, match="-999"):
        fit(data.assign(age=data["age"].mask(data["id"] % 20 == 0, -999)))
    with pytest.raises(ValueError, match="Not done"):
        fit(data.assign(psa=np.where(data["psa"] > 3, "Not done", "Negative")))
    with pytest.warns(DataWarning, match="'age' holds 0 .rows 'record-19'"):
        found = fit(data.assign(age=data["age"].mask(data["id"] % 20 == 0, 0)))
    assert "'age' holds 0" in str(found.summary()) and "record" not in str(found.summary())
    assert b"record-" not in pickle.dumps(found)


@pytest.mark.parametrize(
    "labels",
    [
        ["no stroke", "stroke"],
        ["non-MI", "MI"],
        ["without CAD", "with CAD"],
        ["Negative", "Trace", "1+", "2+"],
    ],
)
def test_plain_labels_need_no_question(labels):
    data = patients().assign(g=lambda x: pd.qcut(x["psa"], len(labels), labels=False))
    worded = data.assign(g=np.array(labels)[data["g"]])
    assert auc(worded, "g") == pytest.approx(auc(data, "C(g)"))


def test_other_causes_are_named():
    with pytest.raises(ValueError, match="marker='psa'"):
        fit(patients(), "I(psa > 4) + age")
    with pytest.raises(ValueError, match="keep_default_na"):
        fit(patients().assign(d=lambda x: x["d"].map({1: "Mild"})), classes=["None", "Mild"])
    table = {"positive": [90, 30, 40], "negative": [10, 70, 160]}
    with pytest.raises(ValueError, match="Transpose"):
        NISelectionModel.from_counts(pd.DataFrame(table, ["diseased", "healthy", "unverified"]))


def test_the_index_test_counts_those_who_were_dropped_after_it():
    data = patients().assign(
        psa=lambda x: x["psa"].mask(x.index < 4), age=lambda x: x["age"].mask(x.index < 9)
    )
    boxes = [x.get_text() for x in fit(data, missing="drop").model.flow(4).plot().axes[0].texts]
    assert boxes[1:4] == [
        "No index test\nn = 4",
        "Index test: psa\nn = 496",
        "Excluded for a missing value\nn = 5",
    ]


def test_an_interrupted_save_keeps_the_old_file(tmp_path, monkeypatch):
    def interrupted(descriptor):
        raise KeyboardInterrupt

    to_docx(path := tmp_path / "report.docx", "old")
    old = path.read_bytes()
    monkeypatch.setattr("os.fsync", interrupted)
    with pytest.raises(KeyboardInterrupt):
        to_docx(path, "new")
    assert path.read_bytes() == old and list(tmp_path.iterdir()) == [path]
