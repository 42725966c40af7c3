"""Searches of a landscape: for the furthest confidence limit, and for the least test statistic.

Both start from the best point of the grid of refits, and go on by further refits, so that what they
report is that of a real one. See docs/method.md, "Profile intervals".
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from nivus_sm._typing import FloatArray
from nivus_sm.fitting.protocol import Point
from nivus_sm.inference.over_lambda.landscape import Landscape, Region
from nivus_sm.numerics.interpolation import smoothed
from nivus_sm.numerics.progress import progress
from nivus_sm.numerics.proposals import best_move
from nivus_sm.sample.reference import Reference

# The search by quadratic models: its longest move and its probes in steps of the lattice, its most
# rounds, and the least gain that is worth a refit.
_FIRST_RADIUS, _PROBE, _MOST_PROPOSALS, _WORTHWHILE = 1.5, 0.15, 16, 1.5e-5
# The number of promising points of a large grid that are read in one round.
_AT_A_TIME = 2
# The steps of a search that uses no model, and the only one that it takes where refits are dear.
_REFINEMENTS, _SPARING_STEP = (1.0, 0.5, 0.25, 0.125), 0.3
# The levels of the regions in which a p-value is sought, and the most steps beyond the last.
_TEST_LEVELS, _MOST_STEPS = (0.05, 0.001), 60


class Target(Protocol):
    """One confidence limit as a function of lambda, signed so that further is larger."""

    @property
    def cutoff(self) -> float:
        """The chi-squared quantile that bounds the region."""

    @property
    def is_costly(self) -> bool:
        """Whether a reading is slow enough that a search should settle for fewer."""

    def ingredients(self, points: list[Point]) -> FloatArray:
        """The smooth functions that the limit is made of, shape (n_functions, n_points).

        The first is what each point has spent.
        """

    def reach(self, ingredients: FloatArray, anywhere: bool = False) -> FloatArray:
        """The limit from such ingredients, shape (n_points,).

        Outside the region it is minus infinity, unless it is asked for `anywhere`.
        """

    def spread(self, point: Point) -> float:
        """About a standard error, as a unit for the gains of a search."""


def furthest(landscape: Landscape, target: Target) -> float:
    """The greatest reach of a confidence limit in the region."""
    region = landscape.outline(target.cutoff, landscape.refitter.inflation)
    search = _Search(landscape, target, region)
    return search.by_optimiser() if landscape.is_vast else search.by_models()


@dataclass(frozen=True, eq=False)
class _Search:
    landscape: Landscape
    target: Target
    region: Region

    def reaches(self, points: list[Point]) -> FloatArray:
        return self.target.reach(self.target.ingredients(points)) if points else np.empty(0)

    def best_on_grid(self) -> Point:
        """The point of the region with the greatest reach. In a large one, few are read.

        The ingredients are interpolated from those few, and the points that then look best are
        read in their turn.
        """
        points, read = self.region.inside, list(self.region.landmarks)
        lambdas = np.array([point.lambdas for point in points])
        spent = list(map(self.landscape.spent, points))
        while len(read) < len(points):
            ingredients = self.target.ingredients([points[k] for k in read])
            if not np.isfinite(ingredients).all():
                read = list(range(len(points)))
                break
            guessed = smoothed(lambdas, read, ingredients[1:])
            reaches = self.target.reach(np.vstack([spent, guessed]))
            reaches[read] = self.target.reach(ingredients)
            better = np.flatnonzero(reaches > reaches[read].max())
            if not len(better):
                break
            read += better[np.argsort(-reaches[better])[:_AT_A_TIME]].tolist()
        candidates = [points[k] for k in read]
        return candidates[int(self.reaches(candidates).argmax())]

    def by_models(self) -> float:
        """For one or two lambdas: quadratic models propose each refit, which then decides.

        It is two to five times as fast as the optimiser, which needs a refit for each derivative.
        """
        landscape, target, region = self.landscape, self.target, self.region
        inflation, bounds = landscape.refitter.inflation, landscape.refitter.bounds
        start = leader = self.best_on_grid()
        best, lattice = float(self.reaches([leader])[0]), landscape.lattice(leader, inflation)
        if not len(lattice) or not np.isfinite(best):
            return best
        in_steps = np.linalg.pinv(lattice)
        known = [p for p in region.visited if p.converged and np.isfinite(p.discrepancy)]

        def allowed(moves: FloatArray) -> FloatArray:
            if bounds is None:
                return moves
            return ((leader.lambdas + moves @ lattice).clip(*bounds) - leader.lambdas) @ in_steps

        # Along one lambda or in a bowl the grid shows any slope, so nearer neighbours are spared.
        trusted = target.is_costly and (len(lattice) == 1 or region.is_bowl)
        radius = _FIRST_RADIUS
        for _ in range(_MOST_PROPOSALS):
            moves = (np.array([point.lambdas for point in known]) - leader.lambdas) @ in_steps
            near = np.argsort(np.linalg.norm(moves, axis=1), kind="stable")[: 1 + 4 * len(lattice)]
            ingredients = target.ingredients([leader, *(known[k] for k in near)])
            move, promised = best_move(moves[near], ingredients, target.reach, radius, allowed)
            least_gain = _WORTHWHILE * max(abs(best), 1) * (6 if target.is_costly else 1)
            is_promising = promised > best + least_gain
            if is_promising:
                tried = move[None]
            elif trusted:
                break
            else:
                # Far or rough neighbours can hide a slope, so near ones are asked too.
                tried = allowed(_PROBE * np.vstack([np.eye(len(move)), -np.eye(len(move))]))
            trials = landscape.steps(leader, leader.lambdas + tried @ lattice, inflation)
            known += trials
            reaches = np.fmax(self.reaches(trials), -np.inf)
            reach = float(reaches.max(initial=-np.inf))
            if reach == np.inf:
                return np.inf
            if is_promising:
                trusted = abs(reach - promised) < least_gain
            else:
                trusted = reach < best + least_gain
            if reach > best:
                leader, best = trials[int(reaches.argmax())], reach
            elif is_promising:
                radius = 0.7 * float(np.abs(move).max())
        if radius < _FIRST_RADIUS and not region.is_bowl:
            # A model failed, as where refits have several maxima, so plain steps get their turn.
            return max(best, self.by_steps(start))
        return best

    def by_steps(self, start: Point) -> float:
        """Move to the best neighbour, on ever finer lattices."""
        inflation, best = self.landscape.refitter.inflation, -np.inf
        is_sparing = self.target.is_costly and len(self.landscape.refitter.free) > 1
        for step in (_SPARING_STEP,) if is_sparing else _REFINEMENTS[1:]:
            nearby = [start, *self.landscape.around(start, step, self.target.cutoff, inflation)]
            reaches = self.reaches(nearby)
            start, best = nearby[int(reaches.argmax())], max(best, float(reaches.max()))
        return best

    def by_optimiser(self) -> float:
        """For more lambdas: climb from the best point of each of the two best pieces."""
        region, inflation = self.region, self.landscape.refitter.inflation
        reaches = self.reaches(region.inside)
        best, unit = float(reaches.max()), max(self.target.spread(region.inside[0]), 1e-9)
        if not np.isfinite(best + unit):
            return best

        def gain(point: Point) -> float:
            excess = point.discrepancy / inflation - self.target.cutoff
            if excess < 0:
                return (self.reaches([point])[0] - best) / unit
            # Outside the region, nothing counts for more than what is already in hand.
            (at_edge,) = self.target.reach(self.target.ingredients([point]), anywhere=True)
            return min((at_edge - best) / unit, 0) - excess

        reach_at = dict(zip(region.inside, reaches, strict=True)).__getitem__
        starts = sorted((max(piece, key=reach_at) for piece in region.pieces), key=reach_at)[-2:]
        gains = [gain(self.landscape.best(start, gain, inflation)) for start in starts]
        return best + unit * max(*gains, 0)


def least_score(landscape: Landscape, score: Callable[[Point], float]) -> float:
    """The root of the least squared score plus discrepancy, with the sign at the best lambda."""
    cutoff = Reference().critical(1, _TEST_LEVELS[0])
    best = min(landscape.plausible(cutoff, landscape.refitter.inflation), key=landscape.spent)
    side = math.copysign(1, score(best))
    # An interval spans the gaps between rival maxima, so a lambda whose estimate lies beyond
    # the value has reached it already.
    least = least_over(landscape, lambda point: np.maximum(side * score(point), 0) ** 2)
    return side * least**0.5 + 0.0


@progress("profile test")
def least_over(landscape: Landscape, statistic: Callable[[Point], float]) -> float:
    """The least value over lambda of a chi-squared statistic, plus the discrepancy there."""
    inflation, totals = landscape.refitter.inflation, {}

    def total(point: Point) -> float:
        if point not in totals:
            totals[point] = landscape.spent(point) + statistic(point)
        return totals[point]

    for alpha in _TEST_LEVELS:
        cutoff = Reference().critical(1, alpha)
        points = landscape.plausible(cutoff, inflation)
        values = np.array(list(map(total, points)))
        if not values.min() >= cutoff:
            break
    if np.isnan(values).any():
        return np.nan
    best = points[int(values.argmin())]
    if landscape.is_vast:
        return total(landscape.best(best, lambda point: -total(point), inflation))
    for step in _REFINEMENTS:
        for _ in range(_MOST_STEPS):
            least = total(best)
            nearby = [best, *landscape.around(best, step, least, inflation)]
            best = nearby[int(np.argmin(list(map(total, nearby))))]
            if total(best) > least - 1e-3:
                break
    return total(best)
