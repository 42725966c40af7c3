"""Measures that are a share of the weight: class fractions, prevalences, predictive values.

Each is a ratio of two sums of class weights, so its gradient is that of a ratio. See
docs/method.md, "The estimators".
"""

from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from scipy import optimize

from nivus_sm._typing import BoolArray, FloatArray, Label
from nivus_sm.accuracy.expectation import expectation
from nivus_sm.accuracy.measure import Measure
from nivus_sm.accuracy.parts import Measured, Part
from nivus_sm.fitting.protocol import ClassWeights
from nivus_sm.sample.marker import Marker


def share(part: BoolArray, whole: BoolArray, weights: ClassWeights) -> Measured:
    """The share of the weight in the cells `whole` that also lies in the cells `part`.

    Both masks broadcast to shape (n_classes, n_rows).
    """
    return expectation(whole & part, weights, per=whole)


def class_fraction(k: int, called: int, weights: ClassWeights, assigned: Marker) -> Measured:
    """The share of class `k` that is assigned to class `called`."""
    return share(assigned.values == called, _class_cells(k, weights), weights)


def predictive_value(k: int, weights: ClassWeights, assigned: Marker) -> Measured:
    """The share of those assigned to class `k` who belong to it."""
    return share(_class_cells(k, weights), assigned.values == k, weights)


def prevalence(k: int, weights: ClassWeights) -> Measured:
    """The share of everybody who belong to class `k`."""
    return share(_class_cells(k, weights), np.array(True), weights)


def fraction_part(label: Any, title: str, k: int, called: int, assigned: Marker) -> Part:
    """The part for the share of class `k` that is `assigned` to class `called`."""
    return Part(
        label, title, partial(class_fraction, k, called), (assigned,), of_class=k, proven=True
    )


def class_fractions(marker: Marker, cuts: FloatArray, classes: Sequence[Label]) -> Measure:
    """For each class, the share of it that the thresholds assign to it.

    `cuts` has shape (n_classes - 1,).
    """
    assigned = marker.assigned(cuts)
    parts = (
        fraction_part(label, f"True fraction of class {label}", k, k, assigned)
        for k, label in enumerate(classes)
    )
    return Measure(
        "true class fractions", tuple(parts), (marker,), cuts=(cuts,), indexed_by="class"
    )


def confusion(marker: Marker, cuts: FloatArray, classes: Sequence[Label]) -> Measure:
    """For each class, the share of it that the thresholds assign to each class.

    `cuts` has shape (n_classes - 1,).
    """
    assigned = marker.assigned(cuts)
    parts = (
        fraction_part((x, y), f"Share of class {x} assigned to {y}", k, j, assigned)
        for (k, x), (j, y) in product(enumerate(classes), repeat=2)
    )
    return Measure("confusion matrix", tuple(parts), (marker,), (cuts,), indexed_by="class")


def predictive_values(marker: Marker, cuts: FloatArray, classes: Sequence[Label]) -> Measure:
    """For each class, the share of those assigned to it who belong to it.

    `cuts` has shape (n_classes - 1,).
    """
    assigned = (marker.assigned(cuts),)
    parts = (
        Part(
            label,
            f"Predictive value of class {label}",
            partial(predictive_value, k),
            assigned,
            proven=True,
        )
        for k, label in enumerate(classes)
    )
    return Measure("predictive values", tuple(parts), (marker,), cuts=(cuts,), indexed_by="class")


def prevalences(classes: Sequence[Label]) -> Measure:
    """Each class's share of the population."""
    parts = (
        Part(x, f"Prevalence of class {x}", partial(prevalence, k), by_class=False, proven=True)
        for k, x in enumerate(classes)
    )
    return Measure("prevalences", tuple(parts), indexed_by="class")


def _class_cells(k: int, weights: ClassWeights) -> BoolArray:
    return np.arange(len(weights.values))[:, None] == k


def milder_shares(marker: Marker, weights: ClassWeights) -> FloatArray:
    """The share of each class (a row) on the milder side of each of `marker.cuts`.

    The result has shape (n_classes, n_cuts).
    """
    ranking = marker.ranking
    running = np.zeros((len(weights.values), len(ranking.starts) + 1))
    for row, values in zip(running, weights.totals, strict=True):
        np.cumsum(ranking.totals(values.take(ranking.order)), out=row[1:])
        row /= row[-1]
    return running


def monotone(milder: FloatArray) -> FloatArray:
    """The nearest shares that never fall or leave [0, 1], as negative weights can make them do.

    Both have shape (n_classes, n_cuts).
    """
    rising = np.array([optimize.isotonic_regression(row).x for row in milder]).clip(0, 1)
    rising[:, [0, -1]] = 0, 1
    return rising


def fractions_at(milder: FloatArray, positions: np.ndarray) -> FloatArray:
    """The class fractions where the thresholds (a row each) are at these positions in the cuts.

    `milder` has shape (n_classes, n_cuts), `positions` (n_classes - 1, ...), and the result
    (n_classes, ...).
    """
    ends = np.zeros_like(positions[:1])
    edges = np.concatenate([ends, positions, ends - 1])
    return np.array([row[edges[k + 1]] - row[edges[k]] for k, row in enumerate(milder)])


def quantile_cuts(marker: Marker, size: int, counts: FloatArray | None) -> np.ndarray:
    """The positions of at most `size` cuts at evenly spaced quantiles, both extremes among them.

    `counts` has shape (n_rows,), and the result (n_chosen,).
    """
    below = np.append(marker.ranking.starts, len(marker.values))
    if len(below) <= size:
        return np.arange(len(below))
    if (counts := marker.among_known(counts)) is not None:
        below = np.r_[0, np.cumsum(counts[marker.ranking.order])][below]
    return np.unique(np.searchsorted(below, np.linspace(0, below[-1], size)))
