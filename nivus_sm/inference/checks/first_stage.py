"""How strongly the excluded variables move verification, and whether subjects differ with them.

See docs/method.md, "An exclusion restriction".
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from nivus_sm._typing import FloatArray
from nivus_sm.fitting.likelihood.maximum import Maximum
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


class Balance(NamedTuple):
    """A score test, and the column that differs `most`."""

    statistic: float
    df: int
    pvalue: float
    most: str


def identifying(study: Study, fit: Maximum) -> tuple[str, ...]:
    """The variables whose exclusion from the disease formula identifies an estimated lambda."""
    return only_in_verification(study) if len(fit.restrictions.free_lambdas) else ()


def first_stage_f(study: Study, names: Sequence[str], sampling: Sampling) -> float:
    """The robust joint F of the excluded columns, in a linear regression of being verified.

    The regression also has the terms of the disease formula, as it was typed. A factor counts as
    one column, and residuals are those from the index, which no subject can pull to themselves.
    """
    typed, sample = study.as_typed, study.sample
    _, apart, surprise = stage = first_stage_of(typed, names, sampling)
    covariates = np.vstack([np.ones(sample.n), typed.disease.matrix])
    index = residual(covariates, index_of(typed, stage, sampling), sample.counts)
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


def balance(study: Study, names: Sequence[str], sampling: Sampling) -> Balance:
    """Whether the marker and the disease formula's terms differ with the index."""
    typed, sample = study.as_typed, study.sample
    columns = dict(zip(typed.disease.names, typed.disease.matrix, strict=True))
    columns.setdefault(study.marker.name, study.marker.values)
    columns = {name: values for name, values in columns.items() if np.ptp(values) > 0}
    ranks = np.array([rank_shares(x, sample.counts) - 0.5 for x in columns.values()])
    index = index_of(typed, first_stage_of(typed, names, sampling), sampling)
    terms: FloatArray = ranks * (index - np.average(index, weights=sample.counts))
    sums, covariance = sample.weigh(terms).sum(axis=1), sampling.products(terms)
    inverse, df = linalg.pinvh(covariance, rtol=1e-9, return_rank=True)
    statistic = float(sums @ inverse @ sums)
    pvalue = sampling.reference.pvalue(statistic, df) if df else np.nan
    most = list(columns)[int(np.argmax(sums**2 / np.diag(covariance)))] if df else ""
    return Balance(statistic, df, pvalue, most)
