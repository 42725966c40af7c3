"""Measures of two classes: the diagnostic table, the partial AUC, and points on the ROC curve."""

from functools import partial

import numpy as np

from nivus_sm._typing import FloatArray
from nivus_sm.accuracy.fractions import (
    class_fraction,
    fractions_at,
    milder_shares,
    predictive_value,
    prevalence,
)
from nivus_sm.accuracy.hypervolume import above
from nivus_sm.accuracy.measure import Measure, Measured, Part
from nivus_sm.accuracy.scales import RATIO, ROUNDING, Scale
from nivus_sm.fitting.protocol import ClassWeights
from nivus_sm.numerics.blocks import dot
from nivus_sm.sample.marker import Marker

# An empty cell's fitted share stops short of 0 by about this much.
_EMPTY = 1e-8
# The ROC curve's slope is taken over this many standard errors either way.
_WINDOW = 2.0


def diagnostic_table(marker: Marker, cuts: FloatArray) -> Measure:
    """All that a 2 by 2 table tells."""
    parts = (
        Part("sensitivity", partial(class_fraction, cuts, 1)),
        Part("specificity", partial(class_fraction, cuts, 0)),
        Part("ppv", partial(predictive_value, cuts, 1)),
        Part("npv", partial(predictive_value, cuts, 0)),
        Part("lr_positive", partial(_likelihood_ratio, cuts, True), RATIO),
        Part("lr_negative", partial(_likelihood_ratio, cuts, False), RATIO),
        Part("prevalence", partial(prevalence, 1)),
    )
    return Measure("diagnostic table", parts, (marker,), "profile", cuts)


def partial_auc(
    marker: Marker, low: float, high: float, standardized: bool
) -> tuple[Measure, float]:
    """The area under the ROC curve between two specificities, and a useless marker's."""
    width = high - low
    useless = width * (1 - (low + high) / 2)
    # McClish's transform takes a useless marker to 1/2 and a perfect one to 1.
    slope = 0.5 / (width - useless) if standardized else 1.0
    origin = 1 - slope * width if standardized else 0.0
    name = f"{'standardized ' * standardized}partial AUC (specificity {low:g} to {high:g})"
    part = Part(
        name,
        partial(_partial_area, low, high, origin, slope),
        Scale(origin, origin + slope * width),
    )
    return Measure(name, (part,), (marker,), "profile"), origin + slope * useless


def fraction_at(marker: Marker, held: int, target: float) -> Measure:
    """The other class's fraction, at the threshold that gives class `held` one of `target`."""
    names = ["specificity", "sensitivity"]
    name = f"{names[1 - held]} at {names[held]} {target:g}"
    return Measure(name, (Part(name, partial(_fraction_at, held, target)),), (marker,), "profile")


def chosen_cut(milder: FloatArray, held: int, target: float) -> int:
    """The position of the cut that does best for the other class while reaching the target."""
    reached = (milder[0] if held == 0 else 1 - milder[1]) >= min(target, 1) - ROUNDING
    return int(np.flatnonzero(reached)[-held])


def _likelihood_ratio(
    cuts: FloatArray, positive: bool, weights: ClassWeights, marker: Marker
) -> Measured:
    specificity, sensitivity = (class_fraction(cuts, k, weights, marker) for k in (0, 1))
    diseased, healthy = sensitivity.value, 1 - specificity.value
    slopes = sensitivity.gradient, -specificity.gradient
    if not positive:
        diseased, healthy, slopes = 1 - diseased, 1 - healthy, (-slopes[0], -slopes[1])
    if abs(healthy) < _EMPTY:
        return Measured(np.inf if diseased > _EMPTY else np.nan, 0 * slopes[0])
    ratio = diseased / healthy
    return Measured(ratio, (slopes[0] - ratio * slopes[1]) / healthy)


def _partial_area(
    low: float, high: float, origin: float, slope: float, weights: ClassWeights, marker: Marker
) -> Measured:
    """The curve joins the cuts by straight lines, which is what breaking ties at random gives."""
    milder = milder_shares(marker, weights)
    (healthy, diseased), (run, drop) = milder, np.diff(milder)
    # Negative weights can take the curve beyond 0 and 1, and all of it belongs to a range's end.
    ends = np.clip(healthy, low or -np.inf, high if high < 1 else np.inf)
    flat = np.abs(run) < ROUNDING
    first, last = ((np.array([ends[:-1], ends[1:]]) - healthy[:-1]) / np.where(flat, 1, run)).clip(
        0, 1
    )
    share = np.where(flat, ends[1:] == healthy[1:], last - first)
    middle = np.where(flat, 0.5, (first + last) / 2)
    width = np.diff(ends)
    area = dot(width, 1 - diseased[:-1] - middle * drop)

    by_cut = np.zeros_like(milder)
    for k, by_segment in enumerate((drop * share, -width)):
        by_cut[k, :-1] += by_segment * (1 - middle)
        by_cut[k, 1:] += by_segment * middle
    by_group = above(by_cut)[:, :-1] - (by_cut * milder).sum(axis=1, keepdims=True)
    gradient = marker.ranking.spread(by_group).take(marker.ranking.ranks, axis=1)
    gradient *= slope / weights.totals.sum(axis=1, keepdims=True)
    return Measured(origin + slope * area, gradient)


def _fraction_at(held: int, target: float, weights: ClassWeights, marker: Marker) -> Measured:
    """An error in the held fraction moves the threshold, and so the other, by the curve's slope."""
    milder = milder_shares(marker, weights)
    cuts = marker.cuts[[chosen_cut(milder, held, target)]]
    fixed, found = (class_fraction(cuts, k, weights, marker) for k in (held, 1 - held))
    effective = weights.totals[held].sum() ** 2 / dot(weights.totals[held], weights.values[held])
    reach = min(_WINDOW * np.sqrt(target * (1 - target) / effective), target, 1 - target)
    near = [chosen_cut(milder, held, target + side * reach) for side in (-1, 1)]
    lenient, strict = fractions_at(milder, np.array([near]))[1 - held]
    # With a coarse marker the threshold is off by a whole step or not at all, and an interval must
    # reach across that step. So the largest one counts twice.
    step = np.abs(np.diff(milder[1 - held, min(near) : max(near) + 1])).max(initial=0)
    slope = (lenient - strict + step) / (2 * reach)
    return Measured(found.value, found.gradient + slope * fixed.gradient)
