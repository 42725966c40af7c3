"""The likelihood refitted at assumed values of lambda, as a `Refitter`.

With lambda held, all else is maximised again. Twice the log-likelihood that this loses is the
deviance, which is near chi-squared at the true lambda. See docs/method.md, "Profile intervals".
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nivus_sm._typing import FloatArray, IntArray
from nivus_sm.fitting.likelihood.covariance import design_effect
from nivus_sm.fitting.likelihood.curvature import Curvature, class_offsets, plain_inverses
from nivus_sm.fitting.likelihood.maximum import Maximum
from nivus_sm.fitting.likelihood.objective import Objective, Restrictions
from nivus_sm.fitting.likelihood.search import Search
from nivus_sm.fitting.protocol import Fit, Point
from nivus_sm.numerics.newton import climb
from nivus_sm.sample.sampling import Sampling

# A class with fewer expected unverified subjects than this is at the boundary for any purpose.
_SATURATED = 0.002
# In small samples the deviance of the true lambda is larger than chi-squared by a factor near
# 1 + this * parameters / verified. The figure is a fit to simulations, not a theorem.
_BARTLETT = 2.5
# Beyond this many parameters a point's information is too large to keep.
_MOST_KEPT = 100


class _Kept(NamedTuple):
    """The parameters' derivative in lambda, and what spares `fit_at` a pass over the subjects.

    `bends` are the square's and the cube's terms in the path of the `move` that led here, from the
    parameters and tangents at both its ends. They improve the next move's start.
    """

    tangent: FloatArray
    move: FloatArray
    bends: FloatArray
    information: FloatArray | None
    curvature: Curvature | None

    def predict(self, move: FloatArray) -> FloatArray:
        onward = float(move @ self.move / (self.move @ self.move + 1e-4))
        onward = min(max(onward, -1.5), 1.5)
        return self.tangent @ move + onward**2 * (self.bends[0] + onward * self.bends[1])


@dataclass(frozen=True, eq=False)
class Deviances:
    """Fits at fixed lambda, with their deviance from `reference` over any design effect.

    A `tempering` above 1 widens the plausible region to that of so many times fewer subjects. A
    class with fewer expected unverified subjects than are `negligible` is at the boundary.
    """

    search: Search
    reference: Maximum
    sampling: Sampling
    as_fit: Callable[[Maximum], Fit]
    tempering: float = 1.0
    negligible: float = _SATURATED

    region_name, interval_name = "{level} likelihood region", "profile"
    bounds = assumed = prior = None

    @property
    def free(self) -> IntArray:
        return self.reference.restrictions.free_lambdas

    @property
    def fitted(self) -> FloatArray:
        return self.reference.limits(np.eye(len(self.reference.lambdas), self._n_params))

    @property
    def converged(self) -> bool:
        return self.reference.converged

    @cached_property
    def inflation(self) -> float:
        # Clusters count once, if they hold anyone verified. A survey's have Student's t instead.
        sample, clusters = self.search.sample, self.sampling.clusters
        units = int(sample.verified_by_class.sum())
        if clusters is not None and not self.sampling.is_survey:
            units = len(np.unique(clusters[sample.verified]))
        n_free = len(self.reference.restrictions.free(self._n_params))
        return self.tempering * (1 + _BARTLETT * n_free / units)

    @cached_property
    def design_effect(self) -> float:
        """What the deviances are divided by, for a sandwich covariance."""
        return design_effect(self.reference, self.sampling, np.eye(self._n_params)[self.free])

    def minima_below(self, cutoff: float) -> list[Point]:
        if not self.reference.converged:
            return []
        maxima = self.reference, *self.reference.rivals
        near = (maximum for maximum in maxima if self._deviance(maximum.value) < cutoff)
        return self._fit_from(np.array([_short_of_infinity(x, self.negligible) for x in near]))

    def refit(
        self, targets: FloatArray, parents: Sequence[Point] | None = None, quick: bool = False
    ) -> list[Point]:
        if parents is None:
            return self._fit_from(self.search.moved_from_mar(targets), quick)
        pairs = zip(parents, targets, strict=True)
        starts = np.array([p.params + p.kept.predict(to - p.lambdas) for p, to in pairs])
        starts[:, : targets.shape[1]] = targets
        return self._fit_from(starts, quick, parents)

    def fit_at(self, point: Point, plain: bool = False) -> Fit:
        restrictions, kept = self._holding(point.lambdas), point.kept
        if kept.information is None:
            objective = Objective(self.search.likelihood, restrictions)
            return self.as_fit(Maximum.at(objective, point.params))
        maximum = Maximum(self.search.sample, restrictions, point.params, np.nan, kept.information)
        return self.as_fit(maximum.knowing(kept.curvature))

    def least_deviance(self, starts: FloatArray, k: int) -> float:
        """The deviance with the k-th lambda held as it is in `starts`, and all else refitted.

        `starts` has shape (n_starts, n_params).
        """
        objective = Objective(self.search.likelihood, self.reference.restrictions)
        others = objective.free[objective.free != k]
        return self._deviance(climb(objective, starts, others, tolerance=1e-8).value.max())

    @property
    def _n_params(self) -> int:
        return len(self.reference.params)

    @cached_property
    def _offsets(self) -> FloatArray:
        return class_offsets(self.search.sample)

    def _holding(self, lambdas: FloatArray) -> Restrictions:
        return Restrictions(lambdas, None, self.reference.restrictions.coef_prior_sd)

    def _deviance(self, value: Any) -> Any:
        return 2 * (self.reference.value - value) / self.design_effect

    def _fit_from(
        self, starts: FloatArray, quick: bool = False, parents: Sequence[Point] | None = None
    ) -> list[Point]:
        sample, part = self.search.sample, self.search.sample.layout.lambdas
        held = Objective(self.search.likelihood, self._holding(starts[0, part]))
        ascents = climb(held, starts, tolerance=1e-12, quick=quick)
        information, lambdas = ascents.information, ascents.params[:, part]
        inverses, plain = plain_inverses(information, held.free)
        none = np.empty((self._n_params, 0))
        curvatures = [Curvature(inverse, none, none) for inverse in inverses]
        # A class whose own logit the data still feels is not saturated, which spares a pass.
        felt = np.abs((self._offsets @ information * self._offsets).sum(axis=2))
        saturated = felt < max(1, 2 * self.negligible)
        for row in np.flatnonzero(~plain | saturated.any(axis=1)).tolist():
            maximum = Maximum.reached(sample, self._holding(lambdas[row]), ascents, row)
            saturated[row] = maximum.unverified_by_class < self.negligible
            if not plain[row]:
                curvatures[row], inverses[row] = maximum.curvature, maximum.curvature.inverse

        precision, small = self.reference.precision[part, part], self._n_params <= _MOST_KEPT
        deviances = self._deviance(ascents.value - (lambdas @ precision * lambdas).sum(axis=1) / 2)
        tangents = -inverses @ information[:, :, part]
        profiled = information[:, part, part] + information[:, part] @ tangents + precision
        profiled = profiled[:, self.free[:, None], self.free] / self.design_effect
        moves = lambdas - ([p.lambdas for p in parents] if parents else lambdas)
        turns = tangents - ([p.kept.tangent for p in parents] if parents else tangents)
        chords = ascents.params - ([p.params for p in parents] if parents else ascents.params)
        turned, ahead = (np.array([turns, tangents]) @ moves[..., None])[..., 0]
        bends = np.stack([3 * (ahead - chords) - turned, 2 * (ahead - chords) - turned], axis=1)
        return [
            Point(
                lambdas[k],
                ascents.params[k],
                float(deviances[k]),
                bool(ascents.converged[k]) and curvature.is_maximum,
                profiled[k],
                saturated[k],
                kept=_Kept(
                    tangents[k],
                    moves[k],
                    bends[k],
                    *((information[k], curvature) if small else (None, None)),
                ),
            )
            for k, curvature in enumerate(curvatures)
        ]


def _short_of_infinity(maximum: Maximum, negligible: float) -> FloatArray:
    """A maximum's parameters, brought back from the boundary to where lambda matters."""
    params = maximum.params.copy()
    for k in maximum.curvature.always_verified:
        shortfall = np.log(5 * negligible / max(maximum.unverified_by_class[k], 1e-20))
        params -= max(shortfall, 0) * class_offsets(maximum.sample)[k]
    return params
