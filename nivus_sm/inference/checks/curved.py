"""The likelihood with curves in both formulas, held against the one that was typed.

Only the shape of the formulas identifies lambda, so a bend that they lack is read as selection. The
curved model nests the typed one, and their likelihood ratio tells whether an interval must allow
for it. See docs/method.md, "The curved model".
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from nivus_sm._typing import FloatArray
from nivus_sm.fitting.likelihood.covariance import design_effect
from nivus_sm.fitting.likelihood.fit import LikelihoodFit
from nivus_sm.fitting.likelihood.search import Search
from nivus_sm.fitting.likelihood.tempered import TemperedFit
from nivus_sm.study.formulas.curves import with_curves_and_terms
from nivus_sm.study.formulas.demanded import demanded
from nivus_sm.study.records import Study

# The weak penalty that keeps the curves' coefficients finite.
_PRIOR_SD = 10.0
# Below these p-values, the typed formulas are in doubt, and then refuted.
_DOUBTED, _REFUTED = 0.1, 0.001
# Where they are refuted, the curves tell no more of lambda than they would in so many subjects.
TRUSTED_SIZE = 1000


class Curved(NamedTuple):
    """The curved model's fit, and the p-value of the typed model against it.

    `distrusts_shape` says that the typed shape is refuted, and that nothing else tells of lambda.
    """

    fit: TemperedFit
    pvalue: float
    distrusts_shape: bool

    @property
    def fits_better(self) -> bool:
        """Whether an interval must span it."""
        return self.pvalue < _DOUBTED


def curved_fit(typed: Study, fit: LikelihoodFit, has_exclusion: bool) -> Curved | None:
    """None if the formulas have nothing that could bend, or if either fit has no maximum."""
    if not fit.maximum.converged or fit.maximum.curvature.ridge.size:
        return None
    study = with_curves_and_terms(typed, demanded(typed, fit.sampling).shape.terms)
    if not (df := study.sample.n_params - typed.sample.n_params):
        return None
    own = fit.maximum.restrictions
    restrictions = replace(own, coef_prior_sd=own.coef_prior_sd or _PRIOR_SD)
    search, nested = Search(study.sample, restrictions.coef_prior_sd), _nested(typed, study)
    best = search.maximise(restrictions, start=nested @ fit.params)
    if not best.converged:
        return None
    effect = design_effect(best, fit.sampling, linalg.null_space(nested.T).T)
    statistic = max(2 * (best.loglike - fit.maximum.loglike), 0) / effect
    pvalue = float(special.chdtrc(df, statistic))
    distrusts_shape = pvalue < _REFUTED and not has_exclusion
    tempering = max(study.sample.n_subjects / effect / TRUSTED_SIZE, 1) if distrusts_shape else 1.0
    return Curved(TemperedFit(search, best, fit.sampling, tempering), pvalue, distrusts_shape)


def _nested(typed: Study, curved: Study) -> FloatArray:
    """The matrix that turns the typed parameters into the curved model's, both standardised.

    The added columns come last in each design, and standardising leaves the first ones as they are.
    """
    others = len(typed.classes) - 1
    verification, disease = (
        np.eye(len(getattr(curved, which).names), len(getattr(typed, which).names))
        for which in ("verification", "disease")
    )
    return linalg.block_diag(np.eye(others), verification, *[disease] * others)
