"""The forest plot: each row has its label, its counts, and its estimate with the interval."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from wate_dist.reporting import style
from wate_dist.reporting.analysis import effects
from wate_dist.reporting.analysis.forest_rows import ChosenRows, ForestRow, forest_rows
from wate_dist.results.data import ResultData
from wate_dist.results.description import Measure
from wate_dist.results.labels import capitalized

_POINTS, _GAP, _INDENT = 9, 12, 9  # the type, and the spaces between columns and before labels
_PLOT_INCHES, _LABEL_LETTERS = 2.3, 34
_RATIO_TICKS = (
    (1, 2, 5),  # for a wide axis; and for narrower ones, more of each decade
    (1, 1.5, 2, 3, 5, 7),
    (1, 1.25, 1.5, 2, 6, 8),
    (1, 1.1, 1.2, 8, 9),
    (1, 1.02, 1.05, 9.5, 9.8),
)


class _Columns:
    """The text on both sides of the plot. Its widths are in points."""

    def __init__(self, result: ResultData, choice: ChosenRows) -> None:
        self.rows, self.measure = forest_rows(result, choice), choice.measure_of(result)
        self.labels = [style.wrapped(row.label, _LABEL_LETTERS) for row in self.rows]
        self.counts = ["No.", *(row.counts for row in self.rows)]
        head = style.wrapped(
            f"{capitalized(self.measure.effect)} ({effects.confidence(result)})", 22
        )
        self.figures = [head, *(row.contrast.cell if row.contrast else "" for row in self.rows)]
        self.tests = ["P for\ninteraction", *(row.interaction for row in self.rows)]
        self.tests = self.tests if any(self.tests[1:]) else []
        depths = (_INDENT * row.depth for row in self.rows)
        self.label_width = max(
            depth + style.text_width([label], _POINTS)
            for depth, label in zip(depths, self.labels, strict=True)
        )
        self.widths = [
            style.text_width(own, _POINTS) for own in (self.counts, self.figures, self.tests)
        ]


def size(result: ResultData, **choices: Any) -> tuple[float, float]:
    columns = _Columns(result, ChosenRows(**choices))
    width = _PLOT_INCHES + (columns.label_width + sum(columns.widths) + 4 * _GAP) / 72
    return width, 1.3 + len(columns.rows) * (0.1 + 0.15 * style.lines_in(columns.labels))


def _write_columns(ax: Axes, columns: _Columns) -> None:
    def write(text: str, side: int, shift: float, row: int, **look: Any) -> None:
        """Row -1 is the head."""
        place: dict[str, Any] = {
            "xy": (side, row),
            "xycoords": ("axes fraction", "data"),
            "va": "center",
        }
        if row < 0:
            place = {"xy": (side, 1), "xycoords": "axes fraction", "va": "bottom", "weight": "bold"}
        place |= {"ha": "center", "size": _POINTS, "parse_math": False}
        look = place | look
        ax.annotate(
            text, xytext=(shift, 0), textcoords="offset points", annotation_clip=False, **look
        )

    counts, figures, tests = columns.widths
    left = -(columns.label_width + counts + 2 * _GAP)
    for i, (row, label) in enumerate(zip(columns.rows, columns.labels, strict=True)):
        weight = "bold" if row.depth == 0 and (row.is_overall or not row.contrast) else "normal"
        write(label, 0, left + _INDENT * row.depth, i, ha="left", weight=weight)
    for side, shift, texts in (
        (0, -_GAP - counts / 2, columns.counts),
        (1, _GAP + figures / 2, columns.figures),
        (1, 2 * _GAP + figures + tests / 2, columns.tests),
    ):
        for i, text in enumerate(texts, -1):
            write(text, side, shift, i)


def _ratio_axis(ax: Axes) -> None:
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
    choices = [decades[np.round(np.log10(decades)) % max(1, len(decades) // 4) == 0]]
    choices += [np.outer(decades, steps).ravel() for steps in _RATIO_TICKS]
    inside = [ticks[(low <= ticks) & (ticks <= high)] for ticks in choices]
    ax.set_xticks(max((ticks for ticks in inside if len(ticks) <= 5), key=len, default=[1]))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_locator(ticker.NullLocator())


def _points(ax: Axes, rows: list[ForestRow]) -> None:
    drawn = [(i, row, row.contrast.row) for i, row in enumerate(rows) if row.contrast]
    methods = list(dict.fromkeys(own["method"] for *_, own in drawn))
    for method in methods:
        look = (
            style.METHOD_STYLES[method] if len(methods) > 1 else {"color": "black", "marker": "s"}
        )
        for overall in (False, True):
            chosen = [
                (i, own)
                for i, row, own in drawn
                if (own["method"], row.is_overall) == (method, overall)
            ]
            if not chosen:
                continue
            places = [i for i, _ in chosen]
            x, low, high = (
                [own[key] for _, own in chosen] for key in ("estimate", "ci_low", "ci_high")
            )
            ax.hlines(places, low, high, color=look["color"], linewidth=1.2)
            ax.plot(
                x, places, linestyle="", markersize=5, **look | ({"marker": "D"} if overall else {})
            )


def _axis_label(measure: Measure) -> str:
    unit = effects.unit_of_effect(measure)
    return style.wrapped(
        capitalized(effects.effect_name(measure)) + (f", {unit}" if unit else ""), 44
    )


def forest(result: ResultData, ax: Axes, **choices: Any) -> None:
    columns = _Columns(result, ChosenRows(**choices))
    measure = columns.measure
    _points(ax, columns.rows)
    ax.axvline(1 if measure.logarithmic else 0, **style.GUIDE)
    if measure.logarithmic:
        _ratio_axis(ax)
    else:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 5, 10]))
        ax.xaxis.set_major_formatter(lambda x, _: f"{measure.factor * x:z,.10g}")
    ax.set(ylim=(len(columns.rows) - 0.5, -0.5), yticks=[])
    ax.spines["left"].set_visible(False)
    ax.tick_params(labelsize=_POINTS)
    ax.set_xlabel(_axis_label(measure), parse_math=False, size=_POINTS)
    _write_columns(ax, columns)
