"""What an assumption adds: K - 1 sums over subjects whose mean is zero at the true lambda.

Their squared length in standard errors, S, is chi-squared there, and so tells which values of
lambda are plausible. See docs/method.md, "The robust route".
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nivus_sm._typing import FloatArray
from nivus_sm.fitting.robust.weighting import DOUBLY_ROBUST, Weighting
from nivus_sm.sample.sampling import Sampling


@dataclass(frozen=True, eq=False)
class Moments:
    """The sums M, each subject's term psi in them, and the covariance from any outside study.

    `if_verified` gives a combination of the terms, for some subjects if verified in each class.
    """

    values: FloatArray
    terms: FloatArray
    outside: FloatArray
    weighting: Weighting
    sampling: Sampling
    slopes: Callable[[], FloatArray]
    if_verified: Callable[[Weighting, FloatArray], FloatArray]

    @cached_property
    def jacobian(self) -> FloatArray:
        """The sums' derivatives in lambda, shape (n_sums, n_lambdas)."""
        return self.weighting.along_lambda(self.slopes())

    @cached_property
    def whitener(self) -> FloatArray:
        """The inverse root of their covariance C. A sum that repeats the others gets no weight.

        Its shape is (n_sums, n_sums).
        """
        covariance = self.sampling.products(self.terms) + self.outside
        scale = 1 / np.sqrt(np.maximum(np.diag(covariance), np.finfo(float).tiny))
        values, axes = np.linalg.eigh(covariance * scale * scale[:, None])
        sound = values > 1e-10
        return (axes[:, sound] / np.sqrt(values[sound])) @ axes[:, sound].T * scale

    @property
    def residuals(self) -> FloatArray:
        """The sums in standard errors, shape (n_sums,), whose squares add up to S."""
        return self.whitener @ self.values

    @property
    def statistic(self) -> float:
        """S, which is chi-squared at the true lambda."""
        return float(self.residuals @ self.residuals)

    @property
    def information(self) -> FloatArray:
        """Half the curvature of S where it is near 0, shape (n_lambdas, n_lambdas)."""
        scaled = self.whitener @ self.jacobian
        return scaled.T @ scaled


def balance(weighting: Weighting, sampling: Sampling) -> Moments:
    """The sums of e rho_k(0). They tell of lambda since rho varies with the instruments."""
    sample, rho = weighting.sample, weighting.if_unverified[:-1]
    z, counts = sample.verification, sample.weigh(weighting.odds)
    explained = (rho * counts) @ z.T @ weighting.inverse.matrix
    terms = (rho - explained @ z) * weighting.excess
    # Where the verification formula explains all of rho, only rounding error is left.
    terms[np.abs(terms).max(axis=1) < 1e-9 * np.abs(rho * weighting.excess).max(axis=1)] = 0

    def slopes() -> FloatArray:
        return np.array([weighting.balance_slope(k) for k in range(len(rho))])

    def if_verified(some: Weighting, mix: FloatArray) -> FloatArray:
        left = mix @ some.if_unverified[:-1] - mix @ explained @ some.sample.verification
        return left * some.class_odds

    values, outside = sample.weigh(terms).sum(axis=1), np.zeros((len(rho), len(rho)))
    return Moments(values, terms, outside, weighting, sampling, slopes, if_verified)


def prevalence_slopes(weighting: Weighting) -> FloatArray:
    """The derivative of each class's total weight, but the last's, in the parameters.

    The result has shape (n_classes - 1, n_params).
    """
    shape = weighting.if_unverified.shape
    rows = (np.broadcast_to(row[:, None], shape) for row in np.eye(shape[0])[:-1])
    return np.array([weighting.slope(DOUBLY_ROBUST, row) for row in rows])


def prevalence_gaps(
    shares: FloatArray, study_size: float | None, weighting: Weighting, sampling: Sampling
) -> Moments:
    """The sums of w_k less the known prevalences, `shares` of shape (n_classes,)."""
    sample, known, slopes = weighting.sample, shares[:-1], prevalence_slopes(weighting)
    gaps = weighting.weights(DOUBLY_ROBUST)[:-1] - known[:, None]
    outside = (np.diag(known) - np.outer(known, known)) * sample.size**2 / (study_size or np.inf)
    values = sample.weigh(gaps).sum(axis=1)
    terms = gaps - values[:, None] / sample.size + weighting.pull(slopes)

    def if_verified(some: Weighting, mix: FloatArray) -> FloatArray:
        own = some.weighted_if_verified(DOUBLY_ROBUST, np.append(mix, 0)[:, None])
        own += some.pull_if_verified(mix @ slopes, weighting.inverse.matrix)
        return own - mix @ (known + values / sample.size)

    return Moments(values, terms, outside, weighting, sampling, lambda: slopes, if_verified)


def exclusion(n_index: int, weighting: Weighting, sampling: Sampling) -> Moments:
    """The sums of r w_k, where r is what the disease formula leaves of an excluded variable.

    The last `n_index` terms of the disease design are that variable, and then any powers of it.
    """
    sample, weights = weighting.sample, weighting.weights(DOUBLY_ROBUST)[:-1]
    x, (inverse, fit_of_z, r) = sample.disease[:-n_index], weighting.equations.projection(n_index)
    fit_of_weights = sample.weigh(weights) @ x.T @ inverse
    classes = np.eye(sample.n_classes)[:-1, :, None]
    slopes = np.array([weighting.slope(DOUBLY_ROBUST, k * r) for k in classes])
    terms = r * (weights - fit_of_weights @ x) + weighting.pull(slopes)

    def if_verified(some: Weighting, mix: FloatArray) -> FloatArray:
        own_x = some.sample.disease[:-n_index]
        own_r = some.sample.disease[-n_index] - fit_of_z @ own_x
        own = some.weighted_if_verified(DOUBLY_ROBUST, np.append(mix, 0)[:, None] * own_r)
        own += some.pull_if_verified(mix @ slopes, weighting.inverse.matrix)
        return own - own_r * (mix @ fit_of_weights @ own_x)

    values, outside = sample.weigh(weights) @ r, np.zeros((len(weights), len(weights)))
    return Moments(values, terms, outside, weighting, sampling, lambda: slopes, if_verified)
