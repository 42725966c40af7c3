"""Estimates by class, and optimal thresholds."""

import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._arguments import significance
from nivus_sm._typing import FloatArray, Seed
from nivus_sm.accuracy.fractions import class_fractions, fractions_at, milder_shares, prevalences
from nivus_sm.accuracy.measure import Measure, estimate
from nivus_sm.accuracy.thresholds import optimum
from nivus_sm.inference.analysis import Analysis
from nivus_sm.inference.bootstrap import best_cuts
from nivus_sm.reporting.bootstrap import Bootstrap, run_bootstrap
from nivus_sm.reporting.notebook import Printed, as_html
from nivus_sm.reporting.origin import Estimate, Origin
from nivus_sm.reporting.region import ConfidenceRegion, joint_region
from nivus_sm.reporting.tables import WIDTH
from nivus_sm.reporting.words import marker_names, method_label, titled, warn_outside
from nivus_sm.study.markers import Marker


def shown_thresholds(thresholds: tuple[Any, ...], marker: Marker | None, digits: int = 6) -> str:
    """Thresholds as they are if they have so few `digits`, or else short ones that split alike."""

    def shown(value: Any) -> str:
        if isinstance(value, float) and (marker is None or float(f"{value:.{digits}g}") == value):
            return f"{value:.{digits}g}"
        return repr(value) if marker is None else marker.printed(value)

    return ", ".join(map(shown, thresholds))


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
        return self._labelled(self._origin.intervals(alpha, kind))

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
        notes = [self._origin.footnote.strip()]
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


@dataclass(frozen=True, eq=False, repr=False)
class OptimalThresholds(Printed):
    """The thresholds that classify this sample best.

    Attributes
    ----------
    thresholds : tuple
        Observed values of the marker, each the mildest on its more severe side. One is
        infinite if nobody should be assigned beyond it. The printout has the shortest decimals
        that make the same split.
    tcf : Series
        The true class fractions there. They are optimistic, as the same data chose the thresholds.
    value : float
        The Youden index, or the distance to perfection.
    criterion, method, marker : str
        How they were chosen, and for what.
    """

    thresholds: tuple[Any, ...]
    tcf: pd.Series
    value: float
    criterion: str
    method: str
    marker: str
    _bootstrap: Callable[[int, Seed, int], Bootstrap]
    _printed: tuple[str, ...] = ()

    def bootstrap(self, nrep: int = 250, *, seed: Seed = None, n_jobs: int = 1) -> Bootstrap:
        """Refit the model and choose the thresholds anew in each replicate.

        Parameters
        ----------
        nrep, seed, n_jobs
            As in `NISelectionResults.bootstrap`.

        Returns
        -------
        Bootstrap
            With the replicates in `thresholds`, and their intervals from `conf_int`.
        """
        return self._bootstrap(nrep, seed, n_jobs)

    def conf_int(
        self, alpha: float = 0.05, *, nrep: int = 250, seed: Seed = None, n_jobs: int = 1
    ) -> pd.DataFrame:
        """Bootstrap percentile intervals for the thresholds.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        nrep, seed, n_jobs
            As in `NISelectionResults.bootstrap`.

        Returns
        -------
        DataFrame
            Columns `lower` and `upper`, a row a threshold.
        """
        significance(alpha)
        return self._bootstrap(nrep, seed, n_jobs).conf_int(alpha)

    def __repr__(self) -> str:
        criterion = "Youden index" if self.criterion == "youden" else "distance to perfection"
        fractions = ", ".join(f"{label}: {value:.4f}" for label, value in self.tcf.items())
        cuts = ", ".join(self._printed or map(repr, self.thresholds))
        return (
            f"Optimal thresholds of {self.marker} ({method_label(self.method)}): "
            f"{cuts}, with {criterion} {self.value:.4f}\n"
            f"True class fractions (optimistic, as this sample chose the thresholds): {fractions}"
        )


def class_estimates(
    analysis: Analysis,
    method: str,
    measure: Measure,
    made: Any = ClassEstimates,
    index: pd.Index | None = None,
) -> Any:
    """A measure with a part for each class, or else for each label in `index`."""
    found = estimate(analysis.fit, measure, [method])
    index, cuts = (
        analysis.class_index if index is None else index,
        () if measure.cuts is None else measure.cuts,
    )
    return made(
        pd.Series(found.values, index, name="estimate"),
        pd.Series(found.se, index, name="se"),
        pd.DataFrame(found.covariance, index, index),
        measure.name[0].upper() + measure.name[1:],
        method,
        marker_names(measure) or None,
        tuple(measure.markers[0].label(cut) for cut in cuts),
        Origin.of(analysis, method, measure, found),
    )


def class_fractions_at(
    analysis: Analysis, method: str, marker: Marker, thresholds: Any
) -> ClassEstimates:
    """The true class fractions at thresholds as the user gives them."""
    cuts = marker.read_thresholds(thresholds, len(analysis.classes))
    return class_estimates(analysis, method, class_fractions(marker, cuts, analysis.classes))


def optimal_thresholds(
    analysis: Analysis, method: str, marker: Marker, criterion: str, importance: FloatArray
) -> OptimalThresholds:
    """The best thresholds by a criterion, in which the classes matter as much as `importance`."""
    milder = milder_shares(marker, analysis.fit.weights(method))
    positions, value = optimum(milder, criterion, importance)
    tcf = pd.Series(fractions_at(milder, positions), analysis.class_index)
    warn_outside(tcf.to_numpy(), method, "true class fractions")
    resampler = partial(
        run_bootstrap,
        analysis,
        Measure("thresholds", (), (marker,)),
        partial(best_cuts, method, criterion, importance),
        [f"threshold_{k}" for k in range(1, len(milder))],
    )
    thresholds = tuple(map(marker.label, marker.cuts[positions]))
    printed = tuple(map(marker.printed, thresholds))
    return OptimalThresholds(
        thresholds, tcf, value, criterion, method, marker.name, resampler, printed
    )
