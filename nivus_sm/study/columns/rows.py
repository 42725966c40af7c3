"""Which of a frame's rows are subjects, and which of those can be analysed."""

import re
from collections.abc import Hashable, Iterable, Mapping

import numpy as np
import pandas as pd

from nivus_sm._typing import BoolArray
from nivus_sm.study.columns.frames import Frame, Rows, at_rows
from nivus_sm.study.columns.labels import has_value
from nivus_sm.study.columns.weights import RowWeights

_SUMMARY = re.compile(r"((grand|sub) ?)?totals?|sum|mean|average|median", re.IGNORECASE)
# A spreadsheet's totals stand among its last so many rows.
_FOOT = 3
# Among fewer values, one may be the sum of the others by chance.
_FEWEST_SUMMED = 10


def empty_rows(frame: Frame, marker: str) -> BoolArray:
    """The rows that have nothing in any column, as a spreadsheet leaves them."""
    column = frame.column(marker)
    is_number = getattr(column.dtype, "kind", "O") in "iuf"
    empty = np.array(column.isna() if is_number else ~has_value(column))
    for position in range(len(frame.columns)):
        if empty.any():
            empty[empty] = ~has_value(frame.at(position)[empty].astype(object).map(_hashable))
    return empty


def refuse_totals(frame: Frame, used: Iterable[str], empty: BoolArray) -> None:
    """Refuse a row at the foot that is called a total, or that holds a column's sum."""
    foot = np.flatnonzero(~empty)[-_FOOT:]
    first = frame.at(0)
    for labels in (first, frame.index.to_series()) if frame.index.dtype == object else (first,):
        for row, label in zip(foot, labels.iloc[foot], strict=True):
            is_called_so = isinstance(label, str) and _SUMMARY.fullmatch(label.strip(" :"))
            if is_called_so and (labels == label).sum() == 1:
                raise _totals(frame, row, f"it is called {label!r}")
    for name in used:
        if getattr((column := frame.column(name)).dtype, "kind", "O") in "iuf":
            numbers = column.to_numpy(float, na_value=np.nan)
            is_sum = np.isclose(2 * numbers[foot], np.nansum(numbers), rtol=1e-4, atol=0)
            if (
                is_sum.any()
                and not ((numbers < 0) | np.isinf(numbers)).any()
                and (numbers > 0).sum() > _FEWEST_SUMMED
            ):
                raise _totals(frame, foot[is_sum][-1], f"its {name!r} is the sum of the others")


def complete_rows(
    index: pd.Index,
    gaps: Mapping[str, BoolArray],
    empty: BoolArray,
    marker: str,
    weights: RowWeights | None,
    may_drop: bool,
) -> Rows:
    """The rows that are not `empty`, have some weight, and have none of these `gaps`."""
    if empty.all():
        raise ValueError("The data has no rows. Check how it was read or filtered.")
    wanted = ~empty if weights is None else ~empty & (weights.values != 0)
    if weights is not None:
        gaps = {**gaps, weights.name: np.isnan(weights.values)}
    gaps = {name: gap & wanted for name, gap in gaps.items()}
    kept = wanted & ~np.logical_or.reduce(list(gaps.values()))
    if kept.all():
        return Rows(kept, index)
    culprits = "; ".join(f"{x!r} at {at_rows(index, gap)}" for x, gap in gaps.items() if gap.any())
    if culprits and not may_drop:
        raise ValueError(f"Values are missing: {culprits}. Fill them in, or leave missing= out.")
    if not kept.any():
        raise ValueError(
            f"No row is complete. Values are missing: {culprits}. Fill them in, or do without the "
            "emptiest column."
        )
    return Rows(kept, index[kept], empty, gaps[marker])


def _totals(frame: Frame, row: int, evidence: str) -> ValueError:
    where = at_rows(frame.index, np.arange(len(frame)) == row)
    return ValueError(
        f"The data's {where} is a total and no subject: {evidence}. Remove it, as with "
        f"data.drop(data.index[{row}])."
    )


def _hashable(cell: object) -> object:
    return cell if isinstance(cell, Hashable) else "a value"
