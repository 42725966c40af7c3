"""The interval that an estimate would have after a follow-up, before anybody is called back.

Its variance is that of a study in which the whole pool is verified, plus that of drawing only some
of them. Its unseen subject is one of the drawn. See docs/method.md, "The follow-up".
"""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from nivus_sm._typing import BoolArray, FloatArray
from nivus_sm.accuracy.clusters import degrees
from nivus_sm.accuracy.estimation import Estimates, estimate
from nivus_sm.accuracy.measure import Measure
from nivus_sm.accuracy.nodes import nodes_of
from nivus_sm.accuracy.steps import typical_steps
from nivus_sm.fitting.protocol import FULL_DATA, Fit, HypotheticalInfluence
from nivus_sm.fitting.verified import VerifiedFit
from nivus_sm.inference.bounds.bounded_origin import origin_from
from nivus_sm.inference.bounds.risks import even_completions
from nivus_sm.inference.intervals.beta import BetaLimits, beta_reading
from nivus_sm.inference.intervals.kinds import BETA
from nivus_sm.inference.intervals.origin import Origin
from nivus_sm.sample.reference import Reference
from nivus_sm.sample.subjects import Sample


def could_be_drawn(sample: Sample) -> BoolArray:
    """Any never verified, or else all the unverified, shape (n_rows,)."""
    return ~sample.verified if sample.never is None else sample.never


class Forecast:
    """One part's standard error and width, at the widest of the scenarios that the fit allows."""

    def __init__(self, origin: Origin, part: int, alpha: float) -> None:
        fit, sample = origin.analysis.fit, origin.analysis.fit.sample
        pool, so_far = could_be_drawn(sample), np.zeros(sample.n)
        n_left = sample.take(np.flatnonzero(pool)).n_subjects
        if sample.pool is not None and sample.never is None:
            # A second draw adds to the first.
            pool, so_far = sample.pool > 0, 1 / (1 + np.array(sample.odds))
        measure, weights = origin.measure.only(part), fit.open_weights(fit.methods[None])
        z = Reference(degrees(measure.parts[0], sample, fit.sampling) or np.inf).quantile(alpha)
        scenario = partial(_Scenario, measure=measure, pool=pool, so_far=so_far[pool], z=z)
        if weights is None:
            completion = np.where(pool, fit.if_unverified, sample.outcomes[:-1])
            self._scenarios = [scenario(VerifiedFit(sample, fit.sampling, completion), FULL_DATA)]
        else:
            completions = even_completions(weights, with_ends=True)
            analyses = (origin.analysis.completed(weights, x) for x in completions)
            each = (origin_from(x, fit.methods[None], measure) for x in analyses)
            self._scenarios = [
                scenario(x.analysis.fit, x.method, doubt=_Doubt.of(x, alpha)) for x in each
            ]
        self._n_left = n_left

    def at(self, size: float) -> "Precision":
        """If this many more were drawn."""
        each = [scenario.at(size / self._n_left) for scenario in self._scenarios]
        return Precision(*np.fmax.reduce(each))


class Precision(NamedTuple):
    """A standard error, and the width of the interval."""

    se: float
    width: float


class _Doubt(NamedTuple):
    """What doubt about the others adds, which no draw from the never verified can take away.

    A range adds to the `width`. A prior adds to the `variance`, and to the width's square.
    """

    width: float = 0.0
    variance: float = 0.0
    squared_width: float = 0.0

    @classmethod
    def of(cls, origin: Origin, alpha: float) -> "_Doubt":
        if not (origin.is_open or origin.is_averaged):
            return cls()
        limits, measure = BetaLimits(), origin.measure
        readings = limits.read(origin.analysis.fit, measure, [origin.method])
        z = origin.references(limits)[0].quantile(alpha)
        with np.errstate(invalid="ignore"):
            at_one = np.ptp(limits.table(measure, readings, np.array([z])))
            over_all = np.fmax(np.ptp(origin.ends(alpha, BETA)), at_one)
            if origin.is_open:
                return cls(width=np.nan_to_num(over_all - at_one, posinf=np.inf))
            squared = np.nan_to_num(over_all**2 - at_one**2, posinf=np.inf)
        return cls(variance=origin.over_prior.item(), squared_width=squared)


@dataclass(frozen=True, eq=False)
class _Scenario:
    """A fit in which the `pool` has class probabilities for weights, and chances `so_far`."""

    fit: Fit
    method: str
    measure: Measure
    pool: BoolArray
    so_far: FloatArray
    z: float
    doubt: _Doubt = field(default_factory=_Doubt)

    def at(self, share: float) -> Precision:
        leaves, pool, (gradients, gaps) = self._leaves, self._sample, self._slopes
        chances = self.so_far + (1 - self.so_far) * share
        sampled = 1 if pool.weights is None else pool.weights
        expected = pool.weigh(self._classes) * sampled / chances
        of_draw = np.einsum("akn,bkn,kn->ab", gaps, gaps, expected)
        steps = leaves.steps.copy()
        for k, leaf in enumerate(nodes_of(self.measure).leaves.parts):
            terms = gradients[k] + (1 / chances - 1) * gaps[k]
            unseen = HypotheticalInfluence.of(pool, terms, chances)._replace(certain=None)
            steps[k] = np.fmax(steps[k], typical_steps(unseen, leaves.values[k], leaf))
        forecast = replace(leaves, blocks=[leaves.covariance + of_draw], joint=None, steps=steps)
        reading = beta_reading(self.measure, forecast)
        ends = BetaLimits().table(self.measure, [reading], np.array([self.z]))
        lower, upper = ends.ravel().tolist()
        width = np.sqrt((upper - lower) ** 2 + self.doubt.squared_width) + self.doubt.width
        return Precision(np.sqrt(reading.se[0] ** 2 + self.doubt.variance), width)

    @cached_property
    def _sample(self) -> Sample:
        return self.fit.sample.take(np.flatnonzero(self.pool))

    @cached_property
    def _leaves(self) -> Estimates:
        return estimate(self.fit, nodes_of(self.measure).leaves, [self.method], steps=True)

    @cached_property
    def _classes(self) -> FloatArray:
        weights = self.fit.weights(self.method).values[:, self.pool]
        return weights / weights.sum(axis=0)

    @cached_property
    def _slopes(self) -> tuple[FloatArray, FloatArray]:
        """The gradients by leaf, class and row of the pool; and the same less their means."""
        weights, leaves = self.fit.weights(self.method), nodes_of(self.measure).leaves.parts
        measured = (leaf(weights).widened(len(self.pool)) for leaf in leaves)
        gradients = np.array([each.gradient[:, self.pool] for each in measured])
        return gradients, gradients - (gradients * self._classes).sum(axis=1, keepdims=True)
