"""Measures that are a share of the weight: class fractions, prevalences, predictive values."""

from functools import partial

import numpy as np

from nivus_sm._typing import BoolArray, FloatArray
from nivus_sm.accuracy.influence import ClassWeights, Measure, Measured
from nivus_sm.study.markers import Marker


def _share(part: BoolArray, whole: BoolArray, weights: ClassWeights) -> Measured:
    """The share of the weight in the cells `whole` that also lies in the cells `part`."""
    whole = np.broadcast_to(whole, weights.values.shape)
    total = weights.values.sum(where=whole)
    if total == 0:
        return Measured(np.nan, np.zeros_like(weights.values), u_statistic=False)
    value = weights.values.sum(where=whole & part) / total
    return Measured(float(value), whole * (part - value) / total, u_statistic=False)


def _class_cells(n_classes: int) -> BoolArray:
    return np.eye(n_classes, dtype=bool)[:, :, None]


def _assigned(marker: Marker, cuts: FloatArray) -> BoolArray:
    """Who is assigned to each class. A value on a threshold goes to the more severe side."""
    called = np.searchsorted(marker.sign * cuts, marker.sign * marker.values, side="right")
    return called == np.arange(len(cuts) + 1)[:, None]


def class_fractions(marker: Marker, cuts: FloatArray) -> list[Measure]:
    """For each class, the share of it that the thresholds assign to it."""
    pairs = zip(_assigned(marker, cuts), _class_cells(len(cuts) + 1), strict=True)
    return [partial(_share, assigned, cells) for assigned, cells in pairs]


def predictive_values(marker: Marker, cuts: FloatArray) -> list[Measure]:
    """For each class, the share of those assigned to it who belong to it."""
    pairs = zip(_assigned(marker, cuts), _class_cells(len(cuts) + 1), strict=True)
    return [partial(_share, cells, assigned) for assigned, cells in pairs]


def prevalences(n_classes: int) -> list[Measure]:
    """Each class's share of the population."""
    return [partial(_share, cells, np.array(True)) for cells in _class_cells(n_classes)]


def milder_shares(marker: Marker, weights: ClassWeights) -> FloatArray:
    """The share of each class (a row) on the milder side of each of `marker.cuts`."""
    ranking = marker.ranking
    running = np.zeros((len(weights.values), len(ranking.starts) + 1))
    for row, values in zip(running, weights.values, strict=True):
        np.cumsum(ranking.totals(values.take(ranking.order)), out=row[1:])
        row /= row[-1]
    return running


def fractions_at(milder: FloatArray, positions: np.ndarray) -> FloatArray:
    """The class fractions where the thresholds (a row each) are at these positions in the cuts."""
    ends = np.zeros_like(positions[:1])
    edges = np.concatenate([ends, positions, ends - 1])
    return np.array([row[edges[k + 1]] - row[edges[k]] for k, row in enumerate(milder)])


def quantile_cuts(marker: Marker, size: int) -> np.ndarray:
    """The positions of at most `size` cuts at evenly spaced quantiles, both extremes among them."""
    below = np.append(marker.ranking.starts, len(marker.values))
    if len(below) <= size:
        return np.arange(len(below))
    return np.unique(np.searchsorted(below, np.linspace(0, below[-1], size)))
