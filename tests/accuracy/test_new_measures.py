"""Measures written as CONTRIBUTING.md says get sound intervals, with no further code."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from nivus_sm import ClassEstimates, EmpiricalAccuracy, NISelectionModel
from nivus_sm.accuracy.compose import function_of
from nivus_sm.accuracy.concordance import concordance
from nivus_sm.accuracy.fractions import class_fractions
from nivus_sm.accuracy.measure import Measure
from nivus_sm.accuracy.parts import Combined, Measured, Part
from nivus_sm.accuracy.scales import POSITIVE, PROPORTION, UNBOUNDED, Scale
from nivus_sm.fitting.protocol import ClassWeights
from nivus_sm.reporting.estimates.composing import comparison
from nivus_sm.reporting.estimates.estimate import origin_of

KINDS = ("wald", "logit", "profile", "beta")


@pytest.fixture(scope="module")
def cohort():
    rng = np.random.default_rng(0)
    ill = rng.random(3000) < 0.3
    x = rng.normal(1.2 * ill, 1)
    seen = rng.random(3000) < np.where(x > 0.5, 0.9, 0.4)
    return pd.DataFrame({"x": x, "truth": ill * 1, "d": np.where(seen, ill, np.nan)})


def estimated(results, part_of, name="new measure"):
    analysis = results._asked.analysis
    marker = analysis.subjects.marker
    measure = Measure(name, (part_of(marker),), (marker,))
    return ClassEstimates._of(analysis, analysis.fit.methods[None], measure)


def mean_of_fractions(marker):
    fractions = class_fractions(marker, np.array([0.5]), (0, 1)).parts
    return function_of(
        "mean", "Mean", lambda a, b: Combined((a + b) / 2, (0.5, 0.5)), fractions, PROPORTION
    )


def loss(scale, sign=1):
    def mean_loss(weights, marker):
        losses = sign * (marker.values - np.array([[0], [1]])) ** 2
        total = weights.totals.sum()
        value = (weights.totals * losses).sum() / total
        return Measured(value, (losses - value) / total)

    return lambda marker: Part("loss", "Loss", mean_loss, (marker,), scale, by_class=False)


@pytest.mark.parametrize("kind", KINDS)
def test_the_mean_of_two_parts(cohort, kind):
    right = ((cohort["x"] >= 0.5) == cohort["truth"]).groupby(cohort["truth"])
    se = np.sqrt((right.var() / right.size()).sum()) / 2
    mean = estimated(EmpiricalAccuracy("x", "truth", cohort), mean_of_fractions)
    wanted = stats.norm.interval(0.95, right.mean().mean(), se)
    assert list(mean.conf_int(kind=kind).iloc[0]) == pytest.approx(wanted, abs=0.1 * se)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("scale", "sign"), [(POSITIVE, 1), (UNBOUNDED, 1), (Scale(-np.inf, 0), -1)]
)
def test_a_loss_without_bounds(cohort, scale, sign, kind):
    losses = sign * (cohort["x"] - cohort["truth"]) ** 2
    mean = estimated(EmpiricalAccuracy("x", "truth", cohort), loss(scale, sign))
    wanted = stats.norm.interval(0.95, losses.mean(), losses.sem())
    assert list(mean.conf_int(kind=kind).iloc[0]) == pytest.approx(wanted, abs=0.2 * losses.sem())


@pytest.mark.parametrize("part_of", [mean_of_fractions, loss(POSITIVE)])
def test_over_a_range_they_span_the_intervals_at_its_ends(cohort, part_of):
    fit = NISelectionModel("~ x", "d ~ x", cohort).fit_robust
    lower, upper = estimated(fit(lambda_range=(-1, 0)), part_of).conf_int().iloc[0]
    ends = np.array([estimated(fit(fixed_lambda=x), part_of).conf_int() for x in (-1, -0.5, 0)])
    assert (lower, upper) == pytest.approx((ends.min(), ends.max()), abs=2e-3)


@pytest.mark.parametrize("name", ["ratio of waist to height", "difference in pressure"])
def test_a_name_is_only_a_name(cohort, name):
    results = EmpiricalAccuracy("x", "truth", cohort)
    named, plain = (estimated(results, mean_of_fractions, x).summary() for x in (name, "mean"))
    assert [row[1:] for row in named.tables[0].data] == [row[1:] for row in plain.tables[0].data]


def test_what_a_contributor_leaves_out_is_safe(results):
    """Weights made by hand keep a right standard error, and no bound is called proven unasked."""
    marker = results._study.marker
    weights = results._likelihood.weights("msi")
    merged = np.array([weights.values[0], weights.values[1:].sum(axis=0)])
    found = concordance(ClassWeights(merged, weights.shares), marker)
    nudged = merged.copy()
    nudged[1, 7] += 1e-5
    slope = (concordance(ClassWeights(nudged, weights.shares), marker).value - found.value) / 1e-5
    assert found.gradient[1, 7] == pytest.approx(slope, rel=1e-3)
    assert not Part("new", "New", concordance).proven


def test_titles_decide_no_comparison(results):
    first, second = (origin_of(results.vus(marker=name)) for name in "TA")
    parts = tuple(replace(part, title="Another title") for part in second.measure.parts)
    retitled = replace(second, measure=replace(second.measure, parts=parts, quantity="another"))
    assert comparison(first, retitled, ratio=False).name == "difference in VUS"
