"""Measures of a predicted probability of the disease: how it ranks, and how it is calibrated.

Each is the usual full-data figure with the class weights as case weights. The calibration's
intercept and slope solve a logistic regression's score equations, whose gradient is implicit. See
docs/method.md, "Measures of a predicted risk".
"""

from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import special

from nivus_sm._typing import FloatArray, IntArray
from nivus_sm.accuracy.concordance import overall
from nivus_sm.accuracy.expectation import expectation
from nivus_sm.accuracy.fractions import prevalence
from nivus_sm.accuracy.measure import Measure
from nivus_sm.accuracy.parts import Measured, Part, Subgroup
from nivus_sm.accuracy.scales import POSITIVE, ROUNDING, UNBOUNDED
from nivus_sm.fitting.protocol import ClassWeights
from nivus_sm.numerics.newton import Derivatives, climb
from nivus_sm.sample.marker import Marker

RISK_PARTS = (
    "auc",
    "average_precision",
    "brier",
    "observed_over_expected",
    "calibration_intercept",
    "calibration_slope",
)
_DISEASED = np.array([[0.0], [1.0]])
# With less information than this for each subject, the risks separate the classes or do not vary.
_FLAT = 1e-7


def risk_table(risk: Marker) -> Measure:
    """The six figures of a model's validation."""
    of_risk = partial(Part, markers=(risk,))
    of_fit = partial(of_risk, scale=UNBOUNDED)
    parts = (
        replace(overall(risk, 2).parts[0], label="auc"),
        of_risk("average_precision", "Average precision", average_precision),
        of_risk("brier", "Brier score", _brier, by_class=False, proven=True),
        of_risk(
            "observed_over_expected",
            "Observed over expected",
            _observed,
            scale=POSITIVE,
            proven=True,
        ),
        of_fit("calibration_intercept", "Calibration intercept", partial(_calibration, 1)),
        of_fit("calibration_slope", "Calibration slope", partial(_calibration, 2)),
    )
    return Measure("performance", parts, (risk,))


def _brier(weights: ClassWeights, risk: Marker) -> Measured:
    return expectation((_DISEASED - risk.values) ** 2, weights)


def _observed(weights: ClassWeights, risk: Marker) -> Measured:
    return expectation(_DISEASED, weights, per=risk.values)


def average_precision(weights: ClassWeights, marker: Marker) -> Measured:
    """The mean, over the diseased, of the precision at their own value of the marker.

    Each counts wholly as diseased in their own precision. Otherwise the square of their weight
    would enter, which is too large for inverse weights and too small for imputed ones.
    """
    ranking, totals = marker.ranking, weights.totals

    def by_tie(values: FloatArray) -> FloatArray:
        return ranking.totals(values.take(ranking.order))

    def by_row(values: FloatArray) -> FloatArray:
        return ranking.spread(values).take(ranking.ranks)

    cases, everybody = by_tie(totals[1]), by_tie(totals.sum(axis=0))
    if not abs(cases.sum()) > ROUNDING:
        return Measured(np.nan, np.zeros_like(totals))
    found, flagged = (np.cumsum(each[::-1])[::-1] for each in (cases, everybody))
    inverse = 1 / np.where(flagged > ROUNDING, flagged, np.inf)
    terms = (cases * found + by_tie(totals[1] * weights.values[0])) * inverse
    value = terms.sum() / cases.sum()
    # A subject is flagged at their own threshold and at every milder one.
    by_flagged, by_found = -np.cumsum(terms * inverse), np.cumsum(cases * inverse)
    gradient = weights.values[::-1] * by_row(inverse)
    gradient[0] += by_row(by_flagged)
    gradient[1] += by_row(by_flagged + by_found + found * inverse) - value
    return Measured(float(value), gradient / cases.sum())


class _Recalibration:
    """The mean log-likelihood of the class, given a design and an offset of shape (n_rows,)."""

    def __init__(self, design: FloatArray, offset: FloatArray, totals: FloatArray) -> None:
        self.design, self.offset = design, offset
        self.free: IntArray = np.arange(len(design))
        self.cases, self.subjects = np.array([totals[1], totals.sum(axis=0)]) / totals.sum()

    def __call__(self, params: FloatArray) -> Derivatives:
        logits = params @ self.design + self.offset
        with np.errstate(under="ignore"):
            chances = special.expit(logits)
            value = logits @ self.cases + special.log_expit(-logits) @ self.subjects
            spreads = chances * (1 - chances) * self.subjects
            score = (self.cases - chances * self.subjects) @ self.design.T
            information = np.array([(self.design * row) @ self.design.T for row in spreads])
        return Derivatives(value, score, information)


def _calibration(n_terms: int, weights: ClassWeights, risk: Marker) -> Measured:
    """With one term, the intercept at a slope of 1; with two, the slope."""
    logits, totals = special.logit(risk.values), weights.totals
    undefined = Measured(np.nan, np.zeros_like(totals))
    if not (np.isfinite(logits).all() and totals.sum(axis=1).min() > ROUNDING):
        return undefined
    design = np.array([np.ones(len(logits)), logits - logits.mean()])[:n_terms]
    ascent = climb(_Recalibration(design, logits, totals), np.zeros((1, n_terms)), tolerance=1e-14)
    (params,), (information,) = ascent.params, ascent.information
    if not ascent.converged[0] or np.linalg.eigvalsh(information)[0] < _FLAT:
        return undefined
    response = np.linalg.inv(information * totals.sum())[-1] @ design
    with np.errstate(under="ignore"):
        gradient = (_DISEASED - special.expit(params @ design + logits)) * response
    # The offset holds a slope of 1 already.
    return Measured(float(params[-1] + n_terms - 1), gradient)


def observed_by_bin(risk: Marker, edges: FloatArray) -> Measure:
    """The prevalence in each bin of the risk that holds anybody; `edges` has shape (n_bins + 1,).

    A risk on an edge is in the bin below it.
    """
    names = tuple(f"{low:.3g} to {high:.3g}" for low, high in pairwise(edges))
    places = np.searchsorted(edges[1:-1], risk.values)
    bins = Marker(risk.name, places.astype(float), levels=names)
    observed = partial(Part, function=partial(prevalence, 1), by_class=False, proven=True)
    parts = (
        observed(
            label,
            f"Observed at risk {names[k]}",
            within=(Subgroup(bins, k),),
            estimand=(prevalence, *edges[k : k + 2]),
        )
        for label, k in enumerate(np.unique(places).tolist(), 1)
    )
    return Measure("calibration", tuple(parts), (risk,), indexed_by="bin")


def precision_and_recall(marker: Marker, cuts: FloatArray) -> Measure:
    """Both, at each of some thresholds, shape (n_cuts,)."""
    parts = []
    for cut in cuts:
        label = marker.label(cut)
        shown = f"{label:.4g}" if isinstance(label, float) else label
        for name, function, of_class in (("precision", _precision, None), ("recall", _recall, 1)):
            title, at_cut = f"{name.capitalize()} at {shown}", partial(function, cut)
            parts.append(
                Part((label, name), title, at_cut, (marker,), of_class=of_class, proven=True)
            )
    return Measure("precision and recall", tuple(parts), (marker,), indexed_by="threshold")


def _precision(cut: float, weights: ClassWeights, marker: Marker) -> Measured:
    is_positive = marker.sign * marker.values >= marker.sign * cut
    return expectation(_DISEASED * is_positive, weights, per=is_positive)


def _recall(cut: float, weights: ClassWeights, marker: Marker) -> Measured:
    is_positive = marker.sign * marker.values >= marker.sign * cut
    return expectation(_DISEASED * is_positive, weights, per=_DISEASED)
