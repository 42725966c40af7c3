"""Accuracy within subgroups, from one fit."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._arguments import counted, listing
from nivus_sm.accuracy.concordance import by_subgroup
from nivus_sm.exceptions import EstimateWarning, SpecificationWarning, warn
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.checks.cautions import TINY_CLASS
from nivus_sm.inference.intervals.equality import equality_statistic
from nivus_sm.inference.intervals.hypotheses import HypothesisTest, chi2_pvalue
from nivus_sm.reporting.estimates.several import ClassEstimates, class_estimates
from nivus_sm.reporting.text.words import method_label, titled
from nivus_sm.sample.marker import Marker
from nivus_sm.study.records import Cohort

_MOST_SUBGROUPS = 30


class SubgroupAccuracy(ClassEstimates):
    """The AUC, VUS or HUM in each subgroup, with a test that they are equal.

    Attributes
    ----------
    estimate, se : Series
        By subgroup. The other attributes are those of `ClassEstimates`.
    """

    @property
    def statistic(self) -> float:
        """The chi-squared statistic of `test`."""
        return self._test.statistic

    @property
    def df(self) -> int:
        """Its degrees of freedom."""
        return len(self.estimate) - 1

    @property
    def pvalue(self) -> float:
        """Its p-value."""
        return self._test.pvalue

    def test(self) -> HypothesisTest:
        """The Wald test, on the logit scale, that the accuracy is the same in every subgroup.

        Where lambda is estimated or left open, the statistic is the least over its values, each
        with its own discrepancy added, as in a profile interval.

        Returns
        -------
        HypothesisTest
        """
        return self._test

    @cached_property
    def _test(self) -> HypothesisTest:
        origin = self._origin
        statistic = equality_statistic(origin.analysis, origin.measure, origin.method)
        return HypothesisTest(
            f"Test of equal accuracy ({method_label(self.method)})",
            f"the {titled(self.quantity, self.marker or '')} is the same in every subgroup",
            "it differs between some",
            statistic,
            chi2_pvalue(statistic, self.df, origin.sampling),
            self.df,
        )

    @property
    def _notes(self) -> list[str]:
        test = f"H0: all are equal. chi2({self.df}) = {self.statistic:.3f}, p = {self.pvalue:.3g}"
        return [test, *super()._notes]


def accuracy_by(
    cohort: Cohort, analysis: Analysis, method: str, marker: Marker, by: Any
) -> SubgroupAccuracy:
    """The concordance in each subgroup that a column, or some labels, define."""
    name, codes, labels = cohort.grouping(by, "subgroup")
    if not 2 <= len(labels) <= _MOST_SUBGROUPS:
        raise ValueError(
            f"{name!r} has {counted(len(labels), 'value')} ({listing(labels)}), but accuracy_by() "
            f"needs 2 to {_MOST_SUBGROUPS} subgroups. Cut a measurement into bands, as pandas.cut "
            "does."
        )
    sample = cohort.sample
    repeats = 1 if sample.repeats is None else sample.repeats
    verified = np.array(
        [np.bincount(codes, row * repeats, len(labels)) for row in sample.indicators]
    )
    k, level = np.unravel_index(verified.argmin(), verified.shape)
    found = (
        f"The subgroup {name} = {labels[level]!r} has "
        f"{counted(int(verified.min()), 'verified subject')} of class {cohort.classes[k]!r}"
    )
    if not verified.all():
        raise ValueError(
            f"{found}, so its accuracy cannot be estimated. Merge it with another, or drop it."
        )
    if verified.min() <= TINY_CLASS:
        warn(
            f"{found}, so its interval and the test are far too confident. Merge it with another.",
            EstimateWarning,
        )
    groups = Marker(name, codes.astype(float), levels=tuple(labels))
    if analysis.fit.imputes(method) and not cohort.explains_class_by(groups):
        warn(
            f"{name!r} is not in the disease formula, so the classes imputed for "
            f"{method_label(method)} ignore it, which pulls the subgroups together. Add it, and "
            "its interaction with the marker, or use method='ipw'.",
            SpecificationWarning,
        )
    measure = by_subgroup(marker, groups, len(cohort.classes))
    return class_estimates(analysis, method, measure, SubgroupAccuracy, pd.Index(labels, name=name))
