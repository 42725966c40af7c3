"""A measure over assumed values of lambda: a view of the landscape."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from nivus_sm._typing import FloatArray, IntArray
from nivus_sm.accuracy.estimation import estimate
from nivus_sm.fitting.protocol import Point, Refitter, Unfittable
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.intervals.beta import read_nodes
from nivus_sm.inference.intervals.origin import Origin
from nivus_sm.inference.over_lambda.landscape import Landscape, Region
from nivus_sm.numerics.interpolation import filled_in
from nivus_sm.sample.sampling import Sampling
from nivus_sm.sample.sketch import sketch, sketch_size

# Odds ratios from 1/55 to 55 in half steps, and up to 3000 where the data calls for it. Little
# changes beyond that, so the steps grow.
_USUAL, _WIDE, _STEP, _LONG_STEP = 4, 8, 0.5, 2.0
# A piece of the region in which the grid has fewer points than this gets rows of its own.
_FEWEST = 3
# Up to this many subjects, a quick refit saves next to nothing.
_FEW = 1000
# The estimated error that interpolation may leave, well within the 1e-4 and 0.01 that are promised.
# A deviance beyond any region's edge may err by a share of its excess.
_TOLERANCE, _DEVIANCE_TOLERANCE, _FAR, _FAR_SHARE = 4e-5, 0.003, 15.0, 0.003


# What lambda implies is read in whole percent.
_SHARE_TOLERANCE = 5e-4


class Trace(NamedTuple):
    """At each lambda (rows): its discrepancy, each part's numbers, and each class's share of all.

    They are NaN where the refit failed.
    """

    @classmethod
    def of(cls, lambdas: FloatArray, table: FloatArray, n_classes: int) -> "Trace":
        """From the rows that `read_points` gives."""
        numbers, shares = table[:, 1:-n_classes], table[:, -n_classes:]
        value, se, lower, upper = np.hsplit(numbers, 4)
        return cls(lambdas, np.maximum(table[:, 0], 0), value, se, lower, upper, shares)

    lambdas: FloatArray
    discrepancy: FloatArray
    estimate: FloatArray
    se: FloatArray
    lower: FloatArray
    upper: FloatArray
    shares: FloatArray


def trace(origin: Origin, lambdas: FloatArray | None, alpha: float, kind: str) -> Trace:
    """The measure at each row of `lambdas`, or on a grid that shows the region; last, at 0."""
    landscape, fit = origin.analysis.open_landscape, origin.analysis.fit
    refitter, read = landscape.refitter, partial(read_points, origin, alpha, kind)
    region = landscape.outline(region_cutoff(origin.analysis, alpha))
    grid = _default_grid(refitter.fitted, region) if lambdas is None else lambdas
    grid = np.vstack([grid, 0 * grid[0]])
    quick = lambdas is None and fit.sample.n_subjects > _FEW
    table = None if lambdas is not None else _from_sketch(origin, read, region, grid)
    if table is None:
        table = read(refitter, landscape.at(grid, region.inside, quick))
    if lambdas is None and (
        missed := region.inside if landscape.is_vast else _missed(grid[:-1], table[:-1, 0], region)
    ):
        at = np.array([point.lambdas for point in missed])
        points = missed if quick else refitter.refit(at, missed)
        grid = np.vstack([grid[:-1], at, grid[-1]])
        table = np.vstack([table[:-1], read(refitter, points), table[-1]])
    return Trace.of(grid, table, fit.sample.n_classes)


def region_cutoff(analysis: Analysis, alpha: float) -> float:
    """The discrepancy at the edge of the joint region of all the lambdas."""
    reference, size = analysis.fit.sampling.reference, len(analysis.fit.refitter.fitted)
    return reference.critical(int(min(size, reference.df)), alpha)


def read_points(
    origin: Origin,
    alpha: float,
    kind: str,
    refitter: Refitter,
    points: list[Point],
    rows: IntArray | None = None,
) -> FloatArray:
    """A row for each point, with the numbers of a `Trace`.

    The refitter may be that of only some `rows`.
    """
    measure, beta = origin.measure if rows is None else origin.measure.take(rows), kind == "beta"
    readings = np.full((len(measure.nodes), 4, len(points)), np.nan)
    own = [measure.nodes[part] for part in measure.parts]
    shares = np.full((origin.analysis.fit.sample.n_classes, len(points)), np.nan)
    for k in (k for k, point in enumerate(points) if point.converged):
        fit = refitter.fit_at(points[k], True)
        if beta:
            readings[..., k] = read_nodes(fit, measure, origin.method)[0]
        else:
            found = estimate(fit, measure, [origin.method])
            readings[own, 0, k], readings[own, 1, k] = found.values, found.se
        usual = fit.methods[None]
        shares[:, k] = (
            found.shares[0] if not beta and usual == origin.method else fit.weights(usual).shares
        )
    ends = origin.held_ends(alpha, kind, readings if beta else readings[own, :2])
    discrepancy = [point.discrepancy if point.converged else np.nan for point in points]
    return np.vstack(
        [discrepancy, *readings[own, :2].swapaxes(0, 1), *ends.swapaxes(0, 1), shares]
    ).T


def _from_sketch(
    origin: Origin, read: Callable[..., FloatArray], region: Region, grid: FloatArray
) -> FloatArray | None:
    """What `read` gives on the grid, in a sample so large that a sketch of it saves time.

    The sketch is refitted everywhere. Its error is small and smooth in lambda, so it is
    interpolated between refits of the whole sample. A region in pieces takes no such shortcut.
    """
    fit, landscape, measure = origin.analysis.fit, origin.analysis.open_landscape, origin.measure
    refitter, size = landscape.refitter, sketch_size(fit.sample)
    if size is None or len(region.pieces) > 1 or landscape.is_vast:
        return None
    markers = [marker.values for marker in measure.markers]
    coarse = [x.values for x in measure.columns if x not in measure.markers]
    apart = replace(fit.sample, weights=None).merged(coarse)[2] if coarse else 0
    rows, small = sketch(fit.sample, fit.params, markers, size, apart)
    try:
        stand_in = fit.resampler()(small, Sampling(repeats=small.counts), None).open_refitter
    except Unfittable:
        return None
    # The last row repeats lambda = 0, and no node may be there twice.
    positions, (zero, *_) = grid[:-1], np.flatnonzero(~grid.any(axis=1))
    guesses = Landscape(stand_in).at(positions, quick=True)
    rough = read(stand_in, guesses, rows)
    # Outside an assumed range the discrepancy is infinite, in the sketch as in the sample.
    excluded = np.isinf(rough[:, 0])
    rough[excluded, 0] = 0
    if not np.isfinite(rough).all():
        return None

    def error(nodes: IntArray) -> FloatArray:
        points = refitter.refit(positions[nodes], [guesses[k] for k in nodes], quick=True)
        found = read(refitter, points) - rough[nodes]
        found[excluded[nodes], 0] = 0
        return found

    def tolerance(errors: FloatArray) -> FloatArray:
        found = rough + errors
        allowed = _TOLERANCE * np.maximum(np.abs(found), 1)
        allowed[:, 0] = np.maximum(_DEVIANCE_TOLERANCE, _FAR_SHARE * (found[:, 0] - _FAR))
        # An end errs by as much as its estimate and two standard errors may.
        allowed[:, 1 + 2 * len(measure.parts) :] *= 3
        allowed[:, -fit.sample.n_classes :] = _SHARE_TOLERANCE
        return allowed

    spread = [np.quantile(axis, (0, 0.28, 0.72, 1), method="nearest") for axis in positions.T]
    first = np.all([np.isin(*pair) for pair in zip(positions.T, spread, strict=True)], axis=0)
    table = rough + filled_in(positions, error, tolerance, np.r_[zero, np.flatnonzero(first)])
    table[excluded, 0] = np.inf
    return np.vstack([table, table[zero]])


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


def _missed(grid: FloatArray, discrepancy: FloatArray, region: Region) -> list[Point]:
    """The best and the outermost points of each piece that is too small for the grid to show."""
    if not region.pieces:
        return []
    cutoff = max(point.discrepancy for point in region.inside)
    shown = grid[discrepancy <= cutoff]
    missed = []
    for piece in region.pieces:
        at = np.array([point.lambdas for point in piece])
        within = (shown >= at.min(axis=0)) & (shown <= at.max(axis=0)) if len(shown) else [[False]]
        if np.all(within, axis=1).sum() < min(_FEWEST, len(piece)):
            best = np.argmin([point.discrepancy for point in piece])
            missed += [piece[k] for k in np.unique([best, *at.argmin(axis=0), *at.argmax(axis=0)])]
    return missed
