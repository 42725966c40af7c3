"""Formulas made flexible: by curves in ranks, or by the terms that the data demand."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._typing import FloatArray
from nivus_sm.exceptions import Refusal
from nivus_sm.sample.added import Term
from nivus_sm.sample.marker import Marker
from nivus_sm.sample.subjects import rank_shares
from nivus_sm.study.formulas.demanded import term_name, values_of
from nivus_sm.study.formulas.designs import Design, independent_columns
from nivus_sm.study.formulas.terms import MOST_PARAMETERS, parse
from nivus_sm.study.records import Study

# A variable with fewer distinct values has no room for a cubic to be smoother than a factor.
_FEWEST_VALUES = 5
CUBIC = 3
# The most terms of a formula that the curved model bends, which bounds its cost.
_MOST_BENT = 8

# By term, its columns by name.
_Columns = dict[str, dict[str, FloatArray]]


def with_curves(study: Study, degree: int = CUBIC) -> Study:
    """The study with powers of the ranks of each numeric main effect, after the typed terms."""
    return _with_powers(study, _numeric_terms(study), degree)


def with_curves_and_terms(study: Study, demanded: Sequence[Term]) -> Study:
    """The same with any demanded terms, and with no more parameters than verified subjects.

    The marker's curve comes first. A variable that the disease formula excludes stays out of it.
    """
    added = _added_columns(study, demanded, None)
    of_class = {study.marker.name, *study.disease.variables}
    in_disease = {term: x for term, x in added.items() if term.variable in of_class}
    terms = _numeric_terms(study)[:_MOST_BENT]
    for size in range(len(terms), -1, -1):
        curved = _with_powers(study, terms[:size], CUBIC)
        curved = replace(
            curved,
            verification=_with_added(curved.verification, added, slice(None)),
            disease=_with_added(curved.disease, in_disease, study.sample.verified),
        )
        if len(curved.param_names) <= study.sample.verified_by_class.sum():
            return curved
    return study


def rank_powers(
    name: str, values: FloatArray, counts: FloatArray | None, degree: int = CUBIC
) -> dict[str, FloatArray]:
    """The first powers of some values' centred ranks, each of shape (n_rows,), by name."""
    powers = np.cumprod([rank_shares(values, counts) - 0.5] * degree, axis=0)
    return {term_name(Term(name, k)): column for k, column in enumerate(powers, 1)}


def degree_of(study: Study) -> int:
    """The highest power of a rank among a study's curves."""
    names = {*study.verification.names, *study.disease.names}
    used = (k for k in range(CUBIC + 1) for x in study.curves if term_name(Term(x, k)) in names)
    return max(used, default=0)


def has_room_to_bend(values: FloatArray) -> bool:
    """Whether a variable, shape (n_rows,), has enough distinct values for a cubic."""
    return len(pd.unique(values)) >= _FEWEST_VALUES


def require_few_parameters(curved: Study) -> None:
    """Refuse a study whose cubics take it beyond the limit."""
    if curved.curves and (size := len(curved.param_names)) > MOST_PARAMETERS:
        raise Refusal(
            f"flexible=True asks for {size:,} parameters, more than the limit of "
            f"{MOST_PARAMETERS:,}",
            "Use fewer numeric terms, or leave flexible out.",
        )


def with_terms(study: Study, terms: Sequence[Term]) -> Study:
    """The study with some terms after the typed ones, in each design that can determine them."""
    if not terms:
        return study
    columns = _added_columns(study, terms, None)
    disease = verification = _with_added(study.disease, columns, study.sample.verified)
    is_whole = len(disease.names) == len(study.disease.names) + len(terms)
    if study.verification is not study.disease or not is_whole:
        verification = _with_added(study.verification, columns, slice(None))
    return replace(
        study, verification=verification, disease=disease, typed=study, added=tuple(terms)
    )


def reshaped_rows(
    study: Study,
    which: str,
    rows: FloatArray,
    columns: pd.DataFrame,
    of_index: dict[str, FloatArray],
) -> FloatArray:
    """New `rows` of a typed design, with the study's curves or terms of their `columns`.

    Their ranks are read off those of the fitted subjects. `of_index` has the columns of any index.
    """
    typed, design = getattr(study.as_typed, which), getattr(study, which)
    known = (
        {"Intercept": np.ones(len(columns))} | dict(zip(typed.names, rows, strict=True)) | of_index
    )
    own = [term for term in study.added if term_name(term) in design.names]
    known |= {term_name(x): row for x, row in _added_columns(study, own, columns).items()}
    for term in (term for term in study.curves if term in typed.terms):
        position = typed.terms[term][0]
        values, first = np.unique(typed.matrix[position], return_index=True)
        for name, fitted in rank_powers(term, typed.matrix[position], study.counts).items():
            known.setdefault(name, np.interp(rows[position], values, fitted[first]))
    return np.array([known[name] for name in design.names])


def _added_columns(
    study: Study, terms: Sequence[Term], new: pd.DataFrame | None
) -> dict[Term, FloatArray]:
    """Each term in the study's own rows, or in `new` ones."""
    fitted = {name: Marker(name, x) for name, x in values_of(study, terms).items()}
    values = {} if new is None else values_of(study, terms, new)
    return {x: x.column(fitted[x.variable], study.counts, values.get(x.variable)) for x in terms}


def _numeric_terms(study: Study) -> list[str]:
    """The main effects that are one column with room to bend, the disease formula's first."""
    terms = {}
    for design in dict.fromkeys([study.disease, study.verification]):
        for term, (start, stop) in design.terms.items():
            if term not in terms:
                is_number = stop - start == 1 and has_room_to_bend(design.matrix[start])
                terms[term] = is_number and len(parse(f"0 + {term}", "the").terms[0].factors) == 1
    return [term for term, is_bent in terms.items() if is_bent]


def _with_powers(study: Study, terms: Sequence[str], degree: int) -> Study:
    def powers(design: Design) -> _Columns:
        own = {x: design.matrix[design.terms[x][0]] for x in terms if x in design.terms}
        return {f"rank({x})": rank_powers(x, y, study.counts, degree) for x, y in own.items()}

    of_disease = powers(study.disease)
    disease = verification = _widened(study.disease, of_disease, study.sample.verified)
    is_whole = len(disease.names) == len(study.disease.names) + degree * len(of_disease)
    if study.verification is not study.disease or not is_whole:
        verification = _widened(study.verification, powers(study.verification), slice(None))
    return replace(
        study, verification=verification, disease=disease, typed=study.as_typed, curves=tuple(terms)
    )


def _with_added(design: Design, columns: dict[Term, FloatArray], among: Any) -> Design:
    """With those of some added terms that the design does not determine `among` some rows."""
    named = {term_name(term): {term_name(term): x} for term, x in columns.items()}
    wider = _widened(design, named, among)
    used = (term.variable for term in columns if term_name(term) in wider.terms)
    return replace(wider, variables=tuple(dict.fromkeys([*design.variables, *used])))


def _widened(design: Design, added: _Columns, among: Any) -> Design:
    """With the columns that earlier ones do not determine `among` some rows."""
    owners = [(term, name) for term, own in added.items() for name in own]
    if not owners:
        return design
    width = len(design.names)
    matrix = np.vstack([design.matrix, *(added[term][name] for term, name in owners)])
    kept = [k for k in independent_columns(matrix[:, among]) if k >= width]
    names, terms = list(design.names), dict(design.terms)
    for term, name in (owners[k - width] for k in kept):
        terms[term] = terms.get(term, (len(names),))[0], len(names) + 1
        names.append(name)
    matrix = matrix if len(kept) == len(owners) else matrix[[*range(width), *kept]]
    return Design(tuple(names), terms, design.variables, matrix, design.counts)
