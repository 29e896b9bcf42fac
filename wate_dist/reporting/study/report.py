"""The report of a study or a calibration."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from dataclasses import replace
from typing import Any, Self

import pandas as pd
from loky import ProcessPoolExecutor, cpu_count

from wate_dist.backends.process import collect_garbage_seldom
from wate_dist.errors import printable
from wate_dist.reporting.render.document import Document, ReportFigure, Section
from wate_dist.reporting.render.fonts import small_fonts
from wate_dist.reporting.study import (
    cell_sections,
    digest,
    factor_sections,
    figures,
    findings,
    grid_sections,
    methods,
    tables,
)
from wate_dist.store import shards
from wate_dist.store.location import Location
from wate_dist.store.manifest import load_manifest
from wate_dist.study import comparison, pitfalls, questions, verdicts
from wate_dist.study.conditions.columns import table_of
from wate_dist.study.conditions.condition import level_text
from wate_dist.study.results import ScenarioResults, load_results, readers
from wate_dist.study.summary import Summary, summarize

_FEWEST_PARTS = 4  # with fewer, starting the processes costs what they save
_MOST_WORKERS = 8
_MOST_ROWS = 200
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


def _overview(summary: Summary) -> Iterator[Section]:
    manifest, table, lines = summary.manifest, summary.table, [summary.completeness()]
    has_papers_layout = manifest.is_grid and not manifest.factors
    if has_papers_layout:
        scores = figures.scores(manifest.score_histograms)
        coverage = tables.coverage_overview(
            findings.judged(summary)[0], manifest.configuration["level"]
        )
        yield Section(
            "Overview",
            lines,
            [ReportFigure.of("scores", "True propensity scores in each arm.", scores)],
            [coverage, tables.truths(table, comparison.paper_scenarios(manifest))],
        )
    elif manifest.factors:
        yield Section("Overview", [*lines, factor_sections.KEY])
    else:
        yield Section(
            "Overview",
            [*lines, digest.legend(summary), *digest.about_intervals(summary), cell_sections.KEY],
        )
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


def _hardest(location: Location, summary: Summary) -> Iterator[Section]:
    """The replicates of the condition and estimand in which some method's coverage is lowest."""
    manifest, judged = summary.manifest, findings.judged(summary)[0]
    if judged["coverage_pct"].isna().all():
        return
    worst = judged.loc[judged["coverage_pct"].idxmin()]
    place = ["scenario", "condition"]
    cells = summary.table[(summary.table[place] == worst[place]).all(axis=1)].reset_index(drop=True)
    keys = [*pitfalls.peer_keys(manifest), *(["scale"] if "scale" in cells else [])]
    cells = digest.marked(manifest, cells)[(cells[keys] == worst[keys]).all(axis=1)]
    key = str((table_of(manifest)[place] == worst[place]).all(axis=1).idxmax())
    stored = dict(readers(location, manifest, shards.inventory(location, manifest)[0]))
    if results := load_results(key, stored[key]):
        title = printable(f"{worst['estimand']} in {worst['condition']}")
        pictures = cell_sections.of_replicates("hardest", title, manifest, results, cells)
        yield Section("The condition with the lowest coverage", figures=list(pictures))


def _on_equal_terms(location: Location, summary: Summary) -> Iterator[Section]:
    manifest, table = summary.manifest, summary.table
    peers = [table[key] for key in pitfalls.peer_keys(manifest)]
    if (is_affected := pitfalls.is_unequal(manifest, table).groupby(peers).transform("any")).any():
        cells = questions.common_summary(location, manifest)[is_affected]
        text = (
            "Where methods failed on different replicates, they are shown again here, on those "
            "that all completed. These are the easier data sets, so every method may look better."
        )
        sheet = tables.on_common_replicates(manifest, cells.head(_MOST_ROWS))
        cut = (
            [f"The first {_MOST_ROWS} rows are shown, and common.csv has all."]
            if len(cells) > _MOST_ROWS
            else []
        )
        yield Section(
            "On equal terms",
            [text, *cut],
            tables=[replace(sheet, data=cells)],
            folded=len(cells) > 20,
        )


def _read_and_draw(location: Location) -> tuple[Summary, list[Section]]:
    """With no factors, each scenario's replicates are drawn as they are read."""
    manifest = load_manifest(location)
    if manifest.factors:
        summary = summarize(location)
        with small_fonts():
            return summary, [*factor_sections.sections(summary), *_hardest(location, summary)]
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
    design = [Section("Design", methods.paragraphs(summary))]
    if verdicts.is_calibration(summary):
        title, design = "Which standard errors hold on data like yours?", []
    Document(
        title,
        list(map(printable, findings.findings(summary))),
        list(map(printable, summary.all_warnings())),
        [*design, *_overview(summary), *details, *_on_equal_terms(location, summary)],
        _settings(summary),
        summary.manifest.versions,
    ).publish(location)
    return summary
