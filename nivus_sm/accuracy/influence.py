"""The one piece of code that joins any estimator to any measure, and yields every variance."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nivus_sm._typing import FloatArray, IntArray
from nivus_sm.accuracy.estimators import ESTIMATORS
from nivus_sm.likelihood.derivatives import subject_scores
from nivus_sm.likelihood.fit import Fit
from nivus_sm.likelihood.probabilities import parameter_gradient
from nivus_sm.study.sample import Sample, spans


class ClassWeights(NamedTuple):
    """The weights w, a row a class, and their means theta."""

    values: FloatArray
    shares: FloatArray


class Measured(NamedTuple):
    """A measure's value and its gradient in the weights.

    The variance of a U-statistic divides by n - 1, and that of a plain ratio by n.
    """

    value: float
    gradient: FloatArray
    u_statistic: bool


Measure = Callable[[ClassWeights], Measured]


class Estimates(NamedTuple):
    """Several estimates; `influence` by subject and `shares` by class have a row for each."""

    values: FloatArray
    covariance: FloatArray
    influence: FloatArray
    shares: FloatArray

    @property
    def se(self) -> FloatArray:
        """The standard errors."""
        return np.sqrt(np.diag(self.covariance))


def cluster_sums(contributions: FloatArray, clusters: IntArray | None) -> FloatArray:
    """Each row's sums within the clusters, which are the independent units."""
    if clusters is None:
        return contributions
    return np.array([np.bincount(clusters, row) for row in contributions])


@dataclass(frozen=True, eq=False)
class Analysis:
    """A sample, the model fitted to it (None if all are verified), and any clusters."""

    sample: Sample
    fit: Fit | None = None
    clusters: IntArray | None = None

    def weights(self, method: str) -> ClassWeights:
        """An estimator's class weights."""
        sample, estimator = self.sample, ESTIMATORS.get(method)
        if self.fit is None or estimator is None:
            values = sample.indicators.astype(float)
        else:
            values = np.empty((sample.n_classes, sample.n))
            for rows in spans(sample.n):
                fitted = self.fit.probabilities.take(rows)
                values[:, rows] = estimator.weights(sample.take(rows), fitted)
        shares = values.sum(axis=1) / sample.n
        if estimator is not None and estimator.rescales_shares:
            shares /= shares.sum()
        return ClassWeights(values, shares)

    def estimate(self, method: str, measures: Sequence[Measure]) -> Estimates:
        """The measures under one estimator, with their covariance."""
        return self.estimate_jointly([(method, measure) for measure in measures])

    def estimate_jointly(self, requests: Sequence[tuple[str, Measure]]) -> Estimates:
        """Pairs of estimator and measure, with their covariance."""
        n, fit = self.sample.n, self.fit
        influence = np.empty((len(requests), n))
        parts = [
            self._at_fixed_params(*request, row)
            for request, row in zip(requests, influence, strict=True)
        ]
        values, u_statistic, shares, slopes = map(np.array, zip(*parts, strict=True))

        covariance = np.zeros((len(requests), len(requests)))
        if fit is not None and slopes.any():
            responses = slopes @ fit.curvature.inverse
            for rows in spans(n):
                scores = subject_scores(self.sample.take(rows), fit.probabilities.take(rows))
                influence[:, rows] += responses @ scores
            if fit.assumptions.prior_sd is not None:
                # The prior is one more observation. Without its share of the variance, the
                # intervals would shrink as the penalty's bias grows.
                influence -= influence.mean(axis=1, keepdims=True)
                covariance += (responses * fit.assumptions.precision(len(fit.params))) @ responses.T
            open_ended = np.linalg.norm(slopes @ fit.curvature.ridge, axis=1) > 1e-6
            covariance[open_ended], covariance[:, open_ended] = np.nan, np.nan
            covariance[open_ended, open_ended] = np.inf

        sums = cluster_sums(influence, self.clusters)
        units = sums.shape[1]
        # The second factor is 1 where every subject is a cluster of one.
        scale = np.sqrt(n / (n - u_statistic) * (units / (units - 1) * (n - 1) / n))
        covariance += np.einsum("in,jn->ij", sums, sums) * np.outer(scale, scale)
        influence *= n
        return Estimates(values, covariance, influence, shares)

    def _at_fixed_params(
        self, method: str, measure: Measure, contributions: FloatArray
    ) -> tuple[float, bool, FloatArray, FloatArray]:
        """Fill in each subject's direct contribution, and find the slope in the parameters."""
        weights = self.weights(method)
        value, gradient, u_statistic = measure(weights)
        np.einsum("kn,kn->n", gradient, weights.values, out=contributions)
        slope = np.zeros(self.sample.n_params)
        if self.fit is not None and method in ESTIMATORS:
            for rows in spans(self.sample.n):
                block, fitted = self.sample.take(rows), self.fit.probabilities.take(rows)
                slope += parameter_gradient(
                    block, ESTIMATORS[method].slopes(block, fitted, gradient[:, rows])
                )
        return value, u_statistic, weights.shares, slope
