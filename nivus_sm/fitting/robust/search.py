"""Finding lambda from a prevalence, or from instruments.

A prevalence is matched by Newton's method. Instruments take the least S, whose local minima a scan
finds and least squares follows down. See docs/method.md, "The robust route".
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
from scipy import optimize, spatial, stats

from nivus_sm._typing import FloatArray
from nivus_sm.fitting.protocol import Point, Unfittable
from nivus_sm.fitting.robust.equations import Equations, NoOverlap
from nivus_sm.fitting.robust.moments import Moments, prevalence_slopes
from nivus_sm.fitting.robust.weighting import DOUBLY_ROBUST, Weighting
from nivus_sm.numerics.progress import tick
from nivus_sm.sample.sampling import Sampling
from nivus_sm.sample.sketch import sketch, sketch_size

# A step of the search for a prevalence, and the lambda beyond which nothing changes any more.
_LONGEST_STEP, _FURTHEST = 2.0, 20.0
_MOST_STEPS = 60
# The scan for the minima of S: its step in two lambdas, its points in more than two lambdas, and
# the most minima that are followed to their bottom.
_SCAN_STEP, _SCAN_SIZE, _MOST_MINIMA = 1.5, 64, 4
# The longest first step of the descent from a point of the scan.
_FIRST_STEP = _SCAN_STEP / 2
# A value of S that no error of a sketch comes near: at least this, and this much for each subject.
_HIGH, _HIGH_SHARE = 30.0, 3e-4

Judge = Callable[[Point], Moments]
Sums = Callable[[Weighting, Sampling], Moments]


class Unreachable(Unfittable):
    """The data contradict the known prevalence: the least S is `statistic`."""

    def __init__(self, statistic: float) -> None:
        super().__init__("the data contradicted the prevalence")
        self.statistic = statistic


def _class_shares(weighting: Weighting) -> FloatArray:
    """The prevalences that a solution implies, shape (n_classes,)."""
    sample = weighting.sample
    return sample.weigh(weighting.weights(DOUBLY_ROBUST)).sum(axis=1) / sample.size


def match_prevalence(equations: Equations, shares: FloatArray) -> Point | None:
    """The solution whose class weights have these means, if any, by damped Newton steps.

    `shares` has shape (n_classes,).
    """
    sample = equations.sample
    if (shares <= sample.weigh(sample.indicators).sum(axis=1) / sample.size).any():
        return None
    point = equations.mar
    weighting = Weighting(equations, point.params)
    implied = _class_shares(weighting)
    for _ in range(_MOST_STEPS):
        gaps = (shares - implied)[:-1]
        if np.abs(gaps).max() < 1e-11:
            return point
        jacobian = weighting.along_lambda(prevalence_slopes(weighting)) / sample.size
        step = np.linalg.lstsq(jacobian, gaps, rcond=None)[0]
        step *= _LONGEST_STEP / max(np.abs(step).max(), _LONGEST_STEP)
        for length in 0.5 ** np.arange(10):
            (trial,) = equations.solve(point.lambdas + length * step[None], [point])
            weighting = Weighting(equations, trial.params)
            implied = _class_shares(weighting)
            if trial.converged and np.linalg.norm((shares - implied)[:-1]) < np.linalg.norm(gaps):
                break
        else:
            if np.abs(gaps).max() < 1e-8:
                return point
            break
        point = trial
        if np.abs(point.lambdas).max() > _FURTHEST:
            break
    return None


def reachable_shares(equations: Equations) -> FloatArray:
    """Each class's least and greatest prevalence (rows), as it is verified more or less readily.

    The result has shape (2, n_classes).
    """
    offsets = np.eye(equations.sample.n_classes)
    directions = offsets[:, :-1] - offsets[:, -1:]
    targets = np.vstack([reach * directions for reach in (-12, -4, 0, 4, 12)])
    points = equations.solve(targets, [equations.mar] * len(targets))
    solutions = (Weighting(equations, point.params) for point in points if point.converged)
    shares = np.array(list(map(_class_shares, solutions)))
    return np.array([shares.min(axis=0), shares.max(axis=0)])


def scan(bounds: FloatArray) -> FloatArray:
    """Values of lambda (rows) spread evenly within the bounds.

    `bounds` has shape (2, n_lambdas), and the result (n_points, n_lambdas).
    """
    low, high = bounds
    if len(low) > 2:
        unit = stats.qmc.Halton(len(low), scramble=False).random(_SCAN_SIZE * len(low))
        return low + unit * (high - low)
    sizes = (low < high) * np.maximum(np.ceil((high - low) * 2 / len(low) / _SCAN_STEP), 4)
    return np.array(list(product(*map(np.linspace, low, high, sizes.astype(int) + 1))))


def local_minima(
    equations: Equations, sums: Sums, sampling: Sampling, bounds: FloatArray
) -> list[Point]:
    """The local minima of S within the bounds, best first, with S as their discrepancy.

    `bounds` has shape (2, n_lambdas).
    """
    minima: list[Point] = []
    judge = partial(_moments, equations, sums, sampling)
    for start in _from_sketch(equations, sums, bounds) or _scanned(equations, judge, bounds)[0]:
        bottom = _descend(equations, judge, bounds, start)
        if all(np.abs(bottom.lambdas - other.lambdas).max() > 1e-3 for other in minima):
            minima.append(bottom)
    return sorted(minima, key=lambda point: _merit(point.discrepancy, point.lambdas))


def _from_sketch(equations: Equations, sums: Sums, bounds: FloatArray) -> list[Point]:
    """The minima of a large sample's sketch, if S rises far more steeply than the sketch errs."""
    sample = equations.sample
    if (size := sketch_size(sample)) is None:
        return []
    _, small = sketch(sample, equations.mar.params, [], size)
    guide = Equations(small, False, equations.beta)
    judge = partial(_moments, guide, sums, Sampling(repeats=small.counts))
    try:
        starts, heights = _scanned(guide, judge, bounds)
    except NoOverlap:
        return []
    high = max(_HIGH, _HIGH_SHARE * sample.n)
    if not high < np.quantile(heights, 0.1, method="lower") < np.inf:
        return []
    bottoms = [_descend(guide, judge, bounds, start) for start in starts]
    least = min(point.discrepancy for point in bottoms)
    low = [point for point in bottoms if point.discrepancy < least + high]
    refits = equations.solve(np.array([point.lambdas for point in low]), low)
    return refits if all(point.converged for point in refits) else []


def _scanned(
    equations: Equations, judge: Judge, bounds: FloatArray
) -> tuple[list[Point], FloatArray]:
    """The best points of a scan that are lower than their neighbours, and S at all its points."""
    targets = scan(bounds)
    points = equations.solve(targets, [equations.mar] * len(targets))
    heights = np.array([judge(p).statistic if p.converged else np.inf for p in points])
    spread = np.ptp(bounds, axis=0) + 1e-12
    neighbours = min(3 ** min(targets.shape[1], 2), len(targets))
    places = targets / spread
    _, nearest = spatial.KDTree(places).query(places, [*range(1, neighbours + 1)])
    lowest = np.flatnonzero(np.isfinite(heights) & (heights <= heights[nearest].min(axis=1)))
    if not lowest.size:
        raise NoOverlap("the weights could not be calibrated")
    best = sorted(lowest, key=lambda k: _merit(heights[k], targets[k]))[:_MOST_MINIMA]
    return [points[k] for k in best], heights


def _merit(statistic: float, lambdas: FloatArray) -> tuple[float, float]:
    """Among exact solutions, the one nearest to missing at random comes first."""
    return round(statistic, 6), float(lambdas @ lambdas)


def _moments(equations: Equations, sums: Sums, sampling: Sampling, point: Point) -> Moments:
    tick()
    return sums(Weighting(equations, point.params), sampling)


def _descend(equations: Equations, judge: Judge, bounds: FloatArray, start: Point) -> Point:
    free, latest = bounds[0] < bounds[1], [start]

    def solved(move: FloatArray) -> Point:
        target = start.lambdas.copy()
        target[free] += move
        (point,) = equations.solve(target.clip(*bounds)[None], latest)
        latest[:] = [point] if point.converged else latest
        return point

    def residuals(move: FloatArray) -> FloatArray:
        point = solved(move)
        return judge(point).residuals if point.converged else 1e3 + 0 * free

    point, no_move = start, np.zeros(free.sum())
    if free.any() and np.any(residuals(no_move)):
        # From 0, the first step is at most x_scale. A longer one could leap out of a shallow basin.
        options = {"method": "dogbox", "x_scale": _FIRST_STEP, "ftol": 1e-7, "max_nfev": 40}
        room = (bounds - start.lambdas)[:, free]
        with np.errstate(all="ignore"):
            solution = optimize.least_squares(residuals, no_move, bounds=room, **options)
        point = solved(solution.x)
    moments = judge(point)
    return replace(point, discrepancy=moments.statistic, curvature=moments.information)
