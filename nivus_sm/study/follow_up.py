"""A random draw of the unverified who were then verified, which makes every chance known."""

from dataclasses import replace
from typing import Any

import numpy as np

from nivus_sm._arguments import listing
from nivus_sm._typing import BoolArray
from nivus_sm.exceptions import DataWarning, warn
from nivus_sm.sample.assumption import Assumption
from nivus_sm.sample.subjects import UNVERIFIED
from nivus_sm.study.columns.frames import at_rows
from nivus_sm.study.columns.labels import read_flag
from nivus_sm.study.records import Study


def read_follow_up(study: Study, given: Any, strata: Any) -> Assumption:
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
    bounds = np.zeros((2, sample.n_classes - 1))
    return Assumption(
        "follow-up",
        bounds=bounds,
        columns=(name, by) if by else (name,),
        odds=odds,
        follow_up=sizes,
        pool=in_strata,
    )


def before_follow_up(study: Study, given: Any) -> Study:
    """The study as it was, with the follow-up's classes left out."""
    outcome = np.where(_read_drawn(study, given)[1], UNVERIFIED, study.outcome).astype(np.int8)
    return replace(study, outcome=outcome)


def _read_drawn(study: Study, given: Any) -> tuple[str, BoolArray]:
    series, name = study.lookup(given, "follow_up")
    # A blank says no, as nobody fills in such a column for those who were verified anyway.
    return name, read_flag(series, name, "follow-up", "drawn") == 1
