"""The beta interval, which allows for half a subject who might have been verified and was not.

A standard error knows only those who were seen. So each limit is a quantile of the beta
distribution whose mean and variance also count half of a typical step that way. On a scale with one
end that distribution becomes a gamma, and with no end a normal. A difference or a ratio joins the
arms of its operands' intervals. See docs/method.md, "The beta interval".
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special

from nivus_sm._typing import FloatArray
from nivus_sm.accuracy.estimation import estimate
from nivus_sm.accuracy.measure import Measure
from nivus_sm.accuracy.parts import Part
from nivus_sm.accuracy.scales import POSITIVE, ROUNDING
from nivus_sm.fitting.protocol import Fit
from nivus_sm.inference.intervals.joined import JOINS, Span
from nivus_sm.inference.intervals.limits import Arms, Limits, Reading
from nivus_sm.sample.reference import Reference

# Beyond these values of z, an arm is taken to be in proportion to z.
_NEAREST, _FURTHEST = 0.5, 8.0
# The least z that a test tries. An arm may be infinite, so it is not 0.
_LEAST = 1e-9
# A beta or gamma distribution with all its parameters above this is as good as normal.
_NORMAL = 1e5


class Leaves(NamedTuple):
    """The numbers of `Measure.leaves`, each of shape (n_leaves,), or (n_leaves, n_fits)."""

    values: FloatArray
    se: FloatArray
    step_down: FloatArray
    step_up: FloatArray


@dataclass(frozen=True, eq=False)
class BetaReading(Reading):
    """What the beta interval needs of one fit.

    Attributes
    ----------
    leaves : Leaves
    operand_correlations : ndarray, shape (n_nodes,)
        For each of `Measure.nodes` that joins two others, their correlation.
    correlations : ndarray, shape (n_parts, n_parts)
        Those of the parts.
    """

    leaves: Leaves
    operand_correlations: FloatArray
    correlations: FloatArray


class BetaLimits(Limits[BetaReading]):
    """The beta interval at one lambda."""

    allows_for_unseen = True

    def name(self, measure: Measure) -> str:
        return "beta"

    def read(self, fit: Fit, measure: Measure, methods: Sequence[str]) -> list[BetaReading]:
        return [_read(fit, measure, method) for method in methods]

    def arms(
        self, measure: Measure, readings: Sequence[BetaReading], z: FloatArray, spent: FloatArray
    ) -> Arms:
        z = np.clip(z, _NEAREST, _FURTHEST)
        # A lambda that has spent some of the quantile leaves that much less of the half subject.
        unseen = z**2 / (z**2 + spent) / 2
        leaves = Leaves(*np.stack([reading.leaves for reading in readings], axis=-1))
        correlations = np.array([reading.operand_correlations for reading in readings]).T
        nodes, n_leaves = measure.nodes, len(leaves.values)
        spans = np.empty((len(Span._fields), len(nodes), len(readings)))
        with np.errstate(all="ignore"):
            spans[:, :n_leaves] = _leaf_spans(measure.leaves.parts, leaves, unseen, z)
            for node, k in list(nodes.items())[n_leaves:]:
                first, second = (Span(*spans[:, nodes[operand]]) for operand in node.operands)
                spans[:, k] = JOINS[node.composition](first, second, correlations[k])
            centre, lower, upper = spans[:, [nodes[part] for part in measure.parts]]
            # What is infinite or undefined is measured from an end that is a number, or from 0.
            for instead in (lower, upper, 0.0):
                centre = np.where(np.isfinite(centre), centre, instead)
            return Arms(centre, (centre - lower) / z, (upper - centre) / z)

    def ends(self, part: Part, arms: Arms, z: FloatArray | float) -> FloatArray:
        with np.errstate(invalid="ignore"):
            ends = np.array([arms.centre - z * arms.down, arms.centre + z * arms.up])
        return ends.clip(*part.scale) + 0.0

    def score(
        self, measure: Measure, reading: BetaReading, part: int, value: float, spent: float = 0.0
    ) -> float:
        sign = -1 if value > reading.values[part] else 1

        def overshoot(z: float) -> float:
            """How far the limit that faces the value reaches beyond it."""
            arms = self.arms(measure, [reading], np.array([z]), np.array([spent])).of_part(part)
            facing = arms.down if sign > 0 else arms.up
            return min(z * facing[0] + sign * (value - arms.centre[0]), 1e9)

        near, far = overshoot(_LEAST), overshoot(_FURTHEST)
        if np.isnan(near + far):
            return np.nan
        if near >= 0:
            return 0.0
        if far == -np.inf:
            return sign * np.inf
        if far < 0:
            return sign * _FURTHEST * -near / (far - near) if far - near > ROUNDING else np.nan
        return sign * optimize.brentq(overshoot, _LEAST, _FURTHEST, xtol=1e-7)

    def equality_statistic(self, fit: Fit, measure: Measure, method: str) -> float:
        # Each part errs as the arm of its 95% interval that faces the value in common.
        reading, scale = _read(fit, measure, method), measure.parts[0].scale
        z = Reference().quantile(0.05)
        ends = self.table(measure, [reading], np.full(len(measure.parts), z))[..., 0]
        places = np.vstack([reading.values.clip(*scale), ends.T])
        if scale == POSITIVE:
            # After this, a ratio of 0 or of infinity has a place.
            places = 1 - 1 / (1 + places)
        values = places[0]
        down, up = arms = np.maximum(np.abs(places[1:] - values) / z, ROUNDING)
        if not np.isfinite(places).all() or arms.max() <= ROUNDING:
            return np.nan
        precision = linalg.pinvh(reading.correlations)

        def distance(common: float) -> float:
            gaps = (values - common) / np.where(values > common, down, up)
            return float(gaps @ precision @ gaps)

        extremes = values.min(), values.max()
        least = optimize.minimize_scalar(
            distance, bounds=extremes, method="bounded", options={"xatol": 1e-9}
        )
        return min(least.fun, *map(distance, extremes))


def _read(fit: Fit, measure: Measure, method: str) -> BetaReading:
    """Estimate the leaves, and carry their covariance to the other nodes by the delta method."""
    leaves, nodes = estimate(fit, measure.leaves, [method], steps=True), measure.nodes
    n_leaves = len(leaves.values)
    covariance = np.nan_to_num(leaves.covariance, posinf=0)
    values, se, operand_correlations = np.zeros((3, len(nodes)))
    values[:n_leaves], se[:n_leaves] = leaves.values, leaves.se
    # Each node's derivative in each leaf.
    slopes = np.eye(len(nodes), n_leaves)
    for node, k in list(nodes.items())[n_leaves:]:
        pair = [nodes[operand] for operand in node.operands]
        combined = node.function(*values[pair])
        derivatives = np.array(combined.derivatives)
        values[k], slopes[k] = combined.value, derivatives @ slopes[pair]
        used = np.flatnonzero(slopes[pair].any(axis=0))
        of_pair = slopes[pair][:, used] @ covariance[used[:, None], used] @ slopes[pair][:, used].T
        operand_correlations[k] = _correlations(of_pair)[0, 1]
        if not np.isfinite(combined.value):
            se[k] = np.nan
        elif not np.isfinite(se[pair]).all():
            se[k] = se[pair].sum()
        else:
            se[k] = np.sqrt(max(derivatives @ of_pair @ derivatives, 0))
    own = [nodes[part] for part in measure.parts]
    return BetaReading(
        values[own],
        se[own],
        leaves.shares[0],
        Leaves(leaves.values, leaves.se, *leaves.steps.T),
        operand_correlations,
        _correlations(slopes[own] @ covariance @ slopes[own].T),
    )


def _leaf_spans(parts: Sequence[Part], leaves: Leaves, unseen: FloatArray, z: FloatArray) -> Span:
    """Each leaf's interval, with a share `unseen` of a subject added on either side."""
    low, high = np.array([part.scale for part in parts]).T[..., None]
    centre = leaves.values.clip(low, high)
    # An upper limit is the lower limit of the mirror image, so both are found at once.
    centres, floors = np.array([centre, -centre]), np.array([low, -high])
    steps = np.array([leaves.step_down, leaves.step_up])
    mean, variance = centres - unseen * steps, leaves.se**2 + unseen * steps**2
    limits = np.minimum(_lower_quantile(mean, variance, floors, -floors[::-1], z), centres)
    limits = np.where(np.isinf(leaves.se), floors + 0 * centres, limits)
    lower, minus_upper = np.where(np.isnan(leaves.se), np.nan, limits)
    return Span(centre, lower, -minus_upper)


def _lower_quantile(
    mean: FloatArray, variance: FloatArray, low: FloatArray, high: FloatArray, z: FloatArray
) -> FloatArray:
    """The quantile z of the distribution with these moments that lives between `low` and `high`."""
    tail, width = special.ndtr(-z), high - low
    place = np.minimum((mean - low) / width, 1 - ROUNDING)
    size = np.maximum(place * (1 - place) * width**2 / variance - 1, 0.5)
    is_normal = (size * np.minimum(place, 1 - place) > _NORMAL) | (variance < ROUNDING**2)
    size = np.where(is_normal, 1, size)
    quantile = low + width * special.betaincinv(place * size, (1 - place) * size, tail)
    if np.isinf(width).any():
        distance = np.minimum(mean - low, high - mean)
        shape = np.maximum(distance**2 / variance, 0.5)
        unit = np.sqrt(variance / shape)
        from_low = low + unit * special.gammaincinv(shape, tail)
        from_high = high - unit * special.gammainccinv(shape, tail)
        quantile = np.select(
            [np.isfinite(width), np.isfinite(low)], [quantile, from_low], from_high
        )
        is_normal = np.where(np.isfinite(width), is_normal, ~(shape < _NORMAL))
    quantile = np.where(is_normal, mean - z * np.sqrt(variance), quantile)
    # A limit within rounding of its floor is on it, so that a ratio over 0 is infinite, not vast.
    return np.where((mean < low + ROUNDING) | (quantile < low + ROUNDING), low, quantile)


def _correlations(covariance: FloatArray) -> FloatArray:
    """With 0 for an estimate that does not vary."""
    se = np.sqrt(np.maximum(np.diag(covariance), 0))
    se = np.where(se > 1e-7, se, np.inf)
    correlations = (covariance / np.outer(se, se)).clip(-1, 1)
    np.fill_diagonal(correlations, 1)
    return correlations
