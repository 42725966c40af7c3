"""The cases of some groups, each of whose share diseased has bounds.

The gradient favours placing a group's cases on the subjects who move a part most. See
docs/method.md, "A stated share".
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from nivus_sm._typing import FloatArray, IntArray
from nivus_sm.accuracy.parts import Part
from nivus_sm.fitting.protocol import ClassWeights, OpenWeights
from nivus_sm.inference.bounds.climbing import (
    Extreme,
    Position,
    Step,
    signed,
    summit,
    towards,
    unsigned,
)
from nivus_sm.sample.marker import Marker

# Beyond this many different subjects, only the best start is followed.
_MOST_FOR_ALL_STARTS = 20_000
_CLOSE = 1e-9


def filled(weights: OpenWeights, preference: FloatArray, shares: FloatArray) -> FloatArray:
    """Each row's risk, if each group's share goes to its most preferred subjects first.

    `preference` has shape (n_rows,), and `shares` (n_sets, n_groups). The result has shape
    (n_sets, n_rows). Subjects of equal preference have equal risks.
    """
    assert weights.shares is not None
    mass = weights.sample.weigh(np.ones(weights.sample.n))
    risks = np.zeros((len(shares), len(mass)))
    for group, (floor, ceiling) in enumerate(weights.shares.risks.T):
        rows = np.flatnonzero(weights.is_open & (weights.sample.share_groups == group))
        _, ties = np.unique(-preference[rows], return_inverse=True)
        sizes = np.bincount(ties, mass[rows])
        spare = (shares[:, [group]] - floor) * sizes.sum()
        before = (ceiling - floor) * (np.cumsum(sizes) - sizes)
        risks[:, rows] = floor + ((spare - before) / sizes).clip(0, ceiling - floor)[:, ties]
    return risks


class Filling:
    """Alike subjects merged into rows. An open row has a copy, so its cases are whole subjects."""

    def __init__(self, weights: OpenWeights, columns: Sequence[Marker]) -> None:
        assert weights.shares is not None
        sample, self.whole, self.shares = weights.sample, weights, weights.shares
        keys = [*(x.values for x in columns), weights.is_open, sample.share_groups, *weights.known]
        first, self.counts, self.sets = sample.merged(keys)
        self.open: IntArray = np.flatnonzero(weights.is_open[first])
        self.rows = np.r_[first, first[self.open]]
        self.sample, self.taken = sample.take(self.rows), {x: x.take(self.rows) for x in columns}
        # The open rows are healthy, and their copies diseased.
        self.values = weights.known[:, self.rows]
        self.values[0, self.open] = self.values[1, len(first) :] = 1
        of_open = sample.take(first[self.open]).repeated(self.counts[self.open])
        self.pool = weights._replace(sample=of_open, is_open=np.ones(len(self.open), dtype=bool))
        self.markers = [x.values[self.open] for x in list(self.taken.values())[:1]]

    def furthest(self, part: Part, sign: int) -> Extreme:
        """The least value if `sign` is -1, and the greatest if it is 1."""
        space = _Risks(self, part.take(self.rows, dict(self.taken)), sign)
        orders = [way * x for x in self.markers for way in (-1, 1)] or [np.zeros(len(self.open))]
        ends = np.unique(self.shares.bounds, axis=0)
        starts = [each for order in orders for each in filled(self.pool, order, ends)]
        if len(self.counts) > _MOST_FOR_ALL_STARTS:
            starts = [max(starts, key=lambda risks: space.at(risks).value)]
        best = summit(space, starts)
        by_row = np.zeros(len(self.counts))
        by_row[self.open] = best.state
        cases = by_row[self.sets]
        completion = self.whole.known + self.whole.is_open * np.array([1 - cases, cases])
        return Extreme(unsigned(best, sign), completion)


@dataclass(frozen=True, eq=False)
class _Risks:
    """The `Space` whose state is the open rows' risks. Its gradient is in a unit of their cases."""

    rows: Filling
    part: Part
    sign: int

    def at(self, state: FloatArray) -> Position:
        rows = self.rows
        counts = np.r_[rows.counts, rows.counts[rows.open] * state]
        counts[rows.open] *= 1 - state
        sample = rows.sample.repeated(counts)
        with np.errstate(all="ignore"):
            measured = self.part(ClassWeights.of(sample, rows.values)).widened(sample.n)
            as_well, as_ill = measured.gradient
            gradient = np.nan_to_num(as_ill[len(rows.counts) :] - as_well[rows.open])
        return Position(state, signed(measured.value, self.sign), self.sign * gradient)

    def steps(self, position: Position) -> Iterable[Step]:
        pool, gradient = self.rows.pool, position.gradient
        (target,) = filled(pool, gradient, self._favoured(gradient)[None])
        promised = pool.sample.weigh(gradient) @ (target - position.state)
        return towards(position, target, promised) if promised > _CLOSE else ()

    def _favoured(self, gradient: FloatArray) -> FloatArray:
        """Each group's share if all with a favourable gradient are cases, within its bounds."""
        pool, shares = self.rows.pool, self.rows.shares
        (floor, ceiling), groups, sizes = shares.risks, pool.sample.share_groups, pool.group_sizes
        assert groups is not None
        keen = np.bincount(groups, pool.sample.weigh(1.0 * (gradient > 0)), len(floor))
        wanted = floor + (ceiling - floor) * keen / np.where(sizes > 0, sizes, 1)
        return wanted.clip(*shares.bounds)
