"""The robust route at other values of lambda: within an assumed box, or judged by moments.

Only the verification equation is solved again, as the disease equation describes the verified. See
docs/method.md, "The robust route".
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from nivus_sm._typing import FloatArray, IntArray
from nivus_sm.fitting.protocol import Fit, Point
from nivus_sm.fitting.robust.equations import Equations
from nivus_sm.fitting.robust.finding import Searched
from nivus_sm.fitting.robust.weighting import Weighting
from nivus_sm.sample.prior import Prior
from nivus_sm.sample.sampling import Sampling

# The longest step of the grid in an assumed range.
_STEP = 1.0


@dataclass(frozen=True, eq=False)
class RangeRefitter:
    """The `Refitter` of an assumed range or value: discrepancy 0 inside, infinite outside."""

    equations: Equations
    centre: Point
    bounds: FloatArray
    as_fit: Callable[[Point], Fit]

    prior: Prior | None = None
    region_name: str = "assumed range"

    converged, inflation, interval_name = True, 1.0, "range"

    @property
    def free(self) -> IntArray:
        return np.flatnonzero(self.bounds[0] < self.bounds[1])

    @property
    def fitted(self) -> FloatArray:
        return self.centre.lambdas

    @property
    def assumed(self) -> FloatArray | None:
        if not len(self.free):
            return None
        size = 5 if len(self.free) <= 2 else 2
        axes = [np.unique(np.linspace(low, high, size)) for low, high in self.bounds.T]
        return np.array(list(product(*axes)))

    def minima_below(self, cutoff: float) -> list[Point]:
        half = (self.bounds[1] - self.bounds[0]) / 2
        steps = np.diag(half / np.maximum(np.ceil(half / _STEP), 2))[self.free]
        return [replace(self.centre, steps=steps)] if len(self.free) else []

    def refit(
        self, targets: FloatArray, parents: Sequence[Point] | None = None, quick: bool = False
    ) -> list[Point]:
        points = self.equations.solve(targets, parents or [self.centre] * len(targets), quick)
        return [p if p.converged and _within(self.bounds, p) else _excluded(p) for p in points]

    def fit_at(self, point: Point, plain: bool = False) -> Fit:
        return self.as_fit(point)


@dataclass(frozen=True, eq=False)
class MomentRefitter:
    """The `Refitter` of some moments, whose discrepancy is S less its minimum."""

    equations: Equations
    search: Searched
    sampling: Sampling
    minima: list[Point]
    as_fit: Callable[[Point, bool], Fit]

    converged, inflation, assumed, prior = True, 1.0, None, None

    @property
    def bounds(self) -> FloatArray:
        return self.search.bounds

    @property
    def region_name(self) -> str:
        return f"{{level}} region of the {self.search.source}"

    @property
    def interval_name(self) -> str:
        return self.search.interval_name

    @property
    def free(self) -> IntArray:
        return np.flatnonzero(self.bounds[0] < self.bounds[1])

    @property
    def fitted(self) -> FloatArray:
        return self.minima[0].lambdas

    def minima_below(self, cutoff: float) -> list[Point]:
        least, block = self.minima[0].discrepancy, np.ix_(self.free, self.free)
        return [
            replace(p, discrepancy=p.discrepancy - least, curvature=np.array(p.curvature)[block])
            for p in self.minima
            if p.discrepancy - least < cutoff
        ]

    def refit(
        self, targets: FloatArray, parents: Sequence[Point] | None = None, quick: bool = False
    ) -> list[Point]:
        parents = parents or [self.equations.mar] * len(targets)
        points = self.equations.solve(targets, parents, quick)
        return [self._judged(point) for point in points]

    def fit_at(self, point: Point, plain: bool = False) -> Fit:
        return self.as_fit(point, plain)

    def _judged(self, point: Point) -> Point:
        if not point.converged or (self.search.is_limited and not _within(self.bounds, point)):
            return _excluded(point)
        weighting = Weighting(self.equations, point.params)
        statistic = self.search.moments(weighting, self.sampling).statistic
        return replace(point, discrepancy=statistic - self.minima[0].discrepancy)


def _within(bounds: FloatArray, point: Point) -> bool:
    return bool(np.abs(point.lambdas - point.lambdas.clip(*bounds)).max() < 1e-9)


def _excluded(point: Point) -> Point:
    return replace(point, discrepancy=np.inf)
