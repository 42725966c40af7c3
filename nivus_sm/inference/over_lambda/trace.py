"""A measure over assumed values of lambda: a view of the landscape.

This is a sensitivity analysis: at each lambda the model is refitted, and the measure has its
interval as if that lambda were known. See docs/method.md, "Profile intervals".
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from nivus_sm._typing import FloatArray, IntArray
from nivus_sm.fitting.protocol import Point, Refitter, Unfittable
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.intervals.kinds import BETA, Kind
from nivus_sm.inference.intervals.origin import Origin
from nivus_sm.inference.over_lambda.landscape import Landscape, Region
from nivus_sm.numerics.interpolation import filled_in
from nivus_sm.sample.sampling import Sampling
from nivus_sm.sample.sketch import sketch, sketch_size

# Odds ratios from 1/55 to 55, and up to 3000 where the data calls for it. Little changes beyond
# that, so the steps grow. One lambda takes half steps, and a grid of two whole ones.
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
    """A measure with lambda held at each of some points. It is NaN where the refit failed.

    Attributes
    ----------
    lambdas : ndarray, shape (n_points, n_lambdas)
    discrepancy : ndarray, shape (n_points,)
    estimate, se, lower, upper : ndarray, shape (n_points, n_parts)
    shares : ndarray, shape (n_points, n_classes)
        The prevalences that each lambda implies.
    """

    lambdas: FloatArray
    discrepancy: FloatArray
    estimate: FloatArray
    se: FloatArray
    lower: FloatArray
    upper: FloatArray
    shares: FloatArray

    def take(self, points: slice | IntArray) -> "Trace":
        """The same at some of the points: a slice, or their positions in any shape."""
        return Trace(*(field[points] for field in self))

    def spanning(self, rivals: Sequence["Trace"]) -> "Trace":
        """The same with intervals that also span those of some traces at the same points."""
        lower, upper = self.lower, self.upper
        for rival in rivals:
            lower = np.where(rival.lower < lower, rival.lower, lower)
            upper = np.where(rival.upper > upper, rival.upper, upper)
        return self._replace(lower=lower, upper=upper)

    def _matrix(self) -> FloatArray:
        """All but lambda as the columns of one matrix, to be interpolated together."""
        return np.column_stack(self[1:])

    def _from_matrix(self, matrix: FloatArray) -> "Trace":
        n_parts = self.estimate.shape[1]
        discrepancy, *others = np.hsplit(matrix, 1 + n_parts * np.arange(5))
        return Trace(self.lambdas, discrepancy[:, 0], *others)


def _chained(*traces: Trace) -> Trace:
    return Trace(*map(np.concatenate, zip(*traces, strict=True)))


def trace(origin: Origin, lambdas: FloatArray | None, alpha: float, kind: Kind) -> Trace:
    """The measure at each row of `lambdas`, shape (n_points, n_lambdas), and last at 0.

    Without them it is taken on a grid that shows the region.
    """
    landscape, fit = origin.analysis.open_landscape, origin.analysis.fit
    refitter, read = landscape.refitter, partial(read_points, origin, alpha, kind)
    region = landscape.outline(region_cutoff(origin.analysis, alpha))
    is_default = lambdas is None
    grid = _default_grid(refitter.fitted, region) if lambdas is None else lambdas
    grid = np.vstack([grid, 0 * grid[0]])
    quick = is_default and fit.sample.n_subjects > _FEW
    traced = _from_sketch(origin, read, region, grid) if is_default else None
    if traced is None:
        traced = read(refitter, landscape.at(grid, region.inside, quick))._replace(lambdas=grid)
    on_grid, at_mar = traced.take(slice(-1)), traced.take(slice(-1, None))
    if is_default:
        missed = region.inside if landscape.is_vast else _missed(on_grid, region)
        if missed and not quick:
            missed = refitter.refit(np.array([point.lambdas for point in missed]), missed)
        if missed:
            traced = _chained(on_grid, read(refitter, missed), at_mar)
    rivals = origin.rivals if kind is BETA else []
    traced = traced.spanning([trace(x.compact, traced.lambdas[:-1], alpha, kind) for x in rivals])
    return traced._replace(discrepancy=np.maximum(traced.discrepancy, 0))


def region_cutoff(analysis: Analysis, alpha: float) -> float:
    """The discrepancy at the edge of the joint region of all the lambdas."""
    reference, size = analysis.fit.sampling.reference, len(analysis.fit.refitter.fitted)
    return reference.critical(int(min(size, reference.df)), alpha)


def read_points(
    origin: Origin,
    alpha: float,
    kind: Kind,
    refitter: Refitter,
    points: list[Point],
    rows: IntArray | None = None,
) -> Trace:
    """The measure at these refits, which may be of only some `rows`, shape (n_rows,)."""
    measure, limits = (
        origin.measure if rows is None else origin.measure.take(rows),
        kind.at_one_lambda,
    )
    values, se, lower, upper = np.full((4, len(points), len(measure.parts)), np.nan)
    shares = np.full((len(points), origin.analysis.fit.sample.n_classes), np.nan)
    converged, readings = np.flatnonzero([point.converged for point in points]), []
    for k in converged:
        fit = refitter.fit_at(points[k], True)
        (reading,) = limits.read(fit, measure, [origin.method])
        readings.append(reading)
        values[k], se[k] = reading.values, reading.se
        usual = fit.methods[None]
        shares[k] = reading.shares if usual == origin.method else fit.weights(usual).shares
    if readings:
        quantiles = np.array([each.quantile(alpha) for each in origin.references(limits)])
        lower[converged], upper[converged] = limits.table(measure, readings, quantiles).transpose(
            1, 2, 0
        )
    discrepancy = np.array([point.discrepancy if point.converged else np.nan for point in points])
    lambdas = np.array([point.lambdas for point in points])
    return Trace(lambdas, discrepancy, values, se, lower, upper, shares)


def _from_sketch(
    origin: Origin, read: Callable[..., Trace], region: Region, grid: FloatArray
) -> Trace | None:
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
    apart = replace(fit.sample, weights=None).merged(coarse).sets if coarse else 0
    rows, small = sketch(fit.sample, fit.params, markers, size, apart)
    try:
        stand_in = fit.resampler()(small, Sampling(repeats=small.counts), None).open_refitter
    except Unfittable:
        return None
    # The last row repeats lambda = 0, and no node may be there twice.
    positions, (zero, *_) = grid[:-1], np.flatnonzero(~grid.any(axis=1))
    guesses = Landscape(stand_in).at(positions, quick=True)
    sketched = read(stand_in, guesses, rows)._replace(lambdas=positions)
    # Outside an assumed range the discrepancy is infinite, in the sketch as in the sample.
    excluded = np.isinf(sketched.discrepancy)
    sketched.discrepancy[excluded] = 0
    rough = sketched._matrix()
    if not np.isfinite(rough).all():
        return None

    def error(nodes: IntArray) -> FloatArray:
        points = refitter.refit(positions[nodes], [guesses[k] for k in nodes], quick=True)
        exact = read(refitter, points)
        exact.discrepancy[excluded[nodes]] = 0
        return exact._matrix() - rough[nodes]

    def tolerance(errors: FloatArray) -> FloatArray:
        traced = sketched._from_matrix(rough + errors)
        numbers = np.array([traced.estimate, traced.se, traced.lower, traced.upper])
        estimate, se, lower, upper = _TOLERANCE * np.maximum(np.abs(numbers), 1)
        discrepancy = np.maximum(_DEVIANCE_TOLERANCE, _FAR_SHARE * (traced.discrepancy - _FAR))
        shares = np.full_like(traced.shares, _SHARE_TOLERANCE)
        # An end errs by as much as its estimate and two standard errors may.
        return Trace(positions, discrepancy, estimate, se, 3 * lower, 3 * upper, shares)._matrix()

    spread = [np.quantile(axis, (0, 0.28, 0.72, 1), method="nearest") for axis in positions.T]
    first = np.all([np.isin(*pair) for pair in zip(positions.T, spread, strict=True)], axis=0)
    errors = filled_in(positions, error, tolerance, np.r_[zero, np.flatnonzero(first)])
    traced = sketched._from_matrix(rough + errors)
    traced.discrepancy[excluded] = np.inf
    return traced.take(np.r_[np.arange(len(positions)), zero])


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
        below, above = (_outward(max(sign * values), _STEP * len(fitted)) for sign in (-1, 1))
        axes.append(np.concatenate([-below[:0:-1], above]))
    grid = np.array(list(product(*axes)))
    # A table for a paper shows the line on which the lambdas fall in even steps.
    return grid if len(axes) == 1 else np.vstack([grid, np.outer([-3, -1, 1, 3], [1, 0.5])])


def _outward(reach: float, step: float) -> FloatArray:
    """Values from 0 to at least `reach`."""
    short = np.arange(0, np.clip(reach, _USUAL, _WIDE) + step - 1e-9, step)
    return np.concatenate([short, np.arange(_WIDE + _LONG_STEP, reach + _LONG_STEP, _LONG_STEP)])


def _missed(on_grid: Trace, region: Region) -> list[Point]:
    """The best and the outermost points of each piece that is too small for the grid to show."""
    if not region.pieces:
        return []
    cutoff = max(point.discrepancy for point in region.inside)
    shown = on_grid.lambdas[on_grid.discrepancy <= cutoff]
    missed = []
    for piece in region.pieces:
        at = np.array([point.lambdas for point in piece])
        within = (shown >= at.min(axis=0)) & (shown <= at.max(axis=0)) if len(shown) else [[False]]
        if np.all(within, axis=1).sum() < min(_FEWEST, len(piece)):
            best = np.argmin([point.discrepancy for point in piece])
            missed += [piece[k] for k in np.unique([best, *at.argmin(axis=0), *at.argmax(axis=0)])]
    return missed
