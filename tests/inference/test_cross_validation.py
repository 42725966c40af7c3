"""Thresholds that are validated, and the folds that they are validated on."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nivus_sm import EmpiricalAccuracy, NISelectionModel
from nivus_sm.sample.folds import subjects_by_fold
from nivus_sm.sample.subjects import Sample
from nivus_sm.simulation import SCENARIO_2, simulate


def test_leaving_one_out_is_the_literal_procedure():
    rng = np.random.default_rng(3)
    ill = np.arange(37) % 3 == 0
    x = rng.normal(ill)

    def youden(rows):
        cuts = np.sort(x[rows])
        gains = [(x[rows & ill] >= c).mean() - (x[rows & ~ill] >= c).mean() for c in cuts]
        return cuts[np.argmax(np.round(gains, 12))]

    right = np.array([(x[k] >= youden(np.arange(37) != k)) == ill[k] for k in range(37)])
    best = EmpiricalAccuracy(x, ill).optimal_thresholds()
    found, wanted = best.validated(folds=37), np.array([right[~ill].mean(), right[ill].mean()])
    assert list(found.estimate) == pytest.approx(wanted)
    gaps = best.tcf - wanted
    variance = wanted * (1 - wanted) / [(~ill).sum(), ill.sum()] + (gaps - gaps.mean() / 2) ** 2
    assert list(found.se) == pytest.approx(list(np.sqrt(variance)))


@pytest.mark.filterwarnings("ignore:The marker")
def test_a_useless_marker_validates_to_chance():
    rngs = map(np.random.default_rng, range(40))
    each = [EmpiricalAccuracy(x.random(60), np.arange(60) % 2).optimal_thresholds() for x in rngs]
    assert np.mean([x.tcf for x in each]) > 0.56
    assert np.mean([x.validated().estimate for x in each]) == pytest.approx(0.5, abs=0.03)


def test_the_printout_and_the_summary_show_them():
    model = NISelectionModel("V ~ T + A", "D ~ T + A", simulate(SCENARIO_2, 400, seed=1))
    best = model.fit_robust(fixed_lambda=(-2, -1)).optimal_thresholds()
    validated, cells = best.validated().estimate, best.summary().to_frame()
    assert f"{validated[2]:.4f}" in str(best)
    assert cells.iloc[1, 1].startswith(f"{validated[2]:.2f} (")
    assert cells["Apparent"][1] == f"{best.tcf[2]:.2f}"
    assert not best.validated(seed=1).estimate.equals(validated)


def test_a_class_of_one_cannot_be_validated():
    best = EmpiricalAccuracy(range(12), [0] * 11 + [1]).optimal_thresholds()
    assert "cannot be validated" in " ".join(str(best).split())
    with pytest.raises(ValueError, match="cannot be validated"):
        best.validated()


@given(seed=st.integers(0, 99), n_folds=st.integers(2, 7), counted=st.booleans())
def test_folds_hold_everybody_once_and_are_balanced(seed, n_folds, counted):
    rng, none = np.random.default_rng(seed), np.empty((0, 50))
    counts = rng.integers(1, 30, 50) * 1.0 if counted else None
    sample = Sample(none, none, rng.integers(-1, 2, 50), 2, counts)
    by_fold = subjects_by_fold(sample, None, n_folds, rng)
    assert (by_fold.sum(axis=0) == (counts if counted else 1)).all()
    assert np.ptp(by_fold @ sample.outcomes.T, axis=0).max() <= 1
    clusters = rng.integers(9, size=50)
    folds = pd.Series(subjects_by_fold(sample, clusters, n_folds, rng).argmax(axis=0))
    assert folds.groupby(clusters).nunique().max() == 1
