"""Tests that print what they test."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from nivus_sm._arguments import choice
from nivus_sm.fitting.likelihood.covariance import design_effect
from nivus_sm.fitting.likelihood.maximum import Maximum
from nivus_sm.sample.sampling import Sampling

_RELATIONS = {"larger": ">", "smaller": "<", "two-sided": "!="}


@dataclass(frozen=True, repr=False)
class HypothesisTest:
    """The outcome of a test.

    Attributes
    ----------
    statistic : float
        Chi-squared if `df` is set, and standard normal otherwise.
    df : int or None
        The degrees of freedom.
    pvalue : float
        NaN where the test is not defined.
    name, null, alternative : str
        The test and its hypotheses, in words.
    """

    name: str
    null: str
    alternative: str
    statistic: float
    pvalue: float
    df: int | None = None

    def __repr__(self) -> str:
        symbol = "z" if self.df is None else f"chi2({self.df})"
        return (
            f"{self.name}\nH0: {self.null}\nH1: {self.alternative}\n"
            f"{symbol} = {self.statistic:.3f}, p = {self.pvalue:.3g}"
        )


def two_sided(z: float) -> float:
    """The two-sided p-value of a standard normal statistic."""
    return 2 * float(special.ndtr(-abs(z)))


def z_test(name: str, quantity: str, z: float, value: float, alternative: str) -> HypothesisTest:
    """The test that `quantity` equals `value`, from which its estimate is `z` standard errors."""
    alternative = choice("alternative", alternative, _RELATIONS)
    tail = {"larger": -z, "smaller": z}.get(alternative)
    pvalue = two_sided(z) if tail is None else float(special.ndtr(tail))
    hypotheses = (
        f"{quantity} {relation} {value:.4g}" for relation in ("=", _RELATIONS[alternative])
    )
    null, other = hypotheses
    return HypothesisTest(name, null, other, z, pvalue)


def chi2_pvalue(statistic: float, df: int, sampling: Sampling | None = None) -> float:
    """The upper tail of chi-squared, or of F in a survey; NaN with no degrees of freedom."""
    if df > 0 and sampling is not None and sampling.is_survey and sampling.df:
        return float(special.fdtrc(df, sampling.df, max(statistic, 0) / df))
    return float(special.chdtrc(df, max(statistic, 0))) if df > 0 else np.nan


def mar_test(unrestricted: Maximum, mar: Maximum, sampling: Sampling) -> HypothesisTest:
    """The likelihood ratio test of lambda = 0, on the lambdas that are identified."""
    statistic = max(2 * (unrestricted.loglike - mar.loglike), 0.0)
    ridge = unrestricted.curvature.ridge[unrestricted.sample.layout[0]]
    df = len(ridge) - (int(np.linalg.matrix_rank(ridge, tol=1e-4)) if ridge.size else 0)
    name = "Likelihood ratio test of missing at random (MAR)"
    if sampling.is_survey:
        statistic /= design_effect(unrestricted, sampling, np.arange(len(ridge)))
        name += ", with Rao and Scott's correction for the design"
    null = "lambda = 0: given the covariates, the class does not affect verification"
    other = "verification depends on the class, or a formula has the wrong shape"
    return HypothesisTest(name, null, other, statistic, chi2_pvalue(statistic, df, sampling), df)
