"""A group of subjects in the data's own terms, and the argument that sets it apart."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nivus_sm._arguments import plain, quoted
from nivus_sm._typing import BoolArray
from nivus_sm.sample.subjects import Sample


class Condition(NamedTuple):
    """That a column is below ("<") or above (">") a value, or has one of some values ("=")."""

    column: str
    relation: str
    values: Sequence[Any]

    def __str__(self) -> str:
        return f"{self.column} {self.relation} {' or '.join(map(quoted, self._typed))}"

    def holds(self, columns: pd.DataFrame) -> BoolArray:
        """Which rows meet it, shape (n_rows,)."""
        values = columns[self.column]
        if self.relation == "=":
            return values.isin(self.values).to_numpy()
        return (values.lt if self.relation == "<" else values.gt)(self.values[0]).to_numpy()

    @property
    def argument(self) -> str:
        """The value, or the list of them, as Python."""
        return repr(self._typed if len(self.values) > 1 else self._typed[0])

    @property
    def code(self) -> str:
        """The mask of a frame called data, as Python."""
        if len(self.values) > 1:
            return f"data[{self.column!r}].isin({self.argument})"
        relation = "==" if self.relation == "=" else self.relation
        return f"data[{self.column!r}] {relation} {self.argument}"

    @property
    def _typed(self) -> list[Any]:
        values = [x if isinstance(x, int | float) else str(x) for x in map(plain, self.values)]
        return [int(x) if isinstance(x, float) and x.is_integer() else x for x in values]


class Group(NamedTuple):
    """The `rows` that meet some conditions, their number of subjects, and how many are verified."""

    conditions: tuple[Condition, ...]
    rows: BoolArray
    size: float
    verified: float

    @classmethod
    def of(cls, conditions: Sequence[Condition], rows: BoolArray, sample: Sample) -> "Group":
        """Count the subjects in some rows, shape (n_rows,)."""
        subjects = rows if sample.repeats is None else rows * sample.repeats
        verified = np.sum(subjects, where=sample.verified)
        return cls(tuple(conditions), rows, float(subjects.sum()), float(verified))

    @property
    def description(self) -> str:
        """Who they are, as in 'x < 3 and sex = 'f''."""
        return " and ".join(map(str, self.conditions))

    @property
    def argument(self) -> str:
        """The keyword of `fit_robust` that marks them."""
        if all(condition.relation == "=" for condition in self.conditions):
            pairs = (f"{each.column!r}: {each.argument}" for each in self.conditions)
            return f"never_verified={{{', '.join(pairs)}}}"
        codes = [condition.code for condition in self.conditions]
        return "never_verified=" + (codes[0] if len(codes) == 1 else f"({') & ('.join(codes)})")

    def __str__(self) -> str:
        share = f"only {self.verified:,.0f}" if self.verified else "none"
        verb = "was" if self.verified <= 1 else "were"
        return f"of the {self.size:,.0f} subjects with {self.description}, {share} {verb} verified"
