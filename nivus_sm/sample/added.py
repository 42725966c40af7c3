"""A term that the data demanded: a step in a variable, or a power of its rank.

See docs/method.md, "The terms that the data demand".
"""

from typing import NamedTuple

import numpy as np

from nivus_sm._typing import FloatArray
from nivus_sm.sample.marker import Marker


class Term(NamedTuple):
    """A `power` of a variable's centred rank; or, with a power of 0, a step up at a `cut`.

    `level` is the label at that cut, if the variable has levels.
    """

    variable: str
    power: int
    cut: float = 0.0
    level: str = ""

    @property
    def is_step(self) -> bool:
        """Whether it indicates the values at or above the cut."""
        return not self.power

    def column(
        self, fitted: Marker, counts: FloatArray | None, values: FloatArray | None = None
    ) -> FloatArray:
        """The term for the `fitted` subjects, or at other `values`; shape (n_rows,).

        Other values take their ranks from among the fitted subjects'.
        """
        if self.is_step:
            return 1.0 * ((fitted.values if values is None else values) >= self.cut)
        ranking = fitted.ranking
        sizes = ranking.sizes if counts is None else ranking.totals(counts[ranking.order])
        centred = (np.cumsum(sizes) - sizes / 2) / sizes.sum() - 0.5
        by_value = np.prod([centred] * self.power, axis=0)
        if values is None or np.array_equal(values, fitted.values):
            return ranking.spread(by_value)[ranking.ranks]
        return np.interp(values, fitted.cuts[:-1], by_value)
