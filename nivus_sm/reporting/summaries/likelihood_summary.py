"""The summary of a fit."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from nivus_sm._arguments import only_if
from nivus_sm.accuracy.concordance import measure_name, overall
from nivus_sm.fitting.likelihood.covariance import Covariance
from nivus_sm.fitting.likelihood.estimators import PAPER_METHODS
from nivus_sm.fitting.likelihood.fit import LikelihoodFit
from nivus_sm.fitting.likelihood.maximum import Maximum
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.checks.first_stage import WEAK_F
from nivus_sm.inference.checks.imputation import imputation_notes
from nivus_sm.inference.checks.likelihood_checks import quick_checks
from nivus_sm.inference.intervals.bounded_origin import by_method
from nivus_sm.inference.intervals.hypotheses import HypothesisTest
from nivus_sm.reporting.summaries.shared_tables import (
    curves_row,
    equation_tables,
    header_table,
    odds_table,
    sample_table,
    yes_no_table,
)
from nivus_sm.reporting.text.assumed import Restriction
from nivus_sm.reporting.text.tables import TextSummary, TextTable, interval_headers, pvalue
from nivus_sm.reporting.text.words import method_in_full, range_note
from nivus_sm.study.records import Study

_ADVISE_A_PROFILE = ("boundary", "identification", "rival maximum")


def summarise(
    study: Study,
    analysis: Analysis,
    fit: LikelihoodFit,
    covariance: Covariance,
    coefficients: pd.DataFrame,
    test: HypothesisTest | None,
    *,
    statistics: dict[str, str],
    class_name: str,
    terms: Sequence[str] | None,
    title: str | None,
    alpha: float,
    symbol: str,
) -> TextSummary:
    """Assemble the tables and notes. `coefficients` is the output of ``tidy()``."""
    best = fit.maximum
    estimates, notes = _estimates(study, analysis, fit, alpha)
    tables = [
        _header(study, best, class_name, title),
        sample_table(study, covariance, {"Converged:": str(best.converged)}, statistics),
        *equation_tables(study, coefficients, terms, alpha, symbol),
        odds_table(study, coefficients, alpha),
    ]
    flagged = [check for check in quick_checks(study, fit) if check.flagged]
    notes += [check.detail for check in flagged]
    if test is not None:
        row = ["lambda = 0 (likelihood ratio)", f"{test.statistic:.3f}", str(test.df)]
        headers = [
            "Test of missing at random (MAR)",
            "chi2",
            "df",
            "P>F" if test.df_design else "P>chi2",
        ]
        tables.append(TextTable([[*row, pvalue(test.pvalue)]], headers))
        excluded = Restriction.of(study, fit)
        notes.append(_source_of_lambda(study, excluded))
        # No figure of a single fit tells when they are too short, so some note always says it.
        if not any(check.check in _ADVISE_A_PROFILE for check in flagged):
            name = measure_name(len(study.classes))
            notes[-1] += (
                f" With lambda estimated, the Wald intervals of the {name} can be too short. For a "
                f"report, use {name.lower()}_table(kind='profile')."
            )
        notes += _test_notes(test, best, covariance, alpha, excluded)
    return TextSummary(
        [*tables, estimates, *yes_no_table(analysis, study.marker, alpha)], [*study.notes, *notes]
    )


def _source_of_lambda(study: Study, excluded: Restriction | None) -> str:
    if excluded is None:
        return (
            "Lambda is read off the shape of the formulas, which real data seldom has exactly. "
            "Say what you know of the unverified with fit_robust(), or see the answer under each "
            "assumption with compare_assumptions()."
        )
    curves = only_if(study.typed is None, "fit(flexible=True) leans less on that shape, and ")
    return (
        f"{excluded.in_full()} {curves}fit_robust(excluded={list(excluded.names)!r}) uses the "
        "restriction alone."
    )


def _header(study: Study, fit: Maximum, class_name: str, title: str | None) -> TextTable:
    restrictions = fit.restrictions
    if restrictions.is_mar:
        treatment = "fixed at 0: verification is assumed missing at random"
    elif not len(restrictions.free_lambdas):
        treatment = "fixed at assumed values"
    elif restrictions.prior_sd is not None:
        treatment = f"penalised, by a normal prior with mean 0 and sd {restrictions.prior_sd:g}"
    else:
        treatment = "estimated by maximum likelihood"
    rows = [["Lambda:", treatment]]
    if study.typed is not None:
        rows.append(curves_row(study))
    if restrictions.coef_prior_sd is not None:
        rows.append(["Coefficients:", f"penalised, with sd {restrictions.coef_prior_sd:g}"])
    title = "Nonignorable Verification Model Results" if title is None else title
    return header_table(study, class_name, rows, title)


def _estimates(
    study: Study, analysis: Analysis, fit: LikelihoodFit, alpha: float
) -> tuple[TextTable, list[str]]:
    name, marker = measure_name(len(study.classes)), study.marker
    described: dict[str, str] = {method: method_in_full(method) for method in PAPER_METHODS}
    if fit.maximum.restrictions.is_mar:
        described["pdr"] = "PDR (under MAR: SPE)"
    rows, notes = [], imputation_notes(analysis, marker, ["fi", "msi"])
    measure = overall(marker, len(study.classes))
    for origin in by_method(analysis, measure, PAPER_METHODS):
        method, (value,), (se,) = origin.method, origin.values, origin.se
        (ends,) = origin.ends(alpha, "wald")
        if method == "msi" and origin.doubts_wald(alpha) and not origin.is_profiled:
            notes.append(
                "Wald's intervals are too short for so few verified subjects. MSI's beta interval "
                "is {:.3f} to {:.3f}.".format(*origin.ends(alpha, "beta")[0])
            )
        spread = (
            [f"{x:.3f}" for x in (se, *ends)] if np.isfinite(se) else ["not identified", "", ""]
        )
        rows.append([described[method], f"{value:.4f}", *spread])
        notes.append(range_note(f"The {method.upper()} estimate of the {name}", value) or "")
    baseline = f"1/{math.factorial(len(study.classes))}"
    headers = [f"{name} of {marker.name} (chance is {baseline})", "estimate", "std err"]
    return TextTable(rows, headers + interval_headers(alpha)), [note for note in notes if note]


def _test_notes(
    test: HypothesisTest,
    fit: Maximum,
    covariance: Covariance,
    alpha: float,
    excluded: Restriction | None,
) -> list[str]:
    notes = []
    if test.pvalue < max(alpha, 0.05) and (excluded is None or excluded.strength < WEAK_F):
        notes.append(
            "The evidence against MAR rests on the shape of the formulas: a curve or threshold "
            "that they lack looks like nonignorable verification. Check it with diagnose()."
        )
    if covariance.sampling.is_survey:
        notes.append(
            "The test of MAR, the profiles and the AIC are corrected for the survey's design."
        )
    elif covariance.sampling.clusters is not None:
        notes.append("The test of MAR is corrected for the clusters.")
    if not fit.restrictions.is_unrestricted:
        notes.append("The test of MAR is that of the unpenalised fit with every lambda free.")
    return notes
