"""A study's summary for a terminal, in 100 columns where it fits."""

import io
import textwrap
from typing import Any

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from wate_dist.errors import counted, printable
from wate_dist.notices import as_command
from wate_dist.reporting.study import digest
from wate_dist.results.labels import fixed, number, to_precision
from wate_dist.stats.methods import METHODS
from wate_dist.store.opening import is_temporary
from wate_dist.study import pitfalls, verdicts
from wate_dist.study.summary import Summary

WIDTH, SCREEN = 100, 24
_MOST_ROWS, _MOST_METHODS = 10, 9


def _coverage(value: float, used: int, level: float) -> Text:
    text = digest.marked_coverage(value, used, level)
    return Text(text, "bold red" * text.endswith("*"))


def _table(cells: pd.DataFrame, level: float) -> Table:
    table = Table(box=box.SIMPLE_HEAD, padding=0, show_edge=False)
    table.add_column("\nEstimand", no_wrap=True)
    methods = [METHODS[name].label.replace(" ", "\n") for name in cells["method"].unique()]
    for title in ("Truth", "Bias%", "RMSE", "ESD", "", *methods):
        table.add_column(title, justify="right", no_wrap=True)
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


def _text_table(text: pd.DataFrame, labels: int) -> Table:
    table = Table(box=box.SIMPLE_HEAD, padding=0, show_edge=False)
    for i, (title, cells) in enumerate(text.items()):
        if i < labels:
            table.add_column(Text(printable(str(title))), overflow="fold")
        else:
            heading = Text("\n".join(map(printable, str(title).split("\n"))))
            width = max(*map(len, heading.plain.splitlines()), cells.str.len().max())
            table.add_column(heading, justify="right", no_wrap=True, min_width=width)
    for row in text.to_numpy():
        table.add_row(*(Text(cell, "bold red" * cell.endswith("*")) for cell in row))
    return table


def _as_in_the_paper(summary: Summary) -> bool:
    """The grid's methods are then columns."""
    return summary.manifest.is_grid and not summary.manifest.factors


def _tables(summary: Summary) -> list[tuple[str, Table]]:
    if _as_in_the_paper(summary):
        level = summary.manifest.configuration["level"]
        return [(title, _table(cells, level)) for title, cells in digest.blocks(summary)]
    return [(title, _text_table(text, labels)) for title, text, labels in digest.tables(summary)]


def _write(console: Console, summary: Summary, output: str) -> None:
    for title, table in _tables(summary):
        console.print(f"\n{title}", style="bold")
        needed = console.measure(table, options=console.options.update_width(2 * WIDTH)).maximum
        console.width = max(WIDTH, needed)  # a long line is better than a figure cut short
        console.print(table)
    said = digest.closing_lines(summary, by_cell=not _as_in_the_paper(summary))
    console.print(_wrapped(["", *said]), soft_wrap=True)
    _close(console, summary, output)


def _coverage_table(summary: Summary) -> tuple[Table, list[str]]:
    """Estimands by methods, for the first scenario; and what that leaves out."""
    manifest, cells = summary.manifest, summary.table[summary.table["estimand"] != ""]
    first = cells.head(1)[["scenario", "specification"] if manifest.is_grid else ["scenario"]]
    cells, level = cells.merge(first), manifest.configuration["level"]
    measure, what = "coverage_pct", f"Coverage of {100 * level:g}% intervals"
    if cells[measure].isna().all():
        measure, what = "rejection_pct", "Rejection of no effect"
    names = pitfalls.method_names(manifest, cells)
    names = names.map(lambda name: METHODS[name].label) if manifest.is_grid else names
    names = pitfalls.marked(names, pitfalls.is_unequal(manifest, cells), [names])
    rows = cells["estimand"] + (", " + cells["effect"] if cells["effect"].nunique() > 1 else "")
    cells = cells.assign(name=names, row=rows)
    lowest = cells.sort_values(measure, kind="stable").drop_duplicates(["row", "name"])
    texts = [
        digest.marked_coverage(value, n, level) if measure == "coverage_pct" else fixed(value, 1)
        for value, n in lowest[[measure, f"{measure}_n"]].to_numpy()
    ]
    text = lowest.assign(text=texts).pivot(index="row", columns="name", values="text")
    text = text.reindex(index=cells["row"].unique(), columns=cells["name"].unique()).fillna("-")
    shown = text.iloc[:_MOST_ROWS, :_MOST_METHODS].rename(columns=lambda x: x.replace(" ", "\n", 1))
    table = _text_table(
        shown.rename(index=printable).rename_axis(index="Estimand").reset_index(), 1
    )
    said = f"{what} in {', '.join(first.iloc[0])}, %"
    said += ": the lowest of any condition." if manifest.factors else "."
    said += " * is outside the Monte Carlo band." if measure == "coverage_pct" else ""
    if shown.shape != text.shape:
        said += f" This is the start of {len(text):,} rows by {text.shape[1]:,} methods."
    return table, [printable(said)]


def _write_one_screen(console: Console, summary: Summary, output: str) -> None:
    table, said = _coverage_table(summary)
    console.print(table)
    if failed := int(summary.table["n_failed"].max()):
        said.append(f"A method failed in up to {counted(failed, 'replicate')} of a cell.")
    said += [*(f"Warning: {text}" for text in summary.warnings()), summary.completeness()]
    console.print(_wrapped(["", *map(printable, said)]), soft_wrap=True)
    command = as_command("wate-dist", "aggregate", f"output={output}")
    console.print(f"For every table, run: {command}", soft_wrap=True)
    _close(console, summary, output)


def _wrapped(lines: list[str]) -> str:
    return "\n".join(textwrap.fill(line, WIDTH, subsequent_indent="  ") for line in lines)


def _close(console: Console, summary: Summary, output: str) -> None:
    lines = []
    if is_temporary(output):
        lines.append("This study lasts until Python exits. Set `output` to keep one.")
    else:
        lines.append(f"Summary: {output}/summary.csv")
        if not verdicts.is_calibration(summary):
            command = as_command("wate-dist", "report", f"output={output}")
            lines.append(f"For the report, run: {command}")
    console.print("\n".join(lines), soft_wrap=True)
    if verdicts.is_calibration(summary):
        console.print(_wrapped(["", *verdicts.calibration_verdicts(summary)]), soft_wrap=True)


def _console(**options: Any) -> Console:
    return Console(
        width=WIDTH, markup=False, highlight=False, emoji=False, force_jupyter=False, **options
    )


def print_summary(summary: Summary, output: str) -> None:
    _write(_console(), summary, output)


def print_one_screen(summary: Summary, output: str) -> None:
    """All of it if that fits; or else the coverage, every warning, and where the rest is."""
    fits = len(summary.table) < SCREEN and summary_text(summary, output).count("\n") < SCREEN
    has_cells = (summary.table["estimand"] != "").any()
    (_write_one_screen if has_cells and not fits else _write)(_console(), summary, output)


def summary_text(summary: Summary, output: str) -> str:
    _write(_console(file=(text := io.StringIO()), color_system=None), summary, output)
    return text.getvalue().strip("\n")
