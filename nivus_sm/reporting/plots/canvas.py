"""What every plot shares. Matplotlib is imported only when something is drawn."""

import textwrap
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, ParamSpec
from weakref import WeakKeyDictionary

import numpy as np

from nivus_sm._typing import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, RED, GREY = "#0072B2", "#E69F00", "#D55E00", "#666666"
CLASS_COLOURS = (BLUE, ORANGE, RED, "#009E73", "#CC79A7", "#56B4E9")


# So that curves and bars can be told apart in grey too.
DASHES = ("-", "--", "-.", (0, (1, 1)), (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)))
MARKS, HATCHES = "os^DvP", ("", "///", "...", "xxx", "\\\\\\", "++")
LEGEND = {"fontsize": 7.5, "framealpha": 0.7, "edgecolor": "none"}


# The sentences that each note beneath a plot was made of.
_SENTENCES: WeakKeyDictionary[Any, list[str]] = WeakKeyDictionary()

Arguments = ParamSpec("Arguments")


def pyplot() -> Any:
    """Matplotlib's pyplot, or an error that says how to get it."""
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib, which is the 'plot' extra: pip install matplotlib."
        ) from error
    return plt


def drawing(draw: Callable[Arguments, Any]) -> Callable[Arguments, Figure]:
    """Make a function that draws on some axes give their figure, and leave none if it fails."""

    @wraps(draw)
    def drawn(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Figure:
        before = set(pyplot().get_fignums())
        try:
            # A subfigure's own figure is the whole one.
            return draw(*args, **kwargs).figure
        except Exception:
            for number in set(pyplot().get_fignums()) - before:
                pyplot().close(number)
            raise

    return drawn


def axes(ax: Any, three_d: bool = False) -> Any:
    """The user's axes, or those of a new figure."""
    if ax is None and three_d:
        # Matplotlib 3.6 cannot lay out 3-D axes by itself.
        return pyplot().figure(figsize=(5.2, 5.2)).add_axes((0, 0.09, 1, 0.82), projection="3d")
    if ax is None:
        return pyplot().figure(figsize=(4.8, 4.6), layout="constrained").add_subplot()
    if not hasattr(ax, "set_xlabel"):
        raise TypeError(f"ax must be a matplotlib Axes, not {type(ax).__name__}.")
    if three_d != (ax.name == "3d"):
        wanted = "3-D axes: use figure.add_subplot(projection='3d')" if three_d else "2-D axes"
        raise ValueError(f"This plot needs {wanted}.")
    return ax


def panel_axes(count: int) -> list[Any]:
    """The panels of a new figure, at most three abreast."""
    rows, columns = -(-count // 3), min(count, 3)
    figure = pyplot().figure(figsize=(4.4 * columns, 4.2 * rows), layout="constrained")
    return [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def text(label: object) -> str:
    """A label that matplotlib will not read as mathematics."""
    return str(label).replace("$", r"\$")


def label(
    ax: Any, notes: Sequence[str] = (), beside: float = 0, below: float = 0, **labels: Any
) -> None:
    """Set a title and axis labels, with some notes beneath, all wrapped to stay within the figure.

    `beside` is how many inches of the panel's width the layout will give to something else, and
    `below` how many points something else takes between the axis's label and the notes.
    """
    inches = ax.get_position().size * ax.figure.bbox.size / ax.figure.dpi - (beside, 0)

    def wrapped(words: object, size: float, upright: bool = False) -> str:
        # Matplotlib's own wrapping knows nothing of panels, nor in 3.6 of the figure's layout.
        letters = max(int(inches[int(upright)] * 130 / size), 12)
        return text(textwrap.fill(str(words), letters, break_on_hyphens=False))

    for name, words in labels.items():
        size, upright = 10 if name == "title" else 9, name == "ylabel"
        getattr(ax, f"set_{name}")(wrapped(words, size, upright), fontsize=size, wrap=not upright)
    ax.tick_params(labelsize=8)
    if not any(notes):
        return
    # A second curve on the same axes adds only the sentences that are new.
    for earlier in [each for each in ax.texts if each in _SENTENCES]:
        notes = [*_SENTENCES[earlier], *notes]
        earlier.remove()
    notes = list(dict.fromkeys(filter(None, notes)))
    where = ax.transAxes if ax.name == "3d" else ax.xaxis.label
    style = {"ha": "center", "va": "top", "fontsize": 7, "color": "#444444", "wrap": True}
    words = wrapped(" ".join(notes), 7)
    _SENTENCES[ax.annotate(words, (0.5, 0), (0, -4 - below), where, "offset points", **style)] = (
        notes
    )


def footnote(figure: Any, note: str) -> None:
    """A note beneath all of a figure's panels."""
    lines = textwrap.fill(note, int(figure.get_figwidth() * 16))
    figure.supxlabel(text(lines), fontsize=7.5, color="#444444", wrap=True)


def legend_beneath(ax: Any, points: float) -> float:
    """Put the legend this far below the axes, where it cannot pass for data; give its height."""
    from matplotlib.transforms import ScaledTranslation

    where = ax.transAxes + ScaledTranslation(0, -points / 72, ax.figure.dpi_scale_trans)
    labels = ax.get_legend_handles_labels()[1]
    columns = max(1, min(len(labels), 60 // max(map(len, labels))))
    style = {"fontsize": 7.5, "frameon": False, "borderaxespad": 0, "columnspacing": 1.2}
    ax.legend(
        loc="upper center", bbox_to_anchor=(0.5, 0), bbox_transform=where, ncol=columns, **style
    )
    return 6 + 12 * -(-len(labels) // columns)


def next_curve(ax: Any, name: str) -> dict[str, Any]:
    """A colour, dashes and a label that none of the curves on these axes has yet."""
    drawn = [line.get_label() for line in ax.lines if line.get_gid() == "curve"]
    k, name = len(drawn), text(name).lstrip("_")
    style = {"color": CLASS_COLOURS[k % 6], "ls": DASHES[k % 6], "gid": "curve"}
    return style | {"label": f"{name}, fit {k + 1}" if name in drawn else name}


def log_axis(ax: Any, low: float, high: float) -> None:
    """A logarithmic x axis that spans these values, with plain round numbers."""
    ax.set_xscale("log")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter("")
    if high < 3 * low:
        ax.set_xticks(np.outer(10.0 ** np.arange(-4, 8), [1, 1.2, 1.5, 2, 3, 4, 5, 6, 8]).ravel())
    elif high < 100 * low:
        ax.set_xticks(np.outer(10.0 ** np.arange(-4, 8), [1, 2, 5]).ravel())
    ax.set_xlim(low / 1.15, high * 1.15)
