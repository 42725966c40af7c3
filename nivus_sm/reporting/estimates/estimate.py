"""One estimate of labelled parts. A split, a comparison and a selection give the same kind.

An estimate holds only its origin, and reads all its attributes off that. The public classes differ
in whether they give a number or a Series, and add only what is their own.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Generic, Literal, TypeVar, cast

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from nivus_sm._arguments import choice, flag, listing, only_if, real, significance
from nivus_sm._typing import Alternative, Figure, FloatArray, IntervalName
from nivus_sm.accuracy.compose import among_the_measured
from nivus_sm.accuracy.fractions import class_fractions
from nivus_sm.accuracy.measure import Measure
from nivus_sm.exceptions import EstimateWarning, Refusal, warn
from nivus_sm.formats.report import Report, Table
from nivus_sm.formats.reported import Reported
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.bounds.bounded_origin import origin_from
from nivus_sm.inference.intervals.equality import equality_test
from nivus_sm.inference.intervals.hypotheses import HypothesisTest, two_sided, z_test
from nivus_sm.inference.intervals.kinds import LOGIT, PROFILE
from nivus_sm.inference.intervals.origin import Origin
from nivus_sm.reporting.checks.cautions import vet, vet_estimates, vetted_ends
from nivus_sm.reporting.estimates.composing import adjustment, comparison, in_subgroups, selection
from nivus_sm.reporting.estimates.doubts import Doubts, Ends
from nivus_sm.reporting.estimates.paper import (
    bounds_note,
    forest_of_parts,
    in_a_line,
    notes_on,
    read_digits,
    summarise_estimate,
)
from nivus_sm.reporting.estimates.region import ConfidenceRegion, joint_region
from nivus_sm.reporting.estimates.sizes import subgroup_sizes
from nivus_sm.reporting.text.manuscript import estimate_methods
from nivus_sm.reporting.text.words import (
    capitalised,
    heading,
    marker_names,
    marker_words,
    method_label,
    part_index,
    place_in_range,
    reading,
    warn_outside,
    with_method,
)
from nivus_sm.sample.marker import Marker
from nivus_sm.study.arguments.markers import read_thresholds

# A number for an estimate of one part, and a Series for one of several.
Values = TypeVar("Values")
Compared = TypeVar("Compared", bound="MarkerComparison | PartComparison")
Made = TypeVar("Made", bound="Estimate[Any, Any, Any]")


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Doubts[Ends], Reported, Generic[Values, Ends, Compared]):
    """What every estimate has and can do."""

    _origin: Origin
    # Whether the interval's own pass over the subjects waits until it is asked for.
    _defers_interval: ClassVar[bool] = False

    @classmethod
    def _of(cls: type[Made], analysis: Analysis, method: str, measure: Measure) -> Made:
        """The estimate of a measure, with a warning if it is out of range or has no error."""
        measure = among_the_measured(measure, analysis.fit.sample.repeats)
        estimates = analysis.estimate(measure, [method]) if cls._defers_interval else None
        origin = origin_from(analysis, method, measure, estimates)
        if not measure.is_curve:
            warn_outside(origin.values[measure.proportions], method, measure.name)
        vet_estimates(origin)
        return cls(origin)

    @property
    def estimate(self) -> Values:
        """The value of each part."""
        return self._shaped(self._origin.values, "estimate")

    @property
    def se(self) -> Values:
        """Its standard error, which is infinite if it is not identified."""
        return self._shaped(self._origin.se, "se")

    @property
    def method(self) -> str:
        """The estimator; "full" for fully verified data."""
        return self._origin.method

    @property
    def range(self) -> Ends | None:
        """The least and the greatest estimate that the assumption allows; None if it allows one.

        That is over a range of lambda, and over the risks that the never verified may have.
        A pair, or a frame of `lower` and `upper` if the estimate has several parts.
        """
        ends = self._origin.extremes
        return None if ends is None else self._labelled(ends)

    def conf_int(self, alpha: float = 0.05, kind: IntervalName | None = None) -> Ends:
        """A confidence interval for each part.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        kind : {"beta", "wald", "logit", "profile"}, optional
            "beta", the default, allows for a subject who might have been verified and was not, and
            spans every lambda that the fit leaves open. "wald" is the estimate give or take some
            standard errors, as in the paper. "logit" is Wald's on the logit scale, or the log
            scale for a ratio, and "profile" is its union over the plausible values of lambda.
            With an empty cell, all kinds give the beta interval.

        Returns
        -------
        tuple or DataFrame
            The lower and the upper end; with several parts, columns `lower` and `upper`.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> scans = NISelectionModel.from_counts(datasets.load_liver_scans())
        >>> auc = scans.fit_robust(odds_if_diseased=1).auc()
        >>> print("{:.2f} to {:.2f}".format(*auc.conf_int()))
        0.73 to 0.84
        """
        return self._labelled(vetted_ends(self._origin, alpha, kind))

    def test(
        self,
        value: float | None = None,
        alternative: Alternative = "larger",
        *,
        kind: IntervalName | None = None,
    ) -> HypothesisTest:
        """The test of one number against chance, a goal, or a margin of non-inferiority.

        Parameters
        ----------
        value : float, optional
            The value under the null hypothesis, such as a sensitivity of 0.8 or a difference of
            -0.05. The default is chance, or no difference.
            An estimate of several parts needs one selected first.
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
        origin, measure = self._origin, self._origin.measure
        if value is None and np.isnan(measure.chance):
            raise ValueError(f"The {measure.name} has no value by chance. Give test() a value.")
        value = real("value", measure.chance if value is None else value)
        if len(origin.values) > 1:
            raise ValueError(
                f"test() is of one part, and this has {listing(measure.labels, 8)}. Select "
                f"one first, as in estimate[{measure.labels[0]!r}].test({value:g})."
            )
        low, high = measure.parts[0].scale
        if not low <= value <= high:
            raise ValueError(
                f"The {measure.name} lies between {low:g} and {high:g}, so it cannot be "
                f"tested against {value:g}. Give a share such as 80% as 0.8."
            )
        vet(origin, origin.kind(kind))
        tested = f"{marker_words(measure) or measure.name} ({method_label(origin.method)})"
        name = f"{origin.interval(kind).name.capitalize()} test for {tested}"
        z = origin.z(value, kind, one_sided=str(alternative).lower() != "two-sided")
        test = z_test(name, measure.name, z, value, alternative)
        if np.isnan(test.pvalue):
            warn(
                f"The standard error is {origin.se[0]:.2g}, so the test is not defined. Check "
                "whether the marker is constant or classifies perfectly, and that lambda is "
                "identified.",
                EstimateWarning,
            )
        return test

    def summary(self, digits: int | None = None, alpha: float = 0.05) -> Summary:
        """A table for a paper, with notes on the assumption, the interval and who was verified.

        Parameters
        ----------
        digits : int, optional
            The number of decimals. The default is two, or more where two would hide a difference.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        Summary
            With `as_latex`, `as_html` and `as_csv`.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> scans = NISelectionModel.from_counts(datasets.load_liver_scans())
        >>> auc = scans.fit_robust(odds_if_diseased=1).auc()
        >>> auc.summary().to_frame().iloc[0].tolist()
        ['AUC of scan', '0.79 (0.73 to 0.84)']
        """
        digits, alpha = read_digits(digits), significance(alpha)
        return summarise_estimate(self._origin, digits, alpha)

    def methods_text(self, alpha: float = 0.05) -> str:
        """The statistical methods of this analysis, written for a manuscript.

        Parameters
        ----------
        alpha : float
            One minus the confidence level of the intervals that are reported.

        Returns
        -------
        str
            Who was verified and excluded, the assumption, the regressions, the estimator, the
            variance and interval, any flagged checks and the release; and then the references.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> scans = NISelectionModel.from_counts(datasets.load_liver_scans())
        >>> auc = scans.fit_robust(odds_if_diseased=1).auc()
        >>> print(auc.methods_text().partition(". ")[0])
        Of 650 subjects, 344 were verified by the reference standard
        """
        origin = self._origin
        return estimate_methods(origin, significance(alpha), bounds_note(origin))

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

    def compare(self, other: Estimate[Any, Any, Any], *, ratio: bool = False) -> Compared:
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
        origin = origin_from(self._origin.analysis, self.method, measure)
        sides = [self._origin, other._origin]
        for k, part in enumerate(origin.measure.parts[0].operands if origin.measure.among else ()):
            side = replace(sides[k].measure, parts=(part,), among=origin.measure.among)
            sides[k] = origin_from(origin.analysis, self.method, side)
        return cast(Compared, MarkerComparison(origin, tuple(sides)))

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

    def __getitem__(self, part: Any) -> ClassEstimates:
        return self.select(part)

    # Or else Python would iterate by trying the parts 0, 1, 2 and so on.
    __iter__ = None

    def _remade(self, measure: Measure, made: type[Made]) -> Made:
        return made._of(self._origin.analysis, self.method, measure)

    @abstractmethod
    def _shaped(self, values: FloatArray, name: str) -> Values:
        """Values of shape (n_parts,) as the user gets them."""


class AccuracyEstimate(Estimate[float, tuple[float, float], "MarkerComparison"]):
    """An estimate of one number, such as an AUC, VUS or HUM, with its asymptotic variance."""

    _defers_interval = True

    @property
    def measure(self) -> str:
        """What is estimated, such as "VUS"."""
        return self._origin.measure.name

    @property
    def marker(self) -> str:
        """The marker's name."""
        return marker_names(self._origin.measure)

    @property
    def chance(self) -> float:
        """The value for a useless marker."""
        return self._origin.measure.chance

    @property
    def nobs(self) -> int:
        """The number of subjects."""
        return self._origin.analysis.fit.sample.n_subjects

    @property
    def variance(self) -> float:
        """The squared standard error."""
        return self.se**2

    @property
    def asymptotic_variance(self) -> float:
        """The paper's Lambda: n times the variance."""
        return self.nobs * self.variance

    @property
    def prevalence(self) -> pd.Series:
        """The share of each class under this estimator."""
        origin = self._origin
        shares = origin.analysis.compact.fit.weights(self.method).shares
        return pd.Series(
            shares / shares.sum() if origin.knows_all_weights else np.nan,
            origin.analysis.class_index,
        )

    @property
    def influence(self) -> pd.Series:
        """The influence of each row's subject. The estimate errs by about their weighted mean."""
        origin, analysis = self._origin, self._origin.analysis
        index, merged = analysis.subjects.rows.index, analysis.fit.merged
        (influence,) = analysis.estimate(origin.measure, [self.method]).influence
        if merged is not None and len(influence) < len(index):
            influence = influence[merged.sets]
        return pd.Series(
            np.nan if origin.is_unknown[0] else influence, index.copy(), name="influence"
        )

    def __float__(self) -> float:
        return self.estimate

    def _shaped(self, values: FloatArray, name: str) -> float:
        return float(values[0])

    def _labelled(self, ends: FloatArray) -> tuple[float, float]:
        ((lower, upper),) = ends.tolist()
        return lower, upper

    @property
    def _title(self) -> str:
        return with_method(heading(self._origin.measure), self._origin.analysis, self.method)

    def _report(self) -> Report:
        return Report(f"{self._title}: {in_a_line(self._origin)}", notes=notes_on(self._origin))


class AdjustedAccuracy(AccuracyEstimate):
    """An AUC, VUS or HUM within subgroups, averaged by their numbers in the most severe class.

    Its standard error allows for the weights being estimated too.

    References
    ----------
    Janes and Pepe (2009). Adjusting for covariate effects on classification accuracy using the
    covariate-adjusted receiver operating characteristic curve. Biometrika 96, 371-382.
    """


@dataclass(frozen=True, eq=False, repr=False)
class MarkerComparison(AccuracyEstimate):
    """The paired difference, or the ratio, of two estimates of one part."""

    _sides: tuple[Origin, ...] = ()

    @property
    def measure(self) -> str:
        """What is compared."""
        one, two = (replace(side.measure, among=None) for side in self._sides)
        return one.name if one.is_like(two) and not one.cuts else one.parts[0].title

    @property
    def estimates(self) -> pd.Series:
        """The two values, by marker."""
        one, two = (side.measure for side in self._sides)
        names = [marker_names(side) if one.is_like(two) else side.name for side in (one, two)]
        return pd.Series(
            [x.values[0] for x in self._sides], names if all(names) else ["first", "second"]
        )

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
        estimates = self.estimates.rename(origin.analysis.subjects.words)
        sides = ", ".join(f"{name} {value:.4f}" for name, value in estimates.items())
        sides = " against ".join(estimates.index) if estimates.hasnans else sides
        subject = capitalised(self._sides[0].measure.name if origin.measure.among else self.measure)
        return Report(
            f"{with_method(subject, origin.analysis, self.method)}: {sides}\n"
            f"{origin.measure.labels[0].capitalize()} {in_a_line(origin)}\n"
            f"H0: no difference. z = {self.statistic:.3f}, p = {self.pvalue:.3g}",
            notes=notes_on(origin),
        )


class ClassEstimates(Estimate[pd.Series, pd.DataFrame, "MarkerComparison | PartComparison"]):
    """An estimate of several parts, such as each class's true fraction or its prevalence.

    For two classes the true class fractions are specificity, then sensitivity.
    """

    @property
    def quantity(self) -> str:
        """What is estimated."""
        return capitalised(self._origin.measure.name)

    @property
    def marker(self) -> str | None:
        """The marker's name, if it has one."""
        return marker_names(self._origin.measure) or None

    @property
    def thresholds(self) -> tuple[Any, ...]:
        """Any thresholds, in the marker's own units."""
        pairs = zip(self._origin.measure.markers, self._origin.measure.cuts, strict=False)
        return tuple(marker.label(cut) for marker, cuts in pairs for cut in cuts)

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance of the parts."""
        return pd.DataFrame(
            self._origin.covariance, self._index.copy(), self._index.copy(), copy=True
        )

    @property
    def table(self) -> pd.DataFrame:
        """Columns `estimate`, `se`, `lower` and `upper`, with the default 95% intervals."""
        origin = self._origin
        numbers = np.c_[origin.values, origin.se, origin.ends()]
        table = pd.DataFrame(numbers, self._index.copy(), ["estimate", "se", "lower", "upper"])
        table.attrs["reading"] = reading(origin.analysis.classes, origin.measure)
        return table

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

    @cached_property
    def _index(self) -> pd.Index:
        return part_index(self._origin.analysis, self._origin.measure)

    def _shaped(self, values: FloatArray, name: str) -> pd.Series:
        return pd.Series(values, self._index.copy(), name=name, copy=True)

    def _labelled(self, ends: FloatArray) -> pd.DataFrame:
        return pd.DataFrame(ends, self._index.copy(), ["lower", "upper"], copy=True)

    @property
    def _shown(self) -> pd.DataFrame:
        """The table, with any bounds that the never verified leave."""
        table, extremes = self.table, self._origin.extremes
        if extremes is not None and self._origin.is_bounded.any():
            table[["least", "greatest"]] = extremes
        return table

    @property
    def _tests(self) -> list[str]:
        """What its printout says of any tests."""
        return []

    def _report(self) -> Report:
        origin = self._origin
        title = with_method(heading(origin.measure), origin.analysis, self.method)
        is_centre = origin.extremes is not None and (origin.is_open or origin.knows_all_weights)
        centre = f"The estimates are those at {place_in_range(origin.analysis)}: see .range."
        notes = [*self._tests, *notes_on(origin), only_if(is_centre, centre)]
        return Report(
            f"{title}, with 95% beta intervals", [Table.of_frame(self._shown, ".4f")], notes
        )


class SubgroupAccuracy(ClassEstimates):
    """An estimate in each subgroup, with a test that the subgroups are equal.

    Its parts are by subgroup, and then by any part of their own.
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
        return self._remade(adjustment(self._origin), AdjustedAccuracy)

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
    def _tests(self) -> list[str]:
        try:
            tests = {label: self.test(label) for label in self._origin.measure.across_groups}
        except Refusal as refusal:
            return [str(refusal)]
        said = [
            f"{'all are' if x is None else f'{x} is'} equal. {test.outcome}"
            for x, test in tests.items()
            if not np.isnan(test.pvalue)
        ]
        return [f"H0: {each}" for each in said]


class PartComparison(ClassEstimates):
    """The paired difference, or the ratio, of two estimates, part by part.

    Its attributes are those of `ClassEstimates`, and its `table` has the `pvalue` too.
    """

    @cached_property
    def statistic(self) -> pd.Series:
        """For each part, the z of the test of no difference that agrees with its interval."""
        scores = [self._origin.no_difference(k) for k in range(len(self._index))]
        return self._shaped(np.array(scores), "statistic")

    @property
    def pvalue(self) -> pd.Series:
        """Their two-sided p-values."""
        return self.statistic.map(two_sided).rename("pvalue")

    @property
    def table(self) -> pd.DataFrame:
        """Columns `estimate`, `se`, `lower`, `upper` and `pvalue`."""
        return super().table.assign(pvalue=self.pvalue)


def origin_of(estimate: Any) -> Origin:
    """What an estimate remembers, or an error if it is no estimate."""
    if not isinstance(estimate, Estimate):
        raise TypeError(
            "measure must give an estimate, as in lambda r: r.tcf((5.7, 6.5)), but gave a "
            f"{type(estimate).__name__}. Leave out any .estimate or .conf_int()."
        )
    return estimate._origin


def class_fractions_at(
    analysis: Analysis, method: str, marker: Marker, thresholds: Any
) -> ClassEstimates:
    """The true class fractions at thresholds as the user gives them."""
    cuts = read_thresholds(marker, thresholds, len(analysis.classes))
    return ClassEstimates._of(analysis, method, class_fractions(marker, cuts, analysis.classes))
