"""The interval of a quantity that the data only bound (Imbens and Manski 2004).

Each bound has an ordinary interval, from the class weights that attain it. The true value is near
one bound at most, so each takes a one-sided quantile unless the two are close together. See
docs/method.md, "The never verified".
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

from nivus_sm._typing import FloatArray
from nivus_sm.accuracy.parts import Part
from nivus_sm.accuracy.scales import Scale
from nivus_sm.inference.intervals.joined import Span, join
from nivus_sm.inference.intervals.kinds import Interval
from nivus_sm.sample.reference import Reference

# Bounds this many standard errors apart are as good as infinitely so.
_FAR = 50.0
# The range of normal statistics that a test is searched in.
_NEAREST, _FURTHEST = 1e-3, 7.0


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
    difference both bounds are 0, and yet their estimates lie apart. It also holds any intervals of
    values `between` the bounds.
    """

    least: Bound
    greatest: Bound
    scale: Scale
    takes_full_quantile: bool = False
    between: tuple[Interval, ...] = ()

    @property
    def name(self) -> str:
        """What the interval at each bound is called."""
        return self.least.interval.name

    def ends(self, alpha: float) -> FloatArray:
        """The lower and the upper end, shape (2,)."""
        if self.least is self.greatest:
            return self.least.interval.ends(alpha)[0]
        own = self._ends(2 * Reference().tail(bound_quantile(self._apart, alpha, Reference())))
        return _span([own, *(each.ends(alpha)[0] for each in self.between)]).clip(*self.scale)

    def score(self, value: float) -> float:
        """The normal statistic whose p-value is the level at which an end is at `value`."""
        if self.least is self.greatest:
            return self.least.interval.score(0, value)
        if self.least.value <= value <= self.greatest.value:
            return 0.0
        sign = 1 if value < self.least.value else -1
        scores = [sign * each.interval.score(0, value - each.shortfall) for each in self._both]
        z = np.maximum(np.fmin.reduce(scores), 0)
        missed = special.ndtr(-z) + special.ndtr(-z - self._apart)
        others = [max(sign * each.score(0, value), 0) for each in self.between]
        return float(sign * min([-special.ndtri(missed / 2), *others]))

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
        return _span(ends).clip(*self.scale)


def _span(values: Sequence[Any]) -> FloatArray:
    return np.array([np.fmin.reduce(values, None), np.fmax.reduce(values, None)])


@dataclass(frozen=True, eq=False)
class JoinedBounds:
    """A difference or a ratio whose bounds are those that its two operands' bounds imply.

    Each end sets one operand's least value against the other's greatest, and joins their arms as if
    they were independent.
    """

    part: Part
    first: BoundedPart
    second: BoundedPart

    @property
    def name(self) -> str:
        """What the interval at each bound is called."""
        return self.first.name

    def ends(self, alpha: float) -> FloatArray:
        """The lower and the upper end, shape (2,)."""
        spans = []
        for operand, order in ((self.first, 1), (self.second, -1)):
            values = np.array([operand.least.value, operand.greatest.value])[::order]
            spans.append(Span(values, *np.outer(operand.ends(alpha), [1, 1])))
        with np.errstate(all="ignore"):
            joined = join(self.part, spans, np.zeros(2))
        return np.array([joined.lower[0], joined.upper[1]]).clip(*self.part.scale)

    def score(self, value: float) -> float:
        """The normal statistic whose p-value is the level at which an end is at `value`."""

        def ends_at(z: float) -> FloatArray:
            return self.ends(2 * Reference().tail(z))

        lower, upper = ends_at(_NEAREST)
        if not (value < lower or value > upper):
            return np.nan if np.isnan([lower, upper]).any() else 0.0
        sign, end = (1, 0) if value < lower else (-1, 1)

        def beyond(z: float) -> float:
            return min(sign * (value - ends_at(z)[end]), 1e9)

        if beyond(_FURTHEST) < 0:
            return sign * _FURTHEST
        return sign * optimize.brentq(beyond, _NEAREST, _FURTHEST, xtol=1e-4)


@dataclass(frozen=True, eq=False)
class Bounded:
    """The `Interval` of some parts that each lie between bounds."""

    parts: list[BoundedPart | JoinedBounds]

    @property
    def name(self) -> str:
        return self.parts[0].name

    def ends(self, alpha: float) -> FloatArray:
        return np.array([part.ends(alpha) for part in self.parts])

    def score(self, part: int, value: float) -> float:
        return self.parts[part].score(value)
