"""The interval of a difference or a ratio, from the intervals of its two operands.

The arms that face each other stand in for standard errors, so each operand keeps its own skewness.
This is the method of variance estimates recovery (Newcombe 1998; Zou and Donner 2008). See
docs/method.md, "The beta interval".
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nivus_sm._typing import FloatArray
from nivus_sm.accuracy.compose import EMPTY
from nivus_sm.accuracy.parts import Composition, Part

# A limit within this share of its arm from 0 is near it.
_NEAR = 0.5


class Span(NamedTuple):
    """Estimates with their confidence limits, all three of one shape."""

    centre: FloatArray
    lower: FloatArray
    upper: FloatArray


def join(node: Part, operands: Sequence[Span], correlation: FloatArray) -> Span:
    """A node's interval from its operands' and their correlation, all of shape (n_fits,)."""
    if node.composition is Composition.RISING:
        return Span(*(np.asarray(node.function(each).value) for each in operands[0]))
    first, second = operands
    if node.composition is Composition.AGREEING:
        # A ratio of 0 to 0 may be anything.
        is_open = np.isnan(first.centre) & ~np.isnan(second.lower)
        ends = (np.where(is_open, end, x) for end, x in zip(node.scale, first[1:], strict=True))
        return _agreeing(Span(first.centre, *ends), second)
    joined = _of_ratio if node.composition is Composition.RATIO else _of_difference
    return joined(first, second, correlation)


def _agreeing(own: Span, arbiter: Span) -> Span:
    """The first interval, bent near 0 so that a limit passes it just when the second's does."""

    def limit(ours: FloatArray, theirs: FloatArray) -> FloatArray:
        # Ours would be here if it went the same share of the way to 0.
        alike = own.centre * theirs / arbiter.centre
        alike = np.where(np.isfinite(alike) & (alike * theirs > 0), alike, theirs)
        distance = np.abs(theirs / (theirs - arbiter.centre))
        bent = np.where(distance < _NEAR, alike + (ours - alike) * distance / _NEAR, ours)
        return np.where(bent * theirs < 0, alike / 2, bent)

    return Span(own.centre, limit(own.lower, arbiter.lower), limit(own.upper, arbiter.upper))


def _of_difference(first: Span, second: Span, correlation: FloatArray) -> Span:
    centre = first.centre - second.centre

    def limit(of_first: FloatArray, of_second: FloatArray, sign: int) -> FloatArray:
        x, y = np.abs(of_first - first.centre), np.abs(of_second - second.centre)
        arm = np.sqrt(np.maximum(x**2 + y**2 - 2 * correlation * x * y, 0))
        # With an operand that is infinite, only the limits themselves can be subtracted.
        return np.where(np.isfinite(x + y), centre + sign * arm, of_first - of_second)

    return Span(centre, limit(first.lower, second.upper, -1), limit(first.upper, second.lower, 1))


def _of_ratio(first: Span, second: Span, correlation: FloatArray) -> Span:
    """The ratios r at which first - r second has a limit at 0. Unlike logs, it takes zeros."""

    def least(top: Span, bottom: Span) -> FloatArray:
        x, y = top.centre - top.lower, bottom.upper - bottom.centre
        # The smaller root of square r**2 - 2 linear r + constant, in a form that cannot cancel.
        square = bottom.centre**2 - y**2
        linear = top.centre * bottom.centre - correlation * x * y
        constant = top.centre**2 - x**2
        root = constant / (linear + np.sqrt(np.maximum(linear**2 - square * constant, 0)))
        of_limits = np.where(top.lower == 0, 0, top.lower / bottom.upper)
        return np.where(np.isfinite(x + y) & (constant > 0), root, of_limits)

    centre = np.where(second.centre < EMPTY, np.inf, first.centre / second.centre)
    return Span(centre, least(first, second), np.fmax(1 / least(second, first), centre))
