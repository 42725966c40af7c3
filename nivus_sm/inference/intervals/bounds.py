"""The interval of a quantity that the data only bound (Imbens and Manski 2004).

Each bound has an ordinary interval, from the class weights that attain it. The true value is near
one bound at most, so each takes a one-sided quantile unless the two are close together. See
docs/method.md, "The never verified".
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from nivus_sm._typing import FloatArray
from nivus_sm.accuracy.scales import Scale
from nivus_sm.inference.intervals.kinds import Interval
from nivus_sm.sample.reference import Reference

# Bounds this many standard errors apart are as good as infinitely so.
_FAR = 50.0


def standard_errors_apart(distance: float, arm: float) -> float:
    """The distance between two bounds, in units of the longer of their outward arms."""
    with np.errstate(all="ignore"):
        return float(np.nan_to_num(np.divide(distance, arm), nan=_FAR).clip(0, _FAR))


def bound_quantile(apart: float, alpha: float, reference: Reference) -> float:
    """The quantile at which the interval misses either bound with a chance of `alpha`."""

    def missed(z: float) -> float:
        return reference.tail(z + apart) + reference.tail(z) - alpha

    least, most = reference.quantile(min(2 * alpha, 1)), reference.quantile(alpha)
    return least if missed(least) <= 0 else optimize.brentq(missed, least, most + 1e-6, xtol=1e-9)


class Bound(NamedTuple):
    """A bound's value, the interval of the weights that come nearest, and their shortfall."""

    value: float
    interval: Interval
    shortfall: float = 0.0


@dataclass(frozen=True, eq=False)
class BoundedPart:
    """One part between its two bounds. If they are one object, its interval is the ordinary one.

    It `takes_full_quantile` for a one-sided test, and for a comparison: where there is no
    difference both bounds are 0, and yet their estimates lie apart.
    """

    least: Bound
    greatest: Bound
    scale: Scale
    takes_full_quantile: bool = False

    def ends(self, alpha: float) -> FloatArray:
        """The lower and the upper end, shape (2,)."""
        if self.least is self.greatest:
            return self.least.interval.ends(alpha)[0]
        return self._ends(2 * Reference().tail(bound_quantile(self._apart, alpha, Reference())))

    def score(self, value: float) -> float:
        """The normal statistic whose p-value is the level at which an end is at `value`."""
        if self.least is self.greatest:
            return self.least.interval.score(0, value)
        if self.least.value <= value <= self.greatest.value:
            return 0.0
        sign = 1 if value < self.least.value else -1
        scores = [sign * each.interval.score(0, value - each.shortfall) for each in self._both]
        z = np.maximum(np.fmin(scores[0], scores[1]), 0)
        missed = special.ndtr(-z) + special.ndtr(-z - self._apart)
        return float(-sign * special.ndtri(missed / 2))

    @cached_property
    def _apart(self) -> float:
        if self.takes_full_quantile:
            return 0.0
        (lower, upper), low, high = self._ends(0.05).tolist(), self.least.value, self.greatest.value
        arm = max(low - lower, upper - high) / Reference().quantile(0.05)
        return standard_errors_apart(high - low, arm)

    @property
    def _both(self) -> tuple[Bound, Bound]:
        return self.least, self.greatest

    def _ends(self, alpha: float) -> FloatArray:
        # The further bound can be so much less certain that its limit reaches past the nearer
        # one's.
        ends = [[*(x.interval.ends(alpha)[0] + x.shortfall), x.value] for x in self._both]
        return np.array([np.fmin.reduce(ends, None), np.fmax.reduce(ends, None)]).clip(*self.scale)


@dataclass(frozen=True, eq=False)
class Bounded:
    """The `Interval` of some parts that each lie between bounds."""

    parts: list[BoundedPart]

    @property
    def name(self) -> str:
        return self.parts[0].least.interval.name

    def ends(self, alpha: float) -> FloatArray:
        return np.array([part.ends(alpha) for part in self.parts])

    def score(self, part: int, value: float) -> float:
        return self.parts[part].score(value)
