"""What the data demand of a study's formulas, searched for once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from nivus_sm._typing import FloatArray, IntArray
from nivus_sm.fitting.added_terms import Shape, TermSearch, improves_disease
from nivus_sm.sample.added import Term
from nivus_sm.sample.marker import Marker
from nivus_sm.sample.sampling import Sampling
from nivus_sm.sample.subjects import Sample
from nivus_sm.study.formulas.designs import Design
from nivus_sm.study.formulas.terms import parse
from nivus_sm.study.records import Study

# The most different subjects who are searched.
_MOST_SEARCHED = 100_000


class Demanded(NamedTuple):
    """The shape of verification, and whether its terms tell of the verified classes too."""

    shape: Shape
    improves_disease: bool


class Searched(NamedTuple):
    """The rows of a study that are searched, with their own sample and sampling."""

    rows: IntArray
    sample: Sample
    sampling: Sampling


def demanded(study: Study, sampling: Sampling, instruments: Sequence[str] = ()) -> Demanded:
    """What the formulas lack as they were typed.

    Doctors act on the test, so the marker is tried even if the verification formula leaves it out,
    unless it is one of the `instruments`.
    """
    study, marker = study.as_typed, study.marker
    tries_marker = marker.name not in (*study.verification.variables, *instruments)
    # Without clusters, a study has only one way of being sampled.
    key = None if sampling.clusters is None else sampling, tries_marker
    if key not in study.searches:
        rows, sample, drawn = searched(study, sampling, _MOST_SEARCHED)
        variables = measurements(study, "verification", rows)
        if tries_marker:
            variables[marker.name] = marker.values[rows]
        search = TermSearch(sample.verification, sample.verified, sample.counts, variables, drawn)
        shape = search.shape()
        added = np.array(list(map(search.column, shape.terms)))
        is_both = bool(shape.terms) and improves_disease(sample, added, drawn)
        shape = shape._replace(terms=tuple(_with_level(term, marker) for term in shape.terms))
        study.searches.setdefault(key, Demanded(shape, is_both))
    return study.searches[key]


def improved_chances(study: Study, shape: Shape) -> FloatArray:
    """Each subject's chance of verification with the demanded terms, shape (n_rows,)."""
    typed = study.as_typed
    return shape.chances(typed.sample.verification, values_of(typed, shape.terms))


def searched(study: Study, sampling: Sampling, most: int) -> Searched:
    """Every row, or in a large study those with the first so many values of the variables.

    They are chosen by a hash of those values, so a table of counts gives the same subjects as its
    rows in any order, and the choice cannot depend on who was verified.
    """
    sample = study.sample
    if sample.n <= most:
        return Searched(np.arange(sample.n), sample, sampling)
    hashes = pd.util.hash_pandas_object(study.columns, index=False).to_numpy()
    distinct = np.sort(hashes)
    distinct = distinct[np.r_[True, distinct[1:] != distinct[:-1]]]
    chosen = np.flatnonzero(hashes <= distinct[:most][-1])
    clusters = None if sampling.clusters is None else sampling.clusters[chosen]
    alike, repeats, _ = sample.take(chosen).merged([hashes[chosen], clusters])
    rows = chosen[alike]
    return Searched(rows, sample.take(rows).repeated(repeats), sampling.take(rows, repeats))


def measurements(study: Study, equation: str, rows: IntArray) -> dict[str, FloatArray]:
    """Some rows of a formula's numeric variables, but for those that it takes as factors."""
    design: Design = getattr(study, equation)
    names = [name for name in design.variables if study.columns[name].dtype.kind in "if"]
    formula = study.formulas[equation == "disease"]
    if "C(" in formula:
        uses = parse(formula, equation).uses
        names = [x for x in names if any(use.name == x and use.role != "factor" for use in uses)]
    columns = {name: study.columns[name].to_numpy(dtype=float)[rows] for name in names}
    return {name: values for name, values in columns.items() if _has_three_values(values)}


def values_of(
    study: Study, terms: Sequence[Term], new: pd.DataFrame | None = None
) -> dict[str, FloatArray]:
    """The variables of some terms, in the study's own rows or in `new` ones."""
    columns, marker = study.columns if new is None else new, study.marker

    def numbers(name: str) -> FloatArray:
        if name == marker.name and marker.levels:
            return 1.0 * pd.Index(marker.levels).get_indexer(columns[name].astype(object))
        return columns[name].to_numpy(dtype=float)

    return {term.variable: numbers(term.variable) for term in terms}


def added_names(study: Study) -> tuple[str, ...]:
    """The names of a study's added terms, but for any that its other terms determine."""
    return tuple(name for name in map(term_name, study.added) if name in study.verification.terms)


def term_name(term: Term) -> str:
    """A term in the data's own words, as in 'ddimer >= 500' or 'rank(ddimer)^2'."""
    if term.is_step:
        return f"{term.variable} >= {cut_off(term)}"
    return f"rank({term.variable})" + (f"^{term.power}" if term.power > 1 else "")


def cut_off(term: Term) -> str:
    """Where a step is, with every digit that it has."""
    return term.level or repr(float(term.cut)).removesuffix(".0")


def _with_level(term: Term, marker: Marker) -> Term:
    """A step in a marker with levels is named by the first level above it."""
    if term.is_step and term.variable == marker.name and marker.levels:
        return term._replace(level=str(marker.label(np.ceil(term.cut))))
    return term


def _has_three_values(values: FloatArray) -> bool:
    return bool(((values > values.min()) & (values < values.max())).any())
