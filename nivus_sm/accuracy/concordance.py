"""The volume under the ROC surface and the area under the curve, from running sums.

Each is a ratio of two sums over distinct subjects. The sums are linear in every weight, so
their derivatives come first and give the sums themselves. Below, a, b and c are the weights of
the three classes; a derivative with respect to one subject's weight sums over the others.
More classes take the general recursion in `hypervolume`.

See docs/method.md, "The estimators".
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np

from nivus_sm._typing import FloatArray, Label
from nivus_sm.accuracy.hypervolume import above, below, distinct_slopes, ordered_slopes
from nivus_sm.accuracy.measure import Measure
from nivus_sm.accuracy.parts import Measured, Part
from nivus_sm.fitting.protocol import ClassWeights
from nivus_sm.numerics.blocks import dot
from nivus_sm.sample.marker import Marker, Ranking


def chance(n_classes: int) -> float:
    """The concordance of a useless marker."""
    return 1 / math.factorial(n_classes)


def measure_name(n_classes: int) -> str:
    """What the concordance of this many classes is called."""
    return {2: "AUC", 3: "VUS"}.get(n_classes, "HUM")


def overall(marker: Marker, n_classes: int, pair: tuple[int, int] | None = None) -> Measure:
    """The AUC of two classes, the VUS of three or the HUM of more; with `pair`, their AUC."""
    n_compared = n_classes if pair is None else 2
    name = measure_name(n_compared)
    part = Part(name, name, partial(concordance, classes=pair), (marker,), proven=n_compared == 2)
    return Measure(name, (part,), (marker,), is_one_number=True, chance=chance(n_compared))


def pairwise_aucs(marker: Marker, classes: Sequence[Label]) -> Measure:
    """The AUC of each pair of classes."""
    parts = (
        replace(overall(marker, 2, (j, k)).parts[0], label=(x, y), title=f"AUC, {x} against {y}")
        for (j, x), (k, y) in combinations(enumerate(classes), 2)
    )
    return Measure("pairwise AUCs", tuple(parts), (marker,), indexed_by="class")


def concordance(
    weights: ClassWeights, marker: Marker, classes: tuple[int, int] | None = None
) -> Measured:
    """The share of sets of subjects, one from each of the classes, that are in the right order."""
    ranking, counts = marker.ranking, weights.counts
    chosen = range(len(weights.values)) if classes is None else classes
    rows = [weights.values[k] for k in chosen]
    ordered = [row.take(ranking.order) for row in rows]
    groups = _Groups(ranking, counts)
    if len(rows) > 3:
        slopes = ordered_slopes(ordered, groups.totals, groups.spread, groups.tied)
    else:
        slopes = (_triples if len(rows) == 3 else _pairs)(groups, *ordered)
    numerator = dot(groups.weigh(ordered[0]), slopes[0])
    del ordered

    # The gradient starts as the derivative of the denominator, which needs no order.
    whole = rows if counts is None else [row * counts for row in rows]
    gradient, totals = np.zeros(weights.values.shape), [row.sum() for row in whole]
    if len(rows) > 3:
        gradient[:] = distinct_slopes(rows, counts)
    elif len(rows) == 2:
        gradient[chosen[0]], gradient[chosen[1]] = totals[1] - rows[1], totals[0] - rows[0]
    else:
        # Pairs of two other subjects: (A - a)(B - b) - (sum of ab - ab), as one product.
        for k, (i, j) in enumerate(((1, 2), (0, 2), (0, 1))):
            np.subtract(rows[i], totals[i] / 2, out=gradient[k])
            gradient[k] *= rows[j] - totals[j] / 2
            gradient[k] *= 2
            gradient[k] += totals[i] * totals[j] / 2 - dot(whole[i], rows[j])
    denominator = np.float64(dot(whole[0], gradient[chosen[0]]))
    value = numerator / denominator
    gradient *= -value
    for k, slope in zip(chosen, slopes, strict=True):
        gradient[k] += slope.take(ranking.ranks)
    if not weights.exact:
        n = len(ranking.order) if counts is None else counts.sum()
        sizes = ((n - j) * weights.shares[k] for j, k in enumerate(chosen))
        denominator = np.float64(math.prod(sizes))
    gradient *= 1 / denominator
    return Measured(float(value), gradient, u_statistic=True)


def concordance_values(
    ranking: Ranking, weights: FloatArray, counts: FloatArray | None = None
) -> FloatArray:
    """The AUC or VUS alone, for weights by class, estimator and subject: cheap in a loop.

    `weights` has shape (n_classes, n_estimators, n_rows), and the result (n_estimators,).
    """
    ordered, groups = weights.take(ranking.order, axis=-1), _Groups(ranking, counts)

    def total(values: FloatArray) -> FloatArray:
        return groups.weigh(values).sum(axis=-1, keepdims=True)

    a, b = ordered[:2]
    slopes = (_triples if len(ordered) == 3 else _pairs)(groups, *ordered)
    as_first = a * (total(b) - b)
    distinct = total(as_first)
    if len(ordered) == 3:
        # Each third subject goes with every pair but those that it is in.
        distinct = total(ordered[2] * (distinct - as_first - b * (total(a) - a)))
    return (total(a * slopes[0]) / distinct)[..., 0]


class _Groups:
    """A ranking's groups of tied subjects. A row that stands for several ties with itself."""

    def __init__(self, ranking: Ranking, counts: FloatArray | None) -> None:
        self.ranking, self.spread = ranking, ranking.spread
        self.counts = None if counts is None else counts.take(ranking.order)
        self.tied = ranking.tied or counts is not None

    def weigh(self, values: FloatArray) -> FloatArray:
        return values if self.counts is None else values * self.counts

    def totals(self, values: FloatArray) -> FloatArray:
        return self.ranking.totals(self.weigh(values))


def _pairs(groups: _Groups, a: FloatArray, b: FloatArray) -> list[FloatArray]:
    """The derivatives of the sum over rightly ordered pairs, a tie counting half."""
    group_a, group_b = groups.totals(a), groups.totals(b)
    return [
        groups.spread(above(group_b) + group_b / 2) - b / 2,
        groups.spread(below(group_a) + group_a / 2) - a / 2,
    ]


def _triples(groups: _Groups, a: FloatArray, b: FloatArray, c: FloatArray) -> list[FloatArray]:
    """The same for triples, where one tie counts half and a three-way tie a sixth."""
    totals, spread = groups.totals, groups.spread
    group_a, group_b, group_c = totals(a), totals(b), totals(c)
    a_below, c_above = below(group_a), above(group_c)
    if not groups.tied:
        # In place, as this is where a large study's memory peaks.
        first = above(b * c_above)
        c_above *= a_below
        a_below *= b
        return [first, c_above, below(a_below)]

    # Pairs of different subjects within each tie group.
    pairs_ab = group_a * group_b - totals(a * b)
    pairs_bc = group_b * group_c - totals(b * c)
    pairs_ac = group_a * group_c - totals(a * c)
    # The weights of the rest of a subject's tie group.
    rest_a, rest_b, rest_c = spread(group_a) - a, spread(group_b) - b, spread(group_c) - c
    lower, higher = spread(a_below), spread(c_above)
    return [
        spread(above(group_b * c_above + pairs_bc / 2) + pairs_bc / 6)
        + rest_b * higher / 2
        - (b * rest_c + c * rest_b) / 6,
        spread(a_below * c_above + pairs_ac / 6)
        + (lower * rest_c + rest_a * higher) / 2
        - (a * rest_c + c * rest_a) / 6,
        spread(below(a_below * group_b + pairs_ab / 2) + pairs_ab / 6)
        + lower * rest_b / 2
        - (a * rest_b + b * rest_a) / 6,
    ]
