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
    ordered = [weights.values[k].take(ranking.order) for k in chosen]
    slopes = (_triples if len(ordered) == 3 else _pairs)(ranking, *ordered)
    totals = [row.sum() for row in ordered]

    def all_tuples(k: int) -> FloatArray:
        rest = [j for j in range(len(ordered)) if j != k]
        if len(rest) == 1:
            return totals[rest[0]] - ordered[rest[0]]
        first, second = rest
        both = ordered[first] * ordered[second]
        return (totals[first] - ordered[first]) * (totals[second] - ordered[second]) + (
            both - both.sum()
        )

    value = float(ordered[0] @ slopes[0] / (ordered[0] @ all_tuples(0)))
    # The paper's normalisation, which the denominator equals up to terms of order 1 / n.
    size = math.perm(len(ranking.order), len(ordered)) * math.prod(
        weights.shares[k] for k in chosen
    )
    gradient = np.zeros_like(weights.values)
    for position, k in enumerate(chosen):
        slope = slopes[position]
        slope -= value * all_tuples(position)
        slope /= size
        gradient[k, ranking.order] = slope
    return Measured(value, gradient, u_statistic=True)


def _below(totals: FloatArray) -> FloatArray:
    result = np.zeros_like(totals)
    np.cumsum(totals[:-1], out=result[1:])
    return result


def _above(totals: FloatArray) -> FloatArray:
    return _below(totals[::-1])[::-1]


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
