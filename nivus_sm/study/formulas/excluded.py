"""The variables that only the verification formula has, as one index of how readily it verifies.

A number is its own index. A factor, such as the doctor, gives each subject the leniency of their
level, and several columns are joined by a regression of being verified. Both leave out the
subject's own cluster, as the index would otherwise tell who was verified.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nivus_sm._typing import FloatArray, IntArray
from nivus_sm.exceptions import Refusal
from nivus_sm.numerics.whitening import residual
from nivus_sm.sample.sampling import Sampling
from nivus_sm.sample.subjects import distinct_rows
from nivus_sm.study.formulas.curves import has_room_to_bend, rank_powers
from nivus_sm.study.formulas.designs import Design, independent_columns
from nivus_sm.study.formulas.terms import as_term, parse, term_uses
from nivus_sm.study.records import Index, Study


def only_in_verification(study: Study) -> tuple[str, ...]:
    """The variables that the disease formula lacks and that have a term to themselves.

    The marker is never one of them, as it would be of no use if it said nothing of the class.
    """
    typed = study.as_typed
    in_disease = {*typed.disease.variables, study.marker.name}
    names = [name for name in typed.verification.variables if name not in in_disease]
    used = {name for uses in own_terms(typed, names).values() for name in uses}
    return tuple(name for name in names if name in used)


def own_terms(study: Study, names: Sequence[str]) -> dict[str, set[str]]:
    """The verification terms that hold no other variables, each with those that it holds."""
    if not names:
        return {}
    design, terms = study.as_typed.verification, parse(study.formulas[0], "verification").terms
    held = {x.name(): {use.name for use in term_uses(x)} & set(design.variables) for x in terms}
    return {
        term: uses
        for term, uses in held.items()
        if uses and uses <= set(names) and term in design.terms
    }


def level_codes(study: Study, term: str) -> np.ndarray | None:
    """Each row's level, shape (n_rows,), if a term is a factor with more than two levels."""
    design = study.as_typed.verification
    columns = design.matrix[slice(*design.terms[term])]
    # Whatever its contrasts, a factor has no more distinct rows than it can tell apart.
    keys = np.sqrt(np.arange(2, len(columns) + 2) + np.pi) @ columns
    levels, codes = np.unique(keys.round(9), return_inverse=True)
    return codes if 2 < len(levels) <= len(columns) + 1 else None


class FirstStage(NamedTuple):
    """A linear regression of being verified on the excluded columns, given the disease design.

    Attributes
    ----------
    scores, apart : ndarray, shape (n_scores, n_rows)
        The columns, with one for all the levels of a factor; and what the design leaves of them.
    surprise : ndarray, shape (n_rows,)
        What it leaves of being verified.
    """

    scores: FloatArray
    apart: FloatArray
    surprise: FloatArray


def first_stage_of(study: Study, names: Sequence[str], sampling: Sampling) -> FirstStage:
    """The regression on some excluded variables."""
    design, sample = study.as_typed.verification, study.sample
    covariates = np.vstack([np.ones(sample.n), study.disease.matrix])
    surprise = residual(covariates, sample.verified * 1.0, sample.counts)
    scores: list[FloatArray] = []
    for term in own_terms(study, names):
        if (codes := level_codes(study, term)) is None:
            scores += list(design.matrix[slice(*design.terms[term])])
        else:
            scores.append(_mean_of_the_others(study, sampling, codes, surprise))
    apart = residual(covariates, np.array(scores).T, sample.counts).T
    return FirstStage(np.array(scores), apart, surprise)


def index_of(study: Study, stage: FirstStage, sampling: Sampling) -> FloatArray:
    """Each row's index, shape (n_rows,), from the study's first stage."""
    scores, apart, surprise = stage
    if len(scores) == 1:
        return scores[0]
    weighted = study.sample.weigh(apart)
    inverse = np.linalg.pinv(weighted @ apart.T, hermitian=True)
    everybody = np.zeros(study.sample.n, dtype=int)
    own = np.array([_own_total(study, sampling, everybody, x * surprise) for x in apart])
    return inverse @ (weighted @ surprise) @ scores - np.einsum("in,in->n", inverse @ apart, own)


def _mean_of_the_others(
    study: Study, sampling: Sampling, codes: IntArray, values: FloatArray
) -> FloatArray:
    """The mean of some centred values over the other clusters of a level, or 0 if it has none."""
    ones = np.ones(study.sample.n)
    size, total = (
        np.bincount(codes, study.sample.weigh(x))[codes] - _own_total(study, sampling, codes, x)
        for x in (ones, values)
    )
    return np.divide(total, size, out=0 * ones, where=size > 1e-9)


def _own_total(study: Study, sampling: Sampling, codes: IntArray, values: FloatArray) -> FloatArray:
    """The total of some values over a subject's own cluster, among those with the same code."""
    sample = study.sample
    if sampling.clusters is None:
        return values if sample.weights is None else values * sample.weights
    cells = distinct_rows([codes, sampling.clusters], None).sets
    return 1.0 * np.bincount(cells, sample.weigh(values))[cells]


def index_name(study: Study, names: Sequence[str]) -> str:
    """The term's own name, if it is one plain column."""
    (first, *others), spans = own_terms(study, names), study.as_typed.verification.terms
    is_plain = not others and np.ptp(spans[first]) == 1
    return first if is_plain else f"index({', '.join(map(as_term, names))})"


def with_index(study: Study, names: Sequence[str], degree: int, sampling: Sampling) -> Study:
    """The study with the index last in both designs, in place of the variables' own terms.

    With a `degree`, it enters by powers of its ranks. Those are bounded, as the weights need them
    to be where a strong index leaves its tail unverified.
    """
    values = index_of(study, first_stage_of(study, names, sampling), sampling)
    name = index_name(study, names)
    terms, design = own_terms(study, names), study.as_typed.verification
    # Among subjects who are alike in these, the ranks of their scores would tell who was verified.
    has_factor = any(level_codes(study, term) is not None for term in terms)
    own = (column for term in terms for column in design.matrix[slice(*design.terms[term])])
    is_curved = degree and not has_factor and any(map(has_room_to_bend, own))
    columns = rank_powers(name, values, study.counts, degree) if is_curved else {name: values}
    return with_index_columns(study, names, values, columns)


def with_index_columns(
    study: Study, names: Sequence[str], values: FloatArray, columns: dict[str, FloatArray]
) -> Study:
    """The same for an index that has these `values`, and enters the designs by these `columns`."""
    name, terms, typed = index_name(study, names), own_terms(study, names), study.as_typed
    weighted = study.sample.weigh(design := typed.verification.matrix)
    coefficients = np.linalg.lstsq(weighted @ design.T, weighted @ values, rcond=None)[0]
    left_out, variables = {*terms, *(f"rank({x})" for x in terms)}, typed.verification.variables
    is_curved = name not in columns
    return replace(
        study,
        verification=_ending_with(study.verification, columns, name, left_out, variables),
        disease=_ending_with(study.disease, columns, name, left_out, variables),
        typed=typed,
        curves=(*(x for x in study.curves if x not in terms), *([name] if is_curved else [])),
        index=Index(name, values, coefficients),
    )


def _ending_with(
    design: Design,
    columns: dict[str, FloatArray],
    name: str,
    left_out: set[str],
    variables: tuple[str, ...],
) -> Design:
    terms: dict[str, tuple[int, int]] = {}
    kept: list[int] = []
    for term, (start, stop) in design.terms.items():
        if term not in left_out:
            terms[term] = len(kept), len(kept) + stop - start
            kept += range(start, stop)
    if design.has_constant and not (kept and design.only(kept).has_constant):
        # The levels of an excluded factor stood for the constant.
        ones = np.vstack([design.matrix, np.ones(design.matrix.shape[1])])
        design = replace(design, names=(*design.names, "Intercept"), matrix=ones)
        terms["Intercept"] = len(kept), len(kept) + 1
        kept.append(len(ones) - 1)
    matrix = np.vstack([design.matrix[kept], *columns.values()])
    independent = independent_columns(matrix)
    if independent[: len(kept) + 1] != list(range(len(kept) + 1)):
        raise Refusal(
            f"The formulas' other terms determine {name}, so it cannot reveal lambda",
            "Name a variable in excluded= that differs among subjects who are otherwise alike.",
        )
    names = [*(design.names[k] for k in kept), *columns]
    return Design(
        tuple(names[k] for k in independent),
        terms | {name: (len(kept), len(independent))},
        tuple(dict.fromkeys(design.variables + variables)),
        matrix[independent],
        design.counts,
    )


def index_of_rows(study: Study, which: str, verification: FloatArray) -> dict[str, FloatArray]:
    """The index's columns for new rows of the typed verification design, by their names.

    A level of a factor takes the mean score of its fitted subjects.
    """
    index, design = study.index, getattr(study, which)
    assert index is not None
    values, span = index.coefficients @ verification, slice(*design.terms[index.name])
    known, first = np.unique(index.values, return_index=True)
    pairs = zip(design.names[span], design.matrix[span], strict=True)
    ranks = {name: np.interp(values, known, column[first]) for name, column in pairs}
    return ranks | {index.name: values}
