"""The fitted probabilities of either route, and their errors by the delta method.

Each probability depends on a subject only through the equations' logits. So its slopes in those few
give its gradient in every parameter. See docs/method.md, "The model".
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from nivus_sm._arguments import named, quoted
from nivus_sm._typing import BoolArray, FloatArray
from nivus_sm.exceptions import SpecificationWarning, warn
from nivus_sm.fitting.likelihood.probabilities import PREDICTIONS, predicted
from nivus_sm.fitting.robust.equations import Equations
from nivus_sm.fitting.robust.fit import RobustFit
from nivus_sm.fitting.robust.weighting import DOUBLY_ROBUST, Weighting
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.intervals.sandwich import finite_covariance, plausible_fits
from nivus_sm.sample.subjects import UNVERIFIED, Sample
from nivus_sm.study.formulas.new_rows import Equation
from nivus_sm.study.records import Study

# Probabilities are off if their mean is this many standard errors from a prevalence, and this far.
_ERRORS, _SLIGHT = 3.0, 0.005
# Central differences over this step of a logit are right to about nine digits.
_STEP = 1e-4


class Slopes(NamedTuple):
    """Some probabilities, shape (n_kinds, n_rows), and their slopes, with a first axis more.

    That axis has each lambda, the verification logit, and each class's logit.
    """

    values: FloatArray
    slopes: FloatArray


@dataclass(frozen=True, eq=False)
class Predictor:
    """One of the `PREDICTIONS` at some standardised `params`, which have a `covariance`.

    Attributes
    ----------
    is_robust : bool
        Whether the disease equation describes the verified.
    is_marginal : bool
        Whether the verification equation gives the chance of verification whatever the class.
    undetermined : callable, optional
        Which of some standardised gradients are of what the data do not identify.
    """

    study: Study
    which: str
    params: FloatArray
    covariance: FloatArray
    is_robust: bool = False
    is_marginal: bool = False
    undetermined: Callable[[FloatArray], BoolArray] | None = None

    @property
    def equations(self) -> list[Equation]:
        """Those that it needs."""
        needed = PREDICTIONS[self.which]
        if self.is_robust:
            needed = (
                ("disease",) if self.which == "disease_if_verified" else PREDICTIONS["verified"]
            )
        return [Equation(self.study, name) for name in needed]

    def values(self, rows: Sample) -> FloatArray:
        """The probabilities, shape (n_kinds, n_rows), of some rows in the user's units."""
        return self._at(self._logits(rows), 0)

    def slopes(self, rows: Sample) -> Slopes:
        """The same with their slopes."""
        logits, n_lambdas = self._logits(rows), self.study.sample.n_lambdas
        steps = _STEP * np.eye(n_lambdas + rows.n_classes)
        slopes = [(self._at(logits, x) - self._at(logits, -x)) / (2 * _STEP) for x in steps]
        return Slopes(self._at(logits, 0), np.array(slopes))

    def gradients(self, rows: Sample, slopes: FloatArray) -> FloatArray:
        """One kind's slopes, shape (n_slopes, n_rows), as gradients, (n_params, n_rows)."""
        n_lambdas = self.study.sample.n_lambdas
        by_beta = (slopes[n_lambdas + 1 :, None] * rows.disease).reshape(-1, rows.n)
        return np.vstack([slopes[:n_lambdas], slopes[n_lambdas] * rows.verification, by_beta])

    def totals(self, rows: Sample, weights: FloatArray, in_logs: bool = False) -> FloatArray:
        """Each kind's sum by `weights`, shape (n_rows,), and then that sum's gradient.

        The result has shape (n_kinds, 1 + n_params).
        """
        (values, slopes), n_lambdas = self.slopes(rows), self.study.sample.n_lambdas
        if in_logs:
            values = np.maximum(values, 1e-300)
            values, slopes = np.log(values), slopes / values
        slopes = slopes * weights
        by_beta = (slopes[n_lambdas + 1 :] @ rows.disease.T).swapaxes(0, 1).reshape(len(values), -1)
        by_lambda, by_tau = (
            slopes[:n_lambdas].sum(axis=2).T,
            slopes[n_lambdas] @ rows.verification.T,
        )
        return np.c_[values @ weights, by_lambda, by_tau, by_beta]

    def errors(self, gradients: FloatArray) -> FloatArray:
        """The standard errors, shape (...), of what has gradients of shape (..., n_params)."""
        standard = gradients.reshape(-1, len(self.params)) @ self._to_raw
        with np.errstate(under="ignore"):
            variances = np.einsum("ij,ij->i", standard @ self.covariance, standard)
        if self.undetermined is not None:
            variances[self.undetermined(standard)] = np.inf
        return np.sqrt(np.maximum(variances, 0)).reshape(gradients.shape[:-1])

    @cached_property
    def _to_raw(self) -> FloatArray:
        return self.study.to_paper @ self.study.to_user

    def _logits(self, rows: Sample) -> Sample:
        """The rows with a constant and their logits for designs."""
        study, raw, ones = self.study, self._to_raw @ self.params, np.ones(rows.n)
        _, verify, disease = study.sample.layout
        by_class = raw[disease].reshape(rows.n_classes - 1, -1) @ rows.disease
        designs = np.array([ones, raw[verify] @ rows.verification]), np.vstack([ones, by_class])
        logits = Sample(*designs, np.full(rows.n, UNVERIFIED), rows.n_classes)
        if (groups := study.lambda_groups) is None:
            return logits
        # The verification formula spans the groups, so it tells each row's.
        telling = np.linalg.lstsq(study.verification.matrix.T, groups.values, rcond=None)[0]
        codes = np.rint(telling @ rows.verification).astype(int)
        return replace(logits, groups=codes, n_groups=study.sample.n_groups)

    def _at(self, logits: Sample, step: Any) -> FloatArray:
        """The probabilities, with a step added to the lambdas and the logits."""
        n_lambdas, others = logits.n_lambdas, logits.n_classes - 1
        step = np.broadcast_to(step, n_lambdas + 1 + others)
        lambdas, beta = (
            self.params[:n_lambdas] + step[:n_lambdas],
            np.c_[step[-others:], np.eye(others)],
        )
        params = np.r_[lambdas, step[n_lambdas], 1, beta.ravel()]
        if not self.is_robust:
            return predicted(logits, params, self.which)
        tilts = np.exp(-np.c_[lambdas.reshape(-1, others), np.zeros(logits.n_groups)].T)
        own = tilts[:, np.zeros(logits.n, dtype=int) if logits.groups is None else logits.groups]
        equations = Equations(logits, False, beta.ravel())
        return Weighting(equations, params, tilts=own if self.is_marginal else None).predicted(
            self.which
        )


class Estimated(NamedTuple):
    """Some values and their standard errors, of one shape."""

    values: FloatArray
    se: FloatArray


def of_each_row(predictor: Predictor, rows: Sample) -> Estimated:
    """The probabilities of some rows, shape (n_kinds, n_rows)."""
    values, slopes = predictor.slopes(rows)
    gradients = (predictor.gradients(rows, each).T for each in slopes.swapaxes(0, 1))
    return Estimated(values, np.array(list(map(predictor.errors, gradients))))


def on_average(predictor: Predictor, rows: Sample) -> Estimated:
    """Their mean, shape (n_kinds, 1). The rows are taken as fixed, as in statsmodels."""
    totals = predictor.totals(rows, rows.weigh(np.ones(rows.n)) / rows.size)
    return Estimated(totals[:, :1], predictor.errors(totals[:, None, 1:]))


def logit_ends(found: Estimated, quantile: float) -> FloatArray:
    """Wald's intervals of probabilities on the logit scale, shape (2, ...)."""
    p, se = found
    with np.errstate(all="ignore"):
        margin = quantile * se / (p * (1 - p))
        ends = [special.expit(special.logit(p) + sign * margin) for sign in (-1, 1)]
    # A probability of exactly 0 or 1 has no logit, and its error tells nothing.
    return np.array([np.where(p * (1 - p) == 0, side, end) for side, end in enumerate(ends)])


def robust_predictor(analysis: Analysis, study: Study, which: str) -> Predictor:
    """That of a robust fit, whose covariance has what any prior adds."""
    fit, covariance = analysis.fit, finite_covariance(analysis.fit)
    if analysis.averaging is not None:
        covariance += analysis.averaging.covariance(
            np.array([point.params for point in analysis.averaging.refits])
        )
    return Predictor(study, which, fit.params, covariance, is_robust=True)


def plausible_predictors(
    analysis: Analysis, fitted: Predictor, alpha: float
) -> dict[Predictor, float]:
    """The same at each lambda that the fit leaves open, with the quantile that is left there."""
    found = {
        replace(fitted, params=fit.params, covariance=finite_covariance(fit)): quantile
        for fit, quantile in plausible_fits(analysis, alpha)
    }
    fit = analysis.fit
    if isinstance(fit, RobustFit) and (odds := fit.open_odds) is not None:
        # A subject's probabilities are at their extremes where their own odds are.
        at_random = fit.refitter.fit_at(fit.equations.mar, plain=True)
        marginal = replace(fitted, covariance=finite_covariance(at_random), is_marginal=True)
        for corner in set(product(*odds.box.T)):
            params = fit.equations.marginal(np.array(corner)).params
            found[replace(marginal, params=params)] = fit.sampling.reference.quantile(alpha)
    return found


def warn_unless_calibrated(study: Study, fit: RobustFit) -> None:
    """Warn if the classes' fitted probabilities do not average to their robust prevalences.

    The prevalences are right if either formula is, but the probabilities need both.
    """
    sample, weighting = fit.sample, fit.weighting
    robust, modelled = weighting.weights(DOUBLY_ROBUST), weighting.predicted("disease")
    prevalences, means = (sample.weigh(x).sum(axis=1) / sample.size for x in (robust, modelled))
    gaps = prevalences - means
    terms = (robust - modelled - gaps[:, None]) / sample.size
    allowed = np.maximum(_ERRORS * np.sqrt(np.diag(fit.sampling.products(terms))), _SLIGHT)
    if (np.abs(gaps) > allowed).any():
        k = int(np.argmax(np.abs(gaps) / allowed + 1e-9 * np.arange(len(gaps))))
        lacking = [x for x in study.verification.variables if x not in study.disease.variables]
        remedy = "Try interactions in it" if study.curves else "Try flexible=True"
        remedy = f"Add {named(lacking)} to it" if lacking else remedy
        warn(
            f"The fitted probabilities of class {quoted(study.classes[k])} average {means[k]:.3f}, "
            f"but its prevalence is {prevalences[k]:.3f}. The prevalence is right if either "
            "formula is, but these probabilities need the disease formula to describe the "
            f"verified. {remedy}.",
            SpecificationWarning,
        )
