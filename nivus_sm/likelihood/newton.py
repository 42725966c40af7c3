"""A safeguarded Newton method that climbs from a batch of starts at once."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nivus_sm._typing import BoolArray, FloatArray, IntArray
from nivus_sm.likelihood.derivatives import Derivatives, Likelihood
from nivus_sm.likelihood.mar import MarLikelihood

# Bound on the Newton decrement, which is twice the log-likelihood still to be gained.
TOLERANCE = 1e-10
MAX_ITERATIONS = 200
# In standardised units, a step of 1 moves the linear predictors by about 1.
_FIRST_RADIUS = 3.0
_SHORTEST_STEP = 1e-6
_ROUNDING = 1e-14
# In a race: the decrement at which a climb's end is in sight, the distance at which two ends
# are the same, and the gap in log-likelihood that no interval or diagnosis reaches across.
_NEAR, _JOINED, _HOPELESS = 0.5, 0.15, 10.0


@dataclass(frozen=True, eq=False)
class Assumptions:
    """What is assumed of lambda: `fixed` values (NaN where it is free) and a normal prior."""

    fixed: FloatArray
    prior_sd: float | None = None

    @classmethod
    def none(cls, n_classes: int, prior_sd: float | None = None) -> Assumptions:
        """Every lambda is estimated."""
        return cls(np.full(n_classes - 1, np.nan), prior_sd)

    @classmethod
    def mar(cls, n_classes: int) -> Assumptions:
        """Missing at random."""
        return cls(np.zeros(n_classes - 1))

    @cached_property
    def free_lambdas(self) -> IntArray:
        """The positions of the estimated lambdas."""
        return np.flatnonzero(np.isnan(self.fixed))

    @property
    def is_mar(self) -> bool:
        """Whether every lambda is fixed at zero."""
        return bool((self.fixed == 0).all())

    @property
    def is_unrestricted(self) -> bool:
        """Whether this is plain maximum likelihood over every lambda."""
        return self.prior_sd is None and len(self.free_lambdas) == len(self.fixed)

    def free(self, n_params: int) -> IntArray:
        """The positions of the estimated parameters."""
        return np.concatenate([self.free_lambdas, np.arange(len(self.fixed), n_params)])

    def precision(self, n_params: int) -> FloatArray:
        """The prior's precision for each parameter."""
        precision = np.zeros(n_params)
        if self.prior_sd is not None:
            precision[self.free_lambdas] = self.prior_sd**-2
        return precision


class Objective:
    """The log-likelihood plus the log of any prior on lambda."""

    def __init__(self, likelihood: Likelihood | MarLikelihood, assumptions: Assumptions) -> None:
        self.likelihood, self.assumptions = likelihood, assumptions
        self.sample = likelihood.sample
        self.free = assumptions.free(self.sample.n_params)
        self.precision = assumptions.precision(self.sample.n_params)

    def __call__(self, params: FloatArray) -> Derivatives:
        """The objective and its derivatives for each row of `params`."""
        result = self.likelihood.derivatives(params)
        if self.assumptions.prior_sd is None:
            return result
        return Derivatives(
            result.value - params**2 @ self.precision / 2,
            result.score - params * self.precision,
            result.information + np.diag(self.precision),
        )


class Summits(NamedTuple):
    """Where each climb ended, a row a start."""

    params: FloatArray
    value: FloatArray
    information: FloatArray
    converged: BoolArray
    iterations: IntArray


def climb(
    objective: Objective,
    starts: FloatArray,
    free: IntArray | None = None,
    *,
    maxiter: int = MAX_ITERATIONS,
    tolerance: float = TOLERANCE,
    shortest_step: float = _SHORTEST_STEP,
    race: bool = False,
) -> Summits:
    """Maximise over the `free` parameters from each start, leaving the others as they are.

    The likelihood is not concave, so steps use the absolute curvature along each of the
    Hessian's axes, within a trust region. Where the supremum is at infinity the steps stay
    about 1 long while the gain shrinks geometrically, so the same stopping rule serves.

    In a `race` only the highest maxima matter, so a climb is abandoned once it has joined
    a higher one or is settling far below it.
    """
    free = objective.free if free is None else free
    params = starts.copy()
    value, score, information = objective(params)
    radius = np.full(len(params), _FIRST_RADIUS)
    converged = np.zeros(len(params), dtype=bool)
    iterations = np.zeros(len(params), dtype=int)
    active = np.arange(len(params))
    for iteration in range(maxiter + 1):
        signed, axes = np.linalg.eigh(information[active[:, None, None], free[:, None], free])
        curvature = np.maximum(np.abs(signed), _ROUNDING * (1 + np.abs(signed[:, -1:])))
        slope = (score[active[:, None], free][:, None] @ axes)[:, 0]
        step = slope / curvature
        decrement = (slope * step).sum(axis=1)
        done = (decrement < tolerance) | (np.abs(step).max(axis=1) < shortest_step)
        limit = radius[active, None]
        step = np.minimum(np.maximum(step, -limit), limit)
        if done.any():
            # The last step needs no check, unless it is along a flat axis.
            last = np.where((np.abs(step) < 0.01) & (curvature > 1e-6), step, 0)[done]
            params[active[done, None], free] += (axes[done] @ last[..., None])[..., 0]
            value[active[done]] += (slope[done] * last).sum(axis=1) / 2
            converged[active[done]] = True
        moves = (axes @ step[..., None])[..., 0]
        if (
            race
            and len(params) > 1
            and (near := (decrement < _NEAR) & (signed[:, 0] > 0) & ~done).any()
        ):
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
        better = reached.value >= value[active] - _ROUNDING * (1 + np.abs(value[active]))
        length = np.abs(step).max(axis=1)
        radius[active] = np.where(better, np.maximum(radius[active], 1.5 * length), length / 4)
        iterations[active] += 1
        moved = active[better]
        params[moved], value[moved] = trial[better], reached.value[better]
        score[moved], information[moved] = reached.score[better], reached.information[better]
    return Summits(params, value, information, converged, iterations)


def _beaten(rows: IntArray, heading: FloatArray, value: FloatArray) -> BoolArray:
    """Which of these climbs, all near their maximum, head where a higher one does or far below."""
    higher = value > value[rows, None]
    joined = np.abs(heading[rows, None] - heading).max(axis=2) < _JOINED
    return (higher & joined).any(axis=1) | (value[rows] < value.max() - _HOPELESS)
