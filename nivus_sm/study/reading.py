"""From the user's arguments to a record, in the order that gives the most telling error."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._arguments import choice, counted, listing, only_if
from nivus_sm._typing import BoolArray
from nivus_sm.exceptions import DataWarning, SpecificationWarning, warn
from nivus_sm.study.columns import labels
from nivus_sm.study.columns.codes import code_note
from nivus_sm.study.columns.dtypes import (
    as_labels_note,
    lookalike_note,
    lookalikes,
    read_column,
    settle,
)
from nivus_sm.study.columns.filled import Fill, fill_of, filled_in
from nivus_sm.study.columns.frames import Frame, Rows, at_rows
from nivus_sm.study.columns.weights import FREQUENCY, RowWeights, read_weights
from nivus_sm.study.formulas.estimable import make_designs
from nivus_sm.study.formulas.namespace import Namespace
from nivus_sm.study.formulas.slips import slips_in
from nivus_sm.study.formulas.terms import (
    Formula,
    FromArrays,
    FromCounts,
    as_term,
    default_marker,
    parse,
    resolve,
)
from nivus_sm.study.markers import make_marker, order_note
from nivus_sm.study.records import Cohort, Study

_SWAPPED = (
    "The two formulas look swapped: {}. The verification formula comes first, as in "
    'NISelectionModel("V ~ T + A", "D ~ T + A", data).'
)


def read_study(
    verification: Any,
    disease: Any,
    data: Any,
    scope: Mapping[str, Any],
    *,
    marker: Any,
    classes: Any,
    direction: Any,
    missing: Any,
    freq_weights: Any = None,
    sampling_weights: Any = None,
    unverified: Any = None,
) -> Study:
    """Read and check all that a model is made from."""
    frame = Frame(data)
    is_from_arrays, is_from_counts = (
        isinstance(disease, FromArrays),
        isinstance(disease, FromCounts),
    )
    disease = str(disease) if is_from_arrays or is_from_counts else disease
    with _explaining([verification, disease], frame):
        formulas = parse(verification, "verification"), parse(disease, "disease")
    flag_name, class_name = formulas[0].response, _class_name(*formulas)
    with _explaining([verification, disease], frame):
        class_column = frame.column(class_name)
    class_column = labels.without_unverified(class_column, class_name, unverified)
    uses = formulas[0].uses + formulas[1].uses
    with _explaining([verification, disease], frame):
        names, objects = resolve(uses, frame, scope)
    if marker is None:
        marker = default_marker(formulas[1], names)
    elif not isinstance(marker, str):
        raise TypeError(f"marker must be the name of a column, not {type(marker).__name__}.")
    _refuse_responses(names, marker, flag_name, class_name)

    originals = {name: frame.column(name) for name in dict.fromkeys([*names, marker])}
    roles = {name: {use.role for use in uses if use.name == name} for name in originals}
    values = {
        name: read_column(series, name, factor=roles[name] == {"factor"} and name != marker)
        for name, series in originals.items()
    }
    gaps = {name: series.isna().to_numpy() for name, series in values.items()}
    if flag_name is None:
        verified = labels.has_value(class_column)
    else:
        flag = _read_flag(frame.column(flag_name), flag_name, class_column, class_name)
        verified, gaps[flag_name] = flag == 1, flag == labels.MISSING_FLAG
    weights = read_weights(frame, freq_weights, sampling_weights)
    missing = choice("missing", missing, ("drop", "raise", "indicator"))
    fillable = [name for name in names if name != marker and missing == "indicator"]
    needed = {name: gap for name, gap in gaps.items() if name not in fillable}
    rows = _complete_rows(
        frame.index, needed, "drop" if missing == "indicator" else missing, weights
    )
    gap_notes = _lopsided_gaps({name: gaps[name] for name in values}, verified, weights, fillable)
    for gap_note in gap_notes:
        warn(gap_note, DataWarning)
    weights = weights and weights.of(rows)
    _refuse_all_verified_dropped(verified, rows, needed)
    verified = verified[rows.kept]
    _refuse_uniform_flag(verified, flag_name, _kept(class_column, rows), class_name, rows)
    outcome, class_labels = labels.read_classes(
        _kept(class_column, rows), class_name, verified, classes, flag_name
    )

    categorised = {use.name for use in uses if use.within_c}
    values = {name: _kept(series, rows) for name, series in values.items()}
    factors = {name for name in values if roles[name] == {"factor"}}
    fills = _fills({x: values[x] for x in fillable}, factors, weights, {*values, *objects})
    indicators = {
        x.indicator: 1.0 * values[x.variable].isna().to_numpy() for x in fills if x.indicator
    }
    values |= {fill.variable: filled_in(values[fill.variable], fill) for fill in fills}
    settled = {
        name: settle(series, originals[name], categorised=name in categorised)
        for name, series in values.items()
    }
    columns = pd.DataFrame(settled | indicators, copy=False)
    if indicators:
        verification, disease = (_with_indicators(formula, fills) for formula in formulas)
        formulas = parse(verification, "verification"), parse(disease, "disease")
    the_marker = make_marker(columns[marker], marker, direction)
    quantities = [name for name in values if name == marker or roles[name] != {"factor"}]
    # These come before the designs, which a huge code can make fail.
    doubts = [
        *(as_labels_note(columns[name], name) for name in names if name not in categorised),
        *(code_note(columns[name], name, rows.index) for name in quantities),
        None if is_from_counts else order_note(the_marker),
    ]
    notes = list(filter(None, doubts))
    for note in notes:
        warn(note, DataWarning)
    subjects = outcome, class_labels, class_name, the_marker, rows, columns, frame
    cohort = Cohort(*subjects, weights=weights)

    def is_ours(column: str) -> bool:
        """Whether we wrote this column of a design, so that the user could not remove it."""
        return is_from_arrays or any(_marks_missing(column, fill) for fill in fills)

    with _explaining([verification, disease], frame):
        known = verified, len(class_labels), weights
        of_verification, of_disease, redundant = make_designs(
            formulas, columns, rows, objects, *known, is_ours
        )

    variant_notes = [
        lookalike_note(name, variants) for name in names if (variants := lookalikes(columns[name]))
    ]
    for note in variant_notes:
        warn(note, DataWarning)
    slips = list(dict.fromkeys(slips_in(verification, frame) + slips_in(disease, frame)))
    for note in slips:
        warn(note, SpecificationWarning)
    notes += gap_notes + variant_notes + slips + _fill_notes(fills)
    if redundant:
        notes.append(
            f"The other terms determine {listing(redundant)}, which therefore got no coefficients."
        )
    if reversed_note := cohort.direction_note(the_marker):
        warn(reversed_note, SpecificationWarning)
        notes.append(reversed_note)
    modelled = (
        (verification, disease),
        of_verification,
        of_disease,
        Namespace.capture(objects),
        tuple(notes),
    )
    return Study(*subjects, *modelled, weights=weights, fills=fills)


def read_cohort(
    marker: Any,
    disease: Any,
    data: Any,
    classes: Any,
    direction: Any,
    missing: Any,
    freq_weights: Any,
    sampling_weights: Any,
) -> Cohort:
    """Read fully verified data: two column names and a frame, or two sequences."""
    if data is None:
        if isinstance(marker, str) or isinstance(disease, str):
            raise TypeError(
                "Without data, marker and disease must be the values themselves, as in "
                "data['T'] and data['D'], not column names."
            )
        names = [str(getattr(marker, "name", None) or "marker")]
        names.append(str(getattr(disease, "name", None) or "disease"))
        names = ["marker", "disease"] if names[0] == names[1] else names
        data = dict(zip(names, (marker, disease), strict=True))
        marker, disease = names
    elif not (isinstance(marker, str) and isinstance(disease, str)):
        raise TypeError("With data, marker and disease must be the names of its columns.")
    frame = Frame(data)
    values = read_column(frame.column(marker), marker)
    weights, gaps = read_weights(frame, freq_weights, sampling_weights), values.isna().to_numpy()
    rows = _complete_rows(frame.index, {marker: gaps}, missing, weights)
    gaps = gaps if weights is None else gaps & (weights.values > 0)
    class_column = _kept(frame.column(disease), rows)
    known = labels.has_value(class_column)
    if not known.all():
        raise ValueError(
            f"{disease!r} is missing for {counted(int((~known).sum()), 'subject')} "
            f"({at_rows(rows.index, ~known)}), so the data is not fully verified. Leaving them "
            "out would bias the result: use NISelectionModel."
        )
    outcome, class_labels = labels.read_classes(class_column, disease, known, classes, None)
    columns = pd.DataFrame({marker: _kept(values, rows).reset_index(drop=True)})
    the_marker = make_marker(columns[marker], marker, direction)
    if note := code_note(columns[marker], marker, rows.index) or order_note(the_marker):
        warn(note, DataWarning)
    if gaps.any():
        warn(
            f"Dropped {counted(int(gaps.sum()), 'row')} with no value of {marker!r} "
            f"({at_rows(frame.index, gaps)}). Drop them beforehand to avoid this warning.",
            DataWarning,
        )
    weights = weights and weights.of(rows)
    subjects = outcome, class_labels, disease, the_marker, rows, columns, frame
    cohort = Cohort(*subjects, weights=weights)
    if note := cohort.direction_note(the_marker):
        warn(note, SpecificationWarning)
    return cohort


@contextmanager
def _explaining(formulas: list[Any], frame: Frame) -> Iterator[None]:
    """Lead any error with the slip in a formula that may have caused it."""
    try:
        yield
    except ValueError as error:
        texts = [text for text in formulas if isinstance(text, str)]
        slips = dict.fromkeys(slip for text in texts for slip in slips_in(text, frame, failed=True))
        if not slips:
            raise
        raise ValueError("\n".join([*slips, str(error)])) from None


def _fills(
    values: dict[str, pd.Series], factors: set[str], weights: RowWeights | None, taken: set[str]
) -> tuple[Fill, ...]:
    """Those of the columns with missing values. Numbers that lack the same rows share a column."""
    fills, counts = [], None if weights is None else weights.values
    shared: dict[bytes, str] = {}
    for name, series in values.items():
        if (gaps := series.isna().to_numpy()).any():
            fill = fill_of(name, series, name in factors, counts, taken)
            if fill.indicator is not None:
                fill = fill._replace(indicator=shared.setdefault(gaps.tobytes(), fill.indicator))
            fills.append(fill)
    return tuple(fills)


def _with_indicators(formula: Formula, fills: tuple[Fill, ...]) -> str:
    used = {use.name for use in formula.uses}
    added = dict.fromkeys(x.indicator for x in fills if x.indicator and x.variable in used)
    return " + ".join([formula.text, *map(as_term, added)])


def _marks_missing(column: str, fill: Fill) -> bool:
    """Whether a design's column of this name is 0 except where the fill stands."""
    if fill.indicator is None:
        return any(f"[{contrast}{fill.value}]" in column for contrast in ("", "T."))
    return column == as_term(fill.indicator)


def _fill_notes(fills: tuple[Fill, ...]) -> list[str]:
    each = (
        f"{x.variable!r} takes its median, {x.value:g}, with the indicator {x.indicator!r}"
        if x.indicator
        else f"{x.variable!r} has the level {x.value!r}"
        for x in fills
    )
    return (
        [f"Subjects who lack a covariate are kept. For them, {'; '.join(each)}."] if fills else []
    )


def _kept(series: pd.Series, rows: Rows) -> pd.Series:
    return series[rows.kept] if rows.n_dropped else series


def _class_name(verification: Formula, disease: Formula) -> str:
    if disease.response is None:
        if verification.response is not None:
            raise ValueError(_SWAPPED.format("the second has no class on its left side"))
        raise ValueError(
            f'The disease formula {disease.text!r} needs the class on its left side: "D ~ ...".'
        )
    if disease.response == verification.response:
        raise ValueError(
            f"Both formulas have {disease.response!r} on the left. The first takes the "
            'verification flag, or nothing ("~ T + A") to treat every missing class as unverified.'
        )
    return disease.response


def _refuse_responses(
    names: list[str], marker: str, flag_name: str | None, class_name: str
) -> None:
    if class_name in names:
        raise ValueError(
            f"The class {class_name!r} is on the right-hand side of a formula. Remove it: its "
            "effect on verification is already in the model, as lambda. For an interaction, "
            "fit_robust(lambda_by=...) gives each value of a column its own lambda."
        )
    if flag_name in names:
        raise ValueError(
            f"The verification flag {flag_name!r} is on the right-hand side of a formula. Remove "
            "it: its link with the class is already in the model, as lambda."
        )
    if marker in (flag_name, class_name):
        raise ValueError(f"marker={marker!r} is a formula's left side. Name the test's column.")


def _read_flag(series: pd.Series, name: str, class_column: pd.Series, class_name: str) -> Any:
    cause = f"{name!r} holds classes, and {class_name!r} says who was verified"
    swapped = ValueError(_SWAPPED.format(cause))
    try:
        flag = labels.read_flag(series, name)
    except ValueError:
        if labels.looks_swapped(series, class_column):
            raise swapped from None
        raise
    # Two classes coded 0/1 pass for a flag, but one with gaps.
    if (flag == labels.MISSING_FLAG).any() and labels.looks_swapped(series, class_column):
        raise swapped
    return flag


def _complete_rows(
    index: pd.Index, gaps: dict[str, BoolArray], missing: Any, weights: RowWeights | None
) -> Rows:
    missing = choice("missing", missing, ("drop", "raise"))
    if not len(index):
        raise ValueError("The data has no rows. Check how it was read or filtered.")
    wanted = np.ones(len(index), dtype=bool) if weights is None else weights.values > 0
    gaps = {name: gap & wanted for name, gap in gaps.items()}
    kept = wanted & ~np.logical_or.reduce(list(gaps.values()))
    if (kept == wanted).all():
        return Rows(kept, index if kept.all() else index[kept])
    culprits = "; ".join(f"{x!r} at {at_rows(index, gap)}" for x, gap in gaps.items() if gap.any())
    if missing == "raise":
        raise ValueError(f"Values are missing: {culprits}. Fill them in, or pass missing='drop'.")
    if not kept.any():
        raise ValueError(
            f"No row is complete. Values are missing: {culprits}. Fill them in, or do without the "
            "emptiest column."
        )
    return Rows(kept, index[kept])


def _refuse_all_verified_dropped(
    verified: BoolArray, rows: Rows, gaps: dict[str, BoolArray]
) -> None:
    lacking = [name for name, gap in gaps.items() if gap[verified].any()]
    if lacking and not verified[rows.kept].any():
        raise ValueError(
            f"Every row that has a class lacks a value of {listing(lacking)}, so no verified "
            "subject is left. If the test and the gold standard are on different rows, as in a "
            "long file, first make one row a subject: data.groupby('id').first(), where 'id' is "
            "the column that identifies the subjects."
        )


def _refuse_uniform_flag(
    verified: BoolArray, flag_name: str | None, classes: pd.Series, class_name: str, rows: Rows
) -> None:
    if not verified.any():
        evidence = f"{flag_name!r} is 0" if flag_name else f"{class_name!r} is missing"
        raise ValueError(
            f"Nobody is verified: {evidence} in every row. Check that column; the model needs "
            "verified subjects in every class."
        )
    if not verified.all():
        return
    otherwise = (
        "Use empirical_vus(marker, disease), or empirical_auc for two classes, or "
        "EmpiricalAccuracy, which also takes counts."
    )
    dropped = only_if(
        rows.n_dropped,
        f" ({counted(rows.n_dropped, 'row')} had missing values and were excluded. If a blank "
        "flag means unverified, fill it with 0.)",
    )
    if flag_name is not None:
        raise ValueError(
            f"Everybody is verified: {flag_name!r} is 1 in every row, so there is no verification "
            f"bias to correct. {otherwise}{dropped}"
        )
    values = classes.drop_duplicates().tolist()
    raise ValueError(
        f"{class_name!r} has a value in every row: {listing(values, 8)}. If one of them means no "
        "gold standard, name it with unverified=. If everybody is verified, there is no bias to "
        f"correct. {otherwise}{dropped}"
    )


def _lopsided_gaps(
    gaps: dict[str, BoolArray], verified: BoolArray, weights: RowWeights | None, filled: list[str]
) -> list[str]:
    """A note on each column that the unverified lack far more often than the verified."""
    counts = np.ones(len(verified)) if weights is None else weights.values
    if weights is not None and weights.kind != FREQUENCY:
        counts = 1.0 * (counts > 0)
    sizes, notes = np.array([counts @ verified, counts @ ~verified]), []
    for name, gap in gaps.items():
        if not gap.any() or not sizes.all():
            continue
        seen, unseen = np.array([counts @ (gap & verified), counts @ (gap & ~verified)]) / sizes
        pooled = counts @ gap / sizes.sum()
        chance = 3 * np.sqrt(pooled * (1 - pooled) * (1 / sizes).sum())
        if unseen - seen > max(0.1, seen, chance):
            harm = (
                "Those rows are excluded, which undoes the correction. Leave it out of the "
                "formulas, or fill it in."
            )
            if name in filled:
                harm = (
                    "Whether it is missing then follows verification, and cannot explain it, so "
                    "the correction is biased. Leave it out of the formulas."
                )
            notes.append(
                f"{name!r} is missing for {unseen:.0%} of the unverified and {seen:.0%} of the "
                f"verified, as if it were measured at work-up. {harm}"
            )
    return notes
