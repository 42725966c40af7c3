"""One measure under every assumption that the user can make."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from nivus_sm.exceptions import Refusal
from nivus_sm.fitting.likelihood.covariance import Covariance
from nivus_sm.fitting.likelihood.fit import LikelihoodFit
from nivus_sm.fitting.likelihood.search import Search
from nivus_sm.fitting.verified import VerifiedFit
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.checks.check import Check
from nivus_sm.inference.checks.likelihood_checks import quick_checks, shape_checks
from nivus_sm.inference.checks.refusals import require_fittable
from nivus_sm.inference.intervals.worst_case import worst_case
from nivus_sm.numerics.progress import progress
from nivus_sm.reporting.estimates.base import origin_of
from nivus_sm.reporting.estimates.paper import numbers_verified
from nivus_sm.reporting.estimates.side_by_side import AssumptionComparison
from nivus_sm.reporting.plots.forest import Row
from nivus_sm.reporting.text.assumed import in_brief, lead_in, never_in_brief
from nivus_sm.results.accuracy import AccuracyMethods
from nivus_sm.results.likelihood import NISelectionResults
from nivus_sm.results.robust import robust_results
from nivus_sm.sample.assumption import Assumption, NeverVerified
from nivus_sm.study.never_verified import sampling_of_others, the_others
from nivus_sm.study.records import Study

Measuring = Callable[[Any], Any]


@progress("assumptions")
def compare_assumptions(
    model: Any,
    measure: Measuring | None,
    fits: dict[str, tuple[Any, Assumption]],
    never: NeverVerified | None,
    covariance: Covariance,
    alpha: float,
    kind: str,
) -> AssumptionComparison:
    """Every row, those of `fits` from their own models. One that fails keeps its reason."""
    study: Study = model.data.study
    if measure is not None and not callable(measure):
        raise TypeError(
            "measure must be a function of the results, such as lambda r: r.tcf((5.7, 6.5)), not "
            f"{measure!r}. Assumptions are given by keyword."
        )
    measuring: Measuring = measure or (lambda results: results.hum())
    verified = VerifiedFit(study.sample, covariance.sampling)
    # A mistake in the measure itself is the caller's to see, so this row may raise.
    naive = origin_of(measuring(AccuracyMethods(Analysis(verified, study))))

    def row(name: str, assumes: str, fit: Callable[[], tuple[Any, list[Check]]], lead: str) -> Row:
        try:
            results, flags = fit()
            origin = origin_of(measuring(results))
            ends = origin.ends(alpha, kind)
        except ValueError as error:
            headline = error.headline if isinstance(error, Refusal) else str(error).rstrip(".")
            return Row.failed(name, len(naive.values), headline, str(error))
        flagged = {flag.check: flag.detail for flag in flags if flag.flagged}
        cautions = " ".join(flagged.values()), origin.extremes, tuple(flagged)
        return Row(name, assumes, origin.values, ends, origin.interval(kind).name, *cautions, lead)

    jobs: list[tuple[str, str, Any, str]] = [
        (name, in_brief(known), partial(_robust, own, known, covariance), lead_in(known))
        for name, (own, known) in fits.items()
    ]
    shape = "both formulas are exactly right"
    shape = shape if never is None else f"{never_in_brief(never)}, and among the others {shape}"
    by_shape = partial(_by_shape, model, never, covariance)
    jobs.insert(1, ("formula shape", shape, by_shape, "assumes that "))
    bounds = worst_case(study.sample, covariance.sampling, naive.measure, alpha)
    rows = [
        Row(
            "verified only",
            "the verified are a random sample",
            naive.values,
            naive.ends(alpha, kind),
            naive.interval(kind).name,
        ),
        *(row(*job) for job in jobs),
        Row("worst case", "nothing", naive.values * np.nan, bounds, "", lead="assumes "),
    ]
    comparison = AssumptionComparison.of(rows, naive.measure, alpha, study.classes)
    return replace(comparison, _verified=numbers_verified(naive.analysis))


def _by_shape(
    model: Any, never: NeverVerified | None, covariance: Covariance
) -> tuple[AccuracyMethods, list[Check]]:
    study = the_others(model.data.study, never)
    if study.sample.verified.all():
        raise Refusal("All who could be verified were, so there is no lambda to estimate")
    require_fittable(study)
    search = model.data.search if never is None else Search(study.sample)
    best = search.unrestricted
    if not best.converged:
        raise Refusal("The likelihood's search did not converge", "See fit().")
    if best.curvature.ridge.size:
        raise ValueError("These formulas do not identify lambda.")
    fit = LikelihoodFit(search, best, sampling_of_others(covariance.sampling, never))
    checks = quick_checks(study, fit) + shape_checks(study, fit)
    if never is None:
        return NISelectionResults(model, fit, covariance, {}), checks
    analysis = Analysis(fit, study).joined(model.data.study, covariance.sampling, never)
    return AccuracyMethods(analysis), checks


def _robust(model: Any, known: Assumption, covariance: Covariance) -> tuple[Any, list[Check]]:
    results, _ = robust_results(model, known, covariance)
    return results, results._checks
