"""The one search for the class weights in a set that take a part furthest.

Subjects move the way that the part's gradient favours, until nothing is gained. A `Space` only
describes the set. See docs/method.md, "Bounds".
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from nivus_sm._typing import FloatArray
from nivus_sm.numerics.progress import tick

_MOST_ROUNDS, _MOST_HALVINGS = 200, 12
NO_GAIN = 1e-13


class Extreme(NamedTuple):
    """A part's furthest value, and the class weights there, shape (n_classes, n_rows)."""

    value: float
    completion: FloatArray


class Position(NamedTuple):
    """A member of a set, the value that is to be made greatest, and its gradient in the member."""

    state: Any
    value: float
    gradient: FloatArray


class Step(NamedTuple):
    """A member to try, and the value beyond which no shorter step need be tried."""

    state: Any
    enough: float


class Space(Protocol):
    """A set of class weights, with one part whose value is signed so that greater is further."""

    def at(self, state: Any) -> Position:
        """The part at one member."""

    def steps(self, position: Position) -> Iterable[Step]:
        """The members on the way that the gradient favours, the furthest first."""


def summit(space: Space, starts: Iterable[Any]) -> Position:
    """The best position that is reached from any of some members."""
    return max((_climb(space, start) for start in starts), key=lambda position: position.value)


def towards(position: Position, target: FloatArray, promised: float) -> Iterator[Step]:
    """Ever shorter steps in a convex set, to a `target` of the state's shape.

    The gradient has `promised` some gain for going all the way.
    """
    for length in 0.5 ** np.arange(_MOST_HALVINGS):
        state = position.state + length * (target - position.state)
        yield Step(state, position.value + length * promised / 10)


def signed(value: float, sign: int) -> float:
    """A value that is to be made greatest. One that is not defined is worse than any other."""
    return -np.inf if np.isnan(value) else sign * value


def unsigned(position: Position, sign: int) -> float:
    """The part's own value at a position."""
    return sign * position.value if position.value > -np.inf else np.nan


def _climb(space: Space, start: Any) -> Position:
    position = space.at(start)
    for _ in range(_MOST_ROUNDS):
        best = position
        for state, enough in space.steps(position):
            tick()
            trial = space.at(state)
            if trial.value > best.value + NO_GAIN:
                best = trial
                if trial.value > enough:
                    break
            elif best is not position:
                break
        if best is position:
            break
        position = best
    return position
