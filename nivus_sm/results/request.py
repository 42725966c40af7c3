"""The estimator and the marker that a call names, read and checked."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from nivus_sm._arguments import proportion
from nivus_sm.accuracy.compose import against_the_rest
from nivus_sm.accuracy.concordance import overall
from nivus_sm.accuracy.measure import Measure
from nivus_sm.exceptions import SpecificationWarning, warn
from nivus_sm.fitting.robust.weighting import DOUBLY_ROBUST
from nivus_sm.inference.analysis import Analysis
from nivus_sm.reporting.checks.imputed import imputation_notes
from nivus_sm.reporting.estimates.by_estimator import estimate_table
from nivus_sm.reporting.estimates.clinical import OperatingPoint, operating_point
from nivus_sm.reporting.estimates.composing import require_representative
from nivus_sm.reporting.estimates.estimate import AccuracyEstimate
from nivus_sm.sample.marker import Marker
from nivus_sm.study.arguments.options import read_method
from nivus_sm.study.arguments.parameters import read_disease
from nivus_sm.study.columns.labels import require_classes
from nivus_sm.study.records import Cohort


@dataclass(frozen=True, eq=False)
class Requests:
    """Reads arguments against a fit and the user's columns.

    A likelihood fit with lambda fixed takes its default estimator from the `robust` fit.
    """

    analysis: Analysis
    robust: Callable[[], Analysis] | None = None

    @property
    def cohort(self) -> Cohort:
        """The subjects and their columns."""
        return self.analysis.subjects

    @property
    def n_classes(self) -> int:
        """The number of classes."""
        return len(self.cohort.classes)

    def needing(self, count: int, asked: str, other: str) -> "Requests":
        """The same, once the call `asked` is seen to have the classes that it needs."""
        require_classes(self.cohort.class_name, self.cohort.classes, count, asked, other)
        return self

    def of_two(self, disease: Any, asked: str, other: str) -> tuple[int, ...]:
        """The classes that a measure of two sets against the rest; none if there are only two."""
        if disease is None:
            self.needing(2, asked, f"its disease=[...], or {other}")
        return self.diseased(disease)

    def diseased(self, disease: Any) -> tuple[int, ...]:
        """The same for a measure that takes any number of classes, and none by default."""
        return () if disease is None else read_disease(self.cohort.classes, disease)

    def estimator(self, method: Any) -> tuple[Analysis, str]:
        """The estimator that a call names, and the fit that gives it."""
        name = read_method(self.analysis.fit, method, self.borrowed)
        return self.robust() if self.robust and name in self.borrowed else self.analysis, name

    def read(
        self, method: Any, marker: Any, direction: Any, unnamed: str = "marker"
    ) -> tuple[Analysis, str, Marker]:
        """The fit, the estimator and the marker."""
        cohort, (analysis, method) = self.cohort, self.estimator(method)
        marker = cohort.other_marker(marker, direction, unnamed)
        if marker is not cohort.marker and (
            note := cohort.direction_note(marker, "the classes' order")
        ):
            warn(note, SpecificationWarning)
        require_representative(analysis, method, marker)
        vet_imputation(analysis, marker, [method])
        return analysis, method, marker

    def read_unmarked(self, method: Any) -> tuple[Analysis, str]:
        """The fit and the estimator of a measure that has no marker."""
        analysis, method = self.estimator(method)
        vet_imputation(analysis, None, [method])
        return analysis, method

    def read_risk(self, method: Any, marker: Any, direction: Any) -> tuple[Analysis, str, Marker]:
        """The same for a predicted risk, which rises whatever the main marker does."""
        if direction is None and marker is not None and self.cohort.marker.sign < 0:
            direction = "increasing" if self.cohort.other_marker(marker).is_risk else None
        return self.read(method, marker, direction)

    def methods(self, methods: Any) -> dict[Analysis, list[str]]:
        """Several estimators of the main marker's accuracy, by the fit that gives them."""
        usual = [*self.borrowed, *self.analysis.fit.usual_methods]
        given = usual if methods is None else [methods] if isinstance(methods, str) else methods
        by_fit: dict[Analysis, list[str]] = {}
        for analysis, name in dict.fromkeys(map(self.estimator, given)):
            by_fit.setdefault(analysis, []).append(name)
        if not by_fit:
            raise ValueError(f"methods is empty. Name at least one, such as [{usual[0]!r}].")
        for analysis, names in by_fit.items():
            vet_imputation(analysis, self.cohort.marker, names)
        return by_fit

    def concordance(self, marker: Marker, diseased: tuple[int, ...]) -> Measure:
        """The AUC, VUS or HUM as a measure."""
        measure = overall(marker, 2 if diseased else self.n_classes)
        return against_the_rest(measure, diseased, self.n_classes)

    def overall(self, *named: Any, diseased: tuple[int, ...] = ()) -> AccuracyEstimate:
        """Its estimate."""
        analysis, method, marker = self.read(*named)
        return AccuracyEstimate._of(analysis, method, self.concordance(marker, diseased))

    def overall_table(
        self, methods: Any, alpha: float, kind: Any, diseased: tuple[int, ...] = ()
    ) -> pd.DataFrame:
        """The same by several estimators."""
        measure = self.concordance(self.cohort.marker, diseased)
        by_fit = self.methods(methods).items()
        tables = [estimate_table(fit, measure, names, alpha, kind) for fit, names in by_fit]
        return pd.concat(tables) if tables[1:] else tables[0]

    def operating_point(self, held: int, target: Any, disease: Any, *named: Any) -> OperatingPoint:
        """One class's fraction, where that of class `held` reaches the target."""
        name = ("specificity", "sensitivity")[held]
        diseased = self.of_two(disease, f"at_{name}", "optimal_thresholds")
        return operating_point(*self.read(*named), diseased, held, proportion(name, target))

    @property
    def borrowed(self) -> list[str]:
        """The estimators that come from the `robust` fit."""
        return [DOUBLY_ROBUST] if self.robust else []


def vet_imputation(analysis: Analysis, marker: Marker | None, methods: Sequence[str]) -> None:
    """Warn if these estimators would impute the classes by a formula that lacks something."""
    for note in imputation_notes(analysis, marker, methods):
        warn(note, SpecificationWarning)
