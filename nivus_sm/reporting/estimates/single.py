"""A VUS or AUC, and the difference of two."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._arguments import choice, real
from nivus_sm.accuracy.concordance import concordance, difference, measure_name
from nivus_sm.accuracy.measure import Measure, estimate
from nivus_sm.exceptions import EstimateWarning, warn
from nivus_sm.fitting.protocol import NAIVE
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.checks.cautions import footnote, vet, vetted_ends
from nivus_sm.inference.intervals.ends import Origin, by_method
from nivus_sm.inference.intervals.hypotheses import HypothesisTest, two_sided, z_test
from nivus_sm.numerics.progress import progress
from nivus_sm.reporting.estimates.base import Estimate, checked_origin
from nivus_sm.reporting.text.notebook import as_html
from nivus_sm.reporting.text.words import (
    marker_names,
    method_label,
    part_title,
    titled,
    warn_outside,
)
from nivus_sm.sample.marker import Marker


@dataclass(frozen=True, eq=False, repr=False)
class AccuracyEstimate(Estimate):
    """An AUC, VUS, HUM or partial AUC with its asymptotic variance.

    Attributes
    ----------
    estimate, se : float
        The estimate and its standard error, which is infinite if it is not identified.
    measure : str
        What is estimated, such as "VUS".
    method : str
        The estimator; "full" for fully verified data.
    marker : str
        The marker's name.
    chance : float
        The value for a useless marker.
    prevalence : Series
        The share of each class under this estimator.
    influence : Series
        The influence of each row's subject, on the data's index. The estimate errs by about their
        mean, taken with any weights.
    """

    estimate: float
    se: float
    measure: str
    method: str
    marker: str
    chance: float
    prevalence: pd.Series
    influence: pd.Series
    _origin: Origin

    @property
    def nobs(self) -> int:
        """The number of subjects."""
        source = self._origin.source
        return len(self.influence) if source is None else source.fit.sample.n_subjects

    @property
    def variance(self) -> float:
        """The squared standard error."""
        return self.se**2

    @property
    def asymptotic_variance(self) -> float:
        """The paper's Lambda: n times the variance."""
        return self.nobs * self.variance

    def conf_int(self, alpha: float = 0.05, kind: str | None = None) -> tuple[float, float]:
        """A confidence interval.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        kind : {"wald", "logit", "profile"}, optional
            "wald", the default, is the paper's interval and "logit" the same on the logit scale.
            "profile" refits the model over the plausible values of lambda, and covers best in
            small samples. Where no lambda is estimated it is the logit interval. A robust fit's
            default is the interval that is valid under its assumption, which "profile" gives too.

        Returns
        -------
        lower, upper : float
        """
        return self._labelled(vetted_ends(self._origin, alpha, kind))

    def test(
        self, value: float | None = None, alternative: str = "larger", *, kind: str | None = None
    ) -> HypothesisTest:
        """The test against a value.

        Parameters
        ----------
        value : float, optional
            The value under the null hypothesis. The default is chance.
        alternative : {"larger", "smaller", "two-sided"}
            Where the true value lies under the alternative.
        kind : {"wald", "logit", "profile"}, optional
            The test agrees with this kind of interval, and has the same default.

        Returns
        -------
        HypothesisTest
        """
        value = self.chance if value is None else real("value", value)
        kind = self._origin.kind(kind)
        vet(self._origin, kind)
        name = self._origin.interval_name(kind).capitalize()
        name = f"{name} test for {self.marker} ({method_label(self.method)})"
        test = z_test(name, self.measure, self._origin.z(value, kind), value, alternative)
        if np.isnan(test.pvalue):
            warn(
                f"The standard error is {self.se:.2g}, so the test is not defined. Check whether "
                "the marker is constant or classifies perfectly, and that lambda is identified.",
                EstimateWarning,
            )
        return test

    def __float__(self) -> float:
        return self.estimate

    @property
    def _title(self) -> str:
        return (
            f"{part_title(self.measure, self.marker, self.measure)} ({method_label(self.method)})"
        )

    def _repr_html_(self) -> str:
        (ends,), kind = self._origin.shown()
        table = pd.DataFrame(
            [[self.estimate, self.se, *ends]], columns=["estimate", "se", "lower", "upper"]
        )
        if self.range is not None:
            table[["least in range", "greatest in range"]] = [self.range]
        return as_html(
            f"{self._title}, with its 95% {kind} interval",
            table,
            [footnote(self._origin)],
            index=False,
        )

    def __repr__(self) -> str:
        start = f"{self._title}: {self.estimate:.4f}"
        if not np.isfinite(self.se):
            return f"{start}, not identified"
        ((lower, upper),), kind = self._origin.shown()
        spread = f", se {self.se:.4f}"
        if self.range is not None:
            low, high = self.range
            spread = f" at the centre of the assumed range and {low:.4f} to {high:.4f} over it"
        interval = f"95% {kind} interval {lower:.4f} to {upper:.4f}"
        return f"{start}{spread}, {interval}\n{footnote(self._origin)}".strip()


@dataclass(frozen=True, eq=False, repr=False)
class MarkerComparison(Estimate):
    """The paired difference in VUS or AUC between two markers.

    Attributes
    ----------
    estimate, se : float
        The first marker's value minus the second's, and its standard error.
    statistic, pvalue : float
        The two-sided Wald test of no difference; NaN if the markers rank the subjects alike.
        Where lambda is estimated it rejects too often: use `profile_pvalue`.
    estimates : Series
        Each marker's own value.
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

    def conf_int(self, alpha: float = 0.05, kind: str | None = None) -> tuple[float, float]:
        """A confidence interval for the difference.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        kind : {"wald", "profile"}, optional
            "profile" refits the model over the plausible values of lambda. It holds its level
            where lambda is uncertain, and Wald's does not. Where no lambda is estimated the two
            are the same.

        Returns
        -------
        lower, upper : float
        """
        kind = kind if kind is None else choice("kind", kind, ("wald", "profile"))
        return self._labelled(vetted_ends(self._origin, alpha, kind))

    @cached_property
    def profile_pvalue(self) -> float:
        """The two-sided p-value of no difference that agrees with the profile interval."""
        return two_sided(self._origin.z(0, "profile"))

    def __float__(self) -> float:
        return self.estimate

    def __repr__(self) -> str:
        first, second = (f"{name} {value:.4f}" for name, value in self.estimates.items())
        kind, test = "Wald", f"z = {self.statistic:.3f}, p = {self.pvalue:.3g}"
        if self._origin.is_profiled:
            kind = "profile"
            test = (
                f"p = {self.profile_pvalue:.3g} (profile_pvalue, which agrees with kind='profile')"
            )
        ((lower, upper),), kind = self._origin.shown(kind=kind)
        return (
            f"{self.measure} ({method_label(self.method)}): {first}, {second}\n"
            f"Difference {self.estimate:.4f}, se {self.se:.4f}, "
            f"95% {kind} interval {lower:.4f} to {upper:.4f}\n"
            f"H0: no difference. {test}\n{footnote(self._origin)}"
        ).strip()


def accuracy_estimate(
    analysis: Analysis,
    method: str,
    measure: Measure,
    index: pd.Index,
    useless: float,
    made: Any = AccuracyEstimate,
) -> Any:
    """A measure of one part, with its value for a `useless` marker; `index` labels the rows."""
    found = estimate(analysis.fit, measure, [method])
    return made(
        estimate=float(found.values[0]),
        se=float(found.se[0]),
        measure=measure.name,
        method=method,
        marker=marker_names(measure),
        chance=useless,
        prevalence=pd.Series(found.shares[0] / found.shares[0].sum(), analysis.class_index),
        influence=pd.Series(found.influence[0], index.copy(), name="influence", copy=False),
        _origin=checked_origin(analysis, method, measure, found),
    )


@progress("estimates")
def estimate_table(
    analysis: Analysis, measure: Measure, methods: Sequence[str], alpha: float, kind: Any
) -> pd.DataFrame:
    """A measure of one part under several estimators."""
    rows: list[list[float]] = []
    names: list[str] = []
    for method, origin in zip(methods, by_method(analysis, measure, methods), strict=True):
        warn_outside(origin.values, method, measure.name)
        rows.append([*origin.values, *origin.se, *vetted_ends(origin, alpha, kind)[0]])
        names.insert(len(names) * (method == NAIVE), origin.interval_name(kind))
    title = titled(measure.name, marker_names(measure))
    if origin.kind(None) != "wald":
        title += f", {names[0]} intervals"
    columns = pd.Index(["estimate", "se", "lower", "upper"], name=title)
    return pd.DataFrame(rows, pd.Index(methods, name="method"), columns)


def compare(analysis: Analysis, method: str, first: Marker, second: Marker) -> MarkerComparison:
    """The first marker's concordance minus the second's."""
    size, weights = len(analysis.classes), analysis.fit.weights(method)
    both = np.array([concordance(weights, marker).value for marker in (first, second)])
    warn_outside(both, method, measure_name(size))
    measure = difference(first, second, size)
    origin = checked_origin(analysis, method, measure)
    z, each = origin.z(0, "wald"), pd.Series(both, [first.name, second.name])
    gap, se = float(origin.values[0]), float(origin.se[0])
    return MarkerComparison(gap, se, z, two_sided(z), each, measure_name(size), method, origin)
