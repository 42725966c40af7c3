"""A maximum of the likelihood, in standardised units.

It may lie at infinity, as when a class is fitted as always verified. The probabilities then have
limits, though some coefficients do not. See docs/method.md, "The search".
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from nivus_sm._typing import FloatArray
from nivus_sm.fitting.likelihood.curvature import Curvature, examine
from nivus_sm.fitting.likelihood.objective import Objective, Restrictions
from nivus_sm.fitting.likelihood.probabilities import Probabilities
from nivus_sm.numerics.newton import Ascents
from nivus_sm.sample.subjects import Sample


@dataclass(frozen=True, eq=False)
class Maximum:
    """Where a search ended.

    `value` and `information` are those of the objective, so they include any prior. `rivals`
    are the other maxima that the search found, highest first.
    """

    sample: Sample
    restrictions: Restrictions
    params: FloatArray
    value: float
    information: FloatArray
    stationary: bool = True
    iterations: int = 0
    rivals: tuple[Maximum, ...] = ()

    @classmethod
    def at(
        cls,
        objective: Objective,
        params: FloatArray,
        stationary: bool = True,
        iterations: int = 0,
        rivals: tuple[Maximum, ...] = (),
    ) -> Maximum:
        """The fit with these parameters, shape (n_params,)."""
        value, _, information = objective(params[None])
        reached = params, float(value[0]), information[0]
        ending = stationary, iterations, rivals
        return cls(objective.sample, objective.restrictions, *reached, *ending)

    @classmethod
    def reached(
        cls, sample: Sample, restrictions: Restrictions, ascents: Ascents, row: int
    ) -> Maximum:
        """The fit at the end of one climb, with the information from before its last step."""
        params, value, information, converged, iterations = (part[row] for part in ascents)
        ending = bool(converged), int(iterations)
        return cls(sample, restrictions, params, float(value), information, *ending)

    def knowing(self, curvature: Curvature) -> Maximum:
        """The same maximum, spared the work of finding its curvature again."""
        vars(self)["curvature"] = curvature
        return self

    @property
    def lambdas(self) -> FloatArray:
        """The nonignorability parameters, shape (n_lambdas,)."""
        return self.params[self.sample.layout.lambdas]

    @cached_property
    def precision(self) -> FloatArray:
        """The precision matrix of any priors, shape (n_params, n_params)."""
        return self.restrictions.precision(self.sample)

    @property
    def loglike(self) -> float:
        """The log-likelihood, without any prior."""
        return self.value + float(self.params @ self.precision @ self.params) / 2

    @property
    def least_information(self) -> float:
        """The curvature along the flattest direction among the free parameters."""
        free = self.restrictions.free(len(self.params))
        return float(np.linalg.eigvalsh(self.information[free[:, None], free])[0])

    @cached_property
    def probabilities(self) -> Probabilities:
        """The one set of fitted probabilities that every estimator shares."""
        return Probabilities.at(self.sample, self.params)

    @cached_property
    def curvature(self) -> Curvature:
        """The inverse information, and the directions that the data leaves open."""
        free = self.restrictions.free(len(self.params))
        return examine(self.sample, self.information, free, lambda: self.probabilities)

    @cached_property
    def whole_inverse(self) -> FloatArray:
        """The inverse information with its runaway directions left in.

        Along those a measure's slope and the information vanish together. Their ratio is what the
        first subject in an empty cell would do.

        Its shape is (n_params, n_params).
        """
        if not self.curvature.runaway.size or len(self.restrictions.free_lambdas):
            return self.curvature.inverse
        block = np.ix_(*[self.restrictions.free(len(self.params))] * 2)
        inverse = np.zeros_like(self.information)
        inverse[block] = linalg.pinvh(self.information[block], rtol=1e-15)
        return inverse

    @property
    def converged(self) -> bool:
        """Whether this is a maximum, be it one at infinity."""
        return self.stationary and self.curvature.is_maximum

    @property
    def unverified_by_class(self) -> FloatArray:
        """How many of the unverified the fit puts in each class, shape (n_classes,)."""
        unverified = self.sample.weigh((~self.sample.verified).astype(float))
        return self.probabilities.disease_if_unverified @ unverified

    def limits(self, contrasts: FloatArray) -> FloatArray:
        """Linear functions of the parameters, infinite if they run away and NaN if unidentified.

        `contrasts` has shape (n_contrasts, n_params).
        """
        runaway = self.curvature.runaway
        heading = contrasts @ (runaway @ (runaway.T @ self.params))
        values = contrasts @ self.params
        values = np.where(self.curvature.unbounded(contrasts), np.copysign(np.inf, heading), values)
        return np.where(self.curvature.unidentified(contrasts), np.nan, values)
