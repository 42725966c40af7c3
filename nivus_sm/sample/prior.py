"""An opinion about the odds of verification if diseased, as numbers.

The data say nothing of lambda on the robust route, so the opinion is never updated. It is kept as
evenly spaced quantiles, which need no random draws. See docs/method.md, "A prior on lambda".
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from nivus_sm._typing import BoolArray, FloatArray

LEVELS = (np.arange(512) + 0.5) / 512

# This lambda stands for an infinite one. Even its least step over the classes is beyond `FINITE`.
INFINITE, FINITE = 200.0, 35.0


def with_infinities(lambdas: FloatArray) -> FloatArray:
    """Some lambdas, of any shape, with infinity in place of what stands for it."""
    return np.where(np.abs(lambdas) > FINITE, np.copysign(np.inf, lambdas), lambdas)


def even_steps(n_classes: int) -> FloatArray:
    """Each class's share of the mildest one's lambda, shape (n_classes - 1,)."""
    return np.linspace(1, 0, n_classes)[:-1]


@dataclass(frozen=True, eq=False)
class Prior:
    """Independent priors, one for each group.

    Attributes
    ----------
    log_odds : ndarray, shape (n_groups, n_levels)
        The quantiles at `LEVELS`, for the most severe class against the mildest.
    """

    log_odds: FloatArray
    n_classes: int

    @property
    def is_open(self) -> BoolArray:
        """Which groups have any doubt, shape (n_groups,)."""
        return np.ptp(self.log_odds, axis=1) > 0

    def at(self, levels: FloatArray) -> FloatArray:
        """The log odds at some levels of each group's prior, both of shape (n_points, n_groups)."""
        pairs = zip(levels.T, self.log_odds, strict=True)
        return np.array([np.interp(own, LEVELS, quantiles) for own, quantiles in pairs]).T

    def lambdas(self, log_odds: FloatArray) -> FloatArray:
        """The lambdas, shape (n_points, n_lambdas), of log odds of shape (n_points, n_groups)."""
        return np.kron(-log_odds, even_steps(self.n_classes)) + 0.0

    def central(self, chance: float) -> FloatArray:
        """The ends of each lambda's central interval, shape (2, n_lambdas)."""
        levels = np.outer([1 + chance, 1 - chance], np.ones(len(self.log_odds))) / 2
        return self.lambdas(self.at(levels))

    def points(self) -> FloatArray:
        """Equally likely log odds that stand for the prior, shape (n_points, n_groups)."""
        levels, n_open = np.repeat(LEVELS[:, None], len(self.log_odds), axis=1), self.is_open.sum()
        if n_open > 1:
            # Each group still has every level once.
            spread = stats.qmc.Sobol(n_open, scramble=False).random(len(LEVELS))
            levels[:, self.is_open] = spread + LEVELS[0]
        return self.at(levels)
