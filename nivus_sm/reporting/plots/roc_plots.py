"""The ROC curve and surface, and distribution functions."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nivus_sm._typing import Figure, FloatArray, Label
from nivus_sm.reporting.plots.canvas import BLUE, CLASS_COLOURS, GREY, RED, axes, text


def draw_surface(
    tcf: FloatArray, classes: Sequence[Label], title: str, marked: Any, ax: Any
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
        point, edge, label = marked
        ax.plot_surface(*edge[[0, 2, 1]], color=RED, alpha=0.45, linewidth=0, zorder=4)
        ax.plot(*point[[0, 2, 1], None], "o", color=RED, mec="black", label=text(label), zorder=5)
    names = [text(f"True fraction, class {label}") for label in classes]
    ax.set(xlabel=names[0], ylabel=names[2], zlabel=names[1], title=text(title))
    ax.set(xlim=(0, 1), ylim=(0, 1), zlim=(min(0, middle.min()), max(1, middle.max())))
    # The two floor axes end in one corner, where one label serves both.
    ax.set_xticks(np.linspace(0, 1, 6), ["0.0", "0.2", "0.4", "0.6", "0.8", ""])
    ax.view_init(elev=22, azim=28)
    ax.set_box_aspect((1, 1, 0.9), zoom=0.88)
    ax.legend(loc="upper right", frameon=False, fontsize="small")
    return ax.figure


def draw_curve(
    tcf: FloatArray, classes: Sequence[Label], title: str, name: str, marked: Any, ax: Any
) -> Figure:
    """The specificity and sensitivity (rows), and any `marked` region."""
    ax = axes(ax)
    ax.plot([0, 1], [0, 1], color=GREY, ls="--", lw=1, label="Chance")
    ax.plot(1 - tcf[0], tcf[1], color=BLUE, label=name)
    if marked is not None:
        point, edge, label = marked
        ax.fill(1 - edge[0], edge[1], color=RED, alpha=0.25, lw=0)
        ax.plot(1 - point[0], point[1], "o", color=RED, mec="black", label=text(label))
    ax.set(xlabel=text(f"1 - specificity (class {classes[0]})"), title=text(title))
    ax.set(ylabel=text(f"Sensitivity (class {classes[1]})"), aspect="equal")
    ax.legend(loc="lower right", frameon=False)
    return ax.figure


def draw_distributions(
    values: FloatArray,
    curves: dict[str, FloatArray],
    classes: Sequence[Label],
    name: str,
    levels: Any,
    ax: Any,
) -> Figure:
    """For each of the `curves`, each class's share (rows) at or below each value."""
    ax = axes(ax)
    for k, (label, colour) in enumerate(zip(classes, CLASS_COLOURS, strict=False)):
        for (kind, shares), style in zip(curves.items(), ("-", "--"), strict=False):
            line = {"color": colour, "ls": style, "lw": 2 if style == "-" else 1.2, "where": "post"}
            entry = text(f"Class {label}, {kind}")
            ax.step(np.r_[values[0], values], np.r_[0, shares[k]], label=entry, **line)
    if levels:
        ax.set_xticks(range(len(levels)), list(map(text, levels)))
    ax.set(xlabel=text(name), ylabel="Share of the class at or below the value")
    ax.set(title=text(f"Distribution of {name} in each class"))
    ax.legend(frameon=False, fontsize="small")
    return ax.figure
