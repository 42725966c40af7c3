"""Plots to decide by: whether to act on a test, and how many to follow up."""

from typing import Any

import numpy as np
import pandas as pd

from nivus_sm._typing import Figure, FloatArray
from nivus_sm.reporting.plots.canvas import GREY, LEGEND, axes, drawing, label, log_axis, next_curve


@drawing
def draw_decisions(
    table: pd.DataFrame, prevalence: float | None, title: str, name: str, notes: list[str], ax: Any
) -> Figure:
    """The net benefit by risk with its band, beside treating none and, if known, all."""
    ax, risks = axes(ax), table.index.to_numpy(dtype=float)
    style = next_curve(ax, name)
    if not any(line.get_gid() == "curve" for line in ax.lines):
        fine = np.linspace(0.95 * risks[0], risks[-1] + 0.01 * (1 - risks[-1]), 100)
        if prevalence is not None:
            everybody = prevalence - (1 - prevalence) * fine / (1 - fine)
            ax.plot(fine, everybody, color=GREY, ls=(0, (4, 2)), lw=1, label="Treat all")
        ax.plot(fine, 0 * fine, color="black", ls=":", lw=1, label="Treat none")
        top = prevalence or max(table["upper"].max(), 0.01)
        ax.set_ylim(-0.15 * top, 1.1 * top)
    ax.plot(risks, table["estimate"], marker="o" if len(risks) < 8 else "", **style)
    ax.fill_between(risks, table["lower"], table["upper"], color=style["color"], alpha=0.18, lw=0)
    low, high = ax.get_ylim()
    ax.set_ylim(min(low, 1.1 * table["estimate"].min()), max(high, 1.03 * table["upper"].max()))
    label(ax, notes, xlabel="Risk from which to treat", ylabel="Net benefit", title=title)
    ax.legend(loc="upper right", **LEGEND)
    return ax.figure


@drawing
def draw_plan(
    sizes: FloatArray,
    widths: dict[str, FloatArray],
    title: str,
    xlabel: str,
    level: str,
    notes: list[str],
    ax: Any,
) -> Figure:
    """Each part's forecast width against the size of a study or a follow-up."""
    ax = axes(ax)
    for name, each in widths.items():
        ax.plot(sizes, each, **next_curve(ax, name))
    log_axis(ax, sizes[0], sizes[-1])
    ax.set_ylim(bottom=0)
    ax.grid(color="#dddddd", lw=0.6)
    label(ax, notes, xlabel=xlabel, ylabel=f"Width of the {level} interval", title=title)
    ax.legend(loc="upper right", **LEGEND)
    return ax.figure


@drawing
def draw_by_risk(
    curves: dict[str, pd.DataFrame],
    stated: FloatArray | None,
    title: str,
    across: str,
    notes: list[str],
    ax: Any,
) -> Figure:
    """Each part with its band against the risk of the never verified, and any stated risks."""
    ax = axes(ax)
    for name, table in curves.items():
        style = next_curve(ax, name)
        least, greatest = (table.get(x, table["estimate"]) for x in ("least", "greatest"))
        ax.plot(table["risk"], least, marker=".", **style)
        if (greatest > least).any():
            ax.plot(table["risk"], greatest, marker=".", color=style["color"], ls=style["ls"])
        ax.fill_between(
            *table[["risk", "lower", "upper"]].to_numpy().T, color=style["color"], alpha=0.18, lw=0
        )
    if stated is not None:
        ax.axvspan(*stated, facecolor="#00000018", edgecolor=GREY, label="Assumed")
    risks = table["risk"].to_numpy()
    smallest = risks[risks > 0].min(initial=1)
    if risks.max() > 20 * smallest:
        # Small risks matter most, and 0 needs a place too.
        ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(smallest)), linscale=0.4)
    ax.margins(x=0)
    ax.xaxis.set_major_formatter(lambda risk, _: f"{100 * risk:.3g}%")
    label(ax, notes, xlabel=across, ylabel="Estimate", title=title)
    ax.legend(**LEGEND)
    return ax.figure
