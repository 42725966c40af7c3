"""The kinds of interval that a user can name, and what an estimate's interval offers.

A kind says which `Limits` to take where lambda is known, and which to unite over lambda where it is
left open. See docs/method.md, "Profile intervals" and "The beta interval".
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from nivus_sm._typing import BoolArray, FloatArray, IntervalName
from nivus_sm.accuracy.measure import Measure
from nivus_sm.inference.intervals.beta import BetaLimits
from nivus_sm.inference.intervals.limits import Limits, Reading
from nivus_sm.inference.intervals.normal import LogitLimits, ProfileLimits, WaldLimits
from nivus_sm.sample.reference import Reference


@dataclass(frozen=True, eq=False)
class Kind:
    """A kind of interval. Without limits `over_lambda`, it takes an estimated lambda as normal."""

    name: IntervalName
    at_one_lambda: Limits[Any]
    over_lambda: Limits[Any] | None = None

    def __reduce__(self) -> str:
        # Each kind is one object, in a pickle or a copy too.
        return self.name.upper()


WALD = Kind("wald", WaldLimits())
LOGIT = Kind("logit", LogitLimits())
PROFILE = Kind("profile", LogitLimits(), ProfileLimits())
BETA = Kind("beta", BetaLimits(), BetaLimits())
KINDS: dict[str, Kind] = {kind.name: kind for kind in (WALD, LOGIT, PROFILE, BETA)}


class Interval(Protocol):
    """The confidence intervals of an estimate's parts, and the tests that agree with them."""

    @property
    def name(self) -> str:
        """What they are called in a printout."""

    def ends(self, alpha: float) -> FloatArray:
        """The lower and upper end of each part, shape (n_parts, 2)."""

    def score(self, part: int, value: float) -> float:
        """The normal statistic of the test that a part has a value; NaN if there is none."""


@dataclass(frozen=True, eq=False)
class AtFittedLambda:
    """The `Interval` that needs no refit. Each part's statistic has one of the `references`."""

    measure: Measure
    limits: Limits[Any]
    reading: Reading
    references: list[Reference]

    @property
    def name(self) -> str:
        return self.limits.name(self.measure)

    def ends(self, alpha: float) -> FloatArray:
        quantiles = np.array([reference.quantile(alpha) for reference in self.references])
        return self.limits.table(self.measure, [self.reading], quantiles)[..., 0]

    def score(self, part: int, value: float) -> float:
        statistic = self.limits.score(self.measure, self.reading, part, value)
        return self.references[part].score(statistic)


@dataclass(frozen=True, eq=False)
class WithFallback:
    """The `Interval` that is the `usual` one, but for the parts that need the `fallback`."""

    usual: Interval
    fallback: Interval
    needs_fallback: BoolArray

    @property
    def name(self) -> str:
        return (self.fallback if self.needs_fallback.all() else self.usual).name

    def ends(self, alpha: float) -> FloatArray:
        fallback, usual = self.fallback.ends(alpha), self.usual.ends(alpha)
        return np.where(self.needs_fallback[:, None], fallback, usual)

    def score(self, part: int, value: float) -> float:
        return (self.fallback if self.needs_fallback[part] else self.usual).score(part, value)


@dataclass(frozen=True, eq=False)
class Spanning:
    """The `Interval` that spans those of some models, the first of which gave the estimate.

    A value is rejected only if every model rejects it on the same side.
    """

    members: list[Interval]

    @property
    def name(self) -> str:
        return self.members[0].name

    def ends(self, alpha: float) -> FloatArray:
        own, *_ = each = np.array([member.ends(alpha) for member in self.members])
        widest = np.c_[np.fmin.reduce(each[..., 0]), np.fmax.reduce(each[..., 1])]
        return np.where(np.isnan(own), np.nan, widest)

    def score(self, part: int, value: float) -> float:
        scores = np.array([member.score(part, value) for member in self.members])
        side = np.sign(scores[0])
        return float(side * np.fmin.reduce(np.maximum(side * scores, 0))) + 0.0
