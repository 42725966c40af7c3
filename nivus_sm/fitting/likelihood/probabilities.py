"""The model's probabilities, and the chain rule between predictors and parameters."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from nivus_sm._typing import FloatArray
from nivus_sm.numerics.blocks import spans
from nivus_sm.study.sample import Sample

# Each kind of probability, and the equations that it needs.
PREDICTIONS = {
    "disease": ("disease",),
    "verification": ("verification",),
    "disease_if_unverified": ("verification", "disease"),
    "disease_if_verified": ("verification", "disease"),
}
_LARGEST_EXPONENT = 700.0
_NEAR_UNDERFLOW = 1e-280


class Predictors(NamedTuple):
    """A value for each class and subject on the logit scale of each equation.

    Holds the linear predictors themselves, or derivatives with respect to them.
    """

    verification: FloatArray
    disease: FloatArray


class Bayes(NamedTuple):
    """Class probabilities before and after an event, and the event's own probability."""

    prior: FloatArray
    event: FloatArray
    no_event: FloatArray
    posterior: FloatArray
    log_marginal: FloatArray


def predictors(sample: Sample, params: FloatArray) -> Predictors:
    """Linear predictors of shape (classes, n), or (classes, batch, n) for a batch of parameters."""
    lambdas, verification, disease = (params[..., part] for part in sample.layout)
    shape = (sample.n_classes, *params.shape[:-1], sample.n)
    result = Predictors(np.empty(shape), np.empty(shape))
    np.matmul(verification, sample.verification, out=result.verification[-1])
    np.add(result.verification[-1], lambdas.T[..., None], out=result.verification[:-1])
    by_class = disease.reshape(
        *params.shape[:-1], sample.n_classes - 1, len(sample.disease)
    ).swapaxes(0, -2)
    np.matmul(by_class, sample.disease, out=result.disease[:-1])
    result.disease[-1] = 0
    return result


def parameter_gradient(sample: Sample, slopes: Predictors) -> FloatArray:
    """Turn derivatives with respect to the predictors into one with respect to the parameters."""
    return np.concatenate(
        [
            slopes.verification[:-1].sum(axis=1),
            sample.verification @ slopes.verification.sum(axis=0),
            (slopes.disease[:-1] @ sample.disease.T).ravel(),
        ]
    )


def bayes(disease: FloatArray, against: FloatArray, possible: FloatArray | None = None) -> Bayes:
    """Condition the classes on an event that has log odds `against` it in each class.

    `possible` is 0 for classes that are known not to be the subject's.
    """
    with np.errstate(under="ignore"):
        # The reference class has logit 0, so only overflow is to be feared.
        safe = disease.max(initial=0) < _LARGEST_EXPONENT
        prior = np.exp(disease if safe else disease - disease.max(axis=0))
        prior *= 1 / prior.sum(axis=0)
        safe = against.max(initial=0) < _LARGEST_EXPONENT
        no_event = np.exp(against if safe else np.minimum(against, _LARGEST_EXPONENT))
        event = no_event + 1
        np.reciprocal(event, out=event)
        no_event *= event
        posterior = prior * event
        if possible is not None:
            posterior *= possible
        marginal = posterior.sum(axis=0)
        lost = marginal < _NEAR_UNDERFLOW
        any_lost = lost.any()
        if any_lost:
            marginal[lost] = 1
        posterior *= 1 / marginal
        log_marginal = np.log(marginal)
        if any_lost:
            # Logarithms throughout are several times slower, so only these subjects get them.
            joint = special.log_softmax(disease[:, lost], axis=0)
            joint += special.log_expit(-against[:, lost])
            if possible is not None:
                joint[np.broadcast_to(possible, disease.shape)[:, lost] == 0] = -np.inf
            log_marginal[lost] = special.logsumexp(joint, axis=0)
            posterior[:, lost] = np.exp(joint - log_marginal[lost])
    return Bayes(prior, event, no_event, posterior, log_marginal)


def softmax_slopes(probabilities: FloatArray, gradient: FloatArray) -> FloatArray:
    """Carry a gradient with respect to class probabilities back to their logits."""
    weighted = probabilities * gradient
    return weighted - probabilities * weighted.sum(axis=0)


def predicted(sample: Sample, params: FloatArray, which: str) -> FloatArray:
    """One of the `PREDICTIONS`, a row a class."""
    linear = predictors(sample, params)
    found = bayes(
        linear.disease, linear.verification * (1 if which == "disease_if_unverified" else -1)
    )
    return {"disease": found.prior, "verification": found.event}.get(which, found.posterior)


@dataclass(frozen=True, eq=False)
class Probabilities:
    """The paper's rho_k, pi_k and rho_k(0), a row a class."""

    disease: FloatArray
    verification: FloatArray
    disease_if_unverified: FloatArray

    @classmethod
    def at(cls, sample: Sample, params: FloatArray) -> Probabilities:
        """Every subject's probabilities at `params`."""
        result = np.empty((3, sample.n_classes, sample.n))
        for rows in spans(sample.n):
            linear = predictors(sample.take(rows), params)
            unverified = bayes(linear.disease, linear.verification)
            result[0, :, rows] = unverified.prior
            result[1, :, rows] = unverified.no_event
            result[2, :, rows] = unverified.posterior
        return cls(*result)

    def take(self, rows: slice) -> Probabilities:
        """A view of some of the subjects."""
        return Probabilities(
            self.disease[:, rows], self.verification[:, rows], self.disease_if_unverified[:, rows]
        )

    def disease_given_observed(self, sample: Sample) -> FloatArray:
        """The observed class where it is known, and rho_k(0) elsewhere."""
        return self.disease_if_unverified * ~sample.verified + sample.indicators
