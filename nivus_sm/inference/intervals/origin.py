"""The ends and the test of every kind of interval, for any estimate."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from nivus_sm._arguments import choice
from nivus_sm._typing import BoolArray, FloatArray, IntArray
from nivus_sm.accuracy.compose import subtract
from nivus_sm.accuracy.estimation import Estimates, degrees, estimate
from nivus_sm.accuracy.measure import Measure, Part
from nivus_sm.accuracy.scales import ROUNDING, wald_interval
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.intervals.beta import beta_ends, beta_score, read_nodes
from nivus_sm.inference.intervals.profile import Profile
from nivus_sm.sample.marker import Marker
from nivus_sm.sample.reference import Reference
from nivus_sm.sample.sampling import Sampling
from nivus_sm.sample.subjects import Sample

INTERVAL_KINDS = ("wald", "logit", "profile", "beta")
# An estimate this near to the end of its scale is stuck there.
_STUCK = 1e-6
# Wald's interval is in doubt if the beta interval reaches further by this share of its arm.
_DOUBT = 0.3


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
        found = found or analysis.estimate(measure, [method])
        return cls(method, measure, found.values.copy(), found.se, analysis, shared)

    @property
    def analysis(self) -> Analysis:
        """The fit, which only numbers that were typed in can lack."""
        if self.source is None:
            raise ValueError("This estimate has no fit to repeat. Take it from a model's results.")
        return self.source

    @cached_property
    def compact(self) -> Origin:
        """The same on as few rows as will do, which is where all the work is done."""
        if self.source is None or self.source.fit.merged is None:
            return self
        analysis, measure = self.source.suited_to(self.measure)
        return (
            self
            if analysis is self.source
            else Origin(self.method, measure, self.values, self.se, analysis)
        )

    def part(self, k: int) -> Origin:
        """The origin of one of the parts."""
        measure = replace(self.measure, parts=(self.measure.parts[k],))
        return Origin(self.method, measure, self.values[[k]], self.se[[k]], self.source)

    @property
    def is_profiled(self) -> bool:
        """Whether there is an open lambda to profile."""
        return self.source is not None and self.source.is_profiled(self.method)

    def spans_lambda(self, kind: str) -> bool:
        """Whether this kind of interval is a union over the values of lambda."""
        return kind in ("profile", "beta") and self.is_profiled

    def kind(self, given: Any) -> str:
        """The kind of interval that the user names; None is the usual one."""
        usual = "wald" if self.source is None else self.source.fit.usual_interval
        return (
            self.measure.usual_interval or usual
            if given is None
            else choice("kind", given, INTERVAL_KINDS)
        )

    def interval_name(self, given: Any) -> str:
        """What a kind of interval is called under this fit's assumption."""
        kind = self.kind(given)
        if kind == "beta" or self.stuck.all():
            return "beta"
        if self.spans_lambda(kind):
            return self.analysis.fit.refitter.interval_name
        return "Wald" if all(_is_plain(part, kind) for part in self.measure.parts) else "logit"

    def reference(self, part: int, kind: str) -> Reference:
        """The distribution of a part's statistic. Only the beta kind has t for mere clusters."""
        sampling = Sampling() if self.source is None else self.source.fit.sampling
        if kind != "beta" and not sampling.is_survey:
            return Reference()
        return Reference(degrees(self.measure.parts[part], sampling) or np.inf)

    def ends(self, alpha: float = 0.05, kind: Any = None) -> FloatArray:
        """The lower and upper end (columns) of each part."""
        kind = self.kind(kind)
        ends = self._ends(alpha, kind)
        if kind != "beta" and self.stuck.any():
            ends[self.stuck] = self._ends(alpha, "beta")[self.stuck]
        return ends

    def held_ends(self, alpha: float, kind: str, readings: FloatArray | None = None) -> FloatArray:
        """The ends (the second axis) with lambda held where it is, or where `readings` were made.

        Those are of `read_nodes` for the beta kind, and else just each part's value and se.
        """
        if readings is None:
            own = self.nodes if kind == "beta" else np.c_[self.values, self.se]
            return self.held_ends(alpha, kind, own[..., None])[..., 0]
        quantiles = self._quantiles(alpha, kind)
        if kind == "beta":
            at = {z: beta_ends(self.measure, readings, z) for z in set(quantiles)}
            return np.array([at[z][k] for k, z in enumerate(quantiles)])
        make = [
            wald_interval if _is_plain(x, kind) else x.scale.interval for x in self.measure.parts
        ]
        rows = zip(make, readings, quantiles, strict=True)
        return np.array([each(value, z * se) for each, (value, se), z in rows])

    def z(self, value: float, kind: Any, part: int = 0) -> float:
        """How far a part is above a value, by the test that goes with a kind of interval."""
        kind = "beta" if self.stuck[part] else self.kind(kind)
        found, se, scale = self.values[part], self.se[part], self.measure.parts[part].scale
        z = beta_score(self.measure, self.nodes, part, value) if kind == "beta" else se
        if np.isnan(z) or (kind != "beta" and se <= ROUNDING):
            return np.nan
        if self.spans_lambda(kind):
            least = self._profile(kind).statistic(self.method, part, value)
            z = math.copysign(math.sqrt(least), found - value)
        elif kind != "beta":
            if not _is_plain(self.measure.parts[part], kind):
                (found, value), (slope, _) = scale.forward([found, value])
                se *= slope
            z = float((found - value) / se) if se < np.inf else np.nan
        return self.reference(part, kind).score(z)

    def no_difference(self, kind: Any, part: int = 0) -> float:
        """The same for a difference against 0, or a ratio against 1."""
        return self.z(float(self.measure.compares == "ratio"), kind, part)

    def doubts_wald(self, alpha: float) -> bool:
        """Whether the beta interval, even with no refit, reaches well beyond Wald's."""
        if self.source is None:
            return False
        z, parts = self._quantiles(alpha, "wald"), ~self.stuck & np.isfinite(self.se)
        wald = self.held_ends(alpha, "wald")
        beta = beta_ends(self.measure, self.nodes[..., None], z.min())
        with np.errstate(invalid="ignore"):
            further = ((beta[..., 0] - wald) * [-1, 1]).max(axis=1)
        return bool((further > _DOUBT * z * self.se)[parts].any())

    @cached_property
    def nodes(self) -> FloatArray:
        """What the beta interval needs of the fit."""
        return read_nodes(self.compact.analysis.fit, self.compact.measure, self.method)[0]

    @cached_property
    def tests(self) -> dict[Any, Any]:
        """The tests of equal subgroups that have been made, which may each take many refits."""
        return {}

    @cached_property
    def stuck(self) -> BoolArray:
        """The parts whose standard error is blind to an empty cell, so that all kinds are beta."""
        parts, nodes = self.measure.parts, self.measure.nodes
        if self.compact is not self:
            return self.compact.stuck
        if self.source is None:
            return np.zeros(len(parts), dtype=bool)
        sample = self.source.fit.sample
        tests = [x for x in self.measure.markers if sample.n_classes == 2 and x.is_binary]
        values = dict(zip(parts, self.values, strict=True))
        if len(nodes) > len(parts):
            leaves = self.measure.leaves
            values |= zip(
                leaves.parts, leaves.values(self.source.fit.weights(self.method)), strict=True
            )

        @cache
        def is_stuck(part: Part) -> bool:
            if part.operands:
                return any(map(is_stuck, part.operands))
            at_an_end = np.abs(values[part] - np.array(part.scale)).min() < _STUCK
            return at_an_end or any(_has_empty_cell(sample, test, part.rows) for test in tests)

        return np.array(list(map(is_stuck, parts))) & ~np.isnan(self.values)

    @property
    def extremes(self) -> FloatArray | None:
        """The least and the greatest estimate (columns) of each part, if a range is assumed."""
        if self.source is None or self.source.fit.refitter.assumed is None:
            return None
        if not self.is_profiled:
            return np.c_[self.values, self.values]
        return self._profile(self.kind(None)).extremes(self.method)

    def _quantiles(self, alpha: float, kind: str) -> FloatArray:
        return np.array([self.reference(k, kind).quantile(alpha) for k in range(len(self.values))])

    def _ends(self, alpha: float, kind: str) -> FloatArray:
        if self.spans_lambda(kind):
            return self._profile(kind).intervals(self.method, self._quantiles(alpha, kind))
        return self.held_ends(alpha, kind)

    def _profile(self, kind: str) -> Profile:
        return self._profiles[kind == "beta"]

    @cached_property
    def _profiles(self) -> tuple[Profile, Profile]:
        made = partial(
            Profile, self.compact.analysis.landscape, self.compact.measure, [self.method]
        )
        return self.shared or made(), made(beta=True)


def by_method(analysis: Analysis, measure: Measure, methods: Sequence[str]) -> list[Origin]:
    """A measure of one part under several estimators, which share their passes and refits."""
    analysis, measure = analysis.suited_to(measure)
    found = estimate(analysis.fit, measure, methods)
    shared = Profile(analysis.landscape, measure, list(filter(analysis.is_profiled, methods)))
    return [
        Origin(method, measure, found.values[[k]], found.se[[k]], analysis, shared)
        for k, method in enumerate(methods)
    ]


def _is_plain(part: Part, kind: str) -> bool:
    """Whether an interval of this kind, with no refit, is on the part's own scale."""
    return kind == "wald" or part.function is subtract


def _has_empty_cell(sample: Sample, test: Marker, rows: IntArray | None) -> bool:
    """Whether some result of a yes/no test has verified subjects of only one class."""
    own = slice(None) if rows is None else rows
    cells = np.bincount(
        2 * sample.outcome[own] + 2 + (test.values[own] == test.values[0]), minlength=6
    )
    return bool(((cells[2:4] == 0) != (cells[4:] == 0)).any())
