"""The calibration curve and the precision-recall curve, kept within [0, 1]."""

from typing import Any

import pandas as pd

from nivus_sm._typing import Figure
from nivus_sm.reporting.plots.canvas import GREY, LEGEND, axes, drawing, label, next_curve
from nivus_sm.reporting.plots.roc_plots import Words


@drawing
def draw_calibration(table: pd.DataFrame, words: Words, ax: Any) -> Figure:
    """Each bin's `estimate` and interval against its `predicted` risk."""
    ax, table = axes(ax), table.clip(0, 1)
    style, is_first = next_curve(ax, words.name), not any(x.get_gid() == "curve" for x in ax.lines)
    top = 1.05 * max(table[["predicted", "upper"]].max().max(), 0 if is_first else ax.get_ylim()[1])
    if is_first:
        ax.plot([0, 1], [0, 1], color=GREY, ls=":", lw=1, label="Perfect calibration")
    ax.plot(table["predicted"], table["estimate"], marker="o", ms=4, lw=1, **style)
    ax.vlines(table["predicted"], table["lower"], table["upper"], color=style["color"], lw=1.2)
    limits = -0.02 * top, min(top, 1.02)
    ax.set(xlim=limits, ylim=limits)
    title = words.title if is_first else "Calibration curves"
    label(ax, words.notes, xlabel="Predicted risk", ylabel="Observed risk", title=title)
    ax.legend(loc="upper left", **LEGEND)
    return ax.figure


@drawing
def draw_precision(table: pd.DataFrame, words: Words, ax: Any) -> Figure:
    """The precision with its band against the recall. Where those have only bounds, boxes."""
    ax, table = axes(ax), table.drop(columns="threshold").clip(0, 1)
    style, is_first = next_curve(ax, words.name), not any(x.get_gid() == "curve" for x in ax.lines)
    shade = {"color": style["color"], "alpha": 0.18, "lw": 0}
    ax.plot(table["recall"], table["precision"], marker="o", ms=3, **style)
    ax.fill_between(table["recall"], table["precision_lower"], table["precision_upper"], **shade)
    for row in table[table["recall"].isna()].itertuples():
        ends = row.precision_lower, row.precision_upper
        ax.fill_between([row.recall_lower, row.recall_upper], *ends, **shade)
    ax.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
    title = words.title if is_first else "Precision-recall curves"
    label(ax, words.notes, xlabel="Recall (sensitivity)", ylabel="Precision (PPV)", title=title)
    ax.legend(**LEGEND)
    return ax.figure
