"""Each subject's own odds of verification, anywhere in a stated range.

A subject's class probabilities if unverified are then a mixture of some corners. The unverified's
steer the search. The verified move by the same rule, as their weights correct the imputation. See
docs/method.md, "A range of odds".
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from nivus_sm._typing import FloatArray
from nivus_sm.accuracy.parts import Part
from nivus_sm.fitting.protocol import ClassWeights, Fit, OpenWeights
from nivus_sm.inference.bounds.climbing import Position, Step, signed, summit, towards

# A smaller gain would not show in any printout.
_CLOSE = 1e-7
# Where some subject's probability may move by more than this, one start is too few.
_WIDE = 0.6


def fits_at_bounds(weights: OpenWeights, part: Part) -> list[Fit]:
    """The fits whose odds give a part its least and its greatest value."""
    rows = slice(None) if part.rows is None else part.rows
    own = weights if part.rows is None else weights.take(part.rows)
    starts = [own.centre]
    if own.sample.n and np.abs(own.corners[0] - own.corners[-1]).max() > _WIDE:
        starts += [own.corners[0], own.corners[-1]]
    fits = []
    for sign in (-1, 1):
        completion = weights.centre
        if own.sample.n:
            completion[:, rows] = summit(_Mixtures(own, part.alone, sign), starts).state
        fits.append(weights.completed(completion))
    return fits


@dataclass(frozen=True, eq=False)
class _Mixtures:
    """The `Space` whose state is everybody's class probabilities if unverified."""

    weights: OpenWeights
    part: Part
    sign: int

    def at(self, state: FloatArray) -> Position:
        sample, known, is_open = self.weights[:3]
        with np.errstate(all="ignore"):
            measured = self.part(ClassWeights.of(sample, known + is_open * state))
            gradient = self.sign * np.nan_to_num(measured.widened(sample.n).gradient)
        return Position(state, signed(measured.value, self.sign), gradient)

    def steps(self, position: Position) -> Iterable[Step]:
        sample, _, is_open, corners = self.weights[:4]
        target, gains = position.state, np.zeros(sample.n)
        for corner in corners:
            theirs = np.einsum("kn,kn->n", position.gradient, corner - position.state)
            target, gains = np.where(theirs > gains, corner, target), np.maximum(theirs, gains)
        promised = float(sample.weigh(gains) @ is_open)
        return towards(position, target, promised) if promised > _CLOSE else ()
