"""The forest plot: a row for each estimand, subgroup and pair of arms."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from wate_dist import checks
from wate_dist.errors import unknown
from wate_dist.reporting import style, words
from wate_dist.reporting.findings import Findings

MOST_ROWS = 60


@dataclass(frozen=True)
class Choice:
    """Which rows of the table. What is not named is not narrowed, but for the measure."""

    measure: str | None = None
    time: float | None = None
    method: str | None = None
    estimand: str | None = None

    def rows(self, findings: Findings) -> pd.DataFrame:
        table = findings.table
        if "measure" in table:
            measures = findings.settings["measures"]
            timed = [name for name in measures if self.time is None or name != "hazard_ratio"]
            measure = checks.choice("measure", self.measure or (timed or measures)[-1], measures)
            table = table[table["measure"] == measure]
            if measure != "hazard_ratio":
                horizons = findings.settings["horizons"]
                if (time := horizons[-1] if self.time is None else self.time) not in horizons:
                    raise unknown("horizon", time, (f"{each:.15g}" for each in horizons))
                table = table[table["time"] == time]
        for key in ("method", "estimand"):
            table = table[table[key] == getattr(self, key)] if getattr(self, key) else table
        most = MOST_ROWS * table["method"].nunique()
        if findings.several and len(table) > most:  # of very many pairs, those with the reference
            table = table[table["versus"] == findings.control]
        return table.head(4 * most)


def height(findings: Findings, **choices: object) -> float:
    table = Choice(**choices).rows(findings)  # type: ignore[arg-type]
    return 1.3 + len(table) * (0.1 + 0.2 / table["method"].nunique())


def _labels(findings: Findings, rows: pd.DataFrame) -> list[str]:
    parts = [list(rows["estimand"])] * (rows["estimand"].nunique() > 1 or not findings.subgroups)
    if findings.subgroups:
        parts.append(style.shorten_apart(list(rows["subgroup"]), 20))
    if findings.several:
        names = dict(zip(findings.arms, style.shorten_apart(list(findings.arms), 14), strict=True))
        parts.append([f"{names[a]} vs {names[b]}" for a, b in rows[["arm", "versus"]].to_numpy()])
    return list(map(": ".join, zip(*parts, strict=True)))


def _ratio_axis(ax: Axes) -> None:
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    if high / low < 30:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(5))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_locator(ticker.NullLocator())


def forest(findings: Findings, ax: Axes, **choices: object) -> None:
    table = Choice(**choices).rows(findings)  # type: ignore[arg-type]
    methods = list(table["method"].unique())
    first, span = table[table["method"] == methods[0]], min(0.8, 0.2 * len(methods))
    for method, offset in zip(methods, style.dodge(len(methods), span), strict=True):
        own, look = table[table["method"] == method], style.METHOD_STYLES[method]
        look = look if len(methods) > 1 else {"color": "black", "marker": "s"}
        places = np.arange(len(own)) + offset
        ax.hlines(places, own["ci_low"], own["ci_high"], color=look["color"])
        ax.plot(own["estimate"], places, linestyle="", markersize=4.5, **look)
    for place in np.flatnonzero(first["estimate"].isna()).tolist():
        where = ax.get_yaxis_transform()
        ax.text(0.02, place, "no estimate", transform=where, va="center", color="0.4", size=9)
    null = int(findings.ratios(table).any())
    low, high = ax.get_xlim()
    if len(methods) == 1 or low < null < high:  # else it would squeeze the methods' differences
        ax.axvline(null, **style.GUIDE)
    if null and table["estimate"].notna().any():
        _ratio_axis(ax)
    effect = style.shorten(words.effect_name(findings, first.iloc[0]), 52)
    level = 100 * findings.settings["level"]
    ax.set_xlabel(f"{effect[0].upper()}{effect[1:]}\nwith {level:g}% interval", parse_math=False)
    style.label_rows(ax, _labels(findings, first), most=60)
    if findings.subgroups:
        ax.set_ylabel(style.shorten(findings.settings["by"]), parse_math=False)
    if len(methods) > 1:
        style.method_legend(ax, methods)
