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
from wate_dist.reporting.study import digest
from wate_dist.reporting.study.figures import boxes
from wate_dist.stats.arrays import Floats
from wate_dist.store.manifest import Manifest
from wate_dist.study.measures import coverage_band
from wate_dist.study.results import ScenarioResults

_COLOUR = "#0072B2"
_MOST_FIGURES, _ROWS_A_FIGURE = 24, 20
KEY = (
    "In the figures, boxes span the estimates' quartiles, around the dashed truth. Lines are 95% "
    "Monte Carlo intervals. An exact interval's coverage would fall in the grey band in 95% of "
    "studies. Efficiency is the estimates' variance over the median estimated one: above 1, the "
    "standard error is too small."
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
    titles = ["Estimates", "Coverage, %", "Efficiency", "Mean width", "Rejection, %", "Seconds"]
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
    return figure


def sections(
    manifest: Manifest, results: ScenarioResults, rows: pd.DataFrame, folded: bool
) -> Iterator[Section]:
    level = manifest.configuration["level"]
    estimates = np.where(np.isnan(results.low), np.nan, results.estimate)
    for effect, cells in rows.groupby("effect", sort=False):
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
        cut = f"The first {_MOST_FIGURES} of {len(parts):,} figures are drawn. The table is whole."
        text = digest.cell_texts(cells, level)
        sheet = ReportTable(
            stem, "Every estimand, analysis and method.", cells, text, digest.LABEL_COLUMNS
        )
        title = results.name + f", {effect} effect" * (effect != "custom")
        yield Section(title, [cut] * (len(parts) > _MOST_FIGURES), pictures, [sheet], folded)
