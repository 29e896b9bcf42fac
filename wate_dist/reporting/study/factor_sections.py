"""A study's measures against its factors. Users' labels never go into a file's name."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from wate_dist import checks
from wate_dist.errors import InputError, listing, printable
from wate_dist.reporting import style
from wate_dist.reporting.render.document import ReportFigure, Section
from wate_dist.reporting.render.table import ReportTable
from wate_dist.reporting.study import digest
from wate_dist.reporting.study.factor_plots import SERIES, TITLES, FactorPlot
from wate_dist.stats.methods import METHODS
from wate_dist.study.conditions.condition import level_text
from wate_dist.study.summary import Summary

_REPORTED = ("coverage_pct", "bias", "rmse", "median_re", "mean_width", "rejection_pct", "power")
_IN_FULL, _MOST_GROUPS = 3, 15  # groups with every measure; and with at least their first
_MOST_SERIES = 9
KEY = (
    "Vertical lines and shading are 95% Monte Carlo intervals, and a dashed line is the ideal "
    "value. Relative efficiency is the estimates' variance over the median estimated one: above 1, "
    "the standard error is too small. In a nested loop plot, the staircases show each condition's "
    "levels, in the order that their labels give. Conditions share their random numbers, so their "
    "Monte Carlo errors are correlated."
)


def _group_keys(summary: Summary) -> list[str]:
    """The cells of one figure agree in these."""
    return ["effect", "specification" if summary.manifest.is_grid else "scale", "estimand"]


def _draw(summary: Summary, cells: pd.DataFrame, measure: str) -> Figure | None:
    if summary.manifest.is_grid:
        names = cells["method"].map(lambda name: METHODS[name].label)
        looks = {METHODS[m].label: style.METHOD_STYLES[m] for m in cells["method"].unique()}
    else:
        names = cells["method"]
        if cells["specification"].nunique() > 1:
            names = cells["specification"] + ": " + names
        looks = {name: style.series_style(i) for i, name in enumerate(names.unique())}
    factors = digest.factor_columns(summary)
    varying = [name for name in ("scenario", *factors) if cells[name].nunique() > 1]
    drawing = FactorPlot(
        cells.assign(**{SERIES: names}),
        varying or factors[:1],
        looks,
        "rejection_pct" if measure == "power" else measure,
        summary.manifest.configuration["level"],
    )
    if cells[drawing.measure].isna().all():
        return None
    return drawing.power() if measure == "power" else drawing.against_factors()


def plot(summary: Summary, measure: str, chosen: Mapping[str, Any]) -> Figure:
    if not summary.manifest.factors:
        raise InputError("This study has no conditions to plot against. Use report() instead.")
    measure = checks.choice("measure", measure, [*TITLES, "power"])
    cells = summary.table[summary.table["estimand"] != ""]
    checks.known_keys(chosen, list(cells.columns))
    for column, wanted in chosen.items():
        texts = cells[column].map(level_text)
        cells = cells[
            texts.isin(
                checks.choices(column, map(level_text, checks.as_list(wanted)), texts.unique())
            )
        ]
    for key in _group_keys(summary):
        if cells[key].nunique() > 1:
            raise InputError(
                f"Choose one {key}, with {key}=. There are: {listing(cells[key].unique())}."
            )
    if (figure := _draw(summary, cells, measure)) is None:
        raise InputError(
            f"These cells have no {measure} to draw. Most measures need a truth. Power curves need "
            "one that varies, and at most 24 panels: choose some levels of the other factors."
        )
    return figure


def _groups(summary: Summary) -> Iterator[tuple[str, pd.DataFrame]]:
    table = summary.table[summary.table["estimand"] != ""]
    for (effect, within, estimand), cells in table.groupby(_group_keys(summary), sort=False):
        words = [str(estimand), *([] if effect == "custom" else [f"{effect} effect"])]
        words += [str(within)] if within != "difference" else []
        series = cells.groupby(["specification", "method"], sort=False).ngroup()
        for _, part in cells.groupby(series // _MOST_SERIES):
            yield printable(", ".join(words)), part


def _figure_sections(summary: Summary) -> Iterator[Section]:
    groups = list(_groups(summary))
    for number, (title, cells) in enumerate(groups[:_MOST_GROUPS], 1):
        figures = []
        for measure in _REPORTED:
            if figure := _draw(summary, cells, measure):
                caption = f"{TITLES.get(measure, 'Power curves')}: {title}."
                figures.append(ReportFigure.of(f"conditions-{number}-{measure}", caption, figure))
                if number > _IN_FULL:
                    break
        yield Section(title, figures=figures, folded=number > _IN_FULL)
    if len(groups) > _IN_FULL:
        text = (
            f"Of {len(groups):,} sets of figures, the first {_IN_FULL} are drawn in full, and the "
            f"first {min(len(groups), _MOST_GROUPS)} have one measure or more. summary.csv has "
            "every number, and load_study(output).plot(measure, estimand=...) draws any of them."
        )
        yield Section("Other figures", [text])


def sections(summary: Summary) -> list[Section]:
    tables = [
        ReportTable(f"conditions-{number}", printable(f"{title}."), text, text, labels)
        for number, (title, text, labels) in enumerate(digest.tables(summary), 1)
    ]
    shown = Section("Tables", [digest.legend(summary)], tables=tables, folded=len(tables) > 2)
    return [*_figure_sections(summary), shown]
