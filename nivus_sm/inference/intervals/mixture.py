"""The interval under a prior on lambda: the quantiles of a mixture.

At one lambda, let F(v) be the level at which the interval has an end at v. The mixture is the mean
of F over the prior. Its median is the estimate, and its tails give the ends. This is probabilistic
bias analysis (Lash, Fox and Fink 2009). See docs/method.md, "A prior on lambda".
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special

from nivus_sm._typing import FloatArray
from nivus_sm.accuracy.measure import Measure
from nivus_sm.inference.intervals.limits import Limits, Reading
from nivus_sm.inference.over_lambda.averaging import Averaging
from nivus_sm.sample.reference import Reference

# The limits at each lambda are found at these normal quantiles, and joined by straight lines.
_OUTWARD = np.array([0.5, 1, 1.5, 2, 2.6, 3.4, 4.5, 7])
_SCORES = np.r_[-_OUTWARD[::-1], 0, _OUTWARD]


@dataclass(frozen=True, eq=False)
class Mixed:
    """One quantity's limits at each point of the prior and each score, shape (n_points, n_scores).

    They are held as the arctangent of their size in some `unit`, so that infinity has a place.
    """

    places: FloatArray
    unit: float

    @classmethod
    def of(cls, limits: FloatArray, averaging: Averaging) -> "Mixed":
        """From the limits at the refits, shape (n_refits, n_scores)."""
        typical = np.abs(limits[np.isfinite(limits)])
        unit = 4 * float(np.median(typical)) + 1e-3 if typical.size else 1.0
        places = np.arctan(limits / unit)
        # No interpolation may pass an end of the scale, which the refits' own limits respect.
        spread = (averaging.spread @ places).clip(places.min(), places.max())
        return cls(np.maximum.accumulate(spread, axis=1), unit)

    @classmethod
    def normal(
        cls, values: FloatArray, se: FloatArray, reference: Reference, averaging: Averaging
    ) -> "Mixed":
        """From estimates and standard errors at the refits, both of shape (n_refits,)."""
        outward = np.array([_own_quantile(z, reference) for z in _OUTWARD])
        with np.errstate(invalid="ignore"):
            limits = values[:, None] + np.outer(se, np.r_[-outward[::-1], 0, outward])
        return cls.of(np.where(_SCORES == 0, values[:, None], limits), averaging)

    def quantile(self, level: float) -> float:
        """The value below which the mixture has this share."""
        low, high = float(self.places.min()), float(self.places.max())
        if not low < high:
            return self._value(low)

        def excess(place: float) -> float:
            return special.ndtr(self._scores(place)).mean() - level

        if excess(low + 1e-13) >= 0:
            return self._value(low)
        if excess(high) <= 0:
            return self._value(high)
        return self._value(optimize.brentq(excess, low + 1e-13, high, xtol=1e-12))

    def score(self, value: float) -> float:
        """The normal statistic with the mixture's tail at a value; positive if it lies above."""
        if np.isnan(self.places).any():
            return np.nan
        scores = self._scores(np.arctan(value / self.unit))
        below, above = special.ndtr(scores).mean(), special.ndtr(-scores).mean()
        return float(-special.ndtri(below) if below < above else special.ndtri(above))

    def _value(self, place: float) -> float:
        is_infinite = abs(place) > np.pi / 2 - 1e-9
        return float(np.copysign(np.inf, place) if is_infinite else self.unit * np.tan(place))

    def _scores(self, place: float) -> FloatArray:
        """At each point, the score whose limit is at this place."""
        upper = (self.places < place).sum(axis=1).clip(1, len(_SCORES) - 1)
        rows = np.arange(len(upper))
        low, high = self.places[rows, upper - 1], self.places[rows, upper]
        share = (place - low) / np.maximum(high - low, 1e-100)
        return _SCORES[upper - 1] + share * (_SCORES[upper] - _SCORES[upper - 1])


@dataclass(frozen=True, eq=False)
class Mixture:
    """The `Interval` that averages some limits over a prior."""

    name: str
    parts: list[Mixed]

    @classmethod
    def of(
        cls,
        measure: Measure,
        limits: Limits[Any],
        readings: Sequence[Reading],
        references: Sequence[Reference],
        averaging: Averaging,
    ) -> "Mixture":
        """From a reading at each refit."""
        quantiles = ([_own_quantile(z, each) for each in references] for z in _OUTWARD)
        # Each is by score, part and refit.
        tables = [limits.table(measure, readings, np.array(each)) for each in quantiles]
        lower, upper = np.transpose(tables, (2, 0, 1, 3))
        values = np.array([reading.values for reading in readings]).T
        by_score = np.concatenate(
            [lower[::-1], [np.fmin(np.fmax(values, lower[0]), upper[0])], upper]
        )
        parts = [Mixed.of(each, averaging) for each in by_score.transpose(1, 2, 0)]
        return cls(limits.name(measure), parts)

    @property
    def medians(self) -> FloatArray:
        """The estimates, shape (n_parts,)."""
        return np.array([part.quantile(0.5) for part in self.parts])

    def ends(self, alpha: float) -> FloatArray:
        return np.array([[x.quantile(alpha / 2), x.quantile(1 - alpha / 2)] for x in self.parts])

    def score(self, part: int, value: float) -> float:
        return self.parts[part].score(value)


def _own_quantile(z: float, reference: Reference) -> float:
    """The quantile of a reference distribution that has the tail of a normal one."""
    return z if reference.df == np.inf else reference.quantile(2 * special.ndtr(-z))
