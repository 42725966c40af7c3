"""Fully verified data as a fit: the weights are the classes, and no lambda matters.

Nothing is fitted, so a subject's influence is just their own weight in the estimate. See
docs/method.md, "The variance".
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from nivus_sm._typing import FloatArray, IntArray
from nivus_sm.fitting.likelihood.estimators import ESTIMATORS
from nivus_sm.fitting.protocol import (
    FULL_DATA,
    NAIVE,
    ClassWeights,
    Fit,
    HypotheticalInfluence,
    Influence,
    OpenWeights,
    Point,
    Resampler,
)
from nivus_sm.sample.sampling import Sampling
from nivus_sm.sample.subjects import Sample


@dataclass(frozen=True, eq=False)
class VerifiedFit:
    """The `Fit` that takes the verified as they are. It is its own, flat, `Refitter`.

    A `completion` gives everybody a class: it has each class's share (rows) of each row.
    """

    sample: Sample
    sampling: Sampling = field(default_factory=Sampling)
    completion: FloatArray | None = None

    usual_methods = (FULL_DATA,)
    is_plug_in = True
    merged = open_odds = None
    params = np.empty(0)

    # As a `Refitter`, it leaves no lambda open.
    free = np.empty(0, dtype=int)
    bounds = assumed = prior = None
    converged, inflation = True, 1.0
    region_name, interval_name = "region", "profile"

    @property
    def refitter(self) -> VerifiedFit:
        return self

    open_refitter = refitter

    @property
    def if_unverified(self) -> FloatArray:
        verified = self.sample.weigh(self.sample.outcomes[:-1]).sum(axis=1, keepdims=True)
        return np.repeat(verified / verified.sum(), self.sample.n, axis=1)

    @property
    def fitted(self) -> FloatArray:
        return np.full(self.sample.n_classes - 1, np.nan)

    def limits(self, contrasts: FloatArray) -> FloatArray:
        return self.params

    @property
    def methods(self) -> Mapping[str | None, str]:
        own = FULL_DATA if self.sample.verified.all() else NAIVE
        return dict.fromkeys([None, FULL_DATA, *ESTIMATORS, "dr", NAIVE], own)

    def imputes(self, method: str) -> bool:
        return False

    def weights(self, method: str) -> ClassWeights:
        known = self.sample.outcomes[:-1] if self.completion is None else self.completion
        return ClassWeights.of(self.sample, known, exact=False)

    def open_weights(self, method: str) -> OpenWeights | None:
        return None

    def slope(self, method: str, gradient: FloatArray, rows: IntArray | None) -> FloatArray:
        return self.params

    def influence(self, direct: FloatArray, slopes: FloatArray) -> Influence:
        return Influence(direct, slopes)

    def influence_if_verified(
        self, method: str, gradient: FloatArray, response: FloatArray, rows: IntArray | None
    ) -> HypotheticalInfluence:
        sample = self.sample if rows is None else self.sample.take(rows)
        return HypotheticalInfluence.of(
            sample, gradient, 1.0 * (sample.verified | (self.completion is not None))
        )

    def resampler(self) -> Resampler:
        return _refit

    def minima_below(self, cutoff: float) -> list[Point]:
        return []

    def refit(
        self, targets: FloatArray, parents: Sequence[Point] | None = None, quick: bool = False
    ) -> list[Point]:
        return [Point(target, self.params) for target in targets]

    def fit_at(self, point: Point, plain: bool = False) -> VerifiedFit:
        return self


def _refit(sample: Sample, sampling: Sampling, rng: np.random.Generator | None) -> Fit:
    return VerifiedFit(sample, sampling)
