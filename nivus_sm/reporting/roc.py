"""The ROC surface and curve, and the marker's distribution in each class."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nivus_sm._arguments import plain, whole
from nivus_sm._typing import FloatArray, IntArray, Label
from nivus_sm.accuracy.fractions import fractions_at, milder_shares, quantile_cuts
from nivus_sm.fitting.protocol import FULL_DATA, NAIVE
from nivus_sm.fitting.robust.weighting import DOUBLY_ROBUST
from nivus_sm.inference.analysis import Analysis
from nivus_sm.reporting.canvas import BLUE, CLASS_COLOURS, GREY, RED, axes, text
from nivus_sm.reporting.fractions import ClassEstimates, class_fractions_at, shown_thresholds
from nivus_sm.reporting.notebook import Printed
from nivus_sm.reporting.words import method_label, warn_outside
from nivus_sm.study.markers import Marker

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
        label = text(f"Cut at {shown}, with {100 * (1 - alpha):g}% region")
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

    def plot(self, thresholds: Any = None, *, alpha: float = 0.05, ax: Any = None) -> "Figure":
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
        ax = axes(ax, three_d=True)
        from mpl_toolkits.mplot3d.art3d import Poly3DCollection

        # The table is the upper triangle of a square grid; the rest folds onto its diagonal.
        size = int(np.sqrt(2 * len(self.table)))
        position = np.zeros((size, size), dtype=int)
        position[np.triu_indices(size)] = np.arange(len(self.table))
        position = np.where(np.tri(size, dtype=bool), np.diag(position)[:, None], position)
        first, middle, last = (self.table[f"tcf_{k}"].to_numpy()[position] for k in (1, 2, 3))

        ax.computed_zorder = False
        ax.add_collection3d(Poly3DCollection([np.eye(3)], facecolor=GREY, alpha=0.35, zorder=1))
        ax.plot(
            *np.eye(3)[[0, 1, 2, 0]].T, color="black", ls="--", lw=1, label="Chance plane", zorder=3
        )
        mesh = {"rcount": min(size, 80), "ccount": min(size, 80), "linewidth": 0.15}
        ax.plot_surface(
            first, last, middle, cmap="viridis", alpha=0.7, edgecolor="white", zorder=2, **mesh
        )
        if marked is not None:
            point, edge, label = marked
            ax.plot_surface(*edge[[0, 2, 1]], color=RED, alpha=0.45, linewidth=0, zorder=4)
            ax.plot(*point[[0, 2, 1], None], "o", color=RED, mec="black", label=label, zorder=5)
        names = [text(f"True fraction, class {label}") for label in self.classes]
        ax.set(xlabel=names[0], ylabel=names[2], zlabel=names[1], title=text(self._title))
        ax.set(xlim=(0, 1), ylim=(0, 1), zlim=(min(0, middle.min()), max(1, middle.max())))
        # The two floor axes end in one corner, where one label serves both.
        ax.set_xticks(np.linspace(0, 1, 6), ["0.0", "0.2", "0.4", "0.6", "0.8", ""])
        ax.view_init(elev=22, azim=28)
        ax.set_box_aspect((1, 1, 0.9), zoom=0.88)
        ax.legend(loc="upper right", frameon=False, fontsize="small")
        return ax.figure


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

    def plot(self, thresholds: Any = None, *, alpha: float = 0.05, ax: Any = None) -> "Figure":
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
        ax = axes(ax)
        ax.plot([0, 1], [0, 1], color=GREY, ls="--", lw=1, label="Chance")
        label = method_label(self.method)
        ax.plot(1 - self.table["specificity"], self.table["sensitivity"], color=BLUE, label=label)
        if marked is not None:
            point, edge, label = marked
            ax.fill(1 - edge[0], edge[1], color=RED, alpha=0.25, lw=0)
            ax.plot(1 - point[0], point[1], "o", color=RED, mec="black", label=label)
        ax.set(
            xlabel=text(f"1 - specificity (class {self.classes[0]})"),
            ylabel=text(f"Sensitivity (class {self.classes[1]})"),
            title=text(self._title),
            aspect="equal",
        )
        ax.legend(loc="lower right", frameon=False)
        return ax.figure


def plot_distributions(analysis: Analysis, method: str, marker: Marker, ax: Any) -> "Figure":
    """Draw each class's distribution function, corrected and among the verified."""
    classes, names = analysis.classes, {method: method_label(method)}
    if method != FULL_DATA:
        names = {method: f"corrected ({names[method]})"} | {NAIVE: "verified only"}
    curves = {name: milder_shares(marker, analysis.fit.weights(m)) for m, name in names.items()}
    ax = axes(ax)
    grid = quantile_cuts(marker, 1000, analysis.fit.sample.counts)
    for k, (label, colour) in enumerate(zip(classes, CLASS_COLOURS[: len(classes)], strict=True)):
        for (name, milder), style in zip(curves.items(), ("-", "--"), strict=False):
            # The share up to and including each value, in rising order of the marker.
            if marker.sign > 0:
                values, shares = marker.cuts[grid[1:] - 1], milder[k, grid[1:]]
            else:
                values, shares = marker.cuts[grid[-2::-1]], 1 - milder[k, grid[-2::-1]]
            line = {"color": colour, "ls": style, "lw": 2 if style == "-" else 1.2}
            entry = text(f"Class {label}, {name}")
            ax.step(np.r_[values[0], values], np.r_[0, shares], where="post", label=entry, **line)
    if marker.levels:
        ax.set_xticks(range(len(marker.levels)), [text(level) for level in marker.levels])
    ax.set(
        xlabel=text(marker.name),
        ylabel="Share of the class at or below the value",
        title=text(f"Distribution of {marker.name} in each class"),
    )
    ax.legend(frameon=False, fontsize="small")
    return ax.figure
