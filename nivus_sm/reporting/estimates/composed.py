"""Estimates made of estimates: by subgroup, and one against another."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._arguments import counted, listing
from nivus_sm._printed import printout
from nivus_sm.accuracy.compose import by_subgroup, compared, selected
from nivus_sm.inference.checks.cautions import vet_subgroups
from nivus_sm.inference.intervals.equality import equality_test
from nivus_sm.inference.intervals.hypotheses import two_sided
from nivus_sm.inference.intervals.origin import Origin
from nivus_sm.reporting.estimates.base import Estimate
from nivus_sm.reporting.estimates.paper import notes_on
from nivus_sm.reporting.estimates.several import ClassEstimates, class_estimates
from nivus_sm.reporting.text.words import capitalised, marker_names, with_method

MOST_SUBGROUPS = 200


class SubgroupAccuracy(ClassEstimates):
    """An estimate in each subgroup, with a test that the subgroups are equal.

    Attributes
    ----------
    estimate, se : Series
        By subgroup, then by any part. The other attributes are those of `ClassEstimates`.
    """

    @property
    def statistic(self) -> Any:
        """The Wald statistic of `test`; with several parts, one for each."""
        return self.test().statistic

    @property
    def df(self) -> int:
        """Its degrees of freedom."""
        return len(next(iter(self._origin.measure.across_groups.values()))) - 1

    @property
    def pvalue(self) -> Any:
        """Its p-value."""
        return self.test().pvalue

    def test(self, part: Any = None, *, kind: str | None = None) -> Any:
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
        """
        parts, kind = self._origin.measure.across_groups, self._origin.kind(kind)
        if part is not None and part not in parts:
            known = listing(parts, 8) if len(parts) > 1 else "there is only one"
            raise ValueError(f"part={part!r} must name one of the estimate's parts: {known}.")
        if part is not None or len(parts) == 1:
            return equality_test(self._origin, next(iter(parts)) if part is None else part, kind)
        rows = [
            (x.statistic, x.df, x.pvalue)
            for x in (equality_test(self._origin, label, kind) for label in parts)
        ]
        return pd.DataFrame(rows, pd.Index(list(parts)), ["statistic", "df", "pvalue"])

    @property
    def _notes(self) -> list[str]:
        try:
            tests = {label: self.test(label) for label in self._origin.measure.across_groups}
        except ValueError as refusal:
            return [str(refusal), *super()._notes]
        said = [
            f"{'all are' if x is None else f'{x} is'} equal. {test.outcome}"
            for x, test in tests.items()
            if not np.isnan(test.pvalue)
        ]
        return [*(f"H0: {each}" for each in said), *super()._notes]


@dataclass(frozen=True, eq=False, repr=False)
class MarkerComparison(Estimate):
    """The paired difference, or the ratio, of two estimates of one part.

    Attributes
    ----------
    estimate, se : float
        The first value less the second, or over it, and its standard error.
    statistic, pvalue : float
        The two-sided test of no difference that agrees with the default interval; NaN if the two
        are always alike. Where that is Wald's and lambda is estimated, use `profile_pvalue`.
    estimates : Series
        The two values, by marker.
    measure, method : str
        What is compared, and by which estimator.
    """

    estimate: float
    se: float
    statistic: float
    pvalue: float
    estimates: pd.Series
    measure: str
    method: str
    _origin: Origin

    @cached_property
    def profile_pvalue(self) -> float:
        """The two-sided p-value of no difference that agrees with the profile interval."""
        return two_sided(self._origin.no_difference("profile"))

    def __float__(self) -> float:
        return self.estimate

    def __repr__(self) -> str:
        origin = self._origin
        first, second = (f"{name} {value:.4f}" for name, value in self.estimates.items())
        kind, test = origin.kind(None), f"z = {self.statistic:.3f}, p = {self.pvalue:.3g}"
        if origin.is_profiled and kind == "wald":
            kind = "profile"
            test = (
                f"p = {self.profile_pvalue:.3g} (profile_pvalue, which agrees with kind='profile')"
            )
        ((lower, upper),), word = origin.ends(0.05, kind), origin.measure.labels[0].capitalize()
        title = with_method(capitalised(self.measure), origin.source, self.method)
        return printout(
            f"{title}: {first}, {second}\n"
            f"{word} {self.estimate:.4f}, se {self.se:.4f}, "
            f"95% {origin.interval_name(kind)} interval {lower:.4f} to {upper:.4f}\n"
            f"H0: no difference. {test}",
            notes_on(origin),
        )


class PartComparison(ClassEstimates):
    """The paired difference, or the ratio, of two estimates, part by part.

    Its attributes are those of `ClassEstimates`, and its `table` has the `pvalue` too.
    """

    @cached_property
    def statistic(self) -> pd.Series:
        """For each part, the z of the test of no difference that agrees with its interval."""
        scores = [self._origin.no_difference(None, k) for k in range(len(self.estimate))]
        return pd.Series(scores, self.estimate.index, name="statistic")

    @property
    def pvalue(self) -> pd.Series:
        """Their two-sided p-values."""
        return self.statistic.map(two_sided).rename("pvalue")

    @property
    def table(self) -> pd.DataFrame:
        """Columns `estimate`, `se`, `lower`, `upper` and `pvalue`."""
        return super().table.assign(pvalue=self.pvalue)


def in_subgroups(origin: Origin, column: Any) -> SubgroupAccuracy:
    """An estimate in each subgroup that a column, or some labels, define."""
    analysis = origin.analysis
    groups = analysis.subjects.groups(column, "subgroup")
    if not 2 <= len(labels := groups.levels or ()) <= MOST_SUBGROUPS:
        raise ValueError(
            f"{groups.name!r} has {counted(len(labels), 'value')} ({listing(labels)}), but there "
            f"must be 2 to {MOST_SUBGROUPS} subgroups. Cut a measurement into bands, as pandas.cut "
            "does."
        )
    vet_subgroups(analysis, origin.method, origin.measure, groups)
    return class_estimates(
        analysis, origin.method, by_subgroup(origin.measure, groups), SubgroupAccuracy
    )


def comparison(first: Origin, second: Origin, ratio: bool) -> Any:
    """One estimate against another, once they are seen to be comparable."""
    analysis, method, one, two = first.analysis, first.method, first.measure, second.measure
    if analysis.fit is not second.analysis.fit:
        raise ValueError(
            "The two estimates come from different fits, so their covariance is unknown. Take "
            "both from one fit, naming the other test with marker=."
        )
    if method != second.method:
        raise ValueError(
            f"The two estimates have different estimators, {method!r} and {second.method!r}. "
            "Give both the same method=."
        )
    alike = all(
        np.array_equal(a.values, b.values) for a, b in zip(one.groups, two.groups, strict=False)
    )
    if not alike or [(x.label, x.title) for x in one.parts] != [
        (x.label, x.title) for x in two.parts
    ]:
        raise ValueError(
            f"The two estimates have different parts: the {one.name} has {listing(one.labels)}, "
            f"and the {two.name} {listing(two.labels)}. Ask for the same measure and subgroups."
        )
    if ratio and any(part.scale.low < 0 for part in one.parts):
        raise ValueError(f"The {one.name} can be negative, so it has no ratio. Leave ratio out.")
    measure = compared(one, two, ratio)
    if len(measure.parts) > 1:
        return class_estimates(analysis, method, measure, PartComparison)
    origin = Origin.of(analysis, method, measure)
    names = [marker_names(x) if one.name == two.name else x.name for x in (one, two)]
    z, each = origin.no_difference(None), pd.Series([*first.values, *second.values], names)
    name = one.name if one.name == two.name and not one.cuts else one.parts[0].title
    return MarkerComparison(
        float(origin.values[0]), float(origin.se[0]), z, two_sided(z), each, name, method, origin
    )


def selection(origin: Origin, part: Any) -> Any:
    """The parts or the subgroups that the user names."""
    wanted, measure = part if isinstance(part, list) else [part], origin.measure
    paths = [label if isinstance(label, tuple) else (label,) for label in measure.labels]
    levels = [list(dict.fromkeys(level)) for level in zip(*paths, strict=True)]
    for level, labels in reversed(list(enumerate(levels))):
        if wanted and all(label in labels for label in wanted):
            chosen = selected(measure, level, wanted)
            made: Any = PartComparison if measure.compares else ClassEstimates
            made = SubgroupAccuracy if chosen.groups else made
            return class_estimates(origin.analysis, origin.method, chosen, made)
    known = ", or some of ".join(listing(labels, 8) for labels in levels)
    raise ValueError(f"part={part!r} must name some of {known}.")
