"""The search for the highest maximum.

The likelihood can have several maxima, so Newton's method climbs from the MAR fit and from fits in
which some classes are verified far more readily. See docs/method.md, "The search".
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from nivus_sm._typing import FloatArray
from nivus_sm.fitting.likelihood.curvature import class_offsets
from nivus_sm.fitting.likelihood.damping import damping
from nivus_sm.fitting.likelihood.derivatives import Likelihood
from nivus_sm.fitting.likelihood.mar import MarLikelihood
from nivus_sm.fitting.likelihood.maximum import Maximum
from nivus_sm.fitting.likelihood.objective import Objective, Restrictions
from nivus_sm.numerics.blocks import spans
from nivus_sm.numerics.newton import MAX_ITERATIONS, TOLERANCE, Ascents, climb
from nivus_sm.numerics.progress import progress
from nivus_sm.sample.subjects import Sample

# How far apart the starts put the classes' verification logits.
_START_OFFSET = 5.0
_SETTLING_STEPS = 2
# Maxima closer than this in log-likelihood are the same one.
_SAME = 1e-6
# In a large sample, starts closer than this in every parameter are not both climbed.
_SAME_HILL = 0.5
_SMALLEST_SUBSAMPLE, _LARGEST_SUBSAMPLE = 2000, 32_000
# A subsample guides the search only if it pins lambda down this well.
_GUIDING_SE = 1.0
# Keeps a subsample's lambda off the plateau at infinity, which Newton steps cannot leave.
_SUBSAMPLE_PRIOR_SD = 5.0


class Search:
    """Fits of one sample under any restrictions, which share the MAR fit as their origin."""

    def __init__(self, sample: Sample, coef_prior_sd: float | None = None) -> None:
        self.sample, self._coef_prior_sd = sample, coef_prior_sd
        self._penalised: dict[float | None, Search] = {}
        self._subsamples: dict[int, Search] = {}

    @cached_property
    def likelihood(self) -> Likelihood:
        """The sample's log-likelihood."""
        return Likelihood(self.sample)

    def suited_to(self, restrictions: Restrictions) -> "Search":
        """The search whose origin has the same prior on the coefficients.

        Under separation the plain MAR fit is so far out that no penalised climb returns from it.
        """
        sd = restrictions.coef_prior_sd
        if sd == self._coef_prior_sd:
            return self
        return self._penalised.get(sd) or self._penalised.setdefault(sd, Search(self.sample, sd))

    @cached_property
    def mar(self) -> Maximum:
        """The fit at lambda = 0, where the likelihood is concave."""
        restrictions = Restrictions(np.zeros(self.sample.n_classes - 1), None, self._coef_prior_sd)
        guide = self._subsample(self._first_size)
        start = np.zeros(self.sample.n_params) if guide is None else guide.mar.params
        objective = Objective(MarLikelihood(self.likelihood), restrictions)
        # It serves as a start and for its log-likelihood, which errs by the cube of the last step.
        ascents = climb(objective, start[None], shortest_step=1e-4)
        return Maximum.reached(self.sample, restrictions, ascents, 0)

    @cached_property
    def damping(self) -> FloatArray:
        """How much of their linear pull each subject would keep, shape (n_classes, n_rows).

        Who is outlying hardly depends on lambda, so that of the MAR fit serves every other.
        """
        sample, chances = self.sample, self.mar.probabilities.disease
        covariance = self.mar.curvature.inverse[sample.layout.disease, sample.layout.disease]
        blocks = ((sample.disease[:, rows], chances[:, rows]) for rows in spans(sample.n))
        return np.hstack([damping(*block, covariance) for block in blocks])

    @cached_property
    def unrestricted(self) -> Maximum:
        """The maximum likelihood fit."""
        return self.maximise(Restrictions.none(self.sample.n_classes))

    @progress("fit")
    def maximise(self, restrictions: Restrictions, **options: Any) -> Maximum:
        """The highest of the `maxima`, with the others as its rivals."""
        suited = self.suited_to(restrictions)
        best, *rivals = suited.maxima(restrictions, **options)
        iterations = best.iterations + (suited.mar.iterations if restrictions.is_mar else 0)
        # In a large sample the last step is too short to matter, unless a direction is flat.
        if self.sample.n <= _LARGEST_SUBSAMPLE or best.least_information < 1:
            best = Maximum.at(
                Objective(self.likelihood, restrictions), best.params, best.stationary
            )
        return replace(best, iterations=iterations, rivals=tuple(rivals))

    def maxima(
        self,
        restrictions: Restrictions,
        *,
        start: FloatArray | None = None,
        maxiter: int = MAX_ITERATIONS,
        tolerance: float = TOLERANCE,
        optimiser: Callable[[Objective, FloatArray], FloatArray] | None = None,
    ) -> list[Maximum]:
        """The maxima reached from the usual starts and from `start`, highest first.

        An `optimiser` moves the starts before Newton's method finishes from where it ends.

        `start` has shape (n_params,).
        """
        objective = Objective(self.likelihood, restrictions)
        starts = self.guided_starts(restrictions)
        if start is not None:
            fixed = np.flatnonzero(~np.isnan(restrictions.fixed))
            if self.sample.n > _LARGEST_SUBSAMPLE:
                starts = starts[np.abs(starts - start).max(axis=1) > _SAME_HILL]
            starts = np.vstack([starts, start])
            starts[-1, fixed] = restrictions.fixed[fixed]
        if optimiser is not None:
            starts = optimiser(objective, starts)
        ascents = climb(objective, starts, maxiter=maxiter, tolerance=tolerance, race=True)
        return distinct_maxima(objective, ascents)

    def starts(self, restrictions: Restrictions) -> FloatArray:
        """The MAR fit, and fits with some of the classes verified far more readily.

        The result has shape (n_starts, n_params).
        """
        patterns = np.array(list(product((0.0, _START_OFFSET), repeat=self.sample.n_classes))[:-1])
        # Among many classes: one against the rest, or the milder ones against the more severe.
        raised, changes = (patterns > 0).sum(axis=1), (np.diff(patterns) != 0).sum(axis=1)
        patterns = patterns[np.isin(raised, (1, self.sample.n_classes - 1)) | (changes <= 1)]
        lambdas = patterns[:, :-1] - patterns[:, -1:]
        lambdas = np.where(np.isnan(restrictions.fixed), lambdas, restrictions.fixed)
        lambdas = lambdas[np.sort(np.unique(lambdas, axis=0, return_index=True)[1])]
        starts = self.moved_from_mar(lambdas)
        if not len(restrictions.free_lambdas):
            return starts
        held = Objective(self.likelihood, self.mar.restrictions)
        return climb(held, starts, maxiter=_SETTLING_STEPS).params

    def moved_from_mar(self, lambdas: FloatArray) -> FloatArray:
        """The MAR fit moved to each row of `lambdas`, with about as many subjects unverified.

        `lambdas` has shape (n_fits, n_lambdas), and the result (n_fits, n_params).
        """
        offsets = np.hstack([lambdas, np.zeros((len(lambdas), 1))])
        totals = np.bincount(self.sample.outcome + 1, self.sample.counts)[1:]
        shifted = np.log(totals / totals.sum()) - offsets
        offsets += np.logaddexp.reduce(shifted, axis=1, keepdims=True)
        starts = self.mar.params + offsets @ class_offsets(self.sample)
        starts[:, self.sample.layout.lambdas] = lambdas
        return starts

    @property
    def _first_size(self) -> int:
        return max(_SMALLEST_SUBSAMPLE, 60 * self.sample.n_params)

    def guided_starts(self, restrictions: Restrictions) -> FloatArray:
        """The maxima of the smallest subsample that says enough of lambda, or the usual starts.

        The result has shape (n_starts, n_params).
        """
        size = self._first_size
        prior_sd = min(restrictions.prior_sd or np.inf, _SUBSAMPLE_PRIOR_SD)
        tamed = replace(restrictions, prior_sd=prior_sd)
        while not restrictions.is_mar and (guide := self._subsample(size)) is not None:
            objective = Objective(guide.likelihood, tamed)
            ascents = climb(objective, guide.starts(tamed), tolerance=1e-3, race=True)
            maxima = distinct_maxima(objective, ascents)
            variances = np.diag(maxima[0].curvature.inverse)[self.sample.layout.lambdas]
            if variances.max() < _GUIDING_SE**2 or size >= _LARGEST_SUBSAMPLE:
                return np.array([fit.params for fit in maxima])
            size *= 4
        return self.starts(restrictions)

    def _subsample(self, size: int) -> "Search | None":
        """About `size` weighted subjects, with rare outcomes and rare covariates well covered."""
        sample = self.sample
        if sample.n < 4 * size:
            return None
        if size not in self._subsamples:
            outcome = sample.outcome.astype(np.intp) + 1
            groups = np.maximum(np.bincount(outcome), 1)
            chance = (1 + sample.n / (len(groups) * groups)).take(outcome)
            for design in (sample.verification, sample.disease):
                chance += np.einsum("ij,ij->j", design, design) / (2 * len(design))
            chance = np.minimum(chance * (size / chance.sum()), 1)
            rows = np.flatnonzero(np.random.default_rng(0).random(sample.n) < chance)
            counts = (1 if sample.counts is None else sample.counts[rows]) / chance[rows]
            small = sample.take(rows, counts / counts.mean())
            self._subsamples[size] = Search(small, self._coef_prior_sd)
        return self._subsamples[size]


def distinct_maxima(objective: Objective, ascents: Ascents) -> list[Maximum]:
    """The highest end point, then each other maximum once.

    Among equals a converged climb wins, then the earliest start, so a flat likelihood leaves
    lambda at MAR.
    """
    maxima: list[Maximum] = []
    left = np.arange(len(ascents.value))
    while left.size:
        top = ascents.value[left].max()
        same = ~(ascents.value[left] < top - _SAME - 1e-13 * abs(top))
        row = left[same][ascents.converged[left[same]].argmax()]
        if not maxima or ascents.converged[row]:
            maxima.append(Maximum.reached(objective.sample, objective.restrictions, ascents, row))
        left = left[~same]
    return maxima
