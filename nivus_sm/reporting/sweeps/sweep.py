"""One sweep of an estimate over a stated quantity: its table for a paper, and its tipping points.

The quantity is lambda, the risk of the never verified, or a group's share diseased.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from nivus_sm._typing import IntArray
from nivus_sm.exceptions import EstimateWarning, warn
from nivus_sm.formats.reported import Reported
from nivus_sm.inference.intervals.kinds import BETA, Kind
from nivus_sm.inference.intervals.origin import Origin
from nivus_sm.numerics.progress import progress
from nivus_sm.reporting.estimates.paper import (
    by_part_summary,
    cell,
    method_note,
    read_digits,
    require_level,
)
from nivus_sm.reporting.text.assumed import span_note
from nivus_sm.reporting.text.manuscript import numbers_verified
from nivus_sm.reporting.text.words import (
    heading,
    method_label,
    part_index,
    part_titles,
    positions,
    remarks,
)

_NUMBERS = ["estimate", "lower", "upper", "least", "greatest"]


class Stubs(NamedTuple):
    """The `positions` of the values that a paper shows, with `labels` for each under `headers`."""

    positions: IntArray
    labels: list[list[str]]
    headers: list[str]
    note: str = ""


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Reported):
    """An estimate at each of some values. Its `table` has a row for each value and part."""

    table: pd.DataFrame
    alpha: float
    _origin: Origin
    _kind: Kind

    def summary(self, digits: int | None = None, alpha: float | None = None) -> Summary:
        """A table for a paper: each assumed value, what it implies, and the estimate.

        Of the default grid of lambdas it shows some whole values, in even steps over the classes.

        Parameters
        ----------
        digits : int, optional
            The number of decimals. The default is two, or more where two would hide a difference.
        alpha : float, optional
            It can only be the analysis's own.

        Returns
        -------
        Summary
            With `as_latex`, `as_html` and `as_csv`.

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> scans = NISelectionModel.from_counts(datasets.load_liver_scans())
        >>> auc = scans.fit_robust(odds_if_diseased=1).auc()
        >>> auc.sensitivity_analysis([-1, 0]).summary().to_frame().iloc[:, -1].tolist()
        ['0.78 (0.73 to 0.83)', '0.79 (0.73 to 0.84)']
        """
        require_level(alpha, self.alpha, "sensitivity_analysis")
        origin, digits, stubs = self._origin, read_digits(digits), self._stubs
        titles = part_titles(origin.measure)
        numbers = (
            self.table.reindex(columns=_NUMBERS).to_numpy().reshape(-1, len(titles), len(_NUMBERS))
        )
        cells = [
            [cell(x[0], x[1:3], digits, x[3:] if x[3] < x[4] else None) for x in each]
            for each in numbers[stubs.positions]
        ]
        method = method_note(origin, self._kind, self.alpha)
        notes = [stubs.note, method, numbers_verified(origin.analysis), *self._notes]
        return by_part_summary(
            self._title, stubs.labels, stubs.headers, titles, cells, self.alpha, notes
        )

    def _rows_of(self, part: int) -> pd.DataFrame:
        """One part's rows of the table."""
        return self.table.iloc[part :: len(self._origin.values)]

    @property
    def _subject(self) -> str:
        return f"{heading(self._origin.measure)} ({method_label(self._origin.method)})"

    @property
    def _remarks(self) -> str:
        origin = self._origin
        spans = span_note(origin) if self._kind is BETA else ""
        return " ".join([spans, *remarks(origin.analysis, origin.method, origin.measure)]).strip()

    @property
    def _notes(self) -> list[str]:
        return [self._remarks]

    @property
    @abstractmethod
    def _title(self) -> str:
        """What is estimated, and over what."""

    @property
    @abstractmethod
    def _stubs(self) -> Stubs:
        """The values, as a paper shows them."""


class Tipped(NamedTuple):
    """The row and the `place` of a tipping point if `reached`, or else of the nearest miss."""

    row: pd.Series
    reached: bool
    place: str


@progress("tipping point")
def tipping_table(
    origin: Origin,
    value: float,
    part: Any,
    of_ends: bool,
    find: Callable[[int], Tipped],
    varied: str,
) -> pd.Series | pd.DataFrame:
    """What `find` gives for one part as a Series, or for several as a frame."""
    rows, missed, chosen = [], [], positions(origin.measure, part)
    for k in chosen:
        row, reached, place = find(k)
        rows.append(row.rename("tipping point") * (1 if reached else np.nan))
        if not reached:
            ends = row.filter(["lower", "upper"] if of_ends else ["estimate", "least", "greatest"])
            nearest = min(ends.dropna(), key=lambda x: abs(x - value), default=np.nan)
            missed.append(
                f"{part_titles(origin.measure)[k]} comes nearest with {nearest:.4g}, at {place}"
            )
    if missed:
        what = "an end of the interval" if of_ends else "the estimate"
        warn(
            f"There is no tipping point: no {varied} takes {what} to {value:g}, so the row is NaN. "
            f"{'; '.join(missed)}.",
            EstimateWarning,
        )
    if len(rows) == 1:
        return rows[0]
    return pd.DataFrame(rows).set_axis(part_index(origin.analysis, origin.measure)[chosen])
