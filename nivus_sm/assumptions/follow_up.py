"""A random draw of the unverified who were then verified, which makes every chance known."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from nivus_sm._arguments import listing, only_if, quoted
from nivus_sm._typing import BoolArray, IntArray, Label
from nivus_sm.assumptions.assumption import Arguments
from nivus_sm.assumptions.known_chances import KnownChances
from nivus_sm.exceptions import DataWarning, warn
from nivus_sm.fitting.robust.fit import RobustFit
from nivus_sm.inference.checks.check import Check
from nivus_sm.inference.checks.footing import refutation
from nivus_sm.sample.subjects import UNVERIFIED, rank_shares
from nivus_sm.study.columns.frames import at_rows
from nivus_sm.study.columns.labels import read_flag
from nivus_sm.study.records import Study


@dataclass(frozen=True, eq=False)
class FollowUp(KnownChances):
    """A follow-up.

    `columns` names who was drawn, and then any strata. `sizes` tells how many were unverified
    before it, were drawn, and were drawn but still have no class.
    """

    pool: IntArray = field()
    columns: tuple[str, ...]
    sizes: tuple[int, ...]

    name = "follow-up"
    stated_by = {
        "follow_up": ('"audit"', "who was drawn at random from the unverified, and then verified")
    }
    options = {"follow_up_by": "follow_up_by names the strata of follow_up=. Give that too."}
    needs_unverified = True
    needs_overlap = False

    @classmethod
    def read(cls, study: Study, given: Arguments) -> "FollowUp":
        return _read(study, given["follow_up"], given.get("follow_up_by"))

    @classmethod
    def for_other_rows(cls, study: Study, given: Arguments) -> Study:
        """The study as it was, with the follow-up's classes left out."""
        if "follow_up" not in given:
            return study
        _, drawn = _read_drawn(study, given["follow_up"])
        return replace(study, outcome=np.where(drawn, UNVERIFIED, study.outcome).astype(np.int8))

    def in_brief(self) -> str:
        pool, drawn, lost = self.sizes
        lost_ones = only_if(lost, f", and the {lost:,} lost were lost at random")
        n_strata = len(np.setdiff1d(self.pool, 0))
        within = only_if(
            n_strata > 1, " of ".join([f" within {n_strata} strata", *self.columns[1:]])
        )
        return f"{drawn:,} of the {pool:,} unverified were drawn at random{within}{lost_ones}"

    def in_full(self, classes: Sequence[Label]) -> str:
        drawn = f"The follow-up was a random sample: {self.in_brief()}."
        return f"{drawn} Nothing was assumed about why the others were verified."

    def assuming(self) -> str:
        return f"as {self.in_brief()}"

    def urgent_checks(self, study: Study, fit: RobustFit) -> list[Check]:
        sample = fit.sample
        ranks = rank_shares(study.marker.values, sample.counts)
        if not (test := refutation(fit, np.vstack([ranks, sample.verification, sample.disease]))):
            return []
        detail = (
            f"The follow-up {quoted(self.columns[0])} is not a simple random draw: who was drawn "
            f"depends on the marker or the formulas' variables (chi2({test.df}) = "
            f"{test.statistic:.1f}). If it was drawn within strata, name them with follow_up_by=. "
            "Until then the estimates may be biased. For clinical observation in place of the gold "
            "standard, use second_reference=."
        )
        return [Check("random draw", True, detail)]

    def stored(self) -> dict[str, Any]:
        arrays = {"odds": self.odds_against, "pool": self.pool}
        return {**arrays, "columns": list(self.columns), "follow_up": self.sizes}

    @classmethod
    def restored(cls, study: Study, stored: Arguments) -> "FollowUp":
        return cls(stored["odds"], stored["pool"], tuple(stored["columns"]), stored["follow_up"])


def _read(study: Study, given: Any, strata: Any) -> FollowUp:
    """The chances of verification: 1 in the usual way, and else the share that was drawn."""
    name, drawn = _read_drawn(study, given)
    sample = study.sample
    repeats = np.ones(sample.n) if sample.repeats is None else sample.repeats
    layers, labels, by = np.zeros(sample.n, dtype=int), [None], ""
    left, lost = drawn | ~sample.verified, drawn & ~sample.verified
    if strata is not None:
        series, by = study.lookup(strata, "follow_up_by")
        # Only those who could be drawn need a stratum, so the rest take one of theirs.
        source = np.where(left, np.arange(sample.n), left.argmax())
        _, layers, labels = study.grouping(
            series.iloc[source].set_axis(series.index).rename(by), "strata"
        )
    pool, completed = (np.bincount(layers, repeats * x) for x in (left, drawn & sample.verified))
    if not completed.any():
        raise ValueError(
            f"Nobody with {name} = 1 is verified. Enter the follow-up's classes in "
            f"{study.class_name!r}, and set any verification flag to 1 for those subjects."
        )
    if (empty := (pool > 0) & (completed == 0)).any():
        raise ValueError(
            f"The follow-up verified none of the {pool[empty].sum():,.0f} unverified with {by} = "
            f"{listing(np.array(labels, dtype=object)[empty])}, so nothing is known of them. Draw "
            "some of them too, or mark them with never_verified=."
        )
    if lost.any():
        warn(
            f"{repeats @ lost:,.0f} of the {repeats @ drawn:,.0f} subjects drawn for the follow-up "
            f"still have no class ({at_rows(study.rows.index, lost)}). They count as not drawn, "
            "which assumes that their class had no part in their being lost.",
            DataWarning,
        )
    in_strata = left * (layers + 1)
    odds = replace(sample, pool=in_strata).odds_of_draw()
    sizes = tuple(int(repeats @ x) for x in (left, drawn, lost))
    return FollowUp(odds, in_strata, (name, by) if by else (name,), sizes)


def _read_drawn(study: Study, given: Any) -> tuple[str, BoolArray]:
    series, name = study.lookup(given, "follow_up")
    # A blank says no, as nobody fills in such a column for those who were verified anyway.
    return name, read_flag(series, name, "follow-up", "drawn") == 1
