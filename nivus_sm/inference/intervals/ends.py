"""The ends and the test of every kind of interval, for any estimate."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nivus_sm._arguments import choice
from nivus_sm._typing import BoolArray, FloatArray
from nivus_sm.accuracy.measure import Estimates, Measure, estimate
from nivus_sm.accuracy.scales import (
    DIFFERENCE,
    ROUNDING,
    Scale,
    normal_intervals,
    normal_quantile,
)
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.intervals.empty_cells import with_filled_cells
from nivus_sm.inference.intervals.profile import Profile
from nivus_sm.inference.intervals.worst_case import worst_case
from nivus_sm.sample.sampling import Sampling

INTERVAL_KINDS = ("wald", "logit", "profile")


@dataclass(frozen=True, eq=False)
class Origin:
    """An estimate's estimator, measure and fit, with its own copy of the numbers.

    The rows of a table have a `shared` profile, which reads each refit once for all of them.
    """

    method: str
    measure: Measure
    values: FloatArray
    se: FloatArray
    source: Analysis | None = None
    shared: Profile | None = None

    @classmethod
    def of(
        cls,
        analysis: Analysis,
        method: str,
        measure: Measure,
        found: Estimates | None = None,
        shared: Profile | None = None,
    ) -> Origin:
        """The origin of a measure's estimates, which may have been `found` already."""
        found = found or estimate(analysis.fit, measure, [method])
        return cls(method, measure, found.values.copy(), found.se, analysis, shared)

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

    @cached_property
    def profile(self) -> Profile:
        """The measure on the fit's landscape."""
        return self.shared or Profile(self.analysis.landscape, self.measure, [self.method])

    def kind(self, given: Any) -> str:
        """The kind of interval that the user names; None is the fit's usual one."""
        usual = "wald" if self.source is None else self.source.fit.usual_interval
        usual = self.measure.usual_interval or usual
        return usual if given is None else choice("kind", given, INTERVAL_KINDS)

    def shown(self, alpha: float = 0.05, kind: Any = None) -> tuple[FloatArray, str]:
        """The intervals of a printout, with no warning, and their name."""
        return self.ends(alpha, self.kind(kind)), self.interval_name(kind)

    def interval_name(self, given: Any) -> str:
        """What a kind of interval is called under this fit's assumption."""
        kind = self.kind(given)
        if kind == "profile" and self.is_profiled:
            return self.analysis.fit.terrain.interval_name
        return "Wald" if kind == "wald" or DIFFERENCE in self.scales else "logit"

    @property
    def extremes(self) -> FloatArray | None:
        """The least and the greatest estimate (columns) of each part, if a range is assumed."""
        if self.source is None or self.source.fit.terrain.assumed is None:
            return None
        return (
            self.profile.extremes(self.method)
            if self.is_profiled
            else np.c_[self.values, self.values]
        )

    @property
    def worst_case(self) -> FloatArray:
        """The same, if each unverified subject may be of any class."""
        return worst_case(self.analysis.fit.sample, self.measure)

    @property
    def sampling(self) -> Sampling:
        """How the subjects were drawn."""
        return Sampling() if self.source is None else self.source.fit.sampling

    @property
    def scales(self) -> list[Scale]:
        """Each part's scale."""
        return [part.scale for part in self.measure.parts]

    @cached_property
    def _filled(self) -> tuple[Origin, BoolArray] | None:
        """The origin with half a subject in each empty cell, and the parts that need it."""
        if self.source is None or not (
            filled := with_filled_cells(self.source, self.measure, self.values, self.se)
        ):
            return None
        analysis, measure, needed = filled
        return Origin.of(analysis, self.method, measure), needed

    @property
    def has_empty_cell(self) -> bool:
        """Whether some result of the test has no verified subject of some class."""
        return bool(self._filled)

    def ends(self, alpha: float, kind: str) -> FloatArray:
        """The lower and upper end (columns) of each part."""
        ends = self.plain_ends(alpha, kind)
        if self._filled is not None:
            origin, needed = self._filled
            other = origin.plain_ends(alpha, "logit" if kind == "wald" else kind)
            ends[needed] = np.c_[
                np.fmin(other[:, 0], self.values), np.fmax(other[:, 1], self.values)
            ][needed]
        return ends

    def plain_ends(self, alpha: float, kind: str) -> FloatArray:
        """The intervals of one kind, whatever cells are empty."""
        if kind == "profile" and self.is_profiled:
            return self.profile.intervals(self.sampling.normal_level(alpha), self.method)
        return self.held_ends(alpha, kind)

    def held_ends(self, alpha: float, kind: Any) -> FloatArray:
        """The same from the standard errors alone."""
        kind = "wald" if DIFFERENCE in self.scales else self.kind(kind)
        margins = normal_quantile(self.sampling.normal_level(alpha)) * self.se
        return normal_intervals(self.values, margins, kind, self.scales)

    def z(self, value: float, kind: Any) -> float:
        """How far the estimate is above a value, by the test that goes with a kind of interval."""
        kind, (found,), (se,) = self.kind(kind), self.values, self.se
        scale = self.measure.parts[0].scale
        if not se > ROUNDING:
            return np.nan
        if kind == "profile" and self.is_profiled:
            z = math.copysign(math.sqrt(self.profile.statistic(value)), found - value)
            return self.sampling.normal_score(z)
        if kind != "wald" and scale != DIFFERENCE:
            (found, value), (slope, _) = scale.forward([found, value])
            se *= slope
        return self.sampling.normal_score(float((found - value) / se)) if se < np.inf else np.nan


def by_method(analysis: Analysis, measure: Measure, methods: Sequence[str]) -> list[Origin]:
    """A measure of one part under several estimators, which share their passes and refits."""
    found = estimate(analysis.fit, measure, methods)
    shared = Profile(analysis.landscape, measure, list(filter(analysis.is_profiled, methods)))
    return [
        Origin(method, measure, found.values[[k]], found.se[[k]], analysis, shared)
        for k, method in enumerate(methods)
    ]
