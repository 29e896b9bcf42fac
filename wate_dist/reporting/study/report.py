"""The report of a study or a calibration."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from typing import Any, Self

import pandas as pd
from loky import ProcessPoolExecutor, cpu_count

from wate_dist.backends.process import collect_garbage_seldom
from wate_dist.errors import counted, listing, printable
from wate_dist.reporting.render.document import Document, ReportFigure, Section
from wate_dist.reporting.render.fonts import small_fonts
from wate_dist.reporting.study import (
    cell_sections,
    digest,
    factor_sections,
    figures,
    grid_sections,
    tables,
)
from wate_dist.stats.methods import METHODS
from wate_dist.store.location import Location
from wate_dist.store.manifest import load_manifest
from wate_dist.study import comparison, verdicts
from wate_dist.study.conditions.condition import level_text
from wate_dist.study.results import ScenarioResults
from wate_dist.study.summary import Summary, summarize

_FEWEST_PARTS = 4  # with fewer, starting the processes costs what they save
_MOST_WORKERS = 8
Draw = Callable[..., Iterable[Section]]


def _drawn(draw: Draw, *arguments: Any) -> list[Section]:
    with small_fonts():
        return list(draw(*arguments))


class Drawing:
    def __init__(self, parts: int) -> None:
        self._workers = min(cpu_count(), parts, _MOST_WORKERS) if parts >= _FEWEST_PARTS else 1
        self._pool = None
        if self._workers > 1:
            self._pool = ProcessPoolExecutor(self._workers, initializer=collect_garbage_seldom)
        self._parts: list[Future[list[Section]]] = []

    def add(self, draw: Draw, *arguments: Any) -> None:
        if self._pool is None:
            self._parts.append(Future())
            self._parts[-1].set_result(_drawn(draw, *arguments))
            return
        for earlier in self._parts[: -2 * self._workers]:  # so that few wait in memory
            earlier.result()
        self._parts.append(self._pool.submit(_drawn, draw, *arguments))

    def sections(self) -> list[Section]:
        return [section for part in self._parts for section in part.result()]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=not all(part.done() for part in self._parts))


def _judged(summary: Summary) -> tuple[pd.DataFrame, list[str]]:
    """The cells by which methods are ranked, and any word on which those are."""
    table = summary.table
    if not summary.manifest.is_grid:
        return table, []
    if (consistent := verdicts.consistent(table)).any():
        return table[consistent], ["This counts the cells in which the estimator is consistent."]
    return table, ["The estimator is consistent in no cell, so coverage reflects bias too."]


def _ranked(cells: pd.DataFrame, level: float, is_grid: bool) -> list[str]:
    """The methods, from the closest to the level on."""
    names = cells["specification"] + ": " + cells["method"]
    if is_grid:
        names = cells["method"].map(lambda name: METHODS[name].label)
    distances, told = (cells["coverage_pct"] - level).abs().groupby(names, sort=False).mean(), []
    for name, points in distances.sort_values(kind="stable").items():
        lowest = cells.loc[cells.loc[names == name, "coverage_pct"].idxmin()]
        where = (
            f", for {lowest['estimand']} in {lowest['condition']}" if "condition" in cells else ""
        )
        told.append(
            f"{name} ({points:.1f} points off on average, {lowest['coverage_pct']:.1f}% at its "
            f"lowest{where})"
        )
    return told


def _findings(summary: Summary) -> Iterator[str]:
    if verdicts.is_calibration(summary):
        yield from verdicts.calibration_verdicts(summary)
        return
    if factors := digest.factor_columns(summary):
        yield f"The study has {counted(len(summary.stored), 'condition')}, of {listing(factors)}."
    (judged, basis), level = _judged(summary), 100 * summary.manifest.configuration["level"]
    for scenario, cells in judged.groupby("scenario", sort=False):
        if not cells["n_used"].any():
            yield f"{scenario}: no replicate gave a standard error."
        elif (cells := cells.dropna(subset="coverage_pct")).empty:
            yield f"{scenario}: no estimate has a truth, so there is no bias or coverage."
        else:
            closest, *others = _ranked(cells, level, summary.manifest.is_grid)
            furthest = f", and furthest is {others[-1]}" if others else ""
            yield f"{scenario}: closest to {level:g}% coverage is {closest}{furthest}."
    yield from basis


def _overview(summary: Summary) -> Iterator[Section]:
    manifest, table, lines = summary.manifest, summary.table, [summary.completeness()]
    has_papers_layout = manifest.is_grid and not manifest.factors
    if has_papers_layout:
        scores = figures.scores(manifest.score_histograms)
        coverage = tables.coverage_overview(_judged(summary)[0], manifest.configuration["level"])
        yield Section(
            "Overview",
            lines,
            [ReportFigure.of("scores", "True propensity scores in each arm.", scores)],
            [coverage, tables.truths(table, comparison.paper_scenarios(manifest))],
        )
    elif manifest.factors:
        yield Section("Overview", [*lines, factor_sections.KEY])
    else:
        yield Section("Overview", [*lines, digest.legend(summary), cell_sections.KEY])
    problems = digest.trouble(summary)
    yield Section(
        "Failures",
        ["Each count is the most in any one cell.", *problems] if problems else ["Nothing failed."],
        tables=[tables.failures(table)] if has_papers_layout and table["n_failed"].any() else [],
    )
    if has_papers_layout:
        yield from grid_sections.agreement(summary)


def _settings(summary: Summary) -> dict[str, Any]:
    manifest = summary.manifest
    if not manifest.factors:
        return manifest.configuration | (
            {} if manifest.is_grid else {"truth": manifest.stated_truths}
        )
    settings = {
        k: v for k, v in manifest.configuration.items() if k not in ("scenarios", "conditions")
    }
    settings["first condition"] = next(iter(manifest.configuration["scenarios"].values()))
    settings["factors"] = {
        name: list(map(level_text, summary.table[name].unique()))
        for name in digest.factor_columns(summary)
    }
    return settings


def _read_and_draw(location: Location) -> tuple[Summary, list[Section]]:
    """With no factors, each scenario's replicates are drawn as they are read."""
    manifest = load_manifest(location)
    if manifest.factors:
        summary = summarize(location)
        with small_fonts():
            return summary, factor_sections.sections(summary)
    scenarios, effects = len(manifest.scenarios), len(manifest.configuration["effects"])
    with Drawing(scenarios * effects if manifest.is_grid else scenarios) as drawing:

        def draw(results: ScenarioResults, rows: pd.DataFrame) -> None:
            if not manifest.is_grid:
                drawing.add(cell_sections.sections, manifest, results, rows, scenarios > 1)
                return
            for grid in grid_sections.grids(manifest, results, rows):
                drawing.add(grid_sections.sections, manifest, grid, scenarios > 1)

        return summarize(location, draw), drawing.sections()


def publish_study(location: Location) -> Summary:
    summary, details = _read_and_draw(location)
    title = f"Simulation study: {', '.join(summary.table['scenario'].unique())}"
    if verdicts.is_calibration(summary):
        title = "Which standard errors hold on data like yours?"
    Document(
        title,
        list(map(printable, _findings(summary))),
        list(map(printable, summary.all_warnings())),
        [*_overview(summary), *details],
        _settings(summary),
        summary.manifest.versions,
    ).publish(location)
    return summary
