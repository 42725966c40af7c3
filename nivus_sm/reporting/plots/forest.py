"""A row for each assumption, and the forest plot of such rows."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from nivus_sm._typing import Figure, FloatArray
from nivus_sm.reporting.plots.canvas import BLUE, GREY, axes, pyplot, text

_FAILED = "not computed"


class Row(NamedTuple):
    """One assumption: each part's estimate and ends, the kind of interval, and any caution."""

    name: str
    assumes: str
    values: FloatArray
    ends: FloatArray
    kind: str
    note: str = ""
    extremes: FloatArray | None = None
    flags: tuple[str, ...] = ()

    @classmethod
    def failed(cls, name: str, size: int, reason: str) -> Row:
        """A row with nothing but the reason."""
        first = re.split(r"(?<=\.) ", reason)[0].rstrip(".")
        blank = np.full((size, 2), np.nan)
        return cls(
            name, f"{_FAILED}: {first[0].lower()}{first[1:]}", blank[:, 0], blank, "", reason
        )


def forest(rows: Sequence[Row], parts: Sequence[Any], level: str, ax: Any) -> Figure:
    """A panel for each part, given as its position, its scale and its name."""
    columns = min(len(parts), 2 if len(parts) in (4, 7) else 3)
    panels = [axes(ax)] if ax is not None else _panels(len(parts), columns, len(rows))
    widths = np.diff([row.ends for row in rows])
    digits = 3 if len(parts) == 1 or ((widths > 1e-9) & (widths < 0.04)).any() else 2
    for position, (panel, (k, scale, name)) in enumerate(zip(panels, parts, strict=True)):
        _draw(panel, rows, k, np.isinf(scale.high), level, position % columns == 0, digits)
        panel.set_xlabel(text(name))
    return panels[0].figure


def _draw(
    ax: Any, rows: Sequence[Row], k: int, logarithmic: bool, level: str, named: bool, digits: int
) -> None:
    """Draw part `k` of each row, with numbers on the right and, if `named`, words on the left."""
    ends = np.array([row.ends[k] for row in rows])
    if logarithmic:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter("")
    drawn = ends[np.isfinite(ends) & ((ends > 0) | (not logarithmic))]
    ax.plot(drawn, 0 * drawn, alpha=0)
    limits = ax.get_xlim()
    if logarithmic and limits[1] < 100 * limits[0]:
        ax.set_xticks(np.outer(10.0 ** np.arange(-4, 5), [1, 2, 5]).ravel())
    beside = {
        "xycoords": ax.get_yaxis_transform(),
        "textcoords": "offset points",
        "annotation_clip": False,
    }
    for y, row in enumerate(rows):
        value, span = row.values[k], np.clip(row.ends[k], *limits)
        numbers = "{:.{d}f} to {:.{d}f}".format(*row.ends[k], d=digits).replace(
            "inf", "\N{INFINITY}"
        )
        if np.isnan(row.ends[k]).any():
            numbers = _FAILED
        elif np.isnan(value):
            ax.plot(span, [y, y], color=GREY, lw=7, alpha=0.45, solid_capstyle="butt")
        else:
            colour = GREY if y == 0 else BLUE
            ax.plot(span, [y, y], color=colour, lw=1.5, solid_capstyle="butt")
            if row.extremes is None:
                ax.plot(value, y, "s", color=colour, mfc="white" if y == 0 else colour, ms=6.5)
            else:
                ax.plot(row.extremes[k], [y, y], color=colour, lw=7, solid_capstyle="butt")
            numbers = f"{value:.{digits}f} ({numbers})"
        ax.annotate(numbers, (1, y), (8, 0), va="center", fontsize=9, **beside)
        if named:
            words = textwrap.shorten(
                row.assumes.removeprefix(f"{_FAILED}: "), 60, placeholder="..."
            )
            words = "assumes nothing" if words == "nothing" else words
            ax.annotate(
                text(words),
                (0, y),
                (-8, -5),
                ha="right",
                va="top",
                fontsize=7.5,
                color=GREY,
                **beside,
            )
    ax.annotate(f"Estimate ({level} CI)", (1, -0.75), (8, 0), fontsize=9, weight="bold", **beside)
    names = [row.name.capitalize() * named for row in rows]
    ax.set_yticks(range(len(rows)), names, va="baseline", fontsize=10)
    ax.set(xlim=limits, ylim=(len(rows) - 0.4, -0.6))
    ax.tick_params(axis="y", length=0, pad=8)
    ax.grid(axis="x", color="#dddddd", lw=0.6)
    ax.set_axisbelow(True)
    ax.spines[["top", "left", "right"]].set_visible(False)


def _panels(count: int, columns: int, n_rows: int) -> list[Any]:
    rows = -(-count // columns)
    size = (3.0 + (4.8 if count == 1 else 3.6) * columns, rows * (0.9 + 0.48 * n_rows))
    figure = pyplot().figure(figsize=size, layout="constrained")
    return [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
