"""What is unusual about where a fit ended, in the words of warnings, summaries and diagnostics.

A search may stop short, end at the boundary or under separation, or find the likelihood flat in
lambda. See docs/method.md, "The diagnostics".
"""

from typing import NamedTuple

import numpy as np

from nivus_sm import exceptions
from nivus_sm._arguments import counted, named, only_if, quoted
from nivus_sm._typing import BoolArray
from nivus_sm.fitting.likelihood.maximum import Maximum
from nivus_sm.inference.checks.check import Check
from nivus_sm.inference.checks.first_stage import identifying
from nivus_sm.inference.checks.overlap import overlap_of_formulas
from nivus_sm.reporting.checks.extrapolation import ADVICE, overlap_check
from nivus_sm.sample.sampling import Sampling
from nivus_sm.study.records import Study
from nivus_sm.study.unverified.by_result import results_all_verified

# A fitted probability this near to 0 or 1 is certain.
CERTAIN = 1e-6


class Finding(NamedTuple):
    """A flagged check, and the category of its warning if it needs one."""

    check: Check
    category: type[exceptions.NIVUSWarning] | None


def findings(study: Study, fit: Maximum, sampling: Sampling) -> list[Finding]:
    """All that a user must be told about the fit."""
    fitted = fit.probabilities
    chances = np.einsum("kn,kn->n", fitted.disease, fitted.verification)
    lack = overlap_check(study, overlap_of_formulas(study, chances, sampling))
    unusual = [Finding(lack, exceptions.EstimateWarning)] if lack.flagged else []
    if not fit.converged:
        tamed = only_if(len(fit.restrictions.free_lambdas), "lambda_prior_sd=2.5 or ")
        advice = f"Raise maxiter, simplify the formulas, or set {tamed}coef_prior_sd=10."
        message = (
            f"The fit did not converge in {counted(fit.iterations, 'iteration')}, so its numbers "
            f"should not be used. {ADVICE if lack.flagged else advice}"
        )
        return [
            Finding(Check("convergence", True, message), exceptions.ConvergenceWarning),
            *unusual,
        ]
    curvature, names = fit.curvature, np.array(study.param_names)
    unbounded = curvature.unbounded(study.to_user)
    lambdas, verify, disease = study.sample.layout
    if curvature.always_verified:
        always = [study.classes[k] for k in curvature.always_verified]
        which = f"class{only_if(len(always) > 1, 'es')} {' and '.join(map(quoted, always))}"
        part = slice(0, lambdas.stop if "verification" in curvature.separated else verify.stop)
        message = (
            f"The fit is at the boundary: it is best with every subject of {which} verified, so "
            f"{_subject(names[part][unbounded[part]])} unbounded. The accuracy estimates are the "
            "finite limits there. Their standard errors take the boundary as certain, but their "
            f"intervals do not.{only_if(lack.flagged, f' {ADVICE}')}"
        )
        brief = (
            f"The estimate takes every subject of {which} to have been verified. The interval "
            "allows for other values of lambda."
        )
        unusual.append(Finding(Check("boundary", True, message, brief=brief), None))
    for equation in curvature.separated:
        part = slice(0, verify.stop) if equation == "verification" else disease
        if equation == "verification" and (
            design := _designed(study, fit, names[part][unbounded[part]])
        ):
            unusual.append(design)
            continue
        predicted = "who is verified" if equation == "verification" else "or rules out a class"
        advice = (
            "Merge sparse factor levels or remove terms from that formula, or keep the "
            "coefficients finite with coef_prior_sd=10."
        )
        if equation == "verification" and (excluded := identifying(study, fit)):
            advice += f" Keep {named(excluded)} in it, as that identifies lambda."
        message = (
            f"Separation in the {equation} equation: for some subjects it predicts {predicted} "
            f"with certainty, so {_subject(names[part][unbounded[part]])} unbounded, and standard "
            f"errors may be too small. {ADVICE if lack.flagged else advice}"
        )
        if equation == "disease":
            certain = (fitted.disease.min(axis=0) < CERTAIN) & ~study.sample.verified
        else:
            certain = np.abs(fitted.verification - 0.5).min(axis=0) > 0.5 - CERTAIN
        check = separation(equation, message, certain)
        unusual.append(Finding(check, exceptions.SeparationWarning))
    if curvature.ridge.size:
        flat = names[curvature.unidentified(study.to_user)]
        message = (
            f"{_subject(flat)} not identified: other values fit equally well, as happens when the "
            "formulas are saturated, as those of a table of counts are. The estimates shown are "
            "one choice among many. Use fit_mar() and sensitivity_analysis(), say what you know "
            "of the unverified with fit_robust(), or see the answers side by side with "
            "compare_assumptions()."
        )
        unusual.append(
            Finding(Check("identification", True, message), exceptions.IdentificationWarning)
        )
    return unusual


def separation(equation: str, detail: str, certain: BoolArray) -> Check:
    """The flag of an equation that is `certain` of some subjects, shape (n_rows,)."""
    brief = (
        f"The {equation} equation is certain of some subjects, so the interval may be too short."
    )
    return Check("separation", True, detail, brief=brief, rows=certain)


def _designed(study: Study, fit: Maximum, unbounded: np.ndarray) -> Finding | None:
    """The finding if the verification equation only follows a rule on the test's result."""
    chances, marker = fit.probabilities.verification, study.marker
    certain, excluded = chances.min(axis=0) > 1 - CERTAIN, chances.max(axis=0) < CERTAIN
    if certain.all() or not (design := results_all_verified(marker, fit.sample, certain)):
        return None
    if excluded.any():
        return None
    message = (
        f"{design}, as under a design that verifies all positives and a share of the negatives. "
        f"Their chance of verification is 1, so {_subject(unbounded)} unbounded, which does the "
        "accuracy estimates no harm. If the protocol fixed the chances, "
        "fit_robust(probabilities=...) takes them as known."
    )
    # It is worth a warning only if lambda is estimated, of which those subjects then tell nothing.
    category = exceptions.DesignWarning if len(fit.restrictions.free_lambdas) else None
    return Finding(Check("design", True, message), category)


def _subject(names: np.ndarray) -> str:
    return f"{named(names, 4)} {'is' if len(names) == 1 else 'are'}"
