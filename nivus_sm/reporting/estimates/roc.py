"""The ROC surface and curve, and the marker's distribution in each class."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._arguments import plain, whole
from nivus_sm._typing import Figure, FloatArray, IntArray, Label
from nivus_sm.accuracy.fractions import fractions_at, milder_shares, quantile_cuts
from nivus_sm.fitting.protocol import FULL_DATA, NAIVE
from nivus_sm.fitting.robust.weighting import DOUBLY_ROBUST
from nivus_sm.inference.analysis import Analysis
from nivus_sm.reporting.estimates.several import ClassEstimates, class_fractions_at
from nivus_sm.reporting.plots.roc_plots import draw_curve, draw_distributions, draw_surface
from nivus_sm.reporting.text.notebook import Printed
from nivus_sm.reporting.text.words import method_label, shown_thresholds, warn_outside
from nivus_sm.sample.marker import Marker

# A surface on this grid has eight million rows.
_MOST_GRID = 4000


def roc_table(marker: Marker, milder: FloatArray, grid: IntArray) -> pd.DataFrame:
    """The class fractions at every ordered choice of thresholds from the cuts in `grid`."""
    cuts = marker.cuts[grid]
    labels = np.array([marker.label(cut) for cut in cuts], dtype=object) if marker.levels else cuts
    if len(milder) == 2:
        specificity, sensitivity = fractions_at(milder, grid[None])
        columns = {"threshold": labels, "specificity": specificity, "sensitivity": sensitivity}
        return pd.DataFrame(columns)
    pairs = np.array(np.triu_indices(len(grid)))
    columns = {f"threshold_{k}": labels[row] for k, row in enumerate(pairs, 1)}
    columns |= {f"tcf_{k}": row for k, row in enumerate(fractions_at(milder, grid[pairs]), 1)}
    return pd.DataFrame(columns)


@dataclass(frozen=True, eq=False, repr=False)
class _Roc(Printed):
    table: pd.DataFrame
    classes: tuple[Label, ...]
    method: str
    marker: str
    _tcf: Callable[[Any], ClassEstimates]
    _marker: Marker | None = None

    @classmethod
    def of(cls, analysis: Analysis, method: str, marker: Marker, grid: int) -> Any:
        """The fractions at up to `grid` quantiles of the marker."""
        positions = quantile_cuts(marker, whole("grid", grid, 2), analysis.fit.sample.counts)
        if len(analysis.classes) > 2 and len(positions) > _MOST_GRID:
            raise ValueError(
                f"grid={grid:,} asks for {len(positions) * (len(positions) + 1) // 2:,} pairs of "
                f"thresholds. Give at most {_MOST_GRID:,}; 50 is enough for a plot, and "
                "optimal_thresholds() searches them all."
            )
        milder = milder_shares(marker, analysis.fit.weights(method))
        table = roc_table(marker, milder, positions)
        fractions = table.iloc[:, -len(milder) :].to_numpy()
        # Some doubly robust weights are always negative, so its curves stray a little at the ends.
        if method != DOUBLY_ROBUST or np.abs(fractions - 0.5).max() > 0.53:
            warn_outside(fractions, method, "true class fractions")
        tcf = partial(class_fractions_at, analysis, method, marker)
        return cls(table, analysis.classes, method, marker.name, tcf, marker)

    @property
    def _title(self) -> str:
        shape = "surface" if len(self.classes) == 3 else "curve"
        return f"ROC {shape} of {self.marker} ({method_label(self.method)})"

    def _point(self, thresholds: Any, alpha: float) -> tuple[FloatArray, FloatArray, str]:
        """The class fractions at the thresholds, the edge of their region, and a legend entry."""
        found = self._tcf(thresholds)
        shown = shown_thresholds(found.thresholds, self._marker)
        label = f"Cut at {shown}, with {100 * (1 - alpha):g}% region"
        return found.estimate.to_numpy(), found.conf_region(alpha).boundary(), label

    def __repr__(self) -> str:
        names = [name for name in self.table if name.startswith("threshold")]
        cuts = dict.fromkeys(names, lambda cut: shown_thresholds((plain(cut),), self._marker))
        table = self.table.to_string(max_rows=10, float_format="{:.4f}".format, formatters=cuts)
        return f"{self._title}\n{table}"


class RocSurface(_Roc):
    """The ROC surface on a grid of thresholds.

    Attributes
    ----------
    table : DataFrame
        Columns `threshold_1`, `threshold_2`, and `tcf_1` to `tcf_3` in the order of `classes`.
    classes : tuple
        The labels, least severe first.
    method, marker : str
        The estimator, and the marker's name.
    """

    def plot(self, thresholds: Any = None, *, alpha: float = 0.05, ax: Any = None) -> Figure:
        """Draw the surface above the chance plane.

        Parameters
        ----------
        thresholds : pair, optional
            Thresholds to mark, with their confidence ellipsoid.
        alpha : float
            One minus the ellipsoid's confidence level.
        ax : Axes3D, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        marked = None if thresholds is None else self._point(thresholds, alpha)
        return draw_surface(
            self.table.iloc[:, -3:].to_numpy().T, self.classes, self._title, marked, ax
        )


class RocCurve(_Roc):
    """The ROC curve of two classes.

    Attributes
    ----------
    table : DataFrame
        Columns `threshold`, `specificity` and `sensitivity`.
    classes : tuple
        The labels, least severe first.
    method, marker : str
        The estimator, and the marker's name.
    """

    def plot(self, thresholds: Any = None, *, alpha: float = 0.05, ax: Any = None) -> Figure:
        """Draw the curve above the chance line.

        Parameters
        ----------
        thresholds : scalar, optional
            A threshold to mark, with its confidence ellipse.
        alpha : float
            One minus the ellipse's confidence level.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        marked = None if thresholds is None else self._point(thresholds, alpha)
        tcf, name = self.table.iloc[:, -2:].to_numpy().T, method_label(self.method)
        return draw_curve(tcf, self.classes, self._title, name, marked, ax)


def distributions_figure(analysis: Analysis, method: str, marker: Marker, ax: Any) -> Figure:
    """Draw each class's distribution function, corrected and among the verified."""
    classes, names = analysis.classes, {method: method_label(method)}
    if method != FULL_DATA:
        names = {method: f"corrected ({names[method]})"} | {NAIVE: "verified only"}
    grid, curves = quantile_cuts(marker, 1000, analysis.fit.sample.counts), {}
    for each, name in names.items():
        # The share up to and including each value, in rising order of the marker.
        milder = milder_shares(marker, analysis.fit.weights(each))
        curves[name] = milder[:, grid[1:]] if marker.sign > 0 else 1 - milder[:, grid[-2::-1]]
    values = marker.cuts[grid[1:] - 1 if marker.sign > 0 else grid[-2::-1]]
    return draw_distributions(values, curves, classes, marker.name, marker.levels, ax)
