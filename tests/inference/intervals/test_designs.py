"""Unequal clusters, tiny strata, superb markers and ties, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.metrics import roc_curve

from nivus_sm import EmpiricalAccuracy, EstimateWarning, NISelectionModel

UNEQUAL = np.array([600, 250, 120, 80, 60, 50, 40, 30, 30, 20, 20, 20])
RATES = np.array([0.70, 0.86, 0.84, 0.72, 0.88, 0.8, 0.85, 0.7, 0.9, 0.8, 0.85, 0.75])


def in_sites(healthy, cases):
    """A yes/no test whose specificity and sensitivity are each site's rate."""
    right = [np.round(sizes * RATES) for sizes in (healthy, cases)]
    cells = {
        (0, 0): right[0],
        (1, 0): healthy - right[0],
        (1, 1): right[1],
        (0, 1): cases - right[1],
    }
    rows = [(site, t, d, n[site]) for (t, d), n in cells.items() for site in range(12)]
    data = pd.DataFrame(rows, columns=["site", "t", "d", "n"])
    return EmpiricalAccuracy("t", "d", data, groups="site", freq_weights="n").diagnostic_table()


def by_the_rule(sizes):
    """A proportion's standard error and degrees of freedom, from its leave-one-out estimates."""
    right, shares = np.round(sizes * RATES), sizes / sizes.sum()
    changes = (right.sum() - right) / (sizes.sum() - sizes) - right.sum() / sizes.sum()
    return np.sqrt((1 - shares @ shares) * changes @ changes), 1 / (shares @ shares) - 1


@pytest.mark.parametrize("part", ["specificity", "sensitivity"])
def test_a_share_takes_the_leverage_of_its_own_class(part):
    sizes = {"specificity": np.full(12, 110), "sensitivity": np.full(12, 110), part: UNEQUAL}
    table = in_sites(sizes["specificity"], sizes["sensitivity"])
    for name, own in sizes.items():
        se, df = by_the_rule(own)
        assert table.se[name] == pytest.approx(se, rel=1e-3)
        quantile = stats.t.ppf(0.975, df) if name == part else stats.norm.ppf(0.975)
        width = np.ptp(table.conf_int(kind="wald").loc[name])
        assert width == pytest.approx(2 * quantile * table.se[name])
    assert "count as 3.8 equal ones" in " ".join(str(table[part]).split())


def one_drawn_in_each_site():
    cells = []
    for site in range(40):
        usual = [(1, 1, 0, 8), (1, 0, 0, 4), (0, 1, 0, 2), (0, 0, 0, 6)]
        cells += [(site, *cell) for cell in [*usual, (0, site % 2, 1, 1), (0, None, 0, 19)]]
    data = pd.DataFrame(cells, columns=["site", "t", "d", "audit", "n"])
    model = NISelectionModel("~ t", "d ~ t", data, freq_weights="n")
    return model.fit_robust(follow_up="audit", follow_up_by="site").prevalence()


def test_a_draw_of_one_in_each_stratum_has_the_error_of_one_draw_of_them_all():
    shares = one_drawn_in_each_site()
    of_draw, of_cohort = 0.5**2 * 0.25 / 40 * (1 - 1 / 20), 0.25 / 1600
    assert shares.estimate.iloc[1] == pytest.approx(0.5)
    assert shares.se.iloc[1] == pytest.approx(np.sqrt(of_draw + of_cohort), rel=0.05)


def test_the_bootstrap_says_that_it_cannot_vary_a_draw_of_one():
    with pytest.warns(EstimateWarning, match="fewer than 5 subjects in 40 strata"):
        one_drawn_in_each_site().bootstrap(5, seed=0)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_thresholds_interval_spans_the_gap_in_which_every_cut_is_perfect(sign):
    values = sign * np.r_[np.linspace(0, 1, 60), np.linspace(3, 4, 12)]
    direction = "increasing" if sign > 0 else "decreasing"
    best = EmpiricalAccuracy(values, np.arange(72) >= 60, direction=direction).optimal_thresholds()
    mild, severe = np.sort(sign * np.ravel(best.conf_int(nrep=100, seed=1)))
    assert 0.7 < mild <= 1 and 3 <= severe < 3.6


def test_a_graded_markers_interval_stays_on_its_grades():
    grades = np.repeat([1, 2, 3, 2, 3, 4], [50, 40, 1, 1, 40, 50])
    best = EmpiricalAccuracy(grades, np.arange(182) > 90).optimal_thresholds()
    assert np.ravel(best.conf_int(nrep=50, seed=0)).tolist() == [3, 3]


def band(accuracy):
    edge = accuracy.roc_curve().plot().axes[0].collections[0].get_paths()[0].vertices
    return pd.DataFrame(edge, columns=["x", "y"]).groupby("x")["y"].agg(["min", "max"])


MARKERS = {
    "a detection limit": lambda x: np.maximum(x, -0.3),
    "a ceiling": lambda x: np.minimum(x, 0.8),
    "a score": lambda x: np.clip(np.round(2 * x), -6, 8),
}


@pytest.mark.parametrize("tied", MARKERS.values(), ids=MARKERS)
@pytest.mark.parametrize("n", [400, 10_000])
def test_the_band_is_a_narrow_one_around_the_line_across_ties(tied, n):
    rng = np.random.default_rng(1)
    ill = rng.random(n) < 0.5
    marker = tied(rng.normal(ill))
    edges, (x, y, _) = band(EmpiricalAccuracy(marker, ill)), roc_curve(ill, marker)
    # Where the curve is upright, all of it must be inside.
    for curve in (np.interp(edges.index + side, x, y) for side in (-1e-9, 1e-9)):
        assert (edges["min"] - 2 / n <= curve).all() and (curve <= edges["max"] + 2 / n).all()
    assert (edges["max"] - edges["min"]).max() < 7 / np.sqrt(n)


def test_within_a_tie_the_band_is_the_delta_methods_for_the_randomised_test():
    """Half of the healthy and a fifth of the cases are below the limit."""
    marker = np.r_[np.zeros(2000), np.linspace(1, 2, 2000), np.zeros(800), np.linspace(1, 3, 3200)]
    edges = band(EmpiricalAccuracy(marker, np.arange(8000) >= 4000))
    # At a specificity of 0.31, the sensitivity is 1 - 0.31 * 0.2 / 0.5.
    missed, relative = 0.31 * 0.2 / 0.5, np.sqrt(0.8 / 0.2 / 4000 + 0.5 / 0.5 / 4000)
    found = [np.interp(0.69, edges.index, edges[end]) for end in edges]
    assert_allclose(found, 1 - missed + np.array([-1.96, 1.96]) * missed * relative, atol=7e-4)


def test_two_superb_markers_are_told_apart_nearly_as_by_delong():
    rng, ill = np.random.default_rng(0), np.arange(150) < 40
    ratios = []
    for _ in range(20):
        data = {"t": rng.normal(3.6 * ill), "u": rng.normal(2.4 * ill), "d": ill}
        gap = EmpiricalAccuracy("t", "d", data).compare_markers("t", "u")
        beta, wald = (gap.estimate - gap.conf_int(kind=kind)[0] for kind in ("beta", "wald"))
        ratios.append(beta / wald)
    assert 1 < np.median(ratios) < 1.2
