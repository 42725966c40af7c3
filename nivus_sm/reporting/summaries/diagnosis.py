"""The diagnosis of a fit, as advice."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from nivus_sm.formats.report import Report
from nivus_sm.formats.reported import Reported
from nivus_sm.inference.checks.check import Check


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis(Reported):
    """The checks of a fit.

    Attributes
    ----------
    table : DataFrame
        A row a check, with columns `check`, `flagged` and `detail`.
    marker : str
        The marker's name.
    """

    table: pd.DataFrame
    marker: str
    _untested: tuple[str, ...] = ()
    _shown: tuple[str, ...] = ()

    @classmethod
    def _of(cls, checks: Sequence[Check], marker: str) -> "Diagnosis":
        untested = tuple(check.check for check in checks if not check.tested)
        rows = [(check.check, check.flagged, check.detail) for check in checks]
        shown = tuple(check.detail for check in checks if check.is_shown and not check.flagged)
        table = pd.DataFrame(rows, columns=["check", "flagged", "detail"])
        return cls(table, marker, untested, shown)

    @property
    def ok(self) -> bool:
        """Whether no check is flagged."""
        return not self.table["flagged"].any()

    def _report(self) -> Report:
        flagged, passed = (self.table[self.table["flagged"] == x] for x in (True, False))
        untested = passed["check"].isin(self._untested)
        notes = [
            *(f"! {row.check.upper()}: {row.detail}" for row in flagged.itertuples()),
            *self._shown,
        ]
        for heading, rows in (("Not flagged", passed[~untested]), ("Not tested", passed[untested])):
            if not rows.empty:
                notes.append(f"{heading}: {', '.join(rows['check'])}.")
        if self.ok:
            notes.append(
                "No check can prove the formulas right, so report sensitivity_analysis() as well."
            )
        title = f"Diagnosis for {self.marker}: {len(flagged)} of {len(self.table)} checks flagged."
        return Report(title, notes=notes)
