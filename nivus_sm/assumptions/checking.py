"""The checks of a robust fit: those of its weights and its shape, and its assumption's own."""

from nivus_sm.assumptions.solving import Fitted, wanted_terms
from nivus_sm.inference.checks.check import Check
from nivus_sm.inference.checks.overlap import overlap, overlap_of_formulas
from nivus_sm.inference.checks.shape import lambda_explains_shape
from nivus_sm.inference.over_lambda.landscape import Landscape
from nivus_sm.reporting.checks.extrapolation import ADVICE, overlap_check
from nivus_sm.reporting.checks.likelihood_checks import few_verified, inverse_weights
from nivus_sm.reporting.checks.robust_checks import disease_separation, learner_checks
from nivus_sm.reporting.checks.typed_shape import lacking_terms


def all_checks(fitted: Fitted, landscape: Landscape) -> list[Check]:
    """Every check that suits the fit's assumption."""
    study, fit, specified = fitted
    return refitless_checks(fitted) + specified.assumption.checks(study, fit, landscape)


def refitless_checks(fitted: Fitted) -> list[Check]:
    """The checks that need no refit, whose flags stand beneath the estimates."""
    study, fit, specified = fitted
    return _of_weights(fitted) + specified.assumption.quick_checks(study, fit)


def _of_weights(fitted: Fitted) -> list[Check]:
    study, fit, specified = fitted
    if fit.sample.verified.all():
        return [few_verified(study)]
    if not specified.assumption.needs_overlap:
        return [few_verified(study), disease_separation(study, fit, False)]
    lack = _overlap(fitted)
    advice = "The estimate hangs on a few subjects. Compare with bootstrap() and worst_case()."
    heavy = inverse_weights(study, fit, ADVICE if lack.flagged else advice)
    checks = [lack, heavy, few_verified(study), disease_separation(study, fit, lack.flagged)]
    return checks + _shape(fitted, lack)


def urgent_flags(fitted: Fitted) -> list[Check]:
    """The flags that must not wait for `diagnose`."""
    study, fit, specified = fitted
    known = specified.assumption
    checks = known.quick_checks(study, fit) + known.urgent_checks(study, fit)
    if known.needs_overlap:
        lack = _overlap(fitted)
        checks += [lack, *_shape(fitted, lack)]
    checks += learner_checks(study.as_typed.sample, specified.learned)
    return [check for check in checks if check.flagged]


def _overlap(fitted: Fitted) -> Check:
    study, fit, specified = fitted
    chances, by_design = fit.weighting.chances, fit.sample.odds is not None
    if by_design or specified.learned is not None:
        return overlap_check(study, overlap(study, chances, fit.sampling, by_design))
    return overlap_check(study, overlap_of_formulas(study, chances, fit.sampling))


def _shape(fitted: Fitted, lack: Check) -> list[Check]:
    # A cut-off below which nobody is verified calls for another remedy than a term.
    if lack.flagged:
        return []
    study, fit, specified = fitted
    flag = lacking_terms(study, wanted_terms(study, specified, fit.sampling), specified.adds_terms)
    if flag is None or (not specified.adds_terms and lambda_explains_shape(study, fit)):
        return []
    return [flag]
