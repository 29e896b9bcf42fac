"""A study's summary in 100 columns."""

import textwrap

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from wate_dist.errors import printable
from wate_dist.reporting.formats import fixed, number, to_precision
from wate_dist.reporting.trouble import trouble
from wate_dist.stats.methods import METHODS
from wate_dist.study import verdicts
from wate_dist.study.measures import coverage_band
from wate_dist.study.summary import Summary

WIDTH = 100


def _coverage(value: float, used: int, level: float) -> Text:
    low, high = coverage_band(level, used)
    outside = value < low or value > high
    return Text(fixed(value, 1) + ("*" if outside else " "), "bold red" if outside else "")


def _table(cells: pd.DataFrame, level: float) -> Table:
    table = Table(box=box.SIMPLE_HEAD, padding=0, show_edge=False)
    table.add_column("\nEstimand", overflow="fold")
    methods = [METHODS[name].label.replace(" ", "\n") for name in cells["method"].unique()]
    for title in ("Truth", "Bias%", "RMSE", "ESD", "", *methods):
        table.add_column(title, justify="right", min_width=6 if title else 3, overflow="fold")
    for estimand, rows in cells.groupby("estimand", sort=False):
        point = rows.loc[rows["n_used"].idxmax()]  # methods differ only in which replicates failed
        table.add_row(
            Text(str(estimand)),
            to_precision(point["truth"], 10 * point["esd"]),
            fixed(point["arbias_pct"], 2),
            number(point["rmse"]),
            number(point["esd"]),
            "CP%",
            *(_coverage(c, n, level) for c, n in rows[["coverage_pct", "n_used"]].values),
        )
        table.add_row(*[""] * 5, "SE", *(number(se) for se in rows["median_se"]), style="dim")
    return table


def print_summary(summary: Summary, output: str) -> None:
    console = Console(width=WIDTH, markup=False, highlight=False, emoji=False)
    level = summary.manifest.configuration["level"]
    for key, cells in summary.table.groupby(["scenario", "effect", "specification"], sort=False):
        console.print("\n{}, {} effect, {}".format(*key), style="bold")
        console.print(_table(cells, level))

    low, high = coverage_band(level, summary.table["n_used"].max())
    lines = [
        "",
        f"CP%: coverage of {100 * level:g}% intervals; * is outside the Monte Carlo band, "
        f"{low:.2f} to {min(high, 100):.2f}. SE: median standard error. ESD: SD of the estimates.",
    ]
    if len(problems := trouble(summary.table)):
        lines += ["", "Trouble, as the most in any one cell:"]
        lines += [f"{scenario}, {effect}: {text}" for scenario, effect, text in problems.values]
    lines += [
        *(f"Warning: {printable(text)}" for text in summary.warnings()),
        "",
        summary.completeness(),
    ]
    print("\n".join(textwrap.fill(line, WIDTH, subsequent_indent="  ") for line in lines))
    print(f"Summary: {output}/summary.csv")
    if verdicts.is_calibration(summary):
        print()
        for line in verdicts.calibration_verdicts(summary):
            print(textwrap.fill(line, WIDTH, subsequent_indent="  "))
