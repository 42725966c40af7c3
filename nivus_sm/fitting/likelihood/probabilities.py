"""The model's probabilities, and the chain rule between predictors and parameters.

Verification follows a logit in each class, and the classes a multinomial logit. Bayes' rule gives
the classes of the unverified. See docs/method.md, "The model".
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from nivus_sm._typing import FloatArray, IntArray
from nivus_sm.numerics.blocks import BLOCK, spans
from nivus_sm.sample.subjects import Sample

# Each kind of probability, and the equations that it needs.
PREDICTIONS = {
    "disease": ("disease",),
    "verification": ("verification",),
    "disease_if_unverified": ("verification", "disease"),
    "disease_if_verified": ("verification", "disease"),
    "verified": ("verification", "disease"),
}
# Up to this size of logit, no product of two probabilities underflows.
_MODERATE = 200.0


class Predictors(NamedTuple):
    """A value for each class and subject on the logit scale of each equation.

    Holds the linear predictors themselves, or derivatives with respect to them.
    """

    verification: FloatArray
    disease: FloatArray


class Bayes(NamedTuple):
    """Class probabilities before and after an event, and the event's own probability.

    The logarithm of that is ``log(marginal) + log_scale``.
    """

    prior: FloatArray
    event: FloatArray
    no_event: FloatArray
    posterior: FloatArray
    marginal: FloatArray
    log_scale: FloatArray | float = 0.0


def predictors(sample: Sample, params: FloatArray) -> Predictors:
    """Linear predictors of shape (classes, n), or (classes, batch, n) for a batch of parameters."""
    lambdas, verification, disease = (params[..., part] for part in sample.layout)
    shape = (sample.n_classes, *params.shape[:-1], sample.n)
    result = Predictors(np.empty(shape), np.empty(shape))
    np.matmul(verification, sample.verification, out=result.verification[-1])
    np.add(result.verification[-1], lambdas.T[..., None], out=result.verification[:-1])
    by_class = disease.reshape(*params.shape[:-1], sample.n_classes - 1, -1).swapaxes(0, -2)
    np.matmul(by_class, sample.disease, out=result.disease[:-1])
    result.disease[-1] = 0
    return result


def parameter_gradient(sample: Sample, slopes: Predictors) -> FloatArray:
    """Turn derivatives with respect to the predictors into one with respect to the parameters.

    The slopes have shape (n_classes, n_rows), and the result (n_params,).
    """
    by_lambda, by_class = slopes.verification[:-1].sum(axis=1), slopes.disease[:-1]
    by_tau = sample.verification @ slopes.verification.sum(axis=0)
    return np.concatenate([by_lambda, by_tau, (by_class @ sample.disease.T).ravel()])


def bayes(sample: Sample, params: FloatArray, verified: bool = False) -> Bayes:
    """Condition the classes on the event that a subject is unverified, or else that they are.

    `params` has shape (n_params,) or (n_fits, n_params). The probabilities then have shape
    (n_classes, n_rows) or (n_classes, n_fits, n_rows).
    """
    lambdas, verification, disease = (params[..., part] for part in sample.layout)
    sign, others = -1.0 if verified else 1.0, sample.n_classes - 1
    prior, no_event = np.empty((2, sample.n_classes, *params.shape[:-1], sample.n))
    np.matmul(sign * verification, sample.verification, out=no_event[-1])
    by_class = disease.reshape(*params.shape[:-1], others, len(sample.disease)).swapaxes(0, -2)
    np.matmul(by_class, sample.disease, out=prior[:-1])
    largest = max(prior[:-1].max(initial=0), no_event[-1].max(initial=0), np.abs(lambdas).max())
    if largest > _MODERATE:
        return _bayes_by_logarithms(predictors(sample, params), sign)
    with np.errstate(under="ignore"):
        np.exp(prior[:-1], out=prior[:-1])
        prior[-1] = 1
        prior *= 1 / prior.sum(axis=0)
        # The classes' odds differ by a factor, so one exponential serves them all.
        np.exp(no_event[-1], out=no_event[-1])
        np.multiply(no_event[-1], np.exp(sign * lambdas).T[..., None], out=no_event[:-1])
        event = no_event + 1
        np.reciprocal(event, out=event)
        no_event *= event
        posterior = prior * event
        marginal = posterior.sum(axis=0)
        posterior *= 1 / marginal
    return Bayes(prior, event, no_event, posterior, marginal)


def _bayes_by_logarithms(linear: Predictors, sign: float) -> Bayes:
    """Several times slower, and safe at any logit."""
    with np.errstate(under="ignore"):
        prior = special.log_softmax(linear.disease, axis=0)
        event = special.log_expit(-sign * linear.verification)
        top = (prior + event).max(axis=0)
        posterior = np.exp(prior + event - top)
        marginal, no_event = posterior.sum(axis=0), special.expit(sign * linear.verification)
        return Bayes(np.exp(prior), np.exp(event), no_event, posterior / marginal, marginal, top)


def softmax_slopes(probabilities: FloatArray, gradient: FloatArray) -> FloatArray:
    """Carry a gradient with respect to class probabilities back to their logits.

    All three have shape (n_classes, n_rows).
    """
    weighted = probabilities * gradient
    return weighted - probabilities * weighted.sum(axis=0)


def predicted(sample: Sample, params: FloatArray, which: str) -> FloatArray:
    """One of the `PREDICTIONS`, shape (n_classes, n_rows), at `params` of shape (n_params,).

    "verified" is of no one class, and has one row.
    """
    chances = bayes(sample, params, verified=which != "disease_if_unverified")
    if which == "verified":
        with np.errstate(under="ignore"):
            return (chances.prior * chances.event).sum(axis=0, keepdims=True)
    return {"disease": chances.prior, "verification": chances.event}.get(which, chances.posterior)


@dataclass(frozen=True, eq=False)
class Probabilities:
    """The paper's rho_k, pi_k and rho_k(0), a row a class."""

    disease: FloatArray
    verification: FloatArray
    disease_if_unverified: FloatArray

    @classmethod
    def at(cls, sample: Sample, params: FloatArray) -> Probabilities:
        """Every subject's probabilities at `params`, shape (n_params,)."""
        if sample.n <= BLOCK:
            unverified = bayes(sample, params)
            return cls(unverified.prior, unverified.no_event, unverified.posterior)
        result = np.empty((3, sample.n_classes, sample.n))
        for rows in spans(sample.n):
            unverified = bayes(sample.take(rows), params)
            result[0, :, rows] = unverified.prior
            result[1, :, rows] = unverified.no_event
            result[2, :, rows] = unverified.posterior
        return cls(*result)

    def take(self, rows: slice | IntArray) -> Probabilities:
        """Those of some `rows`, shape (n_taken,). A slice copies nothing."""
        return Probabilities(*(each[:, rows] for each in vars(self).values()))

    def disease_given_observed(self, sample: Sample) -> FloatArray:
        """The observed class where it is known, else rho_k(0), shape (n_classes, n_rows)."""
        posterior = self.disease_if_unverified * sample.outcomes[-1]
        posterior += sample.outcomes[:-1]
        return posterior
