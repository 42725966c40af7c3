"""The robust route as a `Fit`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
from scipy import linalg

from nivus_sm._typing import BoolArray, FloatArray
from nivus_sm.fitting.protocol import (
    NAIVE,
    ClassWeights,
    Fit,
    Influence,
    Point,
    Terrain,
    require_estimable,
)
from nivus_sm.fitting.robust.equations import Equations
from nivus_sm.fitting.robust.moments import Moments, balance, prevalence_gaps
from nivus_sm.fitting.robust.search import hollows, match_prevalence
from nivus_sm.fitting.robust.terrains import Box, MomentTerrain
from nivus_sm.fitting.robust.weighting import DOUBLY_ROBUST, INVERSE_WEIGHTS, Weighting
from nivus_sm.sample.assumption import SEARCHED, Assumption
from nivus_sm.sample.sampling import Sampling
from nivus_sm.sample.subjects import Sample


@dataclass(frozen=True, eq=False)
class RobustFit:
    """The equations solved under an assumption.

    `hollows` holds the solution, then any others that the assumption allows. If `held`, lambda is
    taken as known there, as at each point of a landscape.
    """

    equations: Equations
    assumption: Assumption
    hollows: list[Point]
    sampling: Sampling = field(default_factory=Sampling)
    held: bool = False

    usual_methods = (DOUBLY_ROBUST, INVERSE_WEIGHTS)

    @classmethod
    def solve(cls, assumption: Assumption, sample: Sample, sampling: Sampling) -> RobustFit:
        """Fit a sample, or raise `Unfittable`."""
        return cls.of(Equations(sample, assumption.flexible), assumption, sampling)

    @classmethod
    def of(cls, equations: Equations, assumption: Assumption, sampling: Sampling) -> RobustFit:
        """The same, once the disease equation is fitted."""
        bounds = search_bounds(assumption, equations.sample.n_classes)
        if assumption.kind == "instruments":
            found = hollows(equations, sampling, bounds)
        elif assumption.shares is not None:
            found = [match_prevalence(equations, assumption.shares)]
        else:
            found = [equations.at(bounds.mean(axis=0))]
        return cls(equations, assumption, found, sampling)

    @property
    def sample(self) -> Sample:
        return self.equations.sample

    @property
    def params(self) -> FloatArray:
        return self.hollows[0].params

    @property
    def usual_interval(self) -> str:
        return "profile" if len(self.terrain.free) else "logit"

    @property
    def is_plug_in(self) -> bool:
        return self.assumption.kind != "instruments"

    @cached_property
    def weighting(self) -> Weighting:
        """The solution by subject."""
        return Weighting(self.equations, self.params)

    @cached_property
    def moments(self) -> Moments:
        """The sums that a prevalence or instruments hold at zero."""
        return self._moments_of(self.weighting)

    @cached_property
    def terrain(self) -> Terrain:
        if self.assumption.kind == "instruments":
            return self._judged(self.hollows, self._bounds, "{level} region of the instruments")
        # A prevalence pins lambda down, and its share of the variance is in every influence.
        bounds = (
            self._bounds if self.assumption.shares is None else self.hollows[0].lambdas * [[1], [1]]
        )
        return Box(self.equations, self.hollows[0], bounds, partial(self._at, plain=True))

    @cached_property
    def open_terrain(self) -> Terrain:
        if self.assumption.shares is None:
            return self.terrain
        solution = replace(self.hollows[0], curvature=self.moments.information)
        bounds = np.sort([*self._bounds, solution.lambdas - 2, solution.lambdas + 2], axis=0)
        return self._judged([solution], bounds[[0, -1]], "{level} region of the prevalence")

    def limits(self, contrasts: FloatArray) -> FloatArray:
        none = np.empty((self.sample.n_classes - 1, 0))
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

    def slope(self, method: str, gradient: FloatArray) -> FloatArray:
        return self.weighting.slope(method, gradient)

    def influence(self, direct: FloatArray, slopes: FloatArray) -> Influence:
        weighting, modelled = self.weighting, np.reshape(slopes.any(axis=1), (-1, 1))
        direct += weighting.pull(slopes)
        found = Influence(direct)
        if self.assumption.kind == "instruments":
            found = self._with_instruments(direct, slopes, modelled)
        elif self.assumption.shares is not None:
            response = -weighting.along_lambda(slopes) @ np.linalg.pinv(self.moments.jacobian)
            direct += response @ self.moments.terms
            found = Influence(direct, response @ self.moments.outside @ response.T)
        np.multiply(direct, weighting.inflation, out=direct, where=modelled)
        return found

    def resampler(self) -> Callable[[Sample, Sampling], Fit]:
        return partial(_refit, replace(self.assumption, odds=None))

    @property
    def _bounds(self) -> FloatArray:
        return search_bounds(self.assumption, self.sample.n_classes)

    def _moments_of(self, weighting: Weighting) -> Moments:
        known = self.assumption
        if known.shares is None:
            return balance(weighting, self.sampling)
        return prevalence_gaps(known.shares, known.study_size, weighting, self.sampling)

    def _judged(self, found: list[Point], bounds: FloatArray, name: str) -> MomentTerrain:
        limited = self.assumption.bounds is not None
        return MomentTerrain(
            self.equations, self._moments_of, found, bounds, limited, name, self._at
        )

    def _at(self, point: Point, plain: bool) -> RobustFit:
        assumption = (
            Assumption("fixed", bounds=point.lambdas * [[1], [1]]) if plain else self.assumption
        )
        return RobustFit(self.equations, assumption, [point], self.sampling, held=True)

    def _with_instruments(
        self, terms: FloatArray, slopes: FloatArray, modelled: BoolArray
    ) -> Influence:
        """Take out of each estimate the part of its error that the moments reveal."""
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
        terms += response @ scaled
        return Influence(terms, outside, -revealed @ moments.residuals)


def search_bounds(assumption: Assumption, n_classes: int) -> FloatArray:
    """The least and the greatest lambda (rows) that are considered."""
    usual = SEARCHED * np.outer([-1, 1], np.ones(n_classes - 1))
    return usual if assumption.bounds is None else assumption.bounds


def _refit(assumption: Assumption, sample: Sample, sampling: Sampling) -> RobustFit:
    require_estimable(sample)
    return RobustFit.solve(assumption, sample, sampling)
