"""The test that all the parts of a measure are equal."""

from functools import cache

import numpy as np

from nivus_sm.accuracy.measure import Measure, estimate
from nivus_sm.accuracy.scales import PROPORTION, ROUNDING
from nivus_sm.fitting.protocol import Fit, Point
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.intervals.profile import least_over


def equality_statistic(analysis: Analysis, measure: Measure, method: str) -> float:
    """Wald's chi-squared on the logit scale; with lambda open, the least over its landscape."""
    if not analysis.is_profiled(method):
        return _wald(analysis.fit, measure, method)
    terrain = analysis.landscape.terrain

    @cache
    def at(point: Point) -> float:
        own = max(point.discrepancy, 0) / terrain.inflation
        return own + _wald(terrain.fit_at(point), measure, method)

    return least_over(analysis.landscape, lambda points: np.array([at(point) for point in points]))


def _wald(fit: Fit, measure: Measure, method: str) -> float:
    found = estimate(fit, measure, [method])
    values, slopes = PROPORTION.forward(found.values)
    if np.isnan(values).any():
        values, slopes = found.values, np.ones(len(values))
    contrasts = np.diff(np.eye(len(values)), axis=0)
    gaps = contrasts @ values
    covariance = (contrasts * slopes) @ found.covariance @ (contrasts * slopes).T
    if not np.isfinite(covariance).all() or np.linalg.eigvalsh(covariance)[0] < ROUNDING**2:
        return np.nan
    return float(gaps @ np.linalg.solve(covariance, gaps))
