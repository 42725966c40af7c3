"""How the subjects were drawn, on which every variance and every resample rests.

Influences are summed within clusters and centred within strata, as for units drawn with
replacement. See docs/method.md, "Weights, clusters and surveys".
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nivus_sm._typing import BoolArray, FloatArray, IntArray
from nivus_sm.sample.reference import Reference
from nivus_sm.sample.subjects import Sample


@dataclass(frozen=True, eq=False)
class Sampling:
    """Independent subjects, or else each row's cluster and each cluster's stratum, from 0.

    `repeats` is the number of subjects in each row, and `weights` the sampling weight of each
    of them, where those are not 1. `strata` also has a survey's units that hold no row. With
    `sandwich`, the user asked for a covariance that does not trust the likelihood.
    """

    clusters: IntArray | None = None
    repeats: FloatArray | None = None
    weights: FloatArray | None = None
    strata: IntArray | None = None
    sandwich: bool = False

    @cached_property
    def n_clusters(self) -> int | None:
        """The number of clusters, if there are any."""
        if self.strata is not None:
            return len(self.strata)
        return None if self.clusters is None else int(self.clusters.max()) + 1

    @property
    def is_survey(self) -> bool:
        """Whether there are sampling weights or strata."""
        return self.weights is not None or self.strata is not None

    @property
    def is_simple(self) -> bool:
        """Whether the subjects are a simple random sample, as the likelihood takes them to be."""
        return self.clusters is None and not self.is_survey

    @cached_property
    def df(self) -> int | None:
        """The degrees of freedom of a variance between clusters."""
        return self.df_within(None)

    def df_within(self, rows: IntArray | None) -> int | None:
        """The degrees of freedom of the clusters that some `rows`, shape (n_taken,), lie in."""
        if self.clusters is None:
            return None
        units = np.flatnonzero(np.bincount(self.clusters if rows is None else self.clusters[rows]))
        if self.strata is None:
            return len(units) - 1
        sizes = np.bincount(self.strata)
        held = np.bincount(self.strata[units], minlength=len(sizes))
        return min(int(np.minimum(held, sizes - 1).sum()), len(units) - 1)

    @property
    def reference(self) -> Reference:
        """Student's for a survey. Mere clusters take the normal, as they do in statsmodels."""
        return Reference(self.df) if self.is_survey and self.df else Reference()

    def products(self, terms: FloatArray) -> FloatArray:
        """The sum of outer products of the subjects' terms (columns), totalled by cluster.

        Strata's means are taken out, and their degrees of freedom restored.

        `terms` has shape (n_estimates, n_rows), and the result (n_estimates, n_estimates).
        """
        terms = terms if self.weights is None else terms * self.weights
        totals = terms if self.repeats is None else terms * self.repeats
        if self.clusters is not None:
            size = 0 if self.strata is None else len(self.strata)
            totals = terms = np.array([np.bincount(self.clusters, row, size) for row in totals])
        if self.strata is not None:
            sizes = np.bincount(self.strata)
            means = np.array([np.bincount(self.strata, row) for row in terms]) / sizes
            terms = terms - means[:, self.strata]
            totals = terms * (sizes / (sizes - 1))[self.strata]
        return np.einsum("in,jn->ij", totals, terms) if len(terms) < 8 else totals @ terms.T

    def cluster_effect(self, residuals: FloatArray, rows: BoolArray) -> float:
        """Kish's factor 1 + (m - 1) rho, by which clusters inflate the variance of a sum of `rows`.

        rho is the correlation of all the `residuals` within clusters, and m is the number of those
        rows' subjects in a subject's cluster. Both arrays have shape (n_rows,).
        """
        if self.clusters is None:
            return 1.0
        repeats = np.ones(len(rows)) if self.repeats is None else self.repeats
        sizes, totals = (np.bincount(self.clusters, repeats * x) for x in (1, residuals))
        n_pairs, squares = sizes @ (sizes - 1), repeats @ residuals**2
        if not n_pairs * squares > 0:
            return 1.0
        covariance, variance = (totals @ totals - squares) / n_pairs, squares / sizes.sum()
        own = np.bincount(self.clusters[rows], repeats[rows])
        return float(1 + (own @ own / own.sum() - 1) * np.clip(covariance / variance, 0, 1))

    def correction(self, n: float) -> float:
        """The small-sample factor that `products` of `n` subjects still lack."""
        if self.strata is not None:
            return 1.0
        units = self.n_clusters or n
        return units / (units - 1) * (1 if self.is_survey else (n - 1) / n)

    def draw(self, sample: Sample, rng: np.random.Generator) -> FloatArray:
        """The subjects in each row of a resample of subjects or clusters, shape (n_rows,).

        Of independent subjects, a follow-up keeps its size in each stratum.
        """
        counts = self._draw(sample, rng)
        if sample.pool is None or self.clusters is not None:
            return counts
        repeats = np.ones(sample.n) if self.repeats is None else self.repeats
        for stratum in range(1, sample.pool.max() + 1):
            drawn, left = (
                (sample.pool == stratum) & x for x in (sample.verified, ~sample.verified)
            )
            if left.any():
                total = counts[drawn | left].sum()
                size = min(repeats[drawn].sum(), total)
                for rows, number in ((drawn, size), (left, total - size)):
                    counts[rows] = rng.multinomial(
                        round(number), repeats[rows] / repeats[rows].sum()
                    )
        return counts

    def _draw(self, sample: Sample, rng: np.random.Generator) -> FloatArray:
        if self.clusters is None and self.repeats is not None:
            return rng.multinomial(sample.n_subjects, self.repeats / self.repeats.sum()) * 1.0
        units = self.n_clusters or sample.n
        if self.clusters is None or not self.is_survey:
            counts = np.bincount(rng.integers(units, size=units), minlength=units).astype(float)
        else:
            # Rao and Wu's: one unit fewer than the stratum has, scaled back up.
            strata = np.zeros(units, dtype=int) if self.strata is None else self.strata
            sizes, order = np.bincount(strata), np.argsort(strata, kind="stable")
            first = (np.cumsum(sizes) - sizes).repeat(sizes - 1)
            drawn = order[first + rng.integers(sizes.repeat(sizes - 1))]
            counts = np.bincount(drawn, minlength=units) * (sizes / (sizes - 1))[strata]
        counts = counts if self.clusters is None else counts[self.clusters]
        return counts if self.repeats is None else counts * self.repeats

    def take(self, rows: IntArray, repeats: FloatArray | None) -> Sampling:
        """That of some `rows`, with `repeats` subjects in each, both of shape (n_taken,)."""
        clusters = None if self.clusters is None else self.clusters[rows]
        weights = None if self.weights is None else self.weights[rows]
        return Sampling(clusters, repeats, weights, self.strata)
