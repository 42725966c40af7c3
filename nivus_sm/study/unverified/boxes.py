"""The largest boxes, of one or two conditions on the variables, in which nobody was verified.

Every condition says that some axis is below an edge. An axis is a variable, its negative, or minus
the indicator of a level. The first condition is cut at deciles, and the second then reaches as far
as the nearest verified subject. A subsample proposes boxes, and the whole sample settles their
edges. See docs/method.md, "The never verified".
"""

from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np
import pandas as pd

from nivus_sm._typing import BoolArray, FloatArray, IntArray
from nivus_sm.sample.subjects import Sample
from nivus_sm.study.unverified.groups import Condition, Group

# A box holds at least this share of all, and this many subjects or else a fifth of a small study.
_LEAST_SHARE, _FEWEST, LARGE_SHARE = 0.02, 30, 0.2
# The most verified and unverified rows that propose boxes, and the most boxes that are settled.
_MOST_VERIFIED, _MOST_UNVERIFIED, _MOST_SETTLED = 4000, 2000, 4
# A second condition must make a box larger by the inverse of this, as chance gives it some gain.
_DISCOUNT = 0.8
# A number with no more values than this may be the code of a level.
_MOST_CODES = 12


class _Axis(NamedTuple):
    """A column's numbers or codes times a `sign`; or, with a `level`, minus its indicator."""

    column: pd.Series
    numbers: np.ndarray
    sign: int = -1
    level: float | None = None

    def at(self, rows: IntArray | slice = slice(None)) -> FloatArray:
        numbers = self.numbers[rows]
        values = float(self.sign) * (numbers if self.level is None else numbers == self.level)
        # A missing value is below no edge, as it meets no condition in the user's own frame.
        return np.fmin(values, np.inf, out=values)

    def condition(self, edge: float) -> Condition:
        """That the axis is below an edge, in the column's own terms."""
        values, name = self.at(), str(self.column.name)
        inside = values < edge
        labels = self.column[inside].drop_duplicates()
        if self.column.dtype.kind not in "if" or len(labels) <= 5:
            return Condition(name, "=", labels.sort_values().tolist())
        last = values[inside].max()
        decimals = (float(f"{(last + edge) / 2:.{digits}g}") for digits in count(1))
        short = next(x for x in decimals if last < x <= edge or x == (last + edge) / 2)
        return Condition(name, "<" if self.sign > 0 else ">", [self.sign * short])


class _Proposal(NamedTuple):
    """A box in which axis `first`, if any, is at most `cut`, and axis `second` is low."""

    merit: float
    second: int
    first: int | None = None
    cut: float = np.inf


def fewest_in_box(sample: Sample) -> float:
    """The fewest subjects who are worth telling of."""
    return max(_LEAST_SHARE * sample.n_subjects, min(_FEWEST, LARGE_SHARE * sample.n_subjects))


def empty_boxes(columns: pd.DataFrame, sample: Sample) -> list[Group]:
    """A few large boxes with nobody verified, the largest first."""
    if sample.verified.all():
        return []
    fewest = fewest_in_box(sample)
    seen, unseen = _some(sample.verified, _MOST_VERIFIED), _some(~sample.verified, _MOST_UNVERIFIED)
    sizes = np.ones(len(unseen)) if sample.repeats is None else sample.repeats[unseen]
    sizes = sizes * (sample.n - sample.verified.sum()) / len(unseen)
    axes = [axis for name in columns for axis in _axes(columns[name], unseen, sizes, fewest / 2)]
    if not axes:
        return []
    verified, unverified = (np.array([axis.at(rows) for axis in axes]) for rows in (seen, unseen))
    proposals = sorted(
        _proposals(verified, unverified, sizes, 0.7 * fewest), key=lambda x: -x.merit
    )
    boxes = [_settled(axes, each, sample, fewest) for each in proposals[:_MOST_SETTLED]]
    large = [box for box in boxes if box is not None]
    return sorted(large, key=lambda box: -box.size * _DISCOUNT ** len(box.conditions))


def _some(mask: BoolArray, most: int) -> IntArray:
    rows = np.flatnonzero(mask)
    return rows if len(rows) <= most else np.random.default_rng(0).choice(rows, most, False)


def _axes(column: pd.Series, unseen: IntArray, sizes: FloatArray, fewest: float) -> Iterator[_Axis]:
    is_factor = isinstance(column.dtype, pd.CategoricalDtype)
    if is_factor:
        numbers = column.cat.codes.to_numpy()
    else:
        numbers = column.to_numpy() if column.dtype.kind in "ifb" else pd.factorize(column)[0]
    if column.hasnans:
        numbers = np.where(column.isna(), np.nan, numbers)
    has_order = column.cat.ordered if is_factor else column.dtype.kind in "ifb"
    if has_order:
        yield from (_Axis(column, numbers, sign) for sign in (1, -1))
    levels, codes = np.unique(numbers[unseen], return_inverse=True)
    if not has_order or len(levels) <= _MOST_CODES:
        is_large = np.bincount(codes, sizes) >= fewest
        if has_order:
            is_large &= (levels > np.nanmin(numbers)) & (levels < np.nanmax(numbers))
        yield from (_Axis(column, numbers, level=level) for level in levels[is_large])


def _proposals(
    verified: FloatArray, unverified: FloatArray, sizes: FloatArray, fewest: float
) -> Iterator[_Proposal]:
    """Each axis alone, and the best box that starts from it. The arrays are by axis and row."""
    alone = (unverified < verified.min(axis=1, keepdims=True)) @ sizes
    yield from (_Proposal(size, k) for k, size in enumerate(alone) if size >= fewest)
    order = np.argsort(unverified, axis=1)
    ordered = np.take_along_axis(unverified, order, axis=1)
    reached = np.cumsum(sizes[order], axis=1)

    def quantiles(size: float) -> FloatArray:
        return ordered[np.arange(len(order)), (reached[:, :-1] < size).sum(axis=1)]

    # An edge must be above this for its condition to hold enough subjects.
    floors = quantiles(fewest)
    total = float(sizes.sum())
    deciles = np.array([quantiles(max(k / 10 * total, fewest)) for k in range(10)]).T
    by_row = np.ascontiguousarray(verified.T)
    for first, cuts in enumerate(map(np.unique, deciles)):
        rising = np.argsort(verified[first])
        ends = np.searchsorted(verified[first, rising], cuts, side="right")
        cuts, ends = cuts[ends > 0], ends[ends > 0]
        if not len(cuts):
            continue
        starts = np.unique(np.r_[0, ends[ends < ends[-1]]])
        edges = np.minimum.accumulate(np.minimum.reduceat(by_row[rising[: ends[-1]]], starts))
        edges = edges[np.searchsorted(starts, ends) - 1]
        cut, second = np.nonzero(edges > floors)
        inside = unverified[second] < edges[cut, second, None]
        held = (inside & (unverified[first] <= cuts[:, None])[cut]) @ sizes
        held[_DISCOUNT * held < np.maximum(alone[second], alone[first])] = 0
        if held.max(initial=0) >= fewest:
            best = held.argmax()
            yield _Proposal(_DISCOUNT * held[best], int(second[best]), first, cuts[cut[best]])


def _settled(axes: list[_Axis], box: _Proposal, sample: Sample, fewest: float) -> Group | None:
    """The box with each edge in turn moved out to the nearest verified subject, if large."""
    chosen = [axes[k] for k in (box.second, box.first) if k is not None]
    inside = np.ones(sample.n, dtype=bool) if box.first is None else chosen[1].at() <= box.cut
    rows, edges = np.ones(sample.n, dtype=bool), []
    for axis in chosen:
        values = axis.at()
        edges.append(values[inside & sample.verified].min(initial=np.inf))
        inside = values < edges[-1]
        rows &= inside
    if Group.of((), rows, sample).size < fewest:
        return None
    pairs = list(zip(chosen, edges, strict=True))[::-1]
    conditions = [axis.condition(float(edge)) for axis, edge in pairs if edge < np.inf]
    return Group.of(conditions, rows, sample)
