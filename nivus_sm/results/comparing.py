"""One measure under every assumption that the user can make."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from operator import methodcaller
from typing import Any

import numpy as np

from nivus_sm._arguments import choice, listing, only_if
from nivus_sm._typing import FloatArray
from nivus_sm.accuracy.measure import Measure
from nivus_sm.accuracy.risk import RISK_PARTS
from nivus_sm.assumptions.registry import MISSING_AT_RANDOM
from nivus_sm.assumptions.specification import Specification, brief_with
from nivus_sm.exceptions import Refusal
from nivus_sm.fitting.likelihood.covariance import Covariance
from nivus_sm.fitting.likelihood.fit import LikelihoodFit
from nivus_sm.fitting.likelihood.search import Search
from nivus_sm.fitting.verified import VerifiedFit
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.bounds.worst_case import worst_case
from nivus_sm.inference.checks.check import Check
from nivus_sm.numerics.progress import progress
from nivus_sm.reporting.checks.likelihood_checks import quick_checks, shape_checks
from nivus_sm.reporting.checks.refusals import require_fittable
from nivus_sm.reporting.estimates.estimate import origin_of
from nivus_sm.reporting.estimates.side_by_side import AssumptionComparison
from nivus_sm.reporting.plots.forest import Row
from nivus_sm.reporting.text.manuscript import (
    ESTIMATORS,
    estimated,
    left_out,
    numbers_verified,
    subjects,
    variance,
)
from nivus_sm.reporting.text.words import lower_first, shown_thresholds
from nivus_sm.results.accuracy import AccuracyMethods
from nivus_sm.results.robust import robust_results
from nivus_sm.results.routes import Routes
from nivus_sm.sample.companions import Learned
from nivus_sm.study.arguments.never_verified import sampling_of_others, the_others
from nivus_sm.study.formulas.excluded import only_in_verification
from nivus_sm.study.models.learners import Learners
from nivus_sm.study.records import Study

Measuring = Callable[[Any], Any]
Fitting = Callable[[], tuple[Any, list[Check]]]
# The rows that need nothing from the user.
VERIFIED, MAR, SHAPE, WORST = "verified only", MISSING_AT_RANDOM, "formula shape", "worst case"


def with_shared_learners(
    fits: dict[str, tuple[Any, Specification]], covariance: Covariance, learners: Learners | None
) -> dict[str, tuple[Any, Specification]]:
    """Each row's model and assumption, with any learners cross-fitted once for each model."""
    learned: dict[Any, Learned | None] = {}
    for model, known in fits.values():
        if model not in learned:
            learned[model] = known.cross_fitted(model.data.study, covariance.sampling, learners)
    return {
        name: (model, known.with_learned(learned[model])) for name, (model, known) in fits.items()
    }


@progress("assumptions")
def compare_assumptions(
    model: Any,
    measuring: Measuring,
    fits: dict[str, tuple[Any, Specification]],
    wanted: Any,
    covariance: Covariance,
    alpha: float,
    kind: str,
) -> AssumptionComparison:
    """Every row, those of `fits` from their own models. One that fails keeps its reason."""
    study: Study = model.data.study
    at_random = fits[MAR][1]
    if at_random.never is not None and not at_random.assumption.has_lambda:
        # Nobody is left to be missing at random.
        own_name = "second reference" if at_random.never.has_reference else "never verified"
        fits = {own_name if name == MAR else name: each for name, each in fits.items()}
    names = _read_rows(wanted, list(fits))
    verified = VerifiedFit(study.sample, covariance.sampling)
    # A mistake in the measure itself is the caller's to see, so this row may raise.
    naive = origin_of(measuring(AccuracyMethods(Analysis(verified, study))))
    thresholds = dict.fromkeys([VERIFIED, WORST], naive.measure.cuts)

    def fitted(name: str, assumes: str, fit: Fitting, lead: str) -> Row:
        try:
            results, flags = fit()
            origin = origin_of(measuring(results))
            ends = origin.ends(alpha, kind)
        except Refusal as refusal:
            return Row.failed(name, len(naive.values), refusal.headline, str(refusal))
        thresholds[name] = origin.measure.cuts
        flagged = {flag.check: flag.detail for flag in flags if flag.flagged}
        cautions = " ".join(flagged.values()), origin.extremes, tuple(flagged)
        made = Row(name, assumes, origin.values, ends, origin.interval(kind).name, *cautions, lead)
        return made._replace(
            estimator=only_if(origin.analysis.account.regressions, ESTIMATORS[origin.method]),
            applied=origin.analysis.account.applied,
            regressions=origin.analysis.account.regressions,
            allowance=origin.analysis.account.allowance,
        )

    def verified_only() -> Row:
        interval = naive.ends(alpha, kind), naive.interval(kind).name
        assumes = "the verified are a random sample"
        return Row(VERIFIED, assumes, naive.values, *interval, is_corrected=False)

    def worst() -> Row:
        bounds = worst_case(study.sample, covariance.sampling, naive.measure, alpha)
        assumes = ", but ".join(filter(None, ["nothing", left_out(naive.analysis)]))
        return Row(WORST, assumes, naive.values * np.nan, bounds, "", lead="assumes ")

    makers: dict[str, Callable[[], Row]] = {VERIFIED: verified_only, WORST: worst}
    by_shape = partial(_by_shape, model, at_random, covariance)
    makers[SHAPE] = partial(fitted, SHAPE, _of_shape(study, at_random), by_shape, "assumes that ")
    for name, (its_model, known) in fits.items():
        robust = partial(_robust, its_model, known, covariance)
        makers[name] = partial(fitted, name, known.in_brief(), robust, known.lead_in())
    rows, shown = [makers[name]() for name in names], naive.measure
    own = {name: _at(shown, thresholds[name]) for name in names if name in thresholds}
    if set(own.values()) - {_at(shown, shown.cuts)}:
        # Each fit chose its own thresholds, so the title has none.
        rows = [x._replace(assumes=x.assumes + own.get(x.name, "")) for x in rows]
        shown = replace(shown, cuts=())
    in_note, in_methods = numbers_verified(naive.analysis), subjects(naive.analysis)
    if followed := [own.data.study.sample for own, _ in fits.values() if own is not model]:
        in_note, in_methods = (
            f"Before the follow-up, {lower_first(words)} With the follow-up, "
            f"{followed[0].verified_by_class.sum():,} were verified. Only its own analysis uses "
            "the classes that it added."
            for words in (in_note, in_methods)
        )
    opening = f"{in_methods} {estimated(shown, study.classes, ' under several assumptions')}"
    of_variance = variance(naive.analysis, any(row.regressions for row in rows))
    comparison = AssumptionComparison.of(rows, shown, alpha, study.classes)
    return replace(comparison, _verified=in_note, _opening=opening, _variance=of_variance)


def _at(measure: Measure, thresholds: tuple[FloatArray, ...]) -> str:
    """Some thresholds of a measure's markers, to follow what a row assumes."""
    pairs = zip(measure.markers, thresholds, strict=False)
    each = (shown_thresholds(tuple(map(marker.label, cuts)), marker) for marker, cuts in pairs)
    return f" (cut at {' and '.join(each)})"


def read_measure(measure: Any, threshold: Any) -> Measuring:
    """The function that gives the estimate to compare, from any results."""
    measuring = _without_threshold(measure)
    if measuring is None:
        return methodcaller("diagnostic_table", threshold, parts=measure)
    if threshold is not None:
        raise ValueError(
            f"threshold={threshold!r} would be ignored. It goes with parts of diagnostic_table, "
            "such as 'sensitivity'. For another measure, write lambda r: r.tcf(threshold)."
        )
    return measuring


def _without_threshold(measure: Any) -> Measuring | None:
    if callable(measure):
        return measure
    if measure is None or (isinstance(measure, str) and measure in ("auc", "vus", "hum")):
        return methodcaller(measure or "hum")
    names = measure if isinstance(measure, list | tuple) else [measure]
    if not all(isinstance(name, str) for name in names):
        raise TypeError(
            "measure must be a function of the results, such as lambda r: r.tcf((5.7, 6.5)), or "
            f"a part's name, such as 'sensitivity', not {measure!r}. Assumptions are given by "
            "keyword."
        )
    if names and set(names) <= set(RISK_PARTS):
        return lambda results: results.risk_table().select(list(names))
    return None


def _read_rows(wanted: Any, fitted: list[str]) -> list[str]:
    """The rows' names. `fitted` has missing at random, and then those that the user states."""
    stated = fitted[1:]
    every = [VERIFIED, fitted[0], SHAPE, *stated, WORST]
    if wanted is None:
        return every
    given = [wanted] if isinstance(wanted, str) else wanted
    names = list(dict.fromkeys(choice("Each of rows", name, every) for name in given))
    if unused := [name for name in stated if name not in names]:
        raise ValueError(
            f"rows= leaves out {listing(unused)}, whose assumption would then be ignored. Add it "
            "to rows, or leave its argument out."
        )
    if not names:
        raise ValueError(f"rows is empty. Name some of {listing(every, 12)}.")
    return names


def _of_shape(study: Study, specified: Specification) -> str:
    """What the row of the likelihood assumes."""
    excluded = " and ".join(map(study.words, only_in_verification(study)))
    restriction = only_if(excluded, f", with {excluded} excluded from the disease formula")
    return brief_with(specified.never, f"the formulas, or curves in them, are right{restriction}")


def _by_shape(
    model: Any, specified: Specification, covariance: Covariance
) -> tuple[AccuracyMethods, list[Check]]:
    never, flexible = specified.never, specified.flexible or specified.adds_terms
    study = the_others(model.data.study, never)
    if study.sample.verified.all():
        raise Refusal("All who could be verified were, which leaves no odds to estimate")
    require_fittable(study)
    search = model.data.search if never is None else Search(study.sample)
    best = search.unrestricted
    if not best.converged:
        raise Refusal("The likelihood's search did not converge", "See fit().")
    if best.curvature.ridge.size:
        raise Refusal("These formulas do not identify lambda")
    fit = LikelihoodFit(search, best, sampling_of_others(covariance.sampling, never))
    checks = quick_checks(study, fit) + shape_checks(study, fit)
    analysis = Routes(study, fit, "auto" if flexible else False).likelihood
    return AccuracyMethods(analysis.joined(model.data.study, covariance.sampling, never)), checks


def _robust(model: Any, known: Specification, covariance: Covariance) -> tuple[Any, list[Check]]:
    results, _ = robust_results(model, known, covariance)
    return results, results._checks
