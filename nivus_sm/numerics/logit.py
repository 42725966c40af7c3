"""The multinomial logit's value and derivatives."""

from itertools import product

import numpy as np

from nivus_sm._typing import BoolArray, FloatArray
from nivus_sm.numerics.blocks import dot, spans
from nivus_sm.numerics.newton import Derivatives


def logit_derivatives(
    design: FloatArray, events: BoolArray, counts: FloatArray, params: FloatArray
) -> Derivatives:
    """The log-likelihood at each row of `params`. The reference class has no row in `events`."""
    total = Derivatives.zeros(*params.shape)
    for row, rows in product(range(len(params)), spans(len(counts))):
        coefficients = params[row].reshape(len(events), -1)
        found = _block(design[:, rows], events[:, rows], counts[rows], coefficients)
        for whole, part in zip(total, found, strict=True):
            whole[row] += part
    return total


def _block(
    design: FloatArray, events: BoolArray, counts: FloatArray, coefficients: FloatArray
) -> tuple[float, FloatArray, FloatArray]:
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
