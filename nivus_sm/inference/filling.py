"""The cases of some groups, placed so as to take a measure furthest.

Each group's share diseased has bounds. Its cases go to the subjects whose gradient favours them
most, and that is repeated until the value stops moving. See docs/method.md, "A stated share".
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nivus_sm._typing import FloatArray, IntArray
from nivus_sm.accuracy.parts import Part
from nivus_sm.fitting.protocol import ClassWeights, OpenWeights
from nivus_sm.inference.assignments import Extreme
from nivus_sm.numerics.progress import tick
from nivus_sm.sample.marker import Marker

# Beyond this many different subjects, only the best start is followed.
_MOST_FOR_ALL_STARTS = 20_000
_MOST_ROUNDS, _MOST_HALVINGS, _CLOSE = 100, 12, 1e-9


class _Position(NamedTuple):
    """The open rows' risks, the signed value there, and its gradient in a unit of their cases."""

    risks: FloatArray
    value: float
    gradient: FloatArray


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
        part = part.take(self.rows, dict(self.taken))
        orders = [way * x for x in self.markers for way in (-1, 1)] or [np.zeros(len(self.open))]
        ends = np.unique(self.shares.bounds, axis=0)
        risks = [each for order in orders for each in filled(self.pool, order, ends)]
        starts = sorted((self._at(part, sign, x) for x in risks), key=lambda x: -x.value)
        followed = starts[:1] if len(self.counts) > _MOST_FOR_ALL_STARTS else starts
        best = max((self._climb(part, sign, start) for start in followed), key=lambda x: x.value)
        by_row = np.zeros(len(self.counts))
        by_row[self.open] = best.risks
        cases = by_row[self.sets]
        completion = self.whole.known + self.whole.is_open * np.array([1 - cases, cases])
        return Extreme(sign * best.value if best.value > -np.inf else np.nan, completion)

    def _climb(self, part: Part, sign: int, position: _Position) -> _Position:
        for _ in range(_MOST_ROUNDS):
            favoured = self._favoured(position.gradient)
            (target,) = filled(self.pool, position.gradient, favoured[None])
            move = target - position.risks
            promised = self.pool.sample.weigh(position.gradient) @ move
            if not promised > _CLOSE:
                break
            for length in 0.5 ** np.arange(_MOST_HALVINGS):
                trial = self._at(part, sign, position.risks + length * move)
                if trial.value > position.value + length * promised / 10:
                    break
            if not trial.value > position.value + _CLOSE:
                break
            position = trial
        return position

    def _favoured(self, gradient: FloatArray) -> FloatArray:
        """Each group's share if all with a favourable gradient are cases, within its bounds."""
        sample, (floor, ceiling) = self.pool.sample, self.shares.risks
        assert sample.share_groups is not None
        keen = np.bincount(sample.share_groups, sample.weigh(1.0 * (gradient > 0)), len(floor))
        sizes = self.pool.group_sizes
        wanted = floor + (ceiling - floor) * keen / np.where(sizes > 0, sizes, 1)
        return wanted.clip(*self.shares.bounds)

    def _at(self, part: Part, sign: int, risks: FloatArray) -> _Position:
        tick()
        counts = np.r_[self.counts, self.counts[self.open] * risks]
        counts[self.open] *= 1 - risks
        sample = self.sample.repeated(counts)
        with np.errstate(all="ignore"):
            measured = part(ClassWeights.of(sample, self.values)).widened(sample.n)
            as_ill, as_well = (
                measured.gradient[1, len(self.counts) :],
                measured.gradient[0, self.open],
            )
            gradient = sign * np.nan_to_num(as_ill - as_well)
        value = -np.inf if np.isnan(measured.value) else sign * measured.value
        return _Position(risks, value, gradient)
