"""The tables that the summaries of all fits share."""

from collections.abc import Sequence
from itertools import zip_longest

import numpy as np
import pandas as pd

from nivus_sm._arguments import counted
from nivus_sm.accuracy import two_classes
from nivus_sm.accuracy.concordance import overall
from nivus_sm.fitting.likelihood.covariance import Covariance
from nivus_sm.formats.report import Table, compact, number
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.bounds.bounded_origin import origin_from
from nivus_sm.inference.intervals.origin import Origin
from nivus_sm.reporting.estimates.paper import value_or_bounds
from nivus_sm.reporting.text.regressions import curve_name
from nivus_sm.reporting.text.words import contrast, interval_headers, method_label, reading
from nivus_sm.sample.marker import Marker
from nivus_sm.study.columns.weights import FREQUENCY
from nivus_sm.study.records import Study, lambda_labels


def header_table(study: Study, class_name: str, more: list[list[str]], title: str) -> Table:
    """The marker, the classes and the formulas, then `more` rows."""
    counts = zip(study.classes, study.sample.verified_by_class, strict=True)
    marker = study.marker
    levels = (
        f": {' < '.join(map(str, marker.levels))}"
        if marker.levels and len(marker.levels) < 9
        else ""
    )
    rows = [
        ["Marker:", f"{marker.words} ({marker.direction} with severity){levels}"],
        ["Classes:", f"{' < '.join(map(str, study.classes))} (in {study.words(class_name)})"],
        ["Verified by class:", ", ".join(f"{label}: {count}" for label, count in counts)],
        ["Verification:", study.formulas[0]],
        ["Disease:", study.formulas[1]],
    ]
    if len(study.classes) == 2:
        rows.insert(2, ["Read as:", reading(study.classes, overall(marker, 2))])
    return Table(rows + more, aligns="ll", stretch=1, title=title)


def curves_row(study: Study) -> list[str]:
    """The row of a header that says which terms gained cubics."""
    curved = ", ".join(map(study.term_in_words, study.curves))
    return ["Curves:", f"{curve_name(study)}s in the ranks of {curved}" if curved else "none"]


def sample_table(
    study: Study, covariance: Covariance, more: dict[str, str], right: dict[str, str]
) -> Table:
    """The numbers of subjects, then `more` on the left, beside other statistics."""
    n, verified = study.sample.n_subjects, int(study.sample.verified_by_class.sum())
    n_zero = study.weights.n_zero if study.weights else 0
    clusters = covariance.sampling.n_clusters
    groups = f" ({counted(clusters, 'group')})" if clusters else ""
    left = {
        "No. Subjects:": number(n, "d"),
        "No. Verified:": f"{verified} ({verified / n:.1%})",
        "Rows excluded (missing):": number(study.rows.excluded.sum() - n_zero, "d"),
        "Covariance Type:": covariance.kind + groups,
    } | more
    if study.weights is not None:
        kind = "Frequency" if study.weights.kind == FREQUENCY else "Sampling"
        left |= {
            f"{kind} weights:": study.weights.name,
            "Rows excluded (weight 0):": number(n_zero, "d"),
        }
    if (strata := covariance.sampling.strata) is not None and strata.any():
        left["No. Strata:"] = number(strata.max() + 1, "d")
    right = {name: value for name, value in right.items() if value}
    rows = [[*a, "", *b] for a, b in zip_longest(left.items(), right.items(), fillvalue=("", ""))]
    return Table(rows, aligns="lrllr", stretch=0)


def equation_tables(
    study: Study,
    coefficients: pd.DataFrame,
    terms: Sequence[str] | None,
    alpha: float,
    symbol: str,
    of_whom: str = "",
) -> list[Table]:
    """A table for each equation that the output of ``tidy()`` has, and one for lambda.

    `of_whom` follows the disease equation's heading, unless that describes everybody.
    """
    lambdas, verify, disease = study.sample.layout
    others, reference = study.compared_classes, study.classes[study.base]
    if terms is None:
        names = [*study.verification.names, *study.disease.names * len(others)]
        terms = [*study.param_names[lambdas], *map(study.term_in_words, names)]
    width = len(study.disease.names)
    blocks = [("Verification", verify)]
    for k, label in enumerate(others):
        start = disease.start + k * width
        blocks.append((f"Disease: {label} vs {reference}{of_whom}", slice(start, start + width)))
    blocks.append(("Nonignorability", lambdas))

    rows = []
    for term, row in zip(terms, coefficients.reindex(study.param_names).itertuples(), strict=True):
        ends = [compact(row.lower, 3), compact(row.upper, 3)]
        if row.status == "estimated":
            test = [number(row.statistic, ".3f"), number(row.pvalue, ".3f")]
            rows.append([term, compact(row.estimate), compact(row.se, 3), *test, *ends])
        elif row.status == "fixed":
            rows.append([term, compact(row.estimate), "(fixed)", "", "", "", ""])
        elif row.status in ("assumed range", "prior"):
            rows.append([term, compact(row.estimate), f"({row.status.split()[-1]})", "", "", *ends])
        else:
            rows.append([term, row.status, "", "", "", "", ""])
    headers = ["coef", "std err", symbol, f"P>|{symbol}|", *interval_headers(alpha)]
    shown = [b for b in blocks if study.param_names[b[1].start] in coefficients.index]
    return [Table(rows[part], [name, *headers]) for name, part in shown]


def odds_table(study: Study, coefficients: pd.DataFrame, alpha: float) -> Table:
    """Lambda as the odds of verification if diseased."""
    rows, headers = [], interval_headers(alpha)
    lambdas = lambda_labels(study.classes, study.lambda_groups)
    for which, row in zip(lambdas, coefficients[: len(lambdas)].itertuples(), strict=True):
        with np.errstate(over="ignore", under="ignore"):
            ratio, lower, upper = np.exp([-row.estimate, -row.upper, -row.lower])
        cells = [compact(ratio), compact(lower, 3), compact(upper, 3)]
        if row.status == "assumed range":
            headers = ["from", "to"]
        elif row.status not in ("estimated", "prior"):
            cells = [cells[0], "(fixed)", ""] if row.status == "fixed" else [row.status, "", ""]
        rows.append([contrast(which, study.classes), *cells])
    return Table(rows, ["Odds of verification, exp(-lambda)", "odds ratio", *headers])


def yes_no_table(analysis: Analysis, marker: Marker, alpha: float) -> list[Table]:
    """For a summary, the diagnostic table of a yes/no test; nothing for any other marker."""
    if len(analysis.classes) > 2 or not marker.is_binary:
        return []
    method = analysis.fit.methods[None]
    measure = two_classes.diagnostic_table(marker, marker.cuts[1:2])
    origin = origin_from(analysis, method, measure)
    ends, kind = origin.ends(alpha), origin.interval().name
    rows = [
        [part.title, *estimate_cells(origin, k), *(number(end, ".3f") for end in ends[k])]
        for k, part in enumerate(measure.parts)
    ]
    heading = f"{method_label(method)}, with {kind} intervals"
    return [Table(rows, [heading, "estimate", "std err", *interval_headers(alpha)])]


def estimate_cells(origin: Origin, part: int) -> list[str]:
    """A part's estimate or bounds, and its standard error."""
    se = origin.se[part]
    if np.isinf(se):
        return ["not identified", ""]
    return [value_or_bounds(origin, part), number(se, ".3f")]
