"""How the subjects were drawn, on which every variance and every resample rests."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nivus_sm._typing import FloatArray, IntArray
from nivus_sm.study.sample import Sample


@dataclass(frozen=True, eq=False)
class Sampling:
    """Independent subjects, or else each row's cluster, numbered from 0."""

    clusters: IntArray | None = None

    @cached_property
    def n_clusters(self) -> int | None:
        """The number of clusters, if there are any."""
        return None if self.clusters is None else int(self.clusters.max()) + 1

    def products(self, terms: FloatArray) -> FloatArray:
        """The sum of outer products of the subjects' terms (columns), totalled by cluster."""
        if self.clusters is not None:
            terms = np.array([np.bincount(self.clusters, row) for row in terms])
        return np.einsum("in,jn->ij", terms, terms) if len(terms) < 8 else terms @ terms.T

    def draw(self, sample: Sample, rng: np.random.Generator) -> FloatArray:
        """Each row's count in a resample of the subjects, or of their clusters."""
        units = self.n_clusters or sample.n
        counts = np.bincount(rng.integers(units, size=units), minlength=units).astype(float)
        return counts if self.clusters is None else counts[self.clusters]
