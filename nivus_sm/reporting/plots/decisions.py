"""Plots to decide by: whether to act on a test, and how many to follow up."""

from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._typing import Figure, FloatArray
from nivus_sm.reporting.plots.canvas import GREY, LEGEND, axes, label, log_axis, next_curve


def draw_decisions(
    table: pd.DataFrame, prevalence: float, title: str, name: str, notes: list[str], ax: Any
) -> Figure:
    """The net benefit by risk with its band, beside treating all and treating none."""
    ax, risks = axes(ax), table.index.to_numpy(dtype=float)
    style = next_curve(ax, name)
    if not any(line.get_gid() == "curve" for line in ax.lines):
        fine = np.linspace(0.95 * risks[0], risks[-1] + 0.01 * (1 - risks[-1]), 100)
        everybody = prevalence - (1 - prevalence) * fine / (1 - fine)
        ax.plot(fine, everybody, color=GREY, ls=(0, (4, 2)), lw=1, label="Treat all")
        ax.plot(fine, 0 * fine, color="black", ls=":", lw=1, label="Treat none")
        ax.set_ylim(-0.15 * prevalence, 1.1 * prevalence)
    ax.plot(risks, table["estimate"], marker="o" if len(risks) < 8 else "", **style)
    ax.fill_between(risks, table["lower"], table["upper"], color=style["color"], alpha=0.18, lw=0)
    low, high = ax.get_ylim()
    ax.set_ylim(min(low, 1.1 * table["estimate"].min()), max(high, 1.03 * table["upper"].max()))
    label(ax, notes, xlabel="Risk from which to treat", ylabel="Net benefit", title=title)
    ax.legend(loc="upper right", **LEGEND)
    return ax.figure


def draw_plan(
    sizes: FloatArray, widths: dict[str, FloatArray], level: str, notes: list[str], ax: Any
) -> Figure:
    """Each part's forecast width against the size of the follow-up."""
    ax = axes(ax)
    for name, each in widths.items():
        ax.plot(sizes, each, **next_curve(ax, name))
    log_axis(ax, sizes[0], sizes[-1])
    ax.set_ylim(bottom=0)
    ax.grid(color="#dddddd", lw=0.6)
    xlabel, ylabel = "Unverified subjects drawn and verified", f"Width of the {level} interval"
    label(ax, notes, xlabel=xlabel, ylabel=ylabel, title="Forecast for a follow-up")
    ax.legend(loc="upper right", **LEGEND)
    return ax.figure
