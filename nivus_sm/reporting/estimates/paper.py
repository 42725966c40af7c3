"""Estimates as tables for a manuscript."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from nivus_sm._arguments import counted, significance
from nivus_sm.fitting.protocol import NAIVE
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.checks.cautions import doubted, footnotes
from nivus_sm.inference.intervals.equality import equality_test
from nivus_sm.inference.intervals.hypotheses import HypothesisTest, two_sided
from nivus_sm.inference.intervals.origin import Origin
from nivus_sm.numerics.blocks import spans
from nivus_sm.reporting.text.tables import TextSummary, TextTable
from nivus_sm.reporting.text.words import capitalised, heading, method_in_full, part_titles, reading

# Up to this many subgroups stand side by side, if each has several parts.
_MOST_ABREAST = 3


def cell(value: float | None, ends: Any, digits: int) -> str:
    """An estimate with its interval, as in '0.84 (0.78 to 0.88)'; with no value, the interval."""

    def shown(number: float) -> str:
        return f"{round(number, digits) + 0.0:.{digits}f}".replace("inf", "infinity")

    interval = "no interval" if np.isnan(ends).any() else " to ".join(map(shown, ends))
    if value is None or np.isnan(value):
        return "not estimable" if np.isnan(ends).any() else interval
    return f"{shown(value)} ({interval})"


def level(alpha: float) -> str:
    """A confidence level, in percent."""
    return f"{100 * (1 - alpha):g}%"


def require_level(alpha: Any, own: float, call: str) -> None:
    """Refuse another level than that of intervals which are made already."""
    if alpha is not None and significance(alpha) != own:
        raise ValueError(f"These intervals have alpha={own:g}. Give alpha={alpha:g} to {call}().")


def numbers_verified(analysis: Analysis) -> str:
    """How many were verified in each class, and how the subjects were drawn."""
    sample, sampling = analysis.fit.sample, analysis.fit.sampling
    counts = zip(analysis.classes, sample.verified_by_class, strict=True)
    design = " Estimates use the sampling weights." * (sampling.weights is not None)
    if sampling.clusters is not None:
        design += f" Intervals allow for {counted(sampling.n_clusters or 0, 'cluster')}."
    return (
        f"{sample.verified_by_class.sum():,} of {sample.n_subjects:,} subjects were verified "
        f"({'; '.join(f'{label}: {count:,}' for label, count in counts)}).{design}"
    )


def method_note(origin: Origin, kind: Any, alpha: float) -> str:
    """The estimator and the kind of interval."""
    return (
        f"The estimator is {method_in_full(origin.method)}. In brackets are {level(alpha)} "
        f"{origin.interval_name(kind)} intervals."
    )


def summarise_estimate(origin: Origin, digits: int, alpha: float) -> TextSummary:
    """A row a part, with any subgroups side by side, and any test."""
    measure, analysis = origin.measure, origin.analysis

    def cells(of: Origin) -> list[str]:
        return [cell(*pair, digits) for pair in zip(of.values, of.ends(alpha), strict=True)]

    rows = [title.replace(f" ({measure.compares})", "") for title in part_titles(measure)]
    columns = {f"{measure.compares.capitalize() or 'Estimate'} ({level(alpha)} CI)": cells(origin)}
    if measure.groups and len(measure.across_groups) == 1:
        rows = [row.removeprefix(f"{capitalised(measure.parts[0].title)}, ") for row in rows]
    tests, inner = _equal_subgroups(origin), measure.across_groups
    notes = [
        f"Test of equal subgroups{f' ({x})' * (x is not None)}: {t.outcome}."
        for x, t in tests.items()
        if t.pvalue >= 0
    ]
    if measure.groups and len(inner) > 1 and len(rows) <= _MOST_ABREAST * len(inner):
        (own,), groups, first = columns.values(), measure.groups[0], next(iter(inner.values()))
        names = [f"{groups.name} = {measure.labels[k][0]}" for k in first]
        rows = [rows[each[0]].replace(f", {names[0]}", "") for each in inner.values()]
        columns = {name: [own[each[j]] for each in inner.values()] for j, name in enumerate(names)}
        if tests:
            columns["P"] = [_p(x.pvalue) for x in tests.values()]
            notes = ["P tests equal subgroups."]
    elif measure.compares and not measure.groups:
        names = [x.name for x in measure.markers[:1] + measure.markers[-1:]]
        sides = (
            replace(measure, parts=tuple(x.operands[k] for x in measure.parts)) for k in (0, 1)
        )
        each = [cells(Origin.of(analysis, origin.method, side)) for side in sides]
        columns = (
            dict(zip(names if len(set(names)) == 2 else ("First", "Second"), each, strict=True))
            | columns
        )
        columns["P"] = [_p(two_sided(origin.no_difference(None, k))) for k in range(len(rows))]
        rows = [capitalised(part.title) for part in measure.parts] if not measure.is_split else rows
    notes = [
        "" if origin.method == NAIVE else f"Assumption: {analysis.assumption}",
        method_note(origin, None, alpha)
        + " Estimates are those at the centre of the assumed range, and intervals span all of it."
        * (origin.is_profiled and analysis.fit.refitter.assumed is not None),
        numbers_verified(analysis),
        *notes,
        *notes_on(origin),
    ]
    table = [list(row) for row in zip(rows, *columns.values(), strict=True)]
    return TextSummary([TextTable(table, ["", *columns], title=heading(measure))], notes)


def by_part_summary(
    title: str,
    labels: list[list[str]],
    headers: list[str],
    parts: list[str],
    cells: list[list[str]],
    alpha: float,
    notes: list[str],
) -> TextSummary:
    """Rows that have `labels` and a cell for each part. Many parts take several tables."""
    parts = parts if len(parts) > 1 else [f"Estimate ({level(alpha)} CI)"]
    tables: list[TextTable] = []
    for some in spans(len(parts), 2 if len(headers) == 1 else 1):
        rows = [start + each[some] for start, each in zip(labels, cells, strict=True)]
        tables.append(TextTable(rows, headers + parts[some], title="" if tables else title))
    return TextSummary(tables, notes)


def notes_on(origin: Origin) -> list[str]:
    """What follows the numbers of a printout or a table."""
    if origin.source is None:
        return []
    notes = [reading(origin.source.classes, origin.measure), *footnotes(origin)]
    # A fit that did not converge has no beta interval.
    with suppress(ValueError):
        if doubted(origin):
            ends = "; ".join(f"{low:.4f} to {high:.4f}" for low, high in origin.ends(0.05, "beta"))
            notes.insert(0, f"Wald's is too short here. Report the 95% beta interval: {ends}.")
    return notes


def _equal_subgroups(origin: Origin) -> dict[Any, HypothesisTest]:
    """None if there are no subgroups, or more than the design can test."""
    parts, kind = origin.measure.across_groups if origin.measure.groups else {}, origin.kind(None)
    with suppress(ValueError):
        return {label: equality_test(origin, label, kind) for label in parts}
    return {}


def _p(value: float) -> str:
    return "not tested" if np.isnan(value) else "<0.001" if value < 0.001 else f"{value:.3f}"
