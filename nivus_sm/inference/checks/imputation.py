"""What the disease formula lacks, for an estimator that imputes the classes by it.

Imputed classes know only the formula's variables. Score tests tell whether one that it lacks
affected verification and tells of the class. See docs/method.md, "The diagnostics".
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from nivus_sm._arguments import named, quoted
from nivus_sm._typing import FloatArray
from nivus_sm.accuracy.measure import Measure
from nivus_sm.fitting.protocol import Fit
from nivus_sm.inference.analysis import Analysis
from nivus_sm.numerics.whitening import residual
from nivus_sm.sample.marker import Marker
from nivus_sm.sample.subjects import rank_shares
from nivus_sm.study.formulas.excluded import only_in_verification
from nivus_sm.study.formulas.terms import parse, term_uses
from nivus_sm.study.records import Study

# A variable counts as driving verification, and as telling of the class, at this level each.
_LEVEL = 0.035
# A marker of which the formula leaves only this share of the spread adds nothing to it.
_UNEXPLAINED = 0.05


def imputation_notes(
    analysis: Analysis, marker: Marker | None, methods: Sequence[str]
) -> list[str]:
    """What to say if classes are imputed without the marker, or without what drove verification."""
    study, notes = analysis.study, []
    imputing = " and ".join(method.upper() for method in methods if analysis.fit.imputes(method))
    if not imputing or study is None:
        return []
    if marker is not None and not _is_modelled(study, analysis.fit, marker):
        notes.append(
            f"The marker {quoted(marker.name)} is not in the disease formula, so the classes "
            f"imputed for {imputing} ignore it, which usually pulls its accuracy towards chance. "
            + _remedy(analysis, marker.name, "Add it to the disease formula")
        )
    omitted = [
        x for x in _omitted(study, analysis.fit) if not notes or x != getattr(marker, "name", "")
    ]
    if omitted and set(omitted) <= _identifying(analysis):
        notes.append(
            f"{named(omitted)} tells more of the class of the verified than the model allows. A "
            "formula may have the wrong shape, or the exclusion restriction may be false. Compare "
            f"with fit_robust(excluded={omitted!r})."
        )
    elif omitted:
        notes.append(
            f"{named(omitted)} had a part in who was verified and tells of the class, but is not "
            f"in the disease formula, so the classes imputed for {imputing} are biased. If it "
            "cannot bear on the class itself, this shows that lambda is not as assumed: keep it "
            "out, and use fit() or fit_robust(excluded=...). Otherwise add it to the disease "
            "formula, or use method='ipw' or fit_robust()."
        )
    return notes


def ignored_columns(analysis: Analysis, method: str, measure: Measure) -> list[Marker]:
    """The markers and subgroups of a measure whose link with the class an imputation cannot see."""
    study, fit = analysis.study, analysis.fit
    if study is None or not fit.imputes(method):
        return []

    def is_ignored(column: Marker) -> bool:
        if column in measure.markers:
            return not _is_modelled(study, fit, column)
        return bool(subgroup_note(analysis, method, measure, column))

    return list(filter(is_ignored, dict.fromkeys([*measure.markers, *_groupings(measure)])))


def _groupings(measure: Measure) -> list[Marker]:
    return [subgroup.groups for part in measure.elementary for subgroup in part.within]


def subgroup_note(analysis: Analysis, method: str, measure: Measure, groups: Marker) -> str:
    """What to say if the formula leaves the subgroups no room to differ."""
    study, imputed = analysis.study, f"the classes imputed for {method.upper()}"
    if not analysis.fit.imputes(method) or study is None:
        return ""
    if not _is_modelled(study, analysis.fit, groups):
        return (
            f"{quoted(groups.name)} is not in the disease formula, so {imputed} ignore it, which "
            "pulls the subgroups together. "
            + _remedy(analysis, groups.name, "Add it, and its interaction with the marker")
        )
    terms = [{use.name for use in term_uses(x)} for x in parse(study.formulas[1], "disease").terms]
    by = _sources(study, groups)
    for marker in measure.markers:
        own = _sources(study, marker)
        if own and by and not any(term & own and term & by for term in terms):
            return (
                f"The disease formula has no interaction of {quoted(marker.name)} with "
                f"{quoted(groups.name)}, so {imputed} make the marker act alike in all subgroups, "
                f"and their differences are the formula's doing. Add {min(own)} * {min(by)} to "
                "it, or use method='ipw'."
            )
    return ""


def _identifying(analysis: Analysis) -> set[str]:
    """The variables that must stay out of the disease formula, as an open lambda rests on that."""
    study, is_open = analysis.study, len(analysis.fit.refitter.free) > 0
    return set(only_in_verification(study)) if study is not None and is_open else set()


def _remedy(analysis: Analysis, name: str, addition: str) -> str:
    if name in _identifying(analysis):
        return "Use method='ipw', and keep it out of that formula, as that identifies lambda."
    return f"{addition}, or use method='ipw'."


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


def _is_modelled(study: Study, fit: Fit, marker: Marker) -> bool:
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


def _omitted(study: Study, fit: Fit) -> list[str]:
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
