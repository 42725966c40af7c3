"""Formulas made flexible, by curves in the ranks of their numeric variables."""

from dataclasses import replace

import numpy as np

from nivus_sm._typing import FloatArray
from nivus_sm.numerics.whitening import triangular_factor
from nivus_sm.sample.assumption import Assumption
from nivus_sm.sample.subjects import Sample, rank_shares
from nivus_sm.study.formulas.designs import Design
from nivus_sm.study.formulas.scores import with_scores
from nivus_sm.study.formulas.terms import parse
from nivus_sm.study.records import Study

# A variable with fewer distinct values has no room for a cubic to be smoother than a factor.
_FEWEST_VALUES = 5


def under(study: Study, assumption: Assumption) -> tuple[Study, tuple[str, ...]]:
    """The study with an assumption's scores, groups and cubics; and the curved terms."""
    study = with_scores(study, assumption)
    if assumption.groups is not None:
        study = replace(study, lambda_groups=assumption.groups)
    if not assumption.flexible:
        return study, ()
    disease, curved = _curved(study.disease, study.sample)
    verification, others = disease, curved
    if study.verification is not study.disease:
        verification, others = _curved(study.verification, study.sample)
    names = tuple(dict.fromkeys(curved + others))
    return replace(study, verification=verification, disease=disease), names


def curved_rows(plain: Design, curved: Design, rows: FloatArray) -> FloatArray:
    """New `rows` of a plain design in the curved one. Ranks are read off the fitted subjects'."""
    widened = []
    for term, (start, stop) in curved.terms.items():
        own = slice(*plain.terms[term])
        if curved.names[start] in plain.names:
            widened += [rows[plain.names.index(name)] for name in curved.names[start:stop]]
        else:
            values, first = np.unique(plain.matrix[own.start], return_index=True)
            widened += [
                np.interp(rows[own.start], values, x[first]) for x in curved.matrix[start:stop]
            ]
    return np.array(widened)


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
