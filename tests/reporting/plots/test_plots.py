import io
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

from nivus_sm import EmpiricalAccuracy, NISelectionModel
from tests.helpers import FIRST_ALWAYS, hidden, model_of, ordinal, quietly


def lines(figure):
    return {line.get_label(): line for line in figure.axes[0].lines}


def render(figure):
    figure.savefig(io.BytesIO(), dpi=30)
    return figure


def test_sensitivity_marks_mar_the_estimate_and_the_region(results):
    figure, ax = plt.subplots()
    assert results.sensitivity().plot(ax=ax) is render(figure)
    assert_allclose(lines(figure)["MAR"].get_xydata(), [[0, 0]])
    assert_allclose(lines(figure)["Estimate"].get_xydata()[0], results.params[:2])
    edge = ax.collections[0].get_paths()[0].vertices[:-1]
    visible = edge[(abs(edge) < 4).all(axis=1)]
    assert len(visible) > 50
    for point in visible[::5]:
        assert 2 * (results.llf - results.model.fit(fixed_lambda=point).llf) == pytest.approx(
            5.99, abs=0.15
        )


def test_sensitivity_in_unusual_cases(binary, results, data):
    assert render(binary.sensitivity().plot()).axes[0].get_ylabel() == "AUC"
    with quietly():
        boundary, flat = (
            model_of(hidden(*FIRST_ALWAYS)).fit(),
            model_of(ordinal(data), "C(T)").fit_mar(),
        )
    assert "Estimate (beyond the edge)" in lines(render(boundary.sensitivity([-2, 0, 2]).plot()))
    assert "Estimate not identified" in lines(render(flat.sensitivity([-2, 0, 2]).plot()))
    with pytest.raises(ValueError, match="vary on its own"):
        results.sensitivity([(0, 0), (1, 1), (2, 2)]).plot()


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
        found.sensitivity([-1, 1]).plot(),
    ):
        assert r"\$a_b_c\$" in render(figure).axes[0].get_title()


def test_a_missing_matplotlib_is_explained(results, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="'plot' extra"):
        results.roc_surface().plot()
    monkeypatch.undo()
