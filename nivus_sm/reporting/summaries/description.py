"""Who was enrolled, dropped and verified, and how the verified differ from the rest."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._arguments import named, only_if
from nivus_sm._typing import BoolArray, FloatArray, IntArray
from nivus_sm.accuracy.concordance import overall
from nivus_sm.formats.report import Table, number
from nivus_sm.formats.summary import TextSummary
from nivus_sm.reporting.text.words import reading
from nivus_sm.sample.marker import Marker
from nivus_sm.sample.subjects import rank_shares
from nivus_sm.study.columns.dtypes import distinct_values
from nivus_sm.study.columns.labels import has_value
from nivus_sm.study.columns.weights import FREQUENCY
from nivus_sm.study.formulas.terms import parse
from nivus_sm.study.records import Study

# A marker with more values than this is cut in thirds.
_MOST_RESULTS = 5


def describe(study: Study, digits: int) -> TextSummary:
    """The counts of a STARD flow diagram, and each variable by who was verified."""
    sample = study.sample
    repeats = np.ones(sample.n) if sample.repeats is None else sample.repeats
    gaps = dropped_subjects(study)
    results, bands = _results(study.marker, sample.repeats)
    totals = {"Enrolled": repeats.sum() + gaps.sum(), "Dropped for a gap": gaps.sum()}
    rows = [[name, number(count, ",.0f"), *[""] * len(results)] for name, count in totals.items()]
    groups: dict[str, Any] = {
        "Analysed": 1,
        "Unverified": ~sample.verified,
        "Verified": sample.verified,
    }
    groups |= {
        f"Verified as {x}": own for x, own in zip(study.classes, sample.indicators, strict=True)
    }
    counts = {name: np.bincount(bands, repeats * own, len(results)) for name, own in groups.items()}
    counts = {name: np.r_[each.sum(), each] for name, each in counts.items()}
    rows += [[name, *(number(x, ",.0f") for x in each)] for name, each in counts.items()]
    rows.append(
        ["Share verified", *(number(x, ".1%") for x in counts["Verified"] / counts["Analysed"])]
    )
    flow = Table(
        rows, ["Subjects", "All", *results], title=f"Who was verified, by {study.marker.words}"
    )
    columns = study.recorded_columns
    dropped = _dropped(study, columns, gaps > 0)
    headers = ["Mean (sd) or share", "Verified", "Unverified", "Std. diff."]
    if dropped:
        headers.append("Dropped")
    uses = (use for text in study.formulas for use in parse(text, "the").uses)
    factors = {use.name for use in uses if use.role == "factor"}
    rows = []
    for name, column in columns.items():
        for title, is_share, of in _summaries(column, study.words(name), name in factors):
            values = of(column)
            both = [
                _moments(values[own], repeats[own]) for own in (sample.verified, ~sample.verified)
            ]
            gap = (both[0][0] - both[1][0]) / (
                np.hypot(both[0][1], both[1][1]) / np.sqrt(2) or np.inf
            )
            standardised = number(round(gap, 2) + 0, ".2f")
            rows.append([title, *(_shown(*x, is_share, digits) for x in both), standardised])
            if dropped:
                rows[-1].append(
                    _shown(*_moments(of(dropped[name]), gaps[gaps > 0]), is_share, digits)
                )
    notes = [
        reading(study.classes, overall(study.marker, len(study.classes))),
        "The standardised difference is that of the means over their pooled standard deviation.",
        only_if(study.fills, "Each mean or share is among the subjects who have that variable."),
        only_if(
            sample.weights is not None, "Counts and means are of the sample, without its weights."
        ),
    ]
    if dropped:
        known = gaps[gaps > 0] @ has_value(dropped[study.class_name]) / gaps.sum()
        needed = (name for name, column in columns.items() if not column.hasnans)
        lacking = named(study.words(name) for name in needed if dropped[name].hasnans)
        notes.append(
            f"Of those dropped{only_if(lacking, f' for want of {lacking}')}, {known:.1%} have a "
            "class. Dropping is harmless only if they are like the rest."
        )
    return TextSummary([flow, Table(rows, headers)], notes)


def dropped_subjects(study: Study) -> FloatArray:
    """The number of subjects who were left out for a missing value, in each of the user's rows."""
    gaps: Any = study.rows.excluded
    if (weights := study.weights) is not None and (weights.dropped is not None or weights.n_zero):
        gaps = 0 * gaps if weights.dropped is None else weights.dropped
        gaps = gaps if weights.kind == FREQUENCY else gaps > 0
    return 1.0 * gaps


def _results(marker: Marker, repeats: FloatArray | None) -> tuple[list[str], IntArray]:
    """Names for the test's results or for its thirds, and each subject's."""
    values, codes = np.unique(marker.values, return_inverse=True)
    if len(values) <= _MOST_RESULTS:
        return [str(marker.label(x)) if marker.levels else f"{x:.15g}" for x in values], codes
    _, bands = np.unique((3 * rank_shares(marker.values, repeats)).astype(int), return_inverse=True)
    ends = pd.Series(marker.values).groupby(bands).agg(["min", "max"]).to_numpy()
    names = [[str(marker.label(x)) if marker.levels else f"{x:.4g}" for x in pair] for pair in ends]
    return [" to ".join(dict.fromkeys(pair)) for pair in names], bands


def _dropped(study: Study, kept: pd.DataFrame, rows: BoolArray) -> dict[str, pd.Series]:
    """The same columns in the excluded rows, unless there are none or the frame is gone."""
    if study.source is None or not rows.any():
        return {}
    columns = {name: study.source.column(name)[rows] for name in (*kept, study.class_name)}
    numeric = (name for name, column in kept.items() if column.dtype.kind in "if")
    return columns | {
        name: pd.to_numeric(columns[name].astype(object), errors="coerce") for name in numeric
    }


def _summaries(
    values: pd.Series, name: str, is_factor: bool
) -> Iterator[tuple[str, bool, Callable[[pd.Series], Any]]]:
    """A row's title, whether it is the share that has some level, and the numbers to average."""
    levels = values.dropna().drop_duplicates().sort_values().tolist()
    if values.dtype.kind in "if" and len(levels) > 2 and not is_factor:
        yield name, False, lambda x: x.to_numpy(dtype=float)
    else:
        for level in levels[len(levels) == 2 :]:
            title = f"{name} = {level:.15g}" if isinstance(level, float) else f"{name} = {level}"
            yield title, True, partial(_has_level, level)
    if values.hasnans:
        yield f"{name} is missing", True, lambda x: 1.0 * ~has_value(x)


def _has_level(level: Any, values: pd.Series) -> FloatArray:
    codes, levels, _ = distinct_values(values)
    return np.array([*(x == level for x in levels), np.nan])[codes]


def _moments(values: FloatArray, counts: FloatArray) -> tuple[float, float]:
    known = ~np.isnan(values)
    if not known.any():
        return np.nan, np.nan
    values, counts = values[known], counts[known]
    mean = float(np.average(values, weights=counts))
    return mean, math.sqrt(counts @ (values - mean) ** 2 / max(float(counts.sum()) - 1, 1))


def _shown(mean: float, sd: float, is_share: bool, digits: int) -> str:
    if np.isnan(mean):
        return "all missing"
    return number(mean, ".1%") if is_share else f"{mean:.{digits}f} ({sd:.{digits}f})"
