"""The covariance of the coefficients.

It is the inverse information, or the sandwich of that with the products of the subjects' or the
clusters' scores. See docs/method.md, "The variance".
"""

from dataclasses import dataclass, field

import numpy as np

from nivus_sm._typing import FloatArray, IntArray
from nivus_sm.fitting.likelihood.curvature import Curvature
from nivus_sm.fitting.likelihood.derivatives import subject_scores
from nivus_sm.fitting.likelihood.maximum import Maximum
from nivus_sm.fitting.protocol import undetermined
from nivus_sm.sample.sampling import Sampling

COV_TYPES = ("nonrobust", "HC0", "cluster")


@dataclass(frozen=True, eq=False)
class Covariance:
    """A kind of covariance; `corrected` applies statsmodels' small-sample factor for clusters."""

    kind: str = "nonrobust"
    sampling: Sampling = field(default_factory=Sampling)
    corrected: bool = True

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


def design_effect(fit: Maximum, sampling: Sampling, positions: IntArray) -> float:
    """How much a design inflates a deviance for these parameters: Rao and Scott's mean factor.

    `positions` says which parameters, shape (n_tested,).
    """
    if sampling.is_simple:
        return 1.0
    block = np.ix_(positions, positions)
    variances, axes = np.linalg.eigh(fit.curvature.inverse[block])
    determined = variances > 1e-10 * variances.max(initial=0)
    if not determined.any():
        return 1.0
    axes = axes[:, determined] / np.sqrt(variances[determined])
    robust = Covariance("cluster", sampling).of(fit)[block]
    return max(float(np.trace(axes.T @ robust @ axes)) / axes.shape[1], 1.0)
