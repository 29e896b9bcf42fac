"""A study's measures against its factors. Users' labels never go into a file's name."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation, Transform

from wate_dist import checks
from wate_dist.errors import InputError, listing, printable
from wate_dist.reporting import style
from wate_dist.reporting.render.document import ReportFigure, Section
from wate_dist.reporting.render.table import ReportTable
from wate_dist.reporting.study import digest, tables
from wate_dist.reporting.study.figures import COMPRESSED, unflatten
from wate_dist.stats.arrays import Floats
from wate_dist.stats.methods import METHODS
from wate_dist.study import pitfalls
from wate_dist.study.conditions.columns import level_ranks
from wate_dist.study.conditions.condition import level_text
from wate_dist.study.measures import SHARES
from wate_dist.study.summary import Summary

TITLES = {
    "coverage_pct": "Coverage, %",
    "bias": "Bias",
    "rmse": "Root mean square error",
    "median_re": "Variance ratio",
    "mean_width": "Mean width of the interval",
    "rejection_pct": "Rejection of no effect, %",
    "arbias_pct": "Absolute relative bias, %",
    "median_se": "Median standard error",
    "esd": "SD of the estimates",
    "relative_bias_pct": "Relative bias, %",
    "model_se": "Root mean square standard error",
    "model_se_error_pct": "Relative error of the standard error, %",
    "debiased_coverage_pct": "Coverage with the bias removed, %",
}
_DRAWN_FROM = {"power": "rejection_pct", "heat_map": "coverage_pct"}
_CAPTIONS = TITLES | {"power": "Power curves", "heat_map": "Coverage in every condition"}
SERIES = "series\0"  # a column that no factor can be named
_MOST_COLUMNS, _MOST_ROWS, _MOST_TICKS = 4, 6, 7
_SHIFT = 1.3  # points
_REPORTED = ("coverage_pct", "bias", "rmse", "median_re", "mean_width", "rejection_pct", "power")
_IN_FULL, _MOST_GROUPS = 3, 15  # groups with every measure; and with at least their first
_MOST_SERIES = 9
_SIGNED = ("bias", "relative_bias_pct", "model_se_error_pct")
_LARGE_GRID = 12  # conditions, from which a report has a heat map
KEY = (
    "Vertical lines and shading are 95% Monte Carlo intervals, and a dashed line is the ideal "
    "value. The variance ratio is the estimates' variance over the median estimated one: above 1, "
    "the standard error is too small. In a nested loop plot, the staircases show each condition's "
    "levels, in the order that their labels give. Conditions share their random numbers, so their "
    f"Monte Carlo errors are correlated. {COMPRESSED}"
)


def _text(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) and value % 1 else level_text(value)


def _levels(column: pd.Series) -> list[Any]:
    return column.iloc[level_ranks(column).argsort(kind="stable")].drop_duplicates().tolist()


def _is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "if" and bool(np.isfinite(column).all())


@dataclass(frozen=True)
class FactorPlot:
    cells: pd.DataFrame  # one for each condition and series
    factors: list[str]  # those that vary
    looks: dict[str, dict[str, Any]]  # by series
    measure: str
    level: float

    def _ends(self, rows: pd.DataFrame) -> tuple[Floats, Floats, Floats]:
        """The measure, and its 95% Monte Carlo interval."""
        values = rows[self.measure].to_numpy(float)
        values = np.where(np.isfinite(values), values, np.nan)
        margin = 1.96 * rows[f"{self.measure}_mcse"].to_numpy(float)
        least = -np.inf if self.measure in _SIGNED else 0
        most = 100 if self.measure in SHARES else np.inf
        return values, np.maximum(values - margin, least), np.minimum(values + margin, most)

    @property
    def _ideal(self) -> float | None:
        ideal = dict.fromkeys(SHARES, 100 * self.level) | {"rejection_pct": 100 * (1 - self.level)}
        return (ideal | dict.fromkeys(_SIGNED, 0) | {"median_re": 1}).get(self.measure)

    def _unflatten(self, ax: Axes) -> None:
        if self.measure != "rejection_pct":  # a method with far more power has not failed
            ends = [np.concatenate(self._ends(own)) for _, own in self.cells.groupby(SERIES)]
            unflatten(ax, "y", ends, self._ideal or 0)

    def _guide(self, ax: Axes) -> None:
        if self._ideal is not None:
            ax.axhline(self._ideal, **style.GUIDE)
        style.tidy_axes(ax).tick_params(labelsize=8)
        ax.yaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))

    def _legend(self, figure: Figure) -> None:
        handles = [Line2D([], [], markersize=4, lw=1, **look) for look in self.looks.values()]
        longest = max(map(len, self.looks))
        style.legend(figure, handles, list(self.looks), columns=4 if longest < 13 else 2)

    def _facet_grid(self, by: list[str]) -> list[list[dict[str, Any]]] | None:
        """The levels of each panel, row by row; or None if there would be too many."""
        if len(by) == 2:
            down, across = sorted(by, key=lambda name: -self.cells[name].nunique())
            grid = [
                [{down: a, across: b} for b in _levels(self.cells[across])]
                for a in _levels(self.cells[down])
            ]
        else:
            panels = self.cells[by].drop_duplicates().to_dict("records") if by else [{}]
            width = 2 if len(panels) == 4 else 3
            if len(by) > 2:  # each column then keeps to one level of the last factor
                levels = self.cells[by[-1]].nunique()
                width = levels * (_MOST_COLUMNS // levels) or width
            grid = [panels[i : i + width] for i in range(0, len(panels), width)]
        return grid if len(grid) <= _MOST_ROWS and len(grid[0]) <= _MOST_COLUMNS else None

    def _scale_x(self, ax: Axes, x: str, columns: int) -> pd.Series:
        """Returns each cell's place."""
        levels, places = _levels(self.cells[x]), self.cells[x]
        if not _is_numeric(places):
            labels = style.shorten_apart(list(map(_text, levels)), 14)
            ax.set_xticks(range(len(levels)), labels, parse_math=False)
            ax.set_xlim(-0.4, len(levels) - 0.6)
            return level_ranks(places)
        if x != "truth" and levels[0] > 0 and levels[-1] >= 8 * levels[0]:
            ax.set_xscale("log")
            ax.minorticks_off()
        if x == "truth":
            ax.xaxis.set_major_locator(ticker.MaxNLocator(6 - columns))
        else:
            shown = levels[:: math.ceil(len(levels) / (_MOST_TICKS + 3 - 2 * min(columns, 3)))]
            ax.set_xticks(shown, list(map(_text, shown)))
        return places

    def _set_apart(self, ax: Axes, series: str) -> Transform:
        """A slight shift sideways, so that the series' intervals do not hide each other."""
        points = _SHIFT * (list(self.looks).index(series) - (len(self.looks) - 1) / 2)
        return ax.transData + ScaledTranslation(points / 72, 0, ax.figure.dpi_scale_trans)

    def facets(self, x: str, by: list[str]) -> Figure | None:
        if (grid := self._facet_grid(by)) is None:
            return None
        rows, columns = len(grid), len(grid[0])
        figure = style.new_figure(1.0 + (2.4 if rows * columns == 1 else 1.5) * rows)
        axes = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False)
        places = self._scale_x(axes[0, 0], x, columns)
        panels = [panel for row in grid for panel in row]
        for ax, panel in zip(axes.flat, panels, strict=False):
            inside = (self.cells[list(panel)] == pd.Series(panel, dtype=object)).all(axis=1)
            for name, own in self.cells[inside].groupby(SERIES, sort=False):
                own, look = own.iloc[places[own.index].argsort()], self.looks[str(name)]
                values, low, high = self._ends(own)
                at = places[own.index]
                bars = ax.vlines(at, low, high, look["color"], linewidth=0.7, alpha=0.6)
                for drawn in (bars, *ax.plot(at, values, markersize=3, lw=1, **look)):
                    drawn.set_transform(self._set_apart(ax, str(name)))
            levels = (f"{k.removeprefix('scenario.')} = {_text(v)}" for k, v in panel.items())
            lines = (style.wrapped(level, 72 // columns) for level in levels)
            ax.set_xmargin(0.1)
            ax.set_title("\n".join(lines), size=8, pad=3, parse_math=False)
            self._guide(ax)
            if not _is_numeric(self.cells[x]):
                ax.tick_params(axis="x", labelrotation=40 if columns > 1 else 0)
        self._unflatten(axes[0, 0])
        for spare in range(len(panels), axes.size):
            axes.flat[spare].set_visible(False)
            axes.flat[spare - columns].tick_params(labelbottom=True)
        title = "True effect" if x == "truth" else style.wrapped(x, 60)
        figure.supxlabel(title, size=10, parse_math=False)
        figure.supylabel(TITLES[self.measure], size=10)
        self._legend(figure)
        return figure

    def _in_a_row(self, height: float) -> tuple[Figure, Axes, dict[str, pd.DataFrame]]:
        """Axes above a staircase for each factor; and each series' cells, in that order."""
        factors = sorted(self.factors, key=lambda name: self.cells[name].nunique())
        ordered = self.cells.sort_values(factors, key=level_ranks, kind="stable")
        conditions = ordered[factors].drop_duplicates()
        figure = style.new_figure(0.7 + height + 0.42 * len(factors))
        ax, below = figure.subplots(2, sharex=True, height_ratios=[height, 0.42 * len(factors)])
        for row, factor in enumerate(factors):
            ranks = level_ranks(conditions[factor]).to_numpy()
            heights = 0.4 * np.append(ranks, ranks[-1]) / max(ranks.max(), 1) - row
            below.step(np.arange(len(heights)), heights, where="post", color="0.3", lw=0.7)
            levels = ", ".join(map(_text, _levels(conditions[factor])))
            label = style.shorten(f"{factor}: {levels}", 70)
            below.text(0, 0.48 - row, label, size=8, parse_math=False)
        below.set(xlim=(0, len(conditions)), ylim=(0.9 - len(factors), 0.85))
        below.set_axis_off()
        ax.tick_params(axis="x", length=0)
        series = ordered.groupby(SERIES, sort=False)
        return figure, ax, {str(k): conditions.merge(own, "left", on=factors) for k, own in series}

    def nested_loops(self) -> Figure:
        """All conditions in a row. The factor with the fewest levels changes slowest."""
        figure, ax, series = self._in_a_row(2.6)
        for name, own in series.items():
            values, low, high = (np.append(each, each[-1]) for each in self._ends(own))
            colour, edges = self.looks[name]["color"], np.arange(len(values))
            ax.fill_between(edges, low, high, step="post", color=colour, alpha=0.15, lw=0)
            ax.step(edges, values, where="post", color=colour, lw=0.8)
        self._guide(ax)
        self._unflatten(ax)
        ax.set_ylabel(TITLES[self.measure])
        self._legend(figure)
        return figure

    def heat_map(self) -> Figure:
        """Coverage. The colours end five points from the level, whatever one method does."""
        figure, ax, series = self._in_a_row(0.3 + 0.25 * len(self.looks))
        values = np.array([self._ends(own)[0] for own in series.values()])
        edges = np.arange(values.shape[1] + 1), np.arange(len(values) + 1) - 0.5
        level, colours = 100 * self.level, colormaps["RdBu"].with_extremes(bad="0.6")
        mesh = ax.pcolormesh(*edges, values, cmap=colours, vmin=level - 5, vmax=level + 5)
        style.label_rows(ax, list(series), most=22)
        ax.tick_params(axis="y", labelsize=8)
        label = f"{TITLES[self.measure]} (grey where there is none)"
        figure.colorbar(mesh, ax=ax, location="top", extend="min", label=label, aspect=30)
        return figure

    def against_factors(self) -> Figure:
        """Along the axis goes the numeric factor with the most levels."""
        cells, figure = self.cells, None
        x = max(self.factors, key=lambda name: (_is_numeric(cells[name]), cells[name].nunique()))
        by = [name for name in self.factors if name != x]
        crossed = math.prod(cells[name].nunique() for name in self.factors)
        if len(by) < 3 and 2 * len(cells[self.factors].drop_duplicates()) > crossed:
            figure = self.facets(x, by)
        return figure or self.nested_loops()

    def power(self) -> Figure | None:
        """Against the truth, with panels for the factors that it does not follow."""
        cells = self.cells.dropna(subset="truth")
        truth = cells["truth"].round(9)
        noise = np.max(cells.get("truth_sd", 0) / np.sqrt(cells["n_used"].clip(lower=1)))
        if truth.nunique() < 2 or np.ptp(truth) < 8 * noise:  # the mean of replicates' own varies
            return None

        # The axis stands for the factor that moves the truth most.
        def spread(factor: str) -> float:
            others = [cells[name] for name in self.factors if name != factor]
            return truth.groupby(others).std(ddof=0).mean() if others else 1

        moving = max(self.factors, key=spread)
        by = [name for name in self.factors if name != moving] if spread(moving) > 0 else None
        return None if by is None else replace(self, cells=cells).facets("truth", by)


def _group_keys(summary: Summary) -> list[str]:
    """The cells of one figure agree in these."""
    return ["effect", "specification" if summary.manifest.is_grid else "scale", "estimand"]


def _draw(summary: Summary, cells: pd.DataFrame, measure: str) -> Figure | None:
    names, looks = cells["method"], {}
    if summary.manifest.is_grid:
        names = cells["method"].map(lambda name: METHODS[name].label)
    elif cells["specification"].nunique() > 1:
        names = cells["specification"] + ": " + names
    is_unequal = pitfalls.is_unequal(summary.manifest, summary.table)[cells.index]
    names = pitfalls.marked(names, is_unequal, [names])
    for i, (name, method) in enumerate(dict(zip(names, cells["method"], strict=True)).items()):
        is_ours = summary.manifest.is_grid
        looks[name] = style.METHOD_STYLES[method] if is_ours else style.series_style(i)
    factors = digest.factor_columns(summary)
    varying = [name for name in ("scenario", *factors) if cells[name].nunique() > 1]
    drawing = FactorPlot(
        cells.assign(**{SERIES: names}),
        varying or factors[:1],
        looks,
        _DRAWN_FROM.get(measure, measure),
        summary.manifest.configuration["level"],
    )
    if cells[drawing.measure].isna().all():
        return None
    if measure == "heat_map":
        return drawing.heat_map()
    return drawing.power() if measure == "power" else drawing.against_factors()


def plot(summary: Summary, measure: str, chosen: Mapping[str, Any]) -> Figure:
    if not summary.manifest.factors:
        raise InputError("This study has no conditions to plot against. Use report() instead.")
    measure = checks.choice("measure", measure, [*TITLES, *_DRAWN_FROM])
    cells = summary.table[summary.table["estimand"] != ""]
    checks.known_keys(chosen, list(cells.columns))
    for column, wanted in chosen.items():
        texts = cells[column].map(level_text)
        cells = cells[
            texts.isin(
                checks.choices(column, map(level_text, checks.as_list(wanted)), texts.unique())
            )
        ]
    for key in _group_keys(summary):
        if cells[key].nunique() > 1:
            raise InputError(
                f"Choose one {key}, with {key}=. There are: {listing(cells[key].unique())}."
            )
    if (figure := _draw(summary, cells, measure)) is None:
        raise InputError(
            f"These cells have no {measure} to draw. Most measures need a truth. Power curves need "
            "one that varies, and at most 24 panels: choose some levels of the other factors."
        )
    return figure


def _groups(summary: Summary) -> Iterator[tuple[str, pd.DataFrame]]:
    table = summary.table[summary.table["estimand"] != ""]
    for (effect, within, estimand), cells in table.groupby(_group_keys(summary), sort=False):
        words = [str(estimand), *([] if effect == "custom" else [f"{effect} effect"])]
        words += [str(within)] if within != "difference" else []
        series = cells.groupby(["specification", "method"], sort=False).ngroup()
        for _, part in cells.groupby(series // _MOST_SERIES):
            yield printable(", ".join(words)), part


def _figure_sections(summary: Summary) -> Iterator[Section]:
    groups = list(_groups(summary))
    for number, (title, cells) in enumerate(groups[:_MOST_GROUPS], 1):
        figures = []
        is_large = cells["condition"].nunique() >= _LARGE_GRID
        for measure in (*_REPORTED, *(["heat_map"] if is_large else [])):
            if figure := _draw(summary, cells, measure):
                caption = f"{_CAPTIONS[measure]}: {title}."
                figures.append(ReportFigure.of(f"conditions-{number}-{measure}", caption, figure))
                if number > _IN_FULL:
                    break
        yield Section(title, figures=figures, folded=number > _IN_FULL)
    if len(groups) > _IN_FULL:
        text = (
            f"Of {len(groups):,} sets of figures, the first {_IN_FULL} are drawn in full, and the "
            f"first {min(len(groups), _MOST_GROUPS)} have one measure or more. summary.csv has "
            "every number, and load_study(output).plot(measure, estimand=...) draws any of them."
        )
        yield Section("Other figures", [text])


def sections(summary: Summary) -> list[Section]:
    note = digest.ERRORS if digest.is_brief(summary) else ""
    sheets = [
        ReportTable(f"conditions-{number}", printable(f"{title}."), text, text, labels, note)
        for number, (title, text, labels) in enumerate(digest.tables(summary, errors=True), 1)
    ]
    for number, (_, cells) in enumerate(digest.blocks(summary) if note else (), 1):
        marked = digest.marked(summary.manifest, cells)
        sheets.append(tables.further(f"conditions-{number}", summary.manifest, marked))
    shown = Section("Tables", [digest.legend(summary)], tables=sheets, folded=len(sheets) > 4)
    return [*_figure_sections(summary), shown]
