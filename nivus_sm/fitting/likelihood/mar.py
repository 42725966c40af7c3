"""The likelihood at lambda = 0, where it splits into two ordinary logits at a third of the cost."""

import numpy as np

from nivus_sm._typing import FloatArray
from nivus_sm.numerics.logit import logit_derivatives
from nivus_sm.numerics.newton import Derivatives
from nivus_sm.study.sample import Sample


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
        for part, logit in zip(self.sample.layout[1:], self._logits, strict=True):
            found = logit_derivatives(*logit, params[:, part])
            total.value[:] += found.value
            total.score[:, part], total.information[:, part, part] = found[1:]
        return total
