"""Measures that are a share of the weight: class fractions, prevalences, predictive values."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from nivus_sm._typing import BoolArray, FloatArray, Label
from nivus_sm.accuracy.measure import Measure, Measured, Part
from nivus_sm.fitting.protocol import ClassWeights
from nivus_sm.sample.marker import Marker


def share(part: BoolArray, whole: BoolArray, weights: ClassWeights) -> Measured:
    """The share of the weight in the cells `whole` that also lies in the cells `part`."""
    totals, whole = weights.totals, np.broadcast_to(whole, weights.values.shape)
    total = totals.sum(where=whole)
    if total == 0:
        return Measured(np.nan, np.zeros_like(totals))
    value = totals.sum(where=whole & part) / total
    return Measured(float(value), whole * (part - value) / total)


def class_fractions(marker: Marker, cuts: FloatArray, classes: Sequence[Label]) -> Measure:
    """For each class, the share of it that the thresholds assign to it."""
    return replace(
        _by_class("true class fractions", partial(class_fraction, cuts), classes, marker), cuts=cuts
    )


def predictive_values(marker: Marker, cuts: FloatArray, classes: Sequence[Label]) -> Measure:
    """For each class, the share of those assigned to it who belong to it."""
    return replace(
        _by_class("predictive values", partial(predictive_value, cuts), classes, marker), cuts=cuts
    )


def prevalences(classes: Sequence[Label]) -> Measure:
    """Each class's share of the population."""
    return _by_class("prevalences", prevalence, classes)


def _by_class(
    name: str, function: Callable[..., Measured], classes: Sequence[Label], *markers: Marker
) -> Measure:
    parts = (Part(label, partial(function, k)) for k, label in enumerate(classes))
    return Measure(name, tuple(parts), markers)


def class_fraction(cuts: FloatArray, k: int, weights: ClassWeights, marker: Marker) -> Measured:
    """One of the `class_fractions`."""
    return share(_assigned(cuts, k, marker), _class_cells(k, weights), weights)


def predictive_value(cuts: FloatArray, k: int, weights: ClassWeights, marker: Marker) -> Measured:
    """One of the `predictive_values`."""
    return share(_class_cells(k, weights), _assigned(cuts, k, marker), weights)


def prevalence(k: int, weights: ClassWeights, *markers: Marker) -> Measured:
    """One of the `prevalences`, in which no marker has a part."""
    return share(_class_cells(k, weights), np.array(True), weights)


def _class_cells(k: int, weights: ClassWeights) -> BoolArray:
    return np.arange(len(weights.values))[:, None] == k


def _assigned(cuts: FloatArray, k: int, marker: Marker) -> BoolArray:
    """Who is assigned to a class. A value on a threshold goes to the more severe side."""
    edges, severity = [-np.inf, *(marker.sign * cuts), np.inf], marker.sign * marker.values
    return (edges[k] <= severity) & (severity < edges[k + 1])


def milder_shares(marker: Marker, weights: ClassWeights) -> FloatArray:
    """The share of each class (a row) on the milder side of each of `marker.cuts`."""
    ranking = marker.ranking
    running = np.zeros((len(weights.values), len(ranking.starts) + 1))
    for row, values in zip(running, weights.totals, strict=True):
        np.cumsum(ranking.totals(values.take(ranking.order)), out=row[1:])
        row /= row[-1]
    return running


def fractions_at(milder: FloatArray, positions: np.ndarray) -> FloatArray:
    """The class fractions where the thresholds (a row each) are at these positions in the cuts."""
    ends = np.zeros_like(positions[:1])
    edges = np.concatenate([ends, positions, ends - 1])
    return np.array([row[edges[k + 1]] - row[edges[k]] for k, row in enumerate(milder)])


def quantile_cuts(marker: Marker, size: int, counts: FloatArray | None) -> np.ndarray:
    """The positions of at most `size` cuts at evenly spaced quantiles, both extremes among them."""
    below = np.append(marker.ranking.starts, len(marker.values))
    if len(below) <= size:
        return np.arange(len(below))
    if counts is not None:
        below = np.r_[0, np.cumsum(counts[marker.ranking.order])][below]
    return np.unique(np.searchsorted(below, np.linspace(0, below[-1], size)))
