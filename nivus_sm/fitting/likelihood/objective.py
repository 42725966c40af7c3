"""What is maximised: the log-likelihood, under what is assumed of lambda.

A lambda is fixed or free, and a normal prior subtracts a quadratic form. See docs/method.md, "The
penalty".
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nivus_sm._typing import FloatArray, IntArray
from nivus_sm.fitting.likelihood.derivatives import Likelihood
from nivus_sm.fitting.likelihood.mar import MarLikelihood
from nivus_sm.numerics.newton import Derivatives
from nivus_sm.sample.subjects import Sample


@dataclass(frozen=True, eq=False)
class Restrictions:
    """`fixed` values of lambda (NaN where it is free), and normal priors on it and on the rest."""

    fixed: FloatArray
    prior_sd: float | None = None
    coef_prior_sd: float | None = None

    @classmethod
    def none(cls, n_classes: int, prior_sd: float | None = None) -> Restrictions:
        """Every lambda is estimated."""
        return cls(np.full(n_classes - 1, np.nan), prior_sd)

    @classmethod
    def mar(cls, n_classes: int) -> Restrictions:
        """Missing at random."""
        return cls(np.zeros(n_classes - 1))

    @cached_property
    def free_lambdas(self) -> IntArray:
        """The positions of the estimated lambdas, shape (n_free_lambdas,)."""
        return np.flatnonzero(np.isnan(self.fixed))

    @property
    def is_mar(self) -> bool:
        """Whether every lambda is fixed at zero."""
        return bool((self.fixed == 0).all())

    @property
    def is_penalised(self) -> bool:
        """Whether there is any prior."""
        return self.prior_sd is not None or self.coef_prior_sd is not None

    @property
    def is_unrestricted(self) -> bool:
        """Whether this is plain maximum likelihood over every lambda."""
        return not self.is_penalised and len(self.free_lambdas) == len(self.fixed)

    def free(self, n_params: int) -> IntArray:
        """The positions of the estimated parameters, shape (n_free,)."""
        return np.concatenate([self.free_lambdas, np.arange(len(self.fixed), n_params)])

    def precision(self, sample: Sample) -> FloatArray:
        """The priors' precision matrix, shape (n_params, n_params)."""
        precision: FloatArray = np.zeros((sample.n_params, sample.n_params))
        if self.coef_prior_sd is not None:
            precision = sample.without_constants / self.coef_prior_sd**2
        if self.prior_sd is not None:
            precision[self.free_lambdas, self.free_lambdas] = self.prior_sd**-2
        return precision


class Objective:
    """The log-likelihood plus the log of any prior."""

    def __init__(self, likelihood: Likelihood | MarLikelihood, restrictions: Restrictions) -> None:
        self.likelihood, self.restrictions = likelihood, restrictions
        self.sample = likelihood.sample
        self.free = restrictions.free(self.sample.n_params)
        self.precision = restrictions.precision(self.sample)

    def __call__(self, params: FloatArray) -> Derivatives:
        """The objective and its derivatives for each row of `params`."""
        result = self.likelihood.derivatives(params)
        if not self.restrictions.is_penalised:
            return result
        return result.penalised(params, self.precision)
