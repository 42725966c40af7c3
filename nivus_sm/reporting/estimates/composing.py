"""Which estimates may be split into subgroups, compared or cut down, and the measure that results.

Two estimates can be compared only if they come from one fit, as their covariance is that of their
influences.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from nivus_sm._arguments import counted, listing
from nivus_sm.accuracy.compose import adjusted, by_subgroup, compared, selected
from nivus_sm.accuracy.measure import Measure
from nivus_sm.accuracy.parts import Composition
from nivus_sm.exceptions import Refusal
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.checks.weak_spots import tells_who_was_verified
from nivus_sm.inference.intervals.origin import Origin
from nivus_sm.reporting.checks.cautions import vet_subgroups
from nivus_sm.sample.marker import Marker

MOST_SUBGROUPS = 200


def in_subgroups(origin: Origin, column: Any) -> Measure:
    """An estimate's measure in each subgroup that a column, or some labels, define."""
    analysis = origin.analysis
    groups = analysis.subjects.groups(column, "subgroup")
    if not 2 <= len(labels := groups.levels or ()) <= MOST_SUBGROUPS:
        raise ValueError(
            f"{groups.name!r} has {counted(len(labels), 'value')} ({listing(labels)}), but there "
            f"must be 2 to {MOST_SUBGROUPS} subgroups. Cut a measurement into bands, as pandas.cut "
            "does."
        )
    if (
        size := math.prod(len(x.levels or ()) for x in (groups, *origin.measure.groups))
    ) > MOST_SUBGROUPS:
        raise ValueError(
            f"Splitting these subgroups again by {groups.name!r} makes {size:,}, and there may be "
            f"at most {MOST_SUBGROUPS}. Merge some, or select() a few first."
        )
    vet_subgroups(analysis, origin.method, origin.measure, groups)
    return by_subgroup(origin.measure, groups)


def comparison(first: Origin, second: Origin, ratio: bool) -> Measure:
    """One estimate's measure against another's, once they are seen to be comparable."""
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
    defined, defined_too = ([part.definition for part in side.parts] for side in (one, two))
    if one.labels != two.labels or defined != defined_too:
        shown = [
            x.labels if one.labels != two.labels else [y.title for y in x.parts] for x in (one, two)
        ]
        raise ValueError(
            f"The two estimates have different parts: the {one.name} has {listing(shown[0])}, and "
            f"the {two.name} {listing(shown[1])}. Ask for the same measure and subgroups."
        )
    for ours, theirs in zip(one.groups, two.groups, strict=False):
        if not np.array_equal(ours.values, theirs.values):
            raise ValueError(
                f"The two estimates have different parts: their subgroups, by {ours.name!r} and "
                f"by {theirs.name!r}, hold different subjects. Split both by one column."
            )
    if ratio and any(part.scale.low < 0 for part in one.parts):
        raise ValueError(f"The {one.name} can be negative, so it has no ratio. Leave ratio out.")
    return compared(one, two, Composition.RATIO if ratio else Composition.DIFFERENCE)


def adjustment(origin: Origin) -> Measure:
    """The mean of an AUC, VUS or HUM over its subgroups."""
    measure = origin.measure
    if len(measure.groups) > 1:
        names = [groups.name for groups in measure.groups]
        raise ValueError(f"adjusted() takes one grouping. Cross them, with by({names!r}).")
    if not measure.is_one_number or Composition.RATIO in measure.comparisons:
        raise ValueError(
            f"adjusted() averages an AUC, VUS or HUM, or a difference of two, and not the "
            f"{measure.name}. Start from auc().by(...), and compare two adjusted ones for a ratio."
        )
    return adjusted(measure, len(origin.analysis.classes))


def selection(measure: Measure, part: Any) -> Measure:
    """The parts or the subgroups that the user names."""
    wanted = list(map(measure.own_name, part if isinstance(part, list) else [part]))
    levels = [list(dict.fromkeys(level)) for level in zip(*measure.paths, strict=True)]
    for level, labels in reversed(list(enumerate(levels))):
        if wanted and all(label in labels for label in wanted):
            return selected(measure, level, wanted)
    if wanted and all(label in measure.labels for label in wanted):
        chosen = (measure.parts[measure.labels.index(label)] for label in wanted)
        return replace(measure, parts=tuple(chosen))
    known = ", or some of ".join(listing(labels, 8) for labels in levels)
    raise ValueError(f"part={part!r} must name some of {known}.")


def require_representative(analysis: Analysis, method: str, marker: Marker) -> None:
    """Refuse a marker whose presence tells who was verified, beyond what the fit allows for."""
    if tells_who_was_verified(analysis, method, marker):
        raise Refusal(
            f"Who has the marker {marker.name!r} tells who was verified, and the fit does not "
            "allow for that",
            "Add it to both formulas, where its gaps get an indicator; or fit a model of only the "
            "rows that have it.",
        )
