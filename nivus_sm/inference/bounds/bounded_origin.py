"""The origin of an estimate that has bounds, as the classes of the never verified are left open.

Each bound is an ordinary estimate, under the class weights that attain it. See docs/method.md, "The
never verified".
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nivus_sm._typing import BoolArray, FloatArray
from nivus_sm.accuracy.compose import among_the_measured
from nivus_sm.accuracy.estimation import Estimates, estimate
from nivus_sm.accuracy.measure import Measure
from nivus_sm.accuracy.parts import Composition
from nivus_sm.fitting.protocol import OpenWeights
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.bounds.between import Bound, Bounded, BoundedPart, JoinedBounds
from nivus_sm.inference.bounds.extremes import Extremes, ExtremeSearch, is_bounded_in_pieces
from nivus_sm.inference.bounds.risks import even_completions
from nivus_sm.inference.intervals.kinds import BETA, Interval, Kind
from nivus_sm.inference.intervals.origin import Origin, Shared
from nivus_sm.inference.intervals.profile import Piece
from nivus_sm.numerics.progress import progress


def origin_from(
    analysis: Analysis, method: str, measure: Measure, estimates: Estimates | None = None
) -> Origin:
    """The origin, bounded or not, of some `estimates`. They are made here if none are given."""
    measure = among_the_measured(measure, analysis.fit.sample.repeats)
    if estimates is None and _is_read_in_one_pass(analysis, method, measure):
        compact, of_its_rows = analysis.suited_to(measure)
        (reading,) = BETA.at_one_lambda.read(compact.fit, of_its_rows, [method])
        return Origin(method, measure, reading.values, reading.se, analysis, reading=reading)
    estimates = estimates or analysis.estimate(measure, [method])
    numbers = estimates.values.copy(), estimates.se
    return _kind_of_origin(analysis, method)(method, measure, *numbers, analysis).settled()


def _is_read_in_one_pass(analysis: Analysis, method: str, measure: Measure) -> bool:
    """Whether the usual interval is the beta interval, at one lambda, of just these estimates."""
    fit = analysis.fit
    return not (
        analysis.is_profiled(method) or fit.refitter.prior or fit.open_weights(method)
    ) and all(part.composition is Composition.SMOOTH for part in measure.parts)


def by_method(analysis: Analysis, measure: Measure, methods: Sequence[str]) -> list[Origin]:
    """A measure of one part under several estimators, which share their passes and refits."""
    measure = among_the_measured(measure, analysis.fit.sample.repeats)
    analysis, measure = analysis.suited_to(measure)
    estimates = estimate(analysis.fit, measure, methods)
    shared = Shared(list(filter(analysis.is_profiled, methods)), {})
    return [
        _kind_of_origin(analysis, method)(
            method, measure, estimates.values[[k]], estimates.se[[k]], analysis, shared
        ).settled()
        for k, method in enumerate(methods)
    ]


def _kind_of_origin(analysis: Analysis, method: str) -> type[Origin]:
    weights = analysis.fit.open_weights(method)
    return Origin if weights is None or len(weights.corners) == 1 else BoundedOrigin


class BoundedOrigin(Origin):
    """An `Origin` some of whose subjects' class weights have only bounds."""

    def pieces(self, alpha: float = 0.05) -> list[Piece]:
        """An estimate that has bounds spans the pieces, and has no one answer in each."""
        return [] if self.is_bounded.any() else super().pieces(alpha)

    def z(
        self, value: float, kind: Kind | str | None = None, part: int = 0, one_sided: bool = False
    ) -> float:
        return self.interval(kind, one_sided).score(part, value)

    @cached_property
    def stuck(self) -> BoolArray:
        """The parts, shape (n_parts,), that have no bounds, and are stuck at an end."""
        return np.array([low is high and low.origin.stuck[0] for low, high in self._attained])

    @cached_property
    def extremes(self) -> FloatArray:
        """The bounds, shape (n_parts, 2), over any assumed range of lambda too."""
        return np.array([[low.reach[0], high.reach[1]] for low, high in self._attained])

    @property
    def is_bounded(self) -> BoolArray:
        """The parts, shape (n_parts,), whose two bounds differ."""
        return np.array([extremes.differ for extremes in self._bounds])

    def settled(self) -> Origin:
        super().settled()
        for k, (low, high) in enumerate(self._attained if self.is_averaged else ()):
            if low is high:
                self.values[k], self.se[k] = low.origin.values[0], low.origin.se[0]
        self.values[self.is_unknown] = self.se[self.is_unknown] = np.nan
        return self

    @property
    def _weights(self) -> OpenWeights:
        assert self.open_weights is not None
        return self.open_weights

    @cached_property
    def _bounds(self) -> list[Extremes]:
        with progress("bounds"):
            return list(map(ExtremeSearch(self._weights).of, self.measure.parts))

    @cached_property
    def _attained(self) -> list[tuple[_Attained, _Attained]]:
        """Each part at its two bounds, which are one object if they do not differ."""
        weights, pairs = self._weights, []

        def at(k: int, completion: FloatArray, bound: float) -> _Attained:
            analysis, alone = self.analysis.completed(weights, completion), self.measure.only(k)
            with np.errstate(invalid="ignore", divide="ignore"):
                (plain,) = alone.values(analysis.fit.weights(self.method))
                origin = origin_from(analysis, self.method, alone)
            return _Attained(origin, bound - plain if np.isfinite([bound, plain]).all() else 0.0)

        for k, extremes in enumerate(self._bounds):
            if extremes.differ:
                low, high = (at(k, extreme.completion, extreme.value) for extreme in extremes)
            else:
                # If it does not turn on them at all, their number is kept out of its interval too.
                low = high = at(k, 0 * weights.centre, extremes.least.value)
                is_same = np.isfinite(low.origin.values[0]) and abs(low.shortfall) < 1e-9
                if not is_same or self._turns_on_them(k):
                    low = high = at(k, weights.centre, np.nan)
            pairs.append((low, high))
        return pairs

    def _turns_on_them(self, k: int) -> bool:
        """Whether a part would move if those with open weights had other classes than stated."""
        with np.errstate(invalid="ignore", divide="ignore"):
            measured = self.measure.parts[k](self.analysis.fit.weights(self.method))
        is_open = self._weights.is_open[slice(None) if measured.rows is None else measured.rows]
        gradient = np.abs(measured.gradient)
        return gradient[:, is_open].max(initial=0) > 1e-9 * gradient.max(initial=0)

    def _own_interval(self, kind: Kind, one_sided: bool) -> Interval:
        if (kind, one_sided) not in self.remembered:
            is_full = one_sided or self.measure.comparison is not None
            parts = [self._bounded_part(k, kind, is_full) for k in range(len(self.values))]
            self.remembered.setdefault((kind, one_sided), Bounded(parts))
        return self.remembered[kind, one_sided]

    def _bounded_part(self, k: int, kind: Kind, is_full: bool) -> Any:
        part, (low, high), weights = self.measure.parts[k], self._attained[k], self._weights
        if is_bounded_in_pieces(part) and high is not low:
            sides = (replace(self.measure, parts=(each,)) for each in part.operands)
            origins: Any = (origin_from(self.analysis, self.method, side) for side in sides)
            return JoinedBounds(part, *(x._bounded_part(0, kind, True) for x in origins))
        least = low.bound(kind)
        if high is low:
            return BoundedPart(least, least, part.scale, is_full)
        between = []
        # The error of a point on the curve turns on the few subjects near it, so two sets of
        # weights are too few to tell how large it may be.
        for completion in even_completions(weights) if part.on_curve is not None else ():
            analysis = self.analysis.completed(weights, completion)
            between.append(origin_from(analysis, self.method, self.measure.only(k)).interval(kind))
        return BoundedPart(least, high.bound(kind), part.scale, is_full, tuple(between))


class _Attained(NamedTuple):
    """One part under the weights that come nearest to a bound, and how far they fall short."""

    origin: Origin
    shortfall: float

    @property
    def reach(self) -> FloatArray:
        """The bound's least and greatest value in any assumed range of lambda."""
        extremes = self.origin.extremes
        return (self.origin.values[[0, 0]] if extremes is None else extremes[0]) + self.shortfall

    def bound(self, kind: Kind) -> Bound:
        value = float(self.origin.values[0] + self.shortfall)
        return Bound(value, self.origin.interval(kind), self.shortfall)
