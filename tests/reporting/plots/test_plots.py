import io
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from nivus_sm import EmpiricalAccuracy, NISelectionModel
from nivus_sm.datasets import load_liver_scans
from tests.helpers import FIRST_ALWAYS, hidden, model_of, ordinal, quietly


def lines(figure):
    return {line.get_label(): line for line in figure.axes[0].lines}


def render(figure):
    figure.savefig(io.BytesIO(), dpi=30)
    return figure


@pytest.mark.filterwarnings("ignore:.*looks like an odds ratio")
def test_sensitivity_marks_mar_the_estimate_and_the_region(results):
    figure, ax = plt.subplots()
    assert results.sensitivity_analysis().plot(ax=ax) is render(figure)
    assert_allclose(lines(figure)["Missing at random"].get_xydata(), [[0, 0]])
    assert_allclose(lines(figure)["Estimate"].get_xydata()[0], results.params[:2])
    edge = ax.collections[0].get_paths()[0].vertices[:-1]
    visible = edge[(abs(edge) < 4).all(axis=1)]
    assert len(visible) > 50
    for point in visible[::5]:
        assert 2 * (results.llf - results.model.fit(fixed_lambda=point).llf) == pytest.approx(
            5.99, abs=0.15
        )


def test_sensitivity_in_unusual_cases(binary, results, data):
    assert render(binary.sensitivity_analysis().plot()).axes[0].get_ylabel() == "AUC"
    with quietly():
        boundary, flat = (
            model_of(hidden(*FIRST_ALWAYS)).fit(),
            model_of(ordinal(data), "C(T)").fit_mar(),
        )
    assert "Estimate (beyond the edge)" in lines(
        render(boundary.sensitivity_analysis([-2, 0, 2]).plot())
    )
    assert "Estimate not identified" in lines(
        render(flat.sensitivity_analysis([-2, 0, 2], "msi").plot())
    )
    with pytest.raises(ValueError, match="vary on its own"):
        results.sensitivity_analysis([(0, 0), (1, 1), (2, 2)]).plot()


def test_the_surface_puts_each_class_on_its_own_axis(results):
    figure = render(results.roc_surface().plot((0.3, 1.2)))
    ax, point = figure.axes[0], lines(figure)["Cut at 0.3, 1.2, with 95% region"].get_data_3d()
    classes = [int(label[-1]) for label in (ax.get_xlabel(), ax.get_ylabel(), ax.get_zlabel())]
    assert_allclose(np.ravel(point), results.tcf((0.3, 1.2)).estimate[classes])
    assert "Chance plane" in lines(figure)
    with pytest.raises(ValueError, match="projection='3d'"):
        results.roc_surface().plot(ax=plt.subplots()[1])


def test_the_curve(binary):
    specificity, sensitivity = binary.tcf(0.5).estimate
    point = lines(render(binary.roc_curve().plot(0.5)))["Cut at 0.5, with 95% region"]
    assert_allclose(point.get_xydata(), [[1 - specificity, sensitivity]])


@pytest.mark.parametrize("sign", [1, -1])
def test_distributions_are_on_the_markers_own_scale(data, sign):
    data["T"] *= sign
    direction = "increasing" if sign > 0 else "decreasing"
    drawn = lines(render(model_of(data, direction=direction).fit().plot_distributions()))
    x, y = drawn["Class 2, verified only"].get_xydata()[1:].T
    assert_allclose(y, [(data["T"][data["D"] == 2] <= value).mean() for value in x], atol=1e-12)
    assert len(drawn) == 6
    assert (
        len(lines(EmpiricalAccuracy("T", "D_full", data, direction=direction).plot_distributions()))
        == 3
    )


def test_labels_are_not_read_as_mathematics(data):
    labels = [r"$\nonsense$", "$1 to $2", "_x"]
    data = data.assign(D=data["D"].map(dict(enumerate(labels, 1)))).rename(columns={"T": "$a_b_c$"})
    found = NISelectionModel(
        "V ~ Q('$a_b_c$') + A", "D ~ Q('$a_b_c$') + A", data, classes=labels
    ).fit()
    for figure in (
        found.roc_surface().plot(),
        found.plot_distributions(),
        found.sensitivity_analysis([-1, 1]).plot(),
    ):
        assert r"\$a_b_c\$" in render(figure).axes[0].get_title()


def test_a_missing_matplotlib_is_explained(results, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="'plot' extra"):
        results.roc_surface().plot()
    monkeypatch.undo()


def test_a_drawn_curve_is_monotone_and_has_a_band(binary_data):
    with quietly():
        results = model_of(binary_data[:150]).fit_robust(fixed_lambda=-2)
        curve, other = results.roc_curve(), results.roc_curve(marker="A")
    assert (np.diff(curve.table["sensitivity"]) > 1e-6).any()
    ax = curve.plot().axes[0]
    other.plot(ax=ax, band=False)
    first, second = (line for line in ax.lines if len(line.get_xdata()) > 10)
    drawn = first.get_xydata()
    assert (np.diff(drawn, axis=0) <= 1e-12).all() and drawn.min() == 0 and drawn.max() == 1
    assert (
        first.get_color() != second.get_color() and first.get_linestyle() != second.get_linestyle()
    )
    (band,) = ax.collections
    x, y = band.get_paths()[0].vertices.T
    upper = results.at_specificity(0.9).conf_int()[1]
    assert y[np.isclose(x, 0.1)].max() == pytest.approx(upper, abs=0.02)


@pytest.mark.parametrize(
    "draw",
    [
        lambda r, ax: r.roc_curve().plot(ax=ax),
        lambda r, ax: r.plot_distributions(ax=ax),
        lambda r, ax: r.net_benefit([0.1, 0.3]).plot(ax),
        lambda r, ax: r.auc().sensitivity_analysis().plot(ax),
        lambda r, ax: r.auc().plan_follow_up().plot(ax),
    ],
)
def test_plots_say_how_they_read_the_study_and_fit_a_column(draw):
    results = NISelectionModel.from_counts(load_liver_scans()).fit_robust(lambda_range=(-1, 0))
    figure, ax = plt.subplots(figsize=(3.5, 4), layout="constrained")
    draw(results, ax).canvas.draw()
    assert any("The disease is 'diseased'" in " ".join(t.get_text().split()) for t in ax.texts)
    for each in (ax.title, ax.xaxis.label, ax.yaxis.label, *ax.texts):
        box = each.get_window_extent()
        assert box.x0 > -2 and box.y0 > -2 and box.x1 < figure.bbox.x1 + 2, each


def test_a_ratio_of_zero_stays_on_its_axis():
    table = pd.DataFrame({"healthy": [10, 14], "diseased": [0, 12], "unverified": [78, 6]})
    found = NISelectionModel.from_counts(table).compare_assumptions(lambda r: r.diagnostic_table())
    ax = found.plot(part="lr_negative").axes[0]
    squares = [line.get_xdata()[0] for line in ax.lines if line.get_marker() == "s"]
    assert squares and all(x == ax.get_xlim()[0] < 1 for x in squares)
