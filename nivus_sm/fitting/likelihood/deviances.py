"""The likelihood refitted at assumed values of lambda, as a `Terrain`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nivus_sm._typing import FloatArray, IntArray
from nivus_sm.fitting.likelihood.covariance import design_effect
from nivus_sm.fitting.likelihood.curvature import class_offsets
from nivus_sm.fitting.likelihood.maximum import Maximum
from nivus_sm.fitting.likelihood.objective import Assumptions, Objective
from nivus_sm.fitting.likelihood.search import Search
from nivus_sm.fitting.protocol import Fit, Point
from nivus_sm.numerics.newton import climb
from nivus_sm.study.sampling import Sampling

# A class with fewer expected unverified subjects than this is at the boundary for any purpose.
_SATURATED = 0.002
# In small samples the deviance of the true lambda is larger than chi-squared by a factor near
# 1 + this * parameters / verified. The figure is a fit to simulations, not a theorem.
_BARTLETT = 2.5
# Beyond this many parameters a point's information is too large to keep.
_MOST_KEPT = 100


class _Kept(NamedTuple):
    """The parameters' derivative in lambda, and what spares `fit_at` a pass over the subjects."""

    tangent: FloatArray
    information: FloatArray | None


@dataclass(frozen=True, eq=False)
class Deviances:
    """Fits at fixed lambda, with their deviance from `reference` over any design effect."""

    search: Search
    reference: Maximum
    sampling: Sampling
    as_fit: Callable[[Maximum], Fit]

    region_name, interval_name = "{level} likelihood region", "profile"
    bounds, assumed = None, None

    @property
    def free(self) -> IntArray:
        return self.reference.assumptions.free_lambdas

    @property
    def fitted(self) -> FloatArray:
        return self.reference.limits(np.eye(len(self.reference.lambdas), self._n_params))

    @cached_property
    def inflation(self) -> float:
        # Clusters count once, if they hold anyone verified. A survey's have Student's t instead.
        sample, clusters = self.search.sample, self.sampling.clusters
        units = (
            sample.verified_by_class.sum()
            if clusters is None or self.sampling.is_survey
            else len(np.unique(clusters[sample.verified]))
        )
        return 1 + _BARTLETT * len(self.reference.assumptions.free(self._n_params)) / units

    def seeds(self, cutoff: float) -> list[Point]:
        if not self.reference.converged:
            return []
        maxima = self.reference, *self.reference.rivals
        starts = [_short_of_infinity(m) for m in maxima if self._deviance(m.value) < cutoff]
        return self._fit_from(np.array(starts), np.inf)

    def visit(
        self, targets: FloatArray, parents: Sequence[Point] | None = None, cutoff: float = np.inf
    ) -> list[Point]:
        if parents is None:
            return self._fit_from(self.search.moved_from_mar(targets), cutoff)
        pairs = zip(parents, targets, strict=True)
        starts = np.array([p.params + p.kept.tangent @ (to - p.lambdas) for p, to in pairs])
        starts[:, : targets.shape[1]] = targets
        return self._fit_from(starts, cutoff)

    def fit_at(self, point: Point, plain: bool = False) -> Fit:
        assumptions, information = self._holding(point.lambdas), point.kept.information
        if information is None:
            objective = Objective(self.search.likelihood, assumptions)
            return self.as_fit(Maximum.at(objective, point.params))
        sample = self.search.sample
        return self.as_fit(Maximum(sample, assumptions, point.params, np.nan, information))

    def least_deviance(self, starts: FloatArray, k: int) -> float:
        """The deviance with the k-th lambda held as it is in `starts`, and all else refitted."""
        objective = Objective(self.search.likelihood, self.reference.assumptions)
        others = objective.free[objective.free != k]
        return self._deviance(climb(objective, starts, others, tolerance=1e-8).value.max())

    @property
    def _n_params(self) -> int:
        return len(self.reference.params)

    @cached_property
    def _scale(self) -> float:
        return design_effect(self.reference, self.sampling, self.free)

    def _holding(self, lambdas: FloatArray) -> Assumptions:
        return replace(self.reference.assumptions, fixed=lambdas, prior_sd=None)

    def _deviance(self, value: float) -> float:
        return 2 * (self.reference.value - value) / self._scale

    def _fit_from(self, starts: FloatArray, cutoff: float) -> list[Point]:
        sample, part = self.search.sample, self.search.sample.layout[0]
        held = Objective(self.search.likelihood, self._holding(starts[0, part]))
        # Without a cutoff the numbers are shown to the user; with one they only steer a search.
        summits = climb(held, starts, tolerance=1e-12 if np.isinf(cutoff) else 1e-6)
        return [
            self._point(Maximum.reached(sample, self._holding(fixed), summits, row), cutoff)
            for row, fixed in enumerate(starts[:, part])
        ]

    def _point(self, found: Maximum, cutoff: float) -> Point:
        part, information = found.sample.layout[0], found.information
        precision = self.reference.precision[part, part]
        deviance = self._deviance(
            found.value - float(found.lambdas @ precision @ found.lambdas) / 2
        )
        if deviance >= cutoff:
            return Point(found.lambdas, found.params, deviance, found.stationary)
        tangent = -found.curvature.inverse @ information[:, part]
        curvature = information[part, part] + information[part] @ tangent + precision
        return Point(
            found.lambdas,
            found.params,
            deviance,
            found.converged,
            curvature[np.ix_(self.free, self.free)] / self._scale,
            found.unverified_by_class < _SATURATED,
            kept=_Kept(tangent, information if self._n_params <= _MOST_KEPT else None),
        )


def _short_of_infinity(maximum: Maximum) -> FloatArray:
    """A maximum's parameters, brought back from the boundary to where lambda matters."""
    params = maximum.params.copy()
    for k in maximum.curvature.always_verified:
        shortfall = np.log(5 * _SATURATED / max(maximum.unverified_by_class[k], 1e-20))
        params -= max(shortfall, 0) * class_offsets(maximum.sample)[k]
    return params
