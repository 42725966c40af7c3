"""A fit's refits over lambda, explored once and shared by every measure.

Whatever is remembered is a function of its key alone, so an answer never depends on the calls
before it, and threads that race to fill an entry would write the same thing.

The plausible values of lambda are those whose discrepancy is below a chi-squared quantile. They are
found on a grid that grows outward from each local minimum. See docs/method.md, "Profile intervals".
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress, product
from operator import attrgetter
from typing import Any

import numpy as np
from scipy import optimize, spatial

from nivus_sm._typing import BoolArray, FloatArray, IntArray
from nivus_sm.exceptions import Refusal
from nivus_sm.fitting.protocol import Point, Refitter
from nivus_sm.numerics.interpolation import far_apart
from nivus_sm.numerics.progress import progress

# The lattice's step in standard errors, and the cap on those where the discrepancy is flat.
_SPACING, _LARGEST_SE = 0.8, 2.0
# No lattice is followed further than this, in case a class can never be saturated.
_FURTHEST = 30.0
# The most points of a flood before its lattice is made coarser.
_MOST_POINTS, _MOST_IN_BOUNDS = 2000, 200
# The longest move that starts from a neighbour instead of afresh, and the depth of a wave.
_NEIGHBOUR, _WAVE = 1.5, 0.5
# An outline's ring is where a quadratic discrepancy would be this share of the cutoff. It stands
# for the region if the true shares are all above the second figure, and below 1.
_RING, _LEAST_SHARE = 0.88, 0.7
NOT_CONVERGED = "The fit did not converge, so it has no interval. Fit again with a higher maxiter."
# A search of a large region starts from so many of its points.
_LANDMARKS = 13


@dataclass(frozen=True, eq=False)
class Region:
    """The points below a cutoff, in connected `pieces`, and those and a ring around them."""

    pieces: list[list[Point]]
    visited: list[Point]
    is_bowl: bool = False

    @cached_property
    def inside(self) -> list[Point]:
        """The points of all the pieces."""
        return [point for piece in self.pieces for point in piece]

    @cached_property
    def landmarks(self) -> list[int]:
        """The positions in `inside` of the points that every search reads: all, if they are few."""
        if len(self.inside) <= 2 * _LANDMARKS:
            return list(range(len(self.inside)))
        centres = (min(piece, key=attrgetter("discrepancy")) for piece in self.pieces)
        lambdas = np.array([point.lambdas for point in self.inside])
        return far_apart(lambdas, list(map(self.inside.index, centres)), _LANDMARKS)


class Landscape:
    """A map from lambda to a refit and its discrepancy."""

    def __init__(self, refitter: Refitter) -> None:
        self.refitter = refitter
        self._known: dict[Any, Any] = {}

    def through(self, refitter: Refitter) -> "Landscape":
        """The same refits, for a refitter that differs only in the fits that it makes of them."""
        other = Landscape(refitter)
        other._known = self._known
        return other

    @property
    def is_vast(self) -> bool:
        """Whether too many lambdas are open for a lattice, so that a region is only rays."""
        return len(self.refitter.free) > 2

    def spent(self, point: Point) -> float:
        """How much of a chi-squared quantile a point's discrepancy uses up."""
        return max(point.discrepancy, 0) / self.refitter.inflation

    @progress("region")
    def region(self, cutoff: float, inflation: float = 1.0, refinement: int = 1) -> Region:
        """Where the discrepancy over `inflation` is below `cutoff`.

        The region may be curved, unbounded or in several pieces, so it is flooded outward from
        every local minimum. `refinement` divides the lattice's step.
        """
        return self._once(self._region, cutoff, inflation, refinement)

    def outline(self, cutoff: float, inflation: float = 1.0) -> Region:
        """The `region`; or, if it is one nearly quadratic bowl, only its centre and a ring."""
        return self._once(self._outline, cutoff, inflation)

    def plausible(self, cutoff: float, inflation: float = 1.0, filled: bool = False) -> list[Point]:
        """The points inside the `outline`, or if `filled` the `region`: at least one."""
        if inside := (self.region if filled else self.outline)(cutoff, inflation).inside:
            return inside
        raise Refusal.saying(NOT_CONVERGED)

    def around(self, point: Point, step: float, cutoff: float, inflation: float) -> list[Point]:
        """A point's neighbours below the cutoff, `step` of its own lattice away."""
        return self._once(self._around, point, step, cutoff, inflation)

    def steps(self, parent: Point, targets: FloatArray, inflation: float) -> list[Point]:
        """The refits near a point, without those that fail or that the assumption excludes.

        `targets` has shape (n_points, n_lambdas).
        """
        return self._once(self._steps, parent, tuple(map(tuple, targets)), inflation)

    def at(
        self, lambdas: FloatArray, anchors: Sequence[Point] = (), quick: bool = False
    ) -> list[Point]:
        """The refit at each row, reached in waves outward from lambda = 0.

        A refit can have several maxima of its own. So a row near one of the `anchors` is also
        reached from there, and the better refit is kept. A `quick` walk first tries the row
        nearest to each anchor, and stops there if the waves had found the same maxima.

        `lambdas` has shape (n_points, n_lambdas).
        """
        refits: dict[int, Point] = {}
        waves = np.ceil(np.abs(lambdas).max(axis=1) / _WAVE)
        for wave in np.unique(waves):
            rows = np.flatnonzero(waves == wave)
            refits |= self._from_nearest(lambdas, rows, list(refits.values()), quick)
            if afresh := [row for row in rows.tolist() if row not in refits]:
                refits |= zip(
                    afresh, self.refitter.refit(lambdas[afresh], None, quick), strict=True
                )
        nearest = every = np.arange(len(lambdas))
        if quick and anchors:
            nearest = np.unique(spatial.KDTree(lambdas).query([p.lambdas for p in anchors])[1])
        for rows in (nearest, np.setdiff1d(every, nearest)):
            better = {
                row: point
                for row, point in self._from_nearest(lambdas, rows, anchors, quick).items()
                if not refits[row].converged or point.discrepancy < refits[row].discrepancy - 1e-4
            }
            refits |= better
            if not better and all(point.converged for point in refits.values()):
                break
        return [refits[row] for row in range(len(lambdas))]

    def lattice(self, point: Point, inflation: float = 1.0) -> FloatArray:
        """The steps to a point's neighbours, shape (n_free, n_lambdas), on the curvature's axes."""
        if point.steps is not None:
            return point.steps
        assert point.curvature is not None
        values, axes = np.linalg.eigh(point.curvature / inflation)
        steps = np.zeros((len(values), len(point.lambdas)))
        steps[:, self.refitter.free] = (
            axes * _SPACING / np.sqrt(np.abs(values) + _LARGEST_SE**-2)
        ).T
        return steps

    @cached_property
    def _moves(self) -> IntArray:
        size = len(self.refitter.free)
        moves = [move for move in product((-1, 0, 1), repeat=size) if any(move)]
        moves = [move for move in moves if not self.is_vast or np.count_nonzero(move) == 1]
        return np.array(moves, dtype=int).reshape(len(moves), size)

    def _once(self, work: Any, *arguments: Any) -> Any:
        key = (work.__name__, *arguments)
        if key not in self._known:
            self._known.setdefault(key, work(*arguments))
        return self._known[key]

    def _from_nearest(
        self, lambdas: FloatArray, rows: IntArray, known: Sequence[Point], quick: bool
    ) -> dict[int, Point]:
        if not known:
            return {}
        distance, nearest = spatial.KDTree([p.lambdas for p in known]).query(lambdas[rows])
        near = distance <= _NEIGHBOUR
        if not near.any():
            return {}
        reached = self.refitter.refit(lambdas[rows[near]], [known[k] for k in nearest[near]], quick)
        return dict(zip(rows[near].tolist(), reached, strict=True))

    def _visit(self, targets: FloatArray, parents: list[Point], lattice: FloatArray) -> list[Point]:
        """Refits within the bounds. One with no curvature takes the lattice that led to it."""
        if not parents:
            return []
        bounds = self.refitter.bounds
        refits = self.refitter.refit(
            targets if bounds is None else targets.clip(*bounds), parents, quick=True
        )
        return [replace(p, steps=lattice) if p.curvature is None else p for p in refits]

    def _are_new(self, targets: FloatArray, known: Iterable[Point]) -> BoolArray:
        """Which targets the bounds do not press onto a known point, or onto an earlier target."""
        if self.refitter.bounds is None:
            return np.ones(len(targets), dtype=bool)
        places = np.vstack([*(p.lambdas for p in known), targets.clip(*self.refitter.bounds)])
        firsts = np.unique(places.round(9) + 0.0, axis=0, return_index=True)[1]
        return np.isin(np.arange(len(places) - len(targets), len(places)), firsts)

    def _steps(self, parent: Point, places: Any, inflation: float) -> list[Point]:
        targets = np.array(places)[self._are_new(np.array(places), [parent])]
        refits = self._visit(targets, [parent] * len(targets), self.lattice(parent, inflation))
        return [point for point in refits if point.converged and np.isfinite(point.discrepancy)]

    def _around(self, point: Point, step: float, cutoff: float, inflation: float) -> list[Point]:
        lattice = self.lattice(point, inflation)
        targets = point.lambdas + step * self._moves @ lattice
        targets = targets[self._are_new(targets, [point])]
        refits = self._visit(targets, [point] * len(targets), lattice)
        return [each for each in refits if each.discrepancy < cutoff * inflation]

    def _outline(self, cutoff: float, inflation: float) -> Region:
        seeds, free = self._once(self.refitter.minima_below, cutoff * inflation), self.refitter.free
        if len(seeds) == 1 and seeds[0].curvature is not None and len(free) in (1, 2):
            values, axes = np.linalg.eigh(seeds[0].curvature / inflation)
            if values[0] > 1:
                turns = np.linspace(0, 2 * np.pi, 4 * len(free) - 2, endpoint=False)
                ring = np.c_[np.cos(turns), np.sin(turns)][:, : len(free)]
                targets = np.tile(seeds[0].lambdas, (len(ring), 1))
                targets[:, free] += ring * np.sqrt(_RING * cutoff / values) @ axes.T
                on_ring = self._visit(targets, seeds * len(ring), self.lattice(seeds[0], inflation))
                if all(
                    point.converged
                    and _LEAST_SHARE < point.discrepancy / inflation / cutoff < 1
                    and (point.lambdas == target).all()
                    for point, target in zip(on_ring, targets, strict=True)
                ):
                    return Region([seeds + on_ring], seeds + on_ring, is_bowl=True)
        return self.region(cutoff, inflation)

    def _region(self, cutoff: float, inflation: float, refinement: int) -> Region:
        pieces: list[list[Point]] = []
        visited: list[Point] = []
        most = refinement**2 * (_MOST_POINTS if self.refitter.bounds is None else _MOST_IN_BOUNDS)
        for seed in self._once(self.refitter.minima_below, cutoff * inflation):
            lattice = self.lattice(seed, inflation)
            flooded = any(_gap([seed], piece, lattice) < 0.5 for piece in pieces)
            refits = (
                [seed]
                if flooded
                else self._rays(seed, lattice, cutoff * inflation)
                if self.is_vast
                else self._flood(seed, lattice / refinement, cutoff * inflation, most)
            )
            visited += refits
            if inside := [point for point in refits if point.discrepancy < cutoff * inflation]:
                joined = [piece for piece in pieces if _gap(inside, piece, lattice) <= 1]
                pieces = [piece for piece in pieces if piece not in joined]
                pieces.append([point for piece in joined for point in piece] + inside)
        return Region(pieces, visited)

    def _rays(self, seed: Point, lattice: FloatArray, cutoff: float) -> list[Point]:
        """Points out to the region's edge along each axis, and the corners of an assumed range."""
        corners = self.refitter.assumed
        visited = [
            seed,
            *([] if corners is None else self._visit(corners, [seed] * len(corners), lattice)),
        ]
        rays = [(seed, move) for move in self._moves @ lattice]
        for length in (1.0, 1.0, 1.5, 2.5, 4.0):
            targets = np.array([point.lambdas + length * move for point, move in rays])
            refits = self._visit(targets, [point for point, _ in rays], lattice)
            visited += refits
            rays = [
                (point, move)
                for point, target, (_, move) in zip(refits, targets, rays, strict=True)
                if point.discrepancy < cutoff
                and not np.any(point.saturated)
                and (point.lambdas == target).all()
            ]
            if not rays:
                break
        return visited

    def best(self, start: Point, merit: Callable[[Point], float], inflation: float) -> Point:
        """The point of greatest `merit` that an optimiser reaches, which should be of order 1."""
        refitter, steps = self.refitter, self.lattice(start, inflation)
        limits = (
            _FURTHEST * np.array([[-1.0], [1.0]]) + start.lambdas
            if refitter.bounds is None
            else refitter.bounds
        )
        if refitter.bounds is not None:
            steps = np.diag(np.linalg.norm(steps, axis=0))[refitter.free]
        reached = [(merit(start), start)]

        def loss(move: FloatArray) -> float:
            target = (start.lambdas + move @ steps).clip(*limits)
            near = min(
                (point for _, point in reached),
                key=lambda point: np.abs(point.lambdas - target).max(),
            )
            (point,) = refitter.refit(target[None], [near])
            if not point.converged or np.isinf(point.discrepancy):
                return 10 - reached[0][0]
            reached.append((merit(point), point))
            return -reached[-1][0]

        room = (
            None
            if refitter.bounds is None
            else ((limits - start.lambdas)[:, refitter.free] / steps.max(axis=1)).T
        )
        options = {"eps": 1e-3, "ftol": 1e-4, "gtol": 2e-3, "maxiter": 25, "maxls": 8}
        optimize.minimize(
            loss, np.zeros(len(steps)), method="L-BFGS-B", bounds=room, options=options
        )
        return max(reached, key=lambda pair: pair[0])[1]

    def _flood(self, seed: Point, lattice: FloatArray, cutoff: float, most: int) -> list[Point]:
        visited = {(0,) * len(lattice): seed}
        frontier, in_steps = dict(visited), np.linalg.pinv(lattice) if len(lattice) else lattice.T
        while True:
            if len(visited) > most:
                # The local minimum has opened into a plain, for which its lattice is far too fine.
                return [*visited.values(), *self._flood(seed, 2 * lattice, cutoff, most)]
            parents: dict[tuple[int, ...], Point] = {}
            for cell, point in frontier.items():
                for neighbour in map(tuple, (self._moves + np.array(cell, dtype=int)).tolist()):
                    if neighbour not in visited:
                        parents.setdefault(neighbour, point)
            if not parents:
                return list(visited.values())
            targets = seed.lambdas + np.array(list(parents)) @ lattice
            new = self._are_new(targets, visited.values())
            parents, targets = dict(compress(parents.items(), new)), targets[new]
            refits = self._visit(targets, list(parents.values()), lattice)
            reached = dict(zip(parents, refits, strict=True))
            visited |= reached
            frontier = {
                cell: point
                for (cell, point), target in zip(reached.items(), targets, strict=True)
                if point.discrepancy < cutoff
                # A step that the bounds cut short by half is the last.
                and np.abs((target - point.lambdas) @ in_steps).max() < 0.5
                and not np.any(point.saturated)
                and np.abs(point.lambdas - seed.lambdas).max() < _FURTHEST
            }


def _gap(some: list[Point], others: list[Point], lattice: FloatArray) -> float:
    """The least distance between two sets of points, in steps of a lattice."""
    if not len(lattice):
        return 0.0
    steps = np.linalg.pinv(lattice)
    first, second = (np.array([p.lambdas for p in points]) @ steps for points in (some, others))
    return float(spatial.KDTree(first).query(second, p=np.inf)[0].min())
