"""The doubly robust class weights at one lambda, and how they answer to each subject.

The verified are weighted up by their odds against verification. What that leaves unbalanced is
imputed by the class probabilities of the unverified. See docs/method.md, "The robust route".
"""

from functools import cached_property

import numpy as np

from nivus_sm._typing import FloatArray, IntArray
from nivus_sm.fitting.protocol import NAIVE
from nivus_sm.fitting.robust.equations import Equations, Inverse
from nivus_sm.sample.prior import FINITE

DOUBLY_ROBUST, INVERSE_WEIGHTS = "dr", "ipw"
# No subject's influence is more than multiplied by ten.
_MOST_LEVERAGE = 0.9


class Weighting:
    """The equations' solution at a point, by subject.

    Any `tilts`, shape (n_classes, n_rows), are each subject's own exp(-lambda). With them or with
    an infinite lambda, the verification equation is that of `Equations.marginal`.

    Attributes
    ----------
    if_unverified : ndarray
        rho_k(0), each class's chance for an unverified subject.
    odds : ndarray
        o, the odds against verification in a verified subject's own class; 0 for the rest.
    excess : ndarray
        e = V / pi - 1, which is o for the verified and -1 for the rest.
    """

    def __init__(
        self,
        equations: Equations,
        params: FloatArray,
        rows: IntArray | None = None,
        tilts: FloatArray | None = None,
    ) -> None:
        self.equations, self.params = equations, params
        self.sample = sample = equations.sample if rows is None else equations.sample.take(rows)
        own_rows, pool = slice(None) if rows is None else rows, equations.of_pool
        self.if_verified = (equations.if_verified if pool is None else pool.chances)[:, own_rows]
        lambdas = params[sample.layout.lambdas]
        self._is_marginal = tilts is not None or np.abs(lambdas).max() > FINITE
        if tilts is None:
            tilts = np.ones((sample.n_classes, sample.n_groups))
            tilts[:-1] = np.exp(-lambdas).reshape(sample.n_groups, -1).T
            self._tilts: FloatArray = tilts if sample.groups is None else tilts[:, sample.groups]
        else:
            self._tilts = tilts[:, own_rows]
        with np.errstate(under="ignore"):
            self.if_unverified: FloatArray = self.if_verified * self._tilts
            self._mean_tilt = self.if_unverified.sum(axis=0)
            self.if_unverified *= 1 / self._mean_tilt
            own_tilt = np.einsum("kn,kn->n", self._tilts, sample.outcomes[:-1])
            self.odds = self._base_odds() * own_tilt
        self.excess = self.odds - sample.outcomes[-1]

    def _fitted_odds(self) -> FloatArray:
        logits = self.params[self.sample.layout.verification] @ self.sample.verification
        return np.exp(np.minimum(-logits, 200))

    def _base_odds(self) -> FloatArray:
        """The odds against verification where the tilt is 1."""
        if self.sample.odds is not None:
            # The design's probabilities are kept as the average over the classes.
            return self.sample.odds / self._mean_tilt
        return self._fitted_odds() / self._mean_tilt if self._is_marginal else self._fitted_odds()

    @cached_property
    def _calibrated(self) -> FloatArray:
        """The `odds` that the verification equation was solved for."""
        return self._fitted_odds() * self.sample.verified if self._is_marginal else self.odds

    @cached_property
    def class_odds(self) -> FloatArray:
        """The odds against verification in each class, shape (n_classes, n_rows)."""
        with np.errstate(under="ignore"):
            return self._base_odds() * self._tilts

    @cached_property
    def class_chances(self) -> FloatArray:
        """The chance of verification in each class, shape (n_classes, n_rows)."""
        return 1 / (1 + self.class_odds)

    @property
    def chances(self) -> FloatArray:
        """Each subject's chance of verification whatever their class, shape (n_rows,)."""
        with np.errstate(under="ignore"):
            return 1 / (1 + self._base_odds() * self._mean_tilt)

    def predicted(self, which: str) -> FloatArray:
        """One of the likelihood's `PREDICTIONS`, shape (n_classes, n_rows) or (1, n_rows)."""
        if which == "verified":
            return self.chances[None]
        if self.sample.odds is not None and which != "verification":
            # With the chances known, lambda is 0.
            return self.equations.if_verified
        if which == "disease":
            return self.if_unverified + self.chances * (self.if_verified - self.if_unverified)
        if which == "verification":
            return self.class_chances
        return self.if_verified if which == "disease_if_verified" else self.if_unverified

    @cached_property
    def _weighted(self) -> FloatArray:
        return self.sample.verification * self.sample.weigh(self._calibrated)

    @cached_property
    def inverse(self) -> Inverse:
        """The calibration's inverse information. Known probabilities have nothing to calibrate."""
        size = len(self.sample.verification)
        if self.sample.odds is not None:
            return Inverse(np.zeros((size, size)), np.empty((size, 0)))
        return Inverse.of(self._weighted @ self.sample.verification.T)

    @cached_property
    def inflation(self) -> FloatArray:
        """1 / (1 - leverage): a heavy subject pulls the fit so near that its residual shrinks.

        Its shape is (n_rows,).
        """
        z = self.sample.verification
        leverage = self._calibrated * np.einsum("in,in->n", self.inverse.matrix @ z, z)
        leverage *= 1 if self.sample.weights is None else self.sample.weights
        if (pool := self.equations.of_pool) is not None:
            leverage += pool.leverage * (self.odds > 0)
        return 1 / (1 - np.minimum(leverage, _MOST_LEVERAGE))

    def weights(self, method: str) -> FloatArray:
        """The class weights, shape (n_classes, n_rows)."""
        if method == NAIVE:
            return self.sample.indicators.astype(float)
        weights = self.sample.outcomes[:-1] * (1 + self.odds)
        if method == DOUBLY_ROBUST:
            weights -= self.excess * self.if_unverified
        return weights

    def slope(self, method: str, gradient: FloatArray) -> FloatArray:
        """The derivative of the sum of gradient times weights in the parameters.

        `gradient` has shape (n_classes, n_rows), and the result (n_params,).
        """
        if method == NAIVE:
            return np.zeros(len(self.params))
        own = np.einsum("kn,kn->n", gradient, self.sample.outcomes[:-1])
        if method == INVERSE_WEIGHTS:
            return self._chain(-self.odds * own, 0 * gradient[:-1])
        mean = np.einsum("kn,kn->n", gradient, self.if_unverified)
        by_class = (mean - gradient[:-1]) * self.if_unverified[:-1] * self.excess
        return self._chain(self.odds * (mean - own), by_class)

    def balance_slope(self, k: int) -> FloatArray:
        """The derivative of the sum of e rho_k(0), shape (n_params,), with m taken as known."""
        rho = self.if_unverified
        by_class = -rho[k] * rho[:-1]
        by_class[k] += rho[k]
        slope = self._chain(-self.odds * rho[k], by_class * self.excess)
        slope[self.sample.layout.disease] = 0
        return slope

    def pull(self, slopes: FloatArray, rows: slice = slice(None)) -> FloatArray:
        """Each subject's term in the error of what has these slopes, through both equations.

        `slopes` has shape (n_estimates, n_params), and the result (n_estimates, n_rows).
        """
        sample, equations = self.sample, self.equations
        _, verify, disease = sample.layout
        terms = (slopes[:, verify] @ self.inverse.matrix) @ sample.verification[:, rows]
        terms *= self._calibrated[rows] - sample.outcomes[-1, rows]
        responses = slopes[:, disease] @ equations.inverse.matrix
        by_class = responses.reshape(len(slopes), sample.n_classes - 1, -1).swapaxes(0, 1)
        for response, surprise in zip(by_class, equations.surprises, strict=True):
            terms += response @ sample.disease[:, rows] * surprise[rows]
        return terms

    def weighted_if_verified(self, method: str, gradient: FloatArray) -> FloatArray:
        """Each subject's sum of gradient times weights, if they were verified in each class.

        The gradient and the result have shape (n_classes, n_rows).
        """
        imputed = (gradient * self.if_unverified).sum(axis=0) if method == DOUBLY_ROBUST else 0
        return gradient + self.class_odds * (gradient - imputed)

    def pull_if_verified(self, slope: FloatArray, inverse: FloatArray) -> FloatArray:
        """Each subject's `pull` if verified in each class, shape (n_classes, n_rows).

        `slope` has shape (n_params,), and `inverse` is the calibration's inverse information. The
        pull through the disease equation is left out: it is of second order, and at an outlying
        value it would be a linear step that no refit takes.
        """
        sample = self.sample
        odds = self._fitted_odds() if self._is_marginal else self.class_odds
        return (slope[sample.layout.verification] @ inverse) @ sample.verification * odds

    def along_lambda(self, slopes: FloatArray) -> FloatArray:
        """Slopes in lambda, with the calibration following it.

        `slopes` has shape (n_estimates, n_params), and the result (n_estimates, n_lambdas).
        """
        lambdas, verify, _ = self.sample.layout
        tangent = -self.inverse.matrix @ (
            self._weighted @ self.sample.by_lambda(self.sample.indicators[:-1]).T
        )
        return slopes[:, lambdas] + slopes[:, verify] @ tangent

    def _chain(self, by_logit: FloatArray, by_class: FloatArray) -> FloatArray:
        """From slopes in the verification logit and in the logits of rho(0), to the parameters."""
        sample = self.sample
        by_logit, by_class = sample.weigh(by_logit), sample.weigh(by_class)
        by_disease, by_tau = by_class, sample.verification @ by_logit
        if sample.odds is not None or self._is_marginal:
            by_class = by_class + by_logit * self.if_unverified[:-1]
            by_disease = by_class - by_logit * self.if_verified[:-1]
        if sample.odds is not None:
            by_tau[:] = 0
        if sample.pool is not None:
            # A follow-up imputes by a model of its own, whose error enters by the leverage.
            by_disease = 0 * by_disease
        by_lambda = sample.by_lambda(sample.outcomes[:-2] * by_logit - by_class).sum(axis=1)
        return np.concatenate([by_lambda, by_tau, (by_disease @ sample.disease.T).ravel()])
