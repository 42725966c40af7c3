"""What can be wrong with one estimate, whatever the fit.

It may rest on next to nobody, or on subjects whose classes no data show. See docs/method.md, "The
diagnostics".
"""

from typing import NamedTuple

import numpy as np

from nivus_sm._typing import BoolArray
from nivus_sm.accuracy.clusters import degrees
from nivus_sm.accuracy.measure import Measure
from nivus_sm.accuracy.parts import Measured, Part
from nivus_sm.accuracy.scales import ROUNDING
from nivus_sm.fitting.protocol import NAIVE
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.bounds.risks import stated_risks
from nivus_sm.inference.intervals.origin import Origin
from nivus_sm.sample.marker import Marker

# A smaller excess over the worst case would not show in a printout.
_PRINTED = 5e-5
# Bounds on a risk are narrow if they differ by at most this share of it. A shift of this many
# standard errors matters.
_NARROW, _MATERIAL = 0.5, 0.25
# A gap of this many standard errors arises by chance in fewer than 1 study in 1,000.
_UNREPRESENTATIVE = 3.3


class Excess(NamedTuple):
    """A part whose `value` is so far `beyond` its worst case."""

    part: Part
    value: float
    beyond: float


class Scarcest(NamedTuple):
    """The fewest `verified` of a class in any subgroup, and the positions of both."""

    verified: float
    of_class: int
    subgroup: int


def can_move(rows: BoolArray, measured: Measured) -> bool:
    """Whether the classes of these subjects, shape (n_rows,), matter to a part."""
    gradient = measured.gradient
    theirs = gradient[:, rows if measured.rows is None else rows[measured.rows]]
    return np.ptp(theirs, axis=0).max(initial=0) > 1e-9 * np.abs(gradient).max(initial=0)


def ranks_the_never_verified(origin: Origin) -> bool:
    """Whether all of them have about one risk, and it matters which of them are the cases."""
    weights = origin.open_weights
    if weights is None or not weights.is_stated:
        return False
    low, risk, high = stated_risks(weights)
    if high - low > _NARROW * min(high, 1 - low) or not 0 < risk < 1:
        return False
    fitted = origin.analysis.fit.weights(origin.method)
    for part, se in zip(origin.measure.parts, origin.se, strict=True):
        measured, rows = part(fitted), slice(None) if part.rows is None else part.rows
        is_open = weights.is_open[rows]
        if not is_open.any() or not any(each.markers for each in part.components):
            continue
        gains = (measured.gradient[-1] - measured.gradient[0])[is_open]
        mass = weights.sample.weigh(np.ones(weights.sample.n))[rows][is_open]
        # About how far the estimate would move if the marker told their cases from the rest.
        shift = risk * (1 - risk) * mass @ np.abs(gains - np.average(gains, weights=mass))
        if shift > _MATERIAL * se + ROUNDING:
            return True
    return False


def beyond_worst_case(origin: Origin) -> Excess | None:
    """A follow-up's estimate can pass its worst case. The gradient tells, exactly for a share."""
    fit, sample = origin.analysis.fit, origin.analysis.fit.sample
    if sample.pool is None or origin.method == NAIVE:
        return None
    weights = fit.weights(origin.method)
    counts = sample.weigh(np.ones(sample.n))
    for part in origin.measure.parts:
        measured = part(weights)
        rows = slice(None) if measured.rows is None else measured.rows
        gradient, outcomes = measured.gradient, sample.outcomes[:, rows] * counts[rows]
        imputed = np.sum(gradient * (weights.totals[:, rows] - outcomes[:-1]))
        least, most = gradient.min(axis=0) @ outcomes[-1], gradient.max(axis=0) @ outcomes[-1]
        if (excess := max(least - imputed, imputed - most)) > _PRINTED and part.on_curve is None:
            return Excess(part, measured.value, excess)
    return None


def in_one_cluster(origin: Origin) -> list[Part]:
    """The parts whose subgroup lies in one cluster."""
    sample, sampling = origin.analysis.fit.sample, origin.analysis.fit.sampling
    return [x for x in origin.measure.elementary if x.within and not degrees(x, sample, sampling)]


def scarcest(analysis: Analysis, measure: Measure, groups: Marker) -> Scarcest | None:
    """None for shares of everybody, such as prevalences, which need no subject of every class."""
    sample, labels = analysis.fit.sample, groups.levels or ()
    if not any(leaf.by_class for leaf in measure.elementary):
        return None
    rows = sample.indicators * (1 if sample.repeats is None else sample.repeats)
    verified = np.array([np.bincount(groups.values.astype(int), row, len(labels)) for row in rows])
    k, level = np.unravel_index(verified.argmin(), verified.shape)
    return Scarcest(verified.min(), int(k), int(level))


def tells_who_was_verified(analysis: Analysis, method: str, marker: Marker) -> bool:
    """Whether having a marker tells who was verified, beyond what the fit allows for."""
    fit = analysis.fit
    if marker.known is None or method == NAIVE or fit.sample.verified.all():
        return False
    # Each weighted verified subject stands for some others, and for as many with the marker.
    excess, sample = fit.weights(fit.methods["ipw"]).values.sum(axis=0), fit.sample
    excess = excess / (1 if sample.weights is None else sample.weights) - 1
    terms = (marker.known - np.average(marker.known, weights=sample.counts)) * excess
    (variance,) = fit.sampling.products(terms[None])
    return bool(sample.weigh(terms).sum() ** 2 > _UNREPRESENTATIVE**2 * variance + ROUNDING)
