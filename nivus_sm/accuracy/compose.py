"""Measures made of measures: differences, ratios, other functions of parts, and subgroups.

Their gradients follow by the chain rule, so they need nothing more of a fit. How each gets its
interval is in docs/method.md, "The beta interval".
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from nivus_sm._typing import FloatArray
from nivus_sm.accuracy.fractions import fraction_part
from nivus_sm.accuracy.measure import AdjustedFor, Against, Among, Measure, SplitBy
from nivus_sm.accuracy.parts import Combined, Composition, Measured, Part, Subgroup, in_a_sentence
from nivus_sm.accuracy.scales import POSITIVE, Scale
from nivus_sm.fitting.protocol import ClassWeights
from nivus_sm.sample.marker import Marker

# An empty cell's fitted share stops short of 0 by about this much.
EMPTY = 1e-8
# The levels of the grouping that tells who has the markers.
_PRESENCE = "no value of a marker", "a value of each marker"


def function_of(
    label: Any,
    title: str,
    function: Callable[..., Combined],
    operands: Sequence[Part],
    scale: Scale,
    composition: Composition = Composition.SMOOTH,
) -> Part:
    """The part that is a smooth function of some others' values."""
    first, *others = operands
    shared = tuple(x for x in first.within if all(x in other.within for other in others))
    return Part(
        label,
        title,
        function,
        scale=scale,
        operands=tuple(operands),
        composition=composition,
        within=shared,
    )


def difference(label: Any, title: str, first: Part, second: Part) -> Part:
    """One part less another."""
    scale = Scale(first.scale.low - second.scale.high, first.scale.high - second.scale.low)
    return function_of(label, title, _subtract, (first, second), scale, Composition.DIFFERENCE)


def ratio(label: Any, title: str, first: Part, second: Part) -> Part:
    """One part over another. Neither may be negative."""
    return function_of(label, title, _divide, (first, second), POSITIVE, Composition.RATIO)


def _subtract(first: float, second: float) -> Combined:
    return Combined(float(first) - float(second), (1.0, -1.0))


def _divide(first: float, second: float) -> Combined:
    if abs(second) < EMPTY:
        return Combined(np.inf if first > EMPTY else np.nan, (0.0, 0.0))
    value = float(first) / float(second)
    return Combined(value, (1 / second, -value / second) if np.isfinite(value) else (0.0, 0.0))


def at_each_cut(tables: Sequence[Measure]) -> Measure:
    """One measure of several that differ only in their one threshold."""
    first, cuts = tables[0], np.concatenate([table.cuts[0] for table in tables])
    parts = (
        replace(part, label=(first.markers[0].label(cut), part.label))
        for cut, table in zip(cuts, tables, strict=True)
        for part in table.parts
    )
    return replace(first, parts=tuple(parts), cuts=(cuts,), indexed_by="cutoff")


def compared(first: Measure, second: Measure, composition: Composition) -> Measure:
    """One measure less another, or over it, part by part."""
    is_ratio = composition is Composition.RATIO
    join = ratio if is_ratio else difference
    # Each call makes its own groupings, and those that are alike must be seen to be one.
    same = {
        theirs: ours
        for ours, theirs in zip(first.groups, second.groups, strict=False)
        if np.array_equal(ours.values, theirs.values)
    }
    parts = []
    for one, two in zip(first.parts, second.parts, strict=True):
        within = tuple(Subgroup(same.get(groups, groups), level) for groups, level in two.within)
        label = composition.value if len(first.parts) == 1 else one.label
        joined = join(label, one.title, one, replace(two, within=within))
        parts.append(replace(joined, is_paired=True))
    against = () if first.is_like(second) else (Against(second.name),)
    return replace(
        first,
        parts=tuple(parts),
        markers=first.markers + second.markers,
        cuts=first.cuts + second.cuts,
        comparisons=(composition, *first.comparisons),
        qualifiers=(*first.qualifiers, *against),
        chance=float(is_ratio),
        among=None,
    )


def by_subgroup(measure: Measure, groups: Marker) -> Measure:
    """Each part within each of the levels of `groups`, one level after another."""
    components = dict.fromkeys(each for part in measure.parts for each in part.components)
    parts = []
    for level, group_label in enumerate(groups.levels or ()):
        restricted: dict[Part, Part] = {}
        for component in components:
            restricted[component] = replace(
                component,
                operands=tuple(restricted[operand] for operand in component.operands),
                within=(Subgroup(groups, level), *component.within),
            )
        for part, path in zip(measure.parts, measure.paths, strict=True):
            label = group_label if len(measure.parts) == 1 else (group_label, *path)
            parts.append(replace(restricted[part], label=label))
    return replace(
        measure,
        parts=tuple(parts),
        groups=(groups, *measure.groups),
        qualifiers=(*measure.qualifiers, SplitBy(groups)),
    )


def among_the_measured(measure: Measure, repeats: FloatArray | None) -> Measure:
    """The measure of those who have all its markers. `repeats` has shape (n_rows,)."""
    known = [marker.known for marker in measure.markers if marker.known is not None]
    if not known or measure.among is not None:
        return measure
    has_all = np.all(known, axis=0)
    names = dict.fromkeys(x.words for x in measure.markers if x.known is not None)
    presence = Marker(f"having {' and '.join(names)}", 1.0 * has_all, levels=_PRESENCE)
    restricted: dict[Part, Part] = {}
    for part in dict.fromkeys(each for whole in measure.parts for each in whole.components):
        others = (x for x in part.within if x.groups.levels != _PRESENCE)
        operands = tuple(restricted[operand] for operand in part.operands)
        restricted[part] = replace(part, operands=operands, within=(*others, Subgroup(presence, 1)))
    size = round(np.sum(has_all * (1 if repeats is None else repeats)))
    parts = tuple(restricted[part] for part in measure.parts)
    return replace(measure, parts=parts, among=Among(size, len(measure.markers)))


def adjusted(measure: Measure, n_classes: int) -> Measure:
    """The mean over one grouping's subgroups, weighted by their shares of the disease."""
    diseased = measure.diseased or (n_classes - 1,)
    (groups,), shares = measure.groups, []
    for part in measure.parts:
        own, *others = part.within
        share = fraction_part("", "", 1, own.level, groups)
        (share,) = against_the_rest(Measure("", (share,)), diseased, n_classes).parts
        shares.append(replace(share, within=tuple(others)))
    first = measure.parts[0]
    mean = function_of(
        first.title, first.title, _weighted_mean, (*measure.parts, *shares), first.scale
    )
    among = () if len(measure.parts) == len(groups.levels or ()) else tuple(measure.labels)
    qualifiers = tuple(
        AdjustedFor(groups, among) if x == SplitBy(groups) else x for x in measure.qualifiers
    )
    return replace(measure, parts=(mean,), groups=(), qualifiers=qualifiers)


def _weighted_mean(*operands: float) -> Combined:
    values, weights = np.reshape(operands, (2, -1))
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = values @ weights / weights.sum()
        return Combined(float(mean), tuple(np.r_[weights, values - mean] / weights.sum()))


def against_the_rest(measure: Measure, diseased: tuple[int, ...], n_classes: int) -> Measure:
    """A measure of two classes, taken of some classes together against all the others.

    With none `diseased`, there are only two classes, and it is as it was.
    """
    if not diseased:
        return measure
    sides = [k for k in range(n_classes) if k not in diseased], list(diseased)
    merged: dict[Part, Part] = {}
    for part in dict.fromkeys(each for whole in measure.parts for each in whole.components):
        own = [] if part.of_class is None else sides[part.of_class]
        merged[part] = replace(
            part,
            function=part.function if part.operands else partial(_merged, diseased, part.function),
            diseased=diseased,
            operands=tuple(merged[operand] for operand in part.operands),
            of_class=own[0] if len(own) == 1 else None,
            estimand=(part.definition, diseased),
        )
    return replace(measure, parts=tuple(merged[part] for part in measure.parts), diseased=diseased)


def sides_of(diseased: tuple[int, ...], n_classes: int) -> FloatArray:
    """The matrix, shape (2, n_classes), that sums the rest and then the `diseased`."""
    is_diseased = np.isin(np.arange(n_classes), diseased)
    return np.array([~is_diseased, is_diseased], dtype=float)


def weights_for(marker: Marker, weights: ClassWeights, diseased: tuple[int, ...]) -> ClassWeights:
    """The weights of those who have a marker, with any `diseased` classes against the rest."""
    if marker.known is not None:
        weights = weights._replace(values=weights.values * marker.known)
    return _in_two(weights, diseased) if diseased else weights


def _in_two(weights: ClassWeights, diseased: tuple[int, ...]) -> ClassWeights:
    sums = sides_of(diseased, len(weights.values))
    return weights._replace(values=sums @ weights.values, shares=sums @ weights.shares)


def _merged(
    diseased: tuple[int, ...],
    function: Callable[..., Measured],
    weights: ClassWeights,
    *markers: Marker,
) -> Measured:
    measured = function(_in_two(weights, diseased), *markers)
    return measured._replace(gradient=sides_of(diseased, len(weights.values)).T @ measured.gradient)


def selected(measure: Measure, level: int, labels: Sequence[Any]) -> Measure:
    """The parts that have one of these labels at a level of their index.

    A level of which one label is left is dropped, unless it is the only one of a lone part.
    """
    is_grouping, is_dropped = level < len(measure.groups), len(labels) == 1
    parts = []
    for wanted in labels:
        for part, path in zip(measure.parts, measure.paths, strict=True):
            if path[level] == wanted:
                rest = path[:level] + path[level + 1 :] if is_dropped else path
                rest = rest or (part.title if is_grouping else wanted,)
                parts.append(replace(part, label=rest if len(rest) > 1 else rest[0]))
    if level > 0 and measure.groups:
        parts.sort(key=lambda part: part.within[0].level)
    chosen = replace(measure, parts=tuple(parts))
    if is_grouping and is_dropped:
        return _in_one_subgroup(chosen, measure.groups[level], labels[0])
    if measure.cutoffs and level == len(measure.groups):
        places = list(map(measure.cutoffs.index, labels))
        chosen = replace(chosen, cuts=tuple(cuts[places] for cuts in measure.cuts))
        return replace(chosen, indexed_by="part") if is_dropped else chosen
    if is_dropped and level > len(measure.groups) and measure.indexed_by == "threshold":
        return replace(chosen, quantity=labels[0])
    titles = {part.title for part in parts}
    if len(titles) == 1 < len({part.title for part in measure.parts}):
        (title,) = titles
        return replace(chosen, quantity=in_a_sentence(title))
    return chosen


def _in_one_subgroup(measure: Measure, groups: Marker, label: Any) -> Measure:
    """A measure that is no longer split by a grouping, but is of one of its levels."""
    subgroup = Subgroup(groups, (groups.levels or ()).index(label))
    return replace(
        measure,
        groups=tuple(each for each in measure.groups if each is not groups),
        qualifiers=tuple(subgroup if x == SplitBy(groups) else x for x in measure.qualifiers),
    )
