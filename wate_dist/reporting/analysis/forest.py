"""The forest plot: each row has its label, its counts, and its estimate with the interval."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from wate_dist import checks
from wate_dist.errors import printable, unknown
from wate_dist.reporting import style
from wate_dist.reporting.analysis import effects
from wate_dist.reporting.analysis.effects import Contrast
from wate_dist.results.data import ResultData
from wate_dist.results.description import Measure
from wate_dist.results.labels import capitalized
from wate_dist.results.records import Sources
from wate_dist.stats.methods import METHODS

_MOST_ROWS = 60  # beyond that, of all pairs of arms only those with the reference
_POINTS, _GAP, _INDENT = 9, 12, 9  # the type, and the spaces between columns and before labels
_PLOT_INCHES, _LABEL_LETTERS = 2.3, 34
_RATIO_TICKS = (
    (1, 2, 5),  # for a wide axis; and for narrower ones, more of each decade
    (1, 1.5, 2, 3, 5, 7),
    (1, 1.25, 1.5, 2, 6, 8),
    (1, 1.1, 1.2, 8, 9),
    (1, 1.02, 1.05, 9.5, 9.8),
)


@dataclass(frozen=True)
class ForestRow:
    label: str
    depth: int = 0
    counts: str = ""
    contrast: Contrast | None = None  # None for a heading
    interaction: str = ""  # its P value
    is_overall: bool = False


@dataclass(frozen=True)
class ChosenRows:
    """What is not named is not narrowed, but for the measure."""

    measure: str | None = None
    time: float | None = None
    method: str | None = None
    estimand: str | None = None

    def measure_of(self, result: ResultData) -> Measure:
        measures = list(result.measures)
        if self.measure and (names := [each.name for each in measures if each.name]):
            name = checks.choice("measure", self.measure, list(dict.fromkeys(names)))
            measures = [each for each in measures if each.name == name]
        if self.time is not None and (timed := [m for m in measures if math.isfinite(m.time)]):
            measures = [each for each in timed if each.time == self.time]
            if not measures:
                raise unknown("horizon", self.time, {f"{each.time:.15g}": 0 for each in timed})
        return measures[-1]


class _Builder:
    def __init__(self, result: ResultData, choice: ChosenRows) -> None:
        self._result, self._measure = result, choice.measure_of(result)
        self._methods = [choice.method] if choice.method else list(result.table["method"].unique())

    def of_part(self, part: ResultData, estimand: str, label: str, depth: int) -> list[ForestRow]:
        """A row for each pair of arms and each method, under `label` if there are several."""
        labels, rows = self._result.labels, []
        for method in self._methods:
            for each in effects.contrasts(part, estimand, self._measure, method):
                pair = f"{labels.arm(each.arm)} vs {labels.arm(each.versus)}"
                words = [pair] if len(labels.arms) > 2 else []
                words += [METHODS[method].label] if len(self._methods) > 1 else []
                counts = f"{part.arms[each.arm]:,} / {part.arms[each.versus]:,}"
                overall = part is self._result.overall
                rows.append(ForestRow(", ".join(words) or label, depth, counts, each, "", overall))
        if len(rows) > _MOST_ROWS:
            rows = [row for row in rows if row.contrast and row.contrast.versus == part.control]
        if len(rows) == 1 or not label:
            return rows
        return [ForestRow(label, depth), *(replace(row, depth=depth + 1) for row in rows)]

    def of_sources(self, record: Sources, estimand: str) -> Iterator[ForestRow]:
        result, method = self._result, record.table["method"].iloc[0]
        p, several = (
            effects.interaction(result, estimand, self._measure, "sources"),
            len(result.arms) > 2,
        )
        yield ForestRow(result.labels.heading(record.column), interaction=p)
        for source, sizes in record.sizes.items():
            table = record.table[record.table["source"] == source]
            for each in effects.contrasts(result, estimand, self._measure, method, table):
                pair = f": {result.labels.arm(each.arm)} vs {result.labels.arm(each.versus)}"
                counts = f"{sizes[each.arm]:,} / {sizes[each.versus]:,}"
                yield ForestRow(printable(source) + (pair if several else ""), 1, counts, each)
        together = self.of_part(result, estimand, "All sources", 0)
        yield from (replace(row, is_overall=True) for row in together)

    def of_subgroups(self, estimand: str, depth: int) -> Iterator[ForestRow]:
        result = self._result
        assert result.overall
        p = effects.interaction(result, estimand, self._measure)
        yield ForestRow(result.labels.heading(str(result.by)), depth, interaction=p)
        for level in result.table["subgroup"].unique():
            if level not in result.subgroups:
                yield ForestRow(printable(f"{level} (no estimate)"), depth + 1)
                continue
            label = printable(effects.subgroup_label(result, level))
            yield from self.of_part(result.subgroups[level], estimand, label, depth + 1)
        yield from self.of_part(result.overall, estimand, "Overall", depth)


def forest_rows(result: ResultData, choice: ChosenRows) -> list[ForestRow]:
    builder, rows = _Builder(result, choice), list[ForestRow]()
    estimands = [choice.estimand] if choice.estimand else list(result.estimands)
    for estimand in estimands:
        population = result.narrative.populations[estimand].removeprefix("the ")
        label = f"{capitalized(population)} ({estimand})"
        if not result.subgroups and (record := result.record(Sources)):
            rows += builder.of_sources(record, estimand)
        elif not result.subgroups:
            alone = len(estimands) == 1 and len(result.arms) > 2
            rows += builder.of_part(result, estimand, "" if alone else label, 0)
        elif len(estimands) == 1:
            rows += builder.of_subgroups(estimand, 0)
        else:
            rows += [ForestRow(label), *builder.of_subgroups(estimand, 1)]
    return rows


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
