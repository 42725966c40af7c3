"""The covariance of the coefficients."""

from dataclasses import dataclass

import numpy as np

from nivus_sm._typing import FloatArray, IntArray
from nivus_sm.accuracy.influence import cluster_sums
from nivus_sm.likelihood.curvature import Curvature
from nivus_sm.likelihood.derivatives import subject_scores
from nivus_sm.likelihood.fit import Fit

COV_TYPES = ("nonrobust", "HC0", "cluster")


@dataclass(frozen=True, eq=False)
class Covariance:
    """A kind of covariance; `corrected` applies statsmodels' small-sample factor for clusters."""

    kind: str = "nonrobust"
    clusters: IntArray | None = None
    corrected: bool = True

    @property
    def n_clusters(self) -> int | None:
        """The number of clusters, if there are any."""
        return None if self.clusters is None else int(self.clusters.max()) + 1

    def of(self, fit: Fit) -> FloatArray:
        """The covariance in standardised units, on the directions that the data determines."""
        inverse = fit.curvature.inverse
        if self.kind == "nonrobust":
            return inverse
        meat = score_products(fit, self.clusters)
        if self.n_clusters and self.corrected:
            n, groups, free = fit.sample.n, self.n_clusters, fit.assumptions.free(len(inverse))
            meat *= groups / (groups - 1) * (n - 1) / (n - len(free))
        return inverse @ (meat + np.diag(fit.assumptions.precision(len(inverse)))) @ inverse


def score_products(fit: Fit, clusters: IntArray | None = None) -> FloatArray:
    """The sum of outer products of the subjects' or the clusters' scores."""
    sums = cluster_sums(subject_scores(fit.sample, fit.probabilities), clusters)
    return sums @ sums.T


def of_contrasts(contrasts: FloatArray, covariance: FloatArray, curvature: Curvature) -> FloatArray:
    """The covariance of linear functions: an undetermined one has infinite variance."""
    result = contrasts @ covariance @ contrasts.T
    undetermined = curvature.unbounded(contrasts) | curvature.unidentified(contrasts)
    result[undetermined], result[:, undetermined] = np.nan, np.nan
    result[undetermined, undetermined] = np.inf
    return result


def design_effect(fit: Fit, clusters: IntArray | None, positions: IntArray) -> float:
    """How much clustering inflates a deviance for these parameters: Rao and Scott's mean factor."""
    if clusters is None:
        return 1.0
    block = np.ix_(positions, positions)
    variances, axes = np.linalg.eigh(fit.curvature.inverse[block])
    determined = variances > 1e-10 * variances.max(initial=0)
    if not determined.any():
        return 1.0
    axes = axes[:, determined] / np.sqrt(variances[determined])
    robust = Covariance("cluster", clusters).of(fit)[block]
    return max(float(np.trace(axes.T @ robust @ axes)) / axes.shape[1], 1.0)
