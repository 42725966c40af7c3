"""Profile intervals and tests: one construction on any landscape, for any measure.

A value of lambda with discrepancy d uses up that much of q, the chi-squared quantile. The rest
gives an interval of sqrt(q - d) standard errors at that lambda, on the measure's own scale. The
union of these is Wald's interval where the measure is linear in lambda and d quadratic. See
docs/method.md, "Profile intervals".
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from nivus_sm._typing import FloatArray
from nivus_sm.accuracy.measure import Measure
from nivus_sm.fitting.protocol import Point
from nivus_sm.inference.intervals.limits import Arms, Limits, Reading
from nivus_sm.inference.intervals.normal import EstimateAlone
from nivus_sm.inference.over_lambda.furthest import furthest, least_score
from nivus_sm.inference.over_lambda.landscape import Landscape
from nivus_sm.numerics.progress import progress
from nivus_sm.sample.reference import Reference


class Reader:
    """A measure's readings at the points of a landscape, each made once.

    Several `methods` may share one reader, and so their passes over the subjects.
    """

    def __init__(
        self, landscape: Landscape, measure: Measure, limits: Limits[Any], methods: Sequence[str]
    ) -> None:
        self.landscape, self.measure, self.limits = landscape, measure, limits
        self.methods = methods
        self._readings: dict[tuple[Point, str], Reading] = {}
        self._alone: dict[int, Reader] = {}

    def at(self, point: Point, method: str) -> Reading:
        """The reading of one estimator at one point."""
        self.read(point, [method])
        return self._readings[point, method]

    def read(self, point: Point, methods: Sequence[str]) -> None:
        """Make any readings at a point that are still lacking, in one pass."""
        if unread := [method for method in methods if (point, method) not in self._readings]:
            fit = self.landscape.refitter.fit_at(point)
            readings = self.limits.read(fit, self.measure, unread)
            self._readings |= zip([(point, method) for method in unread], readings, strict=True)

    def alone(self, part: int) -> "Reader":
        """The reader of one part, for the refits that serve no other."""
        if len(self.measure.parts) == 1:
            return self
        made = Reader(self.landscape, self.measure.only(part), self.limits, self.methods)
        return self._alone.setdefault(part, made)


class Piece(NamedTuple):
    """A piece's best `lambdas`, and there the parts' `values` and `ends`, shape (n_parts, 2)."""

    lambdas: FloatArray
    values: FloatArray
    ends: FloatArray


@dataclass(frozen=True, eq=False)
class Profile:
    """The `Interval` that unites some `limits` over the plausible values of lambda.

    Attributes
    ----------
    values : ndarray, shape (n_parts,)
        The estimates at the fitted lambda.
    references : list of Reference
        The distribution of each part's statistic.
    """

    reader: Reader
    limits: Limits[Any]
    method: str
    values: FloatArray
    references: list[Reference]
    _ends: dict[float, FloatArray] = field(default_factory=dict)

    @property
    def name(self) -> str:
        if self.limits.allows_for_unseen:
            return self.limits.name(self.reader.measure)
        return self.reader.landscape.refitter.interval_name

    @progress("profile")
    def ends(self, alpha: float) -> FloatArray:
        if not self.reader.landscape.refitter.converged:
            return np.full((len(self.values), 2), np.nan)
        if alpha not in self._ends:
            cutoffs = [reference.quantile(alpha) ** 2 for reference in self.references]
            regions = {cutoff: _OverRegion(self, cutoff) for cutoff in set(cutoffs)}
            ends = [regions[cutoff].ends(part) for part, cutoff in enumerate(cutoffs)]
            self._ends[alpha] = np.array(ends) + 0.0
        return self._ends[alpha].copy()

    def score(self, part: int, value: float) -> float:
        reader, landscape = self.reader.alone(part), self.reader.landscape
        if not landscape.refitter.converged:
            return np.nan

        def score_at(point: Point) -> float:
            reading, spent = reader.at(point, self.method), landscape.spent(point)
            return self.limits.score(reader.measure, reading, 0, value, spent)

        return self.references[part].score(least_score(landscape, score_at))

    def by_piece(self, alpha: float) -> list[Piece]:
        """The answer in each separate piece of the plausible values of lambda, the best first."""
        landscape, cutoff = self.reader.landscape, Reference().critical(1, alpha)
        pieces = landscape.outline(cutoff, landscape.refitter.inflation).pieces
        # Beyond two lambdas a region is only rays, which need not meet where it is connected.
        if len(pieces) < 2 or landscape.is_vast:
            return []
        over, parts = _OverRegion(self, cutoff), range(len(self.values))

        def end(piece: list[Point], part: int, sign: int) -> float:
            limit = _Limit(over, part, sign)
            return sign * float(limit.reach(limit.ingredients(piece)).max())

        ends = np.array([[[end(x, k, -1), end(x, k, 1)] for k in parts] for x in pieces])
        # The outermost ends are also known off the grid.
        whole = self.ends(alpha)
        ends[ends[..., 0].argmin(axis=0), parts, 0] = whole[:, 0]
        ends[ends[..., 1].argmax(axis=0), parts, 1] = whole[:, 1]
        centres = [min(piece, key=landscape.spent) for piece in pieces]
        fitted = landscape.refitter.fitted
        order = np.argsort([np.abs(point.lambdas - fitted).max() for point in centres])
        return [
            Piece(centres[k].lambdas, self.reader.at(centres[k], self.method).values, ends[k])
            for k in order
        ]

    def extremes(self) -> FloatArray:
        """The least and the greatest estimate in the 95% region, shape (n_parts, 2)."""
        normal = [Reference()] * len(self.values)
        return Profile(self.reader, EstimateAlone(), self.method, self.values, normal).ends(0.05)


class _OverRegion:
    """The arms of a profile at one quantile: of all parts on the grid, and of one part off it."""

    def __init__(self, profile: Profile, cutoff: float) -> None:
        self.profile, self.cutoff, self.landscape = profile, cutoff, profile.reader.landscape
        inflation = self.landscape.refitter.inflation
        inside = self.landscape.plausible(cutoff, inflation)
        region = self.landscape.outline(cutoff, inflation)
        for k in region.landmarks:
            profile.reader.read(inside[k], profile.reader.methods)
        self._grid = set(region.visited)
        # By reader and point, `Arms` as one array of shape (3, n_parts).
        self._arms: dict[tuple[Reader, Point], FloatArray] = {}

    def ends(self, part: int) -> list[float]:
        """The lower and the upper end of one part."""
        return [sign * furthest(self.landscape, _Limit(self, part, sign)) for sign in (-1, 1)]

    def quantiles(self, spent: FloatArray) -> FloatArray:
        """The z that is left at each lambda."""
        return np.sqrt(np.maximum(self.cutoff - spent, 0))

    def arms(self, part: int, points: list[Point]) -> Arms:
        """Those of one part, at each point."""
        shared, alone = self.profile.reader, self.profile.reader.alone(part)
        self._work_out(shared, [point for point in points if point in self._grid])
        self._work_out(alone, [point for point in points if point not in self._grid])
        columns = [
            self._arms[shared, point][:, part]
            if point in self._grid
            else self._arms[alone, point][:, 0]
            for point in points
        ]
        return Arms(*np.array(columns).T)

    def _work_out(self, reader: Reader, points: list[Point]) -> None:
        if new := [point for point in points if (reader, point) not in self._arms]:
            readings = [reader.at(point, self.profile.method) for point in new]
            spent = np.array(list(map(self.landscape.spent, new)))
            arms = self.profile.limits.arms(reader.measure, readings, self.quantiles(spent), spent)
            for point, column in zip(new, np.transpose(arms, (2, 0, 1)), strict=True):
                self._arms[reader, point] = column


@dataclass(frozen=True, eq=False)
class _Limit:
    """The search's `Target`: one part's upper limit, or with a `sign` of -1 its lower one."""

    over: _OverRegion
    part: int
    sign: int

    @property
    def cutoff(self) -> float:
        return self.over.cutoff

    @property
    def is_costly(self) -> bool:
        return self.over.profile.reader.limits.allows_for_unseen

    def ingredients(self, points: list[Point]) -> FloatArray:
        spent = list(map(self.over.landscape.spent, points))
        return np.array([spent, *self.over.arms(self.part, points)])

    def reach(self, ingredients: FloatArray, anywhere: bool = False) -> FloatArray:
        spent, *arms = ingredients
        profile = self.over.profile
        part = profile.reader.measure.parts[self.part]
        lower, upper = profile.limits.ends(part, Arms(*arms), self.over.quantiles(spent))
        reach = upper if self.sign > 0 else -lower
        return np.where((spent < self.cutoff) | anywhere, reach, -np.inf)

    def spread(self, point: Point) -> float:
        arms = self.over.arms(self.part, [point])
        return float((arms.up if self.sign > 0 else arms.down)[0])
