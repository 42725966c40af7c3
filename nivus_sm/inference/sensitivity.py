"""A measure over assumed values of lambda."""

from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import spatial

from nivus_sm._typing import FloatArray, IntArray
from nivus_sm.accuracy.influence import Measure
from nivus_sm.inference.landscape import Landscape, Point
from nivus_sm.inference.profile import measured_at
from nivus_sm.likelihood.fit import Fit
from nivus_sm.likelihood.search import Search

# Odds ratios from 1/55 to 55, and up to 3000 to take in the estimate.
_USUAL, _WIDEST, _STEP = 4, 8, 0.5
# The longest move that starts on a neighbour's tangent instead of from the MAR fit.
_NEIGHBOUR = 1.5


class Trace(NamedTuple):
    """The measure, its standard error and the deviance at each lambda; NaN where a fit failed."""

    estimate: FloatArray
    se: FloatArray
    deviance: FloatArray


def default_grid(estimate: FloatArray) -> FloatArray:
    """Every combination of lambdas in half steps, over MAR and the estimate with a margin."""
    lows = np.clip(np.floor(estimate) - 1, -_WIDEST, -_USUAL)
    highs = np.clip(np.ceil(estimate) + 1, _USUAL, _WIDEST)
    axes = [np.arange(low, high + _STEP / 2, _STEP) for low, high in zip(lows, highs, strict=True)]
    return np.array(list(product(*axes)))


def trace(
    search: Search,
    reference: Fit,
    clusters: IntArray | None,
    method: str,
    measure: Measure,
    lambdas: FloatArray,
) -> Trace:
    """The fit and the measure at each row of `lambdas`, reached in waves outward from MAR."""
    measured = partial(measured_at, clusters, [method], measure)
    landscape = Landscape(reference, measure=measured, tolerance=1e-12)
    found: dict[int, Point] = {}
    waves = np.ceil(np.abs(lambdas).max(axis=1) / _STEP)
    for wave in np.unique(waves):
        rows, done = np.flatnonzero(waves == wave), list(found)
        near = np.zeros(len(rows), dtype=bool)
        if done:
            distance, parent = spatial.KDTree(lambdas[done]).query(lambdas[rows])
            near = distance <= _NEIGHBOUR
            parents = [found[done[position]] for position in parent[near]]
            found |= zip(
                rows[near], landscape.visit(parents, list(lambdas[rows[near]])), strict=True
            )
        if not near.all():
            starts = search.moved_from_mar(lambdas[rows[~near]])
            found |= zip(rows[~near], landscape.fit_from(starts), strict=True)
    table = [
        [point.measured[0][0], point.measured[1][0], max(point.deviance, 0)]
        if point.converged and point.measured
        else [np.nan] * 3
        for _, point in sorted(found.items())
    ]
    return Trace(*np.array(table).T)


def likelihood_region(reference: Fit, cutoff: float, scale: float) -> tuple[FloatArray, FloatArray]:
    """Values of lambda in and around the likelihood region, fine enough to draw, and deviances."""
    points = Landscape(reference, cutoff, scale=scale, tolerance=1e-4).region(refinement=3)
    return np.array([p.lambdas for p in points]), np.array([p.deviance for p in points])
