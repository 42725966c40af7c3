"""An estimate of one part, such as a VUS or an AUC."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from nivus_sm._typing import Alternative, IntervalName
from nivus_sm.accuracy.measure import Measure
from nivus_sm.fitting.protocol import NAIVE
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.bounds.bounded_origin import by_method
from nivus_sm.inference.checks.cautions import vetted_ends
from nivus_sm.inference.intervals.hypotheses import HypothesisTest
from nivus_sm.inference.intervals.kinds import WALD
from nivus_sm.inference.intervals.origin import Origin
from nivus_sm.numerics.progress import progress
from nivus_sm.reporting.estimates.base import checked_origin
from nivus_sm.reporting.estimates.composed import LoneEstimate
from nivus_sm.reporting.text.words import marker_names, reading, titled, warn_outside


@dataclass(frozen=True, eq=False, repr=False)
class AccuracyEstimate(LoneEstimate):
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

    def test(
        self,
        value: float | None = None,
        alternative: Alternative = "larger",
        *,
        kind: IntervalName | None = None,
    ) -> HypothesisTest:
        """The test against a value.

        Parameters
        ----------
        value : float, optional
            The value under the null hypothesis. The default is chance.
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
        >>> auc = scans.fit_robust(odds_if_diseased=1).auc()
        >>> print(f"{auc.test(0.75).pvalue:.3f}")
        0.088
        """
        if value is None and np.isnan(self.chance):
            raise ValueError(f"The {self.measure} has no value by chance. Give test() a value.")
        value = self.chance if value is None else value
        subject = self.marker or self.measure
        return self._against(value, alternative, kind, subject, self.measure)


Lone = TypeVar("Lone", bound=AccuracyEstimate)


def accuracy_estimate(
    analysis: Analysis, method: str, measure: Measure, useless: float, made: Callable[..., Lone]
) -> Lone:
    """A measure of one part, with its value for a `useless` marker."""
    index = analysis.subjects.rows.index
    estimates, merged = analysis.estimate(measure, [method]), analysis.fit.merged
    influence = estimates.influence[0]
    if merged is not None and len(influence) < len(index):
        influence = influence[merged.sets]
    origin, shares = checked_origin(analysis, method, measure, estimates), estimates.shares[0]
    if origin.is_unknown[0]:
        influence = influence * np.nan
    return made(
        estimate=float(origin.values[0]),
        se=float(origin.se[0]),
        measure=measure.name,
        method=method,
        marker=marker_names(measure),
        chance=useless,
        prevalence=pd.Series(
            shares / shares.sum() if origin.knows_all_weights else np.nan, analysis.class_index
        ),
        influence=pd.Series(influence, index.copy(), name="influence", copy=False),
        _origin=origin,
    )


@progress("estimates")
def estimate_table(
    analysis: Analysis, measure: Measure, methods: Sequence[str], alpha: float, kind: Any
) -> pd.DataFrame:
    """A measure of one part under several estimators."""
    rows: list[list[float]] = []
    names: dict[str, str] = {}
    for method, origin in zip(methods, by_method(analysis, measure, methods), strict=True):
        warn_outside(origin.values, method, measure.name)
        rows.append([*origin.values, *origin.se, *vetted_ends(origin, alpha, kind)[0]])
        names[method] = origin.interval(kind).name
    title = titled(measure)
    if origin.kind(kind) is not WALD:
        corrected = [name for method, name in names.items() if method != NAIVE]
        title += f", {corrected[-1] if corrected else names[NAIVE]} intervals"
    columns = pd.Index(["estimate", "se", "lower", "upper"], name=title)
    table = pd.DataFrame(rows, pd.Index(methods, name="method"), columns)
    table.attrs["reading"] = reading(analysis.classes, measure)
    return table
