"""Tests of each formula's shape, by adding curves in its numeric variables.

The model with the curves is held against the one without, by the likelihood ratio. See
docs/method.md, "The diagnostics".
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from nivus_sm.fitting.added_terms import DEMANDED, TermSearch
from nivus_sm.fitting.likelihood.covariance import design_effect
from nivus_sm.fitting.likelihood.maximum import Maximum
from nivus_sm.fitting.likelihood.search import Search
from nivus_sm.fitting.robust.fit import RobustFit
from nivus_sm.numerics.whitening import residual
from nivus_sm.sample.sampling import Sampling
from nivus_sm.sample.subjects import rank_shares
from nivus_sm.study.formulas.demanded import measurements, searched
from nivus_sm.study.records import Study

# What this many subjects do not refute is too slight for a warning.
_MOST_TESTED = 16_000
# A fitted probability is taken to be no nearer than this to 0 or 1.
_NEAREST = 1e-12


class ShapeTest(NamedTuple):
    """A likelihood ratio test of added curves in `variables`; NaN if it could not be made."""

    variables: list[str]
    statistic: float
    df: int
    pvalue: float
    refit: Maximum | None = None


def shape_test(study: Study, fit: Maximum, sampling: Sampling, equation: str) -> ShapeTest:
    """Add squares and cubes of the ranks, which no outlier or skewness can dominate."""
    sample = fit.sample
    design = getattr(sample, equation)
    informative = sample.verified if equation == "disease" else np.ones(sample.n, dtype=bool)
    variables, widened = [], design
    for name in getattr(study, equation).variables:
        if study.columns[name].dtype.kind not in "if":
            continue
        shares = rank_shares(study.columns[name].to_numpy(), sample.counts)
        ranks = (shares * sample.size + 0.5) / (sample.size + 1)
        before = len(widened)
        for curve in (ranks**2, ranks**3):
            if residual(widened[:, informative], curve[informative]).std() > 1e-6:
                added = residual(widened, curve, sample.counts)
                added /= np.sqrt(np.average(added**2, weights=sample.counts))
                widened = np.vstack([widened, added])
        if len(widened) > before:
            variables.append(name)

    larger = replace(sample, **{equation: widened})
    df = larger.n_params - sample.n_params
    if not df or larger.n_params > sample.verified_by_class.sum():
        return ShapeTest(variables, np.nan, df, np.nan)
    _, verify, disease = larger.layout
    part = verify if equation == "verification" else disease
    positions = np.arange(part.start, part.stop).reshape(-1, len(widened))[:, len(design) :].ravel()
    start = np.zeros(larger.n_params)
    start[np.setdiff1d(np.arange(larger.n_params), positions)] = fit.params
    refit = Search(larger).maximise(fit.restrictions, start=start)
    effect = design_effect(refit, sampling, np.eye(larger.n_params)[positions])
    statistic = 2 * (refit.value - fit.value) / effect
    return ShapeTest(variables, statistic, df, sampling.reference.pvalue(statistic, df), refit)


def lambda_explains_shape(study: Study, fit: RobustFit) -> bool:
    """Whether the fit's own lambda bends the chance of verification as the data demand."""
    if not fit.params[fit.sample.layout.lambdas].any():
        return False
    rows, sample, drawn = searched(study, fit.sampling, _MOST_TESTED)
    variables = measurements(study, "verification", rows)
    offset = special.logit(fit.weighting.chances[rows].clip(_NEAREST, 1 - _NEAREST))
    design, verified = sample.verification, sample.verified
    search = TermSearch(design, verified, sample.counts, variables, drawn, offset)
    return search.first_term(DEMANDED) is None
