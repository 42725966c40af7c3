"""How wide a range of odds for each subject must be for a bound to reach a value.

One end of the range moves, and the other stays. Wider ranges hold narrower ones, so there is one
root for each end. See docs/method.md, "A range of odds".
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nivus_sm._typing import FloatArray
from nivus_sm.inference.bounds.bounded_origin import origin_from
from nivus_sm.inference.bounds.over_risk import least_and_greatest
from nivus_sm.inference.intervals.origin import Origin
from nivus_sm.numerics.roots import Bracket, nearest_root
from nivus_sm.sample.prior import even_steps, with_infinities

# The changes in the log odds that are tried. Little changes beyond the last.
_REACHES = (0.5, 1.2, 2.5, 5.0, 10.0)


class TippingRange(NamedTuple):
    """The estimate under a `box` of lambdas, whose `side` (0 or 1) has moved by some `change`."""

    origin: Origin
    box: FloatArray
    side: int
    change: float
    reached: bool


def tipping_range(origin: Origin, value: float, alpha: float, of_ends: bool) -> TippingRange:
    """The range at which a lone part's bound, or an end of its interval, has a value.

    A range that falls short is widened at whichever end needs less. One that holds the value is
    narrowed from its end that is further from missing at random, if that will do.
    """
    odds, sample = origin.analysis.fit.open_odds, origin.analysis.fit.sample
    assert odds is not None
    stated, steps = odds.box, np.tile(even_steps(sample.n_classes), sample.n_groups)
    is_finite = np.isfinite(with_infinities(stated))
    # An infinite end is approached from a finite one that is as good.
    beyond = np.where(is_finite, stated, 0).sum(axis=0) + np.outer([-1, 1], _REACHES[-1] * steps)
    near = np.where(is_finite, stated, beyond)
    widths = np.ptp(near, axis=0) / steps

    @cache
    def at(side: int, change: float) -> TippingRange:
        box, moves = stated.copy(), (2 * side - 1) * np.maximum(change, -widths) * steps
        box[side] = np.where(stated[0] < stated[1], near[side], stated[side]) + moves
        analysis = replace(origin.analysis, fit=odds.restated(box))
        there = origin_from(analysis, origin.method, origin.measure)
        return TippingRange(there, box, side, change, True)

    def depth(there: Origin) -> float:
        """How far the value lies within the two ends."""
        ((low, high),) = there.ends(alpha) if of_ends else least_and_greatest(there)
        return float(np.clip(min(value - low, high - value), -1e9, 1e9))

    def root(side: int, rings: Iterable[Iterable[Bracket]]) -> TippingRange | None:
        change = nearest_root(lambda x: np.array([depth(at(side, x).origin)]), rings, 0)
        return None if change is None else at(side, change)

    if depth(origin) >= 0:
        sides = np.argsort(-np.abs(stated).max(axis=1), kind="stable").tolist()
        narrowed = filter(None, (root(side, [[(-widths.max(), 0.0)]]) for side in sides))
        return next(narrowed, at(sides[0], -widths.max())._replace(reached=False))
    sides = [side for side in (0, 1) if is_finite[side].all()]
    for bracket in pairwise((0.0, *_REACHES)):
        if roots := list(filter(None, (root(side, [[bracket]]) for side in sides))):
            return min(roots, key=lambda found: found.change)
    misses = [at(side, _REACHES[-1]) for side in sides] or [
        TippingRange(origin, stated, 0, 0, True)
    ]
    return max(misses, key=lambda miss: depth(miss.origin))._replace(reached=False)
