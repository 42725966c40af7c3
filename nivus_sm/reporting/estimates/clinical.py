"""Two classes in a clinician's words."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._arguments import listing
from nivus_sm.accuracy import two_classes
from nivus_sm.accuracy.fractions import fractions_at, milder_shares
from nivus_sm.exceptions import EstimateWarning, warn
from nivus_sm.inference.analysis import Analysis
from nivus_sm.reporting.estimates.several import ClassEstimates, class_estimates
from nivus_sm.reporting.estimates.single import AccuracyEstimate, accuracy_estimate
from nivus_sm.reporting.text.words import printed_threshold, with_method
from nivus_sm.sample.marker import Marker
from nivus_sm.study.markers import read_thresholds


class DiagnosticTable(ClassEstimates):
    """Sensitivity, specificity, predictive values, likelihood ratios and prevalence.

    Its intervals are beta intervals, which allow for any lambda that is estimated or left open.

    Attributes
    ----------
    estimate, se : Series
        By `sensitivity`, `specificity`, `ppv`, `npv`, `lr_positive`, `lr_negative` and
        `prevalence`. The other attributes are those of `ClassEstimates`.
    """


@dataclass(frozen=True, eq=False, repr=False)
class OperatingPoint(AccuracyEstimate):
    """The sensitivity at a given specificity, or the reverse.

    Its standard error and intervals allow for the threshold having been chosen from the data.

    Attributes
    ----------
    threshold : float or label
        The mildest value that counts as positive. It is infinite if none does.
    tcf : Series
        The `specificity` and `sensitivity` there. The one that was asked for is reached, or
        passed by as little as the marker's values allow. The other attributes are those of
        `AccuracyEstimate`.
    """

    threshold: Any
    tcf: pd.Series

    @property
    def _title(self) -> str:
        cut = printed_threshold(self._origin.measure.markers[0], self.threshold)
        held = self.measure.split()[2]
        subject = f"{self.measure.split()[0].capitalize()} of {self.marker} at threshold {cut}"
        subject += f", where the {held} is {self.tcf[held]:.4f}"
        return with_method(subject, self._origin.source, self.method)


def diagnostic_estimates(
    analysis: Analysis, method: str, marker: Marker, threshold: Any
) -> DiagnosticTable:
    """The table at a threshold, which a yes/no test does not need."""
    if threshold is None and not marker.is_binary:
        raise ValueError(
            f"{marker.name!r} has {len(marker.cuts) - 1:,} different values, so diagnostic_table() "
            "needs a threshold: the mildest value that counts as positive. optimal_thresholds() "
            "and at_specificity() suggest one."
        )
    cuts = marker.cuts[1:2] if threshold is None else read_thresholds(marker, threshold, 2)
    measure = two_classes.diagnostic_table(marker, cuts)
    found = class_estimates(analysis, method, measure, DiagnosticTable)
    if found.estimate.isna().any():
        warn(
            f"There is no {listing(found.estimate.index[found.estimate.isna()])}, as nobody has "
            "one of the two results. Choose a threshold within the marker's range.",
            EstimateWarning,
        )
    return found


def operating_point(
    analysis: Analysis, method: str, marker: Marker, held: int, target: float
) -> OperatingPoint:
    """The other class's fraction, where that of class `held` reaches the target."""
    milder = milder_shares(marker, analysis.fit.weights(method))
    position = two_classes.chosen_cut(milder, held, target)
    tcf = pd.Series(fractions_at(milder, np.array([position])), ["specificity", "sensitivity"])
    threshold = marker.label(marker.cuts[position])
    made = partial(OperatingPoint, threshold=threshold, tcf=tcf)
    measure = two_classes.fraction_at(marker, held, target)
    return accuracy_estimate(analysis, method, measure, 1 - target, made)
