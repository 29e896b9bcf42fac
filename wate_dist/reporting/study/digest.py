"""A study's summary as text, for a terminal, a notebook or a report."""

import html
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from wate_dist.errors import counted, listing, printable
from wate_dist.reporting.render.html import as_cell, paragraphs
from wate_dist.results.labels import fixed, number, to_precision
from wate_dist.stats.methods import METHODS
from wate_dist.store.manifest import Manifest
from wate_dist.study import pitfalls, verdicts
from wate_dist.study.conditions.condition import column_names, level_text
from wate_dist.study.measures import coverage_band
from wate_dist.study.summary import Summary

LABEL_COLUMNS = 3
ERRORS = "Monte Carlo standard errors are in parentheses."
_MOST_CELLS = 60  # in one block, for each to have a line
_OVER_CONDITIONS = (
    "Each line sums up all conditions. CP% is the coverage, and Reject% the rejection of no "
    "effect. Worst is the condition whose coverage is furthest from the level. MCSE is the largest "
    "Monte Carlo standard error of those figures."
)
_COUNTS = {
    "n_separated": ("replicate", "had a separated fit"),
    "n_rank_deficient": ("replicate", "dropped a column"),
    "failed_resamples": ("resample", "had to be left out"),
    "irregular_resamples": ("kept resample", "had a separated fit or dropped a column"),
}


def marked_coverage(value: float, used: int, level: float) -> str:
    low, high = coverage_band(level, used)
    return fixed(value, 1) + ("*" if value < low or value > high else " ")


def blocks(summary: Summary) -> Iterator[tuple[str, pd.DataFrame]]:
    """The summary in parts of one table each, with their titles."""
    keys = ["scenario", "effect", "specification"][: 2 + summary.manifest.is_grid]
    for (scenario, effect, *rest), cells in summary.table.groupby(keys, sort=False):
        named = [f"{effect} effect"] * (summary.manifest.is_grid or effect != "custom")
        yield ", ".join([scenario, *named, *rest]), cells


def _or_infinite(show: Callable[[float], str], value: float) -> str:
    """As is the width of a one-sided interval, which is not the same as missing."""
    return str(value) if np.isinf(value) else show(value)


def _beside(cells: pd.DataFrame, measure: str, texts: list[str]) -> list[str]:
    """Each figure with its Monte Carlo error, which has as many decimals unless it would vanish."""
    if f"{measure}_mcse" not in cells:
        return texts
    told = []
    for text, value, error in zip(texts, cells[measure], cells[f"{measure}_mcse"], strict=True):
        figure, error = text.rstrip("* "), 0 if error < 1e-13 * abs(value) else error
        short = fixed(error, len(figure.partition(".")[2]))
        if "e" in figure or (error > 0 and not short.strip("0.")):
            short = number(error, 1 + ("e" in figure or error < 1e-3))
        told.append(f"{text.rstrip()} ({short})" if np.isfinite(error) else text.rstrip())
    return told


def with_errors(cells: pd.DataFrame, measure: str, show: Callable[[float], str]) -> list[str]:
    return _beside(cells, measure, [_or_infinite(show, value) for value in cells[measure]])


def cell_labels(manifest: Manifest, cells: pd.DataFrame) -> pd.DataFrame:
    names = {"Estimand": "estimand", "Analysis": "specification", "Method": "method"}
    varying = (key for key in ("scenario", "effect") if cells[key].nunique() > 1)
    names = (
        {key.title(): key for key in varying}
        | {k: k for k in column_names(manifest.factors).values()}
        | names
    )
    return pd.DataFrame(
        {
            title: [printable(level_text(x)) or "-" for x in cells[key]]
            for title, key in names.items()
        }
    )


def marked(manifest: Manifest, cells: pd.DataFrame) -> pd.DataFrame:
    """A method that lacks replicates which the others have says so in its name."""
    is_unequal, each_alone = pitfalls.is_unequal(manifest, cells), [cells.index.to_series()]
    return cells.assign(method=pitfalls.marked(cells["method"], is_unequal, each_alone))


def cell_texts(cells: pd.DataFrame, level: float, errors: bool = False) -> pd.DataFrame:
    """A row for each cell, with each estimand's together."""
    cells = cells.iloc[pd.factorize(cells["estimand"])[0].argsort(kind="stable")]
    names = {"Estimand": "estimand", "Analysis": "specification", "Method": "method"}
    columns = {title: [printable(x) or "-" for x in cells[key]] for title, key in names.items()}
    spread = cells[["esd", "median_se"]].max(axis=1)
    columns["Truth"] = list(map(to_precision, cells["truth"], 10 * spread))
    covered = cells[["coverage_pct", "coverage_pct_n"]].to_numpy()
    figures = {
        ("Bias", "bias"): map(to_precision, cells["bias"], spread),
        ("ESD", "esd"): map(number, cells["esd"]),
        ("RMSE", "rmse"): map(number, cells["rmse"]),
        ("SE", "median_se"): map(number, cells["median_se"]),
        ("CP%", "coverage_pct"): (marked_coverage(value, n, level) for value, n in covered),
        ("Width", "mean_width"): (_or_infinite(number, x) for x in cells["mean_width"]),
        ("Reject%", "rejection_pct"): (fixed(value, 1) for value in cells["rejection_pct"]),
    }
    for (title, measure), shown in figures.items():
        if errors or measure != "rmse":  # a terminal has no room for it
            texts = _beside(cells, measure, list(shown)) if errors else list(shown)
            counts = zip(texts, cells[f"{measure}_n"], cells["n_used"], strict=True)
            columns[title] = [
                f"{x.rstrip()} [{n:,}]" if 0 < n < used else x for x, n, used in counts
            ]
    if "seconds" in cells:
        columns["Seconds"] = [number(value, 2) for value in cells["seconds"]]
    if cells["n_failed"].any():
        columns["Failed"] = [f"{n:,}" for n in cells["n_failed"]]
    return pd.DataFrame(columns)


def factor_columns(summary: Summary) -> list[str]:
    return list(column_names(summary.manifest.factors).values())


def _each_cell(cells: pd.DataFrame, factors: list[str], level: float, errors: bool) -> pd.DataFrame:
    cells = cells.iloc[pd.factorize(cells["estimand"])[0].argsort(kind="stable")]
    levels = cells[factors].map(lambda value: printable(level_text(value)))
    return pd.concat([levels.reset_index(drop=True), cell_texts(cells, level, errors)], axis=1)


def _span(values: pd.Series) -> str:
    return f"{values.min():.1f} to {values.max():.1f}" if values.notna().any() else "-"


def _over_conditions(cells: pd.DataFrame, level: float) -> pd.DataFrame:
    lines, keys = [], ["estimand", "specification", "method"]
    for (estimand, analysis, method), own in cells.groupby(keys, sort=False):
        distance = (own["coverage_pct"] - 100 * level).abs().dropna()
        lines.append(
            {
                "Estimand": printable(str(estimand)) or "-",
                "Analysis": printable(str(analysis)),
                "Method": printable(str(method)) or "-",
                "Worst": printable(own["condition"][distance.idxmax()]) if len(distance) else "-",
                "Mean CP%": fixed(own["coverage_pct"].mean(), 1),
                "CP%": _span(own["coverage_pct"]),
                "Reject%": _span(own["rejection_pct"]),
                "MCSE": fixed(own[["coverage_pct_mcse", "rejection_pct_mcse"]].max(axis=None), 1),
                "Failed": f"{own['n_failed'].sum():,}",
            }
        )
    table = pd.DataFrame(lines)
    return table.iloc[pd.factorize(table["Estimand"])[0].argsort(kind="stable")]


def is_brief(summary: Summary) -> bool:
    is_long = (len(cells) > _MOST_CELLS for _, cells in blocks(summary))
    return not (summary.manifest.factors and any(is_long))


def tables(summary: Summary, errors: bool = False) -> Iterator[tuple[str, pd.DataFrame, int]]:
    """Each block's title, its text, and the number of its columns that are labels."""
    factors, level = factor_columns(summary), summary.manifest.configuration["level"]
    brief = is_brief(summary)
    for title, cells in blocks(summary):
        if brief:
            text = _each_cell(marked(summary.manifest, cells), factors, level, errors)
            yield title, text, len(factors) + LABEL_COLUMNS
        else:
            names = [cells["specification"], cells["method"]]
            is_unequal = pitfalls.is_unequal(summary.manifest, cells)
            methods = pitfalls.marked(cells["method"], is_unequal, names)
            yield title, _over_conditions(cells.assign(method=methods), level), LABEL_COLUMNS + 1


def about_intervals(summary: Summary) -> Iterator[str]:
    table = summary.table
    if "interval_kind" in table and len(wald := table[table["interval_kind"] == "wald"]):
        names = listing(pitfalls.method_names(summary.manifest, wald).unique(), 12)
        yield printable(f"Wald intervals, with the normal quantile, are those of {names}.")


def legend(summary: Summary, by_cell: bool = True) -> str:
    if not is_brief(summary):
        return _OVER_CONDITIONS
    level = summary.manifest.configuration["level"]
    low, high = coverage_band(level, summary.table["n_used"].max())
    text = (
        f"CP%: coverage of {100 * level:g}% intervals; * is outside the Monte Carlo band, "
        f"{low:.2f} to {min(high, 100):.2f}. SE: median standard error. ESD: SD of the estimates."
    )
    if by_cell:
        text += " Width: of the mean interval. Reject%: of no effect, so power or type I error."
    else:
        labels = {name: METHODS[name].label for name in summary.table["method"].unique()}
        if ids := [f"{label} is {name}" for name, label in labels.items() if label.lower() != name]:
            text += f" In `methods`, {', '.join(ids)}."
    counts = summary.table[
        [f"{name}_n" for name in ("esd", "median_se", "mean_width", "rejection_pct")]
    ]
    if by_cell and (counts.gt(0) & counts.lt(summary.table["n_used"], axis=0)).any(axis=None):
        text += " In brackets: the replicates that define a figure, where some do not."
    if "seconds" in summary.table:
        text += " Seconds: for one call of the analysis."
    if "scale" in summary.table and (summary.table["scale"] != "difference").any():
        text += " For ratios, bias, ESD, SE and width are of the logarithm."
    return text


def _trouble(cells: pd.DataFrame) -> Iterator[str]:
    if "seconds" in cells:  # the user's analyses, whose methods may share names
        cells = cells.assign(method=(cells["specification"] + " " + cells["method"]).str.strip())
    worst = cells.loc[cells.groupby("method", sort=False)["n_failed"].idxmax()]
    for reasons, rows in worst[worst["n_failed"] > 0].groupby("failures", sort=False):
        where = f" of {rows['condition'].iloc[0]}" if "condition" in rows else ""
        count = counted(rows["n_failed"].max(), "replicate")
        yield f"{listing(rows['method'])} failed in {count}{where} ({reasons})"
    for column, (noun, words) in _COUNTS.items():
        if column in cells and (most := cells[column].max()):
            yield f"{counted(most, noun)} {words}"


def trouble(summary: Summary) -> list[str]:
    """A line for each scenario and effect that had any, giving the most in any one cell."""
    groups = summary.table.groupby(["scenario", "effect"], sort=False)
    found = ((", ".join(key), "; ".join(_trouble(cells))) for key, cells in groups)
    return [printable(f"{title}: {text}.") for title, text in found if text]


def closing_lines(summary: Summary, by_cell: bool = True) -> list[str]:
    lines = [legend(summary, by_cell), *about_intervals(summary)]
    if problems := trouble(summary):
        lines += ["", "Trouble, as the most in any one cell:", *problems]
    lines += [*(f"Warning: {text}" for text in summary.warnings()), "", summary.completeness()]
    return list(map(printable, lines))


def summary_html(summary: Summary) -> str:
    shown, lines = list(tables(summary)), closing_lines(summary)
    parts = [
        f"<details{' open' * (i == 0 or len(shown) < 4)}><summary>{html.escape(title)}</summary>"
        f"{text.to_html(index=False)}</details>"
        for i, (title, text, _) in enumerate(shown)
    ]
    if verdicts.is_calibration(summary):
        lines += verdicts.calibration_verdicts(summary)
    return as_cell("".join(parts) + paragraphs(lines))
