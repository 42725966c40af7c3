"""The estimator and the marker that a call names, read and checked."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from nivus_sm._arguments import proportion
from nivus_sm.accuracy.concordance import chance, overall
from nivus_sm.exceptions import SpecificationWarning, warn
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.checks.imputation import imputation_notes
from nivus_sm.reporting.estimates.clinical import OperatingPoint, operating_point
from nivus_sm.reporting.estimates.single import AccuracyEstimate, accuracy_estimate, estimate_table
from nivus_sm.sample.marker import Marker
from nivus_sm.study.columns.labels import require_classes
from nivus_sm.study.options import read_method
from nivus_sm.study.records import Cohort


@dataclass(frozen=True, eq=False)
class Requests:
    """Reads arguments against a fit and the user's columns."""

    analysis: Analysis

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

    def read(
        self, method: Any, marker: Any, direction: Any, unnamed: str = "marker"
    ) -> tuple[Analysis, str, Marker]:
        """The fit, the estimator and the marker."""
        cohort, method = self.cohort, read_method(self.analysis.fit, method)
        marker = cohort.other_marker(marker, direction, unnamed)
        if marker is not cohort.marker and (
            note := cohort.direction_note(marker, "the classes' order")
        ):
            warn(note, SpecificationWarning)
        self.vet(marker, [method])
        return self.analysis, method, marker

    def read_risk(self, method: Any, marker: Any, direction: Any) -> tuple[Analysis, str, Marker]:
        """The same for a predicted risk, which rises whatever the main marker does."""
        if direction is None and marker is not None and self.cohort.marker.sign < 0:
            direction = "increasing" if self.cohort.other_marker(marker).is_risk else None
        return self.read(method, marker, direction)

    def methods(self, methods: Any) -> list[str]:
        """Several estimators, for the main marker."""
        fit, given = self.analysis.fit, [methods] if isinstance(methods, str) else methods
        names = [read_method(fit, name) for name in (fit.usual_methods if given is None else given)]
        if not names:
            raise ValueError(
                f"methods is empty. Name at least one, such as [{fit.methods[None]!r}]."
            )
        self.vet(self.cohort.marker, names)
        return list(dict.fromkeys(names))

    def overall(self, *named: Any) -> AccuracyEstimate:
        """The AUC, VUS or HUM."""
        analysis, method, marker = self.read(*named)
        return accuracy_estimate(
            analysis,
            method,
            overall(marker, self.n_classes),
            chance(self.n_classes),
            AccuracyEstimate,
        )

    def overall_table(self, methods: Any, alpha: float, kind: Any) -> pd.DataFrame:
        """The same by several estimators."""
        measure = overall(self.cohort.marker, self.n_classes)
        return estimate_table(self.analysis, measure, self.methods(methods), alpha, kind)

    def operating_point(self, held: int, target: Any, *named: Any) -> OperatingPoint:
        """One class's fraction, where that of class `held` reaches the target."""
        name = ("specificity", "sensitivity")[held]
        chosen = self.needing(2, f"at_{name}", "optimal_thresholds").read(*named)
        return operating_point(*chosen, held, proportion(name, target))

    def vet(self, marker: Marker | None, methods: Sequence[str]) -> None:
        """Warn if these estimators would impute the classes by a formula that lacks something."""
        for note in imputation_notes(self.analysis, marker, methods):
            warn(note, SpecificationWarning)
