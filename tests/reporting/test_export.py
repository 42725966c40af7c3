"""Tables and figures on their way to Word and Excel."""

import io

import docx
import matplotlib.pyplot as plt
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nivus_sm import EmpiricalAccuracy, NISelectionModel, datasets, to_docx, to_excel
from nivus_sm.reporting.estimates.paper import cell


def word(*parts):
    to_docx(stream := io.BytesIO(), *parts)
    return docx.Document(stream)


def word_rows(part):
    return [[each.text for each in row.cells] for row in word(part).tables[0].rows]


def excel_rows(*parts):
    to_excel(stream := io.BytesIO(), *parts)
    return [list(row) for row in openpyxl.load_workbook(stream).active.iter_rows(values_only=True)]


def test_numbers_stay_numbers_text_stays_text_and_a_missing_value_is_blank():
    columns = {"n": [9999, 3], "ppv": [9999.7, None], "code": ["007", "12"], "seen": [True, False]}
    frame = pd.DataFrame(columns, pd.RangeIndex(10, 30, 10, name="cutoff")).convert_dtypes()
    headings = ["cutoff", *columns]
    assert word_rows(frame) == [
        headings,
        ["10", "9999", "9,999.7", "007", "True"],
        ["20", "3", "", "12", "False"],
    ]
    assert [row[:5] for row in excel_rows(frame)[1:]] == [
        headings,
        [10, 9999, 9999.7, "007", "True"],
        [20, 3, None, "12", "False"],
    ]
    assert word_rows(pl.DataFrame({"site": ["a"], "auc": [0.5]})) == [["site", "auc"], ["a", "0.5"]]


def test_the_counts_of_a_summary_are_numbers_in_excel():
    described = NISelectionModel.from_counts(datasets.load_liver_scans()).describe()
    assert ["Unverified", 306, 140, 166] in [row[:4] for row in excel_rows(described)]


def test_headings_may_have_two_levels_and_repeat_on_each_page():
    columns = pd.MultiIndex.from_product([["AUC", "PPV"], ["f", "m"]], names=[None, "sex"])
    frame = pd.DataFrame(np.eye(4)[:1], pd.Index(["a"], name="site"), columns)
    assert word_rows(frame)[:2] == [["", "AUC", "AUC", "PPV", "PPV"], ["site", "f", "m", "f", "m"]]
    repeated = ["tblHeader" in row._tr.xml for row in word(frame).tables[0].rows]
    assert repeated == [True, True, False]
    assert excel_rows(frame)[1][:5] == [None, "AUC", None, "PPV", None]


def test_tables_and_figures_are_numbered_and_a_tall_figure_fits_its_page():
    table = NISelectionModel.from_counts(datasets.load_liver_scans()).fit_mar().diagnostic_table()
    tall = plt.figure(figsize=(2, 20))
    tall.add_subplot().set_title("A tall one")
    made = word(table, tall, table.table)
    captions = [each.text for each in made.paragraphs if each.style.name == "Caption"]
    assert captions == ["Table 1. Diagnostic table of scan", "Figure 1. A tall one", "Table 2."]
    page, picture = made.sections[0], made.inline_shapes[0]
    assert picture.height < page.page_height - page.top_margin - page.bottom_margin
    assert picture.height / picture.width == pytest.approx(10, rel=0.01)


def test_a_confusion_matrix_is_a_matrix(data):
    accuracy = EmpiricalAccuracy("T", "D_full", data)
    shares = pd.crosstab(data["D_full"], np.digitize(data["T"], [0.4, 1.1]), normalize="index")
    headings, *rows = word_rows(accuracy.confusion((0.4, 1.1)).summary(2))
    assert headings == ["True class", "Assigned to 1", "Assigned to 2", "Assigned to 3"]
    assert [[x[:4] for x in row[1:]] for row in rows] == [
        [f"{x:.2f}" for x in row] for row in shares.to_numpy()
    ]


@given(st.floats(-2, 2), st.floats(2e-4, 0.3), st.floats(2e-4, 0.3))
def test_the_default_digits_keep_an_estimate_apart_from_its_ends(value, below, above):
    printed = cell(value, (value - below, value + above), None)
    shown, low, high = map(float, printed.replace(" (", " to ").strip(")").split(" to "))
    assert low < shown < high
    assert high != 0 or abs(value + above) < 1e-4


def test_the_default_digits_are_two_where_those_will_do():
    assert cell(0.8412, (0.78, 0.884), None) == "0.84 (0.78 to 0.88)"
    assert cell(0.9981, (0.9962, 0.9993), None) == "0.998 (0.996 to 0.999)"
    assert cell(-0.008, (-0.014, -0.002), None) == "-0.008 (-0.014 to -0.002)"
    assert cell(0.9981, (0.9962, 0.9993), 2) == "1.00 (1.00 to 1.00)"


def test_one_fit_reports_one_threshold():
    values = np.r_[np.arange(40, 76), np.arange(81, 117)].astype(float)
    best = EmpiricalAccuracy(values, values > 80).optimal_thresholds()
    assert "): 81, with" in repr(best)
    assert best.summary().tables[0].title.endswith("at 81")
