"""The report of a study or a calibration."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from wate_dist.reporting.render.document import Document, ReportFigure, Section
from wate_dist.reporting.render.fonts import small_fonts
from wate_dist.reporting.study import figures as study_figures
from wate_dist.reporting.study import own_report
from wate_dist.reporting.study import tables as study_tables
from wate_dist.reporting.study.conditions import report as conditions_report
from wate_dist.reporting.study.drawing import Drawing
from wate_dist.reporting.study.figures import Grid
from wate_dist.reporting.study.trouble import trouble
from wate_dist.stats.methods import METHODS
from wate_dist.stats.scales import SCALES
from wate_dist.store.location import Location
from wate_dist.store.manifest import Manifest, load_manifest
from wate_dist.study import comparison, verdicts
from wate_dist.study.results import ScenarioResults
from wate_dist.study.summary import Summary, summarize

_FIGURES = {
    "coverage": (
        study_figures.coverage,
        "Coverage, with 95% Monte Carlo intervals. An exact interval would fall in the grey band "
        "in 95% of studies. Each panel has its own scale.",
    ),
    "efficiency": (
        study_figures.efficiency,
        "The estimates' variance over each replicate's estimated variance. Above 1, the standard "
        "error is too small. Boxes span the quartiles; outliers are not drawn.",
    ),
    "bias": (
        study_figures.bias,
        "The estimates' errors, and their RMSE. Outliers are not drawn, but count in the RMSE.",
    ),
    "zip": (
        study_figures.zips,
        "Intervals under {first}, around the truth (white), ranked upwards by how nearly they "
        "miss. Those that do are coloured, and should lie above the dashed line only. Up to 100 "
        "evenly ranked intervals are drawn.",
    ),
    "radar": (
        study_figures.radar,
        "Coverage by method. The rim is 100%, and the dashed ring is the nominal level.",
    ),
}


def _grids(manifest: Manifest, results: ScenarioResults, rows: pd.DataFrame) -> Iterator[Grid]:
    settings = manifest.configuration
    arrays = results.estimate, results.se, results.low, results.high
    estimate, se, low, high = (each.reshape(*manifest.shape, -1) for each in arrays)
    for i, effect in enumerate(settings["effects"]):
        yield Grid(
            specifications=settings["specifications"],
            estimands=settings["estimands"],
            methods=settings["methods"],
            cells=rows[rows["effect"] == effect],
            estimate=estimate[i],
            se=se[i],
            low=low[i],
            high=high[i],
            scale=SCALES[settings["scale"]],
            level=settings["level"],
        )


def _grid_sections(manifest: Manifest, grid: Grid, folded: bool) -> Iterator[Section]:
    cells = grid.cells
    name, effect = cells[["scenario", "effect"]].iloc[0]
    stem, title = f"{name}-{effect}", f"{name}, {effect} effect"
    pictures = [
        ReportFigure.of(f"{stem}-{kind}", caption.format(first=grid.specifications[0]), draw(grid))
        for kind, (draw, caption) in _FIGURES.items()
        if cells["n_used"].any() and (kind != "radar" or len(grid.methods) >= 3)
    ]
    tables = [*study_tables.results(stem, cells), study_tables.intervals(stem, cells)]
    yield Section(title, [], pictures, tables, folded)
    if name in comparison.paper_scenarios(manifest):
        both = comparison.beside_paper(cells)
        if tables := list(study_tables.beside_paper(stem, both)):
            yield Section(f"{title}: beside the paper", tables=tables, folded=True)


def _ranking(table: pd.DataFrame, level: float) -> Iterator[str]:
    for scenario, rows in table.groupby("scenario", sort=False):
        ranked = verdicts.coverage_by_method(rows, level).dropna().sort_values("mean_distance")
        told = [
            f"{METHODS[str(name)].label} ({row['mean_distance']:.1f} points off on average, "
            f"{row['lowest']:.1f}% at its lowest)"
            for name, row in ranked.iterrows()
        ]
        if not told:
            yield f"{scenario}: no replicate gave a standard error."
        elif len(told) == 1:
            yield f"{scenario}: coverage of {told[0]}."
        else:
            yield (
                f"{scenario}: closest to {100 * level:g}% coverage is {told[0]}, and "
                f"furthest is {told[-1]}."
            )


def _document(summary: Summary) -> Document:
    manifest, table = summary.manifest, summary.table
    level, as_in_paper = manifest.configuration["level"], comparison.paper_scenarios(manifest)
    judged = table[verdicts.consistent(table)]
    basis = "This counts the cells in which the estimator is consistent."
    if judged.empty:
        judged, basis = (
            table,
            "The estimator is consistent in no cell, so coverage reflects bias too.",
        )
    title, finding = (
        f"Simulation study: {', '.join(manifest.scenarios)}",
        [*_ranking(judged, level), basis],
    )
    if verdicts.is_calibration(summary):
        title = "Which standard errors hold on data like yours?"
        finding = verdicts.calibration_verdicts(summary)

    scores = study_figures.scores(manifest.score_histograms)
    sections = [
        Section(
            "Overview",
            [summary.completeness()],
            [ReportFigure.of("scores", "True propensity scores in each arm.", scores)],
            [
                study_tables.coverage_overview(judged, level),
                study_tables.truths(table, as_in_paper),
            ],
        ),
        Section(
            "Failures",
            [
                f"{s}, {e}, as the most in any one cell: {text}"
                for s, e, text in trouble(table).values
            ]
            or ["No replicate or resample failed, and no fit was separated or rank-deficient."],
            tables=[study_tables.failures(table)] if table["n_failed"].any() else [],
        ),
    ]
    both = comparison.beside_paper(table[table["scenario"].isin(as_in_paper)])
    if checks := comparison.reproduction_checks(both):
        lines = [f"{'Met' if c.passed else 'Not met'}. {c.description}." for c in checks]
        source = (
            "Against Li, Liu, Zhou, Liu, Fu and Matsouaka, Variance Estimation for Weighted "
            "Average Treatment Effects. The criteria are meant for "
            f"{comparison.PAPER_REPLICATES} replicates."
        )
        sections.append(Section("Agreement with the paper", [source, *lines]))
    return Document(
        title,
        finding,
        summary.doubts(),
        sections,
        manifest.configuration,
        manifest.versions,
    )


def publish_study(location: Location) -> Summary:
    manifest = load_manifest(location)
    if manifest.factors:
        summary = summarize(location)
        with small_fonts():
            conditions_report.document(summary).publish(location)
        return summary
    scenarios, effects = len(manifest.scenarios), len(manifest.configuration["effects"])
    with Drawing(scenarios * effects if manifest.is_grid else scenarios) as drawing:

        def draw(results: ScenarioResults, rows: pd.DataFrame) -> None:
            if not manifest.is_grid:
                drawing.add(own_report.scenario_sections, manifest, results, rows, scenarios > 1)
                return
            for grid in _grids(manifest, results, rows):
                drawing.add(_grid_sections, manifest, grid, scenarios > 1)

        summary = summarize(location, draw)
        opening = (_document if manifest.is_grid else own_report.document)(summary)
        details = drawing.sections()
    replace(opening, sections=opening.sections + details).publish(location)
    return summary
