"""The variance that an estimate would have after a follow-up, before anybody is called back.

It is that of a fully verified study, plus that of sampling the unverified. See docs/method.md, "The
robust route".
"""

from typing import NamedTuple

import numpy as np

from nivus_sm._typing import BoolArray, FloatArray
from nivus_sm.accuracy.estimation import estimate
from nivus_sm.accuracy.measure import Measure
from nivus_sm.fitting.protocol import FULL_DATA, Fit
from nivus_sm.fitting.verified import VerifiedFit
from nivus_sm.inference.intervals.origin import Origin
from nivus_sm.inference.over_risk import RISKS, class_risks, stated_risks


class Variances(NamedTuple):
    """The two terms of a forecast variance, each of shape (n_scenarios, n_parts).

    The second is that of the gradient over the classes that the pool may have. It is counted
    U / m times if m of the U in the pool are drawn, so once if all are.
    """

    if_all_verified: FloatArray
    of_draw: FloatArray


def pool_of(origin: Origin) -> BoolArray:
    """Who could be drawn, shape (n_rows,): any never verified, or else all the unverified."""
    sample = origin.analysis.fit.sample
    return ~sample.verified if sample.never is None else sample.never


def variance_parts(origin: Origin) -> Variances:
    """The forecast under the present fit, or at each of some risks of the never verified."""
    fit, pool, sample = origin.analysis.fit, pool_of(origin), origin.analysis.fit.sample
    weights = fit.open_weights(fit.methods[None])
    if weights is None:
        completion = sample.outcomes[:-1] + pool * fit.if_unverified
        scenarios: list[Fit] = [VerifiedFit(sample, fit.sampling, completion)]
    else:
        low, centre, high = stated_risks(weights)
        risks = {low, centre, high, *(risk for risk in RISKS if low < risk < high)}
        scenarios = [weights.completed(class_risks(weights, risk)[:, None]) for risk in risks]
    method = FULL_DATA if weights is None else fit.methods[None]
    pairs = [_in_scenario(each, method, origin.measure, pool) for each in scenarios]
    return Variances(*np.array(pairs).swapaxes(0, 1))


def _in_scenario(fit: Fit, method: str, measure: Measure, pool: BoolArray) -> list[FloatArray]:
    sample, weights, spreads = fit.sample, fit.weights(method), []
    sampled = 1 if sample.weights is None else sample.weights
    chances, counts = weights.values / sampled, sample.weigh(pool * 1.0) * sampled
    for part in measure.parts:
        gradient = part(weights).widened(sample.n).gradient
        gaps = gradient - np.einsum("kn,kn->n", gradient, chances)
        spreads.append(np.einsum("kn,kn,kn,n", gaps, gaps, chances, counts))
    return [estimate(fit, measure, [method]).se ** 2, np.array(spreads)]
