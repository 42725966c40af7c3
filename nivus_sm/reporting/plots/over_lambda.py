"""Pictures of an estimate over assumed values of lambda."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._typing import Figure, FloatArray, Label
from nivus_sm.reporting.plots.canvas import BLUE, CLASS_COLOURS, GREY, RED, axes, panel_axes, text

_MAR = {"color": "white", "mec": "black", "ms": 8, "label": "MAR", "zorder": 4}
_SHADE = {"alpha": 0.22, "lw": 0}


@dataclass(frozen=True, eq=False)
class Backdrop:
    """What the pictures of all parts share: the fitted lambda, and the region by its points."""

    classes: tuple[Label, ...]
    fitted: pd.Series
    points: FloatArray
    discrepancy: FloatArray
    cutoff: float
    region_name: str
    level: str
    box: FloatArray | None
    fitted_name: str

    def figure(self, parts: Sequence[Any], title: str, named: bool, ax: Any) -> Figure:
        """A panel for each part, given as its name, its table and its value at MAR."""
        panels = [axes(ax)] if len(parts) == 1 else panel_axes(len(parts))
        for panel, (name, table, mar) in zip(panels, parts, strict=True):
            self._draw(panel, table, mar, name)
            panel.set(title=text(name if named else title))
        style = {"frameon": False, "fontsize": "small"}
        if len(panels) == 1:
            panel.legend(loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=3, **style)
        else:
            panel.figure.suptitle(text(title))
            panels[0].legend(**style)
        return panel.figure

    def _draw(self, ax: Any, table: pd.DataFrame, mar: float, quantity: str) -> None:
        """Draw one part: contours over two lambdas, or a curve with its band over one."""
        table = table.dropna(subset="estimate").drop_duplicates(list(self.fitted.index))
        lambdas = table[self.fitted.index].to_numpy()
        if lambdas.shape[1] > 2:
            self._lines(ax, table, np.c_[lambdas, np.zeros(len(table))], mar)
            ax.set(
                xlabel="lambda: log odds ratio of verification, one class against the rest",
                ylabel=text(quantity),
            )
            return
        if len(table) < 2 or np.linalg.matrix_rank(lambdas - lambdas[0]) < lambdas.shape[1]:
            raise ValueError(
                "The plot needs every lambda to vary on its own. Use the default grid, or pass "
                "several values for each, such as lambdas=[-2, -1, 0, 1, 2]."
            )
        ax.set(xlabel=self._axis_label(0))
        if lambdas.shape[1] == 2:
            self._contours(ax, table, lambdas)
        else:
            self._curve(ax, table.iloc[np.argsort(lambdas[:, 0])], np.sort(lambdas[:, 0]), mar)
            ax.set(ylabel=text(quantity))

    def _lines(self, ax: Any, table: pd.DataFrame, offsets: FloatArray, mar: float) -> None:
        """A curve for each class, along which it alone is verified more or less readily."""
        for k, (label, colour) in enumerate(zip(self.classes, CLASS_COLOURS, strict=False)):
            others = np.delete(offsets, k, axis=1)
            alone = np.flatnonzero(np.ptp(others, axis=1) == 0)
            x = (offsets[:, k] - others[:, 0])[alone]
            if len(alone) > 1:
                ax.plot(
                    np.sort(x),
                    table["estimate"].iloc[alone[np.argsort(x)]],
                    color=colour,
                    label=text(f"Class {label}"),
                )
        if not ax.lines:
            raise ValueError(
                "The plot needs one lambda to vary while the others are 0. Use the default grid."
            )
        ax.plot(0, mar, "o", **_MAR)

    def _axis_label(self, k: int) -> str:
        versus = f"class {self.classes[k]} vs {self.classes[-1]}"
        return text(f"lambda: log odds ratio of verification, {versus}")

    def _estimate_marker(self, lambdas: FloatArray) -> tuple[FloatArray, dict[str, Any]]:
        """Where and how to mark the estimate: on the plot's edge if it lies beyond."""
        shown = np.clip(self.fitted.to_numpy(), lambdas.min(axis=0), lambdas.max(axis=0))
        label = self.fitted_name + " (beyond the edge)" * bool((shown != self.fitted).any())
        label = "Estimate not identified" if self.fitted.isna().any() else label
        return shown, {"color": RED, "mec": "black", "ms": 14, "label": label, "clip_on": False}

    def _contours(self, ax: Any, table: pd.DataFrame, lambdas: FloatArray) -> None:
        if self.box is not None:
            corners = self.box[[0, 1, 1, 0], 0], self.box[[0, 0, 1, 1], 1]
            ax.fill(*corners, color=BLUE, label=self.region_name, **_SHADE)
        elif len(self.points) > 2 and np.linalg.matrix_rank(self.points - self.points[0]) == 2:
            # The root of the deviance is near linear in lambda, so it interpolates well.
            root, levels = np.sqrt(np.clip(self.discrepancy, 0, 1e4)), [-1, np.sqrt(self.cutoff)]
            ax.tricontourf(*self.points.T, root, levels=levels, colors=[BLUE], alpha=0.22)
            ax.fill([], [], color=BLUE, label=self.region_name, **_SHADE)
        ax.plot(0, 0, "o", **_MAR)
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

    def _curve(self, ax: Any, table: pd.DataFrame, x: FloatArray, mar: float) -> None:
        if self.box is not None:
            ax.axvspan(*self.box[:, 0], color=BLUE, label=self.region_name, **_SHADE)
        elif len(self.points):
            order, fine = np.argsort(self.points[:, 0]), np.linspace(x[0], x[-1], 2000)
            inside = np.interp(fine, self.points[order, 0], self.discrepancy[order]) < self.cutoff
            shade = {"transform": ax.get_xaxis_transform(), "color": BLUE, **_SHADE}
            ax.fill_between(fine, 0, 1, where=inside, label=self.region_name, **shade)
        band = f"{self.level} interval at each lambda"
        ax.fill_between(x, table["lower"], table["upper"], color=GREY, alpha=0.3, lw=0, label=band)
        ax.plot(x, table["estimate"], color="black")
        ax.plot(0, mar, "o", **_MAR)
        shown, style = self._estimate_marker(x[:, None])
        ax.plot(shown, np.interp(shown, x, table["estimate"]), "*", **style)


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
