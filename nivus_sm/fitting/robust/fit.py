"""The robust route as a `Fit`.

An assumption fixes lambda, bounds it, or gives estimating equations for it. Those equations then
enter each subject's influence. See docs/method.md, "The robust route".
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import product
from typing import Any

import numpy as np
from scipy import linalg

from nivus_sm._typing import BoolArray, FloatArray, IntArray
from nivus_sm.fitting.protocol import (
    NAIVE,
    ClassWeights,
    HypotheticalInfluence,
    Influence,
    Merged,
    OpenOdds,
    OpenWeights,
    Point,
    Refitter,
    Resampler,
    Unfittable,
    require_estimable,
)
from nivus_sm.fitting.robust.equations import Equations
from nivus_sm.fitting.robust.finding import SEARCHED, Finding, Given, Searched, search_of
from nivus_sm.fitting.robust.moments import Moments
from nivus_sm.fitting.robust.refitters import MomentRefitter, RangeRefitter
from nivus_sm.fitting.robust.weighting import DOUBLY_ROBUST, INVERSE_WEIGHTS, Weighting
from nivus_sm.fitting.verified import VerifiedFit
from nivus_sm.numerics.blocks import spans
from nivus_sm.numerics.remembering import LastRows
from nivus_sm.sample.prior import Prior, with_infinities
from nivus_sm.sample.sampling import Sampling
from nivus_sm.sample.subjects import Sample

# Alike rows are merged if most of the first so many have their like.
_PROBED = 5000


@dataclass(frozen=True, eq=False)
class RobustFit:
    """The equations solved under an assumption.

    `minima` holds the solution, then any others that the assumption allows. If `held`, lambda is
    taken as known there, as at each point of a landscape. If `judged`, the assumption's moments
    are not solved exactly, but tell how plausible each lambda is. `merged` is the same fit of fewer
    rows. Any `tilts` are each subject's own, as `Weighting` takes them.
    """

    equations: Equations
    finding: Finding
    minima: list[Point]
    sampling: Sampling = field(default_factory=Sampling)
    judged: bool = False
    held: bool = False
    merged: Merged | None = None
    tilts: FloatArray | None = None
    usual_methods = (DOUBLY_ROBUST, INVERSE_WEIGHTS)

    @classmethod
    def of(cls, equations: Equations, finding: Finding, sampling: Sampling) -> RobustFit:
        """Solve the equations, or raise `Unfittable`."""
        return cls.at_minima(equations, finding, finding.solve(equations, sampling), sampling)

    @classmethod
    def at_minima(
        cls, equations: Equations, finding: Finding, minima: list[Point], sampling: Sampling
    ) -> RobustFit:
        """The fit whose solutions are already known."""
        return cls(equations, finding, minima, sampling, judged=minima[0].curvature is not None)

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
        equations = Equations(sample, small.equations.flexible, small.equations.beta)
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
        return Weighting(self.equations, self.params, tilts=self.tilts)

    @cached_property
    def moments(self) -> Moments:
        """The sums that the assumption holds at zero, where lambda is not given."""
        assert self._search is not None
        return self._search.moments(self.weighting, self.sampling)

    @cached_property
    def refitter(self) -> Refitter:
        if self._search is not None and self.judged:
            return MomentRefitter(
                self.equations, self._search, self.sampling, self.minima, self._at
            )
        if isinstance(self.finding, Given):
            return self._within(self.finding.bounds, self.finding.prior)
        # The moments pin lambda down, and its share of the variance is in every influence.
        return self._within(self.minima[0].lambdas * [[1], [1]], None)

    @cached_property
    def open_refitter(self) -> Refitter:
        if (prior := self.refitter.prior) is not None:
            central = self._within(prior.central(0.95), None)
            return replace(central, region_name="prior's central 95%")
        if self._search is None or self.judged:
            return self.refitter
        solution = replace(self.minima[0], curvature=self.moments.information)
        ends = np.sort([*self.finding.bounds, solution.lambdas - 2, solution.lambdas + 2], axis=0)
        wider = replace(self._search, bounds=ends[[0, -1]])
        return MomentRefitter(self.equations, wider, self.sampling, [solution], self._at)

    def limits(self, contrasts: FloatArray) -> FloatArray:
        none = np.empty((self.sample.n_lambdas, 0))
        flat = linalg.block_diag(none, self.weighting.inverse.flat, self.equations.inverse.flat)
        lean = np.linalg.norm(contrasts @ flat, axis=1) / np.linalg.norm(contrasts, axis=1)
        heading = contrasts @ (flat @ (flat.T @ self.params))
        values, of_lambda = contrasts @ self.params, ~contrasts[:, len(none) :].any(axis=1)
        values[of_lambda] = with_infinities(values[of_lambda])
        return np.where(lean > 1e-5, np.copysign(np.inf, heading), values)

    @property
    def methods(self) -> Mapping[str | None, str]:
        return {None: DOUBLY_ROBUST, **{name: name for name in (*self.usual_methods, NAIVE)}}

    def imputes(self, method: str) -> bool:
        return False

    def weights(self, method: str) -> ClassWeights:
        return ClassWeights.of(self.sample, self.weighting.weights(method), exact=method != NAIVE)

    def open_weights(self, method: str) -> OpenWeights | None:
        return None

    @property
    def open_odds(self) -> OpenOdds | None:
        if not isinstance(self.finding, Given) or (box := self.finding.box) is None:
            return None
        return OpenOdds(box, self._with_box, partial(self._within_box, box))

    def slope(self, method: str, gradient: FloatArray, rows: IntArray | None) -> FloatArray:
        return self._of_rows(rows).slope(method, gradient)

    def influence(self, direct: FloatArray, slopes: FloatArray) -> Influence:
        weighting, modelled = self.weighting, np.reshape(slopes.any(axis=1), (-1, 1))
        for rows in spans(self.sample.n):
            direct[:, rows] += weighting.pull(slopes, rows)
        influence = Influence(direct, slopes)
        if self._search is not None:
            moments = self.moments
            if self.judged:
                mix, outside, shift = self._efficient_correction(direct, slopes, modelled)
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
        return partial(_refit, self.finding, self.equations.flexible)

    def __getstate__(self) -> dict[str, Any]:
        # The moments hold closures, and are quickly made again.
        return {name: value for name, value in vars(self).items() if name != "moments"}

    @cached_property
    def _search(self) -> Searched | None:
        return search_of(self.finding)

    def _within(self, bounds: FloatArray, prior: Prior | None) -> RangeRefitter:
        as_fit = partial(self._at, plain=True)
        return RangeRefitter(self.equations, self.minima[0], bounds, as_fit, prior)

    def _at(self, point: Point, plain: bool) -> RobustFit:
        finding = Given(point.lambdas * [[1], [1]]) if plain else self.finding
        return RobustFit(self.equations, finding, [point], self.sampling, not plain, held=True)

    def _with_box(self, box: FloatArray) -> RobustFit:
        return RobustFit.of(self.equations, Given.for_each_subject(box), self.sampling)

    def _within_box(self, box: FloatArray) -> OpenWeights:
        sample, chances = self.sample, self.equations.if_verified
        ends = box.reshape(2, sample.n_groups, -1)
        others = np.arange(ends.shape[2])
        corners = np.ones((2 ** len(others), sample.n_classes, sample.n_groups))
        corners[:, :-1] = [
            np.exp(-ends[side, :, others]) for side in product((0, 1), repeat=len(others))
        ]
        with np.errstate(under="ignore"):
            corners = chances * (corners if sample.groups is None else corners[..., sample.groups])
            corners /= corners.sum(axis=1, keepdims=True)

        def completed(if_unverified: FloatArray) -> RobustFit:
            tilts = if_unverified / np.maximum(chances, 1e-200)
            return replace(self._at(self.equations.mar, plain=True), tilts=tilts)

        return OpenWeights(sample, sample.outcomes[:-1], ~sample.verified, corners, completed)

    def _of_rows(self, rows: IntArray | None) -> Weighting:
        if rows is None:
            return self.weighting
        return self._subgroup.get(
            rows, partial(Weighting, self.equations, self.params, tilts=self.tilts)
        )

    @cached_property
    def _subgroup(self) -> LastRows[Weighting]:
        return LastRows()

    def _efficient_correction(
        self, terms: FloatArray, slopes: FloatArray, modelled: BoolArray
    ) -> Any:
        """Each estimate less its regression on the moments, as in efficient GMM.

        It gives the mix of the moments to add, the covariance that this leaves outside the sample,
        and the estimates' shift.
        """
        moments, size = self.moments, len(terms)
        scaled = moments.whitener @ moments.terms
        regression = self.sampling.products(np.vstack([terms, scaled]))[:size, size:] * modelled
        response, outside = -regression, np.zeros((size, size))
        free = self.finding.bounds[0] < self.finding.bounds[1]
        if not self.held and free.any():
            # Lambda is itself estimated. It is never less certain than if spread over the search.
            jacobian = (moments.whitener @ moments.jacobian)[:, free]
            drift = self.weighting.along_lambda(slopes)[:, free] - regression @ jacobian
            values, axes = np.linalg.eigh(jacobian.T @ jacobian)
            floored = np.maximum(values, 3 / SEARCHED**2)
            drift = drift @ axes / floored
            response = response - drift @ axes.T @ jacobian.T
            outside = drift * (floored - values) @ drift.T
        return response @ moments.whitener, outside, -regression @ moments.residuals


def _refit(
    finding: Finding,
    flexible: bool,
    sample: Sample,
    sampling: Sampling,
    rng: np.random.Generator | None,
) -> RobustFit:
    require_estimable(sample)
    if sample.pool is not None:
        sample = replace(sample, odds=sample.odds_of_draw())
        if not np.isfinite(np.array(sample.odds)).all():
            raise Unfittable("nobody of the follow-up was drawn in some stratum")
    drawn = finding if rng is None else finding.drawn(rng)
    return RobustFit.of(Equations(sample, flexible), drawn, sampling)
