"""Where an estimate came from, and so which interval and test it has of each kind.

The choice is between the limits at the fitted lambda and their union over lambda; and an empty cell
calls for the beta interval, whatever was asked. See docs/method.md, "The beta interval".
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nivus_sm._arguments import choice
from nivus_sm._typing import BoolArray, FloatArray, IntArray
from nivus_sm.accuracy.clusters import degrees, unequal_shares
from nivus_sm.accuracy.measure import Measure
from nivus_sm.accuracy.parts import Composition, Part
from nivus_sm.accuracy.scales import ROUNDING
from nivus_sm.fitting.protocol import NAIVE, Fit, OpenWeights
from nivus_sm.fitting.robust.weighting import DOUBLY_ROBUST
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.bounds.between import Bound, Bounded, BoundedPart
from nivus_sm.inference.bounds.own_odds import fits_at_bounds
from nivus_sm.inference.checks.imputation import ignored_columns
from nivus_sm.inference.intervals.kinds import (
    BETA,
    KINDS,
    AtFittedLambda,
    Interval,
    Kind,
    Spanning,
    WithFallback,
)
from nivus_sm.inference.intervals.limits import Limits, Reading
from nivus_sm.inference.intervals.mixture import Mixture
from nivus_sm.inference.intervals.profile import Piece, Profile, Reader
from nivus_sm.numerics.progress import progress
from nivus_sm.sample.marker import Marker
from nivus_sm.sample.reference import Reference
from nivus_sm.sample.subjects import Sample

# An estimate this near to the end of its scale is stuck there.
_STUCK = 1e-6
# So is one with a standard error below this.
_NO_ERROR = 1e-10


class Shared(NamedTuple):
    """Several estimators of one measure, and their reader for each analysis and kind of limits."""

    methods: Sequence[str]
    readers: dict[tuple[Analysis, type], Reader]


@dataclass(frozen=True, eq=False)
class Origin:
    """An estimate's estimator, measure and fit, with its own copy of the numbers.

    Attributes
    ----------
    values, se : ndarray, shape (n_parts,)
    shared : Shared, optional
        The estimators of a table share this, and so make each refit's probabilities once.
    reading : Reading, optional
        That of the beta interval, if the numbers came from it.
    """

    method: str
    measure: Measure
    values: FloatArray
    se: FloatArray
    analysis: Analysis
    shared: Shared | None = None
    reading: Reading | None = None

    @cached_property
    def compact(self) -> Origin:
        """The same on as few rows as will do, which is where all the work is done."""
        analysis, measure = self.analysis.suited_to(self.measure)
        if analysis is self.analysis:
            return self
        return type(self)(self.method, measure, self.values, self.se, analysis, None, self.reading)

    def part(self, k: int) -> Origin:
        """The origin of one of the parts."""
        return type(self)(
            self.method, self.measure.only(k), self.values[[k]], self.se[[k]], self.analysis
        )

    @property
    def is_profiled(self) -> bool:
        """Whether there is an open lambda to profile."""
        return self.analysis.is_profiled(self.method)

    @property
    def has_own_odds(self) -> bool:
        """Whether each subject has their own odds within a range."""
        has_range = self.analysis.fit.open_odds is not None
        return has_range and self.method != NAIVE

    @property
    def is_open(self) -> bool:
        """Whether lambda is left open in either of those ways."""
        return self.is_profiled or self.has_own_odds

    @property
    def is_averaged(self) -> bool:
        """Whether there is a prior on lambda to average over."""
        has_prior = self.analysis.fit.refitter.prior is not None
        return has_prior and self.method != NAIVE

    @property
    def over_prior(self) -> FloatArray:
        """The covariance that any prior adds to the estimates', shape (n_parts, n_parts)."""
        if not self.is_averaged:
            return np.zeros((len(self.values),) * 2)
        averaging = self.compact.analysis.averaging
        assert averaging is not None
        return averaging.covariance(np.array([x.values for x in self.compact._over_refits]))

    @cached_property
    def covariance(self) -> FloatArray:
        """That of the parts, shape (n_parts, n_parts), which takes another pass."""
        covariance = (
            self.analysis.estimate(self.measure, [self.method]).covariance + self.over_prior
        )
        covariance[self.is_unknown] = covariance[:, self.is_unknown] = np.nan
        return covariance

    def spans_lambda(self, kind: Kind) -> bool:
        """Whether this kind of interval is a union over the values of lambda."""
        return kind.over_lambda is not None and self.is_open

    def kind(self, given: Kind | str | None = None) -> Kind:
        """The kind of interval that the user names; None is the usual one."""
        if isinstance(given, Kind):
            return given
        if given is not None:
            return KINDS[choice("kind", given, KINDS)]
        return BETA

    def interval(self, given: Kind | str | None = None, one_sided: bool = False) -> Interval:
        """The estimate's interval of some kind. Only the beta interval spans any rivals."""
        kind = self.kind(given)
        own = self._own_interval(kind, one_sided)
        if kind is not BETA or not self.rivals:
            return own
        return Spanning([own, *(rival.interval(kind, one_sided) for rival in self.rivals)])

    @cached_property
    def ignored(self) -> list[Marker]:
        """The markers and subgroups whose link with the class this estimator cannot see."""
        return ignored_columns(self.analysis, self.method, self.measure)

    @cached_property
    def rivals(self) -> list[Origin]:
        """The same measure by each other model or estimator that the beta interval spans."""
        analysis, method = self.analysis, self.method
        if method == NAIVE or (rivals := analysis.rivals) is None:
            return []
        if self.ignored:
            # That estimate has the rivals' too, and imputing under them is no better than here.
            return [self._under(analysis, "pdr", None)]
        curved = rivals.curved and self._under(rivals.curved, method, self.shared)
        robust = rivals.robust and self._under(rivals.robust, DOUBLY_ROBUST, None)
        return [each for each in (curved, robust) if each]

    def ends(self, alpha: float = 0.05, kind: Kind | str | None = None) -> FloatArray:
        """The lower and upper end of each part, shape (n_parts, 2)."""
        return self.interval(kind).ends(alpha)

    def pieces(self, alpha: float = 0.05) -> list[Piece]:
        """The answer in each piece, if a search leaves lambda plausible in separate pieces."""
        if not self.is_profiled or self.analysis.fit.is_plug_in:
            return []
        return self.compact._profile(BETA.at_one_lambda).by_piece(alpha)

    def z(
        self, value: float, kind: Kind | str | None = None, part: int = 0, one_sided: bool = False
    ) -> float:
        """How far a part is above a value, by the test that goes with a kind of interval."""
        rests_on_se = not (self.kind(kind).at_one_lambda.allows_for_unseen or self.stuck[part])
        if rests_on_se and not self.se[part] > ROUNDING:
            return np.nan
        return self.interval(kind, one_sided).score(part, value)

    def no_difference(self, part: int = 0, kind: Kind | str | None = None) -> float:
        """The same for a difference against 0, or a ratio against 1."""
        return self.z(1.0 if self.measure.comparison is Composition.RATIO else 0.0, kind, part)

    def references(self, limits: Limits[Any]) -> list[Reference]:
        """The distribution of each part's statistic: Student's t, or else the normal."""
        sample, sampling = self.analysis.fit.sample, self.analysis.fit.sampling
        takes_t = limits.allows_for_unseen or sampling.is_survey
        return [
            Reference(degrees(part, sample, sampling) or np.inf)
            if takes_t or unequal_shares(part, sample, sampling)
            else Reference()
            for part in self.measure.parts
        ]

    @cached_property
    def stuck(self) -> BoolArray:
        """The parts, shape (n_parts,), whose standard error is blind to an empty cell."""
        if self.compact is not self:
            return self.compact.stuck
        measure = self.measure
        fit = self.analysis.fit
        values = dict(zip(measure.parts, self.values, strict=True))
        if unknown := [part for part in measure.elementary if part not in values]:
            weights = fit.weights(self.method)
            values |= {part: part(weights).value for part in unknown}
        tests = [x for x in measure.markers if fit.sample.n_classes == 2 and x.is_binary]

        def is_stuck(part: Part) -> bool:
            at_an_end = min(abs(values[part] - end) for end in part.scale) < _STUCK
            return at_an_end or any(_has_empty_cell(fit.sample, test, part.rows) for test in tests)

        stuck = set(filter(is_stuck, measure.elementary))
        holds_one = [not stuck.isdisjoint(part.components) for part in measure.parts]
        has_no_error = (self.se < _NO_ERROR) & [not part.is_trivial for part in measure.parts]
        return (np.array(holds_one) | has_no_error) & ~np.isnan(self.values)

    @cached_property
    def extremes(self) -> FloatArray | None:
        """The least and the greatest estimate, shape (n_parts, 2), if a range is assumed."""
        if not self.analysis.has_range:
            return None
        ends = np.c_[self.values, self.values]
        if self.is_profiled:
            ends = self.compact._profile(BETA.at_one_lambda).extremes()
        if self.has_own_odds:
            ends = np.c_[ends, [[end.values[0] for end in pair] for pair in self.at_own_odds]]
        return np.c_[np.fmin.reduce(ends, axis=1), np.fmax.reduce(ends, axis=1)]

    @cached_property
    def at_own_odds(self) -> list[list[Origin]]:
        """Each part under the subjects' own odds that make it least, and greatest."""
        if self.compact is not self:
            return self.compact.at_own_odds
        analysis, odds = self.analysis, self.analysis.fit.open_odds
        assert odds is not None

        def under(fit: Fit, measure: Measure) -> Origin:
            (reading,) = BETA.at_one_lambda.read(fit, measure, [self.method])
            held = replace(analysis, fit=fit)
            return Origin(self.method, measure, reading.values, reading.se, held, reading=reading)

        weights = odds.weights()
        with progress("bounds"), np.errstate(invalid="ignore", divide="ignore"):
            return [
                [under(fit, self.measure.only(k)) for fit in fits_at_bounds(weights, part)]
                for k, part in enumerate(self.measure.parts)
            ]

    @cached_property
    def open_weights(self) -> OpenWeights | None:
        """The fit's class weights with their bounds, if some subjects were never verified."""
        return self.analysis.fit.open_weights(self.method)

    @property
    def is_bounded(self) -> BoolArray:
        """The parts, shape (n_parts,), that depend on class weights which have only bounds."""
        return np.zeros(len(self.values), dtype=bool)

    @property
    def is_unknown(self) -> BoolArray:
        """Those of them, shape (n_parts,), that have no estimate, as no bounds were stated."""
        return self.is_bounded & (not self.knows_all_weights)

    @property
    def knows_all_weights(self) -> bool:
        """Whether everybody's class weights were estimated or stated."""
        return self.open_weights is None or self.open_weights.is_stated

    @cached_property
    def remembered(self) -> dict[Any, Any]:
        """The profiles and tests that have been made, which may each take many refits."""
        return {}

    def settled(self) -> Origin:
        """With the estimates that the assumption gives, where those are not the fit's own."""
        if self.is_averaged:
            finite = np.isfinite(self.values)
            self.values[finite] = self.compact._mixture(BETA.at_one_lambda).medians[finite]
            self.se[:] = np.sqrt(self.se**2 + np.diag(self.over_prior))
        return self

    def __getstate__(self) -> dict[str, Any]:
        # They are found from the formulas, which a pickled estimate lacks.
        return vars(self) | {"rivals": self.rivals}

    def _under(self, analysis: Analysis, method: str, shared: Shared | None) -> Origin:
        found = analysis.estimate(self.measure, [method])
        return type(self)(method, self.measure, found.values, found.se, analysis, shared).settled()

    def _own_interval(self, kind: Kind, one_sided: bool) -> Interval:
        if kind.at_one_lambda.allows_for_unseen or not self.stuck.any():
            return self.compact._interval(kind)
        return WithFallback(self.compact._interval(kind), self.interval(BETA), self.stuck)

    def _mixture(self, limits: Limits[Any]) -> Mixture:
        if (Mixture, type(limits)) not in self.remembered:
            averaging, references = self.analysis.averaging, self.references(limits)
            assert averaging is not None
            mixture = Mixture.of(self.measure, limits, self._over_refits, references, averaging)
            self.remembered.setdefault((Mixture, type(limits)), mixture)
        return self.remembered[Mixture, type(limits)]

    @cached_property
    def _over_refits(self) -> list[Reading]:
        """The readings at the refits that span the prior, which serve every kind of limits."""
        averaging, fit_at = self.analysis.averaging, self.analysis.fit.refitter.fit_at
        assert averaging is not None
        read = BETA.at_one_lambda.read
        with progress("prior"):
            return [read(fit_at(x), self.measure, [self.method])[0] for x in averaging.refits]

    def _interval(self, kind: Kind) -> Interval:
        common = self._at_common_lambda(kind)
        if kind.over_lambda is None or not self.has_own_odds:
            return common
        parts: list[Any] = []
        for part, pair in zip(self.measure.parts, self.at_own_odds, strict=True):
            least, greatest = (Bound(float(end.values[0]), end.interval(kind)) for end in pair)
            parts.append(BoundedPart(least, greatest, part.scale, takes_full_quantile=True))
        return Spanning([common, Bounded(parts)])

    def _at_common_lambda(self, kind: Kind) -> Interval:
        if kind.over_lambda is not None and self.is_profiled:
            return self._profile(kind.over_lambda)
        if self.is_averaged:
            return self._mixture(kind.over_lambda or kind.at_one_lambda)
        limits = kind.at_one_lambda
        reading = (
            self._beta_reading if limits.allows_for_unseen else Reading(self.values, self.se, None)
        )
        return AtFittedLambda(self.measure, limits, reading, self.references(limits))

    def _profile(self, limits: Limits[Any]) -> Profile:
        key = type(limits)
        if key not in self.remembered:
            methods, readers = self.shared or Shared([self.method], {})
            reader = Reader(self.analysis.landscape, self.measure, limits, methods)
            reader = readers.setdefault((self.analysis, key), reader)
            profile = Profile(reader, limits, self.method, self.values, self.references(limits))
            self.remembered.setdefault(key, profile)
        return self.remembered[key]

    @cached_property
    def _beta_reading(self) -> Reading:
        read = BETA.at_one_lambda.read
        return self.reading or read(self.analysis.fit, self.measure, [self.method])[0]


def _has_empty_cell(sample: Sample, test: Marker, rows: IntArray | None) -> bool:
    """Whether some result of a yes/no test has verified subjects of only one class."""
    own = slice(None) if rows is None else rows
    result = test.values[own] == test.values[0]
    cells = np.bincount(2 * (sample.outcome[own] + 1) + result, minlength=6).reshape(3, 2)
    _, healthy, diseased = cells > 0
    return bool((healthy != diseased).any())
