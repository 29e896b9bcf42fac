"""The report of a study of the user's analyses. Their labels never go into a file's name."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from wate_dist.errors import counted, printable
from wate_dist.reporting.render.document import Document, ReportFigure, Section
from wate_dist.reporting.render.table import ReportTable
from wate_dist.reporting.study import digest
from wate_dist.reporting.study.own_figures import performance
from wate_dist.reporting.study.trouble import trouble
from wate_dist.store.manifest import Manifest
from wate_dist.study.results import ScenarioResults
from wate_dist.study.summary import Summary

_MOST_FIGURES, _ROWS_A_FIGURE = 24, 20
_KEY = (
    "In the figures, boxes span the estimates' quartiles, around the dashed truth. Lines are 95% "
    "Monte Carlo intervals. An exact interval's coverage would fall in the grey band in 95% of "
    "studies. Efficiency is the estimates' variance over the median estimated one: above 1, the "
    "standard error is too small."
)


def scenario_sections(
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


def _finding(summary: Summary) -> Iterator[str]:
    level = 100 * summary.manifest.configuration["level"]
    for title, cells in digest.blocks(summary):
        if (judged := cells.dropna(subset="coverage_pct")).empty:
            yield f"{title}: no estimate has a truth, so there is no bias or coverage."
            continue
        distance = (judged["coverage_pct"] - level).abs()
        means = distance.groupby([judged["specification"], judged["method"]]).agg(["mean", "size"])
        told = [
            f"{analysis}: {method} ({points:.1f} points off, over {counted(int(n), 'estimand')})"
            for (analysis, method), (points, n) in means.sort_values("mean").iterrows()
        ]
        furthest = f", and furthest is {told[-1]}" * (len(told) > 1)
        yield f"{title}: closest to {level:g}% coverage is {told[0]}{furthest}."


def document(summary: Summary) -> Document:
    manifest = summary.manifest
    problems = [f"{s}, {e}: {text}" for s, e, text in trouble(summary.table).values]
    overview = Section("Overview", [summary.completeness(), digest.legend(summary, True), _KEY])
    failures = Section("Failures", list(map(printable, problems)) or ["No replicate failed."])
    return Document(
        f"Simulation study: {', '.join(manifest.scenarios)}",
        list(map(printable, _finding(summary))),
        list(map(printable, summary.doubts())),
        [overview, failures],
        manifest.configuration | {"truth": manifest.stated_truths},
        manifest.versions,
    )
