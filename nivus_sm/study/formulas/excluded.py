"""The variables that only the verification formula has, as one index of how readily it verifies.

A number is its own index. A factor, such as the doctor, gives each subject the leniency of their
level, measured on its other subjects. Several are joined by a regression of being verified.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nivus_sm._typing import FloatArray
from nivus_sm.exceptions import Refusal
from nivus_sm.numerics.whitening import residual
from nivus_sm.sample.subjects import rank_shares
from nivus_sm.study.formulas.designs import Design, independent_columns
from nivus_sm.study.formulas.terms import as_term, parse, term_uses
from nivus_sm.study.records import Index, Study

# An index with fewer distinct values takes no cubic.
_FEWEST_VALUES = 5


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


def index_of(study: Study, names: Sequence[str]) -> FloatArray:
    """Each row's index, shape (n_rows,), given the study's disease design."""
    design, sample = study.as_typed.verification, study.sample
    covariates = np.vstack([np.ones(sample.n), study.disease.matrix])
    surprise = residual(covariates, sample.verified * 1.0, sample.counts)
    scores: list[FloatArray] = []
    for term in own_terms(study, names):
        codes = level_codes(study, term)
        if codes is None:
            scores += list(design.matrix[slice(*design.terms[term])])
        else:
            scores.append(_mean_of_the_others(study, codes, surprise))
    if len(scores) == 1:
        return scores[0]
    apart = np.array([residual(covariates, score, sample.counts) for score in scores])
    weighted = sample.weigh(apart)
    return np.linalg.lstsq(weighted @ apart.T, weighted @ surprise, rcond=None)[0] @ scores


def _mean_of_the_others(study: Study, codes: np.ndarray, values: FloatArray) -> FloatArray:
    """The mean of some centred values over the other subjects of a level, or 0 if it has none."""
    sample = study.sample
    own = np.ones(sample.n) if sample.weights is None else sample.weights
    in_row = sample.weigh(np.ones(sample.n))
    size = np.bincount(codes, in_row)[codes] - own
    total = np.bincount(codes, in_row * values)[codes] - own * values
    return np.divide(total, size, out=np.zeros(sample.n), where=size > 1e-9 * own)


def with_index(study: Study, names: Sequence[str], has_curves: bool) -> Study:
    """The study with the index last in both designs, in place of the variables' own terms."""
    terms, values, typed = own_terms(study, names), index_of(study, names), study.as_typed
    is_plain = len(terms) == 1 and np.ptp(typed.verification.terms[next(iter(terms))]) == 1
    name = next(iter(terms)) if is_plain else f"index({', '.join(map(as_term, names))})"
    columns = {name: values}
    # Within a level, the ranks of its subjects' scores would tell who was verified.
    has_factor = any(level_codes(study, term) is not None for term in terms)
    is_curved = has_curves and not has_factor and len(np.unique(values)) >= _FEWEST_VALUES
    if is_curved:
        centred = rank_shares(values, study.counts) - 0.5
        columns = {f"rank({name}){end}": centred**k for k, end in enumerate(["", "^2", "^3"], 1)}
    weighted = study.sample.weigh(design := typed.verification.matrix)
    coefficients = np.linalg.lstsq(weighted @ design.T, weighted @ values, rcond=None)[0]
    variables = typed.verification.variables
    return replace(
        study,
        verification=_ending_with(study.verification, columns, name, terms, variables),
        disease=_ending_with(study.disease, columns, name, terms, variables),
        typed=typed,
        curves=(*(x for x in study.curves if x not in terms), *([name] if is_curved else [])),
        index=Index(name, values, coefficients, is_curved),
    )


def _ending_with(
    design: Design,
    columns: dict[str, FloatArray],
    name: str,
    left_out: dict[str, set[str]],
    variables: tuple[str, ...],
) -> Design:
    terms: dict[str, tuple[int, int]] = {}
    kept: list[int] = []
    for term, (start, stop) in design.terms.items():
        if term not in left_out:
            terms[term] = len(kept), len(kept) + stop - start
            kept += range(start, stop)
    matrix = np.vstack([design.matrix[kept], *columns.values()])
    if len(independent_columns(matrix)) < len(matrix):
        raise Refusal(
            f"The formulas' other terms determine {name}, so it cannot reveal lambda",
            "Name a variable in excluded= that differs among subjects who are otherwise alike.",
        )
    return Design(
        (*(design.names[k] for k in kept), *columns),
        terms | {name: (len(kept), len(matrix))},
        tuple(dict.fromkeys(design.variables + variables)),
        matrix,
        design.counts,
    )


def index_of_rows(study: Study, which: str, verification: FloatArray) -> dict[str, FloatArray]:
    """The index's columns for new rows of the typed verification design, by their names.

    A level of a factor takes the mean score of its fitted subjects.
    """
    index, design = study.index, getattr(study, which)
    assert index is not None
    values, span = index.coefficients @ verification, slice(*design.terms[index.name])
    if not index.is_curved:
        return {index.name: values}
    known, first = np.unique(index.values, return_index=True)
    pairs = zip(design.names[span], design.matrix[span], strict=True)
    return {name: np.interp(values, known, column[first]) for name, column in pairs}
