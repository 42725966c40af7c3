"""The result of a sensitivity analysis."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from nivus_sm._arguments import real
from nivus_sm._typing import FloatArray, Label
from nivus_sm.reporting.canvas import BLUE, GREY, RED, axes, text
from nivus_sm.reporting.estimates import method_label

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity:
    """The VUS or AUC over assumed values of lambda.

    Attributes
    ----------
    table : DataFrame
        A column for each lambda, then `estimate`, `se`, `lower` and `upper` with lambda held
        there, and the `deviance` from the maximum likelihood fit.
    mar : Series
        The same at lambda = 0, whether or not the table has it.
    fitted : Series
        The maximum likelihood lambdas: infinite at the boundary, NaN if not identified.
    classes : tuple
        The labels, least severe first.
    measure, method, marker : str
        What is estimated, by which estimator, and for what.
    alpha : float
        One minus the confidence level of the intervals and of the plotted region.
    """

    table: pd.DataFrame
    mar: pd.Series
    fitted: pd.Series
    classes: tuple[Label, ...]
    measure: str
    method: str
    marker: str
    alpha: float
    _region: Callable[[float], tuple[FloatArray, FloatArray]]

    def tipping_point(self, value: float) -> pd.Series | None:
        """The smallest departure from MAR that changes the verdict on a value.

        The verdict is whether the interval lies above `value`, holds it or lies below it.
        Only the table's own values of lambda are tried.

        Parameters
        ----------
        value : float
            The VUS or AUC in question, such as chance or the least that would be useful.

        Returns
        -------
        Series or None
            The row of `table` nearest to MAR with another verdict than MAR's, and that Euclidean
            `distance`; None if there is no such row. Its `deviance` says if the data allows it.
        """
        value = real("value", value)

        def verdict(rows: Any) -> Any:
            return 1 * (rows["lower"] > value) - 1 * (rows["upper"] < value)

        changed = self.table[verdict(self.table) != verdict(self.mar)].dropna()
        if changed.empty:
            return None
        distance = np.linalg.norm(changed[self.fitted.index], axis=1).round(12)
        return changed.assign(distance=distance).sort_values(["distance", "deviance"]).iloc[0]

    def plot(self, ax: Any = None) -> "Figure":
        """Draw the estimate over lambda, with the likelihood region, MAR and the fit marked.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure
            Contours for three classes, and a curve with its band for two.
        """
        table = self.table.dropna().drop_duplicates(list(self.fitted.index))
        lambdas = table[self.fitted.index].to_numpy()
        if len(table) < 2 or np.linalg.matrix_rank(lambdas - lambdas[0]) < lambdas.shape[1]:
            raise ValueError(
                "The plot needs every lambda to vary on its own. Use the default grid, or pass "
                "several values for each, such as lambdas=[-2, -1, 0, 1, 2]."
            )
        ax = axes(ax)
        cutoff = float(special.chdtri(lambdas.shape[1], self.alpha))
        draw = self._draw_contours if lambdas.shape[1] == 2 else self._draw_curve
        draw(ax, table, lambdas, cutoff, f"{100 * (1 - self.alpha):g}%")
        title = f"{self.measure} of {self.marker} ({method_label(self.method)}) for assumed lambda"
        ax.set(xlabel=self._axis_label(0), title=text(title))
        ax.legend(
            loc="upper center",
            bbox_to_anchor=(0.5, -0.13),
            ncols=3,
            frameon=False,
            fontsize="small",
        )
        return ax.figure

    def _axis_label(self, k: int) -> str:
        versus = f"class {self.classes[k]} vs {self.classes[-1]}"
        return text(f"lambda: log odds ratio of verification, {versus}")

    def _estimate_marker(self, lambdas: FloatArray) -> tuple[FloatArray, dict[str, Any]]:
        """Where and how to mark the estimate: on the plot's edge if it lies beyond."""
        shown = np.clip(self.fitted.to_numpy(), lambdas.min(axis=0), lambdas.max(axis=0))
        label = "Estimate" if (shown == self.fitted).all() else "Estimate (beyond the edge)"
        label = "Estimate not identified" if self.fitted.isna().any() else label
        return shown, {"color": RED, "mec": "black", "ms": 14, "label": label, "clip_on": False}

    def _draw_contours(
        self, ax: Any, table: pd.DataFrame, lambdas: FloatArray, cutoff: float, level: str
    ) -> None:
        points, deviance = self._region(cutoff)
        # The root of the deviance is near linear in lambda, so it interpolates well.
        root = np.sqrt(np.maximum(deviance, 0))
        ax.tricontourf(*points.T, root, levels=[-1, np.sqrt(cutoff)], colors=[BLUE], alpha=0.22)
        ax.fill([], [], color=BLUE, alpha=0.22, lw=0, label=f"{level} likelihood region")
        ax.plot(0, 0, "o", color="white", mec="black", ms=8, label="MAR", zorder=4)
        shown, style = self._estimate_marker(lambdas)
        ax.plot(*shown, "*", **style, zorder=4)
        low, high = np.minimum(lambdas.min(axis=0), 0), np.maximum(lambdas.max(axis=0), 0)
        ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), ylabel=self._axis_label(1))
        if np.ptp(table["estimate"].to_numpy()) > 1e-9:
            lines = ax.tricontour(
                *lambdas.T, table["estimate"], levels=10, colors=[GREY], linewidths=0.9
            )
            spots = _label_spots(lines.allsegs, low, high, np.nan_to_num([0 * shown, shown]))
            ax.clabel(lines, fmt="%.3g", fontsize="small", colors="black", manual=spots or False)

    def _draw_curve(
        self, ax: Any, table: pd.DataFrame, lambdas: FloatArray, cutoff: float, level: str
    ) -> None:
        table, x = table.iloc[np.argsort(lambdas[:, 0])], np.sort(lambdas[:, 0])
        points, deviance = self._region(cutoff)
        order = np.argsort(points[:, 0])
        fine = np.linspace(x[0], x[-1], 2000)
        inside = np.interp(fine, points[order, 0], deviance[order]) < cutoff
        shade = {"transform": ax.get_xaxis_transform(), "color": BLUE, "alpha": 0.22, "lw": 0}
        ax.fill_between(fine, 0, 1, where=inside, label=f"{level} likelihood region", **shade)
        band = f"{level} interval at each lambda"
        ax.fill_between(x, table["lower"], table["upper"], color=GREY, alpha=0.3, lw=0, label=band)
        ax.plot(x, table["estimate"], color="black")
        ax.plot(
            0, self.mar["estimate"], "o", color="white", mec="black", ms=8, label="MAR", zorder=4
        )
        shown, style = self._estimate_marker(lambdas)
        ax.plot(shown, np.interp(shown, x, table["estimate"]), "*", **style)
        ax.set(ylabel=self.measure)

    def __repr__(self) -> str:
        def span(rows: pd.DataFrame) -> str:
            if rows.empty:
                return "none of the values tried"
            return (
                f"{rows['estimate'].min():.3f} to {rows['estimate'].max():.3f} (intervals reach "
                f"{rows['lower'].min():.3f} and {rows['upper'].max():.3f})"
            )

        plausible = self.table["deviance"] < special.chdtri(len(self.fitted), self.alpha)
        return (
            f"{self.measure} of {self.marker} ({method_label(self.method)}) at {len(self.table)} "
            "assumed values of lambda\n"
            f"Under MAR: {self.mar['estimate']:.3f} ({self.mar['lower']:.3f} to "
            f"{self.mar['upper']:.3f})\n"
            f"Over all values: {span(self.table)}\n"
            f"In the {100 * (1 - self.alpha):g}% likelihood region: {span(self.table[plausible])}"
        )


def _label_spots(levels: Any, low: FloatArray, high: FloatArray, marks: FloatArray) -> list[Any]:
    """On each contour, the point furthest from the frame and the marks, if a label fits there."""
    spots = []
    for line in (line for level in levels for line in level if len(line)):
        gaps = np.minimum(line - low, high - line) / (high - low)
        to_marks = np.linalg.norm((line[:, None] - marks) / (high - low), axis=2)
        room = np.hstack([gaps, to_marks]).min(axis=1)
        if room.max() > 0.03:
            spots.append(line[room.argmax()])
    return spots
