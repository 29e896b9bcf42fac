"""Any analyses' results, by estimand. Methods are rows, so any number of them fit."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wate_dist.errors import printable
from wate_dist.reporting import style
from wate_dist.reporting.render.document import ReportFigure, Section
from wate_dist.reporting.render.table import ReportTable
from wate_dist.reporting.study import digest, replicate_figures, tables
from wate_dist.reporting.study.figures import COMPRESSED, box_statistics, boxes, unflatten
from wate_dist.stats.arrays import Floats
from wate_dist.stats.scales import SCALES
from wate_dist.store.manifest import Manifest
from wate_dist.study import pitfalls
from wate_dist.study.measures import Figures, coverage_band
from wate_dist.study.results import ScenarioResults

_COLOUR = replicate_figures.COLOUR
_MOST_FIGURES, _ROWS_A_FIGURE = 24, 20
_IN_DETAIL = 3  # estimands whose replicates are drawn
KEY = (
    "In the figures, boxes span the estimates' quartiles, around the dashed truth. Lines are 95% "
    "Monte Carlo intervals. An exact interval's coverage would fall in the grey band in 95% of "
    "studies. The variance ratio is the estimates' variance over the median estimated one: above "
    f"1, the standard error is too small. {COMPRESSED}"
)


def _dots(ax: Axes, cells: pd.DataFrame, measure: str, most: float = np.inf) -> None:
    values, rows = cells[measure].to_numpy(float), np.arange(len(cells))
    values = np.where(np.isfinite(values), values, np.nan)
    margin = 1.96 * cells.get(f"{measure}_mcse", 0 * values)
    ax.hlines(rows, np.maximum(values - margin, 0), np.minimum(values + margin, most), _COLOUR)
    ax.plot(values, rows, "o", color=_COLOUR, markersize=4, clip_on=False)
    if np.isnan(values).all():
        ax.set_xticks([])
        ax.text(0.5, 0.5, "not available", transform=ax.transAxes, ha="center", color="0.4")


def performance(cells: pd.DataFrame, estimates: Floats, level: float) -> Figure:
    """`estimates` are (cells, replicates), and NaN where one failed."""
    figure = style.new_figure(0.6 + 3 * (0.6 + 0.2 * len(cells)))
    titles = ["Estimates", "Coverage, %", "Variance ratio", "Mean width", "Rejection, %", "Seconds"]
    axes = figure.subplots(3, 2).ravel()
    parts = (style.shorten_apart(list(cells[key]), 15) for key in ("specification", "method"))
    names = list(map(": ".join, zip(*parts, strict=True)))
    figure.suptitle(style.shorten(cells["estimand"].iloc[0], 50), weight="bold", parse_math=False)
    titles[3] += " (log)" * (cells["scale"].iloc[0] != "difference")
    for i, (ax, title) in enumerate(zip(axes, titles, strict=True)):
        style.tidy_axes(ax).set_title(title, size=10, weight="bold", pad=3)
        style.label_rows(ax, names, most=40)
        ax.tick_params(labelleft=i % 2 == 0, labelsize=9)
        ax.xaxis.set_major_locator(ticker.MaxNLocator(3))
        ax.ticklabel_format(axis="x", useOffset=False)
        ax.grid(axis="y", color="0.92")
        ax.set_axisbelow(True)
        ax.use_sticky_edges = False
    spread, coverage, efficiency, width, rejection, seconds = axes
    boxes(spread, np.arange(len(cells), dtype=float), estimates, 7, _COLOUR)
    for truth in cells["truth"].dropna().unique():
        spread.axvline(truth, **style.GUIDE)
    if cells["coverage_pct"].notna().any():
        low, high = coverage_band(level, cells["n_used"].max())
        coverage.axvspan(low, min(high, 100), color="0.87", linewidth=0, zorder=0)
        coverage.axvline(100 * level, **style.GUIDE)
    _dots(coverage, cells, "coverage_pct", 100)
    _dots(efficiency, cells, "median_re")
    efficiency.axvline(1, **style.GUIDE)
    _dots(width, cells, "mean_width")
    _dots(rejection, cells, "rejection_pct", 100)
    rejection.axvline(100 * (1 - level), **style.GUIDE)
    _dots(seconds, cells, "seconds")
    for ax in (width, seconds):
        ax.set_xlim(0, 1.08 * abs(ax.get_xlim()[1]))
    whiskers = box_statistics(estimates).T
    centre = (
        cells["truth"].median()
        if cells["truth"].notna().any()
        else pd.Series(whiskers[:, 2]).median()
    )
    unflatten(spread, "x", list(whiskers), float(f"{centre:.2g}"))
    ideals = {
        "coverage_pct": (coverage, 100 * level),
        "median_re": (efficiency, 1),
        "mean_width": (width, 0),
    }
    for measure, (ax, ideal) in ideals.items():
        values, margin = (
            cells[measure].to_numpy(float),
            1.96 * cells[f"{measure}_mcse"].to_numpy(float),
        )
        unflatten(ax, "x", list(np.column_stack([values - margin, values, values + margin])), ideal)
    return figure


def of_replicates(
    stem: str, title: str, manifest: Manifest, results: ScenarioResults, cells: pd.DataFrame
) -> Iterator[ReportFigure]:
    """`cells` are of one estimand and scale, and are indexed by their places in `results`."""
    scale, level = SCALES[results.cells["scale"][cells.index[0]]], manifest.configuration["level"]

    def having(measure: str) -> tuple[list[str], Figures]:
        own = cells[cells[f"{measure}_n"] > 0]
        worst = (
            (own["coverage_pct"][1:] - 100 * level)
            .abs()
            .sort_values(ascending=False, kind="stable")
        )
        own = own.drop(worst.index[replicate_figures.MOST_PANELS - 1 :])
        names = list(map(printable, pitfalls.method_names(manifest, own)))
        return names, Figures(*(values[own.index] for values in results.figures))

    if len(cells) > replicate_figures.MOST_PANELS:
        title += (
            f", for the first of {len(cells):,} methods and those furthest from nominal coverage"
        )
    if (covering := having("coverage_pct"))[0]:
        figure = replicate_figures.zips(*covering, scale, level)
        yield ReportFigure.of(f"{stem}-zip", f"{title}. {replicate_figures.ZIP}", figure)
    names, figures = having("esd")
    if len(names) > 1 and not manifest.is_grid:  # whose methods share their estimates
        caption = f"{title}. {replicate_figures.SCATTER.format(first=names[0])}"
        figure = replicate_figures.against_the_first(names, figures, scale)
        yield ReportFigure.of(f"{stem}-estimates", caption, figure)


def sections(
    manifest: Manifest, results: ScenarioResults, rows: pd.DataFrame, folded: bool
) -> Iterator[Section]:
    level = manifest.configuration["level"]
    estimates = results.figures.estimate
    for effect, cells in digest.marked(manifest, rows).groupby("effect", sort=False):
        stem = f"{results.name}-{effect}"
        parts = [
            own.iloc[start : start + _ROWS_A_FIGURE]
            for _, own in cells[cells["n_used"] > 0].groupby(["estimand", "scale"], sort=False)
            for start in range(0, len(own), _ROWS_A_FIGURE)
        ]
        pictures = [
            ReportFigure.of(
                f"{stem}-{number}",
                printable(f"{part['estimand'].iloc[0]}, by analysis and method."),
                performance(part, estimates[part.index], level),
            )
            for number, part in enumerate(parts[:_MOST_FIGURES], 1)
        ]
        for number, part in enumerate(parts[:_IN_DETAIL], 1):
            label = printable(part["estimand"].iloc[0])
            pictures += of_replicates(f"{stem}-{number}", label, manifest, results, part)
        cut = f"The first {_MOST_FIGURES} of {len(parts):,} figures are drawn. The table is whole."
        text = digest.cell_texts(cells, level, errors=True)
        sheet = ReportTable(
            stem,
            "Every estimand, analysis and method.",
            cells,
            text,
            digest.LABEL_COLUMNS,
            digest.ERRORS,
        )
        title = results.name + f", {effect} effect" * (effect != "custom")
        yield Section(
            title,
            [cut] * (len(parts) > _MOST_FIGURES),
            pictures,
            [sheet, tables.further(stem, manifest, cells)],
            folded,
        )
