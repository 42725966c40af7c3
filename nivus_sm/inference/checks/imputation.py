"""What the disease formula lacks, for an estimator that imputes the classes by it.

Imputed classes know only the formula's variables. Score tests tell whether one that it lacks
affected verification and tells of the class. See docs/method.md, "The diagnostics".
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from nivus_sm._typing import FloatArray
from nivus_sm.accuracy.measure import Measure
from nivus_sm.fitting.protocol import Fit
from nivus_sm.inference.analysis import Analysis
from nivus_sm.numerics.whitening import residual
from nivus_sm.sample.marker import Marker
from nivus_sm.sample.subjects import rank_shares
from nivus_sm.study.formulas.terms import parse, term_uses
from nivus_sm.study.records import Study

# A variable counts as driving verification, and as telling of the class, at this level each.
_LEVEL = 0.035
# A marker of which the formula leaves only this share of the spread adds nothing to it.
_UNEXPLAINED = 0.05


class Interaction(NamedTuple):
    """A marker, and the variables of the disease formula that it and a grouping are made from."""

    marker: Marker
    of_marker: str
    of_groups: str


def ignored_columns(analysis: Analysis, method: str, measure: Measure) -> list[Marker]:
    """The markers and subgroups of a measure whose link with the class an imputation cannot see."""
    study, fit = analysis.study, analysis.fit
    if study is None or not fit.imputes(method):
        return []

    def is_ignored(column: Marker) -> bool:
        if not is_modelled(study, fit, column):
            return True
        return column not in measure.markers and bool(lacking_interaction(study, measure, column))

    return list(filter(is_ignored, dict.fromkeys([*measure.markers, *_groupings(measure)])))


def _groupings(measure: Measure) -> list[Marker]:
    return [subgroup.groups for part in measure.elementary for subgroup in part.within]


def lacking_interaction(study: Study, measure: Measure, groups: Marker) -> Interaction | None:
    """One that the formula needs for a marker to act differently in the subgroups."""
    terms = [{use.name for use in term_uses(x)} for x in parse(study.formulas[1], "disease").terms]
    by = _sources(study, groups)
    for marker in measure.markers:
        own = _sources(study, marker)
        if own and by and not any(term & own and term & by for term in terms):
            return Interaction(marker, min(own), min(by))
    return None


def _sources(study: Study, marker: Marker) -> set[str]:
    """The variables of the disease formula of which a marker is a function, step by step."""
    is_column = marker.values is study.marker.values or marker.known is not None
    if is_column and marker.name in study.disease.variables:
        return {marker.name}
    order, starts, sources = marker.ranking.order, marker.ranking.starts, set()
    for name in study.disease.variables:
        values = study.columns[name]
        coded = isinstance(values.dtype, pd.CategoricalDtype)
        numbers = (values.cat.codes if coded else values).to_numpy(dtype=float)[order]
        low, high = (ufunc.reduceat(numbers, starts) for ufunc in (np.minimum, np.maximum))
        # A grouping's levels may come in any order, but a measurement must follow the variable.
        steps = (
            np.argsort(low)
            if marker.levels
            else np.arange(len(low))[:: -1 if low[0] > low[-1] else 1]
        )
        if (high[steps][:-1] < low[steps][1:]).all():
            sources.add(name)
    return sources


def is_modelled(study: Study, fit: Fit, marker: Marker) -> bool:
    """Whether a marker is a function of the formula's variables, as the fit's own score is."""
    if _sources(study, marker):
        return True
    fitted = fit.weights("fi").values
    fitted = fitted / fitted.sum(axis=0)
    basis = np.vstack([study.sample.disease, fitted, np.log(fitted + 1e-300), fit.if_unverified])
    ranks = rank_shares(marker.values, None)
    # Bands of such a score are told from it by a cut, as are bands of a variable.
    order, starts = marker.ranking.order, marker.ranking.starts
    ends = (
        np.minimum.reduceat(fitted[:, order], starts, 1),
        np.maximum.reduceat(fitted[:, order], starts, 1),
    )
    if (ends[1][:, :-1] <= ends[0][:, 1:]).all(axis=1).any():
        return True
    return any(residual(basis, x).std() <= _UNEXPLAINED * x.std() for x in (marker.values, ranks))


def omitted_variables(study: Study, fit: Fit) -> list[str]:
    """The variables that only the verification formula has, and that score tests show to matter."""
    design, sample = study.verification, fit.sample
    names = [name for name in design.variables if name not in study.disease.variables]
    if not names:
        return []
    joint = fit.weights("fi_alt").values
    surprises = (sample.outcomes[:-1] - joint / joint.sum(axis=0))[:-1] * sample.verified
    terms = {term.name(): term_uses(term) for term in parse(study.formulas[0], "the").terms}

    def is_significant(left: FloatArray, extra: FloatArray, base: FloatArray, among: Any) -> bool:
        extra = np.array([residual(base, x, sample.weigh(among * 1.0)) for x in extra])
        scores = (left[:, None] * extra).reshape(-1, sample.n)
        inverse, rank = linalg.pinvh(fit.sampling.products(scores), rtol=1e-9, return_rank=True)
        total = sample.weigh(scores).sum(axis=1)
        return fit.sampling.reference.pvalue(total @ inverse @ total, rank) < _LEVEL

    def matters(name: str) -> bool:
        own = np.zeros(len(design.names), dtype=bool)
        for term, span in design.terms.items():
            own[slice(*span)] = any(use.name == name for use in terms.get(term, ()))
        extra, others = design.matrix[own], np.vstack([design.matrix[~own], np.ones(sample.n)])
        flags = residual(others, sample.verified * 1.0, sample.counts)[None]
        return is_significant(flags, extra, others, np.ones(sample.n)) and is_significant(
            surprises, extra, sample.disease, sample.verified
        )

    return list(filter(matters, names))
