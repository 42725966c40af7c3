"""The paper's estimators. Each is only its class weights and their derivative.

An estimator imputes the classes, weights the verified by their inverse chances, or does both. See
docs/method.md, "The estimators".
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nivus_sm._typing import FloatArray, Method
from nivus_sm.fitting.likelihood.probabilities import Predictors, Probabilities, softmax_slopes
from nivus_sm.sample.subjects import Sample


@dataclass(frozen=True)
class Estimator:
    """A way to weight each subject in each class.

    Attributes
    ----------
    weights : callable
        The weights w, a row a class.
    slopes : callable
        Given g, the derivative of sum(g * w) with respect to the linear predictors.
    if_verified : callable
        Given g, each subject's sum of g * w if they were verified in each class (rows).
    imputes : bool
        Whether it rests on the disease formula to link the marker with the class.
    rescales_shares : bool
        Whether the variance rescales the mean weights to sum to 1, as the paper's does for IPW.
    """

    weights: Callable[[Sample, Probabilities], FloatArray]
    slopes: Callable[[Sample, Probabilities, FloatArray], Predictors]
    if_verified: Callable[[Probabilities, FloatArray], FloatArray]
    imputes: bool = False
    rescales_shares: bool = False


def _full_imputation(sample: Sample, fitted: Probabilities) -> FloatArray:
    """The fitted rho_k for everybody."""
    return fitted.disease


def _full_imputation_slopes(sample: Sample, fitted: Probabilities, g: FloatArray) -> Predictors:
    return Predictors(np.zeros_like(g), softmax_slopes(fitted.disease, g))


def _conditional_imputation(sample: Sample, fitted: Probabilities) -> FloatArray:
    """The fitted rho_k(V) for everybody."""
    joint = fitted.disease * fitted.verification
    weights = fitted.disease_if_unverified.copy()
    return np.divide(joint, joint.sum(axis=0), out=weights, where=sample.verified)


def _conditional_imputation_slopes(
    sample: Sample, fitted: Probabilities, g: FloatArray
) -> Predictors:
    slopes = softmax_slopes(_conditional_imputation(sample, fitted), g)
    return Predictors(slopes * (sample.verified - fitted.verification), slopes)


def _mean_score(sample: Sample, fitted: Probabilities) -> FloatArray:
    """The observed class where it is known, and rho_k(0) elsewhere."""
    return fitted.disease_given_observed(sample)


def _mean_score_slopes(sample: Sample, fitted: Probabilities, g: FloatArray) -> Predictors:
    slopes = softmax_slopes(fitted.disease_if_unverified, g)
    slopes *= sample.outcomes[-1]
    return Predictors(-slopes * fitted.verification, slopes)


def _inverse_probability(sample: Sample, fitted: Probabilities) -> FloatArray:
    """1 / pi in a verified subject's own class, and 0 elsewhere."""
    return sample.outcomes[:-1] / np.maximum(fitted.verification, np.finfo(float).tiny)


def _inverse_probability_slopes(sample: Sample, fitted: Probabilities, g: FloatArray) -> Predictors:
    slopes = g * _inverse_probability(sample, fitted) * (fitted.verification - 1)
    return Predictors(slopes, np.zeros_like(g))


def _doubly_robust(sample: Sample, fitted: Probabilities) -> FloatArray:
    """V D_k / pi - rho_k(0) (V - pi) / pi, which can be negative."""
    inverse = _inverse_probability(sample, fitted)
    return inverse + fitted.disease_if_unverified * (1 - inverse.sum(axis=0))


def _doubly_robust_slopes(sample: Sample, fitted: Probabilities, g: FloatArray) -> Predictors:
    inverse, imputed = _inverse_probability(sample, fitted), fitted.disease_if_unverified
    centred = g - (g * imputed).sum(axis=0)
    through_imputed = imputed * centred * (1 - inverse.sum(axis=0))
    through_inverse = centred * inverse * (fitted.verification - 1)
    return Predictors(through_inverse - through_imputed * fitted.verification, through_imputed)


def _mean(g: FloatArray, weights: FloatArray) -> FloatArray:
    return np.einsum("kn,kn->n", g, weights) / _floored(weights.sum(axis=0))


def _floored(chances: FloatArray) -> FloatArray:
    return np.maximum(chances, 1e-150)


def _doubly_robust_if_verified(fitted: Probabilities, g: FloatArray) -> FloatArray:
    imputed = _mean(g, fitted.disease_if_unverified)
    return imputed + (g - imputed) / _floored(fitted.verification)


_DOUBLY_ROBUST = Estimator(_doubly_robust, _doubly_robust_slopes, _doubly_robust_if_verified)
ESTIMATORS = {
    "fi": Estimator(
        _full_imputation, _full_imputation_slopes, lambda p, g: _mean(g, p.disease), imputes=True
    ),
    "msi": Estimator(_mean_score, _mean_score_slopes, lambda p, g: g, imputes=True),
    "ipw": Estimator(
        _inverse_probability,
        _inverse_probability_slopes,
        lambda p, g: g / _floored(p.verification),
        rescales_shares=True,
    ),
    "pdr": _DOUBLY_ROBUST,
    "fi_alt": Estimator(
        _conditional_imputation,
        _conditional_imputation_slopes,
        lambda p, g: _mean(g, p.disease * p.verification),
        imputes=True,
    ),
    "spe": _DOUBLY_ROBUST,
}
PAPER_METHODS: tuple[Method, ...] = ("fi", "msi", "ipw", "pdr")
