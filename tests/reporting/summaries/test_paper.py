"""Tables that go into a manuscript untouched."""

import csv
import io
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from stargazer.stargazer import Stargazer
from statsmodels.iolib.summary2 import summary_col

from nivus_sm import EmpiricalAccuracy, EstimateWarning, NISelectionModel, accuracy_rows, datasets
from tests.helpers import model_of, quietly


@pytest.fixture(scope="module")
def liver():
    return NISelectionModel.from_counts(datasets.load_liver_scans())


def rows_of(summary):
    return {row[0]: row[1:] for row in csv.reader(io.StringIO(summary.as_csv()))}


def test_an_estimates_table(liver):
    summary = liver.fit_robust(fixed_lambda=0).diagnostic_table().summary()
    assert rows_of(summary)["Sensitivity"] == ["0.84 (0.78 to 0.88)"]
    assert r"Sensitivity & 0.84 (0.78 to 0.88) \\" in summary.as_latex()
    for words in (
        "missing at random",
        "95% beta intervals",
        "344 of 650",
        "disease is &#x27;diseased",
    ):
        assert words in summary.as_html()


def test_every_result_is_shown_with_no_nan_and_labels_as_text():
    counts = pd.DataFrame(
        {"$a_1$": [10, 0], "<b>&": [2, 12], "unverified": [78, 6]}, ["<4", "\u22654"]
    )
    with quietly():
        model = NISelectionModel.from_counts(counts, classes=list(counts)[:2])
        results = model.fit_robust(lambda_range=(-1, 0))
        found = results.diagnostic_table()
        tabled = [
            found,
            found.compare(found),
            found.sensitivity_analysis([-1, 0]),
            results.confusion("\u22654"),
        ]
        tabled += [results.auc(), model.compare_assumptions(lambda r: r.diagnostic_table())]
        summaries = [model.describe(), *(each.summary() for each in tabled)]
        shown = [results, results.roc_curve(), results.auc().test(), found.plan_follow_up()]
    for summary in summaries:
        assert "nan" not in str(summary).lower() and " $a" not in summary.as_latex()
        assert summary.as_latex().isascii() and "The disease is '<b>&'" in " ".join(
            str(summary).split()
        )
    for each in (*summaries, *tabled, *shown):
        assert "mathjax_ignore" in each._repr_html_() and "<b>" not in each._repr_html_()


def test_subgroups_and_comparisons_have_their_tests(binary_data):
    whole = EmpiricalAccuracy("T", "D_full", binary_data.assign(g=np.resize(["f", "m"], 800)))
    by_sex = whole.diagnostic_table(0.8).select(["sensitivity", "specificity"]).by("g")
    rows = rows_of(by_sex.summary())
    assert rows[""] == ["g = f", "g = m", "P"]
    assert float(rows["Specificity"][2]) == pytest.approx(by_sex.pvalue["specificity"], abs=5e-4)
    gap = whole.compare_markers("T", "A")
    first, second, difference, _ = rows_of(gap.summary(3))["AUC"]
    assert [first[:5], second[:5]] == [f"{x:.3f}" for x in gap.estimates]
    assert difference == "{:.3f} ({:.3f} to {:.3f})".format(gap.estimate, *gap.conf_int())


def test_who_was_verified(liver, data):
    rows = rows_of(liver.describe())
    assert rows["Unverified"] == ["306", "140", "166"] and rows["Verified as healthy"] == [
        "86",
        "54",
        "32",
    ]
    data = data.assign(A=data["A"].mask(data["T"] > 2), n=1 + data.index % 2)
    model, whole = (
        model_of(data, freq_weights="n", missing="drop"),
        data.loc[data.index.repeat(data["n"])],
    )
    rows, kept = rows_of(model.describe()), whole.dropna(subset="A")
    assert int(rows["Dropped for a gap"][0]) == len(whole) - len(kept) > 0
    groups = kept["T"][kept["V"] == 1], kept["T"][kept["V"] == 0], whole["T"][whole["A"].isna()]
    assert [rows["T"][k] for k in (0, 1, 3)] == [f"{x.mean():.2f} ({x.std():.2f})" for x in groups]
    assert rows_of(pickle.loads(pickle.dumps(model)).describe())["Enrolled"][0] == "900"


def test_robust_fits_stand_beside_likelihood_fits(model):
    known = [
        {"fixed_lambda": -1, "flexible": True},
        {"probabilities": np.full(600, 0.6)},
        {"lambda_range": (-1, 0)},
    ]
    with quietly():
        fits = [model.fit_mar(), *(model.fit_robust(**each) for each in known)]
    fits.append(fits[1].model.fit_mar())
    table = summary_col(fits, info_dict=accuracy_rows(["msi", "dr"], measure="VUS")).tables[0]
    assert table.loc["verify:rank(T)^2"].iloc[1] == f"{fits[1].params['verify:rank(T)^2']:.4f}"
    assert table.loc["VUS (DR)"].iloc[3] == "{:.3f} to {:.3f}".format(*fits[3].vus().range)
    assert table.loc["VUS (MSI)"].iloc[1] == "" and "rank(T)" in Stargazer(fits).render_html()


def test_a_robust_fits_tests_and_predictions(model, data):
    results = model.fit_robust(fixed_lambda=(-1, -0.5), flexible=True)
    names = ["verify:rank(T)", "verify:rank(A)"]
    values, cov = results.params[names], results.cov_params().loc[names, names]
    assert results.t_test(np.eye(len(results.params))[3]).pvalue == pytest.approx(
        results.pvalues.iloc[3]
    )
    wanted = stats.chi2.sf(values @ np.linalg.solve(cov, values), 2)
    assert results.wald_test(np.eye(len(results.params))[[5, 8]]).pvalue == pytest.approx(wanted)
    chances = results.predict(data, "verification").to_numpy()
    own = chances[data["V"] == 1, data["D"].dropna().astype(int) - 1]
    assert (1 / own).sum() == pytest.approx(600)
    joint = results.predict(data).to_numpy() * (1 - chances)
    assert_allclose(
        joint / joint.sum(axis=1)[:, None], results.predict(which="disease_if_unverified")
    )
    with pytest.warns(EstimateWarning, match="Lambda is left open"):
        model.fit_robust(lambda_range=(-1, 0)).t_test("verify:T = 0")
