"""The calibration curve and the precision-recall curve."""

from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._arguments import whole
from nivus_sm._typing import Figure
from nivus_sm.accuracy import risk
from nivus_sm.accuracy.compose import against_the_rest
from nivus_sm.accuracy.expectation import expectation
from nivus_sm.accuracy.fractions import quantile_cuts
from nivus_sm.inference.analysis import Analysis
from nivus_sm.reporting.estimates.estimate import ClassEstimates
from nivus_sm.reporting.estimates.paper import notes_on
from nivus_sm.reporting.plots.risk_plots import draw_calibration, draw_precision
from nivus_sm.reporting.plots.roc_plots import Words
from nivus_sm.reporting.text.words import level, marker_words, method_label, with_method
from nivus_sm.sample.marker import Marker
from nivus_sm.study.models.predictions import read_bins, require_risk


class CalibrationCurve(ClassEstimates):
    """The observed share of the disease in each bin of a predicted risk.

    Attributes
    ----------
    estimate, se : Series
        By bin, counted from 1. The other attributes are those of `ClassEstimates`.
    """

    @property
    def table(self) -> pd.DataFrame:
        """Each bin's mean `predicted` risk, then `estimate`, `se`, `lower` and `upper`."""
        table, origin = super().table, self._origin
        weights, (marker,) = origin.analysis.fit.weights(self.method), origin.measure.markers
        bins = (part.rows for part in origin.measure.parts if part.rows is not None)
        means = [expectation(marker.values[rows], weights.take(rows)).value for rows in bins]
        table.insert(0, "predicted", means)
        return table

    def plot(self, ax: Any = None, *, alpha: float = 0.05) -> Figure:
        """Draw the observed against the predicted risk, with intervals, within [0, 1].

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. It may hold another model's curve already.
        alpha : float
            One minus the intervals' confidence level.

        Returns
        -------
        Figure

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> data = datasets.load_nhanes_tested()
        >>> raised = (data["hba1c_class"] != "normal").where(data["tested"] == 1)
        >>> model = NISelectionModel.from_arrays(raised, data["age"] / 130)
        >>> fit = model.fit_robust(odds_if_diseased=1)
        >>> figure = fit.calibration_curve().plot()
        """
        table = self.table.assign(**self.conf_int(alpha))
        return draw_calibration(table, _words(self, "Calibration", alpha), ax)


class PrecisionRecallCurve(ClassEstimates):
    """The precision and the recall at some thresholds.

    Attributes
    ----------
    estimate, se : Series
        By threshold, and then `precision` and `recall`. The other attributes are those of
        `ClassEstimates`.
    """

    @property
    def table(self) -> pd.DataFrame:
        """A row a `threshold`, with `precision`, `recall` and the ends of their 95% intervals."""
        return self._wide(self._origin.ends())

    def plot(self, ax: Any = None, *, alpha: float = 0.05) -> Figure:
        """Draw the precision against the recall, with the precision's intervals, within [0, 1].

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. It may hold another model's curve already.
        alpha : float
            One minus the intervals' confidence level.

        Returns
        -------
        Figure

        Examples
        --------
        >>> from nivus_sm import NISelectionModel, datasets
        >>> data = datasets.load_nhanes_tested()
        >>> raised = (data["hba1c_class"] != "normal").where(data["tested"] == 1)
        >>> model = NISelectionModel.from_arrays(raised, data["age"] / 130)
        >>> fit = model.fit_robust(odds_if_diseased=1)
        >>> figure = fit.pr_curve().plot()
        """
        table = self._wide(self.conf_int(alpha).to_numpy())
        return draw_precision(table, _words(self, "Precision and recall", alpha), ax)

    @property
    def _shown(self) -> pd.DataFrame:
        return self.table

    def _wide(self, ends: np.ndarray) -> pd.DataFrame:
        names, values = ("precision", "recall"), self._origin.values
        columns: dict[str, Any] = {"threshold": self.estimate.index.get_level_values(0)[::2]}
        columns |= {name: values[k::2] for k, name in enumerate(names)}
        for k, name in enumerate(names):
            columns[f"{name}_lower"], columns[f"{name}_upper"] = ends[k::2].T
        return pd.DataFrame(columns)


def _words(curve: ClassEstimates, subject: str, alpha: float) -> Words:
    origin = curve._origin
    notes = [*notes_on(origin), f"Intervals are pointwise, at {level(alpha)}."]
    title = with_method(
        f"{subject} of {marker_words(origin.measure)}", origin.analysis, curve.method
    )
    return Words(title, f"{marker_words(origin.measure)} ({method_label(curve.method)})", notes)


def calibration_curve(
    analysis: Analysis, method: str, marker: Marker, diseased: tuple[int, ...], bins: Any
) -> CalibrationCurve:
    """The curve in bins as the user gives them."""
    require_risk(analysis.subjects, marker, "calibration_curve")
    measure = risk.observed_by_bin(marker, read_bins(bins, marker, analysis.fit.sample.repeats))
    return CalibrationCurve._of(
        analysis, method, against_the_rest(measure, diseased, len(analysis.classes))
    )


def pr_curve(
    analysis: Analysis, method: str, marker: Marker, diseased: tuple[int, ...], grid: Any
) -> PrecisionRecallCurve:
    """The curve at up to `grid` quantiles of the marker."""
    # The last cut flags nobody, and so has no precision.
    positions = quantile_cuts(marker, whole("grid", grid, 2) + 1, analysis.fit.sample.counts)[:-1]
    measure = risk.precision_and_recall(marker, marker.cuts[positions])
    return PrecisionRecallCurve._of(
        analysis, method, against_the_rest(measure, diseased, len(analysis.classes))
    )
