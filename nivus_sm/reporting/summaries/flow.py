"""The flow of subjects through a study, as a cross-table and as the STARD diagram."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from nivus_sm._arguments import only_if
from nivus_sm._typing import Figure, IntArray
from nivus_sm.formats.report import Report, Table, number
from nivus_sm.formats.reported import Reported
from nivus_sm.formats.summary import TextSummary
from nivus_sm.reporting.plots.diagram import Box, Branch, Stage, draw_flow
from nivus_sm.reporting.summaries.description import dropped_subjects
from nivus_sm.reporting.text.words import shown_thresholds
from nivus_sm.sample.marker import Marker
from nivus_sm.study.arguments.markers import read_thresholds
from nivus_sm.study.arguments.shares import second_results
from nivus_sm.study.records import Study

GOLD, SECOND, NONE = "Reference standard", "Second reference", "No reference standard"
# A test with more results than this needs a threshold.
_MOST_RESULTS = 5


@dataclass(frozen=True, eq=False, repr=False)
class Flow(Reported):
    """The numbers of subjects by the test's result and by their reference.

    Attributes
    ----------
    table : DataFrame
        A row for each result, the most severe first. The columns have two levels: the reference,
        and what it found. Sampling weights are not used, as these are the people who took part.
    enrolled, excluded : int
        Everybody, and those who were left out for a missing value.
    marker : str
        The test's name.
    """

    table: pd.DataFrame
    enrolled: int
    excluded: int
    marker: str
    _columns: dict[str, str]
    _untested: int

    def summary(self) -> Summary:
        """The cross-table of the test by the reference standard.

        Returns
        -------
        Summary

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> scans = NISelectionModel.from_counts(datasets.load_liver_scans())
        >>> scans.flow().summary().to_frame()["Total"].tolist()
        ['429', '221', '650']
        """
        table = pd.concat([self.table, self.table.sum().to_frame("Total").T])
        rows = [
            [str(result), *(number(x, ",.0f") for x in (*counts, sum(counts)))]
            for result, *counts in table.itertuples()
        ]
        headers = [
            self._named(*column) if column[0] != NONE else "No reference" for column in table
        ]
        title = f"Results of {self.marker} by the reference standard"
        note = f"{self.enrolled:,} subjects were enrolled" + only_if(
            self.excluded, f", of whom {self.excluded:,} were excluded for a missing value"
        )
        return TextSummary(
            [Table(rows, [self.marker, *headers, "Total"], title=title)], [f"{note}."]
        )

    def plot(self, ax: Any = None) -> Figure:
        """Draw the STARD flow diagram.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> scans = NISelectionModel.from_counts(datasets.load_liver_scans())
        >>> figure = scans.flow().plot()
        """
        branches = []
        for result, counts in self.table.iterrows():
            references = [
                Box(name, counts[name].sum(), self._within(name, counts[name]))
                for name in counts.index.unique(0)
            ]
            branches.append(Branch(Box(str(result), counts.sum(), {}), references))
        later = self.excluded - self._untested
        stages = [
            Stage(Box("Enrolled", self.enrolled, {}), Box("No index test", self._untested, {})),
            Stage(
                Box(f"Index test: {self.marker}", self.enrolled - self._untested, {}),
                Box("Excluded for a missing value", later, {}),
            ),
        ]
        return draw_flow(stages, branches, ax)

    def _within(self, reference: str, counts: pd.Series) -> dict[str, int]:
        return (
            {} if reference == NONE else {self._named(reference, x): n for x, n in counts.items()}
        )

    def _named(self, reference: str, found: Any) -> str:
        """A finding, with its column's name unless it is the gold standard's own word."""
        is_word = reference == GOLD and isinstance(found, str)
        return found if is_word else f"{self._columns[reference]} = {found}"

    def _report(self) -> Report:
        return self.summary()._report()


def flow_of(study: Study, threshold: Any, second_reference: Any) -> Flow:
    """The flow of a study's subjects."""
    sample = study.sample
    results, codes = _results(study.marker, threshold, len(study.classes))
    cells = {
        (GOLD, label): own for label, own in zip(study.classes, sample.indicators, strict=True)
    }
    left, names = ~sample.verified, {GOLD: study.words(study.class_name)}
    if second_reference is not None:
        second, found, labels = second_results(study, second_reference)
        names[SECOND] = study.words(second)
        cells |= {(SECOND, label): found == k for k, label in enumerate(labels)}
        left = left & (found < 0)
    if left.any():
        cells[NONE, ""] = left
    repeats = np.ones(sample.n) if sample.repeats is None else sample.repeats
    counts = np.array([np.bincount(codes, repeats * own, len(results)) for own in cells.values()])
    index = pd.Index(results, name=study.marker.name)
    references, findings = zip(*cells, strict=True)
    # Levels in their own order keep the columns sorted, so pandas slices them with no warning.
    places, levels = zip(
        *(pd.factorize(pd.Index(x, dtype=object)) for x in (references, findings)), strict=True
    )
    columns = pd.MultiIndex(levels, places, names=["reference", "found"])
    table = pd.DataFrame(np.rint(counts.T).astype(int), index, columns).iloc[::-1]
    dropped, untested = dropped_subjects(study), study.rows.untested
    excluded, n_untested = (
        round(x.sum()) for x in (dropped, dropped * (untested is None or untested))
    )
    return Flow(
        table, sample.n_subjects + excluded, excluded, study.marker.words, names, n_untested
    )


def _results(marker: Marker, threshold: Any, n_classes: int) -> tuple[list[str], IntArray]:
    """The names of the test's results, the mildest first, and each row's."""
    values, codes = np.unique(marker.sign * marker.values, return_inverse=True)
    if threshold is None and len(values) <= _MOST_RESULTS:
        labels = (marker.label(marker.sign * x) for x in values)
        return [str(x) if marker.levels else f"{marker.words} = {x:.15g}" for x in labels], codes
    cuts = read_thresholds(marker, threshold, 2 if np.size(threshold) == 1 else n_classes)
    shown = [shown_thresholds((marker.label(cut),), marker) for cut in cuts]
    milder, severe = ("<", "\u2265") if marker.sign > 0 else (">", "\u2264")
    names = [
        f"{marker.words} {milder} {shown[0]}",
        *(f"{marker.words} {severe} {a} and {milder} {b}" for a, b in pairwise(shown)),
        f"{marker.words} {severe} {shown[-1]}",
    ]
    if len(names) == 2:
        names = [f"Negative ({names[0]})", f"Positive ({names[1]})"]
    return names, marker.assigned(cuts).values.astype(np.intp)
