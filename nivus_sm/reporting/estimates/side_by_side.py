"""One measure under several assumptions, as a table and as a forest plot."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._arguments import listing
from nivus_sm._typing import Figure, Label
from nivus_sm.accuracy.measure import Measure
from nivus_sm.accuracy.scales import Scale
from nivus_sm.inference.intervals.worst_case import is_proven
from nivus_sm.reporting.plots.forest import Row, forest
from nivus_sm.reporting.text.notebook import as_html
from nivus_sm.reporting.text.tables import WIDTH
from nivus_sm.reporting.text.words import heading, marker_names, part_titles, reading


@dataclass(frozen=True, eq=False, repr=False)
class AssumptionComparison:
    """The answer under each assumption about the unverified.

    Attributes
    ----------
    table : DataFrame
        Columns `estimate`, `lower`, `upper` and `assumes`, with a row for each assumption, or
        for each assumption and part. The worst case has bounds and no estimate. A row that
        could not be computed has NaN, and says why in `assumes`.
    notes : dict
        By assumption, the whole reason for a failure, or what its fit's `diagnose` flags.
    measure, marker : str
        What is estimated, and for what.
    alpha : float
        One minus the confidence level.
    """

    table: pd.DataFrame
    notes: dict[str, str]
    measure: str
    marker: str
    alpha: float
    _rows: tuple[Row, ...]
    _parts: tuple[tuple[Any, Scale, str], ...]
    _title: str = ""
    _reading: str = ""
    _proven: bool = True

    @classmethod
    def of(
        cls, rows: Sequence[Row], measure: Measure, alpha: float, classes: Sequence[Label] = ()
    ) -> AssumptionComparison:
        """These rows of a measure."""
        index, size = pd.Index([row.name for row in rows], name="assumption"), len(measure.parts)
        if size > 1:
            # Levels in their own order make the index sorted, so pandas slices it with no warning.
            codes = np.divmod(np.arange(len(rows) * size), size)
            labels = pd.Index(measure.labels, tupleize_cols=False)
            index = pd.MultiIndex([index, labels], codes, names=["assumption", "part"])
        numbers = np.vstack([np.c_[row.values, row.ends] for row in rows])
        table = pd.DataFrame(numbers, index, ["estimate", "lower", "upper"])
        table["assumes"] = [row.assumes for row in rows for _ in range(size)]
        notes = {row.name: row.note for row in rows if row.note}
        parts = zip(
            measure.labels, (x.scale for x in measure.parts), part_titles(measure), strict=True
        )
        table.attrs["reading"] = said = reading(classes, measure)
        hidden = (
            tuple(rows),
            tuple(parts),
            heading(measure),
            said,
            all(map(is_proven, measure.parts)),
        )
        return cls(table, notes, measure.name, marker_names(measure), alpha, *hidden)

    def plot(self, ax: Any = None, *, part: Any = None) -> Figure:
        """Draw a forest plot, with each assumption beside its answer.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw one part.
        part : label or list of labels, optional
            The parts to draw. By default each has a panel.

        Returns
        -------
        Figure
        """
        labels = [label for label, *_ in self._parts]
        wanted = labels if part is None else part if isinstance(part, list) else [part]
        if not wanted or any(label not in labels for label in wanted):
            raise ValueError(f"part={part!r} must name some of {listing(labels, 8)}.")
        if len(wanted) > 1 and ax is not None:
            raise ValueError(f"One ax holds one part. Name it with part=: {listing(labels, 8)}.")
        parts = [(k, *self._parts[k][1:]) for k in map(labels.index, wanted)]
        return forest(self._rows, parts, self._level, ax)

    @property
    def _level(self) -> str:
        return f"{100 * (1 - self.alpha):g}%"

    @property
    def _footnotes(self) -> list[str]:
        kinds: dict[str, list[str]] = {}
        for row in self._rows:
            kinds.setdefault(row.kind, []).append(row.name)
        kinds.pop("", None)
        named = " and ".join(
            kind + f" ({', '.join(rows)})" * (len(kinds) > 1 and not rows[0].startswith(kind))
            for kind, rows in kinds.items()
        )
        flagged: dict[str, list[str]] = {}
        for row in self._rows:
            if row.flags:
                flagged.setdefault(", ".join(row.flags), []).append(row.name)
        flags = "; ".join(f"{', '.join(rows)} ({checks})" for checks, rows in flagged.items())
        return [
            self._reading,
            f"The {self._level} intervals are {named} intervals. The worst case allows for "
            "sampling error too"
            + ("." if self._proven else "; its bounds are attained, not proven widest."),
            *[f"Checks flagged, as .notes explains: {flags}."] * bool(flags),
            *(
                f"{row.name}: {row.note}"
                for row in self._rows
                if not row.flags and row.note.lower().rstrip(".") not in row.assumes.lower()
            ),
        ]

    def _repr_html_(self) -> str:
        return as_html(f"{self._title} under each assumption", self.table, self._footnotes)

    def __repr__(self) -> str:
        rows, lines = self._rows, [f"{self._title} under each assumption"]
        for k, (_, _, title) in enumerate(self._parts):
            lines += ["", *[title] * (len(self._parts) > 1)]
            lines.append(f"{'':<17} estimate  lower  upper{'  assumes' * (k == 0)}")
            for row in rows:
                numbers = ["" if np.isnan(x) else f"{x:.3f}" for x in (row.values[k], *row.ends[k])]
                start = "{:<17} {:>8} {:>6} {:>6}  ".format(row.name, *numbers)
                words = textwrap.wrap(row.assumes * (k == 0), WIDTH + 2 - len(start)) or [""]
                lines += [(start + words[0]).rstrip(), *(" " * len(start) + w for w in words[1:])]
        return "\n".join([*lines, "", *(textwrap.fill(note, WIDTH) for note in self._footnotes)])
