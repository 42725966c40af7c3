"""The plan of a study, against Begg and Greenes' variance and against an observed table."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from nivus_sm import NISelectionModel, plan_study

QUARTER = {"positive": 1, "negative": 0.25}
SHARES, CHANCES = st.floats(0.1, 0.9), st.sampled_from([0.1, 0.5, 1])


@given(p=SHARES, se=SHARES, sp=SHARES, chances=st.tuples(CHANCES, CHANCES))
def test_the_sensitivitys_variance_is_begg_and_greenes(p, se, sp, chances):
    n, verified = 10**6, dict(zip(["negative", "positive"], chances, strict=True))
    ill, well = n * p * np.array([1 - se, se]), n * (1 - p) * np.array([sp, 1 - sp])
    m, s, r = ill + well, ill * chances, well * chances
    variance = (se * (1 - se)) ** 2 * (n / m.prod() + np.sum(r / (s * (s + r))))
    width = plan_study(p, se, sp, verified, sizes=[n], kind="wald").table.loc[n, "sensitivity"]
    assert width == pytest.approx(2 * 1.959964 * np.sqrt(variance), rel=1e-3)


def test_a_plan_is_the_analysis_of_the_expected_table():
    counts = {"healthy": [490, 840], "diseased": [60, 960], "unverified": [1650, 0]}
    ends = NISelectionModel.from_counts(counts).fit_mar().diagnostic_table().conf_int()
    planned = plan_study(0.3, 0.8, 0.7, QUARTER, sizes=[4000]).table.loc[4000]
    assert_allclose(planned, [2350, *(ends["upper"] - ends["lower"])], rtol=1e-4)


def test_the_size_is_the_least_that_will_do():
    assert plan_study(0.3, 0.8, 0.7, QUARTER, kind="wald").size_for(0.1) == pytest.approx(
        2572, abs=15
    )
    size = plan_study(0.3, 0.8, 0.7, QUARTER).size_for(0.05, part="npv")
    widths = plan_study(0.3, 0.8, 0.7, QUARTER, sizes=[size - 1, size]).table["npv"]
    assert widths.iloc[0] > 0.05 >= widths.iloc[1]


def test_the_plot_has_falling_widths():
    (ax,) = plan_study(0.3, 0.8, 0.7).plot(part="ppv").axes
    assert (np.diff(ax.lines[0].get_ydata()) < 0).all()


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda: plan_study(30, 0.8, 0.7), "prevalence"),
        (lambda: plan_study(0.3, 0.8, 0.7, {"positive": 1, "negative": 0}), "no size of study"),
        (lambda: plan_study(0.3, 0.8, 0.7, 0.5), "each result"),
        (lambda: plan_study(0.3, 0.8, 0.7).size_for(1e-6), "Ask for a wider"),
    ],
)
def test_a_plan_that_cannot_be_made(call, said):
    with pytest.raises(ValueError, match=said):
        call()
