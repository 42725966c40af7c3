"""The terms of a fit with learners: the marker, and their out-of-fold scores."""

from dataclasses import replace

import numpy as np

from nivus_sm._typing import BoolArray, FloatArray
from nivus_sm.sample.companions import Learned
from nivus_sm.sample.marker import Marker
from nivus_sm.study.formulas.designs import Design, independent_columns
from nivus_sm.study.formulas.terms import as_term
from nivus_sm.study.records import Study


def with_scores(
    study: Study, learned: Learned, groups: Marker | None, has_instruments: bool
) -> Study:
    """The study with learned terms in both equations, and an intercept for each of any `groups`."""
    marker, sample = study.marker, study.sample
    of_both: dict[str, FloatArray] = {"Intercept": np.ones(sample.n)}
    if groups is not None:
        for level in range(1, len(groups.levels or ())):
            of_both[as_term(f"{groups.name}={groups.label(level)}")] = 1.0 * (
                groups.values == level
            )
    of_disease: dict[str, FloatArray] = {}
    is_apart = has_instruments and marker.name not in study.verification.variables
    (of_disease if is_apart else of_both)[as_term(marker.name)] = marker.values
    if learned.verification is not None:
        (of_both["verification_score"],) = learned.verification
    # The instruments are in the class scores, which must then stay out of the verification terms.
    for k, scores in enumerate(learned.disease, 1):
        name = "disease_score" if sample.n_classes == 2 else f"disease_score_{k}"
        (of_disease if has_instruments else of_both)[name] = scores
    verification = _design(study.verification, of_both, np.ones(sample.n, dtype=bool))
    disease = _design(study.disease, of_both | of_disease, sample.verified)
    return replace(study, verification=verification, disease=disease, typed=study)


def _design(plain: Design, columns: dict[str, FloatArray], among: BoolArray) -> Design:
    """Without the columns that earlier ones determine `among` some rows, as a constant score is."""
    matrix = np.array(list(columns.values()))
    kept = independent_columns(matrix[:, among])
    names = tuple(list(columns)[k] for k in kept)
    terms = {name: (k, k + 1) for k, name in enumerate(names)}
    return Design(names, terms, plain.variables, matrix[kept], plain.counts)
