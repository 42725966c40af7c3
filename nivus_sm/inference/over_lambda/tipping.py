"""The lambda at which an estimate, or an end of its interval, has a given value.

The search steps outward from the fit's lambda in both directions until the value is bracketed, and
then finds the root. The first class's lambda moves, and the others fall to 0 in even steps. See
docs/method.md, "The robust route".
"""

from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from scipy import optimize

from nivus_sm.fitting.protocol import Point
from nivus_sm.inference.intervals.kinds import BETA, WALD, Kind
from nivus_sm.inference.intervals.origin import Origin
from nivus_sm.inference.over_lambda.trace import Trace, read_points

# The search steps this far from the fit's lambda, both ways. Little changes beyond the last.
_REACHES = (0.4, 0.8, 1.3, 2, 3, 4.5, 7, 11, 18)


class Tipping(NamedTuple):
    """The trace at one point: the tipping point if it is `reached`, or else the nearest miss."""

    trace: Trace
    reached: bool


class _Line:
    """One part along a line of lambdas. Each refit starts from the nearest that is known."""

    def __init__(self, origin: Origin, alpha: float) -> None:
        self.origin, self.alpha = origin, alpha
        self.refitter, n_classes = (
            origin.analysis.fit.open_refitter,
            origin.analysis.fit.sample.n_classes,
        )
        n_groups = origin.analysis.fit.sample.n_groups
        self.direction = np.tile(np.linspace(1, 0, n_classes)[:-1], n_groups)
        self.points: dict[float, Point] = {}
        self._traces: dict[tuple[float, Kind], Trace] = {}

    def at(self, position: float, kind: Kind) -> Trace:
        if position not in self.points:
            known = [x for x, point in self.points.items() if point.converged]
            parents = [self.points[min(known, key=lambda x: abs(x - position))]] if known else None
            (self.points[position],) = self.refitter.refit(position * self.direction[None], parents)
        if (position, kind) not in self._traces:
            points = [self.points[position]]
            self._traces[position, kind] = read_points(
                self.origin, self.alpha, kind, self.refitter, points
            )
        return self._traces[position, kind]


def tipping(origin: Origin, value: float, alpha: float, of_ends: bool) -> Tipping:
    """The nearest lambda at which a lone part has a value; if `of_ends`, an end of its interval."""
    fit, line = origin.analysis.fit, _Line(origin, alpha)
    kind = BETA if origin.stuck.any() else origin.kind()
    fitted = fit.refitter.fitted[:: fit.sample.n_classes - 1]
    start = float(np.nan_to_num(fitted).clip(-8, 8).mean())
    fields = ("lower", "upper") if of_ends else ("estimate",)

    def gap(position: float, field: str) -> float:
        # An estimate alone needs no more than the cheapest kind of interval.
        traced = line.at(position, kind if of_ends else WALD)
        return float(np.clip(getattr(traced, field)[0, 0] - value, -1e9, 1e9))

    def root(first: float, second: float, field: str) -> float:
        return optimize.brentq(gap, first, second, (field,), xtol=1e-8)

    if min(abs(gap(start, field)) for field in fields) < 1e-10:
        return Tipping(line.at(start, kind), True)
    for inner, outer in pairwise((0, *_REACHES)):
        roots = [
            root(start + side * inner, start + side * outer, field)
            for side, field in product((-1, 1), fields)
            if gap(start + side * inner, field) * gap(start + side * outer, field) <= 0
        ]
        if roots:
            return Tipping(line.at(min(roots, key=lambda x: abs(x - start)), kind), True)

    # It may still reach the value where it turns, between two steps.
    tried = sorted(line.points)
    gaps = np.nan_to_num(np.abs([[gap(x, field) for field in fields] for x in tried]), nan=np.inf)
    row, column = np.unravel_index(gaps.argmin(), gaps.shape)
    nearest, field = tried[row], fields[column]
    if 0 < row < len(tried) - 1 and np.isfinite(gaps[row - 1 : row + 2, column]).all():
        sign, below, above = np.sign(gap(nearest, field)), tried[row - 1], tried[row + 1]
        turn = optimize.minimize_scalar(
            lambda x: sign * gap(x, field),
            bounds=(below, above),
            method="bounded",
            options={"xatol": 0.01},
        )
        if turn.fun <= 0:
            facing_start = above if turn.x < start else below
            return Tipping(line.at(root(facing_start, turn.x, field), kind), True)
        if turn.fun < gaps[row, column]:
            nearest = turn.x
    return Tipping(line.at(nearest, kind), False)
