"""The variance that an estimate would have after a follow-up, before anybody is called back.

It is that of a fully verified study, plus that of sampling the unverified. See docs/method.md, "The
robust route".
"""

from typing import NamedTuple

import numpy as np

from nivus_sm._typing import FloatArray
from nivus_sm.accuracy.estimation import estimate
from nivus_sm.accuracy.measure import Measure
from nivus_sm.fitting.protocol import FULL_DATA, Fit
from nivus_sm.fitting.verified import VerifiedFit


class Variances(NamedTuple):
    """The two terms of a forecast variance, each of shape (n_parts,)."""

    if_all_verified: FloatArray
    of_draw: FloatArray


def variance_parts(fit: Fit, measure: Measure) -> Variances:
    """Each part's variance if all were verified, and what each unit of U / m adds to it.

    The second is that of the gradient over the classes that the unverified may have. It is counted
    U / m times if m of the U unverified are drawn, so once if all are.
    """
    sample, chances = fit.sample, fit.if_unverified
    completed = VerifiedFit(
        sample, fit.sampling, sample.outcomes[:-1] + sample.outcomes[-1] * chances
    )
    counts = sample.weigh(sample.outcomes[-1]) * (1 if sample.weights is None else sample.weights)
    weights, spreads = completed.weights(FULL_DATA), []
    for part in measure.parts:
        gradient = part(weights).widened(sample.n).gradient
        gaps = gradient - np.einsum("kn,kn->n", gradient, chances)
        spreads.append(np.einsum("kn,kn,kn,n", gaps, gaps, chances, counts))
    return Variances(estimate(completed, measure, [FULL_DATA]).se ** 2, np.array(spreads))
