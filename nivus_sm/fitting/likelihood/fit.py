"""The paper's method as a `Fit`.

The class weights come from the fitted probabilities, and a subject pulls on those by their score
times the inverse information. See docs/method.md, "The variance".
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from nivus_sm._typing import FloatArray, IntArray
from nivus_sm.fitting.likelihood.derivatives import subject_scores
from nivus_sm.fitting.likelihood.deviances import Deviances
from nivus_sm.fitting.likelihood.estimators import ESTIMATORS, PAPER_METHODS
from nivus_sm.fitting.likelihood.maximum import Maximum
from nivus_sm.fitting.likelihood.objective import Objective, Restrictions
from nivus_sm.fitting.likelihood.probabilities import Probabilities, parameter_gradient, predictors
from nivus_sm.fitting.likelihood.search import Search, distinct_maxima
from nivus_sm.fitting.protocol import (
    NAIVE,
    ClassWeights,
    HypotheticalInfluence,
    Influence,
    OpenWeights,
    Resampler,
    Unfittable,
    require_estimable,
    undetermined,
)
from nivus_sm.fitting.verified import VerifiedFit
from nivus_sm.numerics.blocks import BLOCK, spans
from nivus_sm.numerics.newton import climb
from nivus_sm.numerics.remembering import LastRows
from nivus_sm.sample.sampling import Sampling
from nivus_sm.sample.subjects import Sample


@dataclass(frozen=True, eq=False)
class LikelihoodFit:
    """A maximum of the likelihood, the search that found it, and how the subjects were drawn."""

    search: Search
    maximum: Maximum
    sampling: Sampling = field(default_factory=Sampling)

    usual_methods = PAPER_METHODS
    is_plug_in = True
    merged = open_odds = None

    @property
    def sample(self) -> Sample:
        return self.maximum.sample

    @property
    def params(self) -> FloatArray:
        return self.maximum.params

    @property
    def if_unverified(self) -> FloatArray:
        return self.maximum.probabilities.disease_if_unverified

    @property
    def unrestricted(self) -> Maximum:
        """The plain maximum over every lambda, whatever this fit assumes."""
        own = self.maximum.restrictions.is_unrestricted and self.maximum.converged
        return self.maximum if own else self.search.unrestricted

    @cached_property
    def refitter(self) -> Deviances:
        return self._around(self.maximum)

    @cached_property
    def over_every_lambda(self) -> Maximum:
        """The maximum with no lambda fixed or penalised, and with this fit's other penalty."""
        own = self.maximum.restrictions
        if own.coef_prior_sd is None:
            return self.unrestricted
        if own.prior_sd is None and len(own.free_lambdas) == len(own.fixed):
            return self.maximum
        return self.search.maximise(replace(own, fixed=own.fixed * np.nan, prior_sd=None))

    @cached_property
    def open_refitter(self) -> Deviances:
        best = self.over_every_lambda
        return self.refitter if best is self.maximum else self._around(best)

    def _around(self, reference: Maximum) -> Deviances:
        search = self.search.suited_to(reference.restrictions)
        return Deviances(search, reference, self.sampling, self._at)

    def _at(self, maximum: Maximum) -> LikelihoodFit:
        return LikelihoodFit(self.search, maximum, self.sampling)

    def limits(self, contrasts: FloatArray) -> FloatArray:
        return self.maximum.limits(contrasts)

    @cached_property
    def methods(self) -> Mapping[str | None, str]:
        names = [m for m in (*ESTIMATORS, NAIVE) if m != "spe" or self.maximum.restrictions.is_mar]
        return {None: "msi", **dict(zip(names, names, strict=True))}

    def imputes(self, method: str) -> bool:
        return method != NAIVE and ESTIMATORS[method].imputes

    def weights(self, method: str) -> ClassWeights:
        if method == NAIVE:
            return ClassWeights.of(self.sample, self.sample.indicators.astype(float), exact=False)
        values = np.empty((self.sample.n_classes, self.sample.n))
        for rows, block, fitted in self._blocks():
            values[:, rows] = ESTIMATORS[method].weights(block, fitted)
        weights = ClassWeights.of(self.sample, values, exact=False)
        if ESTIMATORS[method].rescales_shares:
            return weights._replace(shares=weights.shares / weights.shares.sum())
        return weights

    def open_weights(self, method: str) -> OpenWeights | None:
        return None

    def slope(self, method: str, gradient: FloatArray, rows: IntArray | None) -> FloatArray:
        slope = np.zeros(self.sample.n_params)
        for some, block, fitted in self._blocks(rows) if method != NAIVE else ():
            slopes = ESTIMATORS[method].slopes(block, fitted, block.weigh(gradient[:, some]))
            slope += parameter_gradient(block, slopes)
        return slope

    def influence(self, direct: FloatArray, slopes: FloatArray) -> Influence:
        if not slopes.any():
            return Influence(direct, slopes)
        curvature, precision = self.maximum.curvature, self.maximum.precision
        responses = slopes @ curvature.inverse
        for rows, block, fitted in self._blocks():
            direct[:, rows] += responses @ subject_scores(block, fitted)
        # A prior is one more observation. Without its share of the variance, the intervals
        # would shrink as the penalty's bias grows.
        outside = responses @ precision @ responses.T
        if precision.any():
            direct -= self.sample.weigh(direct).sum(axis=1, keepdims=True) / self.sample.size
        if curvature.ridge.size:
            undetermined(outside, np.linalg.norm(slopes @ curvature.ridge, axis=1) > 1e-6)
        return Influence(direct, slopes, outside)

    def influence_if_verified(
        self, method: str, gradient: FloatArray, response: FloatArray, rows: IntArray | None
    ) -> HypotheticalInfluence:
        if method == NAIVE:
            return VerifiedFit(self.sample).influence_if_verified(method, gradient, response, rows)
        pulls, chances = np.empty((2, *gradient.shape))
        damping = self.search.suited_to(self.maximum.restrictions).damping
        for some, block, fitted in self._blocks(rows):
            moved = predictors(block, response @ self.maximum.whole_inverse)
            own = ESTIMATORS[method].if_verified(fitted, gradient[:, some])
            of_class = moved.disease - np.einsum("kn,kn->n", moved.disease, fitted.disease)
            of_class *= damping[:, some if rows is None else rows[some]]
            own = own + moved.verification * (1 - fitted.verification) + of_class
            unseen = HypotheticalInfluence.of(block, own, fitted.verification)
            pulls[:, some], chances[:, some] = unseen.terms, unseen.chances
        return HypotheticalInfluence(pulls, chances)

    def resampler(self) -> Resampler:
        restrictions = self.maximum.restrictions
        starts = self.search.suited_to(restrictions).guided_starts(restrictions)
        return partial(_refit, restrictions, starts)

    def _blocks(
        self, rows: IntArray | None = None
    ) -> Iterator[tuple[slice, Sample, Probabilities]]:
        sample, fitted = self.sample, self.maximum.probabilities
        if rows is not None:
            sample, fitted = self._subgroup.get(rows, lambda x: (sample.take(x), fitted.take(x)))
        if sample.n <= BLOCK:
            yield slice(None), sample, fitted
        else:
            yield from ((some, sample.take(some), fitted.take(some)) for some in spans(sample.n))

    @cached_property
    def _subgroup(self) -> LastRows[tuple[Sample, Probabilities]]:
        return LastRows()


def _refit(
    restrictions: Restrictions, starts: FloatArray, sample: Sample, sampling: Sampling, rng: Any
) -> LikelihoodFit:
    require_estimable(sample)
    search = Search(sample)
    objective = Objective(search.likelihood, restrictions)
    best = distinct_maxima(objective, climb(objective, starts, tolerance=1e-7, race=True))[0]
    if best.least_information < 0.05:
        best = Maximum.at(objective, best.params, best.stationary)
    if not best.converged:
        raise Unfittable("the fit did not converge")
    if best.curvature.ridge.size:
        raise Unfittable("lambda was not identified")
    return LikelihoodFit(search, best, sampling)
