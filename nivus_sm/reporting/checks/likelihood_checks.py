"""Checks of a fit, each with advice that a reader can act on.

They ask whether lambda is determined, whether few subjects carry the estimate, and whether the
formulas have the right shape. See docs/method.md, "The diagnostics".
"""

import numpy as np

from nivus_sm._arguments import counted, named, quoted
from nivus_sm.accuracy.concordance import measure_name
from nivus_sm.fitting.likelihood.fit import LikelihoodFit
from nivus_sm.fitting.likelihood.maximum import Maximum
from nivus_sm.fitting.protocol import Fit
from nivus_sm.inference.checks.check import Check
from nivus_sm.inference.checks.first_stage import identifying
from nivus_sm.inference.checks.footing import (
    disagreement,
    furthest_rival,
    heaviest,
    least_certain,
    msi_at,
)
from nivus_sm.inference.checks.shape import shape_test
from nivus_sm.reporting.checks.excluded_checks import covariate_balance, first_stage
from nivus_sm.reporting.checks.extrapolation import ADVICE
from nivus_sm.reporting.checks.findings import findings
from nivus_sm.study.records import Study

# Three tests at this level raise few false alarms between them.
LEVEL = 0.01
# With this standard error, the interval for an odds ratio spans a factor of 2,500.
_WEAK_SE = 2.0
_FEW_VERIFIED = 20


def quick_checks(study: Study, fit: LikelihoodFit) -> list[Check]:
    """The checks that need no refit."""
    told: dict[str, Check] = {}
    for check, _ in findings(study, fit.maximum, fit.sampling):
        if earlier := told.get(check.check):
            check = check._replace(detail=f"{earlier.detail} {check.detail}", rows=None)
        told[check.check] = check
    if not fit.maximum.converged:
        return list(told.values())
    advice = "IPW and PDR hang on a few subjects: prefer FI or MSI."
    checks = [
        Check("convergence", False, "The search reached a maximum."),
        Check("boundary", False, "No class is fitted as always verified."),
        told["design"]
        if "design" in told and "separation" not in told
        else Check("separation", False, "Neither equation predicts anybody with certainty."),
        _identification(study, fit.maximum),
        _rival(study, fit),
        inverse_weights(study, fit, ADVICE if "overlap" in told else advice),
        few_verified(study),
        _disagreement(study, fit),
    ]
    checks = [told.get(check.check, check) for check in checks]
    if excluded := identifying(study, fit.maximum):
        checks.append(first_stage(study, excluded, fit.sampling))
    return checks + ([told["overlap"]] if "overlap" in told else [])


def shape_checks(study: Study, fit: LikelihoodFit) -> list[Check]:
    """The checks of each formula's shape, which refit the model."""
    checks, excluded = [], identifying(study, fit.maximum)
    robust = f"fit_robust(excluded={list(excluded)!r})" if excluded else "fit_robust()"
    for equation in ("verification", "disease") if fit.maximum.converged else ():
        test = shape_test(study, fit.maximum, fit.sampling, equation)
        outcome = f"(chi2({test.df}) = {test.statistic:.1f}, p = {test.pvalue:.2g})"
        flagged = test.pvalue < LEVEL
        if not test.df:
            detail = "Not tested: the formula has no numeric variable that could bend further."
        elif test.refit is None:
            detail = "Not tested: too few subjects are verified to fit curves."
        elif np.isnan(test.pvalue):
            detail = "Not tested: the design has too few degrees of freedom."
        elif flagged:
            name = test.variables[0]
            before, after = (msi_at(study, fit, each) for each in (fit.maximum, test.refit))
            name = name if name.isidentifier() else f"Q({name!r})"
            detail = (
                f"The {equation} formula fits better with curves in {named(test.variables)} "
                f"{outcome}, and with them the MSI {measure_name(len(study.classes))} moves from "
                f"{before:.3f} to {after:.3f}. A wrong shape can pass for nonignorable "
                f"verification and bias every estimate. A spline such as bs({name}, df=4) or the "
                "cut-offs that clinicians used may help, but lambda would still lean on the shape. "
                f"Take it from what you know with {robust}, or see compare_assumptions()."
            )
        else:
            detail = f"Curves in {named(test.variables)} add little {outcome}."
        checks.append(Check(f"{equation} shape", bool(flagged), detail, not np.isnan(test.pvalue)))
    return checks + ([covariate_balance(study, excluded, fit.sampling)] if excluded else [])


def _identification(study: Study, fit: Maximum) -> Check:
    if not len(fit.restrictions.free_lambdas):
        return Check("identification", False, "Lambda is assumed, not estimated.")
    if (found := least_certain(fit)) is None:
        detail = "Lambda is at the boundary, so it has no standard error."
        return Check("identification", False, detail)
    name, se = study.param_names[found.position], found.se
    certainty = f"standard error {se:.2f}" if se < 100 else "next to no information"
    if se <= _WEAK_SE:
        return Check(
            "identification", False, f"The least certain lambda is {name}, with {certainty}."
        )
    return Check(
        "identification",
        True,
        f"The data says little about {name} ({certainty}), so standard errors are unreliable. "
        "Report the intervals, which allow for that, and sensitivity_analysis(). A variable that "
        "moves verification but says nothing of the class would help, in the verification formula "
        "alone.",
    )


def _rival(study: Study, fit: LikelihoodFit) -> Check:
    if (rival := furthest_rival(study, fit)) is None:
        return Check("rival maximum", False, "No other maximum found comes close in likelihood.")
    lambdas = ", ".join(f"{x:.2f}" for x in rival.lambdas)
    return Check(
        "rival maximum",
        True,
        f"Another maximum, at lambda = ({lambdas}), fits almost as well (deviance "
        f"{rival.deviance:.2f}). Its MSI {measure_name(len(study.classes))} is {rival.msi:.3f}, "
        f"against {rival.best_msi:.3f} here. The intervals span both.",
    )


def inverse_weights(study: Study, fit: Fit, advice: str) -> Check:
    """Whether a few verified subjects stand for a large part of their class."""
    is_heavy, k, largest, effective, rows = heaviest(study, fit)
    detail = (
        f"In class {quoted(study.classes[k])} the largest inverse weight is {largest:,.1f}, and "
        f"the {study.sample.verified_by_class[k]:,} verified have an effective sample size of "
        f"{effective:,.0f}."
    )
    if not is_heavy:
        return Check("inverse weights", False, detail)
    return Check(
        "inverse weights", True, f"{detail} {advice}", brief=detail, rows=rows, of_weights=True
    )


def few_verified(study: Study) -> Check:
    """Whether some class has too few verified subjects for large-sample theory."""
    verified = study.sample.verified_by_class
    label, fewest = study.classes[verified.argmin()], int(verified.min())
    if fewest >= _FEW_VERIFIED:
        detail = f"Every class has at least {fewest:,} verified subjects."
        return Check("few verified", False, detail)
    return Check(
        "few verified",
        True,
        f"Class {quoted(label)} has only {fewest} verified, too few for large-sample standard "
        "errors. Keep the formulas short, compare with bootstrap(), or merge it with a "
        "neighbouring class.",
        brief=f"Class {quoted(label)} has only {counted(fewest, 'verified subject')}.",
    )


def _disagreement(study: Study, fit: Fit) -> Check:
    fi, ipw, pvalue = disagreement(study, fit)
    both_give = f"FI gives {fi:.3f} and IPW {ipw:.3f}"
    if np.isnan(pvalue):
        return Check(
            "FI-IPW disagreement", False, f"{both_give}; their difference cannot be tested."
        )
    if pvalue >= LEVEL:
        return Check(
            "FI-IPW disagreement", False, f"{both_give}, within chance (p = {pvalue:.2g})."
        )
    return Check(
        "FI-IPW disagreement",
        True,
        f"{both_give}, further apart than chance allows (p = {pvalue:.2g}). They agree when both "
        "formulas are right, so try transforms, splines or interactions in them.",
    )
