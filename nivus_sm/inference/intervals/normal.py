"""Limits from a standard error alone: Wald's, and the same on each part's own scale.

That scale is the logit for a proportion, the logarithm for a ratio, and Fisher's z for a
difference. See docs/method.md, "The variance" and "Profile intervals".
"""

from collections.abc import Sequence

import numpy as np

from nivus_sm._typing import FloatArray
from nivus_sm.accuracy.estimation import estimate
from nivus_sm.accuracy.measure import Measure
from nivus_sm.accuracy.parts import Composition, Part
from nivus_sm.accuracy.scales import ROUNDING, UNBOUNDED, Scale, wald_interval
from nivus_sm.fitting.protocol import Fit
from nivus_sm.inference.intervals.limits import Arms, Limits, Reading


class WaldLimits(Limits[Reading]):
    """The estimate, give or take z standard errors."""

    transforms = False

    def scale(self, part: Part) -> Scale:
        """The scale on which a part is taken to be normal."""
        return UNBOUNDED

    def name(self, measure: Measure) -> str:
        is_plain = all(self.scale(part) == UNBOUNDED for part in measure.parts)
        return "Wald" if is_plain else "logit"

    def read(self, fit: Fit, measure: Measure, methods: Sequence[str]) -> list[Reading]:
        estimates = estimate(fit, measure, methods)
        values, se = (x.reshape(len(methods), -1) for x in (estimates.values, estimates.se))
        return list(map(Reading, values, se, estimates.shares[:: len(measure.parts)]))

    def arms(
        self, measure: Measure, readings: Sequence[Reading], z: FloatArray, spent: FloatArray
    ) -> Arms:
        se = np.array([reading.se for reading in readings]).T
        return Arms(np.array([reading.values for reading in readings]).T, se, se)

    def ends(self, part: Part, arms: Arms, z: FloatArray | float) -> FloatArray:
        return self.scale(part).interval(arms.centre, z * arms.down)

    def score(
        self, measure: Measure, reading: Reading, part: int, value: float, spent: float = 0.0
    ) -> float:
        moved, derivative = self.scale(measure.parts[part]).forward([reading.values[part], value])
        se = reading.se[part] * derivative[0]
        return float((moved[0] - moved[1]) / se) if se < np.inf else np.nan

    def equality_statistic(
        self, fit: Fit, measure: Measure, method: str, added: FloatArray | None = None
    ) -> float:
        estimates = estimate(fit, measure, [method])
        values, derivative = measure.parts[0].scale.forward(estimates.values)
        if not self.transforms or np.isnan(values).any():
            values, derivative = estimates.values, np.ones(len(values))
        contrasts = np.diff(np.eye(len(values)), axis=0)
        gaps = contrasts @ values
        covariance = estimates.covariance + (0 if added is None else added)
        covariance = (contrasts * derivative) @ covariance @ (contrasts * derivative).T
        if not np.isfinite(covariance).all() or np.linalg.eigvalsh(covariance)[0] < ROUNDING**2:
            return np.nan
        return float(gaps @ np.linalg.solve(covariance, gaps))


class LogitLimits(WaldLimits):
    """Wald's on each part's scale, but for a difference. A value at an end of it has none."""

    transforms = True

    def scale(self, part: Part) -> Scale:
        return UNBOUNDED if part.composition is Composition.DIFFERENCE else part.scale


class ProfileLimits(LogitLimits):
    """What a profile takes at each lambda: the scale wherever it serves, and Wald's elsewhere."""

    def ends(self, part: Part, arms: Arms, z: FloatArray | float) -> FloatArray:
        with np.errstate(invalid="ignore"):
            margin = z * arms.down
        on_scale = part.scale.interval(arms.centre, margin)
        return np.where(part.scale.holds(arms.centre), on_scale, wald_interval(arms.centre, margin))

    def score(
        self, measure: Measure, reading: Reading, part: int, value: float, spent: float = 0.0
    ) -> float:
        centre = reading.values[part]
        moved, derivative = measure.parts[part].scale.forward([centre, value])
        gap = centre - value if np.isnan(moved).any() else (moved[0] - moved[1]) / derivative[0]
        return float(gap / max(reading.se[part], ROUNDING))


class EstimateAlone(WaldLimits):
    """No sampling error, so that a union over lambda is the range of the estimate itself."""

    def ends(self, part: Part, arms: Arms, z: FloatArray | float) -> FloatArray:
        return np.array([arms.centre, arms.centre])
