"""A measure: the parts that are estimated together, and the facts that its title is built from.

A diagnostic table is a measure of seven parts, and an AUC a measure of one. The measures themselves
are defined in docs/method.md, "The estimators".
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from nivus_sm._typing import FloatArray, IntArray
from nivus_sm.accuracy.parts import Composition, Part, Subgroup
from nivus_sm.accuracy.scales import PROPORTION
from nivus_sm.fitting.protocol import ClassWeights
from nivus_sm.sample.marker import Marker

_COMPARED = {Composition.DIFFERENCE: "difference in", Composition.RATIO: "ratio of"}

_WITH_PARTS = "part", "threshold", "cutoff"
_ALSO_CALLED = {"precision": "ppv", "recall": "sensitivity"}
_SYNONYMS = _ALSO_CALLED | {name: other for other, name in _ALSO_CALLED.items()}


class SplitBy(NamedTuple):
    """In a name, that a measure is taken in each level of a grouping."""

    groups: Marker


class AdjustedFor(NamedTuple):
    """The measure is a mean over the levels of some groups, or over those that it is `among`."""

    groups: Marker
    among: tuple[Any, ...] = ()


class Among(NamedTuple):
    """The measure is of the `size` subjects who have each of so many markers."""

    size: int
    n_markers: int


class Against(NamedTuple):
    """In a name, the other side of a comparison, if that is not just of another marker."""

    name: str


@dataclass(frozen=True, eq=False)
class Measure:
    """One or several parts.

    Attributes
    ----------
    quantity : str
        What is measured, such as "VUS". Nothing depends on it.
    parts : tuple of Part
        A part's label is its own, after that of each of the `groups`.
    markers, cuts : tuple
        What is evaluated, and any thresholds of each, shape (n_classes - 1,).
    groups : tuple of Marker
        The groupings that it is split by, outermost first.
    indexed_by : {"part", "class", "risk", "threshold", "bin", "result", "cutoff"}
        What the parts' own labels are. With "cutoff", each is a threshold and then a part.
    comparisons : tuple of Composition
        How it sets one estimate against another, outermost first.
    qualifiers : tuple
        What follows the quantity in its name.
    provenance : str
        How the data chose it, if they did, for a reader. Nothing depends on it.
    is_one_number : bool
        Whether the quantity is a single number by its nature, as an AUC is and a table is not.
    diseased : tuple of int
        The classes that a table of two sets against the rest, where the user chose them.
    chance : float
        Its value for a useless marker, or for no difference.
    among : Among, optional
        Whom it is of, if some lack a marker.
    """

    quantity: str
    parts: tuple[Part, ...]
    markers: tuple[Marker, ...] = ()
    cuts: tuple[FloatArray, ...] = ()
    groups: tuple[Marker, ...] = ()
    indexed_by: Literal["part", "class", "risk", "threshold", "bin", "result", "cutoff"] = "part"
    comparisons: tuple[Composition, ...] = ()
    qualifiers: tuple[SplitBy | AdjustedFor | Subgroup | Against, ...] = ()
    provenance: str = ""
    is_one_number: bool = False
    diseased: tuple[int, ...] = ()
    chance: float = np.nan
    among: Among | None = None

    @property
    def name(self) -> str:
        """The quantity with any comparison and subgroups, as in 'difference in AUC by sex'."""
        return self.name_of("")

    def name_of(self, subject: str) -> str:
        """The same of a marker, as in 'AUC of T by sex'."""
        words = " ".join([*(_COMPARED[each] for each in self.comparisons), self.quantity])
        # A table has the prevalence too, which is the disease's and not the marker's.
        if subject and self.quantity.lower() != "prevalence":
            words += f" of {subject}"
        for qualifier in self.qualifiers:
            if isinstance(qualifier, SplitBy):
                words += f" by {qualifier.groups.words}"
            elif isinstance(qualifier, AdjustedFor):
                words += f" adjusted for {qualifier.groups.words}"
                if qualifier.among:
                    words += f" ({' and '.join(map(str, qualifier.among))} only)"
            elif isinstance(qualifier, Subgroup):
                words += f" where {qualifier}"
            else:
                words += f", against {qualifier.name}"
        if self.among is not None:
            them = "it" if self.among.n_markers == 1 else "both"
            words += f" among the {self.among.size:,} subjects who have {them}"
        return words

    def is_like(self, other: Measure) -> bool:
        """Whether the two differ at most in their markers and thresholds."""
        return self._definition == other._definition

    @property
    def _definition(self) -> tuple[Any, ...]:
        scope = [
            x if isinstance(x, Against) else (type(x), x.groups.name, *x[1:])
            for x in self.qualifiers
        ]
        return [part.definition for part in self.parts], self.comparisons, scope, self.diseased

    @property
    def is_lone(self) -> bool:
        """Whether it is one number, such as the VUS, and is neither compared nor split."""
        return self.is_one_number and not self.comparisons and not self.qualifiers

    @property
    def comparison(self) -> Composition | None:
        """Whether it is one estimate less another, or over it; None if it is neither."""
        return self.comparisons[0] if self.comparisons else None

    @property
    def labels(self) -> list[Any]:
        """The parts' labels."""
        return [part.label for part in self.parts]

    @property
    def paths(self) -> list[tuple[Any, ...]]:
        """The same as tuples, with an entry for each level of an index."""
        return [label if isinstance(label, tuple) else (label,) for label in self.labels]

    def own_name(self, label: Any) -> Any:
        """The label, or the part's other name if that is the one that this measure has."""
        is_own = any(label in path for path in self.paths)
        if is_own or not isinstance(label, str) or self.indexed_by not in _WITH_PARTS:
            return label
        return _SYNONYMS.get(label, label)

    @property
    def cutoffs(self) -> list[Any]:
        """The labels of its thresholds, if it is a table at several."""
        own = (path[len(self.groups)] for path in self.paths)
        return list(dict.fromkeys(own)) if self.indexed_by == "cutoff" else []

    @property
    def is_curve(self) -> bool:
        """Whether its parts are the points of a curve, each of which rests on few subjects."""
        return self.indexed_by in ("threshold", "bin")

    @property
    def across_groups(self) -> dict[Any, list[int]]:
        """The positions of the parts that differ only in the outermost subgroup.

        The keys are what is left of their labels, which is None if nothing is.
        """
        positions: dict[Any, list[int]] = {}
        for k, path in enumerate(self.paths):
            rest = path[1:] or (None,)
            positions.setdefault(rest if len(rest) > 1 else rest[0], []).append(k)
        return positions

    @property
    def proportions(self) -> list[bool]:
        """Which parts should lie between 0 and 1."""
        return [part.scale == PROPORTION for part in self.parts]

    @cached_property
    def elementary(self) -> list[Part]:
        """The parts' components that are not made of others."""
        components = (each for part in self.parts for each in part.components)
        return [each for each in dict.fromkeys(components) if not each.operands]

    @cached_property
    def is_split(self) -> bool:
        """Whether any part is of a subgroup."""
        return any(each.within for each in self.elementary)

    @property
    def columns(self) -> tuple[Marker, ...]:
        """Every marker and grouping that the parts read."""
        return tuple(dict.fromkeys(column for part in self.parts for column in part.columns))

    def only(self, position: int) -> Measure:
        """The measure of one of the parts."""
        return replace(self, parts=(self.parts[position],))

    def take(self, rows: IntArray) -> Measure:
        """The same measure of the subjects in `rows`, shape (n_rows,)."""
        taken: dict[Any, Any] = {marker: marker.take(rows) for marker in self.markers}
        parts = tuple(part.take(rows, taken) for part in self.parts)
        return replace(self, parts=parts, markers=tuple(taken[x] for x in self.markers))

    def values(self, weights: ClassWeights) -> FloatArray:
        """Each part's value, shape (n_parts,)."""
        return np.array([part(weights).value for part in self.parts])
