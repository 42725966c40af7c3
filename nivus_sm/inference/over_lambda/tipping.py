"""The lambda at which an estimate, or an end of its interval, has a given value."""

from functools import cache
from itertools import pairwise, product

import numpy as np
from scipy import optimize

from nivus_sm._typing import FloatArray
from nivus_sm.fitting.protocol import Point
from nivus_sm.inference.intervals.origin import Origin
from nivus_sm.inference.over_lambda.trace import Trace, read_points

# The search steps this far from the fit's lambda, both ways. Little changes beyond the last.
_REACHES = (0.4, 0.8, 1.3, 2, 3, 4.5, 7, 11, 18)


def tipping(origin: Origin, value: float, alpha: float, of_ends: bool) -> tuple[Trace, bool]:
    """The one part at the nearest such lambda, or else where it comes nearest; and which it is.

    If `of_ends`, it is an end of the interval that must have the value. The first class's lambda
    moves, and the others fall to 0 in even steps.
    """
    fit, kind = origin.analysis.fit, "beta" if origin.stuck.any() else origin.kind(None)
    refitter, size = fit.open_refitter, fit.sample.n_classes
    direction = np.tile(np.linspace(1, 0, size)[:-1], len(refitter.fitted) // (size - 1))
    start = float(np.nan_to_num(fit.refitter.fitted[:: size - 1]).clip(-8, 8).mean())
    points: dict[float, Point] = {}

    @cache
    def read(at: float, kind: str) -> FloatArray:
        if at not in points:
            near = min(
                (x for x in points if points[x].converged), key=lambda x: abs(x - at), default=None
            )
            parents = None if near is None else [points[near]]
            (points[at],) = refitter.refit(at * direction[None], parents)
        return read_points(origin, alpha, kind, refitter, [points[at]])[0]

    def gap(at: float, column: int) -> float:
        # An estimate alone needs no more than the cheapest kind of interval.
        return float(np.clip(read(at, kind if of_ends else "wald")[column] - value, -1e9, 1e9))

    def at_last(at: float, found: bool) -> tuple[Trace, bool]:
        return Trace.of(at * direction[None], read(at, kind)[None], size), found

    columns = (3, 4) if of_ends else (1,)
    if min(abs(gap(start, column)) for column in columns) < 1e-10:
        return at_last(start, True)
    for inner, outer in pairwise((0, *_REACHES)):
        roots = [
            optimize.brentq(gap, start + side * inner, start + side * outer, (column,), xtol=1e-8)
            for side, column in product((-1, 1), columns)
            if gap(start + side * inner, column) * gap(start + side * outer, column) <= 0
        ]
        if roots:
            return at_last(min(roots, key=lambda at: abs(at - start)), True)
    # It may still reach the value where it turns, between two steps.
    tried = sorted(points)
    gaps = np.nan_to_num(np.abs([[gap(at, k) for k in columns] for at in tried]), nan=np.inf)
    row, end = np.unravel_index(gaps.argmin(), gaps.shape)
    best, column = tried[row], columns[end]
    if 0 < row < len(tried) - 1 and np.isfinite(gaps[row - 1 : row + 2, end]).all():
        sign, around = np.sign(gap(best, column)), (tried[row - 1], tried[row + 1])
        turn = optimize.minimize_scalar(
            lambda at: sign * gap(at, column),
            bounds=around,
            method="bounded",
            options={"xatol": 0.01},
        )
        if turn.fun <= 0:
            return at_last(
                optimize.brentq(gap, around[int(turn.x < start)], turn.x, (column,), xtol=1e-8),
                True,
            )
        best = turn.x if turn.fun < gaps[row, end] else best
    return at_last(best, False)
