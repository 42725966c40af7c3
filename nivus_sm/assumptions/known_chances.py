"""Each subject's chance of verification is known: by the design, or as everybody was verified."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nivus_sm._arguments import listing, proportion, quoted
from nivus_sm._typing import FloatArray, Label
from nivus_sm.assumptions.assumption import Arguments, Assumption
from nivus_sm.fitting.robust.finding import Given
from nivus_sm.fitting.robust.fit import RobustFit
from nivus_sm.inference.checks.check import Check
from nivus_sm.inference.checks.footing import refutation
from nivus_sm.study.columns.frames import at_rows
from nivus_sm.study.records import Study


@dataclass(frozen=True, eq=False)
class KnownChances(Assumption):
    """With the chances known, lambda is 0 and there is no verification equation."""

    odds_against: FloatArray = field()

    formulas_needed = "neither formula need be right"

    def finding(self, study: Study) -> Given:
        return Given(np.zeros((2, len(study.classes) - 1)))

    def lambda_status(self, se: FloatArray) -> Any:
        return np.full(len(se), "fixed")


@dataclass(frozen=True, eq=False)
class Design(KnownChances):
    """The protocol fixed each subject's chance. With no `column`, it is the same for all."""

    column: str

    name = "design"
    stated_by = {
        "probabilities": ('"p"', "each subject's chance of verification, as the protocol fixed it")
    }

    @classmethod
    def read(cls, study: Study, given: Arguments) -> "Design":
        if not isinstance(chance := given["probabilities"], str) and not np.ndim(chance):
            return cls(np.full(study.sample.n, 1 / proportion("probabilities", chance) - 1), "")
        column, odds_against = _read_chances(study, given["probabilities"])
        return cls(odds_against, study.words(column))

    def in_brief(self) -> str:
        if not self.column:
            return f"with a random {self._share} verified"
        return f"verified with the probabilities in {self.column}"

    def in_full(self, classes: Sequence[Label]) -> str:
        if not self.column:
            return f"The verified were a simple random sample of {self._share} of the subjects."
        return (
            "Each subject was verified with the probability that the design fixed "
            f"({self.column}), whatever their class."
        )

    @property
    def needs_overlap(self) -> bool:
        return bool(self.column)

    def lead_in(self) -> str:
        return ""

    def assuming(self) -> str:
        return self.in_brief()

    @property
    def _share(self) -> str:
        return f"{100 / (1 + self.odds_against[0]):.3g}%"

    def urgent_checks(self, study: Study, fit: RobustFit) -> list[Check]:
        sample = fit.sample
        if not (test := refutation(fit, sample.verification)):
            return []
        chances = 1 / (1 + self.odds_against)
        left = (chances < 1) * (1 if sample.repeats is None else sample.repeats)
        stated = quoted(self.column) if self.column else f"of {self._share}"
        detail = (
            f"Who was verified refutes the probabilities {stated}, overall or along the "
            f"verification formula (chi2({test.df}) = {test.statistic:.1f}). Among the "
            f"{left.sum():,.0f} subjects whose verification was left to chance, the probabilities "
            f"expect {left @ chances:,.0f} verified, and {np.sum(left * sample.verified):,.0f} "
            "were. Check that each is the chance of being verified, and that the design was "
            "followed; or estimate them, with fixed_lambda=0."
        )
        return [Check("probabilities", True, detail)]

    def stored(self) -> dict[str, Any]:
        return {"odds": self.odds_against, "columns": [self.column]}

    @classmethod
    def restored(cls, study: Study, stored: Arguments) -> "Design":
        return cls(stored["odds"], *stored["columns"])


class Complete(KnownChances):
    """Nothing is assumed, as all who could be verified were. No keyword states it."""

    name = "complete"
    needs_overlap = has_lambda = False

    @classmethod
    def read(cls, study: Study, given: Arguments) -> "Complete":
        return cls(np.zeros(study.sample.n))

    def in_brief(self) -> str:
        return ""

    def in_full(self, classes: Sequence[Label]) -> str:
        return "All the others were verified."

    def stored(self) -> dict[str, Any]:
        return {}

    @classmethod
    def restored(cls, study: Study, stored: Arguments) -> "Complete":
        return cls.read(study, {})


def _read_chances(study: Study, given: Any) -> tuple[str, FloatArray]:
    name, chances = study.numbers(given, "probabilities")
    index = study.rows.index
    wrong = ~((chances > 0) & (chances <= 1))
    if wrong.any():
        raise ValueError(
            f"The probabilities {name!r} hold {listing(np.unique(chances[wrong]))} "
            f"({at_rows(index, wrong)}). Each must be above 0 and at most 1: not a percentage or a "
            "weight. Mark any subjects who had no chance of verification with "
            f"never_verified=data[{name!r}] == 0."
        )
    certain = (chances == 1) & ~study.sample.verified
    if certain.any():
        raise ValueError(
            f"The probabilities {name!r} are 1 for subjects who were not verified "
            f"({at_rows(index, certain)}), so the design was not followed. Correct them, or use "
            "another assumption, such as fixed_lambda=0."
        )
    return name, 1 / chances - 1
