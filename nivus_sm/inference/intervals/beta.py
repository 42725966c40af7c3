"""The beta interval, which allows for half a subject who might have been verified and was not.

A standard error knows only those who were seen. So each end is a quantile of the beta distribution
whose mean and variance also count half of a typical step that way. A difference or a ratio joins
the arms of its operands' intervals.

Arms are given for each unit of the normal quantile z. That is smooth in lambda, and at z = 0 it
leaves the estimate itself.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from nivus_sm._typing import FloatArray
from nivus_sm.accuracy.compose import subtract
from nivus_sm.accuracy.estimation import estimate
from nivus_sm.accuracy.measure import Measure
from nivus_sm.accuracy.scales import ROUNDING
from nivus_sm.fitting.protocol import Fit

# Beyond these values of z, an arm is taken to be in proportion to z.
_NEAREST, _FURTHEST = 0.5, 8.0
# The least z that a test tries. An arm may be infinite, so it is not 0.
_LEAST = 1e-9
# A beta distribution with both parameters above this is as good as normal.
_NORMAL = 1e5


def read_nodes(fit: Fit, measure: Measure, method: str) -> tuple[FloatArray, FloatArray]:
    """What the intervals need of each node (rows), and the correlations of the parts.

    That is its value and standard error, and then a leaf's steps down and up, or twice the
    correlation of its operands.
    """
    found = estimate(fit, measure.leaves, [method], steps=True)
    size = len(found.values)
    nodes = measure.nodes
    covariance = np.nan_to_num(found.covariance, posinf=0)
    readings, slopes = np.empty((len(nodes), 4)), np.eye(len(nodes), size)
    readings[:size] = np.column_stack([found.values, found.se, found.steps])
    for node, k in list(nodes.items())[size:]:
        pair = [nodes[operand] for operand in node.operands]
        value, *by_operand = node.function(*readings[pair, 0])
        slopes[k] = by_operand @ slopes[pair]
        used = np.flatnonzero(slopes[pair].any(axis=0))
        inner = slopes[pair][:, used] @ covariance[used[:, None], used] @ slopes[pair][:, used].T
        se = np.sqrt(max(by_operand @ inner @ by_operand, 0))
        se = (
            se
            if np.isfinite(readings[pair, 1].sum() + value)
            else readings[pair, 1].sum() + 0 * value
        )
        readings[k] = value, se, *[_correlations(inner)[0, 1]] * 2
    own = slopes[[nodes[part] for part in measure.parts]]
    return readings, _correlations(own @ covariance @ own.T)


def beta_arms(
    measure: Measure, readings: FloatArray, z: ArrayLike, spent: ArrayLike = 0.0
) -> FloatArray:
    """For each part (the first axis): its centre, and its lower and upper arm for each unit of z.

    `readings` has those of `read_nodes` at some values of lambda (the last axis). A lambda that has
    `spent` some of the quantile leaves that much less of the half subject.
    """
    z = np.clip(z, _NEAREST, _FURTHEST)
    size, nodes = len(measure.leaves.parts), measure.nodes
    low, high = np.array([part.scale for part in measure.leaves.parts]).T[..., None]
    value, se, *steps = readings[:size].swapaxes(0, 1)
    span, ends = high - low, np.empty((len(nodes), 3, readings.shape[-1]))
    with np.errstate(all="ignore"):
        place = ((value - low) / span).clip(0, 1)
        half = z**2 / (z**2 + spent) / 2
        lower, upper = _lower_end(
            np.array([place, 1 - place]), se / span, np.array(steps) / span, half, z
        )
        ends[:size] = (low + span * np.array([place, lower, 1 - upper])).swapaxes(0, 1)
        for node, k in list(nodes.items())[size:]:
            first, second = (ends[nodes[operand]] for operand in node.operands)
            join = _of_difference if node.function is subtract else _of_ratio
            ends[k] = join(first, second, readings[k, 2])
        centre, lower, upper = ends[[nodes[part] for part in measure.parts]].swapaxes(0, 1)
        # What is infinite or undefined is measured from an end that is a number, or else from 0.
        for instead in (lower, upper, 0.0):
            centre = np.where(np.isfinite(centre), centre, instead)
        arms = np.array([centre, (centre - lower) / z, (upper - centre) / z])
    return arms.swapaxes(0, 1)


def beta_ends(measure: Measure, readings: FloatArray, z: float) -> FloatArray:
    """The lower and upper end (the second axis) of each part, at each value of lambda."""
    centre, down, up = beta_arms(measure, readings, z).swapaxes(0, 1)
    low, high = np.array([part.scale for part in measure.parts]).T[..., None]
    return np.array([centre - z * down, centre + z * up]).clip(low, high).swapaxes(0, 1) + 0.0


def beta_score(
    measure: Measure, readings: FloatArray, part: int, value: float, spent: float = 0.0
) -> float:
    """The z at which one part's interval, at one lambda, just reaches a value below or above it."""
    side = int(value > readings[measure.nodes[measure.parts[part]], 0])
    sign = 1 - 2 * side

    def beyond(z: float) -> float:
        centre, *arms = beta_arms(measure, readings[..., None], z, spent)[part, :, 0]
        return min(z * arms[side] + sign * (value - centre), 1e9)

    near, far = beyond(_LEAST), beyond(_FURTHEST)
    if np.isnan(near + far):
        return np.nan
    if near >= 0:
        return 0.0
    if far == -np.inf:
        return sign * np.inf
    if far < 0:
        return sign * _FURTHEST * -near / (far - near) if far - near > ROUNDING else np.nan
    return sign * optimize.brentq(beyond, _LEAST, _FURTHEST, xtol=1e-7)


def _lower_end(
    place: FloatArray, se: FloatArray, step: FloatArray, half: Any, z: Any
) -> FloatArray:
    mean, variance = place - half * step, se**2 + half * step**2
    mean = np.minimum(mean, 1 - ROUNDING)
    size = np.maximum(mean * (1 - mean) / variance - 1, 0.5)
    normal = (size * np.minimum(mean, 1 - mean) > _NORMAL) | (variance < ROUNDING**2)
    size = np.where(normal, 1, size)
    end = special.betaincinv(mean * size, (1 - mean) * size, special.ndtr(-z))
    end = np.where(normal, mean - z * np.sqrt(variance), end)
    # An end within rounding of 0 is 0, so that a ratio over it is infinite, and not just vast.
    is_zero = (mean < ROUNDING) | (end < ROUNDING) | np.isinf(se)
    end = np.where(is_zero, 0 * place, np.minimum(end, place))
    return np.where(np.isnan(se), np.nan, end)


def _of_difference(first: FloatArray, second: FloatArray, rho: FloatArray) -> FloatArray:
    """Newcombe's: square and add the arms that face each other."""
    x, y = np.abs(first[1:] - first[0]), np.abs(second[:0:-1] - second[0])
    arms = np.sqrt(np.maximum(x**2 + y**2 - 2 * rho * x * y, 0))
    centre = first[0] - second[0]
    ends = centre + np.array([[-1], [1]]) * arms
    # With an operand that is infinite, only the ends themselves can be subtracted.
    return np.array([centre, *np.where(np.isfinite(x + y), ends, first[1:] - second[:0:-1])])


def _of_ratio(first: FloatArray, second: FloatArray, rho: FloatArray) -> FloatArray:
    """The ratios r at which first - r second has an end at 0. Unlike logarithms, it takes zeros."""

    def least(top: FloatArray, bottom: FloatArray) -> FloatArray:
        a, b, x, y = top[0], bottom[0], top[0] - top[1], bottom[2] - bottom[0]
        middle, last = a * b - rho * x * y, a**2 - x**2
        end = last / (middle + np.sqrt(np.maximum(middle**2 - (b**2 - y**2) * last, 0)))
        plain = np.where(top[1] == 0, 0, top[1] / bottom[2])
        return np.where(np.isfinite(x + y) & (last > 0), end, plain)

    centre = np.where(second[0] < 1e-8, np.inf, first[0] / second[0])
    return np.array([centre, least(first, second), np.fmax(1 / least(second, first), centre)])


def _correlations(covariance: FloatArray) -> FloatArray:
    """With 0 for an estimate that does not vary."""
    se = np.sqrt(np.maximum(np.diag(covariance), 0))
    se = np.where(se > 1e-7, se, np.inf)
    found = (covariance / np.outer(se, se)).clip(-1, 1)
    np.fill_diagonal(found, 1)
    return found
