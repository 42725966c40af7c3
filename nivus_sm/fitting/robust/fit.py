"""The robust route as a `Fit`.

An assumption fixes lambda, bounds it, or gives estimating equations for it. Those equations then
enter each subject's influence. See docs/method.md, "The robust route".
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
from scipy import linalg

from nivus_sm._typing import BoolArray, FloatArray, IntArray, IntervalName
from nivus_sm.fitting.protocol import (
    NAIVE,
    ClassWeights,
    HypotheticalInfluence,
    Influence,
    Merged,
    OpenWeights,
    Point,
    Refitter,
    Resampler,
    Unfittable,
    require_estimable,
)
from nivus_sm.fitting.robust.equations import Equations
from nivus_sm.fitting.robust.moments import Moments, moments_of
from nivus_sm.fitting.robust.refitters import MomentRefitter, RangeRefitter
from nivus_sm.fitting.robust.search import Unreachable, local_minima, match_prevalence
from nivus_sm.fitting.robust.weighting import DOUBLY_ROBUST, INVERSE_WEIGHTS, Weighting
from nivus_sm.fitting.verified import VerifiedFit
from nivus_sm.numerics.remembering import LastRows
from nivus_sm.sample.assumption import SEARCHED, Assumption
from nivus_sm.sample.sampling import Sampling
from nivus_sm.sample.subjects import Sample

# A right prevalence is refused this often.
_REFUSED = 0.001
# Alike rows are merged if most of the first so many have their like.
_PROBED = 5000


@dataclass(frozen=True, eq=False)
class RobustFit:
    """The equations solved under an assumption.

    `minima` holds the solution, then any others that the assumption allows. If `held`, lambda is
    taken as known there, as at each point of a landscape. If `judged`, the assumption's moments
    are not solved exactly, but tell how plausible each lambda is. `merged` is the same fit of fewer
    rows.
    """

    equations: Equations
    assumption: Assumption
    minima: list[Point]
    sampling: Sampling = field(default_factory=Sampling)
    judged: bool = False
    held: bool = False
    merged: Merged | None = None
    usual_interval: ClassVar[IntervalName] = "beta"
    usual_methods = (DOUBLY_ROBUST, INVERSE_WEIGHTS)

    @classmethod
    def of(cls, equations: Equations, known: Assumption, sampling: Sampling) -> RobustFit:
        """Solve the equations, or raise `Unfittable`."""
        bounds = search_bounds(known, equations.sample.n_classes)
        if known.shares is not None:
            point = match_prevalence(equations, known.shares)
        else:
            point = None if known.kind == "instruments" else equations.at(bounds.mean(axis=0))
        if point is not None:
            return cls(equations, known, [point], sampling)
        minima = local_minima(equations, known, sampling, bounds)
        least = minima[0].discrepancy
        if known.shares is not None and sampling.reference.pvalue(least, len(bounds.T)) < _REFUSED:
            raise Unreachable(least)
        return cls(equations, known, minima, sampling, judged=True)

    @classmethod
    def merging(
        cls, sample: Sample, sampling: Sampling, solve: Callable[[Sample, Sampling], RobustFit]
    ) -> RobustFit:
        """What `solve` gives, found on one row for each set of alike subjects if those are few."""
        keys = [
            *sample.verification,
            *sample.disease,
            sample.odds,
            sample.groups,
            sample.pool,
            sampling.clusters,
        ]
        first = [x if x is None else x[:_PROBED] for x in keys]
        if sample.n <= _PROBED or len(sample.take(slice(_PROBED)).merged(first).rows) > _PROBED / 2:
            return solve(sample, sampling)
        rows, repeats, sets = sample.merged(keys)
        small = solve(sample.take(rows).repeated(repeats), sampling.take(rows, repeats))
        equations = Equations(sample, small.assumption.flexible, small.equations.beta)
        return replace(
            small, equations=equations, sampling=sampling, merged=Merged(small, rows, sets)
        )

    @property
    def sample(self) -> Sample:
        return self.equations.sample

    @property
    def params(self) -> FloatArray:
        return self.minima[0].params

    @property
    def if_unverified(self) -> FloatArray:
        return self.weighting.if_unverified

    @property
    def is_plug_in(self) -> bool:
        return not self.judged

    @cached_property
    def weighting(self) -> Weighting:
        """The solution by subject."""
        return Weighting(self.equations, self.params)

    @cached_property
    def moments(self) -> Moments:
        """The sums that a prevalence or instruments hold at zero."""
        return moments_of(self.assumption, self.sampling, self.weighting)

    @cached_property
    def refitter(self) -> Refitter:
        if self.judged:
            return self._judged(self.minima, self._bounds)
        # A prevalence pins lambda down, and its share of the variance is in every influence.
        bounds = (
            self._bounds if self.assumption.shares is None else self.minima[0].lambdas * [[1], [1]]
        )
        as_fit = partial(self._at, plain=True)
        return RangeRefitter(self.equations, self.minima[0], bounds, as_fit, self.assumption.prior)

    @cached_property
    def open_refitter(self) -> Refitter:
        if (prior := self.assumption.prior) is not None:
            as_fit, name = partial(self._at, plain=True), "prior's central 95%"
            return RangeRefitter(
                self.equations, self.minima[0], prior.central(0.95), as_fit, None, name
            )
        if self.assumption.shares is None or self.judged:
            return self.refitter
        solution = replace(self.minima[0], curvature=self.moments.information)
        bounds = np.sort([*self._bounds, solution.lambdas - 2, solution.lambdas + 2], axis=0)
        return self._judged([solution], bounds[[0, -1]])

    def limits(self, contrasts: FloatArray) -> FloatArray:
        none = np.empty((self.sample.n_lambdas, 0))
        flat = linalg.block_diag(none, self.weighting.inverse.flat, self.equations.inverse.flat)
        lean = np.linalg.norm(contrasts @ flat, axis=1) / np.linalg.norm(contrasts, axis=1)
        heading = contrasts @ (flat @ (flat.T @ self.params))
        return np.where(lean > 1e-5, np.copysign(np.inf, heading), contrasts @ self.params)

    @property
    def methods(self) -> Mapping[str | None, str]:
        return {None: DOUBLY_ROBUST, **{name: name for name in (*self.usual_methods, NAIVE)}}

    def imputes(self, method: str) -> bool:
        return False

    def weights(self, method: str) -> ClassWeights:
        return ClassWeights.of(self.sample, self.weighting.weights(method))._replace(
            exact=method != NAIVE
        )

    def open_weights(self, method: str) -> OpenWeights | None:
        return None

    def slope(self, method: str, gradient: FloatArray, rows: IntArray | None) -> FloatArray:
        return self._of_rows(rows).slope(method, gradient)

    def influence(self, direct: FloatArray, slopes: FloatArray) -> Influence:
        weighting, modelled = self.weighting, np.reshape(slopes.any(axis=1), (-1, 1))
        direct += weighting.pull(slopes)
        influence = Influence(direct, slopes)
        if self.judged or self.assumption.shares is not None:
            moments = self.moments
            if self.judged:
                mix, outside, shift = self._revealed(direct, slopes, modelled)
            else:
                mix = -weighting.along_lambda(slopes) @ np.linalg.pinv(moments.jacobian)
                outside, shift = 0.0, 0.0
            direct += mix @ moments.terms
            outside += mix @ moments.outside @ mix.T
            influence = Influence(direct, np.hstack([slopes, mix]), outside, shift)
        np.multiply(direct, weighting.inflation, out=direct, where=modelled)
        return influence

    def influence_if_verified(
        self, method: str, gradient: FloatArray, response: FloatArray, rows: IntArray | None
    ) -> HypotheticalInfluence:
        if method == NAIVE:
            return VerifiedFit(self.sample).influence_if_verified(method, gradient, response, rows)
        some, size = self._of_rows(rows), len(self.params)
        pulls = some.weighted_if_verified(method, gradient)
        pulls += some.pull_if_verified(response[:size], self.weighting.inverse.matrix)
        if len(response) > size:
            pulls += self.moments.if_verified(some, response[size:])
        return HypotheticalInfluence.of(some.sample, pulls, some.class_chances)

    def resampler(self) -> Resampler:
        by_row: dict[str, Any] = dict.fromkeys(["odds", "groups", "pool", "never", "learned"])
        return partial(_refit, replace(self.assumption, **by_row))

    def __getstate__(self) -> dict[str, Any]:
        # The moments hold closures, and are quickly made again.
        return {name: value for name, value in vars(self).items() if name != "moments"}

    @property
    def _bounds(self) -> FloatArray:
        return search_bounds(self.assumption, self.sample.n_classes)

    def _judged(self, minima: list[Point], bounds: FloatArray) -> MomentRefitter:
        known, moments = self.assumption, partial(moments_of, self.assumption, self.sampling)
        return MomentRefitter(self.equations, moments, minima, bounds, known, self._at)

    def _at(self, point: Point, plain: bool) -> RobustFit:
        known = Assumption("fixed", bounds=point.lambdas * [[1], [1]]) if plain else self.assumption
        return RobustFit(self.equations, known, [point], self.sampling, not plain, held=True)

    def _of_rows(self, rows: IntArray | None) -> Weighting:
        if rows is None:
            return self.weighting
        return self._subgroup.get(rows, partial(Weighting, self.equations, self.params))

    @cached_property
    def _subgroup(self) -> LastRows[Weighting]:
        return LastRows()

    def _revealed(self, terms: FloatArray, slopes: FloatArray, modelled: BoolArray) -> Any:
        """The mix of the moments that takes out of each estimate the error that they reveal.

        Then the covariance that this leaves outside the sample, and the estimates' shift.
        """
        moments, size = self.moments, len(terms)
        scaled = moments.whitener @ moments.terms
        revealed = self.sampling.products(np.vstack([terms, scaled]))[:size, size:] * modelled
        response, outside = -revealed, np.zeros((size, size))
        free = self._bounds[0] < self._bounds[1]
        if not self.held and free.any():
            # Lambda is itself estimated. It is never less certain than if spread over the search.
            jacobian = (moments.whitener @ moments.jacobian)[:, free]
            drift = self.weighting.along_lambda(slopes)[:, free] - revealed @ jacobian
            values, axes = np.linalg.eigh(jacobian.T @ jacobian)
            floored = np.maximum(values, 3 / SEARCHED**2)
            drift = drift @ axes / floored
            response = response - drift @ axes.T @ jacobian.T
            outside = drift * (floored - values) @ drift.T
        return response @ moments.whitener, outside, -revealed @ moments.residuals


def search_bounds(assumption: Assumption, n_classes: int) -> FloatArray:
    """The least and the greatest lambda that are considered, shape (2, n_lambdas)."""
    usual = SEARCHED * np.outer([-1, 1], np.ones(n_classes - 1))
    return usual if assumption.bounds is None else assumption.bounds


def _refit(
    known: Assumption, sample: Sample, sampling: Sampling, rng: np.random.Generator | None
) -> RobustFit:
    require_estimable(sample)
    if sample.pool is not None:
        sample = replace(sample, odds=sample.odds_of_draw())
        if not np.isfinite(np.array(sample.odds)).all():
            raise Unfittable("nobody of the follow-up was drawn in some stratum")
    if rng is not None and known.shares is not None and known.study_size:
        # These have a multinomial's covariance, and are never 0.
        known = replace(known, shares=rng.dirichlet(known.shares * (known.study_size - 1)))
    if rng is not None and (prior := known.prior) is not None:
        drawn = prior.lambdas(prior.at(rng.random((1, len(prior.log_odds)))))
        known = replace(known, bounds=drawn[[0, 0]], prior=None)
    return RobustFit.of(Equations(sample, known.flexible), known, sampling)
