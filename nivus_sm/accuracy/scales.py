"""The values that a quantity can take, and normal-theory intervals that respect them.

A proportion is nearer to normal as a logit, and a ratio as a logarithm. See docs/method.md,
"Profile intervals".
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from nivus_sm._typing import BoolArray, FloatArray

# Differences below this are rounding error.
ROUNDING = 1e-12


class Transformed(NamedTuple):
    """Values on a scale, and the transform's derivative there, both in the shape of the values."""

    values: FloatArray
    derivative: FloatArray


class Scale(NamedTuple):
    """The values that a quantity can take. It is near normal as the log odds of its place there.

    With one end, that is the logarithm of its distance from it; with none, the value itself.
    """

    low: float
    high: float

    def holds(self, value: ArrayLike) -> BoolArray:
        """Where values, of any shape, are strictly inside, and so have a place on the scale."""
        value = np.asarray(value)
        return (value > self.low + ROUNDING) & (value < self.high - ROUNDING)

    def forward(self, value: ArrayLike) -> Transformed:
        """Values of any shape on the scale; NaN where they have no place."""
        value = np.where(self.holds(value), value, np.nan)
        if np.isinf(self.low) and np.isinf(self.high):
            return Transformed(value, 0 * value + 1)
        above, below = value - self.low, self.high - value
        odds = (1 if np.isinf(self.low) else above) / (1 if np.isinf(self.high) else below)
        return Transformed(np.log(odds), 1 / above + 1 / below)

    def backward(self, moved: FloatArray) -> FloatArray:
        """The inverse of `forward`, for values of any shape."""
        if np.isinf(self.low) and np.isinf(self.high):
            return moved
        with np.errstate(over="ignore", under="ignore"):
            if np.isinf(self.high):
                return self.low + np.exp(moved)
            if np.isinf(self.low):
                return self.high - np.exp(-moved)
        return self.low + (self.high - self.low) * special.expit(moved)

    def interval(self, estimate: ArrayLike, margin: ArrayLike) -> FloatArray:
        """As `wald_interval`, and in its shape, but made on the scale."""
        centre, derivative = self.forward(estimate)
        return self.backward(wald_interval(centre, np.multiply(margin, derivative)))


PROPORTION = Scale(0, 1)
POSITIVE = Scale(0, np.inf)
UNBOUNDED = Scale(-np.inf, np.inf)


def wald_interval(estimate: ArrayLike, margin: ArrayLike) -> FloatArray:
    """The lower and upper ends for a half-width `margin`, shape (2, *estimate.shape)."""
    with np.errstate(invalid="ignore"):
        return np.array([np.subtract(estimate, margin), np.add(estimate, margin)])
