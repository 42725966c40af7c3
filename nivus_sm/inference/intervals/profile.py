"""Profile intervals and tests: one construction on any landscape, for any measure.

A value of lambda with discrepancy d uses up that much of q, the chi-squared quantile. The rest
gives an interval of sqrt(q - d) standard errors at that lambda, on the measure's own scale. The
union of these is Wald's interval where the measure is linear in lambda and d quadratic.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from itertools import compress, product
from typing import Any

import numpy as np
from scipy import optimize

from nivus_sm._typing import FloatArray
from nivus_sm.accuracy.estimation import estimate
from nivus_sm.accuracy.measure import Measure
from nivus_sm.accuracy.scales import ROUNDING
from nivus_sm.fitting.likelihood.deviances import Deviances
from nivus_sm.fitting.protocol import Point
from nivus_sm.inference.intervals.beta import beta_arms, beta_score, read_nodes
from nivus_sm.inference.over_lambda.landscape import Landscape
from nivus_sm.numerics.progress import progress
from nivus_sm.numerics.proposals import best_move
from nivus_sm.sample.reference import Reference

# The search for an end: its longest move and its probes in steps of the lattice, its most rounds,
# and the least gain that is worth a refit.
_FIRST_RADIUS, _PROBE, _MOST_PROPOSALS, _WORTHWHILE = 1.5, 0.15, 16, 1.5e-5
# The steps of a search that uses no model.
_REFINEMENTS = (1.0, 0.5, 0.25, 0.125)
# The levels of the regions in which a p-value is sought, and the most steps beyond the last.
_TEST_LEVELS, _MOST_STEPS = (0.05, 0.001), 60
_SIDES = np.array([[-1], [1]])


class Profile:
    """A measure under several methods, read off a landscape. A row is a method and a part.

    If `beta`, the interval at each lambda is the beta interval.
    """

    def __init__(
        self, landscape: Landscape, measure: Measure, methods: Sequence[str], beta: bool = False
    ) -> None:
        self.landscape, self.measure, self.methods, self.beta = landscape, measure, methods, beta
        self._rows = list(product(methods, range(len(measure.parts))))
        self._readings: dict[tuple[Point, str], FloatArray] = {}
        self._arms: dict[tuple[Point, str, float], FloatArray] = {}
        # A search's own refits serve one part, which alone is read there.
        self._trials: set[Point] = set()
        self._alone = [
            Profile(landscape, replace(measure, parts=(part,)), methods, beta)
            for part in (measure.parts if len(measure.parts) > 1 else ())
        ]

    @property
    def inflation(self) -> float:
        """The refitter's small-sample factor."""
        return self.landscape.refitter.inflation

    def intervals(self, method: str, quantiles: FloatArray) -> FloatArray:
        """The lower and upper end (columns) of each part, at its own two-sided quantile."""
        return np.array([self._ends(method, k, z**2, 1.0) for k, z in enumerate(quantiles)])

    def extremes(self, method: str) -> FloatArray:
        """The least and the greatest estimate (columns) of each part in the 95% region."""
        q = Reference().critical(1, 0.05)
        return np.array([self._ends(method, k, q, 0.0) for k in range(len(self.measure.parts))])

    def statistic(self, method: str, part: int, value: float) -> float:
        """The least q at which a part's interval holds `value`."""
        row, scale = self._rows.index((method, part)), self.measure.parts[part].scale

        @cache
        def at(point: Point) -> float:
            spent, found, se, _ = self._row(row, [point], 0.0)[:, 0]
            if self.beta:
                return (
                    spent
                    + beta_score(self.measure, self._readings[point, method], part, value, spent)
                    ** 2
                )
            (centre, target), (slope, _) = scale.forward([found, value])
            gap = found - value if np.isnan(centre - target) else (centre - target) / slope
            return spent + (gap / max(se, ROUNDING)) ** 2

        return least_over(self.landscape, lambda points: np.array(list(map(at, points))))

    @progress("profile")
    def _ends(self, method: str, part: int, q: float, noise: float) -> FloatArray:
        inside, row = self.landscape.plausible(q, self.inflation), self._rows.index((method, part))
        self._read(inside, self.methods)
        furthest = self._searched if self.landscape.is_vast else self._polished
        reaches = self._reach(row, self._row(row, inside, q * noise), q, noise)
        ends = np.array(
            [sign * furthest(row, k, reaches[k], q, noise) for k, sign in enumerate((-1, 1))]
        )
        return 0.0 + (ends.clip(*self.measure.parts[part].scale) if self.beta and noise else ends)

    def _polished(self, row: int, side: int, reaches: FloatArray, q: float, noise: float) -> float:
        """The furthest reach on one side. Local models propose each refit, which then decides."""
        landscape, region = self.landscape, self.landscape.outline(q, self.inflation)
        known = [p for p in region.visited if p.converged and np.isfinite(p.discrepancy)]
        leader, best = region.inside[int(reaches.argmax())], float(reaches.max())
        lattice, radius = landscape.lattice(leader, self.inflation), _FIRST_RADIUS
        if not len(lattice) or not np.isfinite(best):
            return best
        in_steps, bounds = np.linalg.pinv(lattice), landscape.refitter.bounds

        def allowed(moves: FloatArray) -> FloatArray:
            if bounds is None:
                return moves
            return ((leader.lambdas + moves @ lattice).clip(*bounds) - leader.lambdas) @ in_steps

        def merit(readings: FloatArray) -> FloatArray:
            return np.where(readings[0] < q, self._reach(row, readings, q, noise)[side], -np.inf)

        # Along one lambda the lattice shows any slope, so the beta kind asks no nearer neighbours.
        is_line = self.beta and len(lattice) == 1
        trusted, start = is_line, leader
        for _ in range(_MOST_PROPOSALS):
            moves = (np.array([point.lambdas for point in known]) - leader.lambdas) @ in_steps
            near = np.argsort(np.linalg.norm(moves, axis=1), kind="stable")[: 1 + 4 * len(lattice)]
            readings = self._row(row, [leader, *(known[k] for k in near)], q * noise)
            move, promised = best_move(moves[near], readings, merit, radius, allowed)
            least = _WORTHWHILE * max(abs(best), 1) * (1 + 5 * is_line)
            if promising := promised > best + least:
                tried = move[None]
            elif trusted:
                break
            else:
                # Far or rough neighbours can hide a slope, so near ones are asked too.
                tried = allowed(_PROBE * np.vstack([np.eye(len(move)), -np.eye(len(move))]))
            trials = landscape.steps(leader, leader.lambdas + tried @ lattice, self.inflation)
            known += trials
            self._trials.update(trials)
            found = np.fmax(merit(self._row(row, trials, q * noise)), -np.inf)
            reach = found.max(initial=-np.inf)
            if reach == np.inf:
                return np.inf
            trusted = abs(reach - promised) < least if promising else reach < best + least
            if reach > best:
                leader, best = trials[int(found.argmax())], float(reach)
            elif promising:
                radius = 0.7 * float(np.abs(move).max())
        if radius < _FIRST_RADIUS and not region.is_bowl:
            # A model failed, as where refits have several maxima, so plain steps get their turn.
            for step in _REFINEMENTS[1:]:
                nearby = [start, *landscape.around(start, step, q, self.inflation)]
                found = merit(self._row(row, nearby, q * noise))
                start, best = nearby[int(found.argmax())], max(best, float(found.max()))
        return best

    def _searched(self, row: int, side: int, reaches: FloatArray, q: float, noise: float) -> float:
        """The furthest reach on one side, sought from the best point of the region's pieces."""
        region = self.landscape.region(q, self.inflation)
        known = dict(zip(region.inside, reaches, strict=True))
        unit = max(self._row(row, region.inside[:1], q * noise)[2 + side, 0], 1e-9)

        def merit(point: Point) -> float:
            excess = max(point.discrepancy / self.inflation - q, 0)
            reach = self._reach(row, self._row(row, [point], q * noise), q, noise)[side, 0]
            gain = (reach - reaches.max()) / unit
            # Outside the region, nothing counts for more than what is already in hand.
            return min(gain, 0) - excess if excess else gain

        if not np.isfinite(reaches.max() + unit):
            return float(reaches.max())
        starts = sorted(
            (max(piece, key=known.__getitem__) for piece in region.pieces), key=known.__getitem__
        )[-2:]
        gains = [merit(self.landscape.best(start, merit, self.inflation)) for start in starts]
        return float(reaches.max() + unit * max(*gains, 0))

    def _reach(self, row: int, readings: FloatArray, q: float, noise: float) -> FloatArray:
        """Minus the lower ends, then the upper ends, so that further is always larger."""
        spent, estimates = readings[:2]
        if not noise:
            return estimates * _SIDES
        with np.errstate(invalid="ignore"):
            margins = np.sqrt(np.maximum(q - spent, 0)) * readings[2:]
            ends = estimates * _SIDES + margins
        if self.beta:
            return ends
        scale = self.measure.parts[self._rows[row][1]].scale
        return np.where(
            scale.holds(estimates), scale.interval(estimates, margins[0]) * _SIDES, ends
        )

    def _row(self, row: int, points: list[Point], q: float) -> FloatArray:
        """At each point (columns): the share of q that it uses, the estimate, and its two arms.

        Those are the standard error, but for the beta interval at a `q` above 0.
        """
        method, part = self._rows[row]
        own = np.array([point in self._trials for point in points], dtype=bool)
        if self._alone and own.any():
            table, alone = np.empty((4, len(points))), self._alone[part]
            table[:, own] = alone._row(self.methods.index(method), list(compress(points, own)), q)
            table[:, ~own] = self._row(row, list(compress(points, ~own)), q)
            return table
        self._read(points, [method])
        spent = np.array([max(point.discrepancy, 0) / self.inflation for point in points])
        if not (self.beta and q):
            node = self.measure.nodes[self.measure.parts[part]] if self.beta else part
            found = [self._readings[point, method][node, [0, 1, 1]] for point in points]
        else:
            if new := [k for k, point in enumerate(points) if (point, method, q) not in self._arms]:
                readings = np.stack([self._readings[points[k], method] for k in new], axis=-1)
                z = np.sqrt(np.maximum(q - spent[new], 0))
                arms = beta_arms(self.measure, readings, z, spent[new])
                self._arms |= {(points[k], method, q): arms[..., j] for j, k in enumerate(new)}
            found = [self._arms[point, method, q][part] for point in points]
        return np.column_stack([spent, np.reshape(found, (-1, 3))]).T

    def _read(self, points: list[Point], methods: Sequence[str]) -> None:
        for point in points:
            if unread := [method for method in methods if (point, method) not in self._readings]:
                fit = self.landscape.refitter.fit_at(point)
                if self.beta:
                    read: Any = [read_nodes(fit, self.measure, method)[0] for method in unread]
                else:
                    found = estimate(fit, self.measure, unread)
                    read = np.column_stack([found.values, found.se]).reshape(len(unread), -1, 2)
                self._readings |= {(point, m): each for m, each in zip(unread, read, strict=True)}


@progress("profile test")
def least_over(landscape: Landscape, needed: Callable[[list[Point]], FloatArray]) -> float:
    """The least value over lambda of a statistic that includes each point's own share of it."""
    inflation = landscape.refitter.inflation
    for alpha in _TEST_LEVELS:
        q = Reference().critical(1, alpha)
        points = landscape.plausible(q, inflation)
        if not (values := needed(points)).min() >= q:
            break
    if np.isnan(values).any():
        return np.nan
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
def lambda_intervals(landscape: Landscape, refitter: Deviances, alpha: float) -> FloatArray:
    """The range (columns) of each lambda (rows) over which the profile deviance stays below q."""
    q, best = refitter.sampling.reference.critical(1, alpha), refitter.reference
    inside = landscape.plausible(q, filled=True)
    saturated = np.any(np.array([point.saturated for point in inside]), axis=0)

    def crossing(k: int, sign: int) -> float:
        """Where the deviance reaches q, beyond the outermost points inside."""
        outermost = sorted(inside, key=lambda point: -sign * point.lambdas[k])[:3]
        starts = np.array([point.params for point in outermost])

        def excess(value: float) -> float:
            starts[:, k] = value
            return refitter.least_deviance(starts, k) - q

        near = float(outermost[0].lambdas[k])
        step = float(np.abs(landscape.lattice(outermost[0])[:, k]).max())
        while excess(near + sign * step) < 0:
            near, step = near + sign * step, 2 * step
            if step > 50:
                return sign * np.inf
        return optimize.brentq(excess, near, near + sign * step, xtol=1e-6)

    ends = np.column_stack([best.lambdas, best.lambdas])
    for k in refitter.free:
        for side, sign, unbounded in ((0, -1, saturated[-1]), (1, 1, saturated[k])):
            unbounded = unbounded and best.assumptions.prior_sd is None
            ends[k, side] = sign * np.inf if unbounded else crossing(k, sign)
    return ends
