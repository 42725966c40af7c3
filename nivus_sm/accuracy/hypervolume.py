"""Sums over sets of distinct subjects, one from each of any number of classes, and their slopes.

A set is in order if it runs through the tie groups from mildest to most severe, and m of its
members in one group count 1 / m!. So the sum is a recursion over the groups, in which each group
takes a run of classes. Within a group, sums over distinct subjects come from sums of products of
one subject's weights, by inclusion and exclusion. The cost is 3**K steps along the subjects.

See docs/method.md, "The estimators".
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import combinations
from typing import Any

import numpy as np

from nivus_sm._typing import FloatArray

Subset = tuple[int, ...]
Totals = Callable[[FloatArray], Any]


def below(totals: FloatArray) -> FloatArray:
    """The sum of all that comes before each entry.

    Entries run along the last axis, and the shape is kept.
    """
    result = np.empty_like(totals)
    result[..., 0] = 0
    totals[..., :-1].cumsum(axis=-1, out=result[..., 1:])
    return result


def above(totals: FloatArray) -> FloatArray:
    """The sum of all that comes after it.

    Entries run along the last axis, and the shape is kept.
    """
    result = np.empty_like(totals)
    result[..., -1] = 0
    totals[..., :0:-1].cumsum(axis=-1, out=result[..., -2::-1])
    return result


def ordered_slopes(
    rows: Sequence[FloatArray], totals: Totals, spread: Totals, tied: bool
) -> list[FloatArray]:
    """The derivatives of the sum over sets that are in order, for sorted `rows` of weights.

    Each class has one array of shape (n_rows,), in `rows` and in the result.
    """
    size = len(rows)
    alone: Any = {(k,): row for k, row in enumerate(rows)}
    sums = _distinct_sums(rows, totals) if tied else alone | {(): 1.0}
    runs: dict[tuple[int, int], Any] = {
        (start, stop): sums[tuple(range(start, stop))] / math.factorial(stop - start)
        for start, stop in combinations(range(size + 1), 2)
        if tied or stop == start + 1
    }
    # The sums over the first k classes in milder groups, and over the rest in more severe ones.
    before: dict[int, Any] = {0: np.ones_like(sums[(0,)])}
    after: dict[int, Any] = {size: 1.0}
    for k in range(1, size):
        j = size - k
        ending: Any = sum(before[start] * run for (start, stop), run in runs.items() if stop == k)
        starting: Any = sum(after[stop] * run for (start, stop), run in runs.items() if start == j)
        before[k], after[j] = below(ending), above(starting)
    if not tied:
        return [before[k] * after[k + 1] for k in range(size)]
    around = {tuple(range(a, b)): before[a] * after[b] / math.factorial(b - a) for a, b in runs}
    return _slopes(rows, sums, around, spread)


def distinct_slopes(rows: Sequence[FloatArray], counts: FloatArray | None) -> list[FloatArray]:
    """The derivatives of the sum over all sets, in order or not.

    Each class has one array of shape (n_rows,), in `rows` and in the result.
    """
    sums = _distinct_sums(rows, lambda x: x.sum() if counts is None else x @ counts)
    return _slopes(rows, sums, {tuple(range(len(rows))): 1.0}, lambda x: x)


@cache
def _subsets(classes: Subset) -> list[Subset]:
    return [some for size in range(len(classes) + 1) for some in combinations(classes, size)]


@cache
def _without(classes: Subset, some: Subset) -> Subset:
    return tuple(k for k in classes if k not in some)


def _signed_orders(size: int) -> int:
    return (-1) ** size * math.factorial(size)


def _products(
    rows: Sequence[FloatArray], start: Subset = (), product: Any = 1.0
) -> Iterator[tuple[Subset, Any]]:
    """Each subset of the classes with the product of its weights, few of them in memory at once."""
    yield start, product
    for k in range(start[-1] + 1 if start else 0, len(rows)):
        yield from _products(rows, (*start, k), product * rows[k])


def _distinct_sums(rows: Sequence[FloatArray], totals: Totals) -> dict[Subset, Any]:
    """For each subset of the classes, the sum in a group over distinct subjects, one a class."""
    products = (pair for pair in _products(rows) if pair[0])
    same = {some: _signed_orders(len(some) - 1) * totals(product) for some, product in products}
    sums: dict[Subset, Any] = {(): 1.0}
    for first, *others in _subsets(tuple(range(len(rows))))[1:]:
        rest = tuple(others)
        terms = (same[(first, *some)] * sums[_without(rest, some)] for some in _subsets(rest))
        sums[(first, *rest)] = sum(terms)
    return sums


def _slopes(
    rows: Sequence[FloatArray], sums: dict[Subset, Any], around: dict[Subset, Any], spread: Totals
) -> list[FloatArray]:
    """The derivatives of the sum over runs of `around` times `sums`, leaving each subject out."""
    factors: dict[Subset, Any] = {}
    for run, outside in around.items():
        for some in _subsets(run)[1:]:
            factors[some] = factors.get(some, 0.0) + outside * sums[_without(run, some)]
    slopes: list[FloatArray] = [np.zeros(len(row)) for row in rows]
    for some, product in _products(rows):
        for k in _without(tuple(range(len(rows))), some):
            factor = _signed_orders(len(some)) * factors[tuple(sorted((*some, k)))]
            slopes[k] += spread(factor) * product
    return slopes
