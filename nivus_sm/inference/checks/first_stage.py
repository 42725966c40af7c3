"""How strongly the excluded variables move verification, and whether subjects differ with them.

See docs/method.md, "An exclusion restriction".
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from nivus_sm._arguments import named, only_if
from nivus_sm._typing import FloatArray
from nivus_sm.fitting.likelihood.maximum import Maximum
from nivus_sm.inference.checks.check import Check
from nivus_sm.numerics.whitening import residual
from nivus_sm.sample.sampling import Sampling
from nivus_sm.sample.subjects import rank_shares
from nivus_sm.study.formulas.excluded import (
    first_stage_of,
    index_of,
    level_codes,
    only_in_verification,
    own_terms,
)
from nivus_sm.study.records import Study

# Staiger and Stock's rule of thumb.
WEAK_F = 10.0
_UNBALANCED = 0.01


def identifying(study: Study, fit: Maximum) -> tuple[str, ...]:
    """The variables whose exclusion from the disease formula identifies an estimated lambda."""
    return only_in_verification(study) if len(fit.restrictions.free_lambdas) else ()


def first_stage_f(study: Study, names: Sequence[str], sampling: Sampling) -> float:
    """The robust joint F of the excluded columns, in a linear regression of being verified.

    The regression also has the terms of the disease formula, as it was typed. A factor counts as
    one column, and residuals are those from the index, which no subject can pull to themselves.
    """
    typed, sample = study.as_typed, study.sample
    _, apart, surprise = first_stage_of(typed, names, sampling)
    covariates = np.vstack([np.ones(sample.n), typed.disease.matrix])
    index = residual(covariates, index_of(typed, names, sampling), sample.counts)
    if not (spread := sample.weigh(index) @ index) > 1e-12:
        return 0.0
    slope = sample.weigh(index) @ surprise / spread
    # Levels that do not differ give scores that lean against their own subjects.
    if slope < 0 and any(level_codes(study, x) is not None for x in own_terms(study, names)):
        return 0.0
    apart = apart / np.maximum(np.abs(apart).max(axis=1, keepdims=True), 1e-300)
    sums, products = sample.weigh(apart) @ surprise, sampling.products
    covariance = products(apart * (surprise - slope * index)) + 1e-30 * np.eye(len(sums))
    inverse, rank = linalg.pinvh(covariance, rtol=1e-12, return_rank=True)
    return float(sums @ inverse @ sums / rank)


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
    typed, sample = study.as_typed, study.sample
    columns = dict(zip(typed.disease.names, typed.disease.matrix, strict=True))
    columns.setdefault(study.marker.name, study.marker.values)
    columns = {name: values for name, values in columns.items() if np.ptp(values) > 0}
    ranks = np.array([rank_shares(x, sample.counts) - 0.5 for x in columns.values()])
    index = index_of(typed, names, sampling)
    terms: FloatArray = ranks * (index - np.average(index, weights=sample.counts))
    sums, covariance = sample.weigh(terms).sum(axis=1), sampling.products(terms)
    inverse, df = linalg.pinvh(covariance, rtol=1e-9, return_rank=True)
    statistic = float(sums @ inverse @ sums)
    pvalue = sampling.reference.pvalue(statistic, df) if df else np.nan
    outcome = f"{named(names, 12)} (chi2({df}) = {statistic:.1f}, p = {pvalue:.2g})"
    if not pvalue < _UNBALANCED:
        detail = f"There is no sign that the marker and the covariates differ with {outcome}."
        return Check("exclusion balance", False, detail, not np.isnan(pvalue), is_shown=True)
    most = list(columns)[int(np.argmax(sums**2 / np.diag(covariance)))]
    detail = (
        f"The subjects differ with {outcome}{only_if(df > 1, ', above all')} in {most}. The "
        "disease formula allows for that. But they may then also differ in what was not recorded, "
        "and the exclusion restriction would be false. Compare with other assumptions in "
        "compare_assumptions()."
    )
    return Check("exclusion balance", True, detail)
