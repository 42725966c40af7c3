"""Estimates of several parts, and the subgroups, comparisons and selections of any estimate.

These classes share a file because each makes the others.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, Literal, TypeVar, cast

import numpy as np
import pandas as pd

from nivus_sm._arguments import choice, flag, listing, only_if
from nivus_sm._typing import Alternative, Figure, FloatArray, IntervalName
from nivus_sm.accuracy.fractions import class_fractions, prevalences
from nivus_sm.accuracy.measure import Measure
from nivus_sm.exceptions import Refusal
from nivus_sm.formats.report import Report, Table
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.bounds.bounded_origin import origin_from
from nivus_sm.inference.composing import adjustment, comparison, in_subgroups, selection
from nivus_sm.inference.intervals.equality import equality_test
from nivus_sm.inference.intervals.hypotheses import HypothesisTest, two_sided
from nivus_sm.inference.intervals.kinds import LOGIT, PROFILE
from nivus_sm.inference.intervals.origin import Origin
from nivus_sm.reporting.estimates.base import BaseEstimate, Ends, checked_origin
from nivus_sm.reporting.estimates.paper import forest_of_parts, notes_on, value_or_bounds
from nivus_sm.reporting.estimates.region import ConfidenceRegion, joint_region
from nivus_sm.reporting.estimates.sizes import subgroup_sizes
from nivus_sm.reporting.text.words import (
    capitalised,
    heading,
    marker_names,
    part_index,
    place_in_range,
    reading,
    with_method,
)
from nivus_sm.sample.marker import Marker
from nivus_sm.study.markers import read_thresholds

Compared = TypeVar("Compared", bound="MarkerComparison | PartComparison")
Several = TypeVar("Several", bound="ClassEstimates")


class Estimate(BaseEstimate[Ends], Generic[Ends, Compared]):
    """What every estimate can do."""

    def by(self, column: Any) -> SubgroupAccuracy:
        """The same estimate within each subgroup, from the one fit.

        Parameters
        ----------
        column : str, Series or array_like
            A column of the data, a list of columns, or one label for each row, such as the bands
            of `pandas.cut`. It need not be in a formula; but FI and MSI need it in the disease
            formula, with its interaction with the marker.

        Returns
        -------
        SubgroupAccuracy
            By subgroup, then part, with a `test` that the subgroups are equal.

        See Also
        --------
        select : Some of the subgroups or parts.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> data = datasets.load_nhanes_tested()
        >>> model = NISelectionModel("~ bmi + age", "known_class ~ bmi + age", data)
        >>> fit = model.fit_robust(odds_if_diseased=1)
        >>> fit.vus().by("sex").estimate.round(2).tolist()
        [0.34, 0.28]
        """
        return self._remade(in_subgroups(self._origin, column), SubgroupAccuracy)

    def compare(self, other: Estimate[Any, Any], *, ratio: bool = False) -> Compared:
        """The estimate less another from the same fit, part by part.

        Parameters
        ----------
        other : estimate
            One with the same parts and estimator, such as that of another marker or threshold.
        ratio : bool
            Whether to divide instead, as for a relative sensitivity.

        Returns
        -------
        MarkerComparison or PartComparison
            An estimate with a `pvalue` for no difference; the latter if there are several parts.

        See Also
        --------
        by : The comparison in subgroups.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> data = datasets.load_nhanes_tested()
        >>> model = NISelectionModel("~ bmi + age", "known_class ~ bmi + age", data)
        >>> fit = model.fit_robust(odds_if_diseased=1)
        >>> round(fit.vus(marker="age").compare(fit.vus(), ratio=True).estimate, 2)
        1.02
        """
        if not isinstance(other, Estimate):
            raise TypeError(
                f"other must be an estimate from the same fit, not {type(other).__name__}."
            )
        measure = comparison(self._origin, other._origin, flag("ratio", ratio))
        if len(measure.parts) > 1:
            return cast(Compared, self._remade(measure, PartComparison))
        return cast(Compared, _lone_comparison(measure, self._origin, other._origin))

    def select(self, part: Any) -> ClassEstimates:
        """Some of the parts or subgroups, as an estimate of their own: also ``estimate[part]``.

        Parameters
        ----------
        part : label or list of labels
            Such as "sensitivity", or the name of a subgroup.

        Returns
        -------
        ClassEstimates

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> scans = NISelectionModel.from_counts(datasets.load_liver_scans())
        >>> fit = scans.fit_robust(odds_if_diseased=1)
        >>> fit.diagnostic_table().select(["ppv", "npv"]).estimate.round(2).to_dict()
        {'ppv': 0.88, 'npv': 0.67}
        """
        measure = selection(self._origin.measure, part)
        if measure.groups:
            return self._remade(measure, SubgroupAccuracy)
        return self._remade(measure, PartComparison if measure.comparison else ClassEstimates)

    def test(
        self, value: float, alternative: Alternative = "larger", *, kind: IntervalName | None = None
    ) -> HypothesisTest:
        """The test of one number against a performance goal, or a margin of non-inferiority.

        Parameters
        ----------
        value : float
            The value under the null hypothesis, such as a sensitivity of 0.8 or a difference of
            -0.05. An estimate of several parts needs one selected first.
        alternative : {"larger", "smaller", "two-sided"}
            Where the true value lies under the alternative.
        kind : {"beta", "wald", "logit", "profile"}, optional
            The test agrees with this kind of interval, and has the same default.

        Returns
        -------
        HypothesisTest

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> scans = NISelectionModel.from_counts(datasets.load_liver_scans())
        >>> table = scans.fit_robust(odds_if_diseased=1).diagnostic_table()
        >>> table["sensitivity"].test(0.75).pvalue < 0.025
        True
        """
        measure = self._origin.measure
        return self._against(
            value, alternative, kind, marker_names(measure) or measure.name, measure.name
        )

    def __getitem__(self, part: Any) -> ClassEstimates:
        return self.select(part)

    # Or else Python would iterate by trying the parts 0, 1, 2 and so on.
    __iter__ = None

    def _remade(self, measure: Measure, made: type[Several]) -> Several:
        return class_estimates(self._origin.analysis, self._origin.method, measure, made)


class LoneEstimate(Estimate[tuple[float, float], "MarkerComparison"]):
    """An estimate of one number."""

    estimate: float
    se: float
    method: str

    def __float__(self) -> float:
        return self.estimate

    def _labelled(self, ends: FloatArray) -> tuple[float, float]:
        ((lower, upper),) = ends.tolist()
        return lower, upper

    @property
    def _title(self) -> str:
        return with_method(heading(self._origin.measure), self._origin.source, self.method)

    def _report(self) -> Report:
        origin, start = self._origin, f"{self._title}: {value_or_bounds(self._origin)}"
        if not np.isfinite(self.se) and not origin.is_bounded[0]:
            return Report(f"{start}, not identified", notes=notes_on(origin))
        ((lower, upper),), spread = origin.ends(), f", se {self.se:.4f}"
        if origin.is_unknown[0]:
            spread = ""
        elif self.range is not None and (origin.is_open or origin.is_bounded[0]):
            low, high = self.range
            spread = f" at {place_in_range(origin.analysis)} and {low:.4f} to {high:.4f} over it"
        interval = f"95% {origin.interval().name} interval {lower:.4f} to {upper:.4f}"
        return Report(f"{start}{spread}, {interval}", notes=notes_on(origin))


@dataclass(frozen=True, eq=False, repr=False)
class AdjustedAccuracy(LoneEstimate):
    """An AUC, VUS or HUM within subgroups, averaged by their numbers in the most severe class.

    Attributes
    ----------
    estimate, se : float
        The estimate and its standard error, which allows for the weights being estimated too.
    method : str
        The estimator.

    References
    ----------
    Janes and Pepe (2009). Adjusting for covariate effects on classification accuracy using the
    covariate-adjusted receiver operating characteristic curve. Biometrika 96, 371-382.
    """

    estimate: float
    se: float
    method: str
    _origin: Origin


@dataclass(frozen=True, eq=False, repr=False)
class ClassEstimates(Estimate[pd.DataFrame, "MarkerComparison | PartComparison"]):
    """One probability for each class: true class fractions, predictive values or prevalences.

    Attributes
    ----------
    estimate, se : Series
        By class. For two classes the true class fractions are specificity, then sensitivity.
    cov : DataFrame
        Their covariance.
    quantity, method : str
        What is estimated, and by which estimator.
    marker : str or None
        The marker's name, where there are thresholds.
    thresholds : tuple
        In the marker's own units.
    """

    estimate: pd.Series
    se: pd.Series
    cov: pd.DataFrame
    quantity: str
    method: str
    marker: str | None
    thresholds: tuple[Any, ...]
    _origin: Origin = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        if self.cov is None:
            # It is then worked out when it is first asked for.
            object.__delattr__(self, "cov")
        if self._origin is None:
            numbers = np.array([self.estimate, self.se], dtype=float)
            measure = prevalences(list(self.estimate.index))
            object.__setattr__(self, "_origin", Origin(self.method, measure, *numbers))

    # Hidden from type checkers, which would otherwise accept any attribute.
    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> pd.DataFrame:
            if name != "cov":
                return object.__getattribute__(self, name)
            index = self.estimate.index
            return vars(self).setdefault(name, pd.DataFrame(self._origin.covariance, index, index))

    def conf_region(
        self, alpha: float = 0.05, kind: Literal["wald", "logit", "profile"] | None = None
    ) -> ConfidenceRegion:
        """The joint confidence region of all classes.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        kind : {"wald", "logit", "profile"}, optional
            The first two are ellipsoids on that scale. "profile" also allows for lambda, and is the
            default where that is left open. Otherwise the default is "logit".

        Returns
        -------
        ConfidenceRegion

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> scans = NISelectionModel.from_counts(datasets.load_liver_scans())
        >>> fit = scans.fit_robust(odds_if_diseased=1)
        >>> region = fit.tcf("positive").conf_region()
        >>> region.contains([0.75, 0.85])
        True
        """
        origin = self._origin
        if kind is not None:
            chosen = origin.kind(choice("kind", kind, ("wald", "logit", "profile")))
        else:
            chosen = PROFILE if origin.is_open else LOGIT
        return joint_region(origin.compact, self.estimate, self.cov, alpha, chosen)

    def plot(self, ax: Any = None, *, alpha: float = 0.05) -> Figure:
        """Draw a forest plot of the parts or the subgroups.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw parts that share a scale, or the subgroups of one part.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        Figure

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> scans = NISelectionModel.from_counts(datasets.load_liver_scans())
        >>> fit = scans.fit_robust(odds_if_diseased=1)
        >>> figure = fit.diagnostic_table().plot()
        """
        return forest_of_parts(self._origin, self.conf_int(alpha).to_numpy(), alpha, ax)

    @property
    def table(self) -> pd.DataFrame:
        """Columns `estimate`, `se`, `lower` and `upper`, with the default 95% intervals."""
        table = pd.DataFrame({"estimate": self.estimate, "se": self.se}, copy=True)
        table[["lower", "upper"]] = self._origin.ends()
        if self._origin.source is not None:
            table.attrs["reading"] = reading(self._origin.source.classes, self._origin.measure)
        return table

    @property
    def _title(self) -> str:
        origin = self._origin
        subject = self.quantity if origin.source is None else heading(origin.measure)
        subject = with_method(subject, origin.source, self.method)
        return f"{subject}, with 95% {origin.interval().name} intervals"

    @property
    def _notes(self) -> list[str]:
        if (origin := self._origin).source is None:
            return []
        centre = f"The estimates are those at {place_in_range(origin.source)}: see .range."
        is_centre = self.range is not None and (origin.is_open or origin.knows_all_weights)
        return [*notes_on(origin), only_if(is_centre, centre)]

    @property
    def _shown(self) -> pd.DataFrame:
        """The table, with any bounds that the never verified leave."""
        table, extremes = self.table, self._origin.extremes
        if extremes is not None and self._origin.is_bounded.any():
            table[["least", "greatest"]] = extremes
        return table

    def _report(self) -> Report:
        return Report(self._title, [Table.of_frame(self._shown, ".4f")], self._notes)

    def _labelled(self, ends: FloatArray) -> pd.DataFrame:
        return pd.DataFrame(ends, self.estimate.index.copy(), ["lower", "upper"])


class SubgroupAccuracy(ClassEstimates):
    """An estimate in each subgroup, with a test that the subgroups are equal.

    Attributes
    ----------
    estimate, se : Series
        By subgroup, then by any part. The other attributes are those of `ClassEstimates`.
    """

    @property
    def sizes(self) -> pd.DataFrame:
        """The number of `subjects` in each subgroup, of the `verified`, and of those by class."""
        return subgroup_sizes(self._origin)

    def adjusted(self) -> AdjustedAccuracy:
        """The accuracy within the subgroups, averaged by their numbers in the most severe class.

        It compares only subjects of one subgroup, so a marker gains nothing from differing between
        centres whose prevalences differ too.

        Returns
        -------
        AdjustedAccuracy

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> data = datasets.load_nhanes_tested()
        >>> model = NISelectionModel("~ bmi + age", "known_class ~ bmi + age", data)
        >>> round(model.fit_robust(odds_if_diseased=1).vus().by("sex").adjusted().estimate, 2)
        0.31
        """
        analysis, measure = self._origin.analysis, adjustment(self._origin)
        estimates = analysis.estimate(measure, [self.method])
        origin = checked_origin(analysis, self.method, measure, estimates)
        return AdjustedAccuracy(float(origin.values[0]), float(origin.se[0]), self.method, origin)

    @property
    def statistic(self) -> float | pd.Series:
        """The Wald statistic of `test`; with several parts, one for each."""
        return self.test().statistic

    @property
    def df(self) -> int:
        """Its degrees of freedom."""
        return len(next(iter(self._origin.measure.across_groups.values()))) - 1

    @property
    def pvalue(self) -> float | pd.Series:
        """Its p-value."""
        return self.test().pvalue

    def test(  # type: ignore[override]
        self, part: Any = None, *, kind: IntervalName | None = None
    ) -> HypothesisTest | pd.DataFrame:
        """The test that the estimate is the same in every subgroup.

        Where lambda is estimated or left open, the statistic is the least over its values, each
        with its own discrepancy added, as in a profile interval.

        Parameters
        ----------
        part : label, optional
            The one part to test, if there are several.
        kind : {"beta", "wald", "logit", "profile"}, optional
            The test goes with this kind of interval.

        Returns
        -------
        HypothesisTest or DataFrame
            For several parts, a row each with `statistic`, `df` and `pvalue`.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> data = datasets.load_nhanes_tested()
        >>> raised = (data["hba1c_class"] != "normal").where(data["tested"] == 1)
        >>> model = NISelectionModel.from_arrays(raised, data["age"] / 130)
        >>> fit = model.fit_robust(odds_if_diseased=1)
        >>> by_sex = fit.auc().by(data["sex"])
        >>> print(f"{by_sex.test().pvalue:.2f}")
        0.12
        """
        parts, chosen = self._origin.measure.across_groups, self._origin.kind(kind)
        part = self._origin.measure.own_name(part)
        if part is not None and part not in parts:
            known = listing(parts, 8) if len(parts) > 1 else "there is only one"
            raise ValueError(f"part={part!r} must name one of the estimate's parts: {known}.")
        if part is not None or len(parts) == 1:
            return equality_test(self._origin, next(iter(parts)) if part is None else part, chosen)
        rows = [
            (x.statistic, x.df, x.pvalue)
            for x in (equality_test(self._origin, label, chosen) for label in parts)
        ]
        return pd.DataFrame(rows, pd.Index(list(parts)), ["statistic", "df", "pvalue"])

    @property
    def _notes(self) -> list[str]:
        try:
            tests = {label: self.test(label) for label in self._origin.measure.across_groups}
        except Refusal as refusal:
            return [str(refusal), *super()._notes]
        said = [
            f"{'all are' if x is None else f'{x} is'} equal. {test.outcome}"
            for x, test in tests.items()
            if not np.isnan(test.pvalue)
        ]
        return [*(f"H0: {each}" for each in said), *super()._notes]


@dataclass(frozen=True, eq=False, repr=False)
class MarkerComparison(LoneEstimate):
    """The paired difference, or the ratio, of two estimates of one part.

    Attributes
    ----------
    estimate, se : float
        The first value less the second, or over it, and its standard error.
    estimates : Series
        The two values, by marker.
    measure, method : str
        What is compared, and by which estimator.
    """

    estimate: float
    se: float
    estimates: pd.Series
    measure: str
    method: str
    _origin: Origin

    @cached_property
    def statistic(self) -> float:
        """The z of the test of no difference that agrees with the interval."""
        return self._origin.no_difference()

    @property
    def pvalue(self) -> float:
        """Its two-sided p-value."""
        return two_sided(self.statistic)

    def _report(self) -> Report:
        origin = self._origin
        sides = ", ".join(f"{name} {value:.4f}" for name, value in self.estimates.items())
        if not origin.knows_all_weights and self.estimates.isna().any():
            sides = " against ".join(self.estimates.index)
        spread = only_if(not origin.is_unknown[0], f", se {self.se:.4f}")
        ((lower, upper),), word = origin.ends(), origin.measure.labels[0].capitalize()
        title = with_method(capitalised(self.measure), origin.source, self.method)
        return Report(
            f"{title}: {sides}\n"
            f"{word} {value_or_bounds(origin)}{spread}, "
            f"95% beta interval {lower:.4f} to {upper:.4f}\n"
            f"H0: no difference. z = {self.statistic:.3f}, p = {self.pvalue:.3g}",
            notes=notes_on(origin),
        )


class PartComparison(ClassEstimates):
    """The paired difference, or the ratio, of two estimates, part by part.

    Its attributes are those of `ClassEstimates`, and its `table` has the `pvalue` too.
    """

    @cached_property
    def statistic(self) -> pd.Series:
        """For each part, the z of the test of no difference that agrees with its interval."""
        scores = [self._origin.no_difference(k) for k in range(len(self.estimate))]
        return pd.Series(scores, self.estimate.index, name="statistic")

    @property
    def pvalue(self) -> pd.Series:
        """Their two-sided p-values."""
        return self.statistic.map(two_sided).rename("pvalue")

    @property
    def table(self) -> pd.DataFrame:
        """Columns `estimate`, `se`, `lower`, `upper` and `pvalue`."""
        return super().table.assign(pvalue=self.pvalue)


def class_estimates(
    analysis: Analysis, method: str, measure: Measure, made: type[Several]
) -> Several:
    """A measure of several parts."""
    origin, index = checked_origin(analysis, method, measure), part_index(analysis, measure)
    return made(
        pd.Series(origin.values, index, name="estimate", copy=True),
        pd.Series(origin.se, index, name="se", copy=True),
        None,
        capitalised(measure.name),
        method,
        marker_names(measure) or None,
        tuple(
            x.label(cut)
            for x, cuts in zip(measure.markers, measure.cuts, strict=False)
            for cut in cuts
        ),
        origin,
    )


def class_fractions_at(
    analysis: Analysis, method: str, marker: Marker, thresholds: Any
) -> ClassEstimates:
    """The true class fractions at thresholds as the user gives them."""
    cuts = read_thresholds(marker, thresholds, len(analysis.classes))
    return class_estimates(
        analysis, method, class_fractions(marker, cuts, analysis.classes), ClassEstimates
    )


def _lone_comparison(measure: Measure, first: Origin, second: Origin) -> MarkerComparison:
    origin, one, two = (
        origin_from(first.analysis, first.method, measure),
        first.measure,
        second.measure,
    )
    by_marker = one.is_like(two)
    sides = [marker_names(side) if by_marker else side.name for side in (one, two)]
    sides = sides if all(sides) else ["first", "second"]
    return MarkerComparison(
        estimate=float(origin.values[0]),
        se=float(origin.se[0]),
        estimates=pd.Series([*first.values, *second.values], sides),
        measure=one.name if by_marker and not one.cuts else one.parts[0].title,
        method=origin.method,
        _origin=origin,
    )
