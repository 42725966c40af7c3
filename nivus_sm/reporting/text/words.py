"""Names and cautions that several printouts share."""

import decimal
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from nivus_sm._typing import FloatArray
from nivus_sm.accuracy.measure import Measure
from nivus_sm.accuracy.scales import ROUNDING
from nivus_sm.exceptions import EstimateWarning, warn
from nivus_sm.fitting.protocol import FULL_DATA, NAIVE, Fit
from nivus_sm.sample.marker import Marker
from nivus_sm.study.records import Cohort

_CLINICAL = {
    "sensitivity": "Sensitivity",
    "specificity": "Specificity",
    "ppv": "Positive predictive value",
    "npv": "Negative predictive value",
    "lr_positive": "Positive likelihood ratio",
    "lr_negative": "Negative likelihood ratio",
    "prevalence": "Prevalence",
}
_BY_CLASS = {
    "true class fractions": "True fraction",
    "predictive values": "Predictive value",
    "prevalences": "Prevalence",
}


def method_label(method: str) -> str:
    """A method's name as printed."""
    return {NAIVE: "naive", FULL_DATA: "full data", "fi_alt": "alternative FI"}.get(
        method, method.upper()
    )


def marker_names(measure: Measure) -> str:
    """The markers that a measure is of; empty if there are none."""
    markers = measure.markers[:1] if " by " in measure.name else measure.markers
    return " and ".join(marker.name for marker in markers)


def titled(measure: str, marker: str) -> str:
    """What is measured, as in 'VUS of T'."""
    measure, by, groups = measure.partition(" by ")
    return (f"{measure} of {marker}" if marker else measure) + by + groups


def part_title(measure: str, marker: str, label: Any) -> str:
    """What one part of a measure is, for an axis or a heading."""
    if measure == "diagnostic table":
        return _CLINICAL[label]
    if label in (measure, "difference"):
        return titled(measure[0].upper() + measure[1:], marker)
    if measure in _BY_CLASS:
        return f"{_BY_CLASS[measure]} of class {label}"
    return f"{titled(measure[0].upper() + measure[1:], marker)}: {label}"


def range_note(subject: str, estimate: float) -> str | None:
    """What to say of an estimate outside [0, 1]."""
    if not abs(estimate - 0.5) > 0.5 + ROUNDING:
        return None
    return (
        f"{subject} is {estimate:.4g}, outside [0, 1], because large inverse weights make some "
        "class weights negative. It is not clipped. Prefer FI or MSI, or IPW on a robust fit."
    )


def warn_outside(values: FloatArray, method: str, quantity: str) -> None:
    """Warn of the estimate that lies furthest outside [0, 1], if any does."""
    if not values.size:
        return
    worst = values.flat[np.nan_to_num(np.abs(values - 0.5)).argmax()]
    subject = (
        f"{'The' if values.size == 1 else 'One'} {method_label(method)} estimate of the {quantity}"
    )
    if note := range_note(subject, worst):
        warn(note, EstimateWarning)


def unmodelled_marker_note(
    cohort: Cohort, fit: Fit, marker: Marker, methods: Sequence[str]
) -> str | None:
    """What to say if classes are imputed without regard to the marker."""
    imputing = [method_label(m) for m in methods if fit.imputes(m)]
    if not imputing or cohort.explains_class_by(marker):
        return None
    return (
        f"The marker {marker.name!r} is not in the disease formula, so the classes imputed for "
        f"{' and '.join(imputing)} ignore it, which usually pulls its accuracy towards chance. "
        "Add it to the disease formula, or use method='ipw'."
    )


def printed_threshold(marker: Marker, threshold: Any) -> str:
    """The shortest decimal that splits the subjects as a threshold does."""
    if marker.levels is not None or not np.isfinite(threshold):
        return repr(threshold)
    severity, cut = marker.sign * marker.values, marker.sign * threshold
    below = severity[severity < cut].max(initial=-np.inf)
    top = severity[severity >= cut].min(initial=np.inf)
    for digits, rounding in product(range(1, 18), (decimal.ROUND_HALF_EVEN, decimal.ROUND_FLOOR)):
        short = float(decimal.Context(digits, rounding).create_decimal(repr(float(cut))))
        if below < short <= top:
            return repr(marker.sign * short + 0.0)
    return repr(float(threshold))


def shown_thresholds(thresholds: tuple[Any, ...], marker: Marker | None, digits: int = 6) -> str:
    """Thresholds as they are if they have so few `digits`, or else short ones that split alike."""

    def shown(value: Any) -> str:
        if isinstance(value, float) and (marker is None or float(f"{value:.{digits}g}") == value):
            return f"{value:.{digits}g}"
        return repr(value) if marker is None else printed_threshold(marker, value)

    return ", ".join(map(shown, thresholds))
