"""The ROC curve and surface, and distribution functions."""

import textwrap
from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from nivus_sm._typing import Figure, FloatArray, Label
from nivus_sm.reporting.plots.canvas import (
    CLASS_COLOURS,
    DASHES,
    GREY,
    HATCHES,
    LEGEND,
    MARKS,
    RED,
    axes,
    drawing,
    label,
    next_curve,
    text,
)


class Words(NamedTuple):
    """A plot's title, the name of what is drawn, and the sentences beneath."""

    title: str
    name: str
    notes: list[str]


@drawing
def draw_surface(
    tcf: FloatArray, classes: Sequence[Label], title: str, notes: list[str], marked: Any, ax: Any
) -> Figure:
    """The class fractions (rows) on the upper triangle of a grid, and any `marked` region."""
    ax = axes(ax, three_d=True)
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    # The rest of the square grid folds onto its diagonal.
    size = int(np.sqrt(2 * tcf.shape[1]))
    position = np.zeros((size, size), dtype=int)
    position[np.triu_indices(size)] = np.arange(tcf.shape[1])
    first, middle, last = tcf[:, np.where(np.tri(size), np.diag(position)[:, None], position)]

    ax.computed_zorder = False
    ax.add_collection3d(Poly3DCollection([np.eye(3)], facecolor=GREY, alpha=0.35, zorder=1))
    ax.plot(*np.eye(3)[[0, 1, 2, 0]].T, "k--", lw=1, label="Chance plane", zorder=3)
    mesh = {"rcount": min(size, 80), "ccount": min(size, 80), "linewidth": 0.15, "zorder": 2}
    ax.plot_surface(first, last, middle, cmap="viridis", alpha=0.7, edgecolor="white", **mesh)
    if marked is not None:
        point, edge, entry = marked
        ax.plot_surface(*edge[[0, 2, 1]], color=RED, alpha=0.45, linewidth=0, zorder=4)
        ax.plot(*point[[0, 2, 1], None], "o", color=RED, mec="black", label=text(entry), zorder=5)
    names = [f"True fraction, class {name}" for name in classes]
    label(ax, notes, xlabel=names[0], ylabel=names[2], title=title)
    ax.set_zlabel(text(names[1]), fontsize=9)
    ax.set(xlim=(0, 1), ylim=(0, 1), zlim=(0, 1))
    # The two floor axes end in one corner, where one label serves both.
    ax.set_xticks(np.linspace(0, 1, 6), ["0.0", "0.2", "0.4", "0.6", "0.8", ""])
    ax.view_init(elev=22, azim=28)
    ax.set_box_aspect((1, 1, 0.9), zoom=0.88)
    ax.legend(loc="upper right", **LEGEND)
    return ax.figure


@drawing
def draw_curve(
    tcf: FloatArray, spread: Any, graded: bool, words: Words, marked: Any, ax: Any
) -> Figure:
    """The specificity and sensitivity (rows) with their `spread`, and any `marked` region.

    That is a band, as specificities with both ends of the sensitivity; or for a `graded` test both
    ends of both fractions at each point.
    """
    ax, (title, name, notes) = axes(ax), words
    style, first = next_curve(ax, name), not any(x.get_gid() == "curve" for x in ax.lines)
    if first:
        ax.plot([0, 1], [0, 1], color=GREY, ls=":", lw=1, label="Chance")
    points = {"marker": "o", "ms": 5, "lw": 0.6, "markevery": slice(1, -1)} if graded else {}
    ax.plot(1 - tcf[0], tcf[1], **style, **points)
    if spread is not None and graded:
        ax.hlines(tcf[1, 1:-1], *(1 - spread[0].T), color=style["color"], lw=1.2)
        ax.vlines(1 - tcf[0, 1:-1], *spread[1].T, color=style["color"], lw=1.2)
    elif spread is not None:
        ax.fill_between(1 - spread[0], *spread[1:], color=style["color"], alpha=0.18, lw=0)
    if marked is not None:
        point, edge, entry = marked
        ax.fill(1 - edge[0], edge[1], color=RED, alpha=0.25, lw=0)
        ax.plot(1 - point[0], point[1], "o", color=RED, mec="black", label=text(entry))
    title = title if first else "ROC curves"
    label(ax, notes, xlabel="1 - specificity", ylabel="Sensitivity", title=title)
    ax.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
    ax.legend(loc="lower right", **LEGEND)
    return ax.figure


@drawing
def draw_distributions(
    values: Any, curves: dict[str, FloatArray], classes: Sequence[Label], words: Words, ax: Any
) -> Figure:
    """For each of the `curves`, each class's share (rows) at or below each value.

    If the values are a list of grades, the share at each is a bar.
    """
    ax, (title, name, notes), graded = axes(ax), words, isinstance(values, list)
    for (k, each), (j, (kind, shares)) in product(enumerate(classes), enumerate(curves.items())):
        style = {"color": CLASS_COLOURS[k], "label": text(f"Class {each}, {kind}")}
        width = 0.8 / len(classes)
        x, heights = np.arange(len(values)) + (k + 0.5) * width - 0.4, np.diff(shares[k], prepend=0)
        if graded and j:
            ax.plot(
                x,
                heights,
                "D",
                ms=4,
                color="white",
                mec="black",
                label="" if k else "Verified only",
            )
        elif graded:
            ax.bar(x, heights, width, hatch=HATCHES[k], edgecolor="white", **style)
        else:
            marks = {"marker": MARKS[k], "markevery": 0.2, "ms": 4, "mfc": "white" if j else None}
            line = {"ls": DASHES[j], "lw": 1 if j else 1.8, "where": "post", **marks, **style}
            ax.step(np.r_[values[0], values], np.r_[0, shares[k]], **line)
    if graded:
        ax.set_xticks(range(len(values)), [text(textwrap.fill(str(x), 12)) for x in values])
        ax.margins(y=0.35)
        ax.set_yticks([x for x in ax.get_yticks() if 0 <= x <= min(1.001, ax.get_ylim()[1])])
    ylabel = "Share of the class" if graded else "Share of the class at or below the value"
    label(ax, notes, xlabel=name, ylabel=ylabel, title=title)
    ax.legend(**LEGEND)
    return ax.figure
