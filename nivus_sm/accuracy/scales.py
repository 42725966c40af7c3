"""Normal-theory intervals, on the scale that suits a quantity."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from nivus_sm._typing import BoolArray, FloatArray

# Differences below this are rounding error.
ROUNDING = 1e-12


class Scale(NamedTuple):
    """The values that a quantity can take. It is near normal as the log odds of its place there.

    With no upper end, that is its logarithm; with neither end, the value itself.
    """

    low: float
    high: float

    def holds(self, value: ArrayLike) -> BoolArray:
        """Where a value is strictly inside, and so has a place on the scale."""
        value = np.asarray(value)
        return (value > self.low + ROUNDING) & (value < self.high - ROUNDING)

    def forward(self, value: ArrayLike) -> tuple[FloatArray, FloatArray]:
        """Values on the scale, NaN where they have no place, and the derivative."""
        value = np.where(self.holds(value), value, np.nan)
        if np.isinf(self.low):
            return value, 0 * value + 1
        above, below = value - self.low, self.high - value
        return np.log(above if np.isinf(self.high) else above / below), 1 / above + 1 / below

    def backward(self, moved: FloatArray) -> FloatArray:
        """The inverse of `forward`."""
        if np.isinf(self.low):
            return moved
        if np.isinf(self.high):
            with np.errstate(over="ignore", under="ignore"):
                return self.low + np.exp(moved)
        return self.low + (self.high - self.low) * special.expit(moved)

    def interval(self, estimate: ArrayLike, margin: ArrayLike) -> FloatArray:
        """As `wald_interval`, but made on the scale."""
        centre, slope = self.forward(estimate)
        return self.backward(wald_interval(centre, np.multiply(margin, slope)))


PROPORTION, RATIO = Scale(0, 1), Scale(0, np.inf)


def wald_interval(estimate: ArrayLike, margin: ArrayLike) -> FloatArray:
    """The lower and upper ends, on the first axis, for a half-width `margin`."""
    with np.errstate(invalid="ignore"):
        return np.array([np.subtract(estimate, margin), np.add(estimate, margin)])
