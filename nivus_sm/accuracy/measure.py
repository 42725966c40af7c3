"""The one piece of code that joins any fit to any measure, and yields every variance."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from nivus_sm._typing import FloatArray, IntArray
from nivus_sm.accuracy.scales import PROPORTION, Scale
from nivus_sm.fitting.protocol import ClassWeights, Fit
from nivus_sm.numerics.progress import tick
from nivus_sm.sample.marker import Marker


class Measured(NamedTuple):
    """A value, and its gradient in the weights of one subject of each column.

    The variance of a U-statistic divides by n - 1, and that of a plain ratio by n.
    """

    value: float
    gradient: FloatArray
    u_statistic: bool = False


class Part(NamedTuple):
    """One number of a measure: ``function(weights, *markers)``, with its label and its scale."""

    label: Any
    function: Callable[..., Measured]
    scale: Scale = PROPORTION


@dataclass(frozen=True, eq=False)
class Measure:
    """One or several functions of the class weights and of some markers.

    `usual_interval` overrules the fit's, and `cuts` are any thresholds of the first marker.
    """

    name: str
    parts: tuple[Part, ...]
    markers: tuple[Marker, ...] = ()
    usual_interval: str | None = None
    cuts: FloatArray | None = None

    @property
    def labels(self) -> list[Any]:
        """The parts' labels."""
        return [part.label for part in self.parts]

    @property
    def proportions(self) -> list[bool]:
        """Which parts should lie between 0 and 1."""
        return [part.scale == PROPORTION for part in self.parts]

    def take(self, rows: IntArray) -> Measure:
        """The same measure of some of the subjects."""
        return replace(self, markers=tuple(marker.take(rows) for marker in self.markers))

    def values(self, weights: ClassWeights) -> FloatArray:
        """Each part's value."""
        return np.array([part.function(weights, *self.markers).value for part in self.parts])


class Estimates(NamedTuple):
    """Several estimates; `influence` by subject and `shares` by class have a row for each."""

    values: FloatArray
    covariance: FloatArray
    influence: FloatArray
    shares: FloatArray

    @property
    def se(self) -> FloatArray:
        """The standard errors."""
        return np.sqrt(np.diag(self.covariance))


def estimate(fit: Fit, measure: Measure, methods: Sequence[str]) -> Estimates:
    """Each part under the first method, then under the next, with their joint covariance."""
    direct = np.empty((len(methods) * len(measure.parts), fit.sample.n))
    rows: list[tuple[Any, ...]] = []
    for method in methods:
        weights = fit.weights(method)
        for part in measure.parts:
            value, gradient, of_sets = part.function(weights, *measure.markers)
            direct[len(rows)] = np.einsum("kn,kn->n", gradient, weights.values)
            rows.append((value, of_sets, weights.shares, fit.slope(method, gradient)))
            del gradient
        del weights
        tick()
    values, u_statistic, shares, slopes = map(np.array, zip(*rows, strict=True))

    if fit.sample.weights is not None:
        direct /= fit.sample.weights

    terms, outside, shift = fit.influence(direct, slopes)
    n, sampling = fit.sample.size, fit.sampling
    scale = np.sqrt(n / (n - u_statistic * (not sampling.is_survey)) * sampling.correction(n))
    scale[~np.isfinite(values)] = np.nan
    covariance = sampling.products(terms) * np.outer(scale, scale) + outside
    terms *= n
    return Estimates(values + shift, covariance, terms, shares)
