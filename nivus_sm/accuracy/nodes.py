"""How the beta intervals of a measure's parts are put together, from those of some leaves.

A leaf has its own influence and its own unseen subject. A difference or a ratio of separate
subjects joins its operands' arms. In a paired comparison one subject moves both operands, so the
comparison is a leaf itself: A - B, or for a ratio (A - B) / (A + B). "The ratio is 1" and "the
difference is 0" are one hypothesis, so one of the two takes the other's verdict. See
docs/method.md, "The beta interval".
"""

from dataclasses import replace
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from nivus_sm.accuracy.compose import EMPTY, difference, function_of, ratio
from nivus_sm.accuracy.measure import Measure
from nivus_sm.accuracy.parts import Combined, Composition, Part
from nivus_sm.accuracy.scales import POSITIVE, Scale

_CONTRAST = Scale(-1, 1)


class Nodes(NamedTuple):
    """The parts that some intervals are made of, each after its operands.

    Attributes
    ----------
    positions : dict
        Each node's number. The `leaves` come first.
    own : list of int
        The node of each of the measure's parts.
    """

    positions: dict[Part, int]
    leaves: Measure
    own: list[int]

    def arbiter(self, part: int) -> Part:
        """The node whose test of no difference is that of one of the parts."""
        node = list(self.positions)[self.own[part]]
        while node.composition in (Composition.RISING, Composition.AGREEING):
            node = node.operands[-1]
        return node


_KNOWN: WeakKeyDictionary[Measure, Nodes] = WeakKeyDictionary()


def nodes_of(measure: Measure) -> Nodes:
    """Those of a measure."""
    if measure not in _KNOWN:
        roots = list(map(_as_joined, measure.parts))
        nodes = dict.fromkeys(node for root in roots for node in _below(root))
        leaves = [node for node in nodes if node.composition is Composition.SMOOTH]
        positions = {node: k for k, node in enumerate(dict.fromkeys([*leaves, *nodes]))}
        own = [positions[root] for root in roots]
        _KNOWN[measure] = Nodes(positions, replace(measure, parts=tuple(leaves)), own)
    return _KNOWN[measure]


def _below(node: Part) -> list[Part]:
    operands = () if node.composition is Composition.SMOOTH else node.operands
    return [*(each for operand in operands for each in _below(operand)), node]


def _as_joined(part: Part) -> Part:
    """The same quantity, written so that its composition says how its interval is made."""
    if part.composition is Composition.SMOOTH:
        return part
    if part.composition is Composition.RISING:
        return replace(part, operands=tuple(map(_as_joined, part.operands)))
    first, second = part.operands
    joined = replace(part, operands=(_as_joined(first), _as_joined(second)))
    if not part.is_paired or _subjects(first) != _subjects(second):
        return joined
    is_ratio = part.composition is Composition.RATIO
    if first.composition is second.composition is Composition.RATIO:
        # Two likelihood ratios are paired within each class: (a / b) / (c / d) = (a / c) / (b / d).
        pairs = zip(first.operands, second.operands, strict=True)
        top, bottom = (_as_joined(replace(ratio("", "", *x), is_paired=True)) for x in pairs)
        regrouped = ratio("", "", top, bottom)
        return regrouped if is_ratio else _agreeing(joined, _rising(_to_contrast, regrouped))
    gap = replace(difference("", "", first, second), composition=Composition.SMOOTH, is_paired=True)
    if not is_ratio:
        return gap
    contrast = replace(function_of("", "", _contrast, (first, second), _CONTRAST), is_paired=True)
    return _rising(_to_ratio, _agreeing(contrast, gap), POSITIVE)


def _subjects(part: Part) -> set[bytes | None]:
    """The sets of rows that a part reads."""
    read = (each.rows for each in part.components if not each.operands)
    return {None if rows is None else rows.tobytes() for rows in read}


def _agreeing(own: Part, arbiter: Part) -> Part:
    return function_of("", "", _first, (own, arbiter), own.scale, Composition.AGREEING)


def _rising(function: Any, operand: Part, scale: Scale = _CONTRAST) -> Part:
    return function_of("", "", function, (operand,), scale, Composition.RISING)


def _first(own: float, arbiter: float) -> Combined:
    return Combined(own, (1.0, 0.0))


def _contrast(first: float, second: float) -> Combined:
    total = first + second
    if not abs(total) >= EMPTY:
        return Combined(np.nan, (0.0, 0.0))
    return Combined((first - second) / total, (2 * second / total**2, -2 * first / total**2))


def _to_ratio(contrast: Any) -> Combined:
    """Like its inverse, this takes arrays too."""
    with np.errstate(all="ignore"):
        room = np.where(np.abs(1 - contrast) < EMPTY, 0, 1 - contrast)
        slope: Any = np.where(np.isfinite(2 / room**2), 2 / room**2, 0.0)
        return Combined((1 + contrast) / room, (slope,))


def _to_contrast(quotient: Any) -> Combined:
    with np.errstate(all="ignore"):
        return Combined(1 - 2 / (quotient + 1), (np.nan_to_num(2 / (quotient + 1) ** 2),))
