"""The covariance of the coefficients.

It is the inverse information, or the sandwich of that with the products of the subjects' or the
clusters' scores. See docs/method.md, "The variance".
"""

from dataclasses import dataclass, field, replace

import numpy as np

from nivus_sm._typing import FloatArray
from nivus_sm.fitting.likelihood.curvature import Curvature
from nivus_sm.fitting.likelihood.derivatives import subject_scores
from nivus_sm.fitting.likelihood.maximum import Maximum
from nivus_sm.fitting.protocol import undetermined
from nivus_sm.sample.sampling import Sampling

# As in statsmodels' Logit, HC1 is the same sandwich as HC0.
COV_TYPES = ("nonrobust", "HC0", "HC1", "cluster")


@dataclass(frozen=True, eq=False)
class Covariance:
    """A kind of covariance; `corrected` applies statsmodels' small-sample factor for clusters."""

    kind: str = "nonrobust"
    sampling: Sampling = field(default_factory=Sampling)
    corrected: bool = True

    @property
    def of_likelihood(self) -> Sampling:
        """The sampling, with the word that deviances take the sandwich if this covariance does."""
        return replace(self.sampling, sandwich=self.kind != "nonrobust")

    def of(self, fit: Maximum) -> FloatArray:
        """The covariance in standardised units, on the directions that the data determines.

        Its shape is (n_params, n_params).
        """
        inverse = fit.curvature.inverse
        if self.kind == "nonrobust":
            return inverse
        meat = score_products(fit, self.sampling)
        if self.sampling.is_survey:
            meat *= self.sampling.correction(fit.sample.size)
        elif (groups := self.sampling.n_clusters) and self.corrected:
            n, free = fit.sample.size, fit.restrictions.free(len(inverse))
            meat *= groups / (groups - 1) * (n - 1) / (n - len(free))
        return inverse @ (meat + fit.precision) @ inverse


def score_products(fit: Maximum, sampling: Sampling) -> FloatArray:
    """The sum of outer products of the subjects' or the clusters' scores.

    Its shape is (n_params, n_params).
    """
    return sampling.products(subject_scores(fit.sample, fit.probabilities))


def of_contrasts(contrasts: FloatArray, covariance: FloatArray, curvature: Curvature) -> FloatArray:
    """The covariance of linear functions: an undetermined one has infinite variance.

    `contrasts` has shape (n_contrasts, n_params), and `covariance` (n_params, n_params).
    """
    open_ended = curvature.unbounded(contrasts) | curvature.unidentified(contrasts)
    return undetermined(contrasts @ covariance @ contrasts.T, open_ended)


def design_effect(fit: Maximum, sampling: Sampling, contrasts: FloatArray) -> float:
    """How much the sandwich inflates a deviance for some contrasts: Rao and Scott's mean factor.

    `contrasts` has shape (n_tested, n_params).
    """
    if sampling.is_simple and not sampling.sandwich:
        return 1.0
    variances, axes = np.linalg.eigh(contrasts @ fit.curvature.inverse @ contrasts.T)
    determined = variances > 1e-10 * variances.max(initial=0)
    if not determined.any():
        return 1.0
    axes = axes[:, determined] / np.sqrt(variances[determined])
    robust = contrasts @ Covariance("cluster", sampling).of(fit) @ contrasts.T
    return max(float(np.trace(axes.T @ robust @ axes)) / axes.shape[1], 1.0)
