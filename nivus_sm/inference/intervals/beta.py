"""The beta interval, which allows for half a subject who might have been verified and was not.

A standard error knows only those who were seen. So each limit is a quantile of the beta
distribution whose mean and variance also count half of a typical step that way. On a scale with one
end that distribution becomes a gamma, and with no end a normal. Differences and ratios are put
together as `accuracy/nodes.py` says. See docs/method.md, "The beta interval".
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special

from nivus_sm._typing import FloatArray
from nivus_sm.accuracy.estimation import Estimates, estimate
from nivus_sm.accuracy.measure import Measure
from nivus_sm.accuracy.nodes import Nodes, nodes_of
from nivus_sm.accuracy.parts import Composition, Part
from nivus_sm.accuracy.scales import POSITIVE, ROUNDING
from nivus_sm.fitting.protocol import Fit
from nivus_sm.inference.intervals.joined import Span, join
from nivus_sm.inference.intervals.limits import Arms, Limits, Reading
from nivus_sm.sample.reference import Reference

# Beyond these values of z, an arm is taken to be in proportion to z.
_NEAREST, _FURTHEST = 0.5, 8.0
# The least z that a test tries. An arm may be infinite, so it is not 0.
_LEAST = 1e-9
# The quantiles at which a test looks whether a limit has reached its value.
_STOPS = 1.0, 1.65, 2.0, 2.6, 3.3
# A beta or gamma distribution with all its parameters above this is as good as normal.
_NORMAL = 1e5


class Leaves(NamedTuple):
    """The numbers of `Nodes.leaves`, each of shape (n_leaves,), or (n_leaves, n_fits)."""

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
        For each of the `Nodes` that joins two others, their correlation.
    """

    leaves: Leaves
    operand_correlations: FloatArray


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
        return _arms(nodes_of(measure), nodes_of(measure).own, readings, z, spent)

    def ends(self, part: Part, arms: Arms, z: FloatArray | float) -> FloatArray:
        with np.errstate(invalid="ignore"):
            ends = np.array([arms.centre - z * arms.down, arms.centre + z * arms.up])
        return ends.clip(*part.scale) + 0.0

    def score(
        self, measure: Measure, reading: BetaReading, part: int, value: float, spent: float = 0.0
    ) -> float:
        nodes = nodes_of(measure)
        node = nodes.own[part]
        if value == _no_difference(measure.parts[part]):
            node, value = nodes.positions[nodes.arbiter(part)], _no_difference(nodes.arbiter(part))

        @cache
        def arms_at(z: float) -> Arms:
            return _arms(nodes, [node], [reading], np.array([z]), np.array([spent])).of_part(0)

        # An infinite estimate is above every value, though its arms start from its lower limit.
        sign = -1 if value > arms_at(_LEAST).centre[0] and reading.values[part] != np.inf else 1

        def overshoot(z: float) -> float:
            """How far the limit that faces the value reaches beyond it."""
            arms = arms_at(z)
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
        low, high = _LEAST, _FURTHEST
        if measure.parts[part].is_paired and value != _no_difference(nodes.arbiter(part)):
            # A limit that follows an arbiter's can turn back, and its first arrival counts.
            high = next((z for z in _STOPS if overshoot(z) >= 0), high)
        return sign * optimize.brentq(overshoot, low, high, xtol=1e-7)

    def equality_statistic(
        self, fit: Fit, measure: Measure, method: str, added: FloatArray | None = None
    ) -> float:
        # Each part errs as the arm of its 95% interval that faces the value in common.
        leaves = estimate(fit, nodes_of(measure).leaves, [method], steps=True)
        reading, scale = beta_reading(measure, leaves), measure.parts[0].scale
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
        _, slopes = _carried(measure, leaves.values)
        correlations = _correlations(
            _covariance([slopes[k] for k in nodes_of(measure).own], leaves)
        )
        precision = linalg.pinvh(correlations)

        def distance(common: float) -> float:
            facing = np.where(values > common, down, up)
            gaps = (values - common) / facing
            if added is None:
                return float(gaps @ precision @ gaps)
            units = ((1 - values) ** 2 if scale == POSITIVE else 1) / facing
            return float(gaps @ linalg.pinvh(correlations + added * np.outer(units, units)) @ gaps)

        extremes = values.min(), values.max()
        least = optimize.minimize_scalar(
            distance, bounds=extremes, method="bounded", options={"xatol": 1e-9}
        )
        return min(least.fun, *map(distance, extremes))


def _read(fit: Fit, measure: Measure, method: str) -> BetaReading:
    return beta_reading(measure, estimate(fit, nodes_of(measure).leaves, [method], steps=True))


def _no_difference(part: Part) -> float:
    return 1.0 if part.composition is Composition.RATIO else 0.0


def beta_reading(measure: Measure, leaves: Estimates) -> BetaReading:
    """Carry the covariance of a measure's leaves to its other nodes, by the delta method."""
    positions, _, own = nodes_of(measure)
    n_leaves, (values, slopes) = len(leaves.values), _carried(measure, leaves.values)
    se, operand_correlations = np.zeros((2, len(positions)))
    se[:n_leaves] = leaves.se
    for node, k in list(positions.items())[n_leaves:]:
        operands = [positions[operand] for operand in node.operands]
        derivatives = np.array(node.function(*values[operands]).derivatives)
        of_operands = _covariance([slopes[j] for j in operands], leaves)
        operand_correlations[k] = _correlations(of_operands)[0, -1]
        relevant = se[operands][derivatives != 0]
        if not np.isfinite(values[k]):
            se[k] = np.nan
        elif not np.isfinite(relevant).all():
            se[k] = relevant.sum()
        else:
            se[k] = np.sqrt(max(derivatives @ of_operands @ derivatives, 0))
    of_leaves = Leaves(leaves.values, se[:n_leaves], *leaves.steps.T)
    return BetaReading(values[own], se[own], leaves.shares[0], of_leaves, operand_correlations)


def _carried(measure: Measure, of_leaves: FloatArray) -> tuple[FloatArray, list[dict[int, float]]]:
    """Each node's value, and its derivative in each leaf that it is made of."""
    positions, n_leaves = nodes_of(measure).positions, len(of_leaves)
    values = np.append(of_leaves, np.zeros(len(positions) - n_leaves))
    slopes = [{leaf: 1.0} for leaf in range(n_leaves)]
    for node, k in list(positions.items())[n_leaves:]:
        operands = [positions[operand] for operand in node.operands]
        values[k], derivatives = node.function(*values[operands])
        slopes.append({})
        for operand, derivative in zip(operands, derivatives, strict=True):
            for leaf, slope in slopes[operand].items():
                slopes[k][leaf] = slopes[k].get(leaf, 0.0) + derivative * slope
    return values, slopes


def _covariance(slopes: list[dict[int, float]], leaves: Estimates) -> FloatArray:
    """That of some nodes, from their derivatives in the leaves."""
    used = sorted({leaf for each in slopes for leaf in each})
    matrix = np.array([[each.get(leaf, 0.0) for leaf in used] for each in slopes])
    among = leaves.among(np.array(used))
    return matrix @ np.where(np.isfinite(among), among, 0) @ matrix.T


def _arms(
    nodes: Nodes,
    wanted: list[int],
    readings: Sequence[BetaReading],
    z: FloatArray,
    spent: FloatArray,
) -> Arms:
    """Those of the nodes at some positions."""
    z = np.clip(z, _NEAREST, _FURTHEST)
    # A lambda that has spent some of the quantile leaves that much less of the half subject.
    unseen = z**2 / (z**2 + spent) / 2
    leaves = Leaves(*np.stack([reading.leaves for reading in readings], axis=-1))
    correlations = np.array([reading.operand_correlations for reading in readings]).T
    positions, n_leaves = nodes.positions, len(leaves.values)
    spans = np.empty((len(Span._fields), len(positions), len(readings)))
    with np.errstate(all="ignore"):
        spans[:, :n_leaves] = _leaf_spans(nodes.leaves.parts, leaves, unseen, z)
        for node, k in list(positions.items())[n_leaves : max(wanted) + 1]:
            operands = [Span(*spans[:, positions[operand]]) for operand in node.operands]
            spans[:, k] = join(node, operands, correlations[k])
        centre, lower, upper = spans[:, wanted]
        # What is infinite or undefined is measured from an end that is a number, or from 0.
        for instead in (lower, upper, 0.0):
            centre = np.where(np.isfinite(centre), centre, instead)
        return Arms(centre, (centre - lower) / z, (upper - centre) / z)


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
