"""A marker's accuracy in each class: fractions, thresholds and the ROC surface."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nivus_sm._arguments import choice, listing, positive, whole
from nivus_sm._typing import FloatArray
from nivus_sm.accuracy import fractions
from nivus_sm.accuracy.influence import Measure
from nivus_sm.accuracy.thresholds import CRITERIA, optimum
from nivus_sm.exceptions import EstimateWarning, warn
from nivus_sm.face.accuracy import AccuracyBase
from nivus_sm.inference.bootstrap import best_cuts
from nivus_sm.reporting import roc
from nivus_sm.reporting.estimates import (
    method_label,
    warn_outside,
)
from nivus_sm.reporting.fractions import ClassEstimates, OptimalThresholds
from nivus_sm.study.markers import Marker

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class AccuracyByClass(AccuracyBase):
    """The measures that have a value for each class."""

    def tcf(
        self,
        thresholds: Any,
        method: str = "msi",
        marker: Any = None,
        *,
        direction: str | None = None,
    ) -> ClassEstimates:
        """The true class fractions: the share of each class that thresholds assign to it.

        Parameters
        ----------
        thresholds : pair, or scalar for two classes
            In the marker's own units, the one next to the mildest class first: rising for an
            increasing marker and falling for a decreasing one. A value exactly on a threshold
            goes to the more severe side.
        method, marker, direction
            As in `vus`.

        Returns
        -------
        ClassEstimates
            For two classes, the specificity and then the sensitivity.
        """
        return self._tcf(*self._request(method, marker, direction), thresholds)

    def predictive_values(
        self,
        thresholds: Any,
        method: str = "msi",
        marker: Any = None,
        *,
        direction: str | None = None,
    ) -> ClassEstimates:
        """The share of the subjects assigned to each class who truly belong to it.

        Parameters
        ----------
        thresholds, method, marker, direction
            As in `tcf`.

        Returns
        -------
        ClassEstimates
            NaN, with a warning, for a class to which nobody is assigned.
        """
        method, marker = self._request(method, marker, direction)
        cuts = marker.read_thresholds(thresholds, self._n_classes)
        measures = fractions.predictive_values(marker, cuts)
        found = self._by_class("Predictive values", method, measures, marker, cuts)
        if found.estimate.isna().any():
            warn(
                "Nobody is assigned to class "
                f"{listing(found.estimate.index[found.estimate.isna()])}, so its predictive value "
                "is NaN. Choose thresholds within the marker's range.",
                EstimateWarning,
            )
        return found

    def prevalence(self, method: str = "msi") -> ClassEstimates:
        """Each class's share of all subjects, verified or not.

        Parameters
        ----------
        method : str
            As in `vus`.

        Returns
        -------
        ClassEstimates
        """
        method = self._method(method)
        self._vet(None, [method])
        return self._by_class("Prevalences", method, fractions.prevalences(self._n_classes))

    def roc_surface(
        self,
        method: str = "msi",
        marker: Any = None,
        *,
        direction: str | None = None,
        grid: int = 50,
    ) -> roc.RocSurface:
        """The ROC surface of three classes.

        Parameters
        ----------
        method, marker, direction
            As in `vus`.
        grid : int
            The most values that each threshold takes, at evenly spaced quantiles of the marker.
            The table has at most ``grid * (grid + 1) / 2`` rows.

        Returns
        -------
        RocSurface
        """
        self._require(3, "roc_surface", "roc_curve")
        return roc.RocSurface(*self._roc(*self._request(method, marker, direction), grid))

    def roc_curve(
        self,
        method: str = "msi",
        marker: Any = None,
        *,
        direction: str | None = None,
        grid: int = 1000,
    ) -> roc.RocCurve:
        """The ROC curve of two classes.

        Parameters
        ----------
        method, marker, direction
            As in `vus`.
        grid : int
            The most thresholds, at evenly spaced quantiles of the marker.

        Returns
        -------
        RocCurve
        """
        self._require(2, "roc_curve", "roc_surface")
        return roc.RocCurve(*self._roc(*self._request(method, marker, direction), grid))

    def optimal_thresholds(
        self,
        method: str = "msi",
        criterion: str = "youden",
        *,
        weights: Any = None,
        marker: Any = None,
        direction: str | None = None,
    ) -> OptimalThresholds:
        """The thresholds that classify best, found exactly among all of them.

        Parameters
        ----------
        method, marker, direction
            As in `vus`.
        criterion : {"youden", "closest"}
            "youden" maximises (sum of the K class fractions - 1) / (K - 1). "closest" minimises
            their Euclidean distance from all being 1.
        weights : sequence or dict, optional
            How much each class matters, in class order or by label. They are rescaled to mean 1
            and multiply each class's term.

        Returns
        -------
        OptimalThresholds
        """
        criterion, importance = choice("criterion", criterion, CRITERIA), self._importance(weights)
        method, marker = self._request(method, marker, direction)
        milder = fractions.milder_shares(marker, self._analysis.weights(method))
        positions, value = optimum(milder, criterion, importance)
        tcf = pd.Series(fractions.fractions_at(milder, positions), self._class_index)
        warn_outside(tcf.to_numpy(), method, "true class fractions")
        statistic = partial(best_cuts, method, criterion, importance)
        columns = [f"threshold_{k}" for k in range(1, self._n_classes)]
        resampler = partial(self._bootstrap, marker, statistic, "thresholds", columns)
        thresholds = tuple(map(marker.label, marker.cuts[positions]))
        return OptimalThresholds(thresholds, tcf, value, criterion, method, marker.name, resampler)

    def plot_distributions(
        self,
        method: str = "msi",
        marker: Any = None,
        *,
        direction: str | None = None,
        ax: Any = None,
    ) -> "Figure":
        """Draw the marker's corrected distribution in each class beside the verified-only one.

        Parameters
        ----------
        method, marker, direction
            As in `vus`.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure
            The gap between a class's two curves is its verification bias.
        """
        method, marker = self._request(method, marker, direction)
        curves = {method: method_label(method)}
        if self._analysis.fit is not None:
            curves = {method: f"corrected ({curves[method]})"} | {"naive": "verified only"}
        shares = {
            label: fractions.milder_shares(marker, self._analysis.weights(name))
            for name, label in curves.items()
        }
        return roc.plot_distributions(marker, self._cohort.classes, shares, ax)

    def _importance(self, weights: Any) -> FloatArray:
        classes = self._cohort.classes
        given = [1.0] * len(classes) if weights is None else weights
        if isinstance(given, Mapping | pd.Series):
            given = [given[label] for label in classes] if set(given.keys()) == set(classes) else []
        if np.shape(given) != (len(classes),):
            raise ValueError(
                f"weights={weights!r} must give one number for each of {listing(classes)}."
            )
        values = np.array([positive("Each of weights", weight) for weight in given])
        return values / values.mean()

    def _tcf(self, method: str, marker: Marker, thresholds: Any) -> ClassEstimates:
        cuts = marker.read_thresholds(thresholds, self._n_classes)
        measures = fractions.class_fractions(marker, cuts)
        return self._by_class("True class fractions", method, measures, marker, cuts)

    def _by_class(
        self,
        quantity: str,
        method: str,
        measures: Sequence[Measure],
        marker: Marker | None = None,
        cuts: Any = (),
    ) -> ClassEstimates:
        found, index = self._estimate(method, measures, quantity.lower()), self._class_index
        undefined = np.where(np.isnan(found.values), np.nan, 1)
        return ClassEstimates(
            pd.Series(found.values, index, name="estimate"),
            pd.Series(found.se * undefined, index, name="se"),
            pd.DataFrame(found.covariance * np.outer(undefined, undefined), index, index),
            quantity,
            method,
            None if marker is None else marker.name,
            () if marker is None else tuple(map(marker.label, cuts)),
        )

    def _roc(self, method: str, marker: Marker, grid: int) -> tuple[Any, ...]:
        positions = fractions.quantile_cuts(marker, whole("grid", grid, 2))
        milder = fractions.milder_shares(marker, self._analysis.weights(method))
        table = roc.roc_table(marker, milder, positions)
        warn_outside(table.iloc[:, -self._n_classes :].to_numpy(), method, "true class fractions")
        return table, self._cohort.classes, method, marker.name, partial(self._tcf, method, marker)
