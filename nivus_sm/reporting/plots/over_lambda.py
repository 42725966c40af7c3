"""Pictures of an estimate over assumed values of lambda."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nivus_sm._typing import Figure, FloatArray, Label
from nivus_sm.reporting.plots.canvas import (
    BLUE,
    GREY,
    RED,
    axes,
    drawing,
    footnote,
    label,
    legend_beneath,
    next_curve,
    panel_axes,
    text,
)

# A ring, so that a mark in the same place shows through it.
_MAR = {"mfc": "none", "mec": "black", "ms": 15, "label": "Missing at random", "zorder": 5}
# In the order in which they get a place on an axis.
_RATIOS = (1, 10, 0.1, 3, 0.33, 50, 0.02, 1000, 0.001, 2, 0.5, 5, 0.2, 1.5, 0.67)
_SHADE = {"alpha": 0.22, "lw": 0}


class Panel(NamedTuple):
    """One part: its name, its rows of a sensitivity table, and its value under MAR."""

    name: str
    table: pd.DataFrame
    at_mar: float


@dataclass(frozen=True, eq=False)
class Backdrop:
    """What the pictures of all parts share: the fitted lambda, and the region by its points."""

    classes: tuple[Label, ...]
    fitted: pd.Series
    contrasts: list[str]
    points: FloatArray
    discrepancy: FloatArray
    cutoff: float
    region_name: str
    level: str
    box: FloatArray | None
    fitted_name: str

    @drawing
    def figure(self, parts: Sequence[Panel], title: str, note: str, ax: Any) -> Figure:
        """A panel for each part."""
        alone = len(parts) == 1
        panels = [axes(ax)] if alone else panel_axes(len(parts))
        for panel, part in zip(panels, parts, strict=True):
            labels = self._draw(panel, part.table, part.at_mar, part.name)
            # One lambda has three more lines beneath its ticks.
            room = (
                legend_beneath(panel, 62 if len(self.fitted) == 1 else 34)
                if panel is panels[0]
                else 0
            )
            heading = title if alone else part.name
            label(panel, [note] if alone else [], 0.8, room, title=heading, **labels)
        if not alone:
            panel.figure.suptitle(text(title), fontsize=11, wrap=True)
            footnote(panel.figure, note)
        return panel.figure

    def _draw(self, ax: Any, table: pd.DataFrame, mar: float, quantity: str) -> dict[str, str]:
        """Draw one part, and give the labels of its axes."""
        table = table.dropna(subset="estimate").drop_duplicates(list(self.fitted.index))
        lambdas = table[self.fitted.index].to_numpy()
        names = ["lambda"] * 2
        if lambdas.shape[1] > 2:
            self._lines(ax, table, np.c_[lambdas, np.zeros(len(table))], mar)
            names = ["lambda, each against the rest", quantity]
        elif len(table) < 2 or np.linalg.matrix_rank(lambdas - lambdas[0]) < lambdas.shape[1]:
            raise ValueError(
                "The plot needs every lambda to vary on its own. Use the default grid, or pass "
                "several values for each, such as lambdas=[-2, -1, 0, 1, 2]."
            )
        elif lambdas.shape[1] == 2:
            self._contours(ax, table, lambdas)
            _odds_axis(ax.secondary_yaxis("right"), ax.get_ylim(), "y", self.contrasts[1])
            names = list(self.fitted.index)
        else:
            self._curve(ax, table.iloc[np.argsort(lambdas[:, 0])], np.sort(lambdas[:, 0]), mar)
            names = [names[0], quantity]
        whose = "the rest over each" if lambdas.shape[1] > 2 else self.contrasts[0]
        _odds_axis(ax.secondary_xaxis("top"), ax.get_xlim(), "x", whose)
        return {"xlabel": names[0], "ylabel": names[1]}

    def _lines(self, ax: Any, table: pd.DataFrame, offsets: FloatArray, mar: float) -> None:
        """A curve for each class or lambda, along which it alone moves."""
        in_groups = len(self.contrasts) >= len(self.classes)
        names = (
            [*self.contrasts, "All, the other way"]
            if in_groups
            else [f"Class {x}" for x in self.classes]
        )
        for k, name in enumerate(names):
            others = np.delete(offsets, k, axis=1)
            alone = np.flatnonzero(np.ptp(others, axis=1) == 0)
            x = (offsets[:, k] - others[:, 0])[alone]
            if len(alone) > 1:
                ax.plot(
                    np.sort(x), table["estimate"].iloc[alone[np.argsort(x)]], **next_curve(ax, name)
                )
        if not ax.lines:
            raise ValueError(
                "The plot needs one lambda to vary while the others are 0. Use the default grid."
            )
        ax.plot(0, mar, "o", **_MAR)

    def _implications(self, ax: Any, table: pd.DataFrame, x: FloatArray) -> None:
        """Beneath some values of lambda, as numbers at risk stand beneath a survival curve."""
        nearest = np.unique([np.abs(x - at).argmin() for at in np.linspace(x[0], x[-1], 5)])
        rows = [nearest[0]]
        for row in nearest[1:]:
            if x[row] - x[rows[-1]] > np.ptp(x) / 7:
                rows.append(row)
        healthy, ill = self.classes
        shown = {
            f"{ill}, of unverified": f"share_unverified[{ill}]",
            f"verified, of {ill}": f"chance_verified[{ill}]",
            f"verified, of {healthy}": f"chance_verified[{healthy}]",
        }
        numbers = table[list(shown.values())].fillna(0).clip(0).to_numpy()[rows]
        ticks = [
            "\n".join([f"{at:.3g}", *(f"{p:.0%}" for p in each)])
            for at, each in zip(x[rows], numbers, strict=True)
        ]
        ax.set_xticks(x[rows], ticks)
        style = {"ha": "right", "va": "top", "fontsize": 8, "color": "#444444"}
        stubs = text("\n".join(["lambda", *shown]))
        ax.annotate(stubs, (0, 0), (-10, -7), "axes fraction", "offset points", **style)

    def _estimate_marker(self, lambdas: FloatArray) -> tuple[FloatArray, dict[str, Any]]:
        """Where and how to mark the estimate: on the plot's edge if it lies beyond."""
        shown = np.clip(self.fitted.to_numpy(), lambdas.min(axis=0), lambdas.max(axis=0))
        name = (
            f"{self.fitted_name} (beyond the edge)"
            if (shown != self.fitted).any()
            else self.fitted_name
        )
        name = "Estimate not identified" if self.fitted.isna().any() else name
        return shown, {"color": RED, "mec": "black", "ms": 13, "label": name, "clip_on": False}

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
        ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        if np.ptp(table["estimate"].to_numpy()) > 1e-9:
            lines = ax.tricontour(
                *lambdas.T, table["estimate"], levels=10, colors=[GREY], linewidths=0.9
            )
            spots = _label_spots(lines.allsegs, low, high, np.nan_to_num([0 * shown, shown]))
            ax.clabel(lines, fmt="%.3g", fontsize=8, colors="black", manual=spots or False)

    def _curve(self, ax: Any, table: pd.DataFrame, x: FloatArray, mar: float) -> None:
        if self.box is not None:
            ax.axvspan(*self.box[:, 0], color=BLUE, label=self.region_name, **_SHADE)
        elif len(self.points):
            order, fine = np.argsort(self.points[:, 0]), np.linspace(x[0], x[-1], 2000)
            inside = np.interp(fine, self.points[order, 0], self.discrepancy[order]) < self.cutoff
            shade = {"transform": ax.get_xaxis_transform(), "color": BLUE, **_SHADE}
            ax.fill_between(fine, 0, 1, where=inside, label=self.region_name, **shade)
        band = f"{self.level} interval"
        ax.fill_between(x, table["lower"], table["upper"], color=GREY, alpha=0.3, lw=0, label=band)
        ax.plot(x, table["estimate"], color="black")
        ax.plot(0, mar, "o", **_MAR)
        shown, style = self._estimate_marker(x[:, None])
        ax.plot(shown, np.interp(shown, x, table["estimate"]), "*", **style)
        self._implications(ax, table, x)


def _odds_axis(second: Any, limits: tuple[float, float], which: str, whose: str) -> None:
    """The same axis once more, marked in the odds of verification if diseased."""
    span = limits[1] - limits[0]
    ticks: list[float] = []
    for ratio in _RATIOS:
        is_apart = all(abs(np.log(ratio / tick)) > span / 9 for tick in ticks)
        if is_apart and limits[0] <= -np.log(ratio) <= limits[1]:
            ticks.append(ratio)
    second.set_ticks(-np.log(ticks), [f"{ratio:g}" for ratio in ticks], fontsize=8)
    words = textwrap.fill(f"Odds of verification, {whose}", 44)
    getattr(second, f"set_{which}label")(text(words), fontsize=9)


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
