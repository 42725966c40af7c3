"""The checks of an exclusion restriction: its strength, and the balance of the covariates."""

from collections.abc import Sequence

import numpy as np

from nivus_sm._arguments import named, only_if
from nivus_sm.inference.checks.check import Check
from nivus_sm.inference.checks.first_stage import WEAK_F, balance, first_stage_f
from nivus_sm.sample.sampling import Sampling
from nivus_sm.study.records import Study

_UNBALANCED = 0.01


def first_stage(study: Study, names: Sequence[str], sampling: Sampling) -> Check:
    """Whether the excluded variables move verification enough to reveal lambda."""
    f, variables = first_stage_f(study, names, sampling), named(names, 12)
    if f >= WEAK_F:
        detail = f"Verification depends strongly enough on {variables} (first-stage F = {f:,.1f})."
        return Check("exclusion strength", False, detail, is_shown=True)
    brief = (
        f"Verification depends only weakly on {variables} (first-stage F = {f:.1f}, where "
        f"{WEAK_F:g} is the usual least), so the data say little about lambda."
    )
    advice = (
        "An honest interval is then wide, and the estimate may lie anywhere in it. Find a stronger "
        "variable, or add what you know of lambda with fit_robust(lambda_range=...)."
    )
    return Check("exclusion strength", True, f"{brief} {advice}", brief=brief)


def covariate_balance(study: Study, names: Sequence[str], sampling: Sampling) -> Check:
    """Whether the marker and the disease formula's terms differ with the index."""
    statistic, df, pvalue, most = balance(study, names, sampling)
    outcome = f"{named(names, 12)} (chi2({df}) = {statistic:.1f}, p = {pvalue:.2g})"
    if not pvalue < _UNBALANCED:
        detail = f"There is no sign that the marker and the covariates differ with {outcome}."
        return Check("exclusion balance", False, detail, not np.isnan(pvalue), is_shown=True)
    detail = (
        f"The subjects differ with {outcome}{only_if(df > 1, ', above all')} in {most}. The "
        "disease formula allows for that. But they may then also differ in what was not recorded, "
        "and the exclusion restriction would be false. Compare with other assumptions in "
        "compare_assumptions()."
    )
    return Check("exclusion balance", True, detail)
