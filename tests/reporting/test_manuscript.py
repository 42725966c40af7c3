"""From an estimate to a manuscript: words, tables, forest plots, Word and Excel."""

import re
import sys

import docx
import matplotlib.pyplot as plt
import numpy as np
import openpyxl
import pandas as pd
import pytest

import nivus_sm
from nivus_sm import NISelectionModel, datasets, probably_between, to_docx, to_excel
from nivus_sm.simulation import SCENARIO_2, simulate
from tests.helpers import quietly

LABELS = ["=1+1", "1-2", "\u0394 \u03ba \u0391"]


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(0), 900
    ill = rng.random(n) < 0.4
    x = rng.normal(1.3 * ill)
    known = np.where(rng.random(n) < np.where(x > 0.7, 0.85, 0.4), ill, np.nan)
    columns = {"x": x, "t": 1 * (x > 0.7), "d": known, "site": np.arange(n) % 15}
    return pd.DataFrame(columns).assign(label=rng.choice(LABELS, n), sex=rng.choice(["f", "m"], n))


@pytest.fixture(scope="module")
def fit(data):
    return NISelectionModel("~ t", "d ~ t", data).fit_robust(fixed_lambda=0)


def test_methods_are_those_of_the_analysis(data):
    gappy = data.assign(x=data["x"].mask(data.index < 37))
    model = NISelectionModel("~ t + x", "d ~ t + x", gappy, missing="drop")
    auc = model.fit_robust(odds_if_diseased=probably_between(1.5, 6)).auc()
    said = auc.methods_text(alpha=0.1)
    verified = f"Of 863 subjects, {data['d'][37:].count()} were verified"
    facts = [verified, "Another 37", "1.5 to 6 times", "doubly robust", "90%", "Lash", "on t and x"]
    assert [x for x in [*facts, nivus_sm.__version__] if x not in said] == []
    assert "Another 37" in str(auc.summary())
    naive = model.fit_mar().auc("naive").methods_text()
    assert "does not correct" in naive and "References" not in naive


@pytest.mark.parametrize(
    ("known", "cited"),
    [
        (None, {"Begg", "Liu", "To Duc"}),
        ({"odds_if_diseased": (1, 2)}, {"Begg", "Rambachan", "Rotnitzky"}),
        ({"odds_if_diseased": probably_between(1, 2)}, {"Begg", "Lash", "Rotnitzky"}),
        ({"prevalence": 0.4, "flexible": True}, {"Begg", "Rotnitzky"}),
        ({"instruments": "w"}, {"Begg", "Rotnitzky", "To DK"}),
        ({"excluded": "z"}, {"Begg", "Rotnitzky", "Sun"}),
    ],
)
def test_methods_read_as_prose_and_list_what_they_cite(data, known, cited):
    rng = np.random.default_rng(1)
    own = data.assign(d=data["d"].map({0: False, 1: True}), age=rng.uniform(20, 80, len(data)))
    own = own.assign(w=own["x"] + rng.normal(size=900), z=own["d"].notna() + rng.normal(size=900))
    terms = "x * C(sex) + np.log(age)"
    selection = terms + " + z" * ("excluded" in (known or ()))
    outcome = terms + " + w" * ("instruments" in (known or ()))
    with quietly():
        model = NISelectionModel(f"~ {selection}", f"d ~ {outcome}", own, marker="x")
        fit = model.fit() if known is None else model.fit_robust(**known)
        text, references = fit.diagnostic_table(0.7).methods_text().split("\nReferences\n")
    assert not re.search(r"~|C\(|np\.|True|False|\bgaps?\b|lambda", text)
    wanted = ["logistic regression", "sex (categorical)", "age (log-transformed)", "sandwich"]
    assert [x for x in [*wanted, "sensitivity, specificity", "x \u2265 0.7"] if x not in text] == []
    assert len(references.splitlines()) == len(cited) == len(re.findall(r"(19|20)\d\d[;)]", text))
    assert all(x.startswith(tuple(cited)) for x in references.splitlines())


def test_methods_say_how_an_excluded_factor_and_a_missing_covariate_entered(data):
    own = data.assign(count=np.where(data.index % 7, data.index % 11, np.nan))
    with quietly():
        model = NISelectionModel("~ x + count + C(site)", "d ~ x + count", own, missing="indicator")
        fit = model.fit_robust(excluded="site")
    text = fit.auc().methods_text()
    assert "disease[0]:index(site)" in fit.params
    assert "Both regressions included site through one index" in text
    assert "Missing values of count were set to the median." in text


def test_methods_name_the_parts_that_a_caution_spares(data):
    none_below = data.assign(d=data["d"].where(data["x"] > 0))
    with quietly():
        table = NISelectionModel("~ x", "d ~ x", none_below).fit_mar().diagnostic_table(1, "msi")
        text = table.methods_text()
    assert "This does not affect the positive predictive value." in text


def test_methods_of_a_comparison_name_only_its_rows():
    scans = NISelectionModel.from_counts(datasets.load_liver_scans())
    said = scans.compare_assumptions(rows=["missing at random"]).methods_text()
    assert "doubly robust" in said and "worst case" not in said.lower()
    assert "Imbens" in scans.compare_assumptions().methods_text()


def test_a_comparison_of_one_part_names_it():
    scans = NISelectionModel.from_counts(datasets.load_liver_scans())
    compared = scans.compare_assumptions("specificity", rows="missing at random")
    assert compared.summary().tables[0].title == "Specificity of scan under each assumption"


def test_a_wide_table_is_one_block_but_in_print():
    scans = NISelectionModel.from_counts(datasets.load_liver_scans())
    summary = scans.compare_assumptions(lambda fit: fit.diagnostic_table()).summary()
    assert len(summary.tables) > 1
    assert summary.to_frame().shape == (4, 8)
    assert summary.as_csv().count("Assumption,") == summary.as_html().count("<table") == 1


def test_a_frame_of_cells(fit):
    part = fit.diagnostic_table()["ppv"]
    value, _, low, high = part.table.iloc[0]
    assert part.summary().to_frame().iloc[0, 1] == f"{value:.2f} ({low:.2f} to {high:.2f})"
    assert "Enrolled" in set(fit.model.describe().to_frame()[0])
    with pytest.raises(TypeError, match="not iterable"):
        list(part)


def test_describe_shows_every_level_of_a_coded_factor(data):
    cells = NISelectionModel("~ t + C(site)", "d ~ t", data).describe().to_frame()
    assert {f"site = {k}" for k in range(15)} <= set(cells[0])


def test_latex_is_ascii_and_statsmodels_formats_are_taken(fit):
    summary = fit.auc().by("label").summary()
    assert summary.as_latex().isascii() and r"\Delta" in summary.as_latex()
    assert "~~~~" in summary.tables[0].as_text(table_dec_above="~")


def test_subgroups_of_two_columns(fit, data):
    crossed = fit.prevalence().by(["sex", "t"]).estimate
    by_hand = fit.prevalence().by(data["sex"] + ", " + data["t"].astype(str)).estimate
    assert crossed.to_dict() == pytest.approx(by_hand.to_dict())


def test_a_forest_plot_marks_each_estimate(fit):
    table = fit.diagnostic_table()
    for estimate, n_axes in ((table, 2), (table[["ppv", "sensitivity"]].by("sex"), 2)):
        axes = estimate.plot().axes
        marks = [x.get_xdata()[0] for ax in axes for x in ax.lines if x.get_marker() == "s"]
        assert len(axes) == n_axes
        assert sorted(marks) == pytest.approx(sorted(estimate.estimate))
    with pytest.raises(ValueError, match="select"):
        table.plot(ax=plt.figure().add_subplot())


def test_word_has_real_tables_text_and_pictures(fit, tmp_path):
    groups = fit.auc().by("label")
    to_docx(tmp_path / "a.docx", "One.\nTwo\x00.", groups, groups.table, groups.plot())
    document = docx.Document(str(tmp_path / "a.docx"))
    cells = [[cell.text for cell in row.cells] for row in document.tables[0].rows]
    assert cells[1:] == groups.summary().to_frame().to_numpy().tolist()
    assert document.paragraphs[0].text == "One."
    assert (len(document.tables), len(document.inline_shapes)) == (2, 1)


def test_labels_stay_text_in_excel(fit, tmp_path):
    groups = fit.auc().by("label")
    to_excel(tmp_path / "a.xlsx", "=SUM(A1)", groups.table, groups.summary(), groups.plot())
    cells = [x for row in openpyxl.load_workbook(tmp_path / "a.xlsx").active for x in row]
    assert {*LABELS, "=SUM(A1)"} <= {cell.value for cell in cells if cell.data_type == "s"}
    assert not any(cell.data_type == "f" for cell in cells)
    assert pytest.approx(groups.estimate.iloc[0]) in [cell.value for cell in cells]


@pytest.mark.parametrize(
    ("write", "name", "module"), [(to_docx, "a.docx", "docx"), (to_excel, "a.xlsx", "openpyxl")]
)
def test_a_failed_write_leaves_the_old_file(write, name, module, tmp_path, monkeypatch):
    path = tmp_path / name
    path.write_bytes(b"old")
    with pytest.raises(TypeError, match="A list cannot"):
        write(path, "fine", ["not"])
    with pytest.raises(ValueError, match="first argument"):
        write("The methods.", "fine")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match="'office' extra"):
        write(path, "fine")
    assert [x.read_bytes() for x in tmp_path.iterdir()] == [b"old"]


def test_pairwise_aucs_have_a_summary_and_word_says_a_note_once(tmp_path):
    data = simulate(SCENARIO_2, 400, seed=3)
    fit = NISelectionModel("V ~ T + A", "D ~ T + A", data).fit_mar()
    pairs = fit.pairwise_auc()
    assert all(f"{x:.3f}" in str(pairs.summary(3)) for x in pairs["lower"])
    assert "missing at random" in pairs.methods_text()

    to_docx(tmp_path / "report.docx", pairs, fit.tcf([0, 1]))
    said = [x.text for x in docx.Document(tmp_path / "report.docx").paragraphs]
    notes = [x.partition("] ")[2] for x in said if x.startswith("[")]
    assert len(notes) == len(set(notes)) > 1
    assert any(re.fullmatch(r"See also notes? .* of Table 1\.", x) for x in said)


def test_a_prevalence_is_not_said_to_be_the_markers(fit):
    table = fit.diagnostic_table()
    assert table["prevalence"].summary().tables[0].title == "Prevalence"
    assert table["sensitivity"].summary().tables[0].title == "Sensitivity of t"
    compared = fit.model.compare_assumptions("prevalence", rows="missing at random")
    assert compared.summary().tables[0].title == "Prevalence under each assumption"
