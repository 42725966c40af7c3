"""The summary of a robust fit."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nivus_sm._arguments import only_if
from nivus_sm.accuracy.concordance import overall
from nivus_sm.assumptions.solving import Fitted
from nivus_sm.fitting.likelihood.covariance import Covariance
from nivus_sm.fitting.robust.weighting import DOUBLY_ROBUST, INVERSE_WEIGHTS
from nivus_sm.formats.report import Table, number
from nivus_sm.formats.summary import TextSummary
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.bounds.bounded_origin import origin_from
from nivus_sm.inference.checks.check import Check
from nivus_sm.reporting.estimates.paper import bounds_note, pieces_note
from nivus_sm.reporting.summaries.shared_tables import (
    curves_row,
    equation_tables,
    estimate_cells,
    header_table,
    odds_table,
    sample_table,
    yes_no_table,
)
from nivus_sm.reporting.text.assumed import learned_terms
from nivus_sm.reporting.text.words import (
    interval_headers,
    method_in_full,
    place_in_range,
    range_note,
)
from nivus_sm.study.formulas.demanded import added_names
from nivus_sm.study.records import Study


def summarise_robust(
    fitted: Fitted,
    analysis: Analysis,
    covariance: Covariance,
    coefficients: pd.DataFrame,
    checks: Sequence[Check],
    *,
    title: str | None,
    alpha: float,
) -> TextSummary:
    """The assumption and the answer first, and the equations after them."""
    study, fit, specified = fitted
    assumption = specified.assumption
    rows = [["Assumption:", specified.in_full(study.classes)]]
    if specified.learned is not None:
        rows.append(["Terms:", learned_terms(specified.learned)])
    if specified.flexible:
        rows.append(curves_row(study))
    if study.added:
        rows.append(
            [
                "Added terms:",
                f"{', '.join(map(study.term_in_words, added_names(study)))}. "
                f"{analysis.account.allowance}",
            ]
        )
    title = "Robust Verification Model Results" if title is None else title
    weights = fit.weights(INVERSE_WEIGHTS)
    effective = weights.totals.sum() ** 2 / np.vdot(weights.totals, weights.values)
    right = {
        "Effective No. Verified:": number(effective, ".0f"),
        "Largest weight:": number(weights.values.max(), ".1f"),
        **assumption.statistics(study, fit),
    }
    estimates, notes = _estimates(study, analysis, alpha)
    tables = [
        header_table(study, study.class_name, rows, title),
        sample_table(analysis.study or study, covariance, {}, right),
        *estimates,
        *yes_no_table(analysis, analysis.subjects.marker, alpha),
        *([odds_table(study, coefficients, alpha)] if assumption.has_lambda else []),
        *equation_tables(
            study,
            coefficients,
            None,
            alpha,
            "t" if fit.sampling.reference.df < np.inf else "z",
            " (the verified)",
        ),
    ]
    notes += [check.detail for check in checks if check.flagged]
    notes.append(
        "The data cannot confirm the assumption; compare_assumptions() shows what rests on it. "
        f"Given it, {assumption.formulas_needed}. The disease equation describes the verified."
    )
    return TextSummary(tables, [*study.notes, *notes])


def _estimates(study: Study, analysis: Analysis, alpha: float) -> tuple[list[Table], list[str]]:
    measure, rows, notes = overall(analysis.subjects.marker, len(study.classes)), [], []
    for method in analysis.fit.usual_methods:
        origin = origin_from(analysis, method, measure)
        (ends,), name = origin.ends(alpha), origin.interval().name
        cells = [*estimate_cells(origin, 0), *(number(end, ".3f") for end in ends)]
        rows.append([method_in_full(method), *cells])
        notes += [bounds_note(origin), only_if(method == DOUBLY_ROBUST, pieces_note(origin))]
        if note := range_note(
            f"The {method.upper()} estimate of the {measure.name}", origin.values[0]
        ):
            notes.append(note)
        extremes = origin.extremes if method == DOUBLY_ROBUST and origin.knows_all_weights else None
        if extremes is not None:
            notes.append(
                f"Estimates and standard errors are those at {place_in_range(analysis)}. Over all "
                + "of it, the DR estimate runs from {:.3f} to {:.3f}.".format(*extremes[0])
            )
    heading = f"{measure.name} of {study.marker.words}, with {name} intervals"
    return [Table(rows, [heading, "estimate", "std err", *interval_headers(alpha)])], notes
