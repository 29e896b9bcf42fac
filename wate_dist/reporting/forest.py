"""A forest plot: each row has its label, its counts, and its estimate with the interval."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from wate_dist.reporting import style
from wate_dist.results.description import Measure
from wate_dist.stats.arrays import Floats

_POINTS, _GAP, _INDENT = 9, 10, 9  # the type, and the spaces between columns and before labels
_PLOT_INCHES, _LABEL_LETTERS = 2.3, 28


@dataclass(frozen=True)
class ForestRow:
    label: str
    depth: int = 0
    counts: tuple[str, str] = ("", "")  # of the two arms that are compared
    figures: Mapping[str, Any] | None = None  # a row of `table`; None for a heading
    cell: str = ""  # the same, as text
    interaction: str = ""  # its P value
    is_overall: bool = False


def _round_ratios(low: float, high: float) -> Iterator[Floats]:
    """Sets of round numbers, each of which reaches past both ends."""
    first, last = math.floor(math.log10(low)), math.ceil(math.log10(high))
    for stride in (1, 2, 5, 10, 25, 100):
        yield 10.0 ** (stride * np.arange(first // stride, -(-last // stride) + 1).clip(-300, 300))
    if last - first < 5:
        for steps in ((1, 3), (1, 2, 5), (1, 1.5, 2, 3, 5, 7)):
            yield np.outer(10.0 ** np.arange(first, last + 1), steps).ravel()
        yield np.array([0.25, 0.5, 1, 2, 4, 8])
        for step in (0.25, 0.2, 0.1, 0.05, 0.02, 0.01, 0.002):
            yield (1 + step * np.arange(-3, 5)).round(3)


def ratio_ticks(low: float, high: float) -> Floats:
    """The narrowest round axis that holds both ends and 1, and whose labels do not touch."""
    low, high, found = min(low, 0.999), max(high, 1.001), []
    for ticks in _round_ratios(low, high):
        if ticks[0] > low or ticks[-1] < high:
            continue
        ticks = ticks[ticks.searchsorted(low, "right") - 1 : ticks.searchsorted(high) + 1]
        places = np.log(ticks)
        gaps = np.diff(places) / np.ptp(places) * 72 * _PLOT_INCHES
        letters = np.array([len(f"{tick:g}") for tick in ticks])
        if (gaps > 0.32 * _POINTS * (letters[1:] + letters[:-1]) + 8).all():
            found.append(ticks)
    return min(found, key=lambda own: (math.log(own[-1]) - math.log(own[0]), -len(own)))


@dataclass(frozen=True)
class Forest:
    rows: Sequence[ForestRow]
    measure: Measure
    heads: tuple[str, str, str]  # of both arms' counts, and of the estimates
    axis: str
    sides: tuple[str, str]  # what lies to the left of no effect, and to its right

    @property
    def _labels(self) -> list[str]:
        return [style.wrapped(row.label, _LABEL_LETTERS) for row in self.rows]

    def _columns(self) -> tuple[list[list[str]], list[list[str]]]:
        """The text on the left of the plot, and on its right. Each column begins with its head."""
        left = [[self.heads[j], *(row.counts[j] for row in self.rows)] for j in (0, 1)]
        right = [[self.heads[2], *(row.cell for row in self.rows)]]
        right.append(["P for\ninteraction", *(row.interaction for row in self.rows)])
        return [own for own in left if any(own[1:])], [own for own in right if any(own[1:])]

    def _label_width(self) -> float:
        pairs = zip(self.rows, self._labels, strict=True)
        return max(_INDENT * row.depth + style.text_width([text], _POINTS) for row, text in pairs)

    def size(self) -> tuple[float, float]:
        columns = [column for side in self._columns() for column in side]
        points = self._label_width() + sum(style.text_width(c, _POINTS) + _GAP for c in columns)
        lines = sum(style.lines_in(texts) for texts in (self.heads, self.sides, [self.axis]))
        rows = len(self.rows) * (0.1 + 0.15 * style.lines_in(self._labels))
        return _PLOT_INCHES + (points + 3 * _GAP) / 72, 0.55 + 0.16 * lines + rows

    def _write_columns(self, ax: Axes) -> None:
        def write(text: str, side: int, shift: float, row: int, **look: Any) -> None:
            """Row -1 is the head."""
            place: dict[str, Any] = {
                "xy": (side, row),
                "xycoords": ("axes fraction", "data"),
                "va": "center",
            }
            if row < 0:
                place = {
                    "xy": (side, 1),
                    "xycoords": "axes fraction",
                    "va": "bottom",
                    "weight": "bold",
                }
            place |= {"ha": "center", "size": _POINTS, "parse_math": False}
            look = place | look
            ax.annotate(
                text, xytext=(shift, 0), textcoords="offset points", annotation_clip=False, **look
            )

        left, right = self._columns()
        for side, sign, columns in ((1, 1, right), (0, -1, left[::-1])):
            edge = float(_GAP)
            for texts in columns:
                width = style.text_width(texts, _POINTS)
                for i, text in enumerate(texts, -1):
                    write(text, side, sign * (edge + width / 2), i)
                edge += width + _GAP
        start = -(edge + self._label_width())
        for i, (row, label) in enumerate(zip(self.rows, self._labels, strict=True)):
            weight = "bold" if row.depth == 0 and (row.is_overall or not row.figures) else "normal"
            write(label, 0, start + _INDENT * row.depth, i, ha="left", weight=weight)

    def _points(self, ax: Axes) -> None:
        drawn = [(i, row.is_overall, row.figures) for i, row in enumerate(self.rows) if row.figures]
        by_method = len({own["method"] for *_, own in drawn}) > 1
        for place, is_overall, own in drawn:
            look = (
                style.METHOD_STYLES[own["method"]]
                if by_method
                else {"color": "black", "marker": "s"}
            )
            ax.hlines([place], own["ci_low"], own["ci_high"], color=look["color"], linewidth=1.2)
            look = look | {"marker": "D"} if is_overall else look
            ax.plot([own["estimate"]], [place], linestyle="", markersize=5, clip_on=False, **look)

    def _ticks(self, ax: Axes) -> None:
        keys, measure = ("estimate", "ci_low", "ci_high"), self.measure
        values = np.array([row.figures[key] for row in self.rows if row.figures for key in keys])
        values = values[np.isfinite(values)]
        if measure.logarithmic:
            values = np.append(values[values > 0], 1).clip(1e-100, 1e100)
            ax.set_xscale("log")
            ticks = ratio_ticks(values.min(), values.max())
            ax.xaxis.set_minor_locator(ticker.NullLocator())
        else:
            values, locator = np.append(values, 0), ticker.MaxNLocator(4, steps=[1, 2, 5, 10])
            ticks = np.asarray(locator.tick_values(values.min(), values.max()))
        ax.set(xticks=ticks, xlim=(ticks[0], ticks[-1]))
        if measure.logarithmic:
            ax.xaxis.set_major_formatter("{x:g}")
        else:
            ax.xaxis.set_major_formatter(lambda x, _: f"{measure.factor * x:z,.10g}")

    def paint(self, ax: Axes) -> None:
        null = 1 if self.measure.logarithmic else 0
        self._points(ax)
        ax.axvline(null, **style.GUIDE, clip_on=False)
        self._ticks(ax)
        ax.set(ylim=(len(self.rows) - 0.5, -0.5), yticks=[])
        ax.spines["left"].set_visible(False)
        ax.tick_params(labelsize=_POINTS)
        look: dict[str, Any] = {
            "size": _POINTS - 1,
            "va": "top",
            "parse_math": False,
            "annotation_clip": False,
        }
        look |= {"xycoords": ("data", "axes fraction"), "textcoords": "offset points"}
        ax.annotate(
            f"\N{LEFTWARDS ARROW} {self.sides[0]}", (null, 0), (-4, -20), ha="right", **look
        )
        ax.annotate(f"{self.sides[1]} \N{RIGHTWARDS ARROW}", (null, 0), (4, -20), ha="left", **look)
        padding = 8 + 10 * style.lines_in(self.sides)
        ax.set_xlabel(self.axis, parse_math=False, size=_POINTS, labelpad=padding)
        self._write_columns(ax)
