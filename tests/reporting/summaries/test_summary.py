import copy
import csv
import html
import io
import re

import numpy as np
import pytest
from stargazer.stargazer import Stargazer
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.summary2 import summary_col

from nivus_sm import NISelectionModel, accuracy_rows
from tests.helpers import FIRST_ALWAYS, hidden, model_of, quietly

LABELS = ["<5 mm", "a_b & c%", "=high"]


def words(summary):
    return " ".join(str(summary).split())


def test_contents(results):
    summary = results.summary()
    assert isinstance(summary, Summary) and str(copy.deepcopy(summary)) == str(summary)
    for part in [
        "Marker: T (increasing",
        "Classes: 1 < 2 < 3",
        "No. Subjects: 600",
        "Log-Likelihood: -517.33",
        "Disease: 2 vs 3 coef std err z P>|z| [0.025 0.975]",
        "lambda[1] -1.8783 1.086 -1.729 0.084 -4.008 0.251",
        f"class 3 over 1 {np.exp(1.87825186):.4f}",
        "3.068 2 0.216",
        "FI (full imputation) 0.4091 0.039 {:.3f} {:.3f}".format(*results.vus("fi").conf_int()),
    ]:
        assert part in words(summary)
    assert (
        words(summary).endswith("with compare_assumptions().") and "[2] " not in summary.extra_txt
    )


def test_counts_fixed_lambda_and_options(model, data):
    text = words(
        model.fit_mar().summary(yname="stage", xname=list("abcdefghijk"), title="Mine", alpha=0.1)
    )
    counts = ", ".join(f"{k}: {(data['D'] == k).sum()}" for k in (1, 2, 3))
    for part in [
        counts,
        f"No. Verified: {data['V'].sum()}",
        "a 0.0000 (fixed)",
        "in stage",
        "Mine",
        "[0.05 0.95]",
        "SPE",
    ]:
        assert part in text
    assert "Test of missing at random" not in text and "profile" not in text


def test_it_fits_80_columns_with_long_names_and_extreme_units(data):
    data = data.assign(
        serum_biomarker_level=data["T"] * 1e-9,
        age_in_seconds=data["A"] * 3e8 + 1.6e9,
        referring_hospital=np.resize(["University Hospital North", "General"], 600),
        D=data["D"].map({1: "benign condition", 2: "early stage cancer", 3: "late stage cancer"}),
    )
    classes = ["benign condition", "early stage cancer", "late stage cancer"]
    found = model_of(
        data, "serum_biomarker_level + age_in_seconds + C(referring_hospital)", classes=classes
    ).fit()
    assert max(map(len, str(found.summary()).splitlines())) <= 80
    assert f"{found.params['verify:age_in_seconds']:.2e}" in str(found.summary())


@pytest.fixture
def awkward(data):
    data = data.assign(D=data["D"].map(dict(enumerate(LABELS, 1)))).rename(
        columns={"T": "@<b>$x^2", "A": 'a,"b\\'}
    )
    terms = "Q('@<b>$x^2') + Q('a,\"b\\\\')"
    return NISelectionModel(f"V ~ {terms}", f"D ~ {terms}", data, classes=LABELS).fit(
        fixed_lambda=(-5, -1)
    )


def test_labels_stay_text_in_html(awkward):
    for page in (
        awkward.summary().as_html(),
        awkward.summary()._repr_html_(),
        awkward.get_margeff().summary().as_html(),
    ):
        assert set(re.findall(r"</?([^ >]+)", page)) <= {
            "table",
            "caption",
            "div",
            "tr",
            "th",
            "td",
            "p",
        }
        assert all(html.escape(label) in page for label in LABELS)


def test_labels_stay_text_in_latex(awkward):
    source = awkward.summary().as_latex()
    assert (
        r"a\_b \& c\%" in source and r"\textless{}5 mm" in source and r"\textbackslash{}" in source
    )
    assert not re.search(r"(?<!\\)[_%$#^<>]", source)


def test_labels_stay_text_in_csv(awkward):
    cells = [cell for row in csv.reader(io.StringIO(awkward.summary().as_csv())) for cell in row]
    assert "lambda[a_b & c%]" in cells and "-5.0000" in cells
    assert "'@<b>$x^2 (increasing with severity)" in cells
    assert not [cell for cell in cells if re.match(r"[=@+]|-\D", cell)]


def test_summary_col(model, results):
    text = words(
        summary_col([model.fit_mar(), results], stars=True, info_dict=accuracy_rows(["msi"]))
    )
    assert "lambda[1]: log odds of verification vs 3 0.0000 -1.8783*" in text
    assert "VUS (MSI) 0.373 (0.034) 0.407 (0.039)" in text


def test_stargazer(model, results):
    fits = [model.fit_mar(), results]
    table = Stargazer(fits)
    for label, cell in accuracy_rows().items():
        table.add_line(label, [cell(fit) for fit in fits])
    for rendered in (table.render_html(), table.render_latex()):
        assert all(part in rendered for part in ("-1.878", "(1.086)", "0.409 (0.039)", "600"))


def test_table_makers_give_no_stars_to_fixed_or_unbounded_parameters():
    model = model_of(hidden(*FIRST_ALWAYS))
    with quietly():
        fits = [model.fit_mar(), model.fit(fixed_lambda=-1), model.fit()]
    assert all(np.isnan(fit.pvalues["lambda[1]"]) for fit in fits)
    table = Stargazer(fits)
    for rendered in (table.render_html(), table.render_latex(), str(summary_col(fits, stars=True))):
        lines = rendered.replace("</tr>", "\n").splitlines()
        assert "*" not in next(line for line in lines if "lambda[1]" in line)
        assert "***" in next(line for line in lines if "disease[1]:T" in line)


@pytest.mark.parametrize("form", ["as_text", "as_csv", "as_html", "as_latex_tabular"])
def test_a_table_refuses_format_options_that_it_would_ignore(results, form):
    table = results.summary().tables[2]
    assert "Intercept" in table._repr_html_() and "Intercept" in getattr(table, form)()
    with pytest.raises(TypeError, match="separator"):
        getattr(table, form)(separator=";")
    assert "@" in getattr(table, form)(colsep="@")
