import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from nivus_sm import empirical_auc, empirical_vus
from nivus_sm.accuracy.concordance import concordance, concordance_values
from nivus_sm.fitting.protocol import ClassWeights
from nivus_sm.sample.marker import Marker
from tests import oracles
from tests.helpers import quietly

markers = st.lists(st.integers(0, 5), min_size=4, max_size=14) | st.permutations(range(9))
seeds = st.integers(0, 2**32 - 1)


def random_weights(seed, n, n_classes=3):
    """Some are negative, as PDR's can be."""
    values = np.random.default_rng(seed).uniform(-0.2, 2, (n_classes, n))
    return ClassWeights(values, values.mean(axis=1), exact=False)


def measured(marker, weights, direction="increasing", **options):
    return concordance(weights, Marker("T", np.array(marker, dtype=float), direction), **options)


@given(markers, seeds)
def test_running_sums_equal_the_literal_triple_sum(marker, seed):
    n, weights = len(marker), random_weights(seed, len(marker))
    vus, slopes = oracles.triple_sum(marker, weights.values)
    found = measured(marker, weights)
    assert found.value == pytest.approx(vus, abs=1e-10)
    assert_allclose(
        found.gradient * n * (n - 1) * (n - 2) * weights.shares.prod(), slopes, atol=1e-9
    )


@given(markers, seeds, st.sampled_from([2, 3]))
def test_a_counted_row_is_that_many_subjects(marker, seed, n_classes):
    counts = np.random.default_rng(seed).integers(1, 4, len(marker))
    values = random_weights(seed, len(marker), n_classes).values
    repeated = values.repeat(counts, axis=1)
    shares = repeated.mean(axis=1)
    wanted = measured(np.repeat(marker, counts), ClassWeights(repeated, shares))
    found = measured(marker, ClassWeights(values, shares, counts * 1.0))
    assert found.value == pytest.approx(wanted.value, abs=1e-10)
    assert_allclose(found.gradient.repeat(counts, axis=1), wanted.gradient, atol=1e-10)
    ranking = Marker("T", np.array(marker, dtype=float)).ranking
    assert concordance_values(ranking, values, counts * 1.0) == pytest.approx(wanted.value)


@given(markers, seeds)
def test_values_for_several_estimators_at_once(marker, seed):
    stack = np.stack([random_weights([seed, k], len(marker)).values for k in range(3)], axis=1)
    t = np.array(marker, dtype=float)
    triples = [oracles.triple_sum(marker, each)[0] for each in stack.swapaxes(0, 1)]
    assert_allclose(concordance_values(Marker("T", t).ranking, stack), triples, atol=1e-10)
    score, distinct = (t[:, None] < t) + (t[:, None] == t) / 2, 1 - np.eye(len(t))
    pairs = [a @ (score * distinct) @ b / (a @ distinct @ b) for a, b, _ in stack.swapaxes(0, 1)]
    assert_allclose(concordance_values(Marker("T", t).ranking, stack[:2]), pairs, atol=1e-10)


@given(markers, seeds, st.sampled_from([(0, 1), (0, 2), (1, 2)]))
def test_pairwise_auc_equals_the_literal_double_sum(marker, seed, pair):
    n, weights, t = len(marker), random_weights(seed, len(marker)), np.array(marker)
    a, b = weights.values[list(pair)]
    score, distinct = (t[:, None] < t) + (t[:, None] == t) / 2, 1 - np.eye(n)
    auc = a @ (score * distinct) @ b / (a @ distinct @ b)
    slopes = np.zeros((3, n))
    slopes[list(pair)] = (score - auc) * distinct @ b, a @ ((score - auc) * distinct)
    found = measured(marker, weights, classes=pair)
    assert found.value == pytest.approx(auc, abs=1e-10)
    assert_allclose(found.gradient * n * (n - 1) * a.mean() * b.mean(), slopes, atol=1e-9)


@given(markers, seeds)
def test_only_the_order_of_the_marker_matters(marker, seed):
    weights, t = random_weights(seed, len(marker)), np.array(marker)
    wanted = measured(t, weights).value
    shuffle = np.random.default_rng(seed).permutation(len(t))
    assert measured(np.exp(t) - 3, weights).value == pytest.approx(wanted)
    assert measured(-t, weights, "decreasing").value == pytest.approx(wanted)
    assert measured(
        t[shuffle], weights._replace(values=weights.values[:, shuffle])
    ).value == pytest.approx(wanted)


@given(st.integers(4, 30), seeds)
def test_a_constant_marker_is_at_chance(n, seed):
    assert measured([2] * n, random_weights(seed, n)).value == pytest.approx(1 / 6)
    assert measured([2] * n, random_weights(seed, n, 2)).value == pytest.approx(1 / 2)


@given(seeds)
def test_full_data_auc_is_mann_whitneys_with_delongs_error(seed):
    rng = np.random.default_rng(seed)
    ill = np.arange(400) < rng.integers(120, 280)
    marker = (rng.normal(size=400) + ill).round(1)
    cases, controls, found = marker[ill], marker[~ill], empirical_auc(marker, ill)
    assert found.estimate == pytest.approx(
        stats.mannwhitneyu(cases, controls).statistic / (len(cases) * len(controls))
    )
    score = (cases[:, None] > controls) + (cases[:, None] == controls) / 2
    delong = score.mean(axis=1).var(ddof=1) / len(cases) + score.mean(axis=0).var(ddof=1) / len(
        controls
    )
    assert found.se == pytest.approx(np.sqrt(delong), rel=3 / 400)


def test_a_perfect_marker_does_not_pass_for_a_certain_one():
    found = empirical_vus(np.arange(12), np.repeat([1, 2, 3], 4))
    assert found.estimate == 1
    for kind in (None, "wald", "logit", "profile"):
        assert found.conf_int(kind=kind) == found.conf_int(kind="beta")
    assert found.conf_int()[0] < 0.9 and 0 < found.test().pvalue < 0.05


def test_empirical_estimates_refuse_what_they_cannot_do(data):
    with pytest.raises(ValueError, match="not fully verified.*NISelectionModel"):
        empirical_vus(data["T"], data["D"])
    with pytest.raises(ValueError, match="has 2: False, True. Use empirical_auc"):
        empirical_vus(data["T"], data["D_full"] > 1)
    with pytest.raises(ValueError, match="has 3: 1, 2, 3. Use empirical_vus"):
        empirical_auc(data["T"], data["D_full"])
    with pytest.raises(ValueError, match="differ in length"):
        empirical_vus(data["T"][1:].to_numpy(), data["D_full"])
    with pytest.raises(ValueError, match="different indexes"):
        empirical_vus(data["T"][::-1], data["D_full"])
    with quietly(), pytest.raises(ValueError, match="'marker' at row 0"):
        empirical_vus([np.nan, 1, 2, 3], pd.Series([1, 1, 2, 3]), missing="raise")
