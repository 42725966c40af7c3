"""The likelihood at lambda = 0, where it splits into two ordinary logits.

See docs/method.md, "The model".
"""

from nivus_sm._typing import FloatArray
from nivus_sm.fitting.likelihood.derivatives import Likelihood
from nivus_sm.numerics.logit import Logit
from nivus_sm.numerics.newton import Derivatives


class MarLikelihood:
    """A logit of V plus a multinomial logit of the verified classes; lambda's entries are 0."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.sample = sample = likelihood.sample
        self._flags = Logit(sample.verification, sample.verified[None], sample.counts)
        self._classes = likelihood.verified_classes

    def derivatives(self, params: FloatArray) -> Derivatives:
        """Everything that a Newton step needs, at `params` of shape (n_fits, n_params)."""
        total = Derivatives.zeros(*params.shape)
        for part, logit in zip(self.sample.layout[1:], (self._flags, self._classes), strict=True):
            logit.add_to(total, params, part)
        return total
