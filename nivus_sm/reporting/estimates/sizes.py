"""The numbers of subjects behind an estimate: the cells of its table, and its subgroups."""

import numpy as np
import pandas as pd

from nivus_sm.accuracy.two_classes import CELLS
from nivus_sm.inference.intervals.origin import Origin
from nivus_sm.reporting.text.words import subgroups_of

# A note lists the sizes of at most this many subgroups.
_MOST_LISTED = 12


def seen_cells(origin: Origin) -> pd.Series:
    """The verified subjects in each cell of a diagnostic table."""
    measure, sample = origin.measure, origin.analysis.fit.sample
    results = measure.markers[0].assigned(measure.cuts[0]).values
    is_diseased = np.isin(sample.outcome, measure.diseased or 1)
    repeats = measure.markers[0].among_known(sample.repeats)
    repeats = sample.verified * (1 if repeats is None else repeats)
    counts = {
        x: np.sum(repeats * (is_diseased == k) * (results == j)) for x, (k, j) in CELLS.items()
    }
    return pd.Series(counts).round().astype(int)


def subgroup_sizes(origin: Origin) -> pd.DataFrame:
    """For each subgroup: its `subjects`, the `verified`, and the verified of each class."""
    measure, analysis = origin.measure, origin.analysis
    rows = {}
    for part in measure.parts:
        own = tuple(x.label for x in part.within if x.groups in measure.groups)
        if own not in rows and part.rows is not None:
            some = analysis.fit.sample.take(part.rows)
            rows[own] = [some.n_subjects, some.verified_by_class.sum(), *some.verified_by_class]
    index = pd.MultiIndex.from_tuples(rows, names=[groups.name for groups in measure.groups])
    columns = ["subjects", "verified", *(f"verified as {x}" for x in analysis.classes)]
    labels = index if index.nlevels > 1 else index.get_level_values(0)
    return pd.DataFrame(list(rows.values()), labels, columns)


def size_notes(origin: Origin) -> list[str]:
    """For a table in a paper: the size of each subgroup, or the counts behind a sensitivity."""
    measure = origin.measure
    if measure.groups:
        names = dict.fromkeys(
            ", ".join(subgroups_of(measure, x)[: len(measure.groups)]) for x in measure.parts
        )
        sizes = subgroup_sizes(origin).iloc[:, :2].to_numpy()
        each = "; ".join(f"{x}: {n:,} ({m:,})" for x, (n, m) in zip(names, sizes, strict=True))
        return (
            [f"Subjects (verified) in each subgroup: {each}."] if len(names) <= _MOST_LISTED else []
        )
    is_of_two = len(origin.analysis.classes) == 2 or measure.diseased
    if not is_of_two or len(measure.cuts) != 1 or measure.qualifiers or measure.cutoffs:
        return []
    *first, last = (f"{count:,} {name}" for name, count in seen_cells(origin).items())
    return [f"Among the verified there were {', '.join(first)} and {last}."]
