"""Normal-theory intervals for a quantity between 0 and 1."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from nivus_sm._typing import BoolArray, FloatArray

# Differences below this are rounding error.
ROUNDING = 1e-12


def normal_quantile(alpha: float) -> float:
    """The multiple of a standard error in a two-sided interval."""
    return -float(special.ndtri(alpha / 2))


def inside_unit_interval(estimate: ArrayLike) -> BoolArray:
    """Where an estimate has a logit."""
    return np.abs(np.asarray(estimate) - 0.5) < 0.5 - ROUNDING


def interval(estimate: ArrayLike, margin: ArrayLike, kind: str) -> FloatArray:
    """The lower and upper ends, on the first axis, of an interval of kind 'wald' or 'logit'.

    `margin` is the Wald half-width. A logit interval is NaN where the estimate has no logit.
    """
    estimate, margin = np.asarray(estimate), np.asarray(margin)
    if kind == "wald":
        return np.array([estimate - margin, estimate + margin])
    estimate = np.where(inside_unit_interval(estimate), estimate, np.nan)
    return special.expit(
        interval(special.logit(estimate), margin / (estimate * (1 - estimate)), "wald")
    )
