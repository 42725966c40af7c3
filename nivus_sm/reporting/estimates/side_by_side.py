"""One measure under several assumptions, as a table and as a forest plot."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from nivus_sm._arguments import in_words, listing, named, only_if
from nivus_sm._typing import Figure, Label
from nivus_sm.accuracy.measure import Measure
from nivus_sm.formats.report import Report, Table, number
from nivus_sm.formats.reported import Reported
from nivus_sm.inference.bounds.extremes import is_proven
from nivus_sm.reporting.estimates.paper import by_part_summary, cell, read_digits, require_level
from nivus_sm.reporting.plots.forest import Row, forest
from nivus_sm.reporting.text.manuscript import BETA_INTERVAL, paragraphs
from nivus_sm.reporting.text.words import (
    capitalised,
    heading,
    level,
    lower_first,
    marker_names,
    part_titles,
    positions,
    reading,
)


@dataclass(frozen=True, eq=False, repr=False)
class AssumptionComparison(Reported):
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
    _measure: Measure
    _reading: str = ""
    _verified: str = ""
    _opening: str = ""
    _variance: str = ""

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
        table.attrs["reading"] = said = reading(classes, measure)
        return cls(
            table, notes, measure.name, marker_names(measure), alpha, tuple(rows), measure, said
        )

    def summary(self, digits: int | None = None, alpha: float | None = None) -> Summary:
        """A table for a paper, with a note on each assumption.

        Parameters
        ----------
        digits : int, optional
            The number of decimals. The default is two, or more where two would hide a difference.
        alpha : float, optional
            It can only be the comparison's own.

        Returns
        -------
        Summary
            With `as_latex`, `as_html` and `as_csv`.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> scans = NISelectionModel.from_counts(datasets.load_liver_scans())
        >>> compared = scans.compare_assumptions("sensitivity", odds_if_diseased=(1, 3))
        >>> compared.summary().to_frame().iloc[1].tolist()
        ['Missing at random', '0.84 (0.78 to 0.88)']
        """
        require_level(alpha, self.alpha, "compare_assumptions")
        digits, titles = read_digits(digits), part_titles(self._measure)
        names = [capitalised(row.name) for row in self._rows]
        cells = [
            [cell(x.values[k], x.ends[k], digits, x.bounds(k)) for k in range(len(titles))]
            for x in self._rows
        ]
        notes = [f"{name}: {_assumed(row)}." for name, row in zip(names, self._rows, strict=True)]
        notes += [self._verified, *self._footnotes[:3]]
        return by_part_summary(
            self._title, [[x] for x in names], ["Assumption"], titles, cells, self.alpha, notes
        )

    def methods_text(self) -> str:
        """The statistical methods of this comparison, written for a manuscript.

        Returns
        -------
        str
            Who was verified and excluded, each assumption, the regressions and estimators, the
            intervals, any flagged checks and the release; and then the references.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> scans = NISelectionModel.from_counts(datasets.load_liver_scans())
        >>> compared = scans.compare_assumptions("sensitivity", odds_if_diseased=(1, 3))
        >>> print(compared.methods_text().partition(". ")[0])
        Of 650 subjects, 344 were verified by the reference standard
        """
        each = [
            f'In the "{row.name}" analysis, {_in_methods(row)}. {row.applied}'.strip()
            for row in self._rows
        ]
        fitted = []
        for field, lead in (("regressions", ""), ("estimator", "We used ")):
            by_text = self._rows_by(field)
            for text, rows in by_text.items():
                sentence = f"{lead}{text.rstrip('.')}."
                which = in_words(f'"{name}"' for name in rows)
                noun = "analysis" if len(rows) == 1 else "analyses"
                own = f"In the {which} {noun}, {lower_first(sentence)}"
                fitted.append(only_if(text, sentence if len(by_text) == 1 else own))
        has_beta = any(row.kind == "beta" for row in self._rows)
        uncertainty = [
            self._variance,
            self._intervals,
            only_if(has_beta, BETA_INTERVAL),
        ]
        return paragraphs([self._opening], each, fitted, uncertainty)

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

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> scans = NISelectionModel.from_counts(datasets.load_liver_scans())
        >>> compared = scans.compare_assumptions("sensitivity", odds_if_diseased=(1, 3))
        >>> figure = compared.plot()
        """
        measure, chosen = self._measure, positions(self._measure, part)
        if len(chosen) > 1 and ax is not None:
            raise ValueError(
                f"One ax holds one part. Name it with part=: {listing(measure.labels, 8)}."
            )
        parts = [(k, measure.parts[k].scale, part_titles(measure)[k]) for k in chosen]
        note = " ".join(filter(None, [*self._allowances, self._flags, self._reading]))
        return forest(self._rows, parts, level(self.alpha), note, ax)

    @property
    def _title(self) -> str:
        measure = self._measure
        if len(measure.parts) == 1 and measure.indexed_by == "part" and not measure.is_one_number:
            # The rows are the assumptions, so only the title can say which part this is.
            measure = replace(measure, quantity=measure.parts[0].title)
        return f"{heading(measure)} under each assumption"

    def _rows_by(self, field: str) -> dict[str, list[str]]:
        """The names of the fitted rows, by what they say in some field."""
        rows_by_text: dict[str, list[str]] = {}
        for row in self._rows:
            if row.estimator:
                rows_by_text.setdefault(getattr(row, field), []).append(row.name)
        return rows_by_text

    @property
    def _allowances(self) -> list[str]:
        """What the rows' formulas gained from the data, with their names where they differ."""
        by_text = self._rows_by("allowance")
        if len(by_text) == 1:
            return list(by_text)
        return [f"For {named(rows, 12)}: {lower_first(x)}" for x, rows in by_text.items() if x]

    @property
    def _flags(self) -> str:
        flagged: dict[str, list[str]] = {}
        for row in self._rows:
            if row.flags:
                flagged.setdefault(", ".join(row.flags), []).append(row.name)
        flags = "; ".join(f"{', '.join(rows)} ({checks})" for checks, rows in flagged.items())
        return only_if(flags, f"Checks flagged: {flags}.")

    @property
    def _intervals(self) -> str:
        kinds: dict[str, list[str]] = {}
        for row in self._rows:
            kinds.setdefault(row.kind, []).append(row.name)
        kinds.pop("", None)
        listed = " and ".join(
            kind if len(kinds) == 1 or rows == [kind] else f"{kind} ({', '.join(rows)})"
            for kind, rows in kinds.items()
        )
        intervals = [only_if(listed, f"The {level(self.alpha)} intervals are {listed} intervals.")]
        if any(row.is_bounds for row in self._rows):
            is_exact = all(map(is_proven, self._measure.parts))
            unproven = only_if(not is_exact, "; its bounds are attained, not proven widest")
            intervals.append(f"The worst case allows for sampling error too{unproven}.")
        return " ".join(intervals).strip()

    @property
    def _footnotes(self) -> list[str]:
        return [
            self._reading,
            self._intervals,
            " ".join(self._allowances),
            only_if(self._flags, f"{self._flags} See .notes for why."),
            *(
                f"{row.name}: {row.note}"
                for row in self._rows
                if row.failure and len(row.note) > len(row.failure) + 1
            ),
        ]

    def _report(self) -> Report:
        titles, tables = part_titles(self._measure), []
        for k, title in enumerate(titles):
            rows = [
                [
                    x.name,
                    *(number(y, ".3f") for y in (x.values[k], *x.ends[k])),
                    only_if(not k, x.assumes),
                ]
                for x in self._rows
            ]
            headers = ["", "estimate", "lower", "upper", only_if(not k, "assumes")]
            tables.append(Table(rows, headers, only_if(titles[1:], title), "lrrrl", stretch=4))
        return Report(self._title, tables, self._footnotes)


def _assumed(row: Row) -> str:
    """What a row assumes or why it failed, and any flags."""
    return row.lead + row.assumes + only_if(row.flags, f" (checks flagged: {', '.join(row.flags)})")


def _in_methods(row: Row) -> str:
    """The same as the rest of a sentence."""
    if row.failure:
        return f"there was no estimate, because {lower_first(row.failure)}"
    source = only_if(row.is_bounds, " (Imbens and Manski 2004)")
    flags = row.flags and "; checks of this fit gave reason for caution"
    return row.lead.replace("assumes", "we assumed") + row.assumes + source + (flags or "")
