"""The diagnosis of a fit, as advice."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nivus_sm._printed import WIDTH, as_html, printout
from nivus_sm.inference.checks.check import Check


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis:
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

    @property
    def _title(self) -> str:
        return (
            f"Diagnosis for {self.marker}: {self.table['flagged'].sum()} of {len(self.table)} "
            "checks flagged."
        )

    def _repr_html_(self) -> str:
        table = self.table.sort_values("flagged", ascending=False, kind="stable")
        return as_html(
            self._title,
            table.assign(flagged=np.where(table["flagged"], "flagged", "")),
            index=False,
        )

    def __repr__(self) -> str:
        flagged = self.table[self.table["flagged"]]
        passed = self.table[~self.table["flagged"]]
        untested = passed["check"].isin(self._untested)
        parts = [self._title]
        parts += [f"! {row.check.upper()}: {row.detail}" for row in flagged.itertuples()]
        parts += self._shown
        for heading, rows in (("Not flagged", passed[~untested]), ("Not tested", passed[untested])):
            if not rows.empty:
                parts.append(f"{heading}: {', '.join(rows['check'])}.")
        if self.ok:
            parts.append(
                "No check can prove the formulas right, so report sensitivity_analysis() as well."
            )
        wrapped = (textwrap.fill(part, WIDTH, subsequent_indent="  ") for part in parts)
        return printout("\n\n".join(wrapped))
