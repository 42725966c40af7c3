"""Names and cautions that several printouts share."""

import decimal
import re
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._arguments import listing
from nivus_sm._typing import FloatArray, Label
from nivus_sm.accuracy.measure import Measure
from nivus_sm.accuracy.scales import ROUNDING
from nivus_sm.exceptions import EstimateWarning, warn
from nivus_sm.fitting.protocol import FULL_DATA, NAIVE
from nivus_sm.inference.analysis import Analysis
from nivus_sm.sample.marker import Marker

_ESTIMATORS = {
    "fi": "full imputation",
    "fi_alt": "full imputation, given who was verified",
    "msi": "mean score imputation",
    "ipw": "inverse probability weights",
    "pdr": "pseudo doubly robust",
    "spe": "semiparametric efficient",
    "dr": "doubly robust",
    NAIVE: "the verified alone",
    FULL_DATA: "no correction is needed",
}


def method_label(method: str) -> str:
    """A method's name as printed."""
    return {NAIVE: "naive", FULL_DATA: "full data", "fi_alt": "alternative FI"}.get(
        method, method.upper()
    )


def method_in_full(method: str) -> str:
    """The same, and what it stands for."""
    return f"{method_label(method)} ({_ESTIMATORS[method]})"


def marker_names(measure: Measure) -> str:
    """The markers that a measure is of; empty if there are none."""
    return " and ".join(dict.fromkeys(marker.name for marker in measure.markers))


def titled(measure: str, marker: str) -> str:
    """What is measured, as in 'VUS of T' or 'VUS of T by sex'."""
    return re.sub(r"(?= by | where )|$", lambda _: f" of {marker}" * bool(marker), measure, count=1)


def capitalised(words: str) -> str:
    """With a capital first letter, and the others as they are."""
    return words[:1].upper() + words[1:]


def with_method(subject: str, analysis: Analysis | None, method: str) -> str:
    """A title, then any assumption in plain words, and last the estimator."""
    assumed = "" if analysis is None or method == NAIVE else analysis.assuming
    return f"{subject}{', ' * bool(assumed)}{assumed} ({method_label(method)})"


def heading(measure: Measure) -> str:
    """What a measure is, as in 'True class fractions of T at 0.4, 1.3'."""
    if len(measure.cuts) != 1:
        return capitalised(titled(measure.name, marker_names(measure)))
    (marker, *_), (cuts,) = measure.markers, measure.cuts
    shown = shown_thresholds(tuple(map(marker.label, cuts)), marker)
    return capitalised(titled(measure.name, marker.name + f" at {shown}" * (not marker.is_binary)))


def part_titles(measure: Measure) -> list[str]:
    """What each part of a measure is, for an axis or a row."""
    if len(measure.parts) == 1 and not measure.cuts:
        return [heading(measure)]
    titles = []
    for part in measure.parts:
        inside = [f"{x.name} = {x.label(k)}" for x, k in part.within if x in measure.groups]
        word = measure.compares
        titles.append(", ".join([capitalised(part.title) + f" ({word})" * bool(word), *inside]))
    return titles


def part_index(analysis: Analysis, measure: Measure) -> pd.Index:
    """The parts as row labels: by any subgroups, and then by their own."""
    labels, names = measure.labels, [groups.name for groups in measure.groups]
    paths = [label if isinstance(label, tuple) else (label,) for label in labels]
    title, own = measure.parts[0].title, "part" if names else None
    own = (
        analysis.subjects.class_name
        if "of class" in title
        else "risk"
        if "at risk" in title
        else own
    )
    if len(paths[0]) == 1:
        return pd.Index(labels, name=names[0] if names else own)
    # Levels in their own order make the index sorted, so pandas slices it with no warning.
    codes, levels = zip(
        *(pd.factorize(pd.Index(level)) for level in zip(*paths, strict=True)), strict=True
    )
    inner = [own, "assigned"][: len(levels) - len(names)]
    return pd.MultiIndex(levels, codes, names=[*names, *inner])


def positions(measure: Measure, part: Any) -> list[int]:
    """Where the parts are that the user names, by one label or a list; None names all."""
    paths = [(x, *x) if isinstance(x, tuple) else (x,) for x in measure.labels]
    wanted = measure.labels if part is None else part if isinstance(part, list) else [part]
    found = [[k for k, path in enumerate(paths) if label in path] for label in wanted]
    if not found or not all(found):
        known = listing(measure.labels, 8)
        raise ValueError(f"part={part!r} must name one or some of the estimate's parts: {known}.")
    return list(dict.fromkeys(k for each in found for k in each))


def reading(classes: Sequence[Label], measure: Measure) -> str:
    """How the study was read: which class is the disease, and which results are positive."""
    said = [f"Classes, least severe first: {listing(classes, 6)}."]
    if len(classes) == 2:
        said = [f"The disease is {classes[1]!r}, against {classes[0]!r}."]
    for k, marker in enumerate(measure.markers):
        cuts = measure.cuts[k] if len(measure.cuts) > k else marker.cuts[1 : 1 + marker.is_binary]
        if len(classes) == 2 and len(cuts):
            said.append(f"Positive is {_positives(marker, cuts[0])}.")
        elif "at risk" in "".join(part.title for part in measure.parts[:1]):
            said.append(f"Positive is {marker.name!r} at or above each threshold.")
        elif marker.levels:
            levels = listing(marker.levels[:: int(marker.sign)], 9)
            said.append(f"Results of {marker.name}, least severe first: {levels}.")
        else:
            said.append(f"{'Higher' if marker.sign > 0 else 'Lower'} {marker.name} is more severe.")
    return " ".join(dict.fromkeys(said))


def contrast(name: str, classes: Sequence[Label]) -> str:
    """What the lambda of this name compares, as in 'class a vs c, test=positive'."""
    label, _, group = name.removeprefix("lambda[").removesuffix("]").partition("|")
    return f"class {label} vs {classes[-1]}" + f", {group}" * bool(group)


def _positives(marker: Marker, cut: float) -> str:
    values = marker.cuts[:-1] if marker.levels or marker.is_binary else np.empty(0)
    labels = [marker.label(x) for x in values[marker.sign * values >= marker.sign * cut]]
    if labels:
        return f"{marker.name} = {' or '.join(shown_thresholds((x,), None) for x in labels)}"
    relation = ">=" if marker.sign > 0 else "<="
    return f"{marker.name} {relation} {shown_thresholds((marker.label(cut),), marker)}"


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
