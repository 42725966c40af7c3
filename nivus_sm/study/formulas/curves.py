"""Formulas made flexible: by curves in ranks, or by the terms that the data demand."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from nivus_sm._typing import BoolArray, FloatArray
from nivus_sm.exceptions import Refusal
from nivus_sm.numerics.whitening import triangular_factor
from nivus_sm.sample.added import Term
from nivus_sm.sample.marker import Marker
from nivus_sm.sample.subjects import Sample, rank_shares
from nivus_sm.study.formulas.demanded import term_name, values_of
from nivus_sm.study.formulas.designs import Design, independent_columns
from nivus_sm.study.formulas.terms import MOST_PARAMETERS, parse
from nivus_sm.study.records import Study

# A variable with fewer distinct values has no room for a cubic to be smoother than a factor.
_FEWEST_VALUES = 5


def with_curves(study: Study) -> Study:
    """The study with a cubic in the ranks of each numeric main effect."""
    disease, curved = _curved(study.disease, study.sample)
    verification, others = disease, curved
    if study.verification is not study.disease:
        verification, others = _curved(study.verification, study.sample)
    names = tuple(dict.fromkeys(curved + others))
    return replace(
        study, verification=verification, disease=disease, typed=study.as_typed, curves=names
    )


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
    disease = verification = _widened(study.disease, columns, study.sample.verified)
    is_whole = len(disease.names) == len(study.disease.names) + len(terms)
    if study.verification is not study.disease or not is_whole:
        verification = _widened(study.verification, columns, np.ones(study.sample.n, dtype=bool))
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
    known = dict(zip(typed.names, rows, strict=True)) | of_index
    own = [term for term in study.added if term_name(term) in design.names]
    known |= {term_name(x): row for x, row in _added_columns(study, own, columns).items()}
    for term in study.curves:
        if term in design.terms and design.names[design.terms[term][0]] not in of_index:
            position, span = typed.terms[term][0], slice(*design.terms[term])
            values, first = np.unique(typed.matrix[position], return_index=True)
            for name, fitted in zip(design.names[span], design.matrix[span], strict=True):
                known[name] = np.interp(rows[position], values, fitted[first])
    return np.array([known[name] for name in design.names])


def _added_columns(
    study: Study, terms: Sequence[Term], new: pd.DataFrame | None
) -> dict[Term, FloatArray]:
    """Each term in the study's own rows, or in `new` ones."""
    fitted = {name: Marker(name, x) for name, x in values_of(study.columns, terms).items()}
    values = {} if new is None else values_of(new, terms)
    return {x: x.column(fitted[x.variable], study.counts, values.get(x.variable)) for x in terms}


def _widened(design: Design, columns: dict[Term, FloatArray], among: BoolArray) -> Design:
    """With the columns that earlier ones do not determine `among` some rows."""
    matrix, width = np.vstack([design.matrix, *columns.values()]), len(design.names)
    kept = [k for k in independent_columns(matrix.compress(among, axis=1)) if k >= width]
    terms = [list(columns)[k - width] for k in kept]
    names = tuple(map(term_name, terms))
    return Design(
        design.names + names,
        design.terms | {name: (k, k + 1) for k, name in enumerate(names, width)},
        tuple(dict.fromkeys([*design.variables, *(term.variable for term in terms)])),
        matrix if len(terms) == len(columns) else matrix[[*range(width), *kept]],
        design.counts,
    )


def _curved(design: Design, sample: Sample) -> tuple[Design, list[str]]:
    columns: list[tuple[str, str, FloatArray]] = []
    curved = []
    for term, (start, stop) in design.terms.items():
        values = design.matrix[start]
        numeric = stop - start == 1 and len(np.unique(values)) >= _FEWEST_VALUES
        if numeric and len(parse(f"0 + {term}", "the").terms[0].factors) == 1:
            centred = rank_shares(values, sample.counts) - 0.5
            powers = {"": centred, "^2": centred**2, "^3": centred**2 * centred}
            columns += [(term, f"rank({term}){power}", row) for power, row in powers.items()]
            curved.append(term)
        else:
            columns += [(term, design.names[k], design.matrix[k]) for k in range(start, stop)]

    # Two terms with the same ranks, such as age and its square, share one cubic.
    while True:
        matrix = np.array([row for _, _, row in columns])
        factor = triangular_factor(matrix)
        repeated = np.flatnonzero(np.diag(factor) <= 1e-9 * np.linalg.norm(factor, axis=0))
        if not repeated.size:
            break
        del columns[repeated[0]]
    terms: dict[str, tuple[int, int]] = {}
    for k, (term, _, _) in enumerate(columns):
        terms[term] = (terms.get(term, (k,))[0], k + 1)
    names = tuple(name for _, name, _ in columns)
    return Design(names, terms, design.variables, matrix, design.counts), curved
