"""The figures of a study. All but the first show one scenario and effect."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from wate_dist.reporting import style
from wate_dist.results.labels import number
from wate_dist.stats.arrays import Floats
from wate_dist.stats.methods import METHODS
from wate_dist.stats.scales import Scale
from wate_dist.study.measures import coverage_band

_GREYS = ("0.2", "0.45", "0.66", "0.84")
_ZIP_LINES = 100
_FLATTENING = 10  # times as far from the ideal as the usual method
COMPRESSED = "Where one method lies far from the others, the axis is compressed: see its ticks."
_TITLE: dict[str, Any] = {"size": 10, "weight": "bold", "y": 1}  # finding its height is slow


@dataclass(frozen=True)
class GridResults:
    """One scenario and effect. Arrays run by specification, estimand and method."""

    specifications: list[str]
    estimands: list[str]
    methods: list[str]
    cells: pd.DataFrame  # its rows of the summary
    estimate: Floats  # with replicates along a last axis
    se: Floats
    low: Floats
    high: Floats
    scale: Scale
    level: float

    def __getitem__(self, column: str) -> Floats:
        return self.cells[column].to_numpy(float).reshape(self.se.shape[:-1])

    def errors(self, values: Floats) -> Floats:
        """The first specification's values, less the truth."""
        truth = self.scale.for_inference(self["truth"][0])
        return self.scale.for_inference(values[0]) - truth[..., None]

    @property
    def band(self) -> tuple[float, float]:
        return coverage_band(self.level, self.se.shape[-1])


def _panels(titles: Sequence[str], height: float, extra: float) -> tuple[Figure, list[Axes]]:
    figure = style.new_figure(extra + height * len(titles))
    axes = list(figure.subplots(len(titles), squeeze=False)[:, 0])
    for ax, title in zip(axes, titles, strict=True):
        style.tidy_axes(ax).set_title(title, loc="left", pad=3, **_TITLE)
    return figure, axes


def box_statistics(values: Floats) -> Floats:
    """Whisker, quartiles, whisker, for each row. Outliers are left out: they would flatten it."""
    statistics = np.full((len(values), 5), np.nan)
    for row, out in zip(values, statistics, strict=True):
        if len(row := row[np.isfinite(row)]):
            low, _, high = out[1:4] = np.quantile(row, [0.25, 0.5, 0.75])
            inside = row[np.abs(row - (low + high) / 2) <= 2 * (high - low)]
            out[0], out[4] = inside.min(initial=low), inside.max(initial=high)
    return statistics.T


def _bars(ax: Axes, places: Floats, left: Floats, right: Floats, **look: Any) -> None:
    """Like `hlines` in one colour, but as one broken line, which a PDF takes far faster."""
    x = np.column_stack([left, right, np.full(len(places), np.nan)])
    ax.plot(x.ravel(), places.repeat(3), solid_capstyle="butt", **look)


def boxes(ax: Axes, places: Floats, values: Floats, size: float, colours: Any) -> None:
    """Horizontal boxplots as three artists, which draw far faster than `boxplot`'s many."""
    low, q1, median, q3, high = box_statistics(values)
    _bars(ax, places, low, high, color="0.3", linewidth=0.7, zorder=1.9)
    ax.hlines(places, q1, q3, color=colours, linewidth=size, capstyle="butt")
    ax.plot(median, places, "o", markersize=min(size * 0.7, 4), color="white", mec="0.1", mew=0.5)


def unflatten(ax: Axes, axis: str, methods: Sequence[Floats], centre: float) -> None:
    """If a method lies far beyond the others, compress the axis there, so that all can be read."""
    known = [own[np.isfinite(own)] - centre for own in methods if np.isfinite(own).any()]
    reaches = sorted(reach for own in known if (reach := np.abs(own).max()) > 0)
    if not reaches or reaches[-1] < _FLATTENING * (usual := reaches[(len(reaches) - 1) // 2]):
        return

    def forward(x: Floats | float) -> Floats:
        return np.arcsinh((x - centre) / usual)

    def back(y: Floats) -> Floats:
        return centre + usual * np.sinh(y)

    offsets = np.concatenate([*known, [0]])
    low, high = forward(centre + np.array([offsets.min(), offsets.max()]))
    places = np.linspace(low, high, 41)
    # Round numbers come first, and a tick must keep its distance from the others.
    ticks: list[float] = []
    rounded = (float(f"{x:.{digits}g}") for digits in (1, 2, 3, 6) for x in back(places))
    for tick in (centre, *rounded):
        is_apart = np.abs(forward(np.array(ticks)) - (place := forward(tick))) > (high - low) / 5.5
        if is_apart.all() and low <= place <= high:
            ticks.append(tick)
    getattr(ax, f"set_{axis}scale")("function", functions=(forward, back))
    getattr(ax, f"set_{axis}ticks")(ticks, [f"{tick:g}" for tick in ticks])
    getattr(ax, f"set_{axis}lim")(
        back(np.array([low, high]) + (high - low) * np.array([-0.05, 0.05]))
    )


def scores(histograms: dict[str, dict[str, list[float]]]) -> Figure:
    titles = [f"{name}: {sum(arms['treated']):.0%} treated" for name, arms in histograms.items()]
    figure, axes = _panels(titles, 1.25, 0.9)
    for ax, arms in zip(axes, histograms.values(), strict=True):
        shares = [
            (100 * np.array(arms[arm]) / sum(arms[arm])).tolist() for arm in style.ARM_COLOURS
        ]
        shapes = style.mirrored_histogram(ax, *shares)
        ax.set_ylabel("% of arm")
    axes[-1].set_xlabel("True propensity score")
    style.legend(figure, shapes, ["Treated", "Control"], columns=2)
    return figure


def bias(grid: GridResults) -> Figure:
    count, rows = len(grid.specifications), np.arange(len(grid.estimands))
    figure = style.new_figure(1.3 + (0.2 * count + 0.15) * len(rows))
    ax = style.tidy_axes(figure.subplots())
    best = int(grid["n_used"].sum(axis=(0, 1)).argmax())  # methods share their estimates
    truth, relative = grid["truth"][:, :, best, None], bool(np.isfinite(grid["arbias_pct"]).any())
    with np.errstate(all="ignore"):
        errors = (grid.estimate[:, :, best] - truth) * (100 / truth if relative else 1)
    beside: Any = {"transform": ax.get_yaxis_transform(), "va": "center", "size": 9}
    for s, offset in enumerate(style.dodge(count)):
        boxes(ax, rows + offset, errors[s], 9, _GREYS[s])
        for row, rmse in zip(rows, grid["rmse"][s, :, best], strict=True):
            ax.text(1.02, row + offset, number(rmse), **beside)
    ax.text(1.02, 1, "RMSE", transform=ax.transAxes, va="bottom", size=9, weight="bold")
    ax.axvline(0, **style.GUIDE)
    ax.set_xlabel("Relative bias, %" if relative else "Estimate minus truth")
    style.label_rows(ax, grid.estimands)
    style.legend(figure, [Patch(color=grey) for grey in _GREYS[:count]], grid.specifications, 2)
    return figure


def _method_panels(grid: GridResults) -> tuple[Figure, list[Axes], Floats]:
    """A panel for each specification, and the row (estimands, methods) of each cell in one."""
    rows = len(grid.estimands) * (0.06 * len(grid.methods) + 0.14)
    figure = style.new_figure(1.0 + (0.55 + rows) * -(-len(grid.specifications) // 2))
    columns = min(2, len(grid.specifications))
    axes = [
        figure.add_subplot(-(-len(grid.specifications) // 2), columns, 1 + s)
        for s in range(len(grid.specifications))
    ]
    for s, (ax, title) in enumerate(zip(axes, grid.specifications, strict=True)):
        style.tidy_axes(ax).set_title(title, pad=3, **_TITLE)
        style.label_rows(ax, grid.estimands if s % 2 == 0 else [""] * len(grid.estimands))
        ax.hlines(
            np.arange(1, len(grid.estimands)) - 0.5,
            0,
            1,
            "0.88",
            lw=0.6,
            transform=ax.get_yaxis_transform(),
        )
    style.method_legend(figure, grid.methods)
    return (
        figure,
        axes,
        np.arange(len(grid.estimands))[:, None] + style.dodge(len(grid.methods), 0.84),
    )


def efficiency(grid: GridResults) -> Figure:
    figure, axes, places = _method_panels(grid)
    with np.errstate(all="ignore"):
        logs = 2 * np.log2(grid["esd"][..., None] / grid.se)
    colours = [style.METHOD_STYLES[name]["color"] for name in grid.methods] * len(grid.estimands)
    for ax, values in zip(axes, logs, strict=True):
        boxes(ax, places.ravel(), values.reshape(places.size, -1), 3.8, colours)
        ax.axvline(0, **style.GUIDE)
        wide = np.ptp(ax.get_xlim()) > 14
        ax.xaxis.set_major_locator(ticker.MaxNLocator(3 if wide else 4, integer=True))
        ax.xaxis.set_major_formatter(lambda value, _: number(2.0**value, 2))
    figure.supxlabel("Variance of the estimates / estimated variance (log scale)", size=10)
    return figure


def coverage(grid: GridResults) -> Figure:
    figure, axes, places = _method_panels(grid)
    for ax, values, errors in zip(
        axes, grid["coverage_pct"], grid["coverage_pct_mcse"], strict=True
    ):
        ax.axvspan(grid.band[0], min(grid.band[1], 100), color="0.87", linewidth=0, zorder=0)
        for j, method in enumerate(grid.methods):
            look, margin = style.METHOD_STYLES[method], 1.96 * errors[:, j]
            ends = values[:, j] - margin, np.minimum(values[:, j] + margin, 100)
            _bars(ax, places[:, j], *ends, color=look["color"], linewidth=1)
            ax.plot(values[:, j], places[:, j], linestyle="", markersize=3.5, **look)
        ax.axvline(100 * grid.level, **style.GUIDE)
        ax.use_sticky_edges = False
        ax.xaxis.set_major_locator(ticker.MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
        unflatten(ax, "x", [np.append(own, grid.band) for own in values.T], 100 * grid.level)
    figure.supxlabel("Coverage, %", size=10)
    return figure


def radar(grid: GridResults) -> Figure:
    """Needs three methods. Drawn on plain axes: polar ones take five times as long."""
    values, rows = grid["coverage_pct"], -(-len(grid.estimands) // 2)
    figure = style.new_figure(0.6 + 2.25 * rows)
    angles = np.linspace(0, 2 * np.pi, len(grid.methods) + 1)
    unit = np.array([np.sin(angles), np.cos(angles)])
    looks: list[Any] = [
        style.other_style(s) | {"markersize": 4, "lw": 1} for s in range(len(values))
    ]
    for t, estimand in enumerate(grid.estimands):
        ax = figure.add_subplot(rows, 2, 1 + t, xlim=(-1.75, 1.75), ylim=(-1.4, 1.4), aspect=1)
        ax.set_axis_off()
        lowest = np.nanmin(values[:, t], initial=100 * grid.level)
        centre = max(0, 10 * ((lowest - 2) // 10))
        ax.set_title(f"{estimand}: {centre:g}% at the centre", pad=0, **_TITLE)
        ax.plot(*unit, color="0.8", linewidth=0.6)
        ax.plot(*np.insert(unit, range(len(angles)), 0, axis=1), color="0.8", linewidth=0.6)
        ax.plot(*unit * (100 * grid.level - centre) / (100 - centre), **style.GUIDE)
        for around, look in zip(values[:, t], looks, strict=True):
            ax.plot(*unit * (np.append(around, around[0]) - centre) / (100 - centre), **look)
        for (x, y), method in zip(unit.T, grid.methods, strict=False):
            label = METHODS[method].label.replace(" ", "\n" if abs(x) > 0.6 else " ")
            side = "center" if abs(x) < 0.1 else "left" if x > 0 else "right"
            ax.text(
                x * (1.08 if abs(x) > 0.6 else 0.4), y * 1.2, label, ha=side, va="center", size=8.5
            )
    style.legend(figure, [Line2D([], [], **look) for look in looks], grid.specifications, 2)
    return figure


def zips(grid: GridResults) -> Figure:
    """The first specification's intervals, ranked by |error| / SE, one small panel a cell."""
    rows, columns = len(grid.estimands), len(grid.methods)
    figure = style.new_figure(0.9 + 0.95 * rows)
    ax = figure.subplots()
    errors, lows, highs = map(grid.errors, (grid.estimate, grid.low, grid.high))
    for t, j in np.ndindex(rows, columns):
        used = grid.se[0, t, j] > 0
        if not used.any():
            continue
        error, low, high = errors[t, j, used], lows[t, j, used], highs[t, j, used]
        half = np.where(error > 0, error - low, high - error)  # on the side of the truth
        lines = min(_ZIP_LINES, len(error))
        ranks = (np.arange(lines) + 0.5) / lines
        shown = np.argsort(np.abs(error) / half)[(ranks * len(error)).astype(int)]
        reach = 6.5 * np.nanmedian(grid.se[0, t])  # one scale a row, set by the typical SE
        left, right = (np.clip(end[shown] / reach, -1, 1) * 0.46 + j for end in (low, high))
        colour = style.METHOD_STYLES[grid.methods[j]]["color"]
        places, misses = t + 0.45 - 0.9 * ranks, (np.abs(error) > half)[shown]
        for chosen, shade in ((~misses, "#c4c4c4"), (misses, colour)):
            look = {"color": shade, "linewidth": 0.7, "zorder": 1, "snap": False}
            _bars(ax, places[chosen], left[chosen], right[chosen], **look)
    ax.hlines(np.arange(rows) + 0.45 - 0.9 * grid.level, -0.5, columns - 0.5, "0.2", "--", lw=0.6)
    ax.vlines(range(columns), -0.45, rows - 0.55, "white", linewidth=0.8)
    labels = [METHODS[name].label.replace(" ", "\n") for name in grid.methods]
    ax.set_xticks(range(columns), labels, size=9 if columns < 9 else 8)
    ax.set_xlim(-0.5, columns - 0.5)
    ax.tick_params(axis="x", length=0, labeltop=True, labelbottom=False)
    ax.spines[:].set_visible(False)
    style.label_rows(ax, grid.estimands)
    return figure
