"""Estimates as tables for a manuscript."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress, product
from typing import Any, NamedTuple

import numpy as np

from nivus_sm._arguments import listing, only_if, significance, whole
from nivus_sm._typing import Figure, FloatArray
from nivus_sm.accuracy.compose import EMPTY
from nivus_sm.accuracy.measure import Measure
from nivus_sm.accuracy.scales import POSITIVE
from nivus_sm.exceptions import Refusal
from nivus_sm.fitting.protocol import NAIVE
from nivus_sm.formats.report import Table, enough_digits, number
from nivus_sm.formats.summary import TextSummary
from nivus_sm.inference.bounds.bounded_origin import origin_from
from nivus_sm.inference.bounds.extremes import is_proven
from nivus_sm.inference.intervals.equality import equality_test
from nivus_sm.inference.intervals.hypotheses import HypothesisTest, two_sided
from nivus_sm.inference.intervals.origin import Origin
from nivus_sm.numerics.blocks import spans
from nivus_sm.reporting.checks.cautions import footnotes
from nivus_sm.reporting.estimates.sizes import size_notes
from nivus_sm.reporting.plots.forest import Block, Row, stacked_forest
from nivus_sm.reporting.text.assumed import span_note
from nivus_sm.reporting.text.manuscript import left_out, numbers_verified
from nivus_sm.reporting.text.words import (
    capitalised,
    cautions,
    heading,
    level,
    method_in_full,
    part_titles,
    place_in_range,
    reading,
    subgroups_of,
    with_method,
)

# Up to this many subgroups stand side by side, if each has several parts.
_MOST_ABREAST = 3

# The most parts that a note gives in each piece of lambda.
_MOST_BY_PIECE = 4


class Column(NamedTuple):
    """One column of a table."""

    header: str
    cells: list[str]


def read_digits(given: Any) -> int | None:
    """The decimals of a table; None leaves them to each cell."""
    return None if given is None else whole("digits", given, 0)


def cell(value: float | None, ends: Any, digits: int | None, bounds: Any = None) -> str:
    """An estimate with its interval, as in '0.84 (0.78 to 0.88)'.

    With no value it is any `bounds` and their interval, or else the interval alone.
    """
    apart = [[*ends, np.nan if value is None else value]] if bounds is None else [ends, bounds]
    is_point = digits is None and bounds is None and value == ends[0] == ends[1]
    digits = max(map(enough_digits, apart)) if digits is None else digits

    def shown(x: float) -> str:
        return f"{round(x, digits) + 0.0:.{digits}f}".replace("inf", "infinity")

    interval = "no interval" if is_point or np.isnan(ends).any() else " to ".join(map(shown, ends))
    if bounds is not None:
        return f"between {' and '.join(map(shown, bounds))} ({interval})"
    if value is None or np.isnan(value):
        return "not estimable" if np.isnan(ends).any() else interval
    return f"{shown(value)} ({interval})"


def require_level(alpha: Any, own: float, call: str) -> None:
    """Refuse another level than that of intervals which are made already."""
    if alpha is not None and significance(alpha) != own:
        raise ValueError(f"These intervals have alpha={own:g}. Give alpha={alpha:g} to {call}().")


def method_note(origin: Origin, kind: Any, alpha: float) -> str:
    """The estimator and the kind of interval."""
    return (
        f"The estimator is {method_in_full(origin.method)}. In brackets are {level(alpha)} "
        f"{origin.interval(kind).name} intervals."
    )


def summarise_estimate(
    origin: Origin,
    digits: int | None,
    alpha: float,
    beside: Sequence[Column] = (),
) -> TextSummary:
    """A row a part, with any subgroups side by side, any test, and any further columns."""
    measure, analysis, tests = origin.measure, origin.analysis, _equal_subgroups(origin)
    cells, across = _cells(origin, digits, alpha), measure.across_groups
    what = measure.comparison.value.capitalize() if measure.comparison else "Estimate"
    stubs, columns = _stubs(measure), [Column(f"{what} ({level(alpha)} CI)", cells)]
    test_notes = [
        f"Test of equal subgroups{only_if(label is not None, f' ({label})')}: {test.outcome}."
        for label, test in tests.items()
        if test.pvalue >= 0
    ]
    is_abreast = len(across) > 1 and len(cells) <= _MOST_ABREAST * len(across)
    if is_abreast if measure.groups else measure.cutoffs and not measure.comparison:
        by_group = list(zip(*across.values(), strict=True))
        parts = [measure.parts[k] for k in by_group[0]]
        stubs = [", ".join([capitalised(x.title), *subgroups_of(measure, x)[1:]]) for x in parts]
        columns = [
            Column(subgroups_of(measure, measure.parts[own[0]])[0], [cells[k] for k in own])
            for own in by_group
        ]
        if tests:
            columns.append(Column("P", [_p(test.pvalue) for test in tests.values()]))
            test_notes = ["P tests equal subgroups."]
    elif measure.comparison and not measure.groups:
        pvalues = [_p(two_sided(origin.no_difference(k))) for k in range(len(cells))]
        columns = [*_sides(origin, digits, alpha), *columns, Column("P", pvalues)]
        if not ((measure.qualifiers and measure.is_split) or measure.cutoffs):
            stubs = [capitalised(part.title) for part in measure.parts]
    columns += beside
    spans_range = origin.is_open and analysis.has_range
    centre = f" Estimates are those at {place_in_range(analysis)}, and intervals span all of it."
    notes = [
        only_if(origin.method != NAIVE, f"Assumption: {analysis.account.assumption}"),
        method_note(origin, None, alpha) + only_if(spans_range, centre),
        numbers_verified(analysis),
        *test_notes,
        *notes_on(origin),
        *size_notes(origin),
    ]
    if _is_matrix(measure):
        true, assigned = (list(dict.fromkeys(x)) for x in zip(*measure.labels, strict=True))
        matrix = [cells[own] for own in spans(len(cells), len(assigned))]
        labels, headers = [[str(x)] for x in true], [f"Assigned to {x}" for x in assigned]
        notes.insert(0, "Each cell is the share of its row's class that is assigned to its column.")
        title = heading(measure)
        return by_part_summary(title, labels, ["True class"], headers, matrix, alpha, notes, 3)
    rows = list(zip(stubs, *(column.cells for column in columns), strict=True))
    headers = ["", *(column.header for column in columns)]
    return TextSummary([Table(rows, headers, title=heading(measure))], notes)


def _is_matrix(measure: Measure) -> bool:
    """Whether the parts are those of a confusion matrix, a row after a row."""
    if measure.indexed_by != "class" or measure.groups or measure.comparison:
        return False
    sides = [dict.fromkeys(x) for x in zip(*measure.paths, strict=True)]
    return len(sides) == 2 and len(sides[1]) > 1 and measure.paths == list(product(*sides))


def _cells(origin: Origin, digits: int | None, alpha: float) -> list[str]:
    rows = zip(origin.values, origin.ends(alpha), bounds_of(origin), strict=True)
    return [cell(value, ends, digits, bounds) for value, ends, bounds in rows]


def bounds_of(origin: Origin) -> list[FloatArray | None]:
    """For each part that depends on the never verified, its least and greatest value."""
    extremes = origin.extremes if origin.is_bounded.any() else None
    if extremes is None:
        return [None] * len(origin.values)
    return [pair if each else None for pair, each in zip(extremes, origin.is_bounded, strict=True)]


def value_or_bounds(origin: Origin, part: int = 0) -> str:
    """A part's estimate, or its bounds if it has none."""
    bounds = bounds_of(origin)[part] if origin.is_unknown[part] else None
    if bounds is None:
        return number(origin.values[part], ".4f") or "nan"
    return "between {:.4f} and {:.4f}".format(*bounds)


def pieces_note(origin: Origin) -> str:
    """The answer in each piece, if the plausible values of lambda lie in separate pieces."""
    if not (pieces := origin.pieces()):
        return ""
    titles = [only_if(len(origin.values) > 1, f"{x} ") for x in part_titles(origin.measure)]

    def answer(piece: Any) -> str:
        each = zip(titles[:_MOST_BY_PIECE], piece.values, piece.ends, strict=False)
        shown = [f"{name}{x:.3f} ({low:.3f} to {high:.3f})" for name, x, (low, high) in each]
        more = only_if(len(titles) > _MOST_BY_PIECE, ", and so on")
        lambdas = ", ".join(f"{x:.1f}" for x in piece.lambdas)
        return f"Around lambda = {lambdas}: {', '.join(shown)}{more}."

    return (
        f"The plausible values of lambda lie in {len(pieces)} separate pieces, and the 95% "
        f"interval spans them all. {' '.join(map(answer, pieces))} At an extreme lambda a few "
        "weights dominate, and any assumption seems to fit. If you can rule a piece out, say so "
        "with lambda_range."
    )


def bounds_note(origin: Origin) -> str:
    """How to read the estimates that depend on the never verified."""
    if not origin.is_bounded.any():
        return ""
    parts = compress(origin.measure.parts, origin.is_bounded)
    unproven = only_if(
        not all(map(is_proven, parts)), " The bounds are attained, not proven widest."
    )
    dropped = left_out(origin.analysis)
    return (
        f"An estimate that depends on the classes of {origin.analysis.set_apart} is given as two "
        f"bounds, and its interval covers any value between them (Imbens and Manski 2004)."
        + unproven
        + only_if(dropped, f" That {dropped}.")
    )


def _stubs(measure: Measure) -> list[str]:
    """What each row is of, without what the table's title says already."""
    if len(measure.parts) == 1 and not measure.cuts:
        return [heading(measure)]
    only_groups_differ = bool(measure.groups) and len(measure.across_groups) == 1
    stubs = []
    for part in measure.parts:
        title = [] if only_groups_differ else [capitalised(part.title)]
        stubs.append(", ".join([*title, *subgroups_of(measure, part)]))
    return stubs


def _sides(origin: Origin, digits: int | None, alpha: float) -> list[Column]:
    """A column for each side of a comparison."""
    measure = origin.measure
    names = [marker.words for marker in measure.markers[:1] + measure.markers[-1:]]
    columns = []
    for k, name in enumerate(names if len(set(names)) == 2 else ["First", "Second"]):
        side = replace(measure, parts=tuple(part.operands[k] for part in measure.parts))
        columns.append(
            Column(name, _cells(origin_from(origin.analysis, origin.method, side), digits, alpha))
        )
    return columns


def by_part_summary(
    title: str,
    labels: list[list[str]],
    headers: list[str],
    parts: list[str],
    cells: list[list[str]],
    alpha: float,
    notes: list[str],
    abreast: int = 2,
) -> TextSummary:
    """Rows that have `labels` and a cell for each part. Many parts take several tables."""
    parts = parts if len(parts) > 1 else [f"Estimate ({level(alpha)} CI)"]
    tables: list[Table] = []
    for some in spans(len(parts), abreast if len(headers) == 1 else 1):
        rows = [start + each[some] for start, each in zip(labels, cells, strict=True)]
        tables.append(Table(rows, headers + parts[some], title="" if tables else title))
    rows = [start + each for start, each in zip(labels, cells, strict=True)]
    return TextSummary(tables, notes, Table(rows, headers + parts, title=title))


def forest_of_parts(origin: Origin, ends: FloatArray, alpha: float, ax: Any) -> Figure:
    """The table's rows as a plot: a block for each part in subgroups, or else for each scale."""
    measure, blocks = origin.measure, dict[Any, Block]()
    for k, (part, stub) in enumerate(zip(measure.parts, _stubs(measure), strict=True)):
        is_ratio = part.scale == POSITIVE
        key: Any = part.scale if measure.indexed_by == "part" else is_ratio
        name = "" if measure.comparison is None else measure.comparison.value.capitalize()
        if measure.groups or measure.cutoffs:
            key, stub = part.title, ", ".join(subgroups_of(measure, part))
            name = capitalised(part.title) + only_if(name, f" ({name.lower()})")
        null = None if measure.comparison is None else float(is_ratio)
        extremes = None if origin.extremes is None else origin.extremes[[k]]
        row = Row(stub, "", origin.values[[k]], ends[[k]], "", extremes=extremes)
        blocks.setdefault(key, Block(name, [], is_ratio, null)).rows.append(row)
    if ax is not None and len(blocks) > 1:
        raise ValueError(
            "One ax holds one scale, or one part's subgroups. Leave ax out, or first select() "
            f"from {listing(measure.labels, 8)}."
        )
    title = with_method(heading(measure), origin.analysis, origin.method)
    bars = only_if(origin.extremes is not None, "A thick bar is the range of the estimate.")
    note = " ".join(filter(None, [bars, *notes_on(origin)]))
    return stacked_forest(list(blocks.values()), level(alpha), title, note, ax)


def notes_on(origin: Origin) -> list[str]:
    """What follows the numbers of a printout or a table."""
    return [
        origin.measure.provenance,
        bounds_note(origin),
        span_note(origin),
        pieces_note(origin),
        _straying(origin),
        *cautions(origin.analysis, origin.method, origin.measure),
        reading(origin.analysis.classes, origin.measure),
        *footnotes(origin),
    ]


def _straying(origin: Origin) -> str:
    """Why some points of a curve are outside [0, 1], if they are."""
    shares = origin.values[origin.measure.proportions]
    return only_if(
        origin.measure.is_curve and (np.abs(shares - 0.5) > 0.5 + EMPTY).any(),
        "A doubly robust weight can be negative, so a share of few subjects can leave [0, 1]. The "
        "table has it as it is, and the plot at the nearer end.",
    )


def _equal_subgroups(origin: Origin) -> dict[Any, HypothesisTest]:
    """None if there are no subgroups, or more than the design can test."""
    parts, kind = origin.measure.across_groups if origin.measure.groups else {}, origin.kind()
    with suppress(Refusal):
        return {label: equality_test(origin, label, kind) for label in parts}
    return {}


def _p(value: float) -> str:
    return "not tested" if np.isnan(value) else "<0.001" if value < 0.001 else number(value, ".3f")


def in_a_line(origin: Origin) -> str:
    """A lone part's estimate, its standard error or range, and its interval."""
    start, (se,) = value_or_bounds(origin), origin.se
    if not np.isfinite(se) and not origin.is_bounded[0]:
        return f"{start}, not identified"
    ((lower, upper),), spread = origin.ends(), f", se {se:.4f}"
    if origin.is_unknown[0]:
        spread = ""
    elif origin.extremes is not None and (origin.is_open or origin.is_bounded[0]):
        low, high = origin.extremes[0]
        spread = f" at {place_in_range(origin.analysis)} and {low:.4f} to {high:.4f} over it"
    return f"{start}{spread}, 95% beta interval {lower:.4f} to {upper:.4f}"
