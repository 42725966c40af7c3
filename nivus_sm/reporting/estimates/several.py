"""An estimate of several parts, such as one for each class."""

import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nivus_sm.accuracy.fractions import class_fractions, prevalences
from nivus_sm.accuracy.measure import Measure, estimate
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.checks.cautions import footnote, vetted_ends
from nivus_sm.inference.intervals.ends import Origin
from nivus_sm.reporting.estimates.base import Estimate, checked_origin
from nivus_sm.reporting.estimates.region import ConfidenceRegion, joint_region
from nivus_sm.reporting.text.notebook import as_html
from nivus_sm.reporting.text.tables import WIDTH
from nivus_sm.reporting.text.words import (
    marker_names,
    method_label,
    shown_thresholds,
    titled,
)
from nivus_sm.sample.marker import Marker
from nivus_sm.study.markers import read_thresholds


@dataclass(frozen=True, eq=False, repr=False)
class ClassEstimates(Estimate):
    """One probability for each class: true class fractions, predictive values or prevalences.

    Attributes
    ----------
    estimate, se : Series
        By class. For two classes the true class fractions are specificity, then sensitivity.
    cov : DataFrame
        Their covariance.
    quantity, method : str
        What is estimated, and by which estimator.
    marker : str or None
        The marker's name, where there are thresholds.
    thresholds : tuple
        In the marker's own units.
    """

    estimate: pd.Series
    se: pd.Series
    cov: pd.DataFrame
    quantity: str
    method: str
    marker: str | None
    thresholds: tuple[Any, ...]
    _origin: Origin = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        if self._origin is None:
            numbers = np.array([self.estimate, self.se], dtype=float)
            measure = prevalences(list(self.estimate.index))
            object.__setattr__(self, "_origin", Origin(self.method, measure, *numbers))

    def conf_int(self, alpha: float = 0.05, kind: str | None = None) -> pd.DataFrame:
        """An interval for each part.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        kind : {"wald", "logit", "profile"}, optional
            As in `AccuracyEstimate.conf_int`. Report "profile" where lambda is estimated.

        Returns
        -------
        DataFrame
            Columns `lower` and `upper`, in the rows of `estimate`.
        """
        return self._labelled(vetted_ends(self._origin, alpha, kind))

    def conf_region(self, alpha: float = 0.05, kind: str | None = None) -> ConfidenceRegion:
        """The joint confidence region of all classes.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        kind : {"wald", "logit", "profile"}, optional
            The first two are ellipsoids on that scale. "profile" also allows for lambda.

        Returns
        -------
        ConfidenceRegion
        """
        return joint_region(self._origin, self.estimate, self.cov, alpha, self._origin.kind(kind))

    @property
    def table(self) -> pd.DataFrame:
        """Columns `estimate`, `se`, `lower` and `upper`, with the default 95% intervals."""
        ends, _ = self._origin.shown()
        columns = {
            "estimate": self.estimate,
            "se": self.se,
            "lower": ends[:, 0],
            "upper": ends[:, 1],
        }
        return pd.DataFrame(columns, copy=True)

    @property
    def _title(self) -> str:
        cuts = shown_thresholds(self.thresholds, next(iter(self._origin.measure.markers), None))
        subject = titled(self.quantity, self.marker or "") + f" at {cuts}" * bool(cuts)
        kind = self._origin.interval_name(None)
        return f"{subject} ({method_label(self.method)}), with 95% {kind} intervals"

    @property
    def _notes(self) -> list[str]:
        notes = [footnote(self._origin)]
        if self.range is not None:
            notes.append("The estimates are those at the centre of the assumed range: see .range.")
        return [note for note in notes if note]

    def __repr__(self) -> str:
        table = self.table.to_string(float_format="{:.4f}".format)
        return "\n".join(
            [self._title, table, *(textwrap.fill(note, WIDTH) for note in self._notes)]
        )

    def _repr_html_(self) -> str:
        return as_html(self._title, self.table, self._notes)


def class_estimates(
    analysis: Analysis,
    method: str,
    measure: Measure,
    made: Any = ClassEstimates,
    index: pd.Index | None = None,
) -> Any:
    """A measure with a part for each class, or else for each label in `index`."""
    found = estimate(analysis.fit, measure, [method])
    index = analysis.class_index if index is None else index
    cuts = () if measure.cuts is None else measure.cuts
    return made(
        pd.Series(found.values, index, name="estimate"),
        pd.Series(found.se, index, name="se"),
        pd.DataFrame(found.covariance, index, index),
        measure.name[0].upper() + measure.name[1:],
        method,
        marker_names(measure) or None,
        tuple(measure.markers[0].label(cut) for cut in cuts),
        checked_origin(analysis, method, measure, found),
    )


def class_fractions_at(
    analysis: Analysis, method: str, marker: Marker, thresholds: Any
) -> ClassEstimates:
    """The true class fractions at thresholds as the user gives them."""
    cuts = read_thresholds(marker, thresholds, len(analysis.classes))
    return class_estimates(analysis, method, class_fractions(marker, cuts, analysis.classes))
