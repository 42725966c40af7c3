"""The likelihood ratio test of one fit against another that is nested in it.

With clusters or a survey's design it takes Rao and Scott's correction. See docs/method.md, "The
model".
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from nivus_sm._arguments import listing
from nivus_sm._typing import FloatArray
from nivus_sm.fitting.likelihood.covariance import design_effect
from nivus_sm.fitting.likelihood.fit import LikelihoodFit
from nivus_sm.fitting.likelihood.maximum import Maximum
from nivus_sm.inference.intervals.hypotheses import require_degrees
from nivus_sm.study.records import Study

_NOT_NESTED = "The fits are not nested: "


class Comparison(NamedTuple):
    """The outcome, in statsmodels' order."""

    statistic: float
    pvalue: float
    df: int


def compare_nested(
    study: Study, fit: LikelihoodFit, smaller_study: Study, smaller: LikelihoodFit
) -> Comparison:
    """Test the `smaller` fit against the larger."""
    _require_same_subjects(study, fit, smaller_study, smaller)
    full, restricted = fit.maximum, smaller.maximum
    for each in (full, restricted):
        if each.precision.any() or not each.converged:
            fault = "is penalised" if each.precision.any() else "did not converge"
            raise ValueError(
                f"One of the fits {fault}, so the test does not hold. Compare two maximum "
                "likelihood fits, or use wald_test()."
            )
    directions = _directions(study, full, smaller_study, restricted)
    if (df := _n_identified(full) - _n_identified(restricted)) < 1:
        raise ValueError("The two fits are of the same model, so there is nothing to test.")
    require_degrees(df, fit.sampling.reference)
    contrasts = linalg.null_space(directions.T).T
    statistic = max(2 * (full.loglike - restricted.loglike), 0.0)
    statistic /= design_effect(full, fit.sampling, contrasts)
    return Comparison(statistic, fit.sampling.reference.pvalue(statistic, df), df)


def _require_same_subjects(
    study: Study, fit: LikelihoodFit, other_study: Study, other: LikelihoodFit
) -> None:
    ours, theirs = study.sample, other_study.sample
    if not (
        study.rows.has_labels_of(other_study.rows)
        and study.classes == other_study.classes
        and np.array_equal(ours.outcome, theirs.outcome)
        and np.array_equal(ours.weigh(np.ones(ours.n)), theirs.weigh(np.ones(theirs.n)))
    ):
        sizes = f"one has {ours.n_subjects:,} subjects, and the other {theirs.n_subjects:,}"
        if ours.n_subjects == theirs.n_subjects:
            sizes = "their rows differ in order, labels, classes or weights"
        raise ValueError(
            f"The fits are not of the same subjects and classes: {sizes}. Make both models from "
            "one frame, and drop any rows that either would leave out."
        )
    for name in ("clusters", "strata"):
        if not np.array_equal(getattr(fit.sampling, name), getattr(other.sampling, name)):
            raise ValueError(f"The fits have different {name}. Give both the same cov_kwds.")


def _directions(study: Study, full: Maximum, other_study: Study, restricted: Maximum) -> FloatArray:
    """The restricted fit's free parameters in the larger fit's, shape (n_params, n_free)."""
    held, theirs = full.restrictions.fixed, restricted.restrictions.fixed
    if (~np.isnan(held) & (held != theirs)).any():
        raise ValueError(
            f"{_NOT_NESTED}this one fixes a lambda that the restricted one estimates, or fixes at "
            "another value. Call compare_lr_test() on the larger fit."
        )
    blocks = {}
    for which in ("verification", "disease"):
        large, small = getattr(study, which).standardised, getattr(other_study, which)
        blocks[which] = np.linalg.lstsq(large.T, small.matrix.T, rcond=None)[0]
        gaps = np.abs(small.matrix - blocks[which].T @ large).max(axis=1)
        rounding = 1e-11 * np.abs(small.matrix).max(axis=1)
        if (outside := gaps > 1e-7 * np.ptp(small.matrix, axis=1) + rounding).any():
            raise ValueError(
                f"{_NOT_NESTED}the restricted {which} formula has "
                f"{listing(np.array(small.names)[outside])}, which this fit's lacks. Call "
                "compare_lr_test() on the larger fit, or compare their aic."
            )
        blocks[which] = linalg.orth(blocks[which] / np.linalg.norm(blocks[which], axis=0))
    lambdas = np.eye(len(held))[:, np.isnan(theirs)]
    return linalg.block_diag(lambdas, blocks["verification"], *[blocks["disease"]] * len(held))


def _n_identified(fit: Maximum) -> int:
    ridge = fit.curvature.ridge
    return len(fit.restrictions.free(len(fit.params))) - (ridge.shape[1] if ridge.size else 0)
