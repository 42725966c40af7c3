"""The optimisers of statsmodels, run on the standardised problem.

They only move the starts. Newton's method finishes from where they end. See docs/method.md, "The
search".
"""

import warnings
from typing import Any

import numpy as np
from statsmodels.base.model import LikelihoodModel

from nivus_sm._typing import FloatArray
from nivus_sm.fitting.likelihood.objective import Objective
from nivus_sm.numerics.newton import Derivatives

# Options in the parameters' own units, such as bounds, would mean nothing after rescaling.
OPTIONS = {
    "newton": ("tol",),
    "bfgs": ("gtol", "norm"),
    "lbfgs": ("m", "pgtol", "factr", "maxfun"),
    "nm": ("xtol", "ftol", "maxfun"),
    "cg": ("gtol", "norm"),
    "ncg": ("avextol",),
    "powell": ("xtol", "ftol", "maxfun"),
    "basinhopping": ("niter", "niter_success", "T", "stepsize", "interval"),
    "minimize": ("min_method",),
}


class _FreeParameters(LikelihoodModel):
    """The objective as a statsmodels model of its free parameters."""

    def __init__(self, objective: Objective, start: FloatArray) -> None:
        super().__init__(objective.sample.outcome)
        self._objective, self._point = objective, start[None].copy()
        self._last = objective(self._point)

    def _at(self, params: FloatArray) -> Derivatives:
        if not np.array_equal(params, self._point[0, self._objective.free]):
            self._point[0, self._objective.free] = params
            self._last = self._objective(self._point)
        return self._last

    def loglike(self, params: FloatArray) -> float:
        return float(self._at(params).value[0])

    def score(self, params: FloatArray) -> FloatArray:
        return self._at(params).score[0, self._objective.free]

    def hessian(self, params: FloatArray) -> FloatArray:
        free = self._objective.free
        return -self._at(params).information[0][free[:, None], free]


def optimise(
    objective: Objective, starts: FloatArray, *, method: str, maxiter: int, **options: Any
) -> FloatArray:
    """Where one of statsmodels' optimisers ends from each start, shape (n_starts, n_params)."""
    ends = starts.copy()
    for end in ends:
        # Convergence is judged afterwards, on the exact derivatives.
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            optimised = _FreeParameters(objective, end).fit(
                end[objective.free], method, maxiter, disp=False, skip_hessian=True, **options
            )
        if np.isfinite(optimised.params).all():
            end[objective.free] = optimised.params
    return ends
