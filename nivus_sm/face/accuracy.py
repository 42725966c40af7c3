"""What every accuracy method starts from, for fitted models and fully verified data alike."""

from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from nivus_sm._arguments import listing
from nivus_sm._typing import FloatArray
from nivus_sm.accuracy.influence import Analysis, Estimates, Measure
from nivus_sm.exceptions import SpecificationWarning, warn
from nivus_sm.inference.bootstrap import Statistic
from nivus_sm.reporting.bootstrap import Bootstrap
from nivus_sm.reporting.estimates import warn_outside
from nivus_sm.study.markers import Marker, direction_note
from nivus_sm.study.records import Cohort


class AccuracyBase:
    """Reads a request for a method and a marker, on whatever class weights a subclass supplies."""

    _cohort: Cohort
    _analysis: Analysis

    def _method(self, method: Any) -> str:
        """The estimator that the user's `method` names."""
        raise NotImplementedError

    def _vet(self, marker: Marker | None, methods: Sequence[str]) -> None:
        """Warn if these methods cannot be trusted with this marker."""

    def _profile(self, method: str, measure: Measure) -> Callable[[float], FloatArray] | None:
        """The profile interval as a function of alpha, if a lambda is estimated."""
        return None

    def _bootstrap(
        self, marker: Marker, statistic: Statistic, measure: str, columns: Sequence[str], *run: Any
    ) -> Bootstrap:
        """Bootstrap a statistic; `run` is nrep, seed and n_jobs."""
        raise NotImplementedError

    @property
    def _n_classes(self) -> int:
        return len(self._cohort.classes)

    @property
    def _class_index(self) -> pd.Index:
        return pd.Index(self._cohort.classes, name=self._cohort.class_name)

    def _require(self, n_classes: int, asked: str, other: str) -> None:
        if self._n_classes != n_classes:
            raise ValueError(
                f"{asked}() needs {n_classes} classes, but {self._cohort.class_name!r} has "
                f"{self._n_classes}: {listing(self._cohort.classes)}. Use {other}()."
            )

    def _methods(self, methods: Any) -> list[str]:
        names = [self._method(m) for m in ([methods] if isinstance(methods, str) else methods)]
        if not names:
            raise ValueError("methods is empty. Name at least one, such as ['msi'].")
        return list(dict.fromkeys(names))

    def _request(
        self, method: Any, marker: Any, direction: Any, unnamed: str = "marker"
    ) -> tuple[str, Marker]:
        cohort = self._cohort
        method, marker = self._method(method), cohort.other_marker(marker, direction, unnamed)
        if marker is not cohort.marker and (
            note := direction_note(marker, cohort.outcome, cohort.classes)
        ):
            warn(note, SpecificationWarning)
        self._vet(marker, [method])
        return method, marker

    def _estimate(self, method: str, measures: Sequence[Measure], quantity: str) -> Estimates:
        found = self._analysis.estimate(method, measures)
        warn_outside(found.values, method, quantity)
        return found
