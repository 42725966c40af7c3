"""One bootstrap replicate: resample, refit both equations, and measure."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nivus_sm._typing import FloatArray, IntArray
from nivus_sm.accuracy.concordance import concordance_values
from nivus_sm.accuracy.fractions import milder_shares
from nivus_sm.accuracy.influence import Analysis
from nivus_sm.accuracy.thresholds import optimum
from nivus_sm.likelihood.derivatives import Likelihood
from nivus_sm.likelihood.fit import Fit
from nivus_sm.likelihood.newton import Assumptions, Objective, climb
from nivus_sm.likelihood.search import distinct_maxima
from nivus_sm.study.markers import Marker
from nivus_sm.study.sample import BLOCK, Sample, spans

Statistic = Callable[[Analysis, Marker], FloatArray]


class Replicate(NamedTuple):
    """A replicate's statistic, its parameters and their limits, or else why it failed."""

    failure: str | None
    values: FloatArray | None = None
    params: FloatArray | None = None
    limits: FloatArray | None = None


def concordances(methods: Sequence[str], analysis: Analysis, marker: Marker) -> FloatArray:
    """The VUS or AUC under each method."""
    values = []
    for some in spans(len(methods), max(1, BLOCK // analysis.sample.n)):
        weights = np.stack([analysis.weights(method).values for method in methods[some]], axis=1)
        values.append(concordance_values(marker.ranking, weights))
    return np.concatenate(values)


def best_cuts(
    method: str, criterion: str, importance: FloatArray, analysis: Analysis, marker: Marker
) -> FloatArray:
    """The optimal thresholds."""
    positions, _ = optimum(milder_shares(marker, analysis.weights(method)), criterion, importance)
    return marker.cuts[positions]


@dataclass(frozen=True, eq=False)
class Model:
    """What a refit needs: the assumptions, the original search's starts and the user's units."""

    assumptions: Assumptions
    starts: FloatArray
    to_user: FloatArray


@dataclass(frozen=True, eq=False)
class Resampling:
    """All that a worker needs to make replicates: arrays only."""

    sample: Sample
    marker: Marker
    clusters: IntArray | None
    model: Model | None
    statistic: Statistic

    def __call__(self, rng: np.random.Generator) -> Replicate:
        """Make one replicate."""
        counts = self._draw(rng)
        rows = np.repeat(np.arange(self.sample.n), counts)
        sample, marker = self.sample.take(rows), self.marker.take(rows)
        if not sample.verified_by_class.all():
            return Replicate("a class had no verified subject")
        if self.model is None:
            return Replicate(None, self.statistic(Analysis(sample), marker))
        if sample.verified.all():
            return Replicate("everybody was verified")
        if _deficient(sample.verification) or _deficient(sample.disease[:, sample.verified]):
            return Replicate("a term could not be estimated, as a rare level was not drawn")

        drawn = np.flatnonzero(counts)
        distinct = Likelihood(self.sample.take(drawn, counts[drawn].astype(float)))
        objective = Objective(distinct, self.model.assumptions)
        summits = climb(objective, self.model.starts, tolerance=1e-7, race=True)
        best = distinct_maxima(objective, summits)[0]
        if best.least_information < 0.05:
            best = Fit.at(objective, best.params, best.stationary)
        fit = replace(best, sample=sample)
        if not fit.converged:
            return Replicate("the fit did not converge")
        if fit.curvature.ridge.size:
            return Replicate("lambda was not identified")
        values = self.statistic(Analysis(sample, fit), marker)
        return Replicate(
            None, values, self.model.to_user @ fit.params, fit.limits(self.model.to_user)
        )

    @cached_property
    def _n_units(self) -> int:
        return self.sample.n if self.clusters is None else int(self.clusters.max()) + 1

    def _draw(self, rng: np.random.Generator) -> IntArray:
        """How often each subject is drawn, alone or with its cluster."""
        counts = np.bincount(
            rng.integers(self._n_units, size=self._n_units), minlength=self._n_units
        )
        return counts if self.clusters is None else counts[self.clusters]


def _deficient(design: FloatArray) -> bool:
    values = np.linalg.eigvalsh(design @ design.T)
    return bool(values[0] < 1e-13 * values[-1])
