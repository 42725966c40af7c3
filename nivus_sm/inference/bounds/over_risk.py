"""An estimate as a function of the risk of the never verified, and where it has a given value.

See docs/method.md, "The never verified".
"""

from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nivus_sm._typing import FloatArray
from nivus_sm.fitting.protocol import OpenWeights
from nivus_sm.inference.bounds.bounded_origin import origin_from
from nivus_sm.inference.bounds.risks import RISKS, class_risks, stated_risks
from nivus_sm.inference.intervals.origin import Origin
from nivus_sm.numerics.roots import nearest_root


def at_risk(origin: Origin, risk: float, group: int = 0) -> Origin:
    """The estimate if the never verified had this risk, or if one group had it as its share."""
    weights = origin.open_weights
    assert weights is not None
    if weights.shares is None:
        fit = weights.completed(class_risks(weights, risk, origin.measure.diseased)[:, None])
    else:
        assert weights.restated is not None
        bounds = weights.shares.bounds.copy()
        bounds[:, group] = risk
        fit = weights.restated(weights.shares._replace(bounds=bounds))
    return origin_from(origin.analysis.with_fit(fit), origin.method, origin.measure)


def allowed_risks(weights: OpenWeights, group: int = 0) -> list[float]:
    """The round risks. A share must also lie within the risks of its group's subjects."""
    low, high = (0, 1) if weights.shares is None else weights.shares.risks[:, group].tolist()
    return [low, *(risk for risk in RISKS if low < risk < high), high]


def least_and_greatest(origin: Origin) -> FloatArray:
    """Each part's bounds, shape (n_parts, 2), which are its estimate if it has only one."""
    values = np.c_[origin.values, origin.values]
    bounds = values if origin.extremes is None else origin.extremes
    return np.where(origin.is_unknown[:, None] | origin.has_own_odds, bounds, values)


class TippingRisk(NamedTuple):
    """The risk at which the value is `reached`, or else the nearest miss."""

    risk: float
    reached: bool


def tipping_risk(origin: Origin, value: float, alpha: float, of_ends: bool) -> TippingRisk:
    """The risk at which a lone part, or a bound or an end of its interval, has a value.

    Of several it is the nearest to the stated risk, or the least if none was stated.
    """
    weights = origin.open_weights
    assert weights is not None

    @cache
    def gaps(risk: float) -> FloatArray:
        there = at_risk(origin, risk)
        ends = there.ends(alpha) if of_ends else least_and_greatest(there)
        return ends[0] - value

    grid, stated = allowed_risks(weights), stated_risks(weights, 0, origin.measure.diseased)[1]
    start = stated if weights.is_stated or weights.shares else 0
    if (root := nearest_root(gaps, [pairwise(grid)], start)) is not None:
        return TippingRisk(root, True)
    misses = np.nan_to_num(np.abs(list(map(gaps, grid))), nan=np.inf).min(axis=1)
    return TippingRisk(grid[misses.argmin()], False)
