"""The volume under the ROC surface and the area under the curve, from running sums.

Each is a ratio of two sums over distinct subjects. The sums are linear in every weight, so
their derivatives come first and give the sums themselves. Below, a, b and c are the weights of
the three classes; a derivative with respect to one subject's weight sums over the others.
"""

import math

import numpy as np

from nivus_sm._typing import FloatArray
from nivus_sm.accuracy.influence import ClassWeights, Measured
from nivus_sm.study.markers import Ranking
from nivus_sm.study.sample import dot


def chance(n_classes: int) -> float:
    """The concordance of a useless marker."""
    return 1 / math.factorial(n_classes)


def measure_name(n_classes: int) -> str:
    """What the concordance of this many classes is called."""
    return "VUS" if n_classes == 3 else "AUC"


def concordance(
    ranking: Ranking, weights: ClassWeights, classes: tuple[int, int] | None = None
) -> Measured:
    """The VUS of three classes or the AUC of two; with `classes`, the AUC of that pair."""
    chosen = range(len(weights.values)) if classes is None else classes
    rows = [weights.values[k] for k in chosen]
    ordered = [row.take(ranking.order) for row in rows]
    slopes = (_triples if len(rows) == 3 else _pairs)(ranking, *ordered)
    numerator = dot(ordered[0], slopes[0])
    del ordered

    # The gradient starts as the derivative of the denominator, which needs no order.
    gradient, totals = np.zeros(weights.values.shape), [row.sum() for row in rows]
    for position, k in enumerate(chosen):
        first, *second = (j for j in range(len(rows)) if j != position)
        np.subtract(totals[first], rows[first], out=gradient[k])
        for j in second:
            gradient[k] *= totals[j]
            gradient[k] += rows[j] * (2 * rows[first] - totals[first]) - dot(rows[first], rows[j])
    value = numerator / np.float64(dot(rows[0], gradient[chosen[0]]))
    gradient *= -value
    for k, slope in zip(chosen, slopes, strict=True):
        gradient[k] += slope.take(ranking.ranks)
    # The paper's normalisation, which the denominator equals up to terms of order 1 / n.
    gradient *= 1 / (math.perm(len(ranking.order), len(rows)) * weights.shares[list(chosen)].prod())
    return Measured(float(value), gradient, u_statistic=True)


def concordance_values(ranking: Ranking, weights: FloatArray) -> FloatArray:
    """The values alone, for weights by class, estimator and subject: far cheaper in a loop."""
    ordered = weights.take(ranking.order, axis=-1)
    a, b = ordered[:2]
    slopes = (_triples if len(ordered) == 3 else _pairs)(ranking, *ordered)
    as_first = a * (b.sum(axis=-1, keepdims=True) - b)
    distinct = as_first.sum(axis=-1, keepdims=True)
    if len(ordered) == 3:
        # Each third subject goes with every pair but those that it is in.
        as_second = b * (a.sum(axis=-1, keepdims=True) - a)
        distinct = ordered[2] * (distinct - as_first - as_second)
    return (a * slopes[0]).sum(axis=-1) / distinct.sum(axis=-1)


def advantage(first: Ranking, second: Ranking, weights: ClassWeights) -> Measured:
    """(1 + d) / 2 for a difference d of concordances: a proportion whose logit is Fisher's z."""
    one, two = concordance(first, weights), concordance(second, weights)
    return Measured((1 + one.value - two.value) / 2, (one.gradient - two.gradient) / 2, True)


def _below(totals: FloatArray) -> FloatArray:
    result = np.empty_like(totals)
    result[..., 0] = 0
    totals[..., :-1].cumsum(axis=-1, out=result[..., 1:])
    return result


def _above(totals: FloatArray) -> FloatArray:
    result = np.empty_like(totals)
    result[..., -1] = 0
    totals[..., :0:-1].cumsum(axis=-1, out=result[..., -2::-1])
    return result


def _pairs(ranking: Ranking, a: FloatArray, b: FloatArray) -> list[FloatArray]:
    """The derivatives of the sum over rightly ordered pairs, a tie counting half."""
    group_a, group_b = ranking.totals(a), ranking.totals(b)
    return [
        ranking.spread(_above(group_b) + group_b / 2) - b / 2,
        ranking.spread(_below(group_a) + group_a / 2) - a / 2,
    ]


def _triples(ranking: Ranking, a: FloatArray, b: FloatArray, c: FloatArray) -> list[FloatArray]:
    """The same for triples, where one tie counts half and a three-way tie a sixth."""
    totals, spread = ranking.totals, ranking.spread
    group_a, group_b, group_c = totals(a), totals(b), totals(c)
    a_below, c_above = _below(group_a), _above(group_c)
    if not ranking.tied:
        return [_above(b * c_above), a_below * c_above, _below(a_below * b)]

    # Pairs of different subjects within each tie group.
    pairs_ab = group_a * group_b - totals(a * b)
    pairs_bc = group_b * group_c - totals(b * c)
    pairs_ac = group_a * group_c - totals(a * c)
    # The weights of the rest of a subject's tie group.
    rest_a, rest_b, rest_c = spread(group_a) - a, spread(group_b) - b, spread(group_c) - c
    lower, higher = spread(a_below), spread(c_above)
    return [
        spread(_above(group_b * c_above + pairs_bc / 2) + pairs_bc / 6)
        + rest_b * higher / 2
        - (b * rest_c + c * rest_b) / 6,
        spread(a_below * c_above + pairs_ac / 6)
        + (lower * rest_c + rest_a * higher) / 2
        - (a * rest_c + c * rest_a) / 6,
        spread(_below(a_below * group_b + pairs_ab / 2) + pairs_ab / 6)
        + lower * rest_b / 2
        - (a * rest_b + b * rest_a) / 6,
    ]
