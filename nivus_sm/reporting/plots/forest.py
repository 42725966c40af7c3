"""Forest plots: a row for each assumption, part or subgroup."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from nivus_sm._typing import Figure, FloatArray
from nivus_sm.formats.report import enough_digits
from nivus_sm.reporting.plots.canvas import (
    BLUE,
    GREY,
    axes,
    drawing,
    footnote,
    label,
    log_axis,
    pyplot,
    text,
)

_FAILED = "not computed"


class Row(NamedTuple):
    """One assumption's answer.

    Attributes
    ----------
    name, assumes : str
        The assumption in a word or two, and in a few more.
    values, ends : ndarray, shapes (n_parts,) and (n_parts, 2)
    kind : str
        What the interval is called.
    note, flags
        What its fit's checks say and their names; or else why it failed.
    extremes : ndarray, shape (n_parts, 2), optional
        The estimates' range.
    lead : str
        What makes a sentence of `assumes`.
    failure : str
        If it could not be computed, the reason in brief.
    is_corrected : bool
        Whether it allows for the unverified. If not, it is drawn hollow and in grey.
    estimator, regressions : str
        For a manuscript, how it was estimated.
    allowance : str
        What its formulas gained from the data.
    """

    name: str
    assumes: str
    values: FloatArray
    ends: FloatArray
    kind: str
    note: str = ""
    extremes: FloatArray | None = None
    flags: tuple[str, ...] = ()
    lead: str = "assumes that "
    failure: str = ""
    is_corrected: bool = True
    estimator: str = ""
    regressions: str = ""
    allowance: str = ""
    applied: str = ""

    @classmethod
    def failed(cls, name: str, n_parts: int, headline: str, note: str) -> Row:
        """A row with nothing but the reason."""
        failure, blank = headline[0].lower() + headline[1:], np.full((n_parts, 2), np.nan)
        return cls(
            name, f"{_FAILED}: {failure}", blank[:, 0], blank, "", note, lead="", failure=failure
        )

    def bounds(self, part: int) -> FloatArray | None:
        """A part's least and greatest value, if it has those and no estimate."""
        is_bounded = self.extremes is not None and np.isnan(self.values[part])
        return self.extremes[part] if self.extremes is not None and is_bounded else None

    @property
    def is_bounds(self) -> bool:
        """Whether it is no more than an interval, as the worst case is."""
        return not self.failure and self.extremes is None and bool(np.isnan(self.values).all())


@drawing
def forest(rows: Sequence[Row], parts: Sequence[Any], level: str, note: str, ax: Any) -> Figure:
    """A panel for each part, given as its position, its scale and its name."""
    columns = min(len(parts), 2 if len(parts) in (4, 7) else 3)
    assumed = (row.lead + row.assumes if row.is_bounds else row.assumes for row in rows)
    words = [textwrap.wrap(row.failure or x, 36) for row, x in zip(rows, assumed, strict=True)]
    # Each row is as high as its words, in lines of small type.
    heights = np.array([2.2 + len(lines) for lines in words])
    places = np.cumsum(heights) - heights
    panels = [axes(ax)] if ax is not None else _panels(len(parts), columns, heights.sum())
    widths = np.diff([row.ends for row in rows])
    digits = 3 if len(parts) == 1 or ((widths > 1e-9) & (widths < 0.04)).any() else 2
    for position, (panel, (k, scale, name)) in enumerate(zip(panels, parts, strict=True)):
        named = position % columns == 0
        _draw(panel, rows, places, k, scale == (0, np.inf), digits)
        _beside(panel, f"Estimate ({level} CI)", 1, -2, fontsize=8, weight="bold")
        for y, lines in zip(places, words if named else (), strict=False):
            _beside(panel, "\n".join(lines), 0, y + 0.5, fontsize=7, va="top", color="#444444")
        label(panel, [] if ax is None else [note], xlabel=name)
        names = [row.name.capitalize() if named else "" for row in rows]
        panel.set_yticks(places, names, va="baseline", fontsize=9)
        panel.set_ylim(heights.sum() - 1, -1.6)
    if ax is None:
        footnote(panel.figure, note)
    return panel.figure


class Block(NamedTuple):
    """Rows of one part each that share an axis, and any value that means no difference."""

    name: str
    rows: list[Row]
    is_ratio: bool
    null: float | None


@drawing
def stacked_forest(blocks: Sequence[Block], level: str, title: str, note: str, ax: Any) -> Figure:
    """One block beneath another."""
    names = [[textwrap.fill(row.name, 32) for row in block.rows] for block in blocks]
    heights = [np.array([1 + 0.6 * name.count("\n") for name in each]) for each in names]
    lines = [each.sum() + 0.9 for each in heights]
    if ax is None:
        size = 7.2, 0.8 + len(note) / 900 + sum(0.5 + 0.24 * each for each in lines)
        figure = pyplot().figure(figsize=size, layout="constrained")
        panels = figure.subplots(len(blocks), squeeze=False, height_ratios=lines)[:, 0]
        figure.suptitle(text(textwrap.fill(title, 85)), fontsize=10)
        footnote(figure, note)
    else:
        panels = [axes(ax)]
        label(ax, [note], title=title)
    for panel, block, own, height in zip(panels, blocks, names, heights, strict=True):
        places, widths = np.cumsum(height) - height / 2, np.diff([row.ends for row in block.rows])
        if block.null is not None and not block.is_ratio:
            panel.axvline(block.null, color=GREY, lw=0.8)
        _draw(panel, block.rows, places, 0, block.is_ratio, 3 if (widths < 0.04).any() else 2)
        label(panel, xlabel=block.name)
        panel.set_yticks(places, list(map(text, own)), fontsize=9)
        panel.set_ylim(height.sum() + 0.2, -0.7)
    _beside(panels[0], f"Estimate ({level} CI)", 1, -0.5, fontsize=8, weight="bold")
    return panels[0].figure


def _draw(
    ax: Any, rows: Sequence[Row], places: FloatArray, k: int, logarithmic: bool, digits: int
) -> None:
    """Draw part `k` of each row, with its numbers on the right."""
    ends = np.array([np.append(row.ends[k], row.values[k]) for row in rows])
    drawn = ends[np.isfinite(ends) & ((ends > 1e-6) | (not logarithmic))]
    if logarithmic:
        # A ratio of 0 or infinity is an arrow at the edge, which must lie beyond all the others.
        room = 2.0 ** np.array([-float((ends <= 1e-6).any()), float(np.isinf(ends).any())])
        log_axis(ax, drawn.min(initial=1) * room[0], drawn.max(initial=1) * room[1])
        ax.axvline(1, color=GREY, lw=0.8)
    else:
        ax.plot(drawn, 0 * drawn, alpha=0)
    limits = ax.get_xlim()
    for y, row in zip(places, rows, strict=True):
        value, span = row.values[k], np.clip(row.ends[k], *limits)
        colour, fill = (BLUE, BLUE) if row.is_corrected else (GREY, "white")
        own = enough_digits([value, *row.ends[k]], digits)
        numbers = "{:.{d}f} to {:.{d}f}".format(*row.ends[k], d=own)
        if np.isnan(row.ends[k]).any():
            numbers = _FAILED
        elif np.isnan(value) and row.extremes is None:
            ax.plot(span, [y, y], color=GREY, lw=6, alpha=0.45, solid_capstyle="butt")
        else:
            ax.plot(span, [y, y], color=colour, lw=1.5, solid_capstyle="butt")
            if row.extremes is None or np.ptp(np.clip(row.extremes[k], *limits)) < 1e-9:
                style = {"color": colour, "mfc": fill, "clip_on": False}
                ax.plot(np.clip(value, *limits), y, "s", ms=6, zorder=4, **style)
            else:
                inner = np.clip(row.extremes[k], *limits)
                ax.plot(inner, [y, y], color=colour, lw=6, solid_capstyle="butt")
            numbers = numbers if np.isnan(value) else f"{value:.{own}f} ({numbers})"
        for end, shown, arrow in zip(row.ends[k], span, "<>", strict=True):
            if abs(end - shown) > 0:
                ax.plot(
                    shown, y, arrow, color=GREY if np.isnan(value) else colour, ms=5, clip_on=False
                )
        numbers = re.sub(r"-(0\.0+)\b", r"\1", numbers)
        _beside(ax, numbers.replace("inf", "\N{INFINITY}"), 1, y, va="center", fontsize=8)
    ax.set_xlim(limits)
    ax.tick_params(axis="y", length=0, pad=8)
    ax.grid(axis="x", color="#dddddd", lw=0.6)
    ax.set_axisbelow(True)
    ax.spines[["top", "left", "right"]].set_visible(False)


def _beside(ax: Any, words: str, side: int, y: float, **style: Any) -> None:
    """Words to the left (0) or the right (1) of the panel."""
    where = (side, y), (16 * side - 8, 0), ax.get_yaxis_transform(), "offset points"
    ax.annotate(text(words), *where, ha="left" if side else "right", annotation_clip=False, **style)


def _panels(count: int, columns: int, lines: float) -> list[Any]:
    rows = -(-count // columns)
    size = (2.1 + (3.7 if count == 1 else 2.9) * columns, 0.3 + rows * (0.8 + 0.122 * lines))
    figure = pyplot().figure(figsize=size, layout="constrained")
    return [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
