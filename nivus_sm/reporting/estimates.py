"""A VUS or AUC, and the difference of two."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nivus_sm._arguments import choice, real, significance
from nivus_sm._typing import FloatArray, Seed
from nivus_sm.accuracy.estimators import ESTIMATORS, FULL_DATA, NAIVE
from nivus_sm.accuracy.intervals import ROUNDING, interval, normal_quantile
from nivus_sm.exceptions import EstimateWarning, warn
from nivus_sm.inference.hypotheses import HypothesisTest, z_test
from nivus_sm.reporting.bootstrap import Bootstrap
from nivus_sm.study.records import Study

INTERVAL_KINDS = ("wald", "logit", "profile")


def method_label(method: str) -> str:
    """A method's name as printed."""
    return {NAIVE: "naive", FULL_DATA: "full data", "fi_alt": "alternative FI"}.get(
        method, method.upper()
    )


def range_note(subject: str, estimate: float) -> str | None:
    """What to say of an estimate outside [0, 1]."""
    if not abs(estimate - 0.5) > 0.5 + ROUNDING:
        return None
    return (
        f"{subject} is {estimate:.4g}, outside [0, 1], because large inverse weights make some "
        "class weights negative. It is not clipped. Prefer FI or MSI."
    )


def warn_outside(values: FloatArray, method: str, quantity: str) -> None:
    """Warn of the estimate that lies furthest outside [0, 1], if any does."""
    worst = values.flat[np.nan_to_num(np.abs(values - 0.5)).argmax()]
    subject = (
        f"{'The' if values.size == 1 else 'One'} {method_label(method)} estimate of the {quantity}"
    )
    if note := range_note(subject, worst):
        warn(note, EstimateWarning)


def unmodelled_marker_note(study: Study, marker: str, methods: Sequence[str]) -> str | None:
    """What to say if classes are imputed without regard to the marker."""
    imputing = [method_label(m) for m in methods if m in ESTIMATORS and ESTIMATORS[m].imputes]
    if not imputing or marker in study.disease.variables:
        return None
    return (
        f"The marker {marker!r} is not in the disease formula, so the classes imputed for "
        f"{' and '.join(imputing)} ignore it, which usually pulls its accuracy towards chance. "
        "Add it to the disease formula, or use method='ipw'."
    )


def normal_interval(estimate: FloatArray, se: FloatArray, alpha: float, kind: str) -> FloatArray:
    """Wald or logit intervals, with a warning where they mean nothing."""
    ends = interval(estimate, normal_quantile(significance(alpha)) * se, kind)
    undefined = np.isnan(ends[0]) & ~np.isnan(estimate)
    if undefined.any():
        warn(
            f"An estimate of {estimate[undefined][0]:.4g} has no logit, so its logit interval is "
            "NaN. Use kind='wald'.",
            EstimateWarning,
        )
    elif (se <= ROUNDING).any():
        warn(
            "A standard error is 0, as when the marker is constant or classifies perfectly in this "
            "sample. Its interval has no width and understates the uncertainty: report the counts.",
            EstimateWarning,
        )
    return ends


@dataclass(frozen=True, eq=False, repr=False)
class AccuracyEstimate:
    """A VUS or an AUC with its asymptotic variance.

    Attributes
    ----------
    estimate, se : float
        The estimate and its standard error, which is infinite if it is not identified.
    measure : {"VUS", "AUC"}
        What is estimated.
    method : str
        The estimator; "full" for fully verified data.
    marker : str
        The marker's name.
    chance : float
        The value for a useless marker.
    prevalence : Series
        The share of each class under this estimator.
    influence : Series
        Each subject's influence, on the data's index. The estimate errs by about their mean.
    """

    estimate: float
    se: float
    measure: str
    method: str
    marker: str
    chance: float
    prevalence: pd.Series
    influence: pd.Series
    _profile: Callable[[float], FloatArray] | None
    _bootstrap: Callable[[int, Seed, int], Bootstrap]

    @property
    def nobs(self) -> int:
        """The number of subjects."""
        return len(self.influence)

    @property
    def variance(self) -> float:
        """The squared standard error."""
        return self.se**2

    @property
    def asymptotic_variance(self) -> float:
        """The paper's Lambda: n times the variance."""
        return self.nobs * self.variance

    def conf_int(self, alpha: float = 0.05, kind: str = "wald") -> tuple[float, float]:
        """A confidence interval.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        kind : {"wald", "logit", "profile"}
            "wald" is the paper's interval and "logit" the same on the logit scale. "profile"
            refits the model over the plausible values of lambda, and covers best in small
            samples. Where no lambda is estimated it is the logit interval.

        Returns
        -------
        lower, upper : float
        """
        kind = choice("kind", kind, INTERVAL_KINDS)
        if kind == "profile" and self._profile is not None:
            ends = self._profile(significance(alpha))
        else:
            ends = normal_interval(np.array([self.estimate]), np.array([self.se]), alpha, kind)
        lower, upper = ends.ravel().tolist()
        return lower, upper

    def test(self, value: float | None = None, alternative: str = "larger") -> HypothesisTest:
        """The Wald test against a value.

        Parameters
        ----------
        value : float, optional
            The value under the null hypothesis. The default is chance.
        alternative : {"larger", "smaller", "two-sided"}
            Where the true value lies under the alternative.

        Returns
        -------
        HypothesisTest
        """
        value = self.chance if value is None else real("value", value)
        name = f"Wald test for {self.marker} ({method_label(self.method)})"
        test = z_test(name, self.measure, self.estimate, self.se, value, alternative)
        if np.isnan(test.pvalue):
            warn(
                f"The standard error is {self.se:.2g}, so the test is not defined. Check whether "
                "the marker is constant or classifies perfectly, and that lambda is identified.",
                EstimateWarning,
            )
        return test

    def bootstrap(self, nrep: int = 250, *, seed: Seed = None, n_jobs: int = 1) -> Bootstrap:
        """Bootstrap this estimate, refitting the model if there is one.

        Parameters
        ----------
        nrep : int
            The number of replicates.
        seed : int, SeedSequence or Generator, optional
            An integer gives the same numbers whatever `n_jobs`.
        n_jobs : int
            The number of joblib workers; -1 uses every core.

        Returns
        -------
        Bootstrap
        """
        return self._bootstrap(nrep, seed, n_jobs)

    def __float__(self) -> float:
        return self.estimate

    def __repr__(self) -> str:
        start = (
            f"{self.measure} of {self.marker} ({method_label(self.method)}): {self.estimate:.4f}"
        )
        if not np.isfinite(self.se):
            return f"{start}, not identified"
        lower, upper = interval(self.estimate, normal_quantile(0.05) * self.se, "wald")
        return f"{start}, se {self.se:.4f}, 95% Wald interval {lower:.4f} to {upper:.4f}"


@dataclass(frozen=True, eq=False, repr=False)
class MarkerComparison:
    """The paired difference in VUS or AUC between two markers.

    Attributes
    ----------
    estimate, se : float
        The first marker's value minus the second's, and its standard error.
    statistic, pvalue : float
        The two-sided Wald test of no difference; NaN if the markers rank the subjects alike.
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
    _profile: Callable[[float], FloatArray] | None

    def conf_int(self, alpha: float = 0.05, kind: str = "wald") -> tuple[float, float]:
        """A confidence interval for the difference.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        kind : {"wald", "profile"}
            "profile" refits the model over the plausible values of lambda. It holds its level
            where lambda is uncertain, and Wald's does not. Where no lambda is estimated the two
            are the same.

        Returns
        -------
        lower, upper : float
        """
        alpha, kind = significance(alpha), choice("kind", kind, ("wald", "profile"))
        if kind == "profile" and self._profile is not None:
            lower, upper = (2 * self._profile(alpha).ravel() - 1).tolist()
            return lower, upper
        margin = normal_quantile(alpha) * self.se
        return self.estimate - margin, self.estimate + margin

    def __float__(self) -> float:
        return self.estimate

    def __repr__(self) -> str:
        first, second = (f"{name} {value:.4f}" for name, value in self.estimates.items())
        lower, upper = self.conf_int()
        shown = (
            f"{self.measure} ({method_label(self.method)}): {first}, {second}\n"
            f"Difference {self.estimate:.4f}, se {self.se:.4f}, "
            f"95% Wald interval {lower:.4f} to {upper:.4f}\n"
            f"H0: no difference. z = {self.statistic:.3f}, p = {self.pvalue:.3g}"
        )
        if self._profile is None:
            return shown
        return (
            f"{shown}\nThis Wald test rejects too often where lambda is uncertain. Check that\n"
            "conf_int(kind='profile') agrees with it."
        )
