"""The summary of a fit."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nivus_sm._arguments import counted
from nivus_sm.accuracy.concordance import measure_name, overall
from nivus_sm.accuracy.measure import estimate
from nivus_sm.accuracy.scales import normal_quantile, wald_interval
from nivus_sm.fitting.likelihood.covariance import Covariance
from nivus_sm.fitting.likelihood.estimators import PAPER_METHODS
from nivus_sm.fitting.likelihood.fit import LikelihoodFit
from nivus_sm.fitting.likelihood.maximum import Maximum
from nivus_sm.inference.diagnostics import quick_checks
from nivus_sm.inference.hypotheses import HypothesisTest
from nivus_sm.reporting.tables import TextSummary, TextTable, interval_headers, number, pvalue
from nivus_sm.reporting.words import range_note, unmodelled_marker_note
from nivus_sm.study.records import Study


def summarise(
    study: Study,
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
    estimates, notes = _estimates(study, fit, alpha)
    tables = [
        _header(study, best, class_name, title),
        _statistics(study, best, covariance, statistics),
        *_equations(study, coefficients, terms, alpha, symbol),
    ]
    notes += [check.detail for check in quick_checks(study, fit) if check.flagged]
    if test is not None:
        row = ["lambda = 0 (likelihood ratio)", f"{test.statistic:.3f}", str(test.df)]
        headers = ["Test of missing at random (MAR)", "chi2", "df", "P>chi2"]
        tables.append(TextTable([[*row, pvalue(test.pvalue)]], headers))
        # No figure of a single fit tells when they are too short, so some note always says it.
        if not any("kind='profile'" in note for note in notes):
            name = measure_name(len(study.classes))
            notes.append(
                f"With lambda estimated, the Wald intervals of the {name} can be too short. For a "
                f"report, use {name.lower()}_table(kind='profile')."
            )
        notes += _test_notes(test, best, covariance, alpha)
    return TextSummary([*tables, estimates], [*study.notes, *notes])


def _header(study: Study, fit: Maximum, class_name: str, title: str | None) -> TextTable:
    assumptions = fit.assumptions
    if assumptions.is_mar:
        treatment = "fixed at 0: verification is assumed missing at random"
    elif not len(assumptions.free_lambdas):
        treatment = "fixed at assumed values"
    elif assumptions.prior_sd is not None:
        treatment = f"penalised, by a normal prior with mean 0 and sd {assumptions.prior_sd:g}"
    else:
        treatment = "estimated by maximum likelihood"
    counts = zip(study.classes, study.sample.verified_by_class, strict=True)
    rows = [
        ["Marker:", f"{study.marker.name} ({study.marker.direction} with severity)"],
        ["Classes:", f"{' < '.join(map(str, study.classes))} (in {class_name})"],
        ["Verified by class:", ", ".join(f"{label}: {count}" for label, count in counts)],
        ["Verification:", study.formulas[0]],
        ["Disease:", study.formulas[1]],
        ["Lambda:", treatment],
    ]
    title = "Nonignorable Verification Model Results" if title is None else title
    return TextTable(rows, aligns="ll", stretch=1, title=title)


def _statistics(
    study: Study, fit: Maximum, covariance: Covariance, right: dict[str, str]
) -> TextTable:
    n, verified = study.sample.n, int(study.sample.verified.sum())
    clusters = covariance.sampling.n_clusters
    groups = f" ({counted(clusters, 'group')})" if clusters else ""
    left = {
        "No. Subjects:": str(n),
        "No. Verified:": f"{verified} ({verified / n:.1%})",
        "Rows dropped (gaps):": str(study.rows.n_dropped),
        "Covariance Type:": covariance.kind + groups,
        "Converged:": str(fit.converged),
    }
    rows = [[*a, "", *b] for a, b in zip(left.items(), right.items(), strict=True)]
    return TextTable(rows, aligns="lrllr", stretch=0)


def _equations(
    study: Study, coefficients: pd.DataFrame, terms: Sequence[str] | None, alpha: float, symbol: str
) -> list[TextTable]:
    lambdas, verify, disease = study.sample.layout
    *others, reference = study.classes
    if terms is None:
        terms = [*study.param_names[lambdas], *study.verification.names]
        terms += study.disease.names * len(others)
    width = len(study.disease.names)
    blocks = [("Verification", verify)]
    for k, label in enumerate(others):
        start = disease.start + k * width
        blocks.append((f"Disease: {label} vs {reference}", slice(start, start + width)))
    blocks.append(("Nonignorability", lambdas))

    rows, ratios = [], []
    for term, row in zip(terms, coefficients.itertuples(), strict=True):
        if row.status == "estimated":
            test = [f"{row.statistic:.3f}", pvalue(row.pvalue)]
            ends = [number(row.lower, 3), number(row.upper, 3)]
            rows.append([term, number(row.estimate), number(row.se, 3), *test, *ends])
        elif row.status == "fixed":
            rows.append([term, number(row.estimate), "(fixed)", "", "", "", ""])
        else:
            rows.append([term, row.status, "", "", "", "", ""])
    for label, row in zip(others, coefficients[lambdas].itertuples(), strict=True):
        with np.errstate(over="ignore", under="ignore"):
            ratio, lower, upper = np.exp([row.estimate, row.lower, row.upper])
        cells = {
            "estimated": [number(ratio), number(lower, 3), number(upper, 3)],
            "fixed": [number(ratio), "(fixed)", ""],
        }.get(row.status, [row.status, "", ""])
        ratios.append([f"class {label} vs {reference}", *cells])

    headers = ["coef", "std err", symbol, f"P>|{symbol}|", *interval_headers(alpha)]
    tables = [TextTable(rows[part], [name, *headers]) for name, part in blocks]
    headers = ["Odds of verification, exp(lambda)", "odds ratio", *interval_headers(alpha)]
    return [*tables, TextTable(ratios, headers)]


def _estimates(study: Study, fit: LikelihoodFit, alpha: float) -> tuple[TextTable, list[str]]:
    name, marker = measure_name(len(study.classes)), study.marker
    described = {
        "fi": "FI (full imputation)",
        "msi": "MSI (mean score imputation)",
        "ipw": "IPW (inverse probability weights)",
        "pdr": "PDR (under MAR: SPE)"
        if fit.maximum.assumptions.is_mar
        else "PDR (pseudo doubly robust)",
    }
    rows, notes = [], [unmodelled_marker_note(study, fit, marker, ["fi", "msi"])]
    found = estimate(fit, overall(marker, len(study.classes)), PAPER_METHODS)
    for method, value, se in zip(PAPER_METHODS, found.values, found.se, strict=True):
        ends = wald_interval(value, normal_quantile(alpha) * se)
        spread = (
            [f"{x:.3f}" for x in (se, *ends)] if np.isfinite(se) else ["not identified", "", ""]
        )
        rows.append([described[method], f"{value:.4f}", *spread])
        notes.append(range_note(f"The {method.upper()} estimate of the {name}", value))
    baseline = "1/6" if name == "VUS" else "1/2"
    headers = [f"{name} of {marker.name} (chance is {baseline})", "estimate", "std err"]
    return TextTable(rows, headers + interval_headers(alpha)), [note for note in notes if note]


def _test_notes(
    test: HypothesisTest, fit: Maximum, covariance: Covariance, alpha: float
) -> list[str]:
    notes = []
    if test.pvalue < max(alpha, 0.05):
        notes.append(
            "The evidence against MAR rests on the shape of the formulas: a curve or threshold "
            "that they lack looks like nonignorable verification. Check it with diagnose()."
        )
    if covariance.sampling.clusters is not None:
        notes.append(
            "The likelihood ratio test ignores the clusters. For a test that allows for them, "
            "use wald_test() on the lambdas."
        )
    if not fit.assumptions.is_unrestricted:
        notes.append("The test of MAR is that of the unpenalised fit with every lambda free.")
    return notes
