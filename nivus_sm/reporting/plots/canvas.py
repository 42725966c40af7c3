"""What every plot shares. Matplotlib is imported only when something is drawn."""

from typing import Any

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, RED, GREY = "#0072B2", "#E69F00", "#D55E00", "#666666"
CLASS_COLOURS = (BLUE, ORANGE, RED, "#009E73", "#CC79A7", "#56B4E9")


def pyplot() -> Any:
    """Matplotlib's pyplot, or an error that says how to get it."""
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib, which is the 'plot' extra: pip install matplotlib."
        ) from error
    return plt


def axes(ax: Any, three_d: bool = False) -> Any:
    """The user's axes, or those of a new figure."""
    if ax is None and three_d:
        # Matplotlib 3.6 cannot lay out 3-D axes by itself.
        return pyplot().figure(figsize=(6.4, 5.6)).add_axes((0, 0.01, 1, 0.93), projection="3d")
    if ax is None:
        return pyplot().figure(figsize=(6.4, 5.0), layout="constrained").add_subplot()
    if not hasattr(ax, "set_xlabel"):
        raise TypeError(f"ax must be a matplotlib Axes, not {type(ax).__name__}.")
    if three_d != (ax.name == "3d"):
        wanted = "3-D axes: use figure.add_subplot(projection='3d')" if three_d else "2-D axes"
        raise ValueError(f"This plot needs {wanted}.")
    return ax


def panel_axes(count: int) -> list[Any]:
    """The panels of a new figure, at most three abreast."""
    rows, columns = -(-count // 3), min(count, 3)
    figure = pyplot().figure(figsize=(5.2 * columns, 4.6 * rows), layout="constrained")
    return [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def text(label: object) -> str:
    """A label that matplotlib will not read as mathematics."""
    return str(label).replace("$", r"\$")
