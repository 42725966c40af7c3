"""A marker and its thresholds, from the user's column and the user's numbers."""

from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._arguments import choice, listing, plain, quoted, real
from nivus_sm._typing import FloatArray
from nivus_sm.exceptions import DataWarning, warn
from nivus_sm.numerics.blocks import dot
from nivus_sm.sample.marker import DIRECTIONS, Marker
from nivus_sm.sample.subjects import Sample
from nivus_sm.study.columns.dtypes import decoded, lookalikes
from nivus_sm.study.columns.order import contradiction, contrary_order, told_order
from nivus_sm.study.columns.precision import as_typed

# One-sided 5% point: a marker that is mere noise seldom counts as reversed.
_REVERSED_Z = -1.645
_MOST_CUTOFFS = 50


def make_marker(values: pd.Series, name: str, direction: Any) -> Marker:
    """The marker in a column that `read_column` gave and that has no gaps."""
    direction = choice("direction", direction, DIRECTIONS)
    if not isinstance(values.dtype, pd.CategoricalDtype):
        return Marker(name, values.to_numpy(dtype=float), direction)
    levels = tuple(map(plain, values.cat.categories))
    if all(isinstance(level, bool) for level in levels) and not values.cat.ordered:
        return Marker(name, values.astype(bool).to_numpy(dtype=float), direction)
    order = list(range(len(levels))) if values.cat.ordered else told_order(levels)
    if order is None and (variants := lookalikes(values)):
        raise ValueError(
            f"The marker {name!r} has one result in several spellings ({listing(variants)}), which "
            f"differ by letter case or a full stop. Spell them alike, as with "
            f"data[{name!r}].str.lower()."
        )
    if order is None:
        raise ValueError(
            f"The marker {name!r} holds labels with no order ({listing(levels)}). If some are "
            "spellings of one result, spell them alike. Otherwise convert it to numbers or to an "
            "ordered Categorical, or evaluate another column."
        )
    ranks = np.argsort(order).astype(float)[values.cat.codes]
    return Marker(name, ranks, direction, tuple(levels[k] for k in order))


def refuse_contrary_order(marker: Marker) -> None:
    """Refuse a marker whose ordered levels have words that tell another order."""
    stated = list(marker.levels or ())
    if not stated or not (told := contrary_order(stated, may_descend=marker.sign < 0)):
        return
    remedy = f"To follow the words, use data[{marker.name!r}].cat.reorder_categories({told})."
    if told == stated[::-1]:
        remedy = "To follow the words, pass direction='decreasing'."
    remedy += " To keep the present order, give the column as numbers, with .cat.codes."
    raise contradiction(f"The results in {marker.name!r}", stated, told, remedy)


def direction_note(
    marker: Marker, sample: Sample, classes: tuple[Any, ...], order: str = "classes="
) -> str | None:
    """A warning if the verified of the last class rank clearly below those of the first.

    Adjacent classes are not compared, as verification bias alone can reverse them.
    """
    ranking = marker.ranking
    verified = sample.indicators[[0, -1]] * (1.0 if marker.known is None else 1.0 * marker.known)
    first, last = ranking.totals(sample.weigh(verified)[:, ranking.order])
    n_first, n_last = first.sum(), last.sum()
    area = dot(last, np.cumsum(first) - first / 2) / (n_first * n_last)
    spread = np.sqrt((n_first + n_last + 1) / (12 * n_first * n_last))
    if area > 0.25 and (area - 0.5) / spread > _REVERSED_Z:
        return None
    other = DIRECTIONS[marker.direction == DIRECTIONS[0]]
    return (
        f"The marker {quoted(marker.name)} runs the other way: among the verified it is "
        f"{'lower' if marker.sign > 0 else 'higher'} in class {quoted(classes[-1])} than in "
        f"class {quoted(classes[0])}. It was not flipped. Pass direction={other!r} if that is "
        f"expected, or check that {order} runs from least to most severe."
    )


def read_thresholds(marker: Marker, thresholds: Any, n_classes: int) -> FloatArray:
    """Thresholds on the scale of the marker's values, the one next to the mildest class first."""
    if thresholds is None:
        if n_classes == 2 and marker.is_binary:
            return marker.cuts[1:2]
        raise ValueError(
            f"{marker.name!r} has {len(marker.cuts) - 1:,} different values, so this needs a "
            "threshold: the mildest value that counts as positive, or one for each class but the "
            "mildest. optimal_thresholds() and at_specificity() suggest one."
        )
    given = list(thresholds) if np.ndim(thresholds) else [thresholds]
    if len(given) != n_classes - 1:
        wanted = {2: "one threshold", 3: "a pair of thresholds"}.get(n_classes)
        wanted = wanted or f"{n_classes - 1} thresholds"
        raise ValueError(f"{n_classes} classes need {wanted}, not {listing(given)}.")
    cuts = np.array([_read_threshold(marker, decoded(value)) for value in given])
    if (marker.sign * cuts[1:] < marker.sign * cuts[:-1]).any():
        raise ValueError(
            f"The thresholds ({listing(given)}) are out of order: {marker.name!r} is "
            f"{marker.direction} with severity, so give them as ({listing(given[::-1])})."
        )
    low, high = marker.values.min(), marker.values.max()
    outside = cuts[np.isfinite(cuts) & ((cuts < low) | (cuts > high))]
    if outside.size and marker.levels is None:
        warn(
            f"The threshold {listing(outside, show='{:g}'.format)} is outside the range of "
            f"{marker.name!r}, which is {low:g} to {high:g}, so everybody is on one side of it. "
            "Check that it is in the marker's units.",
            DataWarning,
        )
    return cuts


def read_cutoffs(marker: Marker, given: Any) -> FloatArray:
    """One or several thresholds between two classes, in the user's order."""
    listed = list(given) if np.ndim(given) else [given]
    if not 0 < len(listed) <= _MOST_CUTOFFS:
        raise ValueError(
            f"There are {len(listed):,} thresholds, and a table takes 1 to {_MOST_CUTOFFS}. "
            "roc_curve() has the sensitivity and the specificity at every threshold."
        )
    cuts = np.concatenate([read_thresholds(marker, each, 2) for each in listed])
    if len(set(cuts)) < len(cuts):
        raise ValueError(f"The thresholds ({listing(listed, 12)}) repeat. Give each once.")
    return cuts


def _read_threshold(marker: Marker, value: Any) -> float:
    if isinstance(value, float) and np.isinf(value):
        return value
    if marker.levels is None:
        cut = real(f"A threshold for {marker.name!r}", value)
        typed = float(as_typed(np.array([cut]))[0])
        return cut if typed == cut or cut in marker.values else typed
    if value not in marker.levels:
        raise ValueError(
            f"The threshold {value!r} is not a level of {marker.name!r}. "
            f"Use one of {listing(marker.levels, 12)}."
        )
    return float(marker.levels.index(value))
