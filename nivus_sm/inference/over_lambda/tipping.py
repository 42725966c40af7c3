"""The lambda at which an estimate, or an end of its interval, has a given value.

The search steps outward from the fit's lambda in both directions until the value is bracketed, and
then finds the root. The first class's lambda moves, and the others fall to 0 in even steps.
Where groups have their own lambdas, each may move by as much as the step, in either direction. See
docs/method.md, "The robust route".
"""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from nivus_sm._typing import FloatArray
from nivus_sm.fitting.protocol import Point
from nivus_sm.inference.intervals.kinds import BETA, WALD, Kind
from nivus_sm.inference.intervals.origin import Origin
from nivus_sm.inference.over_lambda.trace import Trace, read_points
from nivus_sm.numerics.roots import nearest_root
from nivus_sm.sample.prior import even_steps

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
        self.refitter = origin.analysis.fit.open_refitter
        self.direction = even_steps(origin.analysis.fit.sample.n_classes)
        self.points: dict[float, Point] = {}
        self._traces: dict[tuple[float, Kind], Trace] = {}

    @cached_property
    def _rivals(self) -> list["_Line"]:
        return [_Line(rival.compact, self.alpha) for rival in self.origin.rivals]

    def at(self, position: float, kind: Kind) -> Trace:
        if position not in self.points:
            known = [x for x, point in self.points.items() if point.converged]
            parents = [self.points[min(known, key=lambda x: abs(x - position))]] if known else None
            (self.points[position],) = self.refitter.refit(position * self.direction[None], parents)
        if (position, kind) not in self._traces:
            own = read_points(self.origin, self.alpha, kind, self.refitter, [self.points[position]])
            rivals = [line.at(position, kind) for line in self._rivals] if kind is BETA else []
            self._traces[position, kind] = own.spanning(rivals)
        return self._traces[position, kind]


def tipping(origin: Origin, value: float, alpha: float, of_ends: bool) -> Tipping:
    """The nearest lambda at which a lone part has a value; if `of_ends`, an end of its interval."""
    fit, line = origin.analysis.fit, _Line(origin, alpha)
    kind = BETA if origin.stuck.any() else origin.kind()
    fields = ("lower", "upper") if of_ends else ("estimate",)
    if fit.sample.n_groups > 1:
        searches = [_ByGroup(origin, value, alpha, kind, field).search() for field in fields]
        return min(searches, key=lambda pair: pair[0])[1]
    start = float(np.nan_to_num(fit.refitter.fitted[0]).clip(-8, 8))

    def gap(position: float, field: str) -> float:
        # An estimate alone needs no more than the cheapest kind of interval.
        traced = line.at(position, kind if of_ends else WALD)
        return float(np.clip(getattr(traced, field)[0, 0] - value, -1e9, 1e9))

    def gaps(position: float) -> FloatArray:
        return np.array([gap(position, field) for field in fields])

    if min(abs(gap(start, field)) for field in fields) < 1e-10:
        return Tipping(line.at(start, kind), True)
    steps = np.array(list(pairwise((0, *_REACHES))))
    if (
        root := nearest_root(gaps, zip(start - steps, start + steps, strict=True), start)
    ) is not None:
        return Tipping(line.at(root, kind), True)

    # It may still reach the value where it turns, between two steps.
    tried = sorted(line.points)
    misses = np.nan_to_num(np.abs(list(map(gaps, tried))), nan=np.inf)
    row, column = np.unravel_index(misses.argmin(), misses.shape)
    nearest, field = tried[row], fields[column]
    if 0 < row < len(tried) - 1 and np.isfinite(misses[row - 1 : row + 2, column]).all():
        sign, below, above = np.sign(gap(nearest, field)), tried[row - 1], tried[row + 1]
        turn = optimize.minimize_scalar(
            lambda x: sign * gap(x, field),
            bounds=(below, above),
            method="bounded",
            options={"xatol": 0.01},
        )
        facing_start = above if turn.x < start else below
        if (root := nearest_root(gaps, [[(facing_start, turn.x)]], start)) is not None:
            return Tipping(line.at(root, kind), True)
        if turn.fun < misses[row, column]:
            nearest = turn.x
    return Tipping(line.at(nearest, kind), False)


@dataclass(frozen=True, eq=False)
class _ByGroup:
    """The least box around the fit's lambdas, with a side for each group, that reaches a value."""

    origin: Origin
    value: float
    alpha: float
    kind: Kind
    field: str

    def search(self) -> tuple[float, Tipping]:
        """The tipping point, after a number that is less for a better one."""
        still = np.zeros(self.origin.analysis.fit.sample.n_groups)
        side = np.sign(self._gap(still))
        slopes = side * optimize.approx_fprime(still, self._gap, 1e-3)
        # A group that does not matter stays where it is.
        downhill = -np.sign(slopes) * (np.abs(slopes) > 1e-6 * np.abs(slopes).max())

        @cache
        def nearest(reach: float) -> Any:
            box = reach * np.c_[-np.abs(downhill), np.abs(downhill)]
            options = {"eps": 1e-5, "gtol": 1e-7, "maxiter": 20}
            return optimize.minimize(
                lambda moves: side * self._gap(moves), reach * downhill, bounds=box, options=options
            )

        rings = ([pair] for pair in pairwise((0, *_REACHES)))
        if (reach := nearest_root(lambda x: nearest(x).fun, rings, 0)) is not None:
            return reach, Tipping(self._trace(nearest(reach).x, self.kind), True)
        miss = nearest(_REACHES[-1])
        return _REACHES[-1] + miss.fun, Tipping(self._trace(miss.x, self.kind), False)

    def _trace(self, moves: FloatArray, kind: Kind) -> Trace:
        refitter = self.origin.analysis.fit.open_refitter
        lambdas = refitter.fitted + np.kron(
            moves, even_steps(self.origin.analysis.fit.sample.n_classes)
        )
        return read_points(self.origin, self.alpha, kind, refitter, refitter.refit(lambdas[None]))

    def _gap(self, moves: FloatArray) -> float:
        traced = self._trace(moves, WALD if self.field == "estimate" else self.kind)
        return float(np.clip(getattr(traced, self.field)[0, 0] - self.value, -1e9, 1e9))
