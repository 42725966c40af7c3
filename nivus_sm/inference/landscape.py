"""The model refitted over values of lambda, each fit starting from a neighbour's."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from nivus_sm._typing import FloatArray
from nivus_sm.likelihood.curvature import class_offsets
from nivus_sm.likelihood.derivatives import Likelihood
from nivus_sm.likelihood.fit import Fit
from nivus_sm.likelihood.newton import Assumptions, Objective, climb

# A class with fewer expected unverified subjects than this is at the boundary for any purpose.
SATURATED = 0.002
# The lattice's step in standard errors, and the cap on those where the likelihood is flat.
_SPACING, _LARGEST_SE = 0.8, 2.0
# No lattice is followed further than this, in case a class can never be saturated.
_FURTHEST = 30.0


@dataclass(frozen=True, eq=False)
class Point:
    """A fit at fixed lambda, without the per-subject arrays.

    `tangent` is the derivative of the parameters with respect to lambda, `lattice` holds the
    steps to its neighbours, and `measured` the estimates and their standard errors, if wanted.
    """

    params: FloatArray
    lambdas: FloatArray
    deviance: float
    converged: bool
    tangent: FloatArray
    lattice: FloatArray
    unverified: FloatArray | None
    measured: tuple[FloatArray, FloatArray] | None


class Landscape:
    """Fits at fixed lambda, with their deviance from `reference` divided by `scale`.

    `measure` is evaluated wherever the deviance is below `cutoff`.
    """

    def __init__(
        self,
        reference: Fit,
        cutoff: float = np.inf,
        measure: Callable[[Fit], tuple[FloatArray, FloatArray]] | None = None,
        scale: float = 1.0,
        tolerance: float = 1e-6,
    ) -> None:
        self.reference, self.cutoff, self.measure = reference, cutoff, measure
        self.scale, self.tolerance = scale, tolerance
        self.sample, self.free = reference.sample, reference.assumptions.free_lambdas
        self.likelihood = Likelihood(self.sample)
        self._precision = reference.assumptions.precision(self.sample.n_params)
        moves = [move for move in product((-1, 0, 1), repeat=len(self.free)) if any(move)]
        self.moves = np.array(moves, dtype=int).reshape(len(moves), len(self.free))

    def fit_from(self, starts: FloatArray) -> list[Point]:
        """Fit all but lambda from each start."""
        held = Objective(self.likelihood, Assumptions.mar(self.sample.n_classes))
        summits = climb(held, starts, tolerance=self.tolerance)
        lambdas = starts[:, self.sample.layout[0]]
        return [
            self._point(Fit.reached(self.sample, Assumptions(fixed), summits, row))
            for row, fixed in enumerate(lambdas)
        ]

    def visit(self, parents: Sequence[Point], targets: Sequence[FloatArray]) -> list[Point]:
        """Fit at each target lambda, starting on the tangent from its parent."""
        starts = []
        for parent, target in zip(parents, targets, strict=True):
            start = parent.params + parent.tangent @ (target - parent.lambdas)
            start[: len(target)] = target
            starts.append(start)
        return self.fit_from(np.array(starts)) if starts else []

    def region(self, refinement: float = 1.0) -> list[Point]:
        """Points that fill the region below the cutoff, and a ring around it.

        The region may be curved, unbounded or in several pieces, so it is flooded outward from
        every maximum. `refinement` divides the lattice's step.
        """
        maxima = [
            fit
            for fit in (self.reference, *self.reference.rivals)
            if self._deviance(fit.value) < self.cutoff
        ]
        points: list[Point] = []
        for seed in self.fit_from(np.array([self._short_of_infinity(fit) for fit in maxima])):
            steps = np.linalg.pinv(seed.lattice)
            flooded = any(
                np.abs((point.lambdas - seed.lambdas) @ steps).max(initial=0) < 0.5
                for point in points
                if point.deviance < self.cutoff
            )
            points += [seed] if flooded else self._flood(seed, seed.lattice / refinement)
        return points

    def _flood(self, seed: Point, lattice: FloatArray) -> list[Point]:
        visited = {(0,) * len(self.free): seed}
        frontier = dict(visited)
        while frontier:
            parents: dict[tuple[int, ...], Point] = {}
            for cell, point in frontier.items():
                for neighbour in map(tuple, (self.moves + np.array(cell, dtype=int)).tolist()):
                    if neighbour not in visited:
                        parents.setdefault(neighbour, point)
            targets = [seed.lambdas + np.array(cell) @ lattice for cell in parents]
            reached = dict(zip(parents, self.visit(list(parents.values()), targets), strict=True))
            visited |= reached
            frontier = {
                cell: point
                for cell, point in reached.items()
                if point.unverified is not None
                and point.unverified.min() > SATURATED
                and np.abs(point.lambdas - seed.lambdas).max() < _FURTHEST
            }
        return list(visited.values())

    def _short_of_infinity(self, fit: Fit) -> FloatArray:
        """A maximum's parameters, brought back from the boundary to where lambda matters."""
        params = fit.params.copy()
        for k in fit.curvature.always_verified:
            shortfall = np.log(5 * SATURATED / max(fit.unverified_by_class[k], 1e-20))
            params -= max(shortfall, 0) * class_offsets(self.sample)[k]
        return params

    def _deviance(self, value: float) -> float:
        return 2 * (self.reference.value - value) / self.scale

    def _point(self, fit: Fit) -> Point:
        part = self.sample.layout[0]
        deviance = self._deviance(fit.value - float(fit.params**2 @ self._precision) / 2)
        if deviance >= self.cutoff:
            nothing = np.zeros((len(fit.params), len(fit.lambdas)))
            return Point(
                fit.params,
                fit.lambdas,
                deviance,
                fit.stationary,
                nothing,
                nothing[self.free],
                None,
                None,
            )
        tangent = -fit.curvature.inverse @ fit.information[:, part]
        curvature = fit.information[part, part] + fit.information[part] @ tangent
        curvature = (curvature + np.diag(self._precision[part]))[np.ix_(self.free, self.free)]
        values, axes = np.linalg.eigh(curvature / self.scale)
        lattice = np.zeros((len(self.free), len(fit.lambdas)))
        lattice[:, self.free] = (axes * _SPACING / np.sqrt(np.abs(values) + _LARGEST_SE**-2)).T
        measured = None if self.measure is None else self.measure(fit)
        return Point(
            fit.params,
            fit.lambdas,
            deviance,
            fit.converged,
            tangent,
            lattice,
            fit.unverified_by_class,
            measured,
        )
