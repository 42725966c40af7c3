"""Refits that span a prior, and what any smooth function of them is all over it.

A few refits would make a lumpy mixture in a large study, whose intervals at one lambda are short.
So what they give is interpolated to many equally likely points. See docs/method.md, "A prior on
lambda".
"""

from dataclasses import dataclass

import numpy as np
from scipy import interpolate

from nivus_sm._typing import FloatArray
from nivus_sm.exceptions import Refusal
from nivus_sm.fitting.protocol import Point, Refitter

# One prior takes at least this many refits, and at least one for each such step of lambda.
_FEWEST, _STEP = 7, 0.6
# Several take this many for each.
_FOR_EACH = 16


@dataclass(frozen=True, eq=False)
class Averaging:
    """Some refits, and the matrix, shape (n_points, n_refits), that interpolates between them."""

    refits: list[Point]
    spread: FloatArray

    @classmethod
    def of(cls, refitter: Refitter) -> "Averaging":
        """Those for a refitter's prior."""
        prior = refitter.prior
        assert prior is not None
        points, is_open = prior.points(), prior.is_open
        if is_open.sum() == 1:
            size = max(_FEWEST, int(np.ptp(points[:, is_open]) / _STEP) + 1)
            nodes = np.linspace(points[0], points[-1], size)
        else:
            nodes = np.unique(points[: _FOR_EACH * is_open.sum()], axis=0)
        refits = refitter.refit(prior.lambdas(nodes))
        if not all(point.converged for point in refits):
            raise Refusal.saying(
                "The weights could not be calibrated at the prior's extremes. Give "
                "odds_if_diseased a distribution with lighter tails."
            )
        centre, unit = points[:, is_open].mean(axis=0), points[:, is_open].std(axis=0)
        known, wanted = ((each[:, is_open] - centre) / unit for each in (nodes, points))
        # A prior with two values determines no quadratic.
        is_rich = all(len(np.unique(values)) > 2 for values in known.T)
        kernel = "quintic" if is_rich else "cubic"
        spline = interpolate.RBFInterpolator(known, np.eye(len(nodes)), kernel=kernel)
        return cls(refits, spline(wanted))

    def covariance(self, values: FloatArray) -> FloatArray:
        """That of some values, shape (n_refits, n_values), over the prior. Infinities add none."""
        finite = np.where(np.isfinite(values).all(axis=0), values, 0)
        return np.atleast_2d(np.cov(self.spread @ finite, rowvar=False, bias=True))
