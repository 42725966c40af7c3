"""An estimate of several parts, such as one for each class."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._arguments import choice
from nivus_sm._printed import as_html, printout
from nivus_sm.accuracy.fractions import class_fractions, prevalences
from nivus_sm.accuracy.measure import Measure
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.intervals.origin import INTERVAL_KINDS, Origin
from nivus_sm.reporting.estimates.base import Estimate, checked_origin
from nivus_sm.reporting.estimates.paper import notes_on
from nivus_sm.reporting.estimates.region import ConfidenceRegion, joint_region
from nivus_sm.reporting.text.words import (
    capitalised,
    heading,
    marker_names,
    part_index,
    reading,
    with_method,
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

    def conf_region(self, alpha: float = 0.05, kind: str | None = None) -> ConfidenceRegion:
        """The joint confidence region of all classes.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        kind : {"wald", "logit", "profile"}, optional
            The first two are ellipsoids on that scale. "profile" also allows for lambda, and is the
            default wherever that of `conf_int` is "beta", which has no joint region.

        Returns
        -------
        ConfidenceRegion
        """
        origin = self._origin
        usual = (
            "wald" if origin.kind(None) == "wald" else "profile" if origin.is_profiled else "logit"
        )
        kind = usual if kind is None else choice("kind", kind, INTERVAL_KINDS[:-1])
        return joint_region(origin.compact, self.estimate, self.cov, alpha, kind)

    @property
    def table(self) -> pd.DataFrame:
        """Columns `estimate`, `se`, `lower` and `upper`, with the default 95% intervals."""
        table = pd.DataFrame({"estimate": self.estimate, "se": self.se}, copy=True)
        table[["lower", "upper"]] = self._origin.ends()
        if self._origin.source is not None:
            table.attrs["reading"] = reading(self._origin.source.classes, self._origin.measure)
        return table

    @property
    def _title(self) -> str:
        origin = self._origin
        subject = self.quantity if origin.source is None else heading(origin.measure)
        subject = with_method(subject, origin.source, self.method)
        return f"{subject}, with 95% {origin.interval_name(None)} intervals"

    @property
    def _notes(self) -> list[str]:
        centre = "The estimates are those at the centre of the assumed range: see .range."
        return notes_on(self._origin) + [centre] * (self.range is not None)

    def __repr__(self) -> str:
        table = self.table.to_string(float_format="{:.4f}".format)
        return printout(f"{self._title}\n{table}", self._notes)

    def _repr_html_(self) -> str:
        return as_html(self._title, self.table, self._notes)


def class_estimates(
    analysis: Analysis, method: str, measure: Measure, made: Any = ClassEstimates
) -> Any:
    """A measure of several parts."""
    found, index = analysis.estimate(measure, [method]), part_index(analysis, measure)
    return made(
        pd.Series(found.values, index, name="estimate"),
        pd.Series(found.se, index, name="se"),
        pd.DataFrame(found.covariance, index, index),
        capitalised(measure.name),
        method,
        marker_names(measure) or None,
        tuple(
            x.label(cut)
            for x, cuts in zip(measure.markers, measure.cuts, strict=False)
            for cut in cuts
        ),
        checked_origin(analysis, method, measure, found),
    )


def class_fractions_at(
    analysis: Analysis, method: str, marker: Marker, thresholds: Any
) -> ClassEstimates:
    """The true class fractions at thresholds as the user gives them."""
    cuts = read_thresholds(marker, thresholds, len(analysis.classes))
    return class_estimates(analysis, method, class_fractions(marker, cuts, analysis.classes))
