"""What the assumptions share whose lambda is searched for by the moments of some columns."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nivus_sm._typing import FloatArray, Label
from nivus_sm.assumptions.assumption import Arguments, Assumption
from nivus_sm.assumptions.lambdas import read_range
from nivus_sm.assumptions.stated_odds import odds_in_words
from nivus_sm.fitting.robust.finding import SEARCHED, usual_search
from nivus_sm.fitting.robust.fit import RobustFit
from nivus_sm.study.records import Study


@dataclass(frozen=True, eq=False)
class ByColumns(Assumption):
    """The `columns` and their `words`, and any `limits` of the search, shape (2, n_lambdas)."""

    columns: tuple[str, ...]
    limits: FloatArray | None
    words: tuple[str, ...]

    # With no error, as lambda_range alone states another assumption.
    options = {"lambda_range": ""}
    needs_unverified = True

    @classmethod
    def read(cls, study: Study, given: Arguments) -> "ByColumns":
        limits = read_range(study, given["lambda_range"]) if "lambda_range" in given else None
        (keyword,) = cls.stated_by
        value = given[keyword]
        names = list(value) if np.iterable(value) and not isinstance(value, str) else [value]
        if not names or not all(isinstance(name, str) for name in names):
            raise ValueError(f"{keyword} must name at least one column, not {value!r}.")
        _require_indicators(study, names, keyword)
        known = cls.restored(study, {"columns": dict.fromkeys(names), "bounds": limits})
        known.require_columns(study)
        return known

    @abstractmethod
    def require_columns(self, study: Study) -> None:
        """Raise unless the columns stand in the formulas where they belong."""

    def search_bounds(self, n_classes: int) -> FloatArray:
        """The least and the greatest lambda that are searched, shape (2, n_classes - 1)."""
        return usual_search(n_classes) if self.limits is None else self.limits

    def search_in_words(self, classes: Sequence[Label]) -> str:
        """The sentence that says how far lambda was searched."""
        if self.limits is None:
            return f"Log odds ratios from -{SEARCHED:g} to {SEARCHED:g} were considered."
        return f"It was also assumed that {odds_in_words(self.limits, classes)}."

    def statistics(self, study: Study, fit: RobustFit) -> dict[str, str]:
        return {"Least S:": f"{fit.minima[0].discrepancy:.2f}"}

    def lambda_status(self, se: FloatArray) -> Any:
        low, high = self.search_bounds(len(se) + 1)
        return np.where(low == high, "fixed", "estimated")

    def stored(self) -> dict[str, Any]:
        return {"columns": list(self.columns), "bounds": self.limits}

    @classmethod
    def restored(cls, study: Study, stored: Arguments) -> "ByColumns":
        columns = tuple(stored["columns"])
        return cls(columns, stored["bounds"], tuple(map(study.words, columns)))


def _require_indicators(study: Study, names: Sequence[str], keyword: str) -> None:
    """The indicator of a column's missing values stands in the same one formula as the column."""
    in_one = set(study.verification.variables) ^ set(study.disease.variables)
    for variable, _, indicator, *_ in study.fills:
        if variable in names and indicator in in_one and indicator not in names:
            raise ValueError(
                f"{keyword} names {variable!r}, which has missing values, so missing='indicator' "
                f"put {indicator!r} beside it in its formula. Add {indicator!r} to {keyword} if "
                "you can assume the same of being missing. Otherwise use missing='drop'."
            )
