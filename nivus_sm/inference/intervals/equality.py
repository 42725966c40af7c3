"""The test that a part is the same in every subgroup.

It is a Wald test by the errors that a kind of interval gives. With lambda open, the statistic is
the least over lambda, each value with its discrepancy added. See docs/method.md, "The beta
interval".
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import optimize

from nivus_sm.accuracy.clusters import degrees
from nivus_sm.accuracy.measure import Measure
from nivus_sm.inference.intervals.hypotheses import HypothesisTest, joint_test, require_degrees
from nivus_sm.inference.intervals.kinds import BETA, Kind
from nivus_sm.inference.intervals.origin import Origin
from nivus_sm.inference.over_lambda.furthest import least_over
from nivus_sm.sample.reference import Reference


def equality_test(origin: Origin, part: Any, kind: Kind) -> HypothesisTest:
    """The test for one of the labels of `Measure.across_groups`."""
    if (part, kind) in origin.remembered:
        return origin.remembered[part, kind]
    measure, fit = origin.compact.measure, origin.compact.analysis.fit
    sampling = fit.sampling
    chosen = tuple(measure.parts[k] for k in measure.across_groups[part])
    # Two subgroups have the degrees of freedom of their difference, and more have those of all.
    df = min(degrees(x, fit.sample, sampling) for x in chosen) if len(chosen) == 2 else sampling.df
    takes_t = kind.at_one_lambda.allows_for_unseen or sampling.is_survey
    reference = Reference(df or np.inf) if takes_t else Reference()
    require_degrees(len(chosen) - 1, reference)
    if origin.is_bounded[positions := measure.across_groups[part]].any() or origin.has_own_odds:
        statistic = _of_bounds(origin, positions, kind)
    elif origin.is_averaged:
        added = origin.over_prior[np.ix_(positions, positions)]
        statistic = kind.at_one_lambda.equality_statistic(
            fit, replace(measure, parts=chosen), origin.method, added
        )
    else:
        statistic = _statistic(origin.compact, replace(measure, parts=chosen), kind)
    for rival in origin.rivals if kind is BETA else ():
        statistic = min(statistic, equality_test(rival, part, kind).statistic)
    subject = measure.name if part is None else f"{measure.name} ({part})"
    hypotheses = f"the {subject} is the same in every subgroup", "it differs between some"
    test = joint_test("Test of equal subgroups", hypotheses, statistic, len(chosen) - 1, reference)
    return origin.remembered.setdefault((part, kind), test)


def _statistic(origin: Origin, measure: Measure, kind: Kind) -> float:
    statistic = kind.at_one_lambda.equality_statistic
    if not origin.spans_lambda(kind) or np.isnan(origin.se).all():
        return statistic(origin.analysis.fit, measure, origin.method)
    landscape = origin.analysis.landscape
    fit_at = landscape.refitter.fit_at
    return least_over(landscape, lambda point: statistic(fit_at(point), measure, origin.method))


def _of_bounds(origin: Origin, positions: list[int], kind: Kind) -> float:
    """The least sum of squared distances from one value to each subgroup's bounds."""
    assert origin.extremes is not None
    low, high = origin.extremes[positions].T
    if not low.max() > high.min():
        return 0.0 if low.max() <= high.min() else np.nan

    def distance(common: float) -> float:
        return sum(origin.z(common, kind, k, one_sided=True) ** 2 for k in positions)

    between = high.min(), min(low.max(), 1e9)
    return optimize.minimize_scalar(distance, bounds=between, method="bounded").fun
