"""An estimate as a function of the risk of the never verified, and where it has a given value.

See docs/method.md, "The never verified".
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import optimize

from nivus_sm._typing import FloatArray
from nivus_sm.inference.intervals.bounded_origin import origin_from
from nivus_sm.inference.intervals.origin import Origin
from nivus_sm.inference.risks import RISKS, class_risks, stated_risks


def at_risk(origin: Origin, risk: float) -> Origin:
    """The estimate if the never verified had this risk."""
    weights = origin.open_weights
    assert weights is not None
    analysis = origin.analysis.completed(weights, class_risks(weights, risk)[:, None])
    return origin_from(analysis, origin.method, origin.measure)


class TippingRisk(NamedTuple):
    """The risk at which the value is `reached`, or else the nearest miss."""

    risk: float
    reached: bool


def tipping_risk(origin: Origin, value: float, alpha: float, of_ends: bool) -> TippingRisk:
    """The risk at which a lone part, or an end of its interval, has a value.

    Of several it is the nearest to the stated risk, or the least if none was stated.
    """
    weights = origin.open_weights
    assert weights is not None

    def gaps(risk: float) -> FloatArray:
        there = at_risk(origin, risk)
        return np.clip((there.ends(alpha)[0] if of_ends else there.values) - value, -1e9, 1e9)

    on_grid = np.array(list(map(gaps, RISKS)))
    roots = [
        optimize.brentq(lambda risk, k=k: gaps(risk)[k], *RISKS[step : step + 2], xtol=1e-12)
        for step, (before, after) in enumerate(pairwise(on_grid))
        for k in np.flatnonzero(before * after <= 0)
    ]
    if not roots:
        misses = np.nan_to_num(np.abs(on_grid), nan=np.inf).min(axis=1)
        return TippingRisk(RISKS[misses.argmin()], False)
    start = stated_risks(weights)[1] if weights.is_stated else 0
    return TippingRisk(min(roots, key=lambda risk: abs(risk - start)), True)
