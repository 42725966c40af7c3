"""One bootstrap replicate: resample, refit, and measure.

Subjects or clusters are drawn with replacement, and both equations are fitted again. Intervals are
percentiles of the replicates. See docs/method.md, "The bootstrap".
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from nivus_sm._typing import FloatArray
from nivus_sm.accuracy.concordance import concordance_values
from nivus_sm.accuracy.estimation import estimate
from nivus_sm.accuracy.measure import Measure
from nivus_sm.fitting.protocol import NAIVE, Fit, Resampler, Unfittable
from nivus_sm.inference.bounds.extremes import ExtremeSearch
from nivus_sm.inference.bounds.own_odds import fits_at_bounds
from nivus_sm.numerics.blocks import BLOCK, spans
from nivus_sm.sample.sampling import Sampling
from nivus_sm.sample.subjects import Sample

Statistic = Callable[[Fit, Measure], FloatArray]
# Gives other values (rows) that a replicate's statistic might as well have had.
Alternatives = Callable[[Fit, Measure, np.random.Generator], FloatArray]


class Replicate(NamedTuple):
    """A replicate's statistic, its parameters and their limits, or else why it failed.

    Under an assumed range of lambda, `over_range` has the statistic and then the parameters' limits
    at each of its values (rows). Bounds for the never verified make two rows of each.
    """

    failure: str | None
    values: FloatArray | None = None
    params: FloatArray | None = None
    limits: FloatArray | None = None
    over_range: FloatArray | None = None


def measured(method: str, fit: Fit, measure: Measure) -> FloatArray:
    """Each part of the measure, shape (n_parts,)."""
    if fit.is_plug_in:
        return measure.values(fit.weights(method))
    return estimate(fit, measure, [method]).values


def concordances(methods: Sequence[str], fit: Fit, measure: Measure) -> FloatArray:
    """The AUC, VUS or HUM under each method, shape (n_methods,), if possible in one pass."""
    if not fit.is_plug_in or fit.sample.n_classes > 3:
        return np.concatenate([measured(method, fit, measure) for method in methods])
    values, ranking = [], measure.markers[0].ranking
    for some in spans(len(methods), max(1, BLOCK // fit.sample.n)):
        weights = np.stack([fit.weights(method).values for method in methods[some]], axis=1)
        values.append(concordance_values(ranking, weights, fit.sample.repeats))
    return np.concatenate(values)


@dataclass(frozen=True, eq=False)
class Resampling:
    """All that a worker needs to make replicates: arrays only.

    `doubts`, shape (n_estimates,), are errors that no resample shows, and are drawn anew in each.
    """

    sample: Sample
    sampling: Sampling
    refit: Resampler
    to_user: FloatArray
    measure: Measure
    statistic: Statistic
    methods: Sequence[str]
    doubts: FloatArray
    alternatives: Alternatives | None = None

    def __call__(self, rng: np.random.Generator) -> Replicate:
        """Make one replicate."""
        counts = self.sampling.draw(self.sample, rng)
        drawn = np.flatnonzero(counts)
        sample = self.sample.take(drawn).repeated(counts[drawn])
        if not sample.verified_by_class.all():
            return Replicate("a class had no verified subject")
        try:
            fit = self.refit(sample, self.sampling.take(drawn, counts[drawn]), rng)
        except Unfittable as failure:
            return Replicate(str(failure))
        measure, refitter = self.measure.take(drawn), fit.refitter
        params, limits = self.to_user @ fit.params, fit.limits(self.to_user)
        values, bounds = self._with_bounds(fit, measure, rng)
        unseen = self.doubts * rng.standard_normal() if self.doubts.any() else 0.0
        rows = [np.r_[bound + unseen, limits] for bound in bounds] if len(bounds) > 1 else []
        if refitter.assumed is not None:
            fits = map(refitter.fit_at, refitter.refit(refitter.assumed))
            rows = [
                np.r_[bound + unseen, each.limits(self.to_user)]
                for each in fits
                for bound in self._with_bounds(each, measure, rng)[1]
            ]
        if fit.open_odds is not None and measure.parts:
            own_odds = self._at_own_odds(fit, measure)
            rows += [np.r_[bound + unseen, limits] for bound in (bounds[0], *own_odds)]
        return Replicate(None, values + unseen, params, limits, np.array(rows) if rows else None)

    def _at_own_odds(self, fit: Fit, measure: Measure) -> FloatArray:
        """The bounds (rows) of each method's parts, if each subject has their own odds."""
        columns = []
        for method, part in product(self.methods, measure.parts):
            settled = [fit]
            if (never := fit.open_weights(method)) is not None:
                settled = [never.completed(x.completion) for x in ExtremeSearch(never).of(part)]
            odds = (each.open_odds for each in settled if method != NAIVE)
            fits = [x for each in odds if each for x in fits_at_bounds(each.weights(), part)]
            values = [part(each.weights(method)).value for each in fits or settled]
            columns.append([np.fmin.reduce(values), np.fmax.reduce(values)])
        return np.transpose(columns)

    def _with_bounds(
        self, fit: Fit, measure: Measure, rng: np.random.Generator
    ) -> tuple[FloatArray, FloatArray]:
        """The statistic, NaN where it is unknown; and its bounds (rows), or itself as one row."""
        values = self.statistic(fit, measure)
        if self.alternatives is not None:
            return values, np.vstack([values, self.alternatives(fit, measure, rng)])
        opened = [fit.open_weights(method) for method in self.methods]
        if all(weights is None or len(weights.corners) == 1 for weights in opened):
            return values, values[None]
        bounds = np.array([values, values])
        for k, (method, weights) in enumerate(zip(self.methods, opened, strict=True)):
            if weights is None:
                continue
            search, at_centre = ExtremeSearch(weights), measure.values(fit.weights(method))
            for position, part in enumerate(measure.parts):
                column, extremes = k * len(measure.parts) + position, search.of(part)
                if extremes.differ:
                    shift = 0.0 if fit.is_plug_in else values[column] - at_centre[position]
                    bounds[:, column] = extremes.values + shift
                    values[column] = values[column] if weights.is_stated else np.nan
        return values, bounds


def percentile_ends(values: FloatArray, alpha: float, between: bool) -> FloatArray:
    """The ends (columns) for each quantity, from its defined values by replicate and by lambda.

    Values are interpolated only if there is something `between` them, and never towards infinity.

    `values` has shape (n_replicates, n_points, n_quantities), and the result (n_quantities, 2).
    """
    ends = np.full((2, *values.shape[1:]), np.nan)
    for place in np.ndindex(values.shape[1:]):
        own = np.sort(values[(slice(None), *place)])
        own = own[~np.isnan(own)]
        positions = np.array([alpha / 2, 1 - alpha / 2]) * (len(own) - 1)
        if len(own):
            nearest = own[np.round(positions).astype(int)]
            smooth = np.interp(positions, np.arange(len(own)), own)
            ends[(slice(None), *place)] = np.where(between & np.isfinite(smooth), smooth, nearest)
    return np.c_[np.fmin.reduce(ends[0]), np.fmax.reduce(ends[1])]
