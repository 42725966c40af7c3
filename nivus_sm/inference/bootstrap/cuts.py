"""Optimal thresholds in a resample, and the other values that they might as well have had.

An optimal threshold is some subject's own value, so no resample takes it below the mildest case. An
interval must also reach across the gap beneath it, and to where it would be if the marker were
smooth. See docs/method.md, "The bootstrap".
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from nivus_sm._typing import FloatArray, IntArray
from nivus_sm.accuracy.compose import weights_for
from nivus_sm.accuracy.fractions import milder_shares
from nivus_sm.accuracy.measure import Measure
from nivus_sm.accuracy.optimum import optimum
from nivus_sm.fitting.protocol import ClassWeights, Fit
from nivus_sm.sample.marker import Marker
from nivus_sm.sample.subjects import rank_shares

# The noise is this share of Silverman's bandwidth, on the scale of the marker's normal scores.
_BANDWIDTH = 0.3
# The subjects of a row are moved by no more than this many different draws of noise.
_MOST_PIECES = 100


@dataclass(frozen=True, eq=False)
class ThresholdRule:
    """How thresholds are chosen: by a criterion, with the `importance` of each class.

    Any `diseased` classes are taken together, against the rest.
    """

    method: str
    criterion: str
    importance: FloatArray
    diseased: tuple[int, ...] = ()

    def weights(self, fit: Fit, marker: Marker) -> ClassWeights:
        """The class weights that it goes by."""
        return weights_for(marker, fit.weights(self.method), self.diseased)

    def positions(self, milder: FloatArray) -> IntArray:
        """Those among the cuts, shape (n_classes - 1,), from the output of `milder_shares`."""
        return optimum(milder, self.criterion, self.importance).positions

    def cuts(self, fit: Fit, measure: Measure) -> FloatArray:
        """The thresholds, shape (n_classes - 1,)."""
        (marker,) = measure.markers
        return marker.cuts[self.positions(milder_shares(marker, self.weights(fit, marker)))]

    def alternatives(self, fit: Fit, measure: Measure, rng: np.random.Generator) -> FloatArray:
        """The milder side of their gaps, and their smoothed values, shape (2, n_classes - 1)."""
        (marker,) = measure.markers
        weights = self.weights(fit, marker)
        positions = self.positions(milder_shares(marker, weights))
        milder = marker.cuts[np.maximum(positions - 1, 0)]
        return np.array([milder, self._smoothed(marker, weights, rng)])

    def _smoothed(
        self, marker: Marker, weights: ClassWeights, rng: np.random.Generator
    ) -> FloatArray:
        counts = np.ones(len(marker.values)) if weights.counts is None else weights.counts
        scores = special.ndtri(rank_shares(marker.sign * marker.values, counts))
        pieces = np.minimum(np.ceil(counts), _MOST_PIECES).astype(int)
        rows = np.arange(len(counts)).repeat(pieces)
        noise = _bandwidth(scores, weights) * rng.standard_normal(len(rows))
        moved = Marker(marker.name, scores[rows] + noise)
        split = ClassWeights(weights.values[:, rows], weights.shares, (counts / pieces)[rows])
        chosen = moved.cuts[self.positions(milder_shares(moved, split))]
        return np.interp(chosen, np.unique(scores), marker.cuts[:-1])


def _bandwidth(scores: FloatArray, weights: ClassWeights) -> float:
    """Silverman's rule for the class that needs most, by its spread and its effective number."""
    totals = weights.totals.clip(0)
    shares = totals / totals.sum(axis=1, keepdims=True)
    variances = shares @ scores**2 - (shares @ scores) ** 2
    effective = totals.sum(axis=1) ** 2 / (totals * weights.values).sum(axis=1)
    return _BANDWIDTH * 1.06 * float(np.max(np.sqrt(variances.clip(0)) * effective**-0.2))
