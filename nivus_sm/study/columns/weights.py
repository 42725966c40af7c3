"""Frequency weights and sampling weights, read and checked."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from nivus_sm._arguments import listing
from nivus_sm._typing import BoolArray, FloatArray
from nivus_sm.study.columns.dtypes import read_numbers
from nivus_sm.study.columns.frames import Frame, Rows, at_rows

FREQUENCY, SAMPLING = "freq_weights", "sampling_weights"
# Doubles count exactly up to here.
_MOST_SUBJECTS = 2.0**53


@dataclass(frozen=True, eq=False)
class RowWeights:
    """Each row's weight, which `kind` of weight it is, and how many rows were dropped for a 0.

    `dropped` has, for every row of the frame, the weight that was lost to a gap.
    """

    kind: str
    name: str
    values: FloatArray
    n_zero: int = 0
    dropped: FloatArray | None = None

    def of(self, rows: Rows) -> "RowWeights":
        """The weights of the rows that are analysed. Sampling weights get a mean of 1."""
        values = self.values[rows.kept]
        if self.kind == SAMPLING:
            values = values / values.max()
            values /= values.mean()
        n_zero = int((rows.excluded & (self.values == 0)).sum())
        dropped = np.nan_to_num(self.values, nan=1) * rows.excluded
        return replace(
            self, values=values, n_zero=n_zero, dropped=dropped if dropped.any() else None
        )


def read_weights(
    frame: Frame, frequency: Any, sampling: Any, empty: BoolArray
) -> RowWeights | None:
    """Either kind of weight, by name or by value, for every row of the frame; NaN in gaps."""
    if frequency is not None and sampling is not None:
        raise ValueError(
            "Give freq_weights or sampling_weights, not both. A row stands either for several "
            "subjects who were seen, or for one who was sampled from several. For counts of "
            "sampled subjects, repeat the rows and give sampling_weights."
        )
    kind, given = (SAMPLING, sampling) if frequency is None else (FREQUENCY, frequency)
    if given is None:
        return None
    if isinstance(given, str):
        name, series = given, frame.column(given)
    else:
        everybody = Rows(np.ones(len(frame), dtype=bool), frame.index)
        name, series = (
            str(getattr(given, "name", None) or kind),
            everybody.align(given, kind, frame),
        )
    numeric = getattr(series.dtype, "kind", "O") in "iuf"
    as_floats = partial(series.to_numpy, dtype=float, na_value=np.nan, copy=True)
    values = as_floats() if numeric else read_numbers(series, name)

    def refuse(wrong: BoolArray, problem: str, remedy: str) -> None:
        if wrong.any():
            culprits = f"{listing(np.unique(values[wrong]))}; {at_rows(frame.index, wrong)}"
            raise ValueError(
                f"The weights {name!r} ({kind}) have {problem} values ({culprits}). {remedy}"
            )

    refuse(np.isinf(values), "infinite", "Correct them; one over a probability of 0 is no weight.")
    refuse(values < 0, "negative", "Correct them; a weight of 0 drops its row.")
    if kind == FREQUENCY:
        refuse(np.isnan(values) & ~empty, "missing", "Give every row a count; 0 drops it.")
        fractional = np.abs(values - np.rint(values)) > 1e-9
        remedy = "Counts are whole numbers. For survey weights, use sampling_weights."
        refuse(fractional, "fractional", remedy)
        values = np.rint(values)
        refuse(values * len(values) > _MOST_SUBJECTS, "impossibly large", "Check the column.")
    if len(values) and not np.nan_to_num(values).any():
        raise ValueError(
            f"The weights {name!r} ({kind}) are all 0, which leaves no rows. Check the column."
        )
    return RowWeights(kind, name, values)
