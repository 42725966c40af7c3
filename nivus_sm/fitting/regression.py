"""A plain logit or multinomial logit, fitted well enough to compare its deviance with another's.

See docs/method.md, "The terms that the data demand".
"""

from functools import cached_property

import numpy as np
from scipy import special

from nivus_sm._typing import BoolArray, FloatArray, IntArray
from nivus_sm.numerics.logit import Logit
from nivus_sm.numerics.newton import Derivatives, climb
from nivus_sm.sample.sampling import Sampling

# The search stops with this much deviance left to gain.
_TOLERANCE = 0.05


class Regression:
    """The maximum of the likelihood, climbed to from `start`.

    Attributes
    ----------
    design : ndarray, shape (n_terms, n_rows)
    events : ndarray, shape (n_logits, n_rows)
        The indicators of every outcome but the reference.
    params : ndarray, shape (n_logits * n_terms,)
    loglike : float
    """

    def __init__(
        self,
        design: FloatArray,
        events: BoolArray,
        counts: FloatArray | None,
        start: FloatArray,
        offset: FloatArray | None = None,
    ) -> None:
        self.design, self.events, self.counts, self._offset = design, events, counts, offset
        self.free: IntArray = np.arange(len(start))
        if offset is not None:
            # An offset is a last term, whose coefficient is held at 1.
            design, start = np.vstack([design, offset]), np.append(start, 1)
        self._logit = Logit(design, events, counts)
        ascent = climb(self, start[None], tolerance=_TOLERANCE, maxiter=50)
        self.params: FloatArray = ascent.params[0, self.free]
        self.loglike = float(ascent.value[0])
        self._information = ascent.information[0, : len(self.free), : len(self.free)]

    def __call__(self, params: FloatArray) -> Derivatives:
        total = Derivatives.zeros(*params.shape)
        self._logit.add_to(total, params)
        return total

    @cached_property
    def logits(self) -> FloatArray:
        """The linear predictors, shape (n_logits, n_rows)."""
        logits = self.params.reshape(len(self.events), -1) @ self.design
        return logits if self._offset is None else logits + self._offset

    @cached_property
    def inverse(self) -> FloatArray:
        """The inverse information, shape (n_params, n_params). It is vast where that is flat."""
        return np.linalg.inv(steadied(self._information))

    def wald(self, position: int) -> float:
        """The chi-squared of one coefficient."""
        return float(self.params[position] ** 2 / self.inverse[position, position])

    def start_without(self, position: int) -> FloatArray:
        """Where to start the fit that lacks one coefficient, shape (n_params - 1,)."""
        response = self.inverse[position] / self.inverse[position, position]
        return np.delete(self.params - response * self.params[position], position)

    def design_effect(self, sampling: Sampling, positions: list[int] | IntArray) -> float:
        """How much weights and clusters inflate the deviance of some coefficients, on average.

        `positions` has shape (n_tested,).
        """
        if sampling.is_simple:
            return 1.0
        with np.errstate(under="ignore"):
            chances = special.softmax(np.pad(self.logits, [(0, 1), (0, 0)]), axis=0)[:-1]
        residuals = self.events - chances
        scores = (residuals[:, None] * self.design).reshape(len(self.free), -1)
        size = len(chances.T) if self.counts is None else float(self.counts.sum())
        sandwich = self.inverse @ sampling.products(scores) @ self.inverse
        sandwich *= sampling.correction(size)
        own = np.linalg.solve(*(x[positions][:, positions] for x in (self.inverse, sandwich)))
        # A term that fits its subjects exactly leaves no residual to tell of its own effect.
        typical = np.median(np.diag(sandwich) / np.diag(self.inverse))
        return float(max(own.trace() / len(positions), typical, 1))


def steadied(information: FloatArray) -> FloatArray:
    """The same, shape (n_params, n_params), with just enough added for it to have an inverse."""
    return information + 1e-12 * (1 + information.trace()) * np.eye(len(information))
