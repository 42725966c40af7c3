"""What every estimate remembers, so that its intervals, tests and refits are written once."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from nivus_sm._arguments import choice, significance
from nivus_sm._typing import FloatArray, Seed
from nivus_sm.accuracy.measure import Estimates, Measure
from nivus_sm.accuracy.scales import (
    DIFFERENCE,
    ROUNDING,
    Scale,
    normal_intervals,
    normal_quantile,
    wald_interval,
)
from nivus_sm.exceptions import EstimateWarning, warn
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.bootstrap import measured
from nivus_sm.inference.profile import Profile
from nivus_sm.reporting.bootstrap import Bootstrap, run_bootstrap
from nivus_sm.reporting.sensitivity import Sensitivity, run_sensitivity
from nivus_sm.reporting.words import warn_outside

INTERVAL_KINDS = ("wald", "logit", "profile")


@dataclass(frozen=True, eq=False)
class Origin:
    """An estimate's estimator, measure and fit, with its own copy of the numbers."""

    method: str
    measure: Measure
    values: FloatArray
    se: FloatArray
    source: Analysis | None = None

    @classmethod
    def of(cls, analysis: Analysis, method: str, measure: Measure, found: Estimates) -> Origin:
        """The origin of what was `found`, with a warning if a proportion is out of range."""
        warn_outside(found.values[measure.proportions], method, measure.name)
        return cls(method, measure, found.values.copy(), found.se, analysis)

    @property
    def analysis(self) -> Analysis:
        """The fit, which only numbers that were typed in can lack."""
        if self.source is None:
            raise ValueError("This estimate has no fit to repeat. Take it from a model's results.")
        return self.source

    @property
    def is_profiled(self) -> bool:
        """Whether there is an open lambda to profile."""
        return self.source is not None and self.source.is_profiled(self.method)

    @property
    def profile(self) -> Profile:
        """The measure on the fit's landscape."""
        return Profile(self.analysis.landscape, self.measure, [self.method])

    def kind(self, given: Any) -> str:
        """The kind of interval that the user names; None is the fit's usual one."""
        usual = "wald" if self.source is None else self.source.fit.usual_interval
        return usual if given is None else choice("kind", given, INTERVAL_KINDS)

    def intervals(self, alpha: float, kind: Any) -> FloatArray:
        """The lower and upper end (columns) of each part."""
        alpha, kind = significance(alpha), self.kind(kind)
        if kind == "profile" and self.is_profiled:
            return self.profile.intervals(alpha)
        scales = [part.scale for part in self.measure.parts]
        if kind == "profile" and DIFFERENCE in scales:
            kind = "wald"
        return checked_intervals(self.values, self.se, alpha, kind, scales)

    def shown(self) -> tuple[FloatArray, str]:
        """The 95% intervals of a printout, and their name."""
        return wald_interval(self.values, normal_quantile(0.05) * self.se).T, "Wald"

    def z(self, value: float, kind: Any) -> float:
        """How far the estimate is above a value, by the test that goes with a kind of interval."""
        kind, (found,), (se,) = self.kind(kind), self.values, self.se
        scale = self.measure.parts[0].scale
        if not se > ROUNDING:
            return np.nan
        if kind == "profile" and self.is_profiled:
            return math.copysign(math.sqrt(self.profile.statistic(value)), found - value)
        if kind != "wald" and scale.low >= 0:
            (found, value), (slope, _) = scale.forward([found, value])
            se *= slope
        return float((found - value) / se) if se < np.inf else np.nan


class Estimate:
    """What every estimate can do."""

    _origin: Origin

    def bootstrap(self, nrep: int = 250, *, seed: Seed = None, n_jobs: int = 1) -> Bootstrap:
        """Bootstrap this estimate, refitting the model if there is one.

        Parameters
        ----------
        nrep : int
            The number of replicates.
        seed : int, SeedSequence or Generator, optional
            An integer gives the same numbers whatever `n_jobs`.
        n_jobs : int
            The number of joblib workers; -1 uses every core.

        Returns
        -------
        Bootstrap
            With a column for each part of the estimate.
        """
        origin, labels = self._origin, self._origin.measure.labels
        columns = [origin.method] if labels == [origin.measure.name] else labels
        statistic = partial(measured, origin.method)
        return run_bootstrap(
            origin.analysis, origin.measure, statistic, columns, nrep, seed, n_jobs
        )

    def sensitivity(self, lambdas: Any = None, *, alpha: float = 0.05) -> Sensitivity:
        """The estimate over assumed values of lambda.

        Parameters
        ----------
        lambdas, alpha
            As in `NISelectionResults.sensitivity`.

        Returns
        -------
        Sensitivity
            With a row for each lambda and each part of the estimate.
        """
        origin = self._origin
        return run_sensitivity(origin.analysis, origin.measure, origin.method, lambdas, alpha)


def checked_intervals(
    values: FloatArray, se: FloatArray, alpha: float, kind: str, scales: Sequence[Scale]
) -> FloatArray:
    """Intervals of a normal estimate, with a warning where they mean nothing."""
    ends = normal_intervals(values, normal_quantile(significance(alpha)) * se, kind, scales)
    undefined = np.isnan(ends[:, 0]) & ~np.isnan(values)
    if undefined.any():
        warn(
            f"An estimate of {values[undefined][0]:.4g} has no logit, so its logit interval is "
            "NaN. Use kind='wald'.",
            EstimateWarning,
        )
    elif (se <= ROUNDING).any() and DIFFERENCE not in scales:
        warn(
            "A standard error is 0, as when the marker is constant or classifies perfectly in this "
            "sample. Its interval has no width and understates the uncertainty: report the counts.",
            EstimateWarning,
        )
    return ends
