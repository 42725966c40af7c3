"""A measure over assumed values of lambda: a view of the landscape."""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from nivus_sm._typing import FloatArray
from nivus_sm.accuracy.measure import Measure, estimate
from nivus_sm.fitting.protocol import Point
from nivus_sm.inference.landscape import Landscape, Region

# Odds ratios from 1/55 to 55 in half steps, and up to 3000 where the data calls for it. Little
# changes beyond that, so the steps grow.
_USUAL, _WIDE, _STEP, _LONG_STEP = 4, 8, 0.5, 2.0
# A piece of the region in which the grid has fewer points than this gets rows of its own.
_FEWEST = 3


class Trace(NamedTuple):
    """At each lambda (rows): its discrepancy, and each part's estimate and se; NaN if it failed."""

    lambdas: FloatArray
    discrepancy: FloatArray
    estimate: FloatArray
    se: FloatArray


def trace(
    landscape: Landscape,
    region: Region,
    measure: Measure,
    method: str,
    lambdas: FloatArray | None,
) -> Trace:
    """The measure at each row of `lambdas`, or on a grid that shows all of `region`; last, at 0."""
    terrain = landscape.terrain
    grid = _default_grid(terrain.fitted, region) if lambdas is None else lambdas
    *points, mar = landscape.at(np.vstack([grid, 0 * grid[0]]), region.inside)
    if lambdas is None and (
        missed := region.inside if landscape.is_vast else _missed(points, region)
    ):
        points += terrain.visit(np.array([point.lambdas for point in missed]), missed)
    points.append(mar)

    table = np.full((2, len(points), len(measure.parts)), np.nan)
    for row, point in enumerate(points):
        if point.converged:
            found = estimate(terrain.fit_at(point, plain=True), measure, [method])
            table[:, row] = found.values, found.se
    discrepancy = [max(point.discrepancy, 0) if point.converged else np.nan for point in points]
    return Trace(np.array([point.lambdas for point in points]), np.array(discrepancy), *table)


def _default_grid(fitted: FloatArray, region: Region) -> FloatArray:
    """Every combination of values that span MAR, the estimate with a margin, and the region."""
    if len(fitted) > 2:
        # A full grid is out of reach: each class on its own, and a steady trend over them all.
        own = np.eye(len(fitted) + 1)
        directions = np.vstack([own[:, :-1] - own[:, -1:], np.linspace(1, 0, len(own))[:-1]])
        lines = (directions[:, None] * np.arange(-_USUAL, _USUAL + 1)[:, None]).reshape(
            -1, len(fitted)
        )
        return pd.DataFrame(lines + 0.0).drop_duplicates().to_numpy()
    near = np.clip(np.nan_to_num(fitted), 1 - _WIDE, _WIDE - 1)
    spanned = np.array([np.floor(near) - 1, np.ceil(near) + 1, *(p.lambdas for p in region.inside)])
    axes = []
    for values in spanned.T:
        below, above = (_outward(max(sign * values)) for sign in (-1, 1))
        axes.append(np.concatenate([-below[:0:-1], above]))
    return np.array(list(product(*axes)))


def _outward(reach: float) -> FloatArray:
    """Values from 0 to at least `reach`."""
    short = np.arange(0, np.clip(reach, _USUAL, _WIDE) + _STEP - 1e-9, _STEP)
    return np.concatenate([short, np.arange(_WIDE + _LONG_STEP, reach + _LONG_STEP, _LONG_STEP)])


def _missed(points: list[Point], region: Region) -> list[Point]:
    """The best and the outermost points of each piece that is too small for the grid to show."""
    if not region.pieces:
        return []
    cutoff = max(point.discrepancy for point in region.inside)
    shown = np.array([point.lambdas for point in points if point.discrepancy <= cutoff])
    missed = []
    for piece in region.pieces:
        at = np.array([point.lambdas for point in piece])
        within = (shown >= at.min(axis=0)) & (shown <= at.max(axis=0)) if len(shown) else [[False]]
        if np.all(within, axis=1).sum() < min(_FEWEST, len(piece)):
            best = np.argmin([point.discrepancy for point in piece])
            missed += [piece[k] for k in np.unique([best, *at.argmin(axis=0), *at.argmax(axis=0)])]
    return missed
