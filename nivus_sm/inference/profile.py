"""Profile intervals and tests: one construction on any landscape, for any measure.

A value of lambda with discrepancy d uses up that much of q, the chi-squared quantile. The rest
gives an interval of sqrt(q - d) standard errors at that lambda, on the measure's own scale. The
union of these is Wald's interval where the measure is linear in lambda and d quadratic.
"""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np
from scipy import optimize

from nivus_sm._typing import FloatArray
from nivus_sm.accuracy.measure import Measure, estimate
from nivus_sm.accuracy.scales import ROUNDING, normal_quantile, wald_interval
from nivus_sm.fitting.likelihood.deviances import Deviances
from nivus_sm.fitting.protocol import Point
from nivus_sm.inference.landscape import Landscape

# Steps of the search for each end, in units of the lattice.
_REFINEMENTS = (0.5, 0.25, 0.125)
# The levels of the regions in which a p-value is sought, and the most steps beyond the last.
_TEST_LEVELS, _MOST_STEPS = (0.05, 0.001), 60


class Profile:
    """A measure under several methods, read off a landscape. A row is a method and a part."""

    def __init__(self, landscape: Landscape, measure: Measure, methods: Sequence[str]) -> None:
        self.landscape, self.measure, self.methods = landscape, measure, methods
        self.inflation = landscape.terrain.inflation
        self._rows = list(product(methods, range(len(measure.parts))))
        self._readings: dict[tuple[Point, str], FloatArray] = {}

    def intervals(self, alpha: float) -> FloatArray:
        """The lower and upper end (columns) of each row."""
        return self._ends(normal_quantile(alpha) ** 2, 1.0)

    def extremes(self) -> FloatArray:
        """The least and the greatest estimate (columns) of each row in the 95% region."""
        return self._ends(normal_quantile(0.05) ** 2, 0.0)

    def statistic(self, value: float) -> float:
        """The least q at which the first row's interval holds `value`."""

        def needed(points: list[Point]) -> FloatArray:
            spent, estimates, se = self._row(0, points)
            scale = self.measure.parts[0].scale
            (centres, slopes), (target, _) = scale.forward(estimates), scale.forward(value)
            gaps = (centres - target) / slopes
            gaps = np.where(np.isnan(gaps), estimates - value, gaps)
            return spent + (gaps / np.maximum(se, ROUNDING)) ** 2

        return least_over(self.landscape, needed)

    def _ends(self, q: float, noise: float) -> FloatArray:
        inside = self.landscape.plausible(q, self.inflation)
        self._read(inside, self.methods)
        return np.array([self._interval(row, inside, q, noise) for row in range(len(self._rows))])

    def _interval(self, row: int, inside: list[Point], q: float, noise: float) -> FloatArray:
        points, reaches = list(inside), self._reach(row, inside, q, noise)
        if self.landscape.is_vast:
            return np.array(
                [
                    -self._searched(row, 0, reaches[0], q, noise),
                    self._searched(row, 1, reaches[1], q, noise),
                ]
            )
        for step in _REFINEMENTS:
            leaders = [points[k] for k in np.unique(reaches.argmax(axis=1))]
            nearby = [
                point
                for leader in leaders
                for point in self.landscape.around(leader, step, q, self.inflation)
            ]
            points += nearby
            reaches = np.hstack([reaches, self._reach(row, nearby, q, noise)])
        return reaches.max(axis=1) * [-1, 1]

    def _searched(self, row: int, side: int, reaches: FloatArray, q: float, noise: float) -> float:
        """The furthest reach on one side, sought from the best point of the region's pieces."""
        region = self.landscape.region(q, self.inflation)
        known, unit = (
            dict(zip(region.inside, reaches, strict=True)),
            max(self._row(row, region.inside[:1])[2, 0], 1e-9),
        )

        def merit(point: Point) -> float:
            excess = max(point.discrepancy / self.inflation - q, 0)
            reach = self._reach(row, [point], q, noise)[side, 0]
            # Outside the region, nothing counts for more than what is already in hand.
            return (
                (min(reach, reaches.max()) - reaches.max()) / unit - excess
                if excess
                else (reach - reaches.max()) / unit
            )

        if not np.isfinite(reaches.max() + unit):
            return float(reaches.max())
        starts = sorted(
            (max(piece, key=known.__getitem__) for piece in region.pieces), key=known.__getitem__
        )[-2:]
        gains = [merit(self.landscape.best(start, merit, self.inflation)) for start in starts]
        return float(reaches.max() + unit * max(*gains, 0))

    def _reach(self, row: int, points: list[Point], q: float, noise: float) -> FloatArray:
        """Minus the lower ends, then the upper ends, so that further is always larger."""
        spent, estimates, se = self._row(row, points)
        scale, margin = (
            self.measure.parts[self._rows[row][1]].scale,
            noise * np.sqrt(np.maximum(q - spent, 0)) * se,
        )
        ends = np.where(
            scale.holds(estimates),
            scale.interval(estimates, margin),
            wald_interval(estimates, margin),
        )
        return ends * [[-1], [1]]

    def _row(self, row: int, points: list[Point]) -> FloatArray:
        """At each point (columns): the share of q that it uses, the estimate and its se."""
        method, part = self._rows[row]
        self._read(points, [method])
        found = [
            [max(point.discrepancy, 0) / self.inflation, *self._readings[point, method][:, part]]
            for point in points
        ]
        return np.reshape(found, (-1, 3)).T

    def _read(self, points: list[Point], methods: Sequence[str]) -> None:
        for point in points:
            if unread := [method for method in methods if (point, method) not in self._readings]:
                found = estimate(self.landscape.terrain.fit_at(point), self.measure, unread)
                both = np.reshape([found.values, found.se], (2, len(unread), -1))
                self._readings |= {(point, m): both[:, k] for k, m in enumerate(unread)}


def least_over(landscape: Landscape, needed: Callable[[list[Point]], FloatArray]) -> float:
    """The least value over lambda of a statistic that includes each point's own share of it."""
    inflation = landscape.terrain.inflation
    for alpha in _TEST_LEVELS:
        q = normal_quantile(alpha) ** 2
        points = landscape.plausible(q, inflation)
        if (values := needed(points)).min() < q:
            break
    best = points[int(values.argmin())]
    if landscape.is_vast:
        return float(
            needed([landscape.best(best, lambda point: -float(needed([point])[0]), inflation)])[0]
        )
    for step in (1.0, *_REFINEMENTS):
        for _ in range(_MOST_STEPS):
            least = float(needed([best])[0])
            nearby = [best, *landscape.around(best, step, least, inflation)]
            best = nearby[int(needed(nearby).argmin())]
            if needed([best])[0] > least - 1e-3:
                break
    return float(needed([best])[0])


def lambda_intervals(landscape: Landscape, terrain: Deviances, alpha: float) -> FloatArray:
    """The range (columns) of each lambda (rows) over which the profile deviance stays below q."""
    q, best = normal_quantile(alpha) ** 2, terrain.reference
    inside = landscape.plausible(q)
    saturated = np.any(np.array([point.saturated for point in inside]), axis=0)

    def crossing(k: int, sign: int) -> float:
        """Where the deviance reaches q, beyond the outermost points inside."""
        outermost = sorted(inside, key=lambda point: -sign * point.lambdas[k])[:3]
        starts = np.array([point.params for point in outermost])

        def excess(value: float) -> float:
            starts[:, k] = value
            return terrain.least_deviance(starts, k) - q

        near = float(outermost[0].lambdas[k])
        step = float(np.abs(landscape.lattice(outermost[0])[:, k]).max())
        while excess(near + sign * step) < 0:
            near, step = near + sign * step, 2 * step
            if step > 50:
                return sign * np.inf
        return optimize.brentq(excess, near, near + sign * step, xtol=1e-6)

    ends = np.column_stack([best.lambdas, best.lambdas])
    for k in terrain.free:
        for side, sign, unbounded in ((0, -1, saturated[-1]), (1, 1, saturated[k])):
            unbounded = unbounded and best.assumptions.prior_sd is None
            ends[k, side] = sign * np.inf if unbounded else crossing(k, sign)
    return ends
