"""A safeguarded Newton method that climbs from a batch of starts at once."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from nivus_sm._typing import BoolArray, FloatArray, IntArray
from nivus_sm.numerics.progress import tick

# Bound on the Newton decrement, which is twice the log-likelihood still to be gained.
TOLERANCE = 1e-10
MAX_ITERATIONS = 200
# In standardised units, a step of 1 moves the linear predictors by about 1.
_FIRST_RADIUS = 3.0
_SHORTEST_STEP = 1e-6
# A quick climb ends with a step this short, if the error of its value, about the step times the
# decrement, is this small; or else with this little left to gain.
_QUICK_STEP, _QUICK_ERROR, _QUICK_TOLERANCE = 4e-3, 2e-3, 1e-6
_ROUNDING = 1e-14
# A climb that is still going after this many steps gives up the axes whose curvature is lost in
# rounding, once they gain next to nothing. A spline's tail that holds one class only has such axes.
_PATIENCE, _LOST, _CRAWL = 50, 100, 1e-3
# In a race: the decrement at which a climb's end is in sight, the distance at which two ends
# are the same, and the gap in log-likelihood that no interval or diagnosis reaches across.
_NEAR, _JOINED, _HOPELESS = 0.5, 0.15, 10.0


class Derivatives(NamedTuple):
    """A function, its gradient and minus its Hessian, a row for each parameter vector."""

    value: FloatArray
    score: FloatArray
    information: FloatArray

    @classmethod
    def zeros(cls, batch: int, size: int) -> Derivatives:
        """Totals to add to."""
        return cls(np.zeros(batch), np.zeros((batch, size)), np.zeros((batch, size, size)))

    def take(self, rows: slice) -> Derivatives:
        """A view of some of the rows."""
        return Derivatives(self.value[rows], self.score[rows], self.information[rows])

    def penalised(self, params: FloatArray, precision: FloatArray) -> Derivatives:
        """The same, plus the log of a normal prior with mean 0."""
        pull = params @ precision
        value = self.value - (params * pull).sum(axis=1) / 2
        return Derivatives(value, self.score - pull, self.information + precision)


class Climbable(Protocol):
    """A function to maximise over the parameters at the positions `free`."""

    free: IntArray

    def __call__(self, params: FloatArray) -> Derivatives:
        """Its derivatives at each row of `params`."""


class Ascents(NamedTuple):
    """Where each climb ended, a row a start."""

    params: FloatArray
    value: FloatArray
    information: FloatArray
    converged: BoolArray
    iterations: IntArray


def climb(
    objective: Climbable,
    starts: FloatArray,
    free: IntArray | None = None,
    *,
    maxiter: int = MAX_ITERATIONS,
    tolerance: float = TOLERANCE,
    shortest_step: float = _SHORTEST_STEP,
    race: bool = False,
    quick: bool = False,
) -> Ascents:
    """Maximise over the `free` parameters from each start, leaving the others as they are.

    The function need not be concave, so steps use the absolute curvature along each of the
    Hessian's axes, within a trust region. Where the supremum is at infinity the steps stay
    about 1 long while the gain shrinks geometrically, so the same stopping rule serves.

    In a `race` only the highest maxima matter, so a climb is abandoned once it has joined
    a higher one or is settling far below it.
    """
    free = objective.free if free is None else free
    if quick:
        tolerance = _QUICK_TOLERANCE
    params = starts.copy()
    value, score, information = objective(params)
    radius = np.full(len(params), _FIRST_RADIUS)
    converged = np.zeros(len(params), dtype=bool)
    iterations = np.zeros(len(params), dtype=int)
    active = np.arange(len(params))
    for iteration in range(maxiter + 1):
        signed, axes = np.linalg.eigh(information[active[:, None, None], free[:, None], free])
        largest = np.abs(signed[:, -1:])
        curvature = np.maximum(np.abs(signed), _ROUNDING * (1 + largest))
        slope = (score[active[:, None], free][:, None] @ axes)[:, 0]
        step = slope / curvature
        if iteration >= _PATIENCE:
            lost = curvature < _LOST * _ROUNDING * (1 + largest)
            step[lost & ((slope * step * lost).sum(axis=1, keepdims=True) < _CRAWL)] = 0
        decrement = (slope * step).sum(axis=1)
        length = np.abs(step).max(axis=1)
        done = (decrement < tolerance) | (length < shortest_step)
        if quick:
            done |= (length < _QUICK_STEP) & (length * decrement < _QUICK_ERROR)
        limit = radius[active, None]
        step = np.minimum(np.maximum(step, -limit), limit)
        if done.any():
            # The last step needs no check, unless it is along a flat axis.
            safe = (np.abs(step) < 0.01) & (curvature > 1e-6 + 1e-11 * largest)
            last = np.where(safe, step, 0)[done]
            params[active[done, None], free] += (axes[done] @ last[..., None])[..., 0]
            value[active[done]] += (slope[done] * last).sum(axis=1) / 2
            converged[active[done]] = True
        moves = (axes @ step[..., None])[..., 0]
        near = (decrement < _NEAR) & (signed[:, 0] > 0) & ~done if race else None
        if near is not None and len(params) > 1 and near.any():
            heading = params.copy()
            heading[active[:, None], free] += moves
            done[near] = _beaten(active[near], heading, value)
        if done.any():
            active, step, moves = active[~done], step[~done], moves[~done]
        if not active.size or iteration == maxiter:
            break

        trial = params[active]
        trial[:, free] += moves
        reached = objective(trial)
        tick()
        before, length = value[active], np.abs(step).max(axis=1)
        better = reached.value >= before - _ROUNDING * (1 + np.abs(before))
        radius[active] = np.where(better, np.maximum(radius[active], 1.5 * length), length / 4)
        iterations[active] += 1
        moved = active[better]
        params[moved], value[moved] = trial[better], reached.value[better]
        score[moved], information[moved] = reached.score[better], reached.information[better]
    return Ascents(params, value, information, converged, iterations)


def _beaten(rows: IntArray, heading: FloatArray, value: FloatArray) -> BoolArray:
    """Which of these climbs, all near their maximum, head where a higher one does or far below."""
    higher = value > value[rows, None]
    joined = np.abs(heading[rows, None] - heading).max(axis=2) < _JOINED
    return (higher & joined).any(axis=1) | (value[rows] < value.max() - _HOPELESS)
