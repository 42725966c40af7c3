"""The log-likelihood with its score and Hessian, in one pass over blocks of subjects.

A pass takes a batch of parameter vectors. In small samples the cost is numpy's overhead per
call, so several starts, or a grid of lambda, cost little more than one.
"""

from collections.abc import Iterator

import numpy as np

from nivus_sm._typing import FloatArray
from nivus_sm.fitting.likelihood.probabilities import Bayes, Probabilities, bayes, predictors
from nivus_sm.numerics.blocks import BLOCK, CrossProduct, spans
from nivus_sm.numerics.newton import Derivatives
from nivus_sm.study.sample import Sample

# Subjects times parameter vectors in one step. More would spill out of the fastest cache.
_BATCH_CELLS = 8192


class _Block:
    """Some subjects, with all that does not depend on the parameters worked out once."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self.sign = 1 - 2.0 * sample.verified
        self.residual_sign = -self.sign
        self.possible = (sample.indicators | ~sample.verified).astype(float)[:, None]
        self.counts = np.ones(sample.n) if sample.counts is None else sample.counts
        shared = sample.disease is sample.verification
        self.z, self.x = sample.verification, sample.disease
        if sample.counts is not None:
            self.z, self.x = self.z * sample.counts, self.x * sample.counts
        self.zz = CrossProduct(self.z, sample.verification)
        self.zx = self.zz if shared else CrossProduct(self.z, sample.disease)
        self.xx = self.zz if shared else CrossProduct(self.x, sample.disease)

    def observed(self, params: FloatArray) -> Bayes:
        """The classes given each subject's flag and, if verified, class."""
        linear = predictors(self.sample, params)
        np.multiply(linear.verification, self.sign, out=linear.verification)
        return bayes(linear.disease, linear.verification, self.possible)

    def add_to(self, total: Derivatives, params: FloatArray) -> None:
        """Add these subjects' terms; of the information, only the blocks on and above the diagonal.

        By Louis' identity each block is X' diag(w) X, with one scalar w a subject.
        """
        value, score, information = total
        lambdas, verify, disease = self.sample.layout
        batch, others = len(params), self.sample.n_classes - 1
        seen = self.observed(params)
        p, rho = seen.posterior[:-1], seen.prior[:-1]
        # Posterior-weighted V - pi_k, and (V - pi_k)^2 - pi_k (1 - pi_k).
        residual = seen.posterior * seen.no_event
        curvature = seen.no_event - seen.event
        curvature *= residual
        residual *= self.residual_sign
        u, pooled, surprise = residual[:-1], residual.sum(axis=0), p - rho

        value += np.einsum("bn,n->b", seen.log_marginal, self.counts)
        score[:, lambdas] += np.einsum("kbn,n->bk", u, self.counts)
        score[:, verify] += pooled @ self.z.T
        score[:, disease] += (surprise @ self.x.T).swapaxes(0, 1).reshape(batch, -1)

        lambda_disease = u[:, None] * p
        lambda_lambda = np.einsum(
            "kbn,jbn->bkj", u if self.sample.counts is None else u * self.counts, u
        )
        total_curvature = np.einsum("kbn,n->kb", curvature[:-1], self.counts)
        for k in range(others):
            lambda_lambda[:, k, k] -= total_curvature[k]
            lambda_disease[k, k] -= u[k]
        width = disease.stop - disease.start
        information[:, lambdas, lambdas] += lambda_lambda
        information[:, lambdas, verify] += ((u * pooled - curvature[:-1]) @ self.z.T).swapaxes(0, 1)
        information[:, lambdas, disease] += (
            (lambda_disease @ self.x.T).transpose(2, 0, 1, 3).reshape(batch, others, width)
        )
        information[:, verify, verify] += self.zz(pooled * pooled - curvature.sum(axis=0))
        information[:, verify, disease] += (
            self.zx(pooled * p - u).transpose(1, 2, 0, 3).reshape(batch, -1, width)
        )
        for k in range(others):
            weights = p[k] * p[k:]
            weights -= rho[k] * rho[k:]
            weights[0] -= surprise[k]
            first = disease.start + k * len(self.x)
            information[:, first : first + len(self.x), first:] += (
                self.xx(weights).transpose(1, 2, 0, 3).reshape(batch, len(self.x), -1)
            )


class Likelihood:
    """The log-likelihood of a sample as a function of the parameters."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self._only_block = _Block(sample) if sample.n <= BLOCK else None
        self._upper = np.triu(np.ones((sample.n_params, sample.n_params), dtype=bool))

    def _blocks(self) -> Iterator[_Block]:
        if self._only_block is not None:
            return iter([self._only_block])
        return (_Block(self.sample.take(rows)) for rows in spans(self.sample.n))

    def derivatives(self, params: FloatArray) -> Derivatives:
        """Everything that a Newton step needs, for each row of `params`."""
        value, score, upper = Derivatives.zeros(*params.shape)
        with np.errstate(under="ignore"):
            for block in self._blocks():
                for some in spans(len(params), max(1, _BATCH_CELLS // block.sample.n)):
                    block.add_to(Derivatives(value[some], score[some], upper[some]), params[some])
        return Derivatives(value, score, np.where(self._upper, upper, upper.swapaxes(1, 2)))

    def by_subject(self, params: FloatArray) -> FloatArray:
        """Each subject's log-likelihood."""
        parts = [block.observed(params[None]).log_marginal[0] for block in self._blocks()]
        return np.concatenate(parts)


def subject_scores(sample: Sample, fitted: Probabilities) -> FloatArray:
    """Each subject's score, a column a subject."""
    posterior = fitted.disease_given_observed(sample)
    residual = posterior * (sample.verified - fitted.verification)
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
