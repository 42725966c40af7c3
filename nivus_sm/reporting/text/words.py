"""Names and cautions that several printouts share."""

import decimal
from collections.abc import Sequence
from itertools import pairwise, product
from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._arguments import listing, named, only_if, quoted
from nivus_sm._typing import FloatArray, Label
from nivus_sm.accuracy.compose import EMPTY
from nivus_sm.accuracy.measure import Measure
from nivus_sm.accuracy.parts import Part
from nivus_sm.exceptions import EstimateWarning, warn
from nivus_sm.fitting.protocol import FULL_DATA, NAIVE
from nivus_sm.inference.analysis import Analysis
from nivus_sm.reporting.checks.cautions import concerns
from nivus_sm.sample.marker import Marker
from nivus_sm.sample.prior import with_infinities
from nivus_sm.study.records import LambdaLabel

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


def marker_words(measure: Measure) -> str:
    """The same in the user's words."""
    return " and ".join(dict.fromkeys(marker.words for marker in measure.markers))


def capitalised(words: str) -> str:
    """With a capital first letter, and the others as they are."""
    return words[:1].upper() + words[1:]


def lower_first(sentence: str) -> str:
    """A sentence that is to continue another."""
    return sentence[:1].lower() + sentence[1:]


def with_method(subject: str, analysis: Analysis, method: str) -> str:
    """A title, then any assumption in plain words, and last the estimator."""
    assumed = "" if method == NAIVE else analysis.account.assuming
    return f"{', '.join(filter(None, [subject, assumed]))} ({method_label(method)})"


def titled(measure: Measure) -> str:
    """What is measured, as in 'VUS of T' or 'VUS of T by sex'."""
    return measure.name_of(marker_words(measure))


def heading(measure: Measure) -> str:
    """The same with any thresholds, as in 'True class fractions of T at 0.4, 1.3'."""
    if len(measure.cuts) != 1:
        return capitalised(titled(measure))
    (marker, *_), (cuts,) = measure.markers, measure.cuts
    shown = shown_thresholds(tuple(map(marker.label, cuts)), marker)
    return capitalised(
        measure.name_of(marker.words if marker.is_binary else f"{marker.words} at {shown}")
    )


def subgroups_of(measure: Measure, part: Part) -> list[str]:
    """Which subgroup a part is of, as in 'sex = f', and which of several thresholds."""
    said = [str(subgroup) for subgroup in part.within if subgroup.groups in measure.groups]
    if measure.indexed_by == "cutoff":
        label = part.label[len(measure.groups)] if isinstance(part.label, tuple) else part.label
        cut, marker = measure.cuts[0][measure.cutoffs.index(label)], measure.markers[0]
        said.append(f"Threshold {label}" if measure.markers[1:] else positives(marker, cut))
    return said


def band_names(marker: Marker, cuts: FloatArray) -> list[str]:
    """The results between some thresholds, the mildest first, as in '4 to < 10'."""
    shown = [str(marker.label(x)) if marker.levels else f"{x:.15g}" for x in cuts]
    milder, severe = ("<", ">=") if marker.sign > 0 else (">", "<=")
    between = (f"{first} to {milder} {second}" for first, second in pairwise(shown))
    return [f"{milder} {shown[0]}", *between, f"{severe} {shown[-1]}"]


def side_names(classes: Sequence[Label], diseased: tuple[int, ...]) -> Sequence[Label]:
    """The classes; or the rest and then the `diseased`, as in 'early or late'."""
    if not diseased:
        return classes
    sides = ([x for k, x in enumerate(classes) if (k in diseased) == ill] for ill in (False, True))
    return [" or ".join(map(str, side)) if side[1:] else side[0] for side in sides]


def part_titles(measure: Measure) -> list[str]:
    """What each part of a measure is, for an axis or a row."""
    if len(measure.parts) == 1 and not measure.cuts:
        return [heading(measure)]
    compared = f" ({measure.comparison.value})" if measure.comparison else ""
    return [
        ", ".join([capitalised(part.title) + compared, *subgroups_of(measure, part)])
        for part in measure.parts
    ]


def part_index(analysis: Analysis, measure: Measure) -> pd.Index:
    """The parts as row labels: by any subgroups, and then by their own."""
    groupings = [groups.name for groups in measure.groups]
    own = {
        "class": analysis.subjects.class_name,
        "part": "part" if groupings else None,
        "cutoff": "threshold",
    }.get(measure.indexed_by, measure.indexed_by)
    inner = "assigned" if measure.indexed_by == "class" else "part"
    levels = list(zip(*measure.paths, strict=True))
    names = [*groupings, own, inner][: len(levels)]
    if len(levels) == 1:
        return pd.Index(measure.labels, name=names[0])
    # Levels in their own order make the index sorted, so pandas slices it with no warning.
    codes, distinct = zip(*(pd.factorize(pd.Index(level)) for level in levels), strict=True)
    return pd.MultiIndex(distinct, codes, names=names)


def positions(measure: Measure, part: Any, one_scale: bool = False) -> list[int]:
    """Where the parts are that the user names, by one label or a list.

    None names all; or for `one_scale`, only the proportions if there are any.
    """
    if part is None and one_scale and any(measure.proportions):
        return np.flatnonzero(measure.proportions).tolist()
    paths = [(x, *x) if isinstance(x, tuple) else (x,) for x in measure.labels]
    wanted = measure.labels
    if part is not None:
        wanted = list(map(measure.own_name, part if isinstance(part, list) else [part]))
    matches = [[k for k, path in enumerate(paths) if label in path] for label in wanted]
    if not matches or not all(matches):
        known = listing(measure.labels, 8)
        raise ValueError(f"part={part!r} must name one or some of the estimate's parts: {known}.")
    return list(dict.fromkeys(k for each in matches for k in each))


def reading(classes: Sequence[Label], measure: Measure) -> str:
    """How the study was read: which class is the disease, and which results are positive."""
    return " ".join(reading_sentences(classes, measure))


def reading_sentences(classes: Sequence[Label], measure: Measure) -> list[str]:
    """The same, one sentence at a time."""
    said = [f"Classes, least severe first: {named(classes, 6)}."]
    if len(classes) == 2:
        said = [f"The disease is {quoted(classes[1])}, against {quoted(classes[0])}."]
    if measure.diseased:
        ill = [quoted(x) for k, x in enumerate(classes) if k in measure.diseased]
        rest = [quoted(x) for k, x in enumerate(classes) if k not in measure.diseased]
        said = [f"The disease is {' or '.join(ill)}, against {' or '.join(rest)}."]
    for k, marker in enumerate(measure.markers):
        cuts = measure.cuts[k] if len(measure.cuts) > k else marker.cuts[1 : 1 + marker.is_binary]
        if (measure.indexed_by == "risk" and marker.is_risk) or measure.cutoffs:
            side = "above" if marker.sign > 0 else "below"
            said.append(f"Positive is {quoted(marker.words)} at or {side} each threshold.")
        elif (len(classes) == 2 or measure.diseased) and len(cuts):
            said.append(f"Positive is {positives(marker, cuts[0])}.")
        elif marker.levels:
            levels = named(marker.levels[:: int(marker.sign)], 9)
            said.append(f"Results of {marker.words}, least severe first: {levels}.")
        else:
            said.append(
                f"{'Higher' if marker.sign > 0 else 'Lower'} {marker.words} is more severe."
            )
    return list(dict.fromkeys(said))


def cautions(analysis: Analysis, method: str, measure: Measure) -> list[str]:
    """A line on any added terms, and one for each flag that bears on some part of a measure."""
    lines = [analysis.account.allowance] if analysis.account.allowance and method != NAIVE else []
    for flag, spared in concerns(analysis, method, measure):
        unaffected = only_if(spared, f" Not affected: {listing(spared, 4, str)}.")
        lines.append(f"Caution ({flag.check}): {flag.brief}{unaffected}")
    return lines


def remarks(analysis: Analysis, method: str, measure: Measure) -> list[str]:
    """The cautions that bear on a measure, and then how the study was read."""
    return [*cautions(analysis, method, measure), *reading_sentences(analysis.classes, measure)]


def centre_note(analysis: Analysis, method: str) -> str:
    """Which of the assumed values a curve or a threshold is of, if there are several."""
    fit, weights = analysis.fit, analysis.fit.open_weights(method)
    ranges = {
        f"{place_in_range(analysis)} of odds": method != NAIVE and analysis.has_range,
        "the centre of the prior": method != NAIVE and fit.refitter.prior is not None,
        "the centre of the range of the never verified's risk": weights is not None
        and len(weights.corners) > 1,
    }
    open_ones = " and ".join(name for name, is_open in ranges.items() if is_open)
    return only_if(open_ones, f"This is at {open_ones}.")


def place_in_range(analysis: Analysis) -> str:
    """Where in an assumed range the estimates are."""
    odds = analysis.fit.open_odds
    if odds is None or not (is_infinite := np.isinf(with_infinities(odds.box))).any():
        return "the centre of the assumed range"
    has_no_end = is_infinite.all()
    return "odds of 1 in the assumed range" if has_no_end else "the finite end of the assumed range"


def contrast(which: LambdaLabel, classes: Sequence[Label]) -> str:
    """Whose odds of verification are over whose, as in 'class c over a, test=positive'."""
    return ", ".join(filter(None, [f"class {classes[-1]} over {which.of_class}", which.among]))


def positives(marker: Marker, cut: float, above: str = ">=", below: str = "<=") -> str:
    """The results that are positive at a threshold, as in 'T >= 2'."""
    values = marker.cuts[:-1] if marker.levels or marker.is_binary else np.empty(0)
    labels = [marker.label(x) for x in values[marker.sign * values >= marker.sign * cut]]
    if labels:
        return f"{marker.words} = {' or '.join(shown_thresholds((x,), None) for x in labels)}"
    relation = above if marker.sign > 0 else below
    return f"{marker.words} {relation} {shown_thresholds((marker.label(cut),), marker)}"


def range_note(subject: str, estimate: float) -> str | None:
    """What to say of an estimate outside [0, 1]."""
    if not abs(estimate - 0.5) > 0.5 + EMPTY:
        return None
    return (
        f"{subject} is {estimate:.4g}, outside [0, 1], because large inverse weights make some "
        "class weights negative. It is not clipped. Prefer FI or MSI, or IPW on a robust fit."
    )


def warn_outside(values: FloatArray, method: str, quantity: str) -> None:
    """Warn of the estimate that lies furthest outside [0, 1], if any does."""
    if not values.size:
        return
    worst = float(values.flat[np.nan_to_num(np.abs(values - 0.5)).argmax()])
    subject = (
        f"{'The' if values.size == 1 else 'One'} {method_label(method)} estimate of the {quantity}"
    )
    if note := range_note(subject, worst):
        warn(note, EstimateWarning)


def _shortest_alike(marker: Marker, threshold: Any) -> str:
    """The shortest decimal that splits the subjects as a threshold does."""
    if marker.levels is not None or not np.isfinite(threshold):
        return quoted(threshold)
    severity, cut = marker.sign * marker.values, marker.sign * threshold
    below = severity[severity < cut].max(initial=-np.inf)
    top = severity[severity >= cut].min(initial=np.inf)
    for digits, rounding in product(range(1, 18), (decimal.ROUND_HALF_EVEN, decimal.ROUND_FLOOR)):
        short = float(decimal.Context(digits, rounding).create_decimal(repr(float(cut))))
        if below < short <= top:
            return repr(marker.sign * short + 0.0)
    return repr(float(threshold))


def shown_thresholds(thresholds: tuple[Any, ...], marker: Marker | None) -> str:
    """Thresholds as they are, up to six digits, and else short ones that split alike."""

    def shown(value: Any) -> str:
        if isinstance(value, float) and (marker is None or float(f"{value:.6g}") == value):
            return f"{value:.6g}"
        return quoted(value) if marker is None else _shortest_alike(marker, value)

    return ", ".join(map(shown, thresholds))


def level(alpha: float) -> str:
    """A confidence level, in percent."""
    return f"{100 * (1 - alpha):g}%"


def interval_headers(alpha: float) -> list[str]:
    """The headings of an interval's two ends."""
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
