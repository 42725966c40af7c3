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
from nivus_sm.inference.intervals.landscape import Landscape
from nivus_sm.numerics.progress import progress
from nivus_sm.numerics.proposals import best_move

# The search for an end: its longest move and its probes in steps of the lattice, its most rounds,
# and the least gain that is worth a refit.
_FIRST_RADIUS, _PROBE, _MOST_PROPOSALS, _WORTHWHILE = 1.5, 0.15, 16, 1.5e-5
# The steps of a search that uses no model.
_REFINEMENTS = (1.0, 0.5, 0.25, 0.125)
# The levels of the regions in which a p-value is sought, and the most steps beyond the last.
_TEST_LEVELS, _MOST_STEPS = (0.05, 0.001), 60


class Profile:
    """A measure under several methods, read off a landscape. A row is a method and a part."""

    def __init__(self, landscape: Landscape, measure: Measure, methods: Sequence[str]) -> None:
        self.landscape, self.measure, self.methods = landscape, measure, methods
        self._rows = list(product(methods, range(len(measure.parts))))
        self._readings: dict[tuple[Point, str], FloatArray] = {}

    @property
    def inflation(self) -> float:
        """The terrain's small-sample factor."""
        return self.landscape.terrain.inflation

    def intervals(self, alpha: float, method: str | None = None) -> FloatArray:
        """The lower and upper end (columns) of each row, or of one method's."""
        return self._ends(normal_quantile(alpha) ** 2, 1.0, method)

    def extremes(self, method: str) -> FloatArray:
        """The least and the greatest estimate (columns) of each row in the 95% region."""
        return self._ends(normal_quantile(0.05) ** 2, 0.0, method)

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

    @progress("profile")
    def _ends(self, q: float, noise: float, method: str | None) -> FloatArray:
        inside = self.landscape.plausible(q, self.inflation)
        self._read(inside, self.methods)
        furthest = self._searched if self.landscape.is_vast else self._polished
        ends = []
        for row in (k for k, (own, _) in enumerate(self._rows) if method in (None, own)):
            reaches = self._reach(row, self._row(row, inside), q, noise)
            ends.append([furthest(row, side, reaches[side], q, noise) for side in (0, 1)])
        return np.array(ends) * [-1, 1]

    def _polished(self, row: int, side: int, reaches: FloatArray, q: float, noise: float) -> float:
        """The furthest reach on one side. Local models propose each refit, which then decides."""
        landscape, region = self.landscape, self.landscape.outline(q, self.inflation)
        known = [p for p in region.visited if p.converged and np.isfinite(p.discrepancy)]
        leader, best = region.inside[int(reaches.argmax())], float(reaches.max())
        lattice, radius = landscape.lattice(leader, self.inflation), _FIRST_RADIUS
        if not len(lattice) or not np.isfinite(best):
            return best
        in_steps, bounds = np.linalg.pinv(lattice), landscape.terrain.bounds

        def allowed(moves: FloatArray) -> FloatArray:
            if bounds is None:
                return moves
            return ((leader.lambdas + moves @ lattice).clip(*bounds) - leader.lambdas) @ in_steps

        def merit(readings: FloatArray) -> FloatArray:
            return np.where(readings[0] < q, self._reach(row, readings, q, noise)[side], -np.inf)

        trusted, start = False, leader
        for _ in range(_MOST_PROPOSALS):
            moves = (np.array([point.lambdas for point in known]) - leader.lambdas) @ in_steps
            near = np.argsort(np.linalg.norm(moves, axis=1), kind="stable")[: 1 + 4 * len(lattice)]
            readings = self._row(row, [leader, *(known[k] for k in near)])
            move, promised = best_move(moves[near], readings, merit, radius, allowed)
            least = _WORTHWHILE * max(abs(best), 1)
            if promising := promised > best + least:
                tried = move[None]
            elif trusted:
                break
            else:
                # Far or rough neighbours can hide a slope, so near ones are asked too.
                tried = allowed(_PROBE * np.vstack([np.eye(len(move)), -np.eye(len(move))]))
            trials = landscape.steps(leader, leader.lambdas + tried @ lattice, self.inflation)
            known += trials
            found = np.nan_to_num(merit(self._row(row, trials)), nan=-np.inf)
            reach = found.max(initial=-np.inf)
            trusted = abs(reach - promised) < least if promising else reach < best + least
            if reach > best:
                leader, best = trials[int(found.argmax())], float(reach)
            elif promising:
                radius = 0.7 * float(np.abs(move).max())
        if radius < _FIRST_RADIUS and not region.is_bowl:
            # A model failed, as where refits have several maxima, so plain steps get their turn.
            for step in _REFINEMENTS[1:]:
                nearby = [start, *landscape.around(start, step, q, self.inflation)]
                found = merit(self._row(row, nearby))
                start, best = nearby[int(found.argmax())], max(best, float(found.max()))
        return best

    def _searched(self, row: int, side: int, reaches: FloatArray, q: float, noise: float) -> float:
        """The furthest reach on one side, sought from the best point of the region's pieces."""
        region = self.landscape.region(q, self.inflation)
        known = dict(zip(region.inside, reaches, strict=True))
        unit = max(self._row(row, region.inside[:1])[2, 0], 1e-9)

        def merit(point: Point) -> float:
            excess = max(point.discrepancy / self.inflation - q, 0)
            reach = self._reach(row, self._row(row, [point]), q, noise)[side, 0]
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

    def _reach(self, row: int, readings: FloatArray, q: float, noise: float) -> FloatArray:
        """Minus the lower ends, then the upper ends, so that further is always larger."""
        spent, estimates, se = readings
        scale = self.measure.parts[self._rows[row][1]].scale
        margin = noise * np.sqrt(np.maximum(q - spent, 0)) * se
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


@progress("profile test")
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
    for step in _REFINEMENTS:
        for _ in range(_MOST_STEPS):
            least = float(needed([best])[0])
            nearby = [best, *landscape.around(best, step, least, inflation)]
            best = nearby[int(needed(nearby).argmin())]
            if needed([best])[0] > least - 1e-3:
                break
    return float(needed([best])[0])


@progress("profile")
def lambda_intervals(landscape: Landscape, terrain: Deviances, alpha: float) -> FloatArray:
    """The range (columns) of each lambda (rows) over which the profile deviance stays below q."""
    q, best = normal_quantile(alpha) ** 2, terrain.reference
    inside = landscape.plausible(q, filled=True)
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
