"""Measures made of measures: differences, ratios and subgroups."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from nivus_sm.accuracy.measure import Measure, Part
from nivus_sm.accuracy.scales import RATIO, Scale
from nivus_sm.sample.marker import Marker

# An empty cell's fitted share stops short of 0 by about this much.
_EMPTY = 1e-8


def subtract(first: float, second: float) -> tuple[float, float, float]:
    """The difference, and its derivatives."""
    return float(first) - float(second), 1.0, -1.0


def divide(first: float, second: float) -> tuple[float, float, float]:
    """The ratio, and its derivatives."""
    if abs(second) < _EMPTY:
        return np.inf if first > _EMPTY else np.nan, 0.0, 0.0
    ratio = float(first) / float(second)
    return (ratio, 1 / second, -ratio / second) if np.isfinite(ratio) else (ratio, 0.0, 0.0)


def joined(label: Any, title: str, first: Part, second: Part, ratio: bool = False) -> Part:
    """One part less another, or over it."""
    (low, high), other = first.scale, second.scale
    scale = RATIO if ratio else Scale(low - other.high, high - other.low)
    within = tuple(pair for pair in first.within if pair in second.within)
    return Part(label, title, divide if ratio else subtract, (), scale, (first, second), within)


def compared(first: Measure, second: Measure, ratio: bool) -> Measure:
    """One measure less another, or over it, part by part."""
    word, link = ("ratio", "of") if ratio else ("difference", "in")
    # Each call makes its own groupings, and those that are alike must be seen to be one.
    same = {
        b: a
        for a, b in zip(first.groups, second.groups, strict=False)
        if np.array_equal(a.values, b.values)
    }
    parts, single = [], len(first.parts) == 1
    for one, two in zip(first.parts, second.parts, strict=True):
        two = replace(two, within=tuple((same.get(x, x), level) for x, level in two.within))
        part = joined(word if single else one.label, one.title, one, two, ratio)
        parts.append(replace(part, proven=False))
    markers, cuts = first.markers + second.markers, first.cuts + second.cuts
    # A difference of two HUMs has Wald's interval, as one of two AUCs has.
    usual = "beta" if ratio else None if first.name == "HUM" else first.usual_interval
    name = first.name if first.name == second.name else f"{first.name}, against {second.name}"
    return Measure(f"{word} {link} {name}", tuple(parts), markers, usual, cuts, first.groups)


def by_subgroup(measure: Measure, groups: Marker) -> Measure:
    """Each part within each of the levels of `groups`, one level after another."""
    parts = []
    for level, name in enumerate(groups.levels or ()):
        made: dict[Part, Part] = {}
        for node in measure.nodes:
            operands = tuple(made[operand] for operand in node.operands)
            made[node] = replace(node, operands=operands, within=((groups, level), *node.within))
        for part in measure.parts:
            inner = part.label if isinstance(part.label, tuple) else (part.label,)
            label = name if len(measure.parts) == 1 else (name, *inner)
            parts.append(replace(made[part], label=label))
    name, all_groups = f"{measure.name} by {groups.name}", (groups, *measure.groups)
    return replace(measure, name=name, parts=tuple(parts), usual_interval="beta", groups=all_groups)


def selected(measure: Measure, level: int, labels: Sequence[Any]) -> Measure:
    """The parts that have one of these labels at a level of their index.

    A level of which one label is left is dropped, unless it is the only one of a lone part.
    """
    parts, groups, name = [], measure.groups, measure.name
    for wanted, part in product(labels, measure.parts):
        path = part.label if isinstance(part.label, tuple) else (part.label,)
        if path[level] == wanted:
            rest = path[:level] + path[level + 1 :] if len(labels) == 1 else path
            alone = part.title if level < len(groups) else wanted
            parts.append((part, rest if len(rest) > 1 else rest[0] if rest else alone))
    if len(labels) == 1 and level < len(groups):
        name = name.replace(
            f" by {groups[level].name}", f" where {groups[level].name} = {labels[0]}"
        )
        groups = groups[:level] + groups[level + 1 :]
    elif (
        len(titles := {part.title for part, _ in parts})
        == 1
        < len({x.title for x in measure.parts})
    ):
        (title,) = titles
        own = r"^(difference in |ratio of )?.*?(?= by | where |$)"
        name = re.sub(own, lambda m: (m[1] or "") + title[0].lower() + title[1:], name, count=1)
    if level > 0:
        parts.sort(key=lambda pair: pair[0].within[0][1])
    return replace(
        measure, name=name, parts=tuple(replace(x, label=k) for x, k in parts), groups=groups
    )
