"""The test that some parts of a measure are equal."""

from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import linalg, optimize

from nivus_sm.accuracy.estimation import degrees, estimate
from nivus_sm.accuracy.measure import Measure
from nivus_sm.accuracy.scales import RATIO, ROUNDING
from nivus_sm.fitting.protocol import Fit, Point
from nivus_sm.inference.intervals.beta import beta_ends, read_nodes
from nivus_sm.inference.intervals.hypotheses import HypothesisTest, joint_test, require_degrees
from nivus_sm.inference.intervals.origin import Origin
from nivus_sm.inference.intervals.profile import least_over
from nivus_sm.sample.reference import Reference


def equality_test(origin: Origin, part: Any, kind: str) -> HypothesisTest:
    """The test that a part is equal in all subgroups; with lambda open, the least over it."""
    if (part, kind) in origin.tests:
        return origin.tests[part, kind]
    measure, sampling = origin.compact.measure, origin.compact.analysis.fit.sampling
    chosen = tuple(measure.parts[k] for k in measure.across_groups[part])
    # Two subgroups have the degrees of freedom of their difference, and more have those of all.
    df = min(degrees(x, sampling) for x in chosen) if len(chosen) == 2 else sampling.df
    reference = Reference(df or np.inf) if kind == "beta" or sampling.is_survey else Reference()
    require_degrees(len(chosen) - 1, reference)
    statistic = _least(origin.compact, replace(measure, parts=chosen), kind)
    subject = measure.name + f" ({part})" * (part is not None)
    hypotheses = f"the {subject} is the same in every subgroup", "it differs between some"
    test = joint_test("Test of equal subgroups", hypotheses, statistic, len(chosen) - 1, reference)
    return origin.tests.setdefault((part, kind), test)


def _least(origin: Origin, measure: Measure, kind: str) -> float:
    wald = partial(_by_arms if kind == "beta" else _by_errors, measure, origin.method, kind)
    if not origin.spans_lambda(kind) or np.isnan(origin.se).all():
        return wald(origin.analysis.fit)
    landscape = origin.analysis.landscape

    @cache
    def at(point: Point) -> float:
        own = max(point.discrepancy, 0) / landscape.refitter.inflation
        return own + wald(landscape.refitter.fit_at(point))

    return least_over(landscape, lambda points: np.array([at(point) for point in points]))


def _by_errors(measure: Measure, method: str, kind: str, fit: Fit) -> float:
    found = estimate(fit, measure, [method])
    values, slopes = measure.parts[0].scale.forward(found.values)
    if kind == "wald" or np.isnan(values).any():
        values, slopes = found.values, np.ones(len(values))
    contrasts = np.diff(np.eye(len(values)), axis=0)
    gaps = contrasts @ values
    covariance = (contrasts * slopes) @ found.covariance @ (contrasts * slopes).T
    if not np.isfinite(covariance).all() or np.linalg.eigvalsh(covariance)[0] < ROUNDING**2:
        return np.nan
    return float(gaps @ np.linalg.solve(covariance, gaps))


def _by_arms(measure: Measure, method: str, kind: str, fit: Fit) -> float:
    """Each part errs as the arm of its 95% interval that faces the value in common."""
    (readings, correlations), z = read_nodes(fit, measure, method), Reference().quantile(0.05)
    values = readings[[measure.nodes[part] for part in measure.parts], 0].clip(
        *measure.parts[0].scale
    )
    places = np.column_stack([values, beta_ends(measure, readings[..., None], z)[..., 0]]).T
    if measure.parts[0].scale == RATIO:
        # On this scale, a ratio of 0 or of infinity has a place.
        places = 1 - 1 / (1 + places)
    values, arms = places[0], np.maximum(np.abs(places[1:] - places[0]) / z, ROUNDING)
    if not np.isfinite(places).all() or arms.max() <= ROUNDING:
        return np.nan
    precision = linalg.pinvh(correlations)

    def distance(common: float) -> float:
        gaps = (values - common) / np.where(values > common, *arms)
        return float(gaps @ precision @ gaps)

    limits = values.min(), values.max()
    found = optimize.minimize_scalar(
        distance, bounds=limits, method="bounded", options={"xatol": 1e-9}
    )
    return min(found.fun, *map(distance, limits))
