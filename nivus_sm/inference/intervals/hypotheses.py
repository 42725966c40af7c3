"""Tests that print what they test.

A normal or a chi-squared statistic, or in a survey Hotelling's F; and the likelihood ratio test of
MAR. See docs/method.md, "The model".
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from nivus_sm._arguments import choice
from nivus_sm.exceptions import Refusal
from nivus_sm.fitting.likelihood.covariance import design_effect
from nivus_sm.fitting.likelihood.maximum import Maximum
from nivus_sm.formats.report import Report
from nivus_sm.formats.reported import Reported
from nivus_sm.sample.reference import Reference
from nivus_sm.sample.sampling import Sampling

_RELATIONS = {"larger": ">", "smaller": "<", "two-sided": "!="}


@dataclass(frozen=True, repr=False)
class HypothesisTest(Reported):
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
    df_design : float or None
        The degrees of freedom d of a design with clusters. The p-value is then that of Hotelling's
        F, ``statistic * (d - df + 1) / (d * df)``.
    """

    name: str
    null: str
    alternative: str
    statistic: float
    pvalue: float
    df: int | None = None

    df_design: float | None = None

    @property
    def outcome(self) -> str:
        """The statistic and the p-value, in one line."""
        shown = f"{'z' if self.df is None else f'chi2({self.df})'} = {self.statistic:.3f}"
        if self.df and self.df_design:
            statistic, below = Reference(self.df_design).hotelling(self.statistic, self.df)
            shown = f"F({self.df}, {below:.4g}) = {statistic:.3f}"
        return f"{shown}, p = {self.pvalue:.3g}"

    def _report(self) -> Report:
        return Report(
            self.name, notes=[f"H0: {self.null}", f"H1: {self.alternative}", self.outcome]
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
        f"{quantity} {relation} {value:.6g}" for relation in ("=", _RELATIONS[alternative])
    )
    null, other = hypotheses
    return HypothesisTest(name, null, other, z, pvalue)


def joint_test(
    name: str, hypotheses: Sequence[str], wald: float, k: int, reference: Reference
) -> HypothesisTest:
    """The test of `k` constraints at once."""
    null, other = hypotheses
    design = reference.df if reference.df < np.inf else None
    return HypothesisTest(name, null, other, wald, reference.pvalue(wald, k), k, design)


def require_degrees(k: int, reference: Reference) -> None:
    """Refuse a joint test or region of more quantities than the design can tell apart."""
    if k > reference.df:
        raise Refusal.saying(
            f"A joint test or region of {k} quantities needs at least {k} degrees of freedom, and "
            f"the design's clusters give {reference.df:g}. Take fewer at a time, or merge groups."
        )


def mar_test(unrestricted: Maximum, mar: Maximum, sampling: Sampling) -> HypothesisTest:
    """The likelihood ratio test of lambda = 0, on the lambdas that are identified."""
    statistic = max(2 * (unrestricted.loglike - mar.loglike), 0.0)
    ridge = unrestricted.curvature.ridge[unrestricted.sample.layout.lambdas]
    df = len(ridge) - (int(np.linalg.matrix_rank(ridge, tol=1e-4)) if ridge.size else 0)
    name = "Likelihood ratio test of missing at random (MAR)"
    if sampling.sandwich or not sampling.is_simple:
        statistic /= design_effect(
            unrestricted, sampling, np.eye(len(ridge), len(unrestricted.params))
        )
        name += ", with Rao and Scott's correction"
        name += " by the sandwich" if sampling.is_simple else " for the design"
    null = "lambda = 0: given the covariates, the class does not affect verification"
    other = "verification depends on the class, or a formula has the wrong shape"
    return joint_test(name, (null, other), statistic, df, sampling.reference)
