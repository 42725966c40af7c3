"""The result of the last call, for work that goes through one subgroup after another."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np

from nivus_sm._typing import IntArray

Result = TypeVar("Result")


class LastRows(Generic[Result]):
    """Keeps what was made for the rows that were last asked for. A copy starts empty."""

    def __init__(self) -> None:
        self._last: tuple[IntArray, Result] | None = None

    def get(self, rows: IntArray, make: Callable[[IntArray], Result]) -> Result:
        """What `make` gives for some rows, shape (n_taken,)."""
        # Another thread may replace the pair at any time, so it is read once.
        last = self._last
        if last is None or not (last[0] is rows or np.array_equal(last[0], rows)):
            last = self._last = rows, make(rows)
        return last[1]

    def __reduce__(self) -> tuple[Any, ...]:
        return LastRows, ()
