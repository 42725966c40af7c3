"""The one piece of code that joins any estimator to any measure, and yields every variance."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nivus_sm._typing import FloatArray, IntArray
from nivus_sm.accuracy.estimators import ESTIMATORS, Estimator
from nivus_sm.likelihood.fit import Fit
from nivus_sm.likelihood.probabilities import parameter_gradient, predictors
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
    """Several measures under one estimator, with each subject's influence on each (a row)."""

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
        """Pairs of estimator and measure with their covariance; the shares are the last one's."""
        n, count = self.sample.n, len(requests)
        values, contributions = np.empty(count), np.empty((count, n))
        responses = np.zeros((count, self.sample.n_params))
        identified, scale = np.ones(count, dtype=bool), np.ones(count)
        for row, (method, measure) in enumerate(requests):
            if row == 0 or method != requests[row - 1][0]:
                weights = self.weights(method)
            values[row], gradient, u_statistic = measure(weights)
            np.einsum("kn,kn->n", gradient, weights.values, out=contributions[row])
            scale[row] = np.sqrt(n / (n - 1)) if u_statistic else 1
            if self.fit is not None and method in ESTIMATORS:
                slope = _parameter_slope(self.fit, ESTIMATORS[method], gradient)
                identified[row] = np.linalg.norm(slope @ self.fit.curvature.ridge) < 1e-6
                responses[row] = self.fit.curvature.inverse @ slope
                _add_score_term(self.fit, responses[row], contributions[row])

        prior: FloatArray | float = 0.0
        if self.fit is not None and self.fit.assumptions.prior_sd is not None:
            # The prior is one more observation. Without its share of the variance, the intervals
            # would shrink as the penalty's bias grows.
            contributions -= contributions.mean(axis=1, keepdims=True)
            prior = (responses * self.fit.assumptions.precision(responses.shape[1])) @ responses.T
        sums = cluster_sums(contributions, self.clusters)
        units = sums.shape[1]
        # The factor is 1 where every subject is a cluster of one.
        covariance = sums @ sums.T * (units / (units - 1) * (n - 1) / n) * np.outer(scale, scale)
        covariance += prior
        if not identified.all():
            covariance[~np.outer(identified, identified)] = np.nan
            covariance[~identified, ~identified] = np.inf
        contributions *= n
        return Estimates(values, covariance, contributions, weights.shares)


def _parameter_slope(fit: Fit, estimator: Estimator, gradient: FloatArray) -> FloatArray:
    """The derivative of a measure with respect to the parameters."""
    total = np.zeros(fit.sample.n_params)
    for rows in spans(fit.sample.n):
        block = fit.sample.take(rows)
        slopes = estimator.slopes(block, fit.probabilities.take(rows), gradient[:, rows])
        total += parameter_gradient(block, slopes)
    return total


def _add_score_term(fit: Fit, response: FloatArray, contributions: FloatArray) -> None:
    """Add each subject's score times `response`, with no array of scores."""
    for rows in spans(fit.sample.n):
        block = fit.sample.take(rows)
        slopes = fit.probabilities.take(rows).score_slopes(block)
        for slope, change in zip(slopes, predictors(block, response), strict=True):
            contributions[rows] += np.einsum("kn,kn->n", slope, change)
