"""Speed costs nothing: each shortcut gives what plain refits give."""

import io
import sys
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from nivus_sm import NISelectionModel
from nivus_sm.fitting.robust import search
from nivus_sm.inference.over_lambda.landscape import Landscape
from nivus_sm.numerics import progress
from nivus_sm.numerics.interpolation import filled_in
from nivus_sm.simulation import SCENARIO_2, simulate
from tests.helpers import TWO_CLASSES, model_of, with_instrument

Q = stats.chi2.ppf(0.95, 1)


@pytest.mark.parametrize(
    ("scenario", "n", "measure"),
    [
        (SCENARIO_2, 2000, lambda r: r.vus("msi")),
        (SCENARIO_2, 20_000, lambda r: r.vus("ipw")),
        (TWO_CLASSES, 20_000, lambda r: r.tcf(0.6, "msi")),
    ],
)
@pytest.mark.filterwarnings("ignore:.*looks like an odds ratio")
def test_the_default_grid_equals_separate_fits(scenario, n, measure):
    model = model_of(simulate(scenario, n, seed=4))
    best = model.fit(flexible=False)
    table = measure(best).sensitivity_analysis().table
    table = table[table["part"] == 2] if "part" in table else table
    for _, row in pd.concat([table[1::23], table[table["deviance"] < 12][::7]]).iterrows():
        refit = model.fit(fixed_lambda=row.filter(like="lambda").tolist(), flexible=False)
        found, deviance = measure(refit), 2 * (best.llf - refit.llf)
        wanted = np.reshape([found.estimate, found.se], (2, -1))[:, -1]
        assert_allclose([row["estimate"], row["se"]], wanted, atol=1e-4)
        assert abs(row["deviance"] - deviance) < 0.01 * max(1, deviance - 12)


@pytest.mark.parametrize("known", [{"lambda_range": (-2, 0)}, {"instruments": ["W"]}])
@pytest.mark.filterwarnings("ignore:.*looks like an odds ratio")
def test_so_does_a_robust_fits(known):
    model = NISelectionModel("V ~ T", "D ~ T + W", with_instrument(17_000, 0))
    results = model.fit_robust(**known)
    table = results.sensitivity_analysis().table[2::17]
    for row in table.to_numpy():
        found = model.fit_robust(fixed_lambda=row[:2]).vus()
        assert_allclose(row[2:4], [found.estimate, found.se], atol=1e-4)
    exact = results.sensitivity_analysis(table.iloc[:, :2]).table
    assert_allclose(table["deviance"], exact["deviance"], rtol=0.01, atol=0.01)


@pytest.mark.parametrize("n", [400, 3000])
def test_a_profiles_ends_are_the_furthest_of_any_refit(n):
    data = simulate(SCENARIO_2, n, seed=2)
    model = model_of(data)
    best = model.fit(flexible=False)
    inflation = 1 + 2.5 * len(best.params) / data["V"].sum()

    def reach(lambdas, sign):
        refit = model.fit(fixed_lambda=lambdas)
        found, left = refit.vus("msi"), Q - 2 * (best.llf - refit.llf) / inflation
        margin = np.sqrt(max(left, 0)) * found.se / found.estimate / (1 - found.estimate)
        return sign * special.expit(special.logit(found.estimate) + sign * margin) + min(left, 0)

    wanted = [
        -sign
        * optimize.minimize(
            lambda x, sign=sign: -reach(x, sign),
            best.params[:2],
            method="Nelder-Mead",
            options={"xatol": 0.01, "fatol": 1e-5},
        ).fun
        for sign in (-1, 1)
    ]
    assert_allclose(best.vus().conf_int(kind="profile"), wanted, atol=1e-4)
    assert_allclose(
        best.vus_table(kind="profile").loc["msi"][2:], best.vus().conf_int(kind="profile")
    )


@given(st.floats(0.1, 0.6), st.floats(-3, 3), st.booleans())
def test_interpolation_keeps_its_tolerance_or_gives_way(speed, shift, jumps):
    positions = np.mgrid[-4:4.1:0.5, -4:4.1:0.5].reshape(2, -1).T
    truth = np.sin(speed * positions @ [[1.0], [0.5]] + shift)
    truth += jumps * (positions[:, :1] > shift)
    asked = []

    def exact(rows):
        asked.extend(rows)
        return truth[rows]

    first = np.flatnonzero(np.isin(positions, (-4, -2, 2, 4)).all(axis=1))
    assert_allclose(filled_in(positions, exact, lambda _: 4e-3, first), truth, atol=0.01)
    assert len(set(asked)) == len(asked) and (jumps or len(asked) < len(positions) / 2)


@pytest.mark.parametrize(("seconds", "watched"), [(0, True), (0, False), (1e6, True)])
def test_only_long_work_shows_progress_and_only_in_a_terminal(model, monkeypatch, seconds, watched):
    stream = io.StringIO()
    stream.isatty = lambda: watched
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr(progress, "SECONDS_BEFORE_BAR", seconds)
    model.fit().sensitivity_analysis([0, 1])
    model.compare_assumptions()
    shown = stream.getvalue()
    assert (
        ("sensitivity:" in shown and "assumptions:" in shown)
        if watched and not seconds
        else not shown
    )


def test_a_sketch_leads_to_the_instruments_own_minimum(monkeypatch):
    model = NISelectionModel("V ~ T", "D ~ T + W", with_instrument(40_000, 1, lambdas=(-1.5,)))
    sketched, shortcut = [], search._from_sketch
    monkeypatch.setattr(search, "_from_sketch", lambda *given: sketched.extend(shortcut(*given)))
    plain = model.fit_robust(instruments=["W"])
    monkeypatch.undo()
    assert sketched
    assert_allclose(model.fit_robust(instruments=["W"]).auc_table(), plain.auc_table(), atol=1e-5)


def test_a_range_is_refitted_once_at_each_point_of_its_lattice(model):
    refitter = model.fit_robust(lambda_range=(-3, 0))._asked.analysis.fit.refitter
    visited = sorted(tuple(point.lambdas) for point in Landscape(refitter).region(Q).visited)
    assert_allclose(visited, list(product(np.linspace(-3, 0, 5), repeat=2)), atol=1e-9)
