"""The summary of a fit."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from nivus_sm.accuracy.concordance import measure_name, overall
from nivus_sm.exceptions import Refusal
from nivus_sm.fitting.likelihood.covariance import Covariance
from nivus_sm.fitting.likelihood.estimators import PAPER_METHODS
from nivus_sm.fitting.likelihood.fit import LikelihoodFit
from nivus_sm.fitting.likelihood.maximum import Maximum
from nivus_sm.fitting.robust.weighting import DOUBLY_ROBUST
from nivus_sm.formats.report import Table, number
from nivus_sm.formats.summary import TextSummary
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.bounds.bounded_origin import by_method, origin_from
from nivus_sm.inference.checks.first_stage import WEAK_F
from nivus_sm.inference.intervals.hypotheses import HypothesisTest, mar_test
from nivus_sm.reporting.checks.imputed import imputation_notes
from nivus_sm.reporting.checks.likelihood_checks import quick_checks
from nivus_sm.reporting.summaries.shared_tables import (
    curves_row,
    equation_tables,
    header_table,
    odds_table,
    sample_table,
    yes_no_table,
)
from nivus_sm.reporting.text.assumed import Restriction, spanned
from nivus_sm.reporting.text.words import interval_headers, method_in_full, range_note
from nivus_sm.study.records import Study


def summarise(
    study: Study,
    analysis: Analysis,
    robust: Callable[[], Analysis] | None,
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
    """Assemble the tables and notes. `coefficients` is the output of ``tidy()``.

    With lambda fixed, `robust` gives the fit of the default estimator.
    """
    best, usual, refused = fit.maximum, analysis, []
    try:
        usual = analysis if robust is None else robust()
    except Refusal as refusal:
        refused = [f"There is no doubly robust estimate, so the others extrapolate. {refusal}"]
    estimates, notes = _estimates(study, analysis, usual, fit, alpha)
    notes = [*refused, *notes]
    tables = [
        _header(study, best, class_name, title),
        sample_table(study, covariance, {"Converged:": str(best.converged)}, statistics),
        *equation_tables(study, coefficients, terms, alpha, symbol),
        odds_table(study, coefficients, alpha),
    ]
    flagged = [check for check in quick_checks(study, fit) if check.flagged]
    notes += [check.detail for check in flagged]
    if test is not None:
        tests = {"lambda = 0 (likelihood ratio)": test} | _within_curved(analysis)
        rows = [
            [k, number(x.statistic, ".3f"), number(x.df or 0, "d"), number(x.pvalue, ".3f")]
            for k, x in tests.items()
        ]
        headers = [
            "Test of missing at random (MAR)",
            "chi2",
            "df",
            "P>F" if test.df_design else "P>chi2",
        ]
        tables.append(Table(rows, headers))
        excluded = Restriction.of(study, fit)
        notes.append(_source_of_lambda(study, excluded))
        notes += _test_notes(test, best, covariance, alpha, excluded)
    return TextSummary(
        [*tables, estimates, *yes_no_table(usual, study.marker, alpha)], [*study.notes, *notes]
    )


def _within_curved(analysis: Analysis) -> dict[str, HypothesisTest]:
    """The test of MAR within the curved model, if that fits better."""
    curved = analysis.rivals and analysis.rivals.curved
    if not curved or not isinstance(fit := curved.fit, LikelihoodFit):
        return {}
    return {"the same, with curves": mar_test(fit.over_every_lambda, fit.search.mar, fit.sampling)}


def _source_of_lambda(study: Study, excluded: Restriction | None) -> str:
    if excluded is None:
        return (
            "Lambda is read off the shape of the formulas, which real data seldom has exactly. "
            "Say what you know of the unverified with fit_robust(), or see the answer under each "
            "assumption with compare_assumptions()."
        )
    return (
        f"{excluded.in_full()} fit_robust(excluded={list(excluded.names)!r}) uses the restriction "
        "alone."
    )


def _header(study: Study, fit: Maximum, class_name: str, title: str | None) -> Table:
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
    study: Study, analysis: Analysis, usual: Analysis, fit: LikelihoodFit, alpha: float
) -> tuple[Table, list[str]]:
    name, marker = measure_name(len(study.classes)), study.marker
    described = {method: method_in_full(method) for method in (DOUBLY_ROBUST, *PAPER_METHODS)}
    if fit.maximum.restrictions.is_mar:
        described["pdr"] = "PDR (under MAR: SPE)"
    rows, notes = [], [spanned(analysis), *imputation_notes(analysis, marker, ["fi", "msi"])]
    measure = overall(marker, len(study.classes))
    origins = by_method(analysis, measure, PAPER_METHODS)
    if usual is not analysis:
        origins.insert(0, origin_from(usual, DOUBLY_ROBUST, measure))
        default = "The default estimate is DR, which is that of fit_robust() at this lambda."
        notes.insert(0, f"{default} {usual.account.allowance}".strip())
    for origin in origins:
        method, (value,), (se,) = origin.method, origin.values, origin.se
        (ends,) = origin.ends(alpha)
        spread = (
            [number(x, ".3f") for x in (se, *ends)]
            if np.isfinite(se)
            else ["not identified", "", ""]
        )
        rows.append([described[method], number(value, ".4f"), *spread])
        notes.append(range_note(f"The {method.upper()} estimate of the {name}", value) or "")
    baseline = f"1/{math.factorial(len(study.classes))}"
    headers = [f"{name} of {marker.words} (chance is {baseline})", "estimate", "std err"]
    return Table(rows, headers + interval_headers(alpha)), [note for note in notes if note]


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
    elif covariance.kind != "nonrobust":
        notes.append("The test of MAR is corrected by the sandwich covariance.")
    if not fit.restrictions.is_unrestricted:
        notes.append("The test of MAR is that of the unpenalised fit with every lambda free.")
    return notes
