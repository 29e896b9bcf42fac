"""The grid's results, in the paper's own figures and tables."""

from collections.abc import Iterator

import pandas as pd

from wate_dist.reporting.render.document import ReportFigure, Section
from wate_dist.reporting.study import figures as study_figures
from wate_dist.reporting.study import tables as study_tables
from wate_dist.reporting.study.figures import GridResults
from wate_dist.stats.scales import SCALES
from wate_dist.store.manifest import Manifest
from wate_dist.study import comparison
from wate_dist.study.results import ScenarioResults
from wate_dist.study.summary import Summary

_FIGURES = {
    "coverage": (
        study_figures.coverage,
        "Coverage, with 95% Monte Carlo intervals. An exact interval would fall in the grey band "
        f"in 95% of studies. Each panel has its own scale. {study_figures.COMPRESSED}",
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


def grids(
    manifest: Manifest, results: ScenarioResults, rows: pd.DataFrame
) -> Iterator[GridResults]:
    settings = manifest.configuration
    arrays = results.figures[:4]
    estimate, se, low, high = (each.reshape(*manifest.shape, -1) for each in arrays)
    for i, effect in enumerate(settings["effects"]):
        yield GridResults(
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


def sections(manifest: Manifest, grid: GridResults, folded: bool) -> Iterator[Section]:
    cells = grid.cells
    name, effect = cells[["scenario", "effect"]].iloc[0]
    stem, title = f"{name}-{effect}", f"{name}, {effect} effect"
    pictures = [
        ReportFigure.of(f"{stem}-{kind}", caption.format(first=grid.specifications[0]), draw(grid))
        for kind, (draw, caption) in _FIGURES.items()
        if cells["n_used"].any() and (kind != "radar" or len(grid.methods) >= 3)
    ]
    tables = [*study_tables.results(stem, cells), study_tables.intervals(stem, cells)]
    tables.append(study_tables.further(stem, manifest, cells))
    yield Section(title, [], pictures, tables, folded)
    if name in comparison.paper_scenarios(manifest):
        both = comparison.beside_paper(cells)
        if tables := list(study_tables.beside_paper(stem, both)):
            yield Section(f"{title}: beside the paper", tables=tables, folded=True)


def agreement(summary: Summary) -> Iterator[Section]:
    table, as_in_paper = summary.table, comparison.paper_scenarios(summary.manifest)
    both = comparison.beside_paper(table[table["scenario"].isin(as_in_paper)])
    if checks := comparison.reproduction_checks(both):
        lines = [f"{'Met' if c.passed else 'Not met'}. {c.description}." for c in checks]
        source = (
            "Against Li, Liu, Zhou, Liu, Fu and Matsouaka, Variance Estimation for Weighted "
            "Average Treatment Effects. The criteria are meant for "
            f"{comparison.PAPER_REPLICATES} replicates."
        )
        yield Section("Agreement with the paper", [source, *lines])
