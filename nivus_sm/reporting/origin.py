"""What every estimate remembers, so that its intervals, tests and refits are written once."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._arguments import choice, counted, significance
from nivus_sm._typing import BoolArray, FloatArray, Seed
from nivus_sm.accuracy.measure import Estimates, Measure, estimate
from nivus_sm.accuracy.scales import (
    DIFFERENCE,
    ROUNDING,
    Scale,
    normal_intervals,
    normal_quantile,
)
from nivus_sm.exceptions import EstimateWarning, warn
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.bootstrap import measured
from nivus_sm.inference.empty_cells import with_filled_cells
from nivus_sm.inference.profile import Profile
from nivus_sm.inference.worst_case import worst_case
from nivus_sm.reporting.bootstrap import Bootstrap, run_bootstrap
from nivus_sm.reporting.notebook import Printed
from nivus_sm.reporting.sensitivity import Sensitivity, run_sensitivity
from nivus_sm.reporting.words import warn_outside
from nivus_sm.study.sampling import Sampling

INTERVAL_KINDS = ("wald", "logit", "profile")
TINY_CLASS = 3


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
        found: Estimates,
        shared: Profile | None = None,
    ) -> Origin:
        """The origin of what was `found`, with a warning if a proportion is out of range."""
        warn_outside(found.values[measure.proportions], method, measure.name)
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

    def intervals(self, alpha: float, kind: Any) -> FloatArray:
        """The lower and upper end (columns) of each part, with a warning where they mislead."""
        alpha, kind = significance(alpha), self.kind(kind)
        self.vet(kind)
        ends = self._ends(alpha, kind)
        if not (kind == "profile" and self.is_profiled):
            _warn_of_no_width(self.values, ends, self._scales)
        return ends

    def shown(self, alpha: float = 0.05, kind: Any = None) -> tuple[FloatArray, str]:
        """The intervals of a printout, with no warning, and their name."""
        return self._ends(alpha, self.kind(kind)), self.interval_name(kind)

    def interval_name(self, given: Any) -> str:
        """What a kind of interval is called under this fit's assumption."""
        kind = self.kind(given)
        if kind == "profile" and self.is_profiled:
            return self.analysis.fit.terrain.interval_name
        return "Wald" if kind == "wald" or DIFFERENCE in self._scales else "logit"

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
    def _scales(self) -> list[Scale]:
        return [part.scale for part in self.measure.parts]

    @cached_property
    def _filled(self) -> tuple[Origin, BoolArray] | None:
        """The origin with half a subject in each empty cell, and the parts that need it."""
        if self.source is None or not (
            filled := with_filled_cells(self.source, self.measure, self.values, self.se)
        ):
            return None
        analysis, measure, needed = filled
        found = estimate(analysis.fit, measure, [self.method])
        return Origin(self.method, measure, found.values, found.se, analysis), needed

    def _ends(self, alpha: float, kind: str) -> FloatArray:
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
        alpha = self.sampling.normal_level(alpha)
        if kind == "profile" and self.is_profiled:
            return self.profile.intervals(alpha, self.method)
        kind = "wald" if DIFFERENCE in self._scales else kind
        return normal_intervals(self.values, normal_quantile(alpha) * self.se, kind, self._scales)

    @property
    def footnote(self) -> str:
        """A line for a printout, if a class is too small for any interval or a cell is empty."""
        verified = np.array(
            [np.inf] if self.source is None else self.source.fit.sample.verified_by_class
        )
        if verified.min() > TINY_CLASS:
            return "\nA cell is empty, so intervals count half a subject in it." * bool(
                self._filled
            )
        return (
            f"\nClass {self.analysis.classes[verified.argmin()]!r} is known from only "
            f"{counted(int(verified.min()), 'subject')}, which cannot show how the class varies, "
            "so intervals and tests are far too confident. Report the subjects themselves, or "
            "merge the class with a neighbour."
        )

    def vet(self, kind: str) -> None:
        """Warn if this kind of interval or test cannot be trusted here."""
        if self.source is not None and self.source.fit.sample.verified_by_class.min() <= TINY_CLASS:
            warn(self.footnote.strip(), EstimateWarning)
        if kind != "profile" and self.is_profiled and self.analysis.fit.usual_interval == "profile":
            warn(
                f"kind={kind!r} does not allow for all the values of lambda that this fit leaves "
                f"open, so it overstates the precision. Leave kind out for the "
                f"{self.interval_name(None)} interval.",
                EstimateWarning,
            )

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


class Estimate(Printed):
    """What every estimate can do."""

    _origin: Origin

    @cached_property
    def range(self) -> Any:
        """The least and the greatest estimate in an assumed range of lambda; None without one.

        A pair, or a frame of `lower` and `upper` if the estimate has several parts.
        """
        ends = self._origin.extremes
        return None if ends is None else self._labelled(ends)

    def worst_case(self) -> Any:
        """The least and the greatest value, if each unverified subject may be of any class.

        These bounds assume nothing, and leave out sampling error. Each is attained by some
        classes of the unverified. For the VUS and the HUM they are not proven to be the widest.

        Returns
        -------
        tuple or DataFrame
            As from `conf_int`.
        """
        return self._labelled(self._origin.worst_case)

    def _labelled(self, ends: FloatArray) -> Any:
        estimate: Any = vars(self)["estimate"]
        if isinstance(estimate, pd.Series):
            return pd.DataFrame(ends, estimate.index.copy(), ["lower", "upper"])
        return tuple(ends[0].tolist())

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
        origin.vet("profile")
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


def _warn_of_no_width(values: FloatArray, ends: FloatArray, scales: Sequence[Scale]) -> None:
    undefined = np.isnan(ends[:, 0]) & ~np.isnan(values)
    if undefined.any():
        warn(
            f"An estimate of {values[undefined][0]:.4g} has no logit, so its logit interval is "
            "NaN. Use kind='wald'.",
            EstimateWarning,
        )
    elif (ends[:, 1] <= ends[:, 0] + 4 * ROUNDING).any() and DIFFERENCE not in scales:
        warn(
            "A standard error is 0, as when the marker is constant or classifies perfectly in this "
            "sample. Its interval has no width and, unless the value was assumed, understates the "
            "uncertainty: report the counts.",
            EstimateWarning,
        )


def origin_of(estimate: Any) -> Origin:
    """What an estimate remembers, or an error if it is no estimate."""
    if not isinstance(estimate, Estimate):
        raise TypeError(
            "measure must give an estimate, as in lambda r: r.tcf((5.7, 6.5)), but gave a "
            f"{type(estimate).__name__}. Leave out any .estimate or .conf_int()."
        )
    return vars(estimate)["_origin"]
