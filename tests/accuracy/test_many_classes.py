import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

from nivus_sm import EmpiricalAccuracy, NISelectionModel
from nivus_sm.accuracy.concordance import concordance
from nivus_sm.accuracy.optimum import optimum
from nivus_sm.fitting.protocol import ClassWeights
from nivus_sm.sample.marker import Marker
from tests.helpers import model_of, quietly, reference_data, staged
from tests.oracles import hum_of_groups, literal_hum


@given(
    size=st.integers(4, 6),
    seed=st.integers(0, 10_000),
    levels=st.sampled_from([1, 2, 4, 10**9]),
    repeated=st.booleans(),
)
def test_hum_is_the_literal_sum_over_distinct_subjects(size, seed, levels, repeated):
    rng = np.random.default_rng(seed)
    counts = np.array([1, 2, 1, 3] if repeated else [1] * 7)
    values, weights = (
        rng.integers(levels, size=len(counts)) * 1.0,
        rng.uniform(-0.1, 1, (size, len(counts))),
    )
    given = ClassWeights(
        weights, weights.mean(axis=1), counts * 1.0 if repeated else None, exact=True
    )
    found = concordance(given, Marker("T", values))
    hum, slopes = literal_hum(values.repeat(counts), weights.repeat(counts, axis=1))
    assert found.value == pytest.approx(hum, abs=1e-10)
    np.testing.assert_allclose(found.gradient.repeat(counts, axis=1), slopes, atol=1e-10)


def test_hum_is_the_vus_and_the_auc(results, binary):
    assert repr(results.hum()) == repr(results.vus()) and repr(binary.hum()) == repr(binary.auc())


def test_four_stages_of_biliary_cholangitis():
    data = reference_data("pbc.csv").dropna(subset="stage")
    found = EmpiricalAccuracy("bili", "stage", data).hum()
    groups = [part.to_numpy() for _, part in data.groupby("stage")["bili"]]
    wanted = np.mean([hum_of_groups([[first], *groups[1:]]) for first in groups[0]])
    assert found.estimate == pytest.approx(wanted) and found.chance == 1 / 24
    assert found.bootstrap(80, seed=0).hum.std().item() == pytest.approx(found.se, rel=0.2)


@given(
    size=st.integers(4, 6),
    seed=st.integers(0, 10_000),
    criterion=st.sampled_from(["youden", "closest"]),
)
def test_thresholds_against_every_choice(size, seed, criterion):
    rng = np.random.default_rng(seed)
    cuts = {4: 70, 5: 20, 6: 12}[size]
    steps = rng.uniform(-0.2, 1, (size, cuts - 1)) * stats.norm.pdf(
        np.linspace(-2, 2, cuts - 1), np.linspace(-1, 1, size)[:, None]
    )
    milder = np.c_[np.zeros(size), np.cumsum(steps, axis=1) / steps.sum(axis=1, keepdims=True)]
    every = np.array(
        [(0, *some, -1) for some in itertools.combinations_with_replacement(range(cuts), size - 1)]
    ).T
    fractions = np.array([row[every[k + 1]] - row[every[k]] for k, row in enumerate(milder)])
    best = (
        (fractions.sum(axis=0).max() - 1) / (size - 1)
        if criterion == "youden"
        else np.linalg.norm(1 - fractions, axis=0).min()
    )
    assert optimum(milder, criterion, np.ones(size))[1] == pytest.approx(best)


def test_interval_ends_are_searched_for():
    model = NISelectionModel("V ~ T", "D ~ T + A", staged(1500, 4, 1))
    results = model.fit()
    found, q = results.hum().conf_int(kind="profile"), stats.chi2.ppf(0.95, 1)
    inflation = 1 + 2.5 * len(results.params) / results.model.data.study.sample.verified.sum()

    def reach(lambdas, sign):
        held = model.fit(fixed_lambda=lambdas)
        left, each = q - 2 * (results.llf - held.llf) / inflation, held.hum("msi")
        margin = np.sqrt(max(left, 0)) * each.se / (each.estimate * (1 - each.estimate))
        return -sign * special.logit(each.estimate) - margin + max(-left, 0)

    for end, sign in zip(found, (-1, 1), strict=True):
        best = optimize.minimize(
            reach, results.params[:3], (sign,), "Nelder-Mead", options={"maxfev": 90}
        )
        assert end == pytest.approx(special.expit(-sign * best.fun), abs=5e-4)


@pytest.mark.parametrize(
    "known", [None, {"lambda_range": (-1, 0)}, {"instruments": "A"}, {"prevalence": None}]
)
def test_five_classes_have_everything(known):
    data = staged(900, 5, 2)
    model = NISelectionModel("V ~ T", "D ~ T + A", data)
    known = (
        {"prevalence": data["D_full"].value_counts(normalize=True)}
        if known == {"prevalence": None}
        else known
    )
    with quietly():
        results = model.fit() if known is None else model.fit_robust(**known)
        lower, upper = results.hum().conf_int()
        assert lower < EmpiricalAccuracy("T", "D_full", data).hum().estimate < upper
        if known is None:
            assert results.sensitivity_analysis().plot().axes and results.plot_distributions().axes
        assert len(results.tcf(results.optimal_thresholds().thresholds).estimate) == 5
        assert results.bootstrap(2, seed=0).hum.notna().all(axis=None) and "HUM of T" in repr(
            results.hum()
        )
    with pytest.raises(ValueError, match=r"Use hum\(\)"):
        results.vus()


def test_seven_classes_are_the_wrong_column(data):
    with pytest.raises(ValueError, match="7 classes.*at most six.*right column"):
        model_of(data.assign(D=data.index % 7))
