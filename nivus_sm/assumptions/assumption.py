"""What every assumption says of itself, so that no other code need ask which one it has."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from nivus_sm._typing import FloatArray, IntArray, Label
from nivus_sm.exceptions import Refusal
from nivus_sm.fitting.protocol import Unfittable
from nivus_sm.fitting.robust.finding import Finding
from nivus_sm.fitting.robust.fit import RobustFit
from nivus_sm.inference.checks.check import Check
from nivus_sm.inference.over_lambda.landscape import Landscape
from nivus_sm.sample.marker import Marker
from nivus_sm.sample.sampling import Sampling
from nivus_sm.study.records import Study

Arguments = Mapping[str, Any]
ALIKE = "Among subjects with the same predictors of verification"


class Assumption(ABC):
    """One assumption about those who could have been verified. A subclass is a frozen dataclass.

    Attributes
    ----------
    name : str
        Its row in a comparison, and its name in a saved file.
    stated_by : dict
        Each keyword of `fit_robust` that states it, with an example and the example's meaning.
    options : dict
        Each further keyword that it takes, with the error for giving that keyword alone.
    formulas_needed : str
        Which formulas must be right.
    needs_unverified : bool
        Whether it is a mistake to state it where all who could be verified were.
    has_lambda : bool
        Whether tables show lambda.
    auto_means_curves : bool
        Whether flexible="auto" gives the cubics, and not the terms that the data demand.
    takes_learners : bool
        Whether learners' scores may stand in for the formulas' terms.
    odds_against : ndarray, shape (n_rows,), optional
        Each subject's odds against verification, if they are known.
    pool : ndarray, shape (n_rows,), optional
        The strata of those who could have been drawn for a follow-up, as in `Sample`.
    groups : Marker, optional
        The groups that have their own lambdas.
    """

    name: ClassVar[str]
    stated_by: ClassVar[Mapping[str, tuple[str, str]]] = {}
    options: ClassVar[Mapping[str, str]] = {}
    formulas_needed: ClassVar[str] = "either formula may be wrong"
    needs_unverified: ClassVar[bool] = False
    has_lambda: ClassVar[bool] = True
    auto_means_curves: ClassVar[bool] = False
    takes_learners: ClassVar[bool] = True
    odds_against: FloatArray | None = None
    pool: IntArray | None = None
    groups: Marker | None = None

    @classmethod
    @abstractmethod
    def read(cls, study: Study, given: Arguments) -> Assumption:
        """The assumption that some of its keywords state, checked against the study."""

    @classmethod
    def rows(cls, given: Arguments) -> dict[str, Arguments]:
        """The rows that the keywords of `compare_assumptions` ask of it, each with its own."""
        keys = [*cls.stated_by, *(key for key, error in cls.options.items() if error)]
        own = {key: given[key] for key in keys if key in given}
        return {cls.name: own} if own else {}

    @classmethod
    def for_other_rows(cls, study: Study, given: Arguments) -> Study:
        """The study as the other rows of a comparison must see it."""
        return study

    @property
    def needs_overlap(self) -> bool:
        """Whether large weights are a cause for concern. They are not if a draw made them so."""
        return True

    @property
    def instruments(self) -> Sequence[str]:
        """The variables of the disease formula that must stay out of the verification terms."""
        return ()

    @abstractmethod
    def finding(self, study: Study) -> Finding:
        """How lambda is found, in a study that has the assumption's `designs`."""

    def designs(self, study: Study, degree: int, sampling: Sampling) -> Study:
        """The study with any terms that the assumption itself needs, and their curves' `degree`."""
        return study

    @abstractmethod
    def in_brief(self) -> str:
        """A few words, for a row of a table."""

    @abstractmethod
    def in_full(self, classes: Sequence[Label]) -> str:
        """A sentence or two that can follow "assuming that" in a paper."""

    def how_applied(self) -> str:
        """A sentence for a manuscript on how it gave lambda, if that needs saying."""
        return ""

    def lead_in(self) -> str:
        """What makes a sentence of `in_brief`, after the name of a table's row."""
        return "assumes that "

    def assuming(self) -> str:
        """What `in_brief` says, to follow a title."""
        return f"assuming that {self.in_brief()}"

    def statistics(self, study: Study, fit: RobustFit) -> dict[str, str]:
        """Its own lines in the head of a summary."""
        return {}

    def lambda_status(self, se: FloatArray) -> Any:
        """The status in `tidy` of each lambda that has a finite estimate, given their errors."""
        return np.full(len(se), "estimated")

    def quick_checks(self, study: Study, fit: RobustFit) -> list[Check]:
        """Its checks whose flags stand beneath every estimate, and that every fit warns of."""
        return []

    def urgent_checks(self, study: Study, fit: RobustFit) -> list[Check]:
        """Its other checks that every fit runs, and warns of."""
        return []

    def checks(self, study: Study, fit: RobustFit, landscape: Landscape) -> list[Check]:
        """All but its quick checks, for `diagnose` and `summary`."""
        return self.urgent_checks(study, fit)

    def refusal(self, study: Study, flexible: bool, failure: Unfittable) -> Refusal | None:
        """Why the fit failed, if the assumption is the cause."""
        return None

    @abstractmethod
    def stored(self) -> dict[str, Any]:
        """Its fields for a saved file: arrays, and plain numbers, strings and lists."""

    @classmethod
    @abstractmethod
    def restored(cls, study: Study, stored: Arguments) -> Assumption:
        """The inverse of `stored`."""
