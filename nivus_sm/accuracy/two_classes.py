"""Measures of two classes: the diagnostic table, the partial AUC, and points on the ROC curve.

All are read off the weighted ROC curve, whose points are the shares of each class beyond a
threshold. See docs/method.md, "The estimators".
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import starmap
from typing import Any

import numpy as np

from nivus_sm._typing import FloatArray
from nivus_sm.accuracy.compose import difference, function_of, ratio
from nivus_sm.accuracy.expectation import expectation
from nivus_sm.accuracy.fractions import (
    class_fraction,
    fraction_part,
    fractions_at,
    milder_shares,
    predictive_value,
    prevalence,
)
from nivus_sm.accuracy.hypervolume import above
from nivus_sm.accuracy.measure import Measure
from nivus_sm.accuracy.parts import Combined, Composition, Measured, Part
from nivus_sm.accuracy.scales import PROPORTION, ROUNDING, Scale
from nivus_sm.fitting.protocol import ClassWeights
from nivus_sm.numerics.blocks import dot
from nivus_sm.sample.marker import Marker

# The ROC curve's slope is taken over this many standard errors either way.
_WINDOW = 2.0
# Where it falls further one way than the other, this share of the excess counts as a jump. The
# figure is a fit to real populations, not a theorem.
_LOPSIDED = 0.6
USUAL_PARTS = (
    "sensitivity",
    "specificity",
    "ppv",
    "npv",
    "lr_positive",
    "lr_negative",
    "prevalence",
)
_FURTHER = ("fpr", "fnr", "accuracy", "balanced_accuracy", "f1", "youden", "dor", "detection_rate")
PARTS = (*USUAL_PARTS, *_FURTHER, "kappa", "precision", "recall")
# These describe the study's own mix of classes, and no other.
OF_THE_STUDY = "prevalence", "accuracy", "f1", "detection_rate", "precision", "kappa"
# Each cell's class and result.
CELLS = {
    "true positives": (1, 1),
    "false positives": (0, 1),
    "false negatives": (1, 0),
    "true negatives": (0, 0),
}


def diagnostic_table(
    marker: Marker,
    cuts: FloatArray,
    labels: Sequence[str] = USUAL_PARTS,
    at_prevalence: float | None = None,
) -> Measure:
    """Some of what a 2 by 2 table tells.

    `cuts` has the one threshold, shape (1,). `at_prevalence` is that of the predictive values, if
    it is not the study's.
    """
    assigned = (marker.assigned(cuts),)

    def fraction(label: str, k: int, called: int) -> Part:
        return fraction_part(label, label.capitalize(), k, called, *assigned)

    def of_cells(label: str, title: str, top: list[Any], per: list[Any] | None = None) -> Part:
        function = partial(_of_cells, top, per or [[1, 1], [1, 1]])
        return Part(label, title, function, assigned, by_class=per is not None)

    sensitivity, specificity = fraction("sensitivity", 1, 1), fraction("specificity", 0, 0)
    missed, alarmed = fraction("fnr", 1, 0), fraction("fpr", 0, 1)
    ppv = Part("ppv", "Positive predictive value", partial(predictive_value, 1), assigned)
    npv = Part("npv", "Negative predictive value", partial(predictive_value, 0), assigned)
    if at_prevalence is not None:
        ppv = _by_bayes(ppv, ratio("", "", sensitivity, alarmed), at_prevalence, at_prevalence)
        npv = _by_bayes(npv, ratio("", "", specificity, missed), 1 - at_prevalence, at_prevalence)
    odds = ratio("", "", sensitivity, missed), ratio("", "", alarmed, specificity)
    both = sensitivity, specificity
    composed = (
        ratio("lr_positive", "Positive likelihood ratio", sensitivity, alarmed),
        ratio("lr_negative", "Negative likelihood ratio", missed, specificity),
        ratio("dor", "Diagnostic odds ratio", *odds),
        difference("youden", "Youden index", sensitivity, alarmed),
        function_of("balanced_accuracy", "Balanced accuracy", _mean, both, PROPORTION),
    )
    parts = (
        *both,
        ppv,
        npv,
        Part("prevalence", "Prevalence", partial(prevalence, 1)),
        replace(alarmed, title="False positive rate"),
        replace(missed, title="False negative rate"),
        replace(ppv, label="precision", title="Precision"),
        replace(sensitivity, label="recall", title="Recall"),
        of_cells("accuracy", "Accuracy", [[1, 0], [0, 1]]),
        of_cells("detection_rate", "Detection rate", [[0, 0], [0, 1]]),
        of_cells("f1", "F1 score", [[0, 0], [0, 2]], per=[[0, 1], [1, 2]]),
        Part("kappa", "Cohen's kappa", _kappa, assigned, Scale(-1, 1)),
        *composed,
    )
    # A ratio of sums has proven bounds. So has what is composed of the two fractions, as both are
    # at their extremes under the same classes of the unverified.
    by_label = {part.label: replace(part, proven=True) for part in parts}
    return Measure(
        "diagnostic table", tuple(by_label[label] for label in labels), (marker,), (cuts,)
    )


def _kappa(weights: ClassWeights, assigned: Marker) -> Measured:
    """One less the share that disagree with the class, over the share that would by chance."""
    is_diseased, is_positive = np.array([[0.0], [1.0]]), assigned.values
    p, q = expectation(is_diseased, weights), expectation(is_positive, weights)
    wrong = expectation(np.abs(is_diseased - is_positive), weights)
    by_chance = p.value + q.value - 2 * p.value * q.value
    if not by_chance > ROUNDING:
        return Measured(np.nan, 0 * weights.values)
    slope = (1 - 2 * q.value) * p.gradient + (1 - 2 * p.value) * q.gradient
    share = wrong.value / by_chance
    return Measured(1 - share, (share * slope - wrong.gradient) / by_chance)


def likelihood_ratios(marker: Marker, cuts: FloatArray, results: Sequence[Any]) -> Measure:
    """That of each of the `results` into which some `cuts`, shape (n_results - 1,), divide it."""
    assigned = marker.assigned(cuts)

    def part(k: int, result: Any) -> Part:
        diseased, healthy = (fraction_part("", "", j, k, assigned) for j in (1, 0))
        title = f"Result {result:.10g}" if isinstance(result, float) else f"Result {result}"
        return replace(ratio(result, title, diseased, healthy), proven=True)

    parts = tuple(starmap(part, enumerate(results)))
    return Measure("likelihood ratios", parts, (marker,), indexed_by="result")


def _by_bayes(own: Part, likelihood_ratio: Part, prior: float, prevalence: float) -> Part:
    """A predictive value, from its result's likelihood ratio and its class's `prior` chance."""
    title = f"{own.title} at a prevalence of {100 * prevalence:.3g}%"
    function = partial(_posterior, prior / (1 - prior))
    rising = function_of(
        own.label, title, function, (likelihood_ratio,), PROPORTION, Composition.RISING
    )
    return replace(rising, estimand=(_posterior, prevalence))


def _posterior(prior_odds: float, likelihood_ratio: Any) -> Combined:
    with np.errstate(divide="ignore", invalid="ignore"):
        against: Any = 1 / (1 + prior_odds * np.asarray(likelihood_ratio)[()])
    return Combined(1 - against, (prior_odds * against**2,))


def cell_shares(marker: Marker, cuts: FloatArray) -> Measure:
    """The shares of everybody that are true and false positives and negatives.

    `cuts` has shape (1,).
    """
    assigned = (marker.assigned(cuts),)
    parts = []
    for label, cell in CELLS.items():
        top = np.zeros((2, 2))
        top[cell] = 1
        function = partial(_of_cells, top.tolist(), [[1, 1], [1, 1]])
        parts.append(Part(label, label, function, assigned, by_class=False, proven=True))
    return Measure("cells", tuple(parts), (marker,), (cuts,))


def net_benefit(marker: Marker, risks: Sequence[float], cut: float | None) -> Measure:
    """At each risk, the true positives less the false ones times its odds, as a share of all.

    Positive is a marker at or above the risk, or else beyond the one `cut` of a yes/no test.
    """

    def part(risk: float) -> Part:
        odds, title = risk / (1 - risk), f"Net benefit at risk {risk:g}"
        function = partial(_benefit, odds, risk if cut is None else cut)
        return Part(risk, title, function, (marker,), Scale(-odds, 1), by_class=False, proven=True)

    return Measure("net benefit", tuple(map(part, risks)), (marker,), indexed_by="risk")


def _benefit(odds: float, cut: float, weights: ClassWeights, marker: Marker) -> Measured:
    is_positive = marker.sign * marker.values >= marker.sign * cut
    return expectation(np.array([[-odds], [1]]) * is_positive, weights)


def _of_cells(top: list[Any], per: list[Any], weights: ClassWeights, assigned: Marker) -> Measured:
    """A ratio of two sums over the table, in which each class (row) and result has a factor."""
    results = assigned.values.astype(np.intp)
    return expectation(np.take(top, results, axis=1), weights, np.take(per, results, axis=1))


def _mean(first: float, second: float) -> Combined:
    return Combined((first + second) / 2, (0.5, 0.5))


def partial_auc(marker: Marker, low: float, high: float, standardized: bool) -> Measure:
    """The area under the ROC curve between two specificities."""
    width = high - low
    useless = width * (1 - (low + high) / 2)
    # McClish's transform takes a useless marker to 1/2 and a perfect one to 1.
    slope = 0.5 / (width - useless) if standardized else 1.0
    origin = 1 - slope * width if standardized else 0.0
    name = f"partial AUC (specificity {low:g} to {high:g})"
    if standardized:
        name = f"standardized {name}"
    shape, scale = (low, high, origin, slope), Scale(origin, origin + slope * width)
    on_curve = partial(_area_under, *shape)
    part = Part(
        name, name, partial(_partial_area, *shape), (marker,), scale, on_curve=on_curve, proven=True
    )
    return Measure(name, (part,), (marker,), is_one_number=True, chance=origin + slope * useless)


def fraction_at(marker: Marker, held: int, target: float) -> Measure:
    """The other class's fraction, at the threshold that gives class `held` one of `target`."""
    names = ["specificity", "sensitivity"]
    name = f"{names[1 - held]} at {names[held]} {target:g}"
    on_curve = partial(_reached_at, held, target)
    part = Part(
        name, name, partial(_fraction_at, held, target), (marker,), on_curve=on_curve, proven=True
    )
    return Measure(name, (part,), (marker,), is_one_number=True, chance=1 - target)


def curve_at(marker: Marker, specificities: FloatArray) -> Measure:
    """The height of the ROC curve at some specificities, shape (n_parts,).

    The curve is a straight line across a tie, as if the tie were broken at random.
    """
    parts = (
        Part(x, "", partial(_curve_at, x), (marker,), on_curve=partial(_height, x), proven=True)
        for x in specificities
    )
    return Measure("ROC curve", tuple(parts), (marker,), indexed_by="threshold")


def chosen_cut(milder: FloatArray, held: int, target: float) -> int:
    """The position of the cut that does best for the other class while reaching the target.

    `milder` is what `milder_shares` gives, shape (2, n_cuts).
    """
    reached = (milder[0] if held == 0 else 1 - milder[1]) >= min(target, 1) - ROUNDING
    return int(np.flatnonzero(reached)[-held])


def _area_and_slopes(low: float, high: float, milder: FloatArray) -> tuple[float, FloatArray]:
    """The curve joins the cuts by straight lines, which is what breaking ties at random gives."""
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
    return area, by_cut


def _area_under(low: float, high: float, origin: float, slope: float, milder: FloatArray) -> float:
    return origin + slope * _area_and_slopes(low, high, milder)[0]


def _partial_area(
    low: float, high: float, origin: float, slope: float, weights: ClassWeights, marker: Marker
) -> Measured:
    milder = milder_shares(marker, weights)
    area, by_cut = _area_and_slopes(low, high, milder)
    by_group = above(by_cut)[:, :-1] - (by_cut * milder).sum(axis=1, keepdims=True)
    gradient = marker.ranking.spread(by_group).take(marker.ranking.ranks, axis=1)
    gradient *= slope / weights.totals.sum(axis=1, keepdims=True)
    return Measured(origin + slope * area, gradient)


def _reached_at(held: int, target: float, milder: FloatArray) -> float:
    return float(fractions_at(milder, np.array([chosen_cut(milder, held, target)]))[1 - held])


def _fraction_at(held: int, target: float, weights: ClassWeights, marker: Marker) -> Measured:
    """An error in the held fraction moves the threshold, and so the other, by the curve's slope."""
    milder = milder_shares(marker, weights)
    if np.isnan(milder).any():
        return Measured(np.nan, 0 * weights.values)
    assigned = marker.assigned(marker.cuts[[chosen_cut(milder, held, target)]])
    fixed, reached = (class_fraction(k, k, weights, assigned) for k in (held, 1 - held))
    window = _window(held, target, weights)
    reach = min(window, target, 1 - target)
    near = [chosen_cut(milder, held, target + side * reach) for side in (-1, 1)]
    lenient, strict = fractions_at(milder, np.array([near]))[1 - held]
    # With a coarse marker the threshold is off by a whole step or not at all, and an interval must
    # reach across that step. So the largest one counts twice.
    step = np.abs(np.diff(milder[1 - held, min(near) : max(near) + 1])).max(initial=0)
    slope = (lenient - strict + step) / (2 * reach)
    ends = [_reached_at(held, target + x, milder) for x in (window, -window)]
    gradient = reached.gradient + slope * fixed.gradient
    return Measured(reached.value, gradient, jumps=_lopsidedness(reached.value, ends))


def _tie_at(target: float, milder: FloatArray) -> tuple[int, float]:
    """The first cut that has a specificity, and the share of the tie below it that is needed."""
    cut = max(chosen_cut(milder, 0, target), 1)
    below, reached = milder[0, cut - 1 : cut + 1]
    return cut, float(np.clip((target - below) / max(reached - below, ROUNDING), 0, 1))


def _height(target: float, milder: FloatArray) -> float:
    cut, share = _tie_at(target, milder)
    return float(1 - milder[1, cut - 1 : cut + 1] @ [1 - share, share])


def _curve_at(target: float, weights: ClassWeights, marker: Marker) -> Measured:
    """The test that calls a subject in the tie negative by chance, with its threshold's error."""
    milder = milder_shares(marker, weights)
    if np.isnan(milder).any():
        return Measured(np.nan, 0 * weights.values)
    (cut, share), ranking = _tie_at(target, milder), marker.ranking
    ties = ranking.spread(np.arange(len(ranking.starts), dtype=float))[ranking.ranks]
    negative = np.where(ties == cut - 1, share, ties < cut - 1)
    is_healthy = np.array([[True], [False]])
    fixed = expectation(is_healthy * negative, weights, per=is_healthy)
    reached = expectation(~is_healthy * (1 - negative), weights, per=~is_healthy)
    window = _window(0, target, weights)
    reach = min(window, target, 1 - target)
    slope = (_height(target + reach, milder) - _height(target - reach, milder)) / (2 * reach)
    ends = [_height(target + x, milder) for x in (window, -window)]
    gradient = reached.gradient - slope * fixed.gradient
    return Measured(reached.value, gradient, jumps=_lopsidedness(reached.value, ends))


def _window(held: int, target: float, weights: ClassWeights) -> float:
    """How far the held fraction may be from its target."""
    effective = weights.totals[held].sum() ** 2 / dot(weights.totals[held], weights.values[held])
    return _WINDOW * np.sqrt(target * (1 - target) / effective)


def _lopsidedness(value: float, ends: Sequence[float]) -> tuple[float, float]:
    """The jumps down and up, from where the curve is at the strict and the lenient end."""
    fall, rise = (abs(end - value) for end in ends)
    return _LOPSIDED * max(fall - rise, 0), _LOPSIDED * max(rise - fall, 0)
