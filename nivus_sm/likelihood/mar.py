"""The likelihood at lambda = 0, where it splits into two ordinary logits at a third of the cost."""

from itertools import product

import numpy as np

from nivus_sm._typing import BoolArray, FloatArray
from nivus_sm.likelihood.derivatives import Derivatives
from nivus_sm.study.sample import Sample, dot, spans


class MarLikelihood:
    """A logit of V plus a multinomial logit of the verified classes; lambda's entries are 0."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        counts = np.ones(sample.n) if sample.counts is None else sample.counts
        verified = np.flatnonzero(sample.verified)
        classes = sample.indicators[:-1].take(verified, axis=1)
        self._logits = [
            (sample.verification, sample.verified[None], counts),
            (sample.disease.take(verified, axis=1), classes, counts[verified]),
        ]

    def derivatives(self, params: FloatArray) -> Derivatives:
        """Everything that a Newton step needs, for each row of `params`."""
        total = Derivatives.zeros(*params.shape)
        for part, (design, events, counts) in zip(
            self.sample.layout[1:], self._logits, strict=True
        ):
            for row, rows in product(range(len(params)), spans(len(counts))):
                coefficients = params[row, part].reshape(len(events), -1)
                value, score, information = _logit(
                    design[:, rows], events[:, rows], counts[rows], coefficients
                )
                total.value[row] += value
                total.score[row, part] += score
                total.information[row, part, part] += information
        return total


def _logit(
    design: FloatArray, events: BoolArray, counts: FloatArray, coefficients: FloatArray
) -> tuple[float, FloatArray, FloatArray]:
    """The value, score and information of a multinomial logit; the reference has no row."""
    logits = coefficients @ design
    shift = logits.max(axis=0, initial=0)
    with np.errstate(under="ignore"):
        shares = np.exp(logits - shift)
        total = shares.sum(axis=0) + np.exp(-shift)
        shares /= total
        weighted = design * counts
        blocks = {
            (k, j): (weighted * (shares[k] * ((k == j) - shares[j]))) @ design.T
            for k in range(len(shares))
            for j in range(k + 1)
        }
    rows = [[blocks[max(k, j), min(k, j)] for j in range(len(shares))] for k in range(len(shares))]
    value = dot((events * logits).sum(axis=0) - shift - np.log(total), counts)
    return value, ((events - shares) @ weighted.T).ravel(), np.block(rows)
