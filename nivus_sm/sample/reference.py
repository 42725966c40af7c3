"""The distributions that statistics are referred to, given a design's degrees of freedom.

A variance between few clusters is itself uncertain, which Student's t allows for. See
docs/method.md, "Weights, clusters and surveys".
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special


class Hotelling(NamedTuple):
    """An F statistic, and the degrees of freedom of its denominator."""

    statistic: Any
    df: float


class Reference(NamedTuple):
    """Student's t and Hotelling's F; with infinite `df`, the normal and chi-squared."""

    df: float = math.inf

    def quantile(self, alpha: float) -> float:
        """The multiple of a standard error in a two-sided interval."""
        tail = (
            special.ndtri(alpha / 2) if self.df == math.inf else special.stdtrit(self.df, alpha / 2)
        )
        return -float(tail)

    def tail(self, t: Any) -> Any:
        """The chance of a statistic above `t`."""
        return special.ndtr(-t) if self.df == math.inf else special.stdtr(self.df, -t)

    def score(self, t: float) -> float:
        """The normal statistic with the same p-value."""
        return t if self.df == math.inf else math.copysign(special.ndtri(self.tail(abs(t))), t)

    def hotelling(self, wald: Any, k: int) -> Hotelling:
        """The F of a Wald statistic of `k` constraints, and its second degrees of freedom."""
        return Hotelling(wald * (self.df - k + 1) / (self.df * k), self.df - k + 1)

    def pvalue(self, wald: float, k: int) -> float:
        """That statistic's p-value; NaN if there are no constraints, or more than `df`."""
        if not 0 < k <= self.df:
            return np.nan
        if self.df == math.inf:
            return float(special.chdtrc(k, max(wald, 0)))
        statistic, below = self.hotelling(max(wald, 0), k)
        return float(special.fdtrc(k, below, statistic))

    def critical(self, k: int, alpha: float) -> float:
        """The Wald statistic whose p-value is `alpha`."""
        if self.df == math.inf:
            return float(special.chdtri(k, alpha))
        factor, below = self.hotelling(1, k)
        return float(special.fdtri(k, below, 1 - alpha) / factor)
