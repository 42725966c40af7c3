"""The multinomial logit's value and derivatives."""

import numpy as np

from nivus_sm._typing import BoolArray, FloatArray
from nivus_sm.numerics.blocks import dot


def logit_derivatives(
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
