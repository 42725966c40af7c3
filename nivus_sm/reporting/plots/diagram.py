"""The STARD flow diagram. It is laid out in inches, from the top down."""

import textwrap
from typing import Any, NamedTuple

from nivus_sm._typing import Figure
from nivus_sm.reporting.plots.canvas import axes, drawing, pyplot, text

# The width of a page's text, the least width of a branch, and the height of a line of type.
_PAGE, _BRANCH, _LINE = 6.3, 1.75, 0.15
_GAP, _INDENT, _PADDING, _LETTER = 0.26, 0.26, 0.06, 0.066


class Box(NamedTuple):
    """A name, its number of subjects, and any numbers within that."""

    name: str
    size: int
    within: dict[Any, int]

    def lines(self, width: float) -> list[str]:
        """Its text, for a box of this width."""
        letters = max(int((width - 2 * _PADDING) / _LETTER), 8)
        entries = [
            self.name,
            f"n = {self.size:,}",
            *(f"{x}: {n:,}" for x, n in self.within.items()),
        ]
        return [line for entry in entries for line in textwrap.wrap(entry, letters)]


class Stage(NamedTuple):
    """Those who reached a stage, and those who then left."""

    reached: Box
    left: Box


class Branch(NamedTuple):
    """One result of the test, and the references that its subjects had."""

    result: Box
    references: list[Box]


class _Placed(NamedTuple):
    lines: list[str]
    left: float
    top: float
    width: float
    height: float


def _height(boxes: list[Box], width: float) -> float:
    return max(len(box.lines(width)) for box in boxes) * _LINE + 2 * _PADDING


@drawing
def draw_flow(stages: list[Stage], branches: list[Branch], ax: Any) -> Figure:
    """Each stage with any who left after it, and then a branch for each result."""
    width = max(_PAGE, _BRANCH * len(branches))
    middle, column = width / 2, width / len(branches)
    boxes: list[_Placed] = []
    paths: list[list[tuple[float, float]]] = []

    def place(row: list[Box], lefts: list[float], top: float, wide: float) -> float:
        height = _height(row, wide)
        boxes.extend(
            _Placed(x.lines(wide), left, top, wide, height)
            for x, left in zip(row, lefts, strict=True)
        )
        return top + height

    top = 0.05
    for number, (reached, left) in enumerate(stages, 1):
        start = bottom = place([reached], [middle - 1.1], top, 2.2)
        if left.size:
            bottom = place([left], [middle + 0.5], start + _GAP / 2, 2.3)
            level = (start + _GAP / 2 + bottom) / 2
            paths.append([(middle, level), (middle + 0.5, level)])
        top = bottom + _GAP / (2 if left.size else 1)
        if number < len(stages):
            paths.append([(middle, start), (middle, top)])
    wide = min(column - 0.15, 2.3)
    lefts = [(k + 0.5) * column - wide / 2 for k in range(len(branches))]
    fork, top = bottom + _GAP / 2, bottom + 1.5 * _GAP
    paths += [
        [(middle, start), (middle, fork), (x + wide / 2, fork), (x + wide / 2, top)] for x in lefts
    ]
    start = bottom = place([branch.result for branch in branches], lefts, top, wide)
    for row in zip(*(branch.references for branch in branches), strict=True):
        top = bottom + _GAP / 2
        bottom = place(list(row), [x + _INDENT for x in lefts], top, wide - _INDENT)
        level = (top + bottom) / 2
        paths += [[(x + 0.08, start), (x + 0.08, level), (x + _INDENT, level)] for x in lefts]
    return _drawn(boxes, paths, (width, bottom + 0.05), ax)


def _drawn(
    boxes: list[_Placed], paths: list[list[tuple[float, float]]], size: tuple[float, float], ax: Any
) -> Figure:
    plt = pyplot()
    if ax is None:
        ax = plt.figure(figsize=size).add_axes((0, 0, 1, 1))
        # The diagram has no title, so an exported file takes this for its caption.
        ax.figure.set_label("Flow of subjects through the study")
    ax = axes(ax)
    ax.set(xlim=(0, size[0]), ylim=(size[1], 0))
    ax.set_axis_off()
    # The type shrinks with the diagram in smaller axes.
    scale = (ax.get_position().size * ax.figure.bbox.size / ax.figure.dpi / size).min()
    for lines, left, top, width, height in boxes:
        ax.add_patch(plt.Rectangle((left, top), width, height, fill=False, lw=0.8))
        centre = left + width / 2, top + height / 2
        ax.text(*centre, text("\n".join(lines)), ha="center", va="center", fontsize=8 * scale)
    arrow = {"arrowstyle": "-|>", "color": "black", "lw": 0.8, "shrinkA": 0, "shrinkB": 0}
    for *before, end in paths:
        ax.plot(*zip(*before, strict=True), color="black", lw=0.8)
        ax.annotate("", end, before[-1], arrowprops=arrow | {"mutation_scale": 8 * scale})
    return ax.figure
