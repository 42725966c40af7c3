"""The log-likelihood with its score and Hessian, in one pass over blocks of subjects.

A pass takes a batch of parameter vectors. In small samples the cost is numpy's overhead per
call, so several starts, or a grid of lambda, cost little more than one.

See docs/method.md, "The model".
"""

from functools import partial

import numpy as np
from scipy import special

from nivus_sm._typing import FloatArray
from nivus_sm.fitting.likelihood.probabilities import Probabilities, bayes, predictors
from nivus_sm.numerics.blocks import Blocks, CrossProduct, weighted_sums
from nivus_sm.numerics.logit import Logit
from nivus_sm.numerics.newton import Derivatives
from nivus_sm.sample.subjects import Sample


class _Unverified:
    """Some unverified subjects, with what does not depend on the parameters worked out once."""

    def __init__(self, unverified: Sample, rows: slice, uses: float) -> None:
        self.sample = sample = unverified.take(rows)
        self.counts = np.ones(sample.n) if sample.counts is None else sample.counts
        self.z, self.x = sample.weigh(sample.verification), sample.weigh(sample.disease)
        shared = sample.disease is sample.verification
        self.zz = CrossProduct(self.z, sample.verification, uses * (1 + shared * sample.n_classes))
        self.zx = self.zz if shared else CrossProduct(self.z, sample.disease, uses * 2)
        self.xx = self.zz if shared else CrossProduct(self.x, sample.disease, uses * 3)

    def add_to(self, total: Derivatives, params: FloatArray) -> None:
        """Add these subjects' terms; of the information, only the blocks on and above the diagonal.

        By Louis' identity each block is X' diag(w) X, with one scalar w a subject.
        """
        value, score, information = total
        lambdas, verify, disease = self.sample.layout
        batch, others = len(params), self.sample.n_classes - 1
        seen = bayes(self.sample, params)
        p, rho = seen.posterior[:-1], seen.prior[:-1]
        # Posterior-weighted pi_k, and pi_k^2 - pi_k (1 - pi_k).
        chance = seen.posterior * seen.no_event
        curvature = np.subtract(seen.no_event, seen.event, out=seen.event)
        curvature *= chance
        u, pooled, surprise = chance[:-1], chance.sum(axis=0), p - rho

        value += weighted_sums(np.log(seen.marginal) + seen.log_scale, self.counts)
        score[:, lambdas] -= weighted_sums(u, self.counts).T
        score[:, verify] -= pooled @ self.z.T
        score[:, disease] += (surprise @ self.x.T).swapaxes(0, 1).reshape(batch, -1)

        lambda_disease = u[:, None] * p
        lambda_lambda = self.sample.weigh(u).swapaxes(0, 1) @ u.transpose(1, 2, 0)
        total_curvature = weighted_sums(curvature[:-1], self.counts)
        for k in range(others):
            lambda_lambda[:, k, k] -= total_curvature[k]
            lambda_disease[k, k] -= u[k]
        width = disease.stop - disease.start
        information[:, lambdas, lambdas] += lambda_lambda
        information[:, lambdas, verify] += ((u * pooled - curvature[:-1]) @ self.z.T).swapaxes(0, 1)
        mixed = (lambda_disease @ self.x.T).transpose(2, 0, 1, 3)
        information[:, lambdas, disease] -= mixed.reshape(batch, others, width)
        information[:, verify, verify] += self.zz(pooled * pooled - curvature.sum(axis=0))
        crossed = self.zx(pooled * p - u).transpose(1, 2, 0, 3)
        information[:, verify, disease] -= crossed.reshape(batch, -1, width)
        for k in range(others):
            weights = p[k] * p[k:]
            weights -= rho[k] * rho[k:]
            weights[0] -= surprise[k]
            first = disease.start + k * len(self.x)
            information[:, first : first + len(self.x), first:] += (
                self.xx(weights).transpose(1, 2, 0, 3).reshape(batch, len(self.x), -1)
            )


class Likelihood:
    """The log-likelihood of a sample as a function of the parameters.

    A verified subject's class is known, so their terms are those of two ordinary logits.
    """

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        verified = sample.take(np.flatnonzero(sample.verified))
        unverified = sample.take(np.flatnonzero(~sample.verified))
        against = np.vstack([verified.indicators[:-1], verified.verification])
        against *= -1
        self._flags = Logit(against, np.zeros((1, verified.n), dtype=bool), verified.counts)
        self.verified_classes = Logit(verified.disease, verified.indicators[:-1], verified.counts)
        self._unverified = Blocks(partial(_Unverified, unverified), unverified.n)
        self._upper = np.triu(np.ones((sample.n_params, sample.n_params), dtype=bool))

    def derivatives(self, params: FloatArray) -> Derivatives:
        """Everything that a Newton step needs, at `params` of shape (n_fits, n_params)."""
        total, disease = Derivatives.zeros(*params.shape), self.sample.layout.disease
        self._flags.add_to(total, params, slice(disease.start))
        self.verified_classes.add_to(total, params, disease)
        with np.errstate(under="ignore"):
            for block, some in self._unverified.batches(len(params)):
                block.add_to(total.take(some), params[some])
        upper = total.information
        return Derivatives(*total[:2], np.where(self._upper, upper, upper.swapaxes(1, 2)))


def subject_loglikes(sample: Sample, params: FloatArray) -> FloatArray:
    """Each subject's log-likelihood.

    `params` has shape (n_params,), and the result (n_rows,).
    """
    linear = predictors(sample, params)
    with np.errstate(under="ignore"):
        joint = special.log_softmax(linear.disease, axis=0)
        joint += special.log_expit(np.where(sample.verified, 1, -1) * linear.verification)
        joint[sample.verified & ~sample.indicators] = -np.inf
        return special.logsumexp(joint, axis=0)


def subject_scores(sample: Sample, fitted: Probabilities) -> FloatArray:
    """Each subject's score, shape (n_params, n_rows)."""
    posterior = fitted.disease_given_observed(sample)
    residual = np.subtract(1 - sample.outcomes[-1], fitted.verification)
    residual *= posterior
    scores = np.empty((sample.n_params, sample.n))
    lambdas, verify, disease = sample.layout
    scores[lambdas] = residual[:-1]
    np.multiply(residual.sum(axis=0), sample.verification, out=scores[verify])
    by_class = scores[disease].reshape(sample.n_classes - 1, *sample.disease.shape)
    np.multiply((posterior[:-1] - fitted.disease[:-1])[:, None], sample.disease, out=by_class)
    return scores


def null_loglike(sample: Sample) -> float:
    """The maximum with constants only, which reproduces the outcomes' shares at any lambda."""
    counts = np.bincount(sample.outcome + 1, sample.counts)
    return float(counts @ np.log(counts / sample.size))
