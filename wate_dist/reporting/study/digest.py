"""A study's summary as text, for a terminal, a notebook or a report."""

from collections.abc import Iterator

import pandas as pd

from wate_dist.errors import printable
from wate_dist.reporting.study.trouble import trouble
from wate_dist.results.digits import fixed, number, to_precision
from wate_dist.stats.methods import METHODS
from wate_dist.study.measures import coverage_band
from wate_dist.study.summary import Summary

LABEL_COLUMNS = 3


def marked_coverage(value: float, used: int, level: float) -> str:
    low, high = coverage_band(level, used)
    return fixed(value, 1) + ("*" if value < low or value > high else " ")


def blocks(summary: Summary) -> Iterator[tuple[str, pd.DataFrame]]:
    """The summary in parts of one table each, with their titles."""
    keys = ["scenario", "effect", "specification"][: 2 + summary.manifest.is_grid]
    for (scenario, effect, *rest), cells in summary.table.groupby(keys, sort=False):
        named = [f"{effect} effect"] * (summary.manifest.is_grid or effect != "custom")
        yield ", ".join([scenario, *named, *rest]), cells


def cell_texts(cells: pd.DataFrame, level: float) -> pd.DataFrame:
    """A row for each cell, with each estimand's together."""
    cells = cells.iloc[pd.factorize(cells["estimand"])[0].argsort(kind="stable")]
    names = {"Estimand": "estimand", "Analysis": "specification", "Method": "method"}
    columns = {title: [printable(x) or "-" for x in cells[key]] for title, key in names.items()}
    spread = cells[["esd", "median_se"]].max(axis=1)
    columns["Truth"] = list(map(to_precision, cells["truth"], 10 * spread))
    columns["Bias"] = list(map(to_precision, cells["bias"], spread))
    for title, key in (("ESD", "esd"), ("SE", "median_se")):
        columns[title] = list(map(number, cells[key]))
    used = cells[["coverage_pct", "n_used"]].to_numpy()
    columns["CP%"] = [marked_coverage(value, n, level) for value, n in used]
    columns["Width"] = list(map(number, cells["mean_width"]))
    columns["Reject%"] = [fixed(value, 1) for value in cells["rejection_pct"]]
    if "seconds" in cells:
        columns["Seconds"] = [number(value, 2) for value in cells["seconds"]]
    if cells["n_failed"].any():
        columns["Failed"] = [f"{n:,}" for n in cells["n_failed"]]
    return pd.DataFrame(columns)


def legend(summary: Summary, by_cell: bool) -> str:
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
    if "seconds" in summary.table:
        text += " Seconds: for one call of the analysis."
    if "scale" in summary.table and (summary.table["scale"] != "difference").any():
        text += " For ratios, bias, ESD, SE and width are of the logarithm."
    return text


def notes(summary: Summary, by_cell: bool = False) -> list[str]:
    lines = [legend(summary, by_cell or not summary.manifest.is_grid)]
    if len(problems := trouble(summary.table)):
        lines += ["", "Trouble, as the most in any one cell:"]
        lines += [f"{scenario}, {effect}: {text}" for scenario, effect, text in problems.values]
    lines += [*(f"Warning: {text}" for text in summary.warnings()), "", summary.completeness()]
    return list(map(printable, lines))
