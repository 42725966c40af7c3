"""From the user's arguments to a record, in the order that gives the most telling error."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._arguments import choice, counted, listing, only_if, quoted
from nivus_sm._typing import BoolArray, IntArray
from nivus_sm.exceptions import DataWarning, SpecificationWarning, warn
from nivus_sm.sample.subjects import UNVERIFIED, Sample
from nivus_sm.study.arguments.markers import make_marker, refuse_contrary_order
from nivus_sm.study.columns import labels
from nivus_sm.study.columns.codes import code_note
from nivus_sm.study.columns.dtypes import (
    lookalike_note,
    lookalikes,
    read_column,
    refuse_measurement_as_labels,
    settle,
)
from nivus_sm.study.columns.filled import Fill, filled_in, fills_of, follows_verification
from nivus_sm.study.columns.frames import Frame, Rows, at_rows, without_rows
from nivus_sm.study.columns.rows import complete_rows, empty_rows, refuse_totals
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
    factor_uses,
    parse,
    resolve,
    term_uses,
)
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
    empty = empty_rows(frame, marker)
    if freq_weights is None:
        refuse_totals(frame, [*originals, class_name], empty)
    roles = {name: {use.role for use in uses if use.name == name} for name in originals}
    values = {
        name: read_column(series, name, factor=roles[name] == {"factor"} and name != marker)
        for name, series in originals.items()
    }
    gaps = {name: series.isna().to_numpy() for name, series in values.items()}
    verified = _verified(frame, flag_name, class_column, class_name)
    weights = read_weights(frame, freq_weights, sampling_weights, empty)
    missing = choice("missing", missing, ("indicator", "drop", "raise"))
    fillable = [name for name in names if name != marker and missing == "indicator"]
    needed = {name: gap for name, gap in gaps.items() if name not in fillable}
    rows = complete_rows(frame.index, needed, empty, marker, weights, missing != "raise")
    notes = _work_up_notes(values, marker, verified, empty, weights, fillable)
    weights = weights and weights.of(rows)
    _refuse_all_verified_dropped(verified, rows, needed)
    verified = verified[rows.kept]
    _refuse_uniform_flag(verified, flag_name, _kept(class_column, rows), class_name, rows)
    outcome, class_labels = labels.read_classes(
        _kept(class_column, rows), class_name, verified, classes, flag_name
    )

    categorised = {use.name for use in uses if use.within_c}
    values = {name: _kept(series, rows) for name, series in values.items()}
    quantities = [marker] * (not is_from_counts) + [
        name
        for name, series in values.items()
        if name != marker and roles[name] != {"factor"} and _has_order(series)
    ]
    # These come before the designs, which a huge code can make fail.
    for name in (name for name in names if name not in categorised):
        refuse_measurement_as_labels(values[name], name)
    doubts = (code_note(values[name], name, rows.index) for name in quantities)
    notes += filter(None, doubts)
    for note in notes:
        warn(note, DataWarning)
    counted_once = _outcomes(outcome, len(class_labels), weights)
    fills = _fills({x: values[x] for x in fillable}, formulas, counted_once, {*values, *objects})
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
    if not is_from_counts:
        refuse_contrary_order(the_marker)
    subjects = outcome, class_labels, class_name, the_marker, rows, columns, frame
    cohort = Cohort(*subjects, weights=weights)

    def marks_missing(column: str) -> bool:
        return any(_marks_missing(column, fill) for fill in fills)

    with _explaining([verification, disease], frame):
        known = verified, len(class_labels), weights
        of_verification, of_disease, redundant = make_designs(
            formulas, columns, rows, objects, *known, marks_missing, is_from_arrays
        )

    variant_notes = [
        lookalike_note(name, variants) for name in names if (variants := lookalikes(columns[name]))
    ]
    for note in variant_notes:
        warn(note, DataWarning)
    slips = list(dict.fromkeys(slips_in(verification, frame) + slips_in(disease, frame)))
    for note in slips:
        warn(note, SpecificationWarning)
    notes = [*map(without_rows, notes), *variant_notes, *slips, *_fill_notes(fills)]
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
    empty = empty_rows(frame, marker)
    if freq_weights is None:
        refuse_totals(frame, [marker, disease], empty)
    values = read_column(frame.column(marker), marker)
    weights = read_weights(frame, freq_weights, sampling_weights, empty)
    may_drop = choice("missing", missing, ("drop", "raise")) == "drop"
    gaps = {marker: values.isna().to_numpy()}
    rows = complete_rows(frame.index, gaps, empty, marker, weights, may_drop)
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
    if note := code_note(columns[marker], marker, rows.index):
        warn(note, DataWarning)
    refuse_contrary_order(the_marker := make_marker(columns[marker], marker, direction))
    if (dropped := rows.excluded & (weights is None or weights.values != 0)).any():
        warn(
            f"Dropped {counted(int(dropped.sum()), 'row')} with no value of {marker!r}"
            f"{only_if(weights, ' or no weight')} ({at_rows(frame.index, dropped)}). Drop them "
            "beforehand to avoid this warning.",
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


def _has_order(values: pd.Series) -> bool:
    return not isinstance(values.dtype, pd.CategoricalDtype) or values.cat.ordered


def _outcomes(outcome: IntArray, n_classes: int, weights: RowWeights | None) -> Sample:
    """The sample of these outcomes, with no designs."""
    nothing, counts = np.empty((0, len(outcome))), None if weights is None else weights.values
    sampled = counts if weights and weights.kind != FREQUENCY else None
    return Sample(nothing, nothing, outcome, n_classes, counts, weights=sampled)


def _fills(
    values: dict[str, pd.Series], formulas: Sequence[Formula], sample: Sample, taken: set[str]
) -> tuple[Fill, ...]:
    terms = [term for formula in formulas for term in formula.terms]
    factors, in_expressions = set(values), set()
    for factor in (factor for term in terms for factor in term.factors):
        for use in factor_uses(factor):
            if use.role != "factor":
                factors.discard(use.name)
                if not re.fullmatch(r"\w+|Q\(.*\)", factor.name()):
                    in_expressions.add(use.name)
    interacting = {use.name for term in terms if term.factors[1:] for use in term_uses(term)}
    return fills_of(values, factors, in_expressions, interacting, sample, taken)


def _with_indicators(formula: Formula, fills: tuple[Fill, ...]) -> str:
    """The formula with each indicator in its variable's place, in every term that can take it."""
    added = []
    for fill, term in product(fills, formula.terms):
        others = [
            x for x in term.factors if all(use.name != fill.variable for use in factor_uses(x))
        ]
        if fill.indicator and fill.is_modelled and len(others) < len(term.factors):
            own = as_term(fill.indicator)
            added += [own, ":".join([*(x.name() for x in others if fill.interacts), own])]
    return " + ".join([formula.text, *dict.fromkeys(added)])


def _marks_missing(column: str, fill: Fill) -> bool:
    """Whether a design's column of this name is 0 except where the fill stands."""
    if fill.indicator is None:
        return any(f"[{contrast}{fill.value}]" in column for contrast in ("", "T."))
    return f":{as_term(fill.indicator)}:" in f":{column}:"


def _fill_notes(fills: tuple[Fill, ...]) -> list[str]:
    def fate(fill: Fill) -> str:
        if fill.indicator is None:
            return f"has the level {fill.value!r}"
        value = f"{fill.value:g}" if isinstance(fill.value, float) else quoted(fill.value)
        return f"is set to {value}" + only_if(
            fill.is_modelled, f", with the indicator {fill.indicator!r}"
        )

    each = "; ".join(f"{fill.variable!r} {fate(fill)}" for fill in fills)
    return [f"Subjects who lack a covariate are kept. For them, {each}."] if fills else []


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


def _verified(
    frame: Frame, name: str | None, class_column: pd.Series, class_name: str
) -> BoolArray:
    """Who was verified. Where there is no flag or it is blank, those who have a class."""
    if name is None:
        return labels.has_value(class_column)
    series = frame.column(name)
    cause = f"{name!r} holds classes, and {class_name!r} says who was verified"
    swapped = ValueError(_SWAPPED.format(cause))
    try:
        flag = labels.read_flag(series, name)
    except ValueError:
        if labels.looks_swapped(series, class_column):
            raise swapped from None
        raise
    # Two classes coded 0/1 pass for a flag, but one with gaps.
    if not (is_blank := flag == labels.MISSING_FLAG).any():
        return flag == 1
    if labels.looks_swapped(series, class_column):
        raise swapped
    return np.where(is_blank, labels.has_value(class_column), flag == 1)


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
    n_excluded = int(rows.excluded.sum())
    dropped = only_if(
        n_excluded, f" ({counted(n_excluded, 'row')} had missing values and were excluded.)"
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


def _work_up_notes(
    values: dict[str, pd.Series],
    marker: str,
    verified: BoolArray,
    empty: BoolArray,
    weights: RowWeights | None,
    filled: list[str],
) -> list[str]:
    """A note on each column that only the verified have. One that would be filled is refused."""
    counts = 1.0 * ~empty if weights is None else np.nan_to_num(weights.values) * ~empty
    counts = counts if weights and weights.kind == FREQUENCY else 1.0 * (counts > 0)
    notes = []
    for name, gaps in ((name, x.isna().to_numpy()) for name, x in values.items() if x.hasnans):
        sample = _outcomes(np.where(verified, 0, UNVERIFIED), 1, None).repeated(counts)
        places = pd.factorize(values[marker], sort=True)[0] * (name != marker)
        if follows_verification(gaps, 1.0 * places, sample):
            unseen, seen = (counts @ (gaps & x) / (counts @ x) for x in (~verified, verified))
            found = (
                f"{name!r} is missing for {unseen:.0%} of the unverified and {seen:.0%} of the "
                "verified, as if it were measured at work-up."
            )
            if name not in filled:
                notes.append(f"{found} Those rows are excluded, which undoes the correction.")
            elif unseen > 0.5:
                raise ValueError(
                    f"{found} It then cannot explain who was verified, so leave it out of the "
                    "formulas."
                )
    return notes
