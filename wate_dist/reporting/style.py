"""Colours and pieces that all figures share."""

import textwrap
import warnings
from collections import Counter
from collections.abc import Sequence
from itertools import cycle, takewhile
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path

from wate_dist.errors import printable
from wate_dist.stats.arrays import Floats
from wate_dist.stats.methods import METHODS

WIDTH = 5.2  # inches: narrow enough that the text can still be read on a phone
# Okabe and Ito's colours, with Tol's wine in place of their faint yellow.
_PALETTE = (
    *("#0072B2", "#56B4E9", "#E69F00", "#D55E00", "#CC79A7", "#882255", "#009E73", "#000000"),
    "#777777",
)
_MARKERS = "osv^<>D*P"
METHOD_STYLES: dict[str, dict[str, Any]] = {
    name: {"color": colour, "marker": marker}
    for name, colour, marker in zip(METHODS, cycle(_PALETTE), cycle(_MARKERS + "X"))
}
ARM_COLOURS = {"treated": "#332288", "control": "#999933"}
# Tol's muted colours, from the reference arm on. With two arms they are the two above.
_BY_ARM = ("#999933", "#332288", "#CC6677", "#117733", "#88CCEE", "#AA4499", "#44AA99", "#882255")
GUIDE: dict[str, Any] = {"color": "0.35", "linewidth": 0.8, "linestyle": "--", "zorder": 1}


def arm_colour(position: int) -> str:
    """An arm has one colour in every figure. Its position is that in `Result.arms`."""
    return _BY_ARM[position % len(_BY_ARM)]


def wrapped(label: str, width: int) -> str:
    """A long label takes several lines, and is never cut short."""
    return "\n".join(textwrap.wrap(printable(label), width)) or " "


def lines_in(labels: Sequence[str]) -> int:
    return max((label.count("\n") + 1 for label in labels), default=1)


def text_width(texts: Sequence[str], points: float) -> float:
    """Of the widest line, in points, with room for bold type."""
    font = FontProperties(size=points, weight="bold")
    lines = [line for text in texts for line in text.split("\n")]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        widths = [text_to_path.get_text_width_height_descent(x, font, False)[0] for x in lines]
    return max(widths, default=0)


def series_style(position: int) -> dict[str, Any]:
    """For a user's own methods. The first few are those that differ most."""
    colour = _PALETTE[(0, 3, 6, 4, 2, 7, 1, 5, 8)[position % 9]]
    return {"color": colour, "marker": _MARKERS[position % len(_MARKERS)]}


def other_style(position: int) -> dict[str, Any]:
    """For series that are not methods, in colours that no method has."""
    colours = ("#332288", "#999933", "#AA4499", "#88CCEE", "#117733")
    return {"color": colours[position % 5], "marker": _MARKERS[position % 8], "fillstyle": "none"}


def new_figure(height: float) -> Figure:
    return Figure((WIDTH, height), layout="constrained")


def tidy_axes(ax: Axes) -> Axes:
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def shorten(label: str, most: int = 28) -> str:
    label = printable(label)
    return (
        label if len(label) <= most else f"{label[: most - 9]}\N{HORIZONTAL ELLIPSIS}{label[-8:]}"
    )


def shorten_apart(labels: Sequence[str], most: int) -> list[str]:
    """Where shortening would make labels alike, they show the part in which they differ."""
    short = {label: shorten(label, most) for label in labels}
    for text in [text for text, count in Counter(short.values()).items() if count > 1]:
        alike = [label for label in short if short[label] == text]
        shared = takewhile(lambda letters: len(set(letters)) == 1, zip(*alike, strict=False))
        start = max(0, len(list(shared)) - 3)
        parts = [
            printable(f"{a[:4]}\N{HORIZONTAL ELLIPSIS}{a[start : start + most - 5]}") for a in alike
        ]
        if len(set(parts)) < len(parts):
            parts = [f"{text} [{i}]" for i in range(1, len(alike) + 1)]
        short |= dict(zip(alike, parts, strict=True))
    return [short[label] for label in labels]


def label_rows(ax: Axes, labels: Sequence[str], most: int = 28) -> None:
    """Name rows 0, 1, ... from the top. Labels are never read as mathematics."""
    name_rows(ax, shorten_apart(labels, most))


def name_rows(ax: Axes, labels: Sequence[str], **look: Any) -> None:
    ax.set_yticks(range(len(labels)), labels, parse_math=False, **look)
    ax.set_ylim(max(len(labels), 1) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)


def dodge(count: int, span: float = 0.8) -> Floats:
    """Offsets that spread `count` series around a tick."""
    return (np.arange(count) - (count - 1) / 2) * span / count


def legend(
    owner: Axes | Figure, handles: Sequence[Artist], labels: Sequence[str], columns: int
) -> None:
    """A legend above the plot, where it can hide nothing."""
    place: dict[str, Any] = {"loc": "outside upper center"}
    if isinstance(owner, Axes):
        place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0.1}
    place |= {"columnspacing": 0.9, "handletextpad": 0.4, "handlelength": 1.4}
    labels = [wrapped(label, 56 // columns) for label in labels]
    box = owner.legend(handles, labels, ncols=columns, frameon=False, **place)
    for text in box.get_texts():
        text.set_parse_math(False)


def method_legend(owner: Axes | Figure, methods: Sequence[str]) -> None:
    handles = [Line2D([], [], linestyle="", **METHOD_STYLES[name]) for name in methods]
    legend(owner, handles, [METHODS[name].label for name in methods], columns=4)


def mirrored_histogram(
    ax: Axes, treated: Sequence[float], control: Sequence[float]
) -> list[Artist]:
    """Treated scores above the axis and control scores below it."""
    edges = np.linspace(0, 1, len(treated) + 1)
    shapes: list[Artist] = [
        ax.stairs(sign * np.array(heights), edges, fill=True, color=colour)
        for sign, heights, colour in zip(
            (1, -1), (treated, control), ARM_COLOURS.values(), strict=True
        )
    ]
    ax.use_sticky_edges = False
    ax.yaxis.set_major_formatter(lambda value, _: f"{abs(value):,g}")
    ax.set_xlim(0, 1)
    return shapes
