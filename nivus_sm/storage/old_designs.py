"""The designs of fits in formats 1 to 5, whose files hold only the typed ones.

In those releases a cubic took the place of its typed term, and the index of several excluded
columns was a plain regression.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nivus_sm._typing import FloatArray
from nivus_sm.assumptions.exclusion import Exclusion
from nivus_sm.assumptions.specification import Specification
from nivus_sm.sample.added import Term
from nivus_sm.study.formulas import curves, excluded
from nivus_sm.study.formulas.designs import Design, independent_columns
from nivus_sm.study.records import Study


def of_robust_fit(others: Study, specified: Specification, added: Sequence[Any]) -> Study:
    """The study of those who could be verified, with the designs that the fit had."""
    study, assumption = specified.scored(others), specified.assumption
    terms = [Term(*term) for term in added]
    study = with_curves(study) if specified.flexible else curves.with_terms(study, terms)
    if assumption.groups is not None:
        return replace(study, lambda_groups=assumption.groups, typed=study.as_typed)
    if isinstance(assumption, Exclusion):
        return _with_index(study, assumption.columns, specified.flexible)
    return study


def with_curves(study: Study) -> Study:
    """The study with a cubic in the ranks of each numeric main effect, in place of its term."""
    bent = curves.with_curves(study).curves
    verification, disease = (_curved(x, bent) for x in (study.verification, study.disease))
    return replace(
        study, verification=verification, disease=disease, typed=study.as_typed, curves=bent
    )


def _curved(design: Design, bent: Sequence[str]) -> Design:
    columns: list[tuple[str, str, FloatArray]] = []
    for term, (start, stop) in design.terms.items():
        own = dict(zip(design.names[start:stop], design.matrix[start:stop], strict=True))
        own = curves.rank_powers(term, design.matrix[start], design.counts) if term in bent else own
        columns += [(term, name, values) for name, values in own.items()]
    matrix = np.array([values for _, _, values in columns])
    kept = independent_columns(matrix)
    terms: dict[str, tuple[int, int]] = {}
    for position, term in enumerate(columns[k][0] for k in kept):
        terms[term] = terms.get(term, (position,))[0], position + 1
    names = tuple(columns[k][1] for k in kept)
    return Design(names, terms, design.variables, matrix[kept], design.counts)


def _with_index(study: Study, names: Sequence[str], has_curves: bool) -> Study:
    scores, apart, surprise = excluded.first_stage_of(study, names, study.independent)
    weighted = study.sample.weigh(apart)
    joined = np.linalg.lstsq(weighted @ apart.T, weighted @ surprise, rcond=None)[0] @ scores
    values, name = scores[0] if len(scores) == 1 else joined, excluded.index_name(study, names)
    terms = excluded.own_terms(study, names)
    has_factor = any(excluded.level_codes(study, term) is not None for term in terms)
    is_curved = has_curves and not has_factor and curves.has_room_to_bend(values)
    columns = curves.rank_powers(name, values, study.counts) if is_curved else {name: values}
    return excluded.with_index_columns(study, names, values, columns)
