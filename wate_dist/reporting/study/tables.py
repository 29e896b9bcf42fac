"""The tables of a study's report."""

from collections.abc import Callable, Iterator

import pandas as pd

from wate_dist.reporting.render.table import ReportTable
from wate_dist.reporting.study import digest
from wate_dist.reporting.study.digest import ERRORS, with_errors
from wate_dist.results.labels import fixed, number
from wate_dist.stats.methods import METHODS
from wate_dist.store.manifest import Manifest
from wate_dist.study import comparison, verdicts
from wate_dist.study.summary import KEYS

_Measures = dict[str, tuple[str, Callable[[float], str]]]
_MEASURES: _Measures = {
    "arbias_pct": ("ARBias%", lambda value: fixed(value, 2)),
    "rmse": ("RMSE", number),
    "coverage_pct": ("CP%", lambda value: fixed(value, 2)),
    "median_se": ("SE", number),
    "esd": ("ESD", number),
    "median_re": ("RE", number),
}
_OF_INTERVALS: _Measures = {
    "mean_width": ("Width", number),
    "rejection_pct": ("Reject%", lambda value: fixed(value, 1)),
}
_FURTHER: _Measures = {
    "relative_bias_pct": ("Bias%", lambda value: fixed(value, 2)),
    "model_se": ("Model SE", number),
    "model_se_error_pct": ("SE error%", lambda value: fixed(value, 1)),
    "debiased_coverage_pct": ("Debiased CP%", lambda value: fixed(value, 1)),
}
_NOTE = (
    f"{ERRORS} RE is the paper's ratio of the estimates' variance to the estimated one. It judges "
    "the standard error, and not the precision against another method."
)
_LABELS = {name: method.label for name, method in METHODS.items()}


def _side_by_side(blocks: dict[str, pd.DataFrame], measures: _Measures = _MEASURES) -> pd.DataFrame:
    """The paper's layout: a row for each estimand and method, and a block of measures a group."""
    first = next(iter(blocks.values()))
    columns = {
        ("", "Estimand"): first["estimand"].mask(first["estimand"].duplicated(), "").to_numpy(),
        ("", "Method"): first["method"].map(_LABELS).to_numpy(),
    }
    for group, cells in blocks.items():
        for measure, (label, show) in measures.items():
            columns[group, label] = with_errors(cells, measure, show)
    return pd.DataFrame(columns)


def results(stem: str, cells: pd.DataFrame) -> Iterator[ReportTable]:
    """One scenario and effect, two specifications to a table."""
    blocks = {str(name): rows for name, rows in cells.groupby("specification", sort=False)}
    names = list(blocks)
    for start in range(0, len(names), 2):
        pair = {name: blocks[name] for name in names[start : start + 2]}
        caption = f"Results under {' and '.join(pair)}. SE and RE are medians."
        data = pd.concat(pair.values())
        yield ReportTable(f"{stem}-{'-'.join(pair)}", caption, data, _side_by_side(pair), 2, _NOTE)


def intervals(stem: str, cells: pd.DataFrame) -> ReportTable:
    blocks = {str(name): rows for name, rows in cells.groupby("specification", sort=False)}
    caption = "The intervals' mean width, and how often they reject no effect."
    columns = [*KEYS, *(name + suffix for name in _OF_INTERVALS for suffix in ("", "_mcse"))]
    return ReportTable(
        f"{stem}-intervals",
        caption,
        cells[columns],
        _side_by_side(blocks, _OF_INTERVALS),
        2,
        ERRORS,
    )


def beside_paper(stem: str, both: pd.DataFrame) -> Iterator[ReportTable]:
    """One scenario and effect, ours beside the published figures."""
    for name, rows in both.groupby("specification", sort=False):
        paper = rows.assign(**{measure: rows[f"{measure}_paper"] for measure in _MEASURES})
        paper = paper.drop(columns=[f"{measure}_mcse" for measure in _MEASURES])
        text = _side_by_side({"This study": rows, "The paper": paper})
        yield ReportTable(
            f"{stem}-{name}-paper", f"{name}, beside the paper.", rows, text, 2, _NOTE
        )


def measures(
    name: str, caption: str, manifest: Manifest, cells: pd.DataFrame, which: _Measures
) -> ReportTable:
    """A row for each cell. A measure that no cell has is left out."""
    labels = digest.cell_labels(manifest, cells)
    own = {
        label: with_errors(cells, k, show)
        for k, (label, show) in which.items()
        if cells[k].notna().any()
    }
    counts = cells[[f"{k}_n" for k in which]].where(lambda n: n > 0)
    spans = zip(counts.min(axis=1).fillna(0), counts.max(axis=1).fillna(0), strict=True)
    told = (f"{a:,.0f}" if a == b else f"{a:,.0f} to {b:,.0f}" for a, b in spans)
    own["Replicates"] = ["-" if text == "0" else text for text in told]
    return ReportTable(name, caption, cells, labels.assign(**own), len(labels.columns), ERRORS)


def further(stem: str, manifest: Manifest, cells: pd.DataFrame) -> ReportTable:
    caption = (
        "Signed relative bias; the root mean square of the standard error, and its error relative "
        "to the SD of the estimates; and the coverage with the bias removed."
    )
    return measures(f"{stem}-further", caption, manifest, cells, _FURTHER)


def on_common_replicates(manifest: Manifest, cells: pd.DataFrame) -> ReportTable:
    caption = "The replicates that all methods of an estimand completed."
    which = {"bias": ("Bias", number)} | {k: _MEASURES[k] for k in ("rmse", "esd", "coverage_pct")}
    return measures("common", caption, manifest, cells, which | _OF_INTERVALS)


def truths(table: pd.DataFrame, as_in_paper: list[str]) -> ReportTable:
    keys = ["scenario", "effect"]
    wide = table.pivot_table("truth", keys, "estimand", aggfunc="first", sort=False).reset_index()
    published = comparison.published_truths().query("scenario in @as_in_paper")
    if len(published) and "heterogeneous" in set(wide["effect"]):
        paper = published.pivot(index="scenario", columns="estimand", values="truth").reset_index()
        paper = paper.assign(effect="heterogeneous (paper)").reindex(columns=wide.columns)
        wide = pd.concat([wide, paper]).sort_values("scenario", kind="stable")
    text = wide.map(lambda cell: cell if isinstance(cell, str) else number(cell, 4))
    return ReportTable("truth", "True effects.", wide, text, 2)


def coverage_overview(table: pd.DataFrame, level: float) -> ReportTable:
    by_scenario = {
        name: verdicts.coverage_by_method(rows, level)
        for name, rows in table.groupby("scenario", sort=False)
    }
    data = pd.concat(by_scenario, names=["scenario"]).reset_index()
    shown = data.assign(text=with_errors(data, "mean_distance", lambda value: fixed(value, 2)))
    text = shown.pivot_table("text", "method", "scenario", "first", sort=False)
    text = text.rename(index=_LABELS).reset_index()
    caption = f"Mean distance from {100 * level:g}% coverage, in points. Smaller is better."
    return ReportTable(
        "coverage",
        caption,
        data,
        text,
        1,
        "Upper bounds of the Monte Carlo standard errors are in parentheses.",
    )


def failures(table: pd.DataFrame) -> ReportTable:
    keys = ["scenario", "effect", "specification"]
    data = table.pivot_table("n_failed", keys, "method", aggfunc="max", sort=False)
    data = data[data.any(axis=1)].reset_index()
    caption = "Replicates with no standard error: the most for any estimand."
    return ReportTable("failures", caption, data, data.astype(str).rename(columns=_LABELS), 3)
