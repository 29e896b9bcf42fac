"""The plots of one analysis. Each draws on the axes that it is given."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from wate_dist.reporting import style
from wate_dist.reporting.findings import Findings

MOST_COVARIATES = 40
MOST_PAIRS = 40
BALANCED = 0.1


def _plotted(findings: Findings) -> pd.DataFrame:
    """The effects; of very many pairs, only those with the reference."""
    table = findings.table
    crowded = findings.several and len(table) > MOST_PAIRS * len(findings.settings["methods"])
    return table[table["versus"] == findings.control] if crowded else table


def _forest(findings: Findings, ax: Axes) -> None:
    table, settings = _plotted(findings), findings.settings
    methods = settings["methods"]
    first = table[table["method"] == methods[0]]
    rows, labels = np.arange(len(first)), list(first["estimand"])
    if findings.several:
        names = dict(zip(findings.arms, style.shorten_apart(list(findings.arms), 14), strict=True))
        short = first[["arm", "versus"]].map(names.get)
        labels = list(first["estimand"] + ": " + short["arm"] + " vs " + short["versus"])
    for method, offset in zip(
        methods, style.dodge(len(methods), min(0.8, 0.2 * len(methods))), strict=True
    ):
        own, look = table[table["method"] == method], style.METHOD_STYLES[method]
        ax.hlines(rows + offset, own["ci_low"], own["ci_high"], color=look["color"])
        ax.plot(own["estimate"], rows + offset, linestyle="", markersize=4.5, **look)
    null = 0 if settings["scale"] == "difference" else 1
    if null:
        ax.set_xscale("log")
    low, high = ax.get_xlim()
    if null and high / low < 30:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(5))
    if null:
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_locator(ticker.NullLocator())
    if low < null < high:
        ax.axvline(null, **style.GUIDE)
    effect = settings["scale"].replace("_", " ").capitalize()
    outcome = style.shorten(settings["outcome"], 24)
    ax.set_xlabel(
        f"{effect} in {outcome}\nwith {100 * settings['level']:g}% interval", parse_math=False
    )
    style.label_rows(ax, labels, most=48)
    style.method_legend(ax, methods)


def _arm_labels(findings: Findings) -> list[str]:
    return [f"Treated ({findings.treated})", f"Control ({findings.control})"]


def _overlap_of_several(findings: Findings, ax: Axes) -> None:
    """A band for each arm: its score among its own rows above the line, and the others' below."""
    groups = findings.score_counts, findings.outside_score_counts
    for row, arm in enumerate(findings.arms):
        shares = np.array([np.array(counts[arm]) / sum(counts[arm]) for counts in groups])
        heights = 0.45 * shares / shares.max() * [[-1], [1]]  # rows run downwards
        edges = np.linspace(0, 1, shares.shape[1] + 1)
        shapes = [
            ax.stairs(row + height, edges, baseline=row, fill=True, color=colour)
            for height, colour in zip(heights, style.ARM_COLOURS.values(), strict=True)
        ]
        ax.axhline(row, color="0.8", linewidth=0.5)
    reached = np.flatnonzero(np.sum([own for counts in groups for own in counts.values()], axis=0))
    ax.set(xlabel="Score for the arm", xlim=(0, edges[reached[-1] + 1]))
    style.label_rows(ax, list(findings.arms))
    style.legend(ax, shapes, ["Its own rows", "All other rows"], columns=2)


def _overlap(findings: Findings, ax: Axes) -> None:
    if findings.several:
        _overlap_of_several(findings, ax)
        return
    shares = [100 * np.array(counts) / sum(counts) for counts in findings.score_counts.values()]
    shapes = style.mirrored_histogram(ax, *(share.tolist() for share in shares))
    ax.set(xlabel="Propensity score", ylabel="Percent of the arm")
    style.legend(ax, shapes, _arm_labels(findings), columns=2)


def _dots(table: pd.DataFrame, ax: Axes) -> None:
    """A row of markers for each row of the table. Its first column is the one before weighting."""
    looks = [{"color": "black", "marker": "x"}, *map(style.other_style, range(table.shape[1] - 1))]
    handles = [
        ax.plot(
            table.iloc[:, j], range(len(table)), linestyle="", markersize=5, clip_on=False, **look
        )[0]
        for j, look in enumerate(looks)
    ]
    ax.grid(axis="y", color="0.92")
    ax.set_xlim(left=0)
    style.label_rows(ax, list(table.index))
    ax.tick_params(axis="y", pad=7)  # clear of the markers at zero
    style.legend(ax, handles, list(table.columns), columns=3)


def _balance(findings: Findings, ax: Axes) -> None:
    table = findings.balance.abs()
    worst = table.max(axis=1).to_numpy().argsort()[::-1][:MOST_COVARIATES]
    shown = table.iloc[worst].sort_values("unweighted", ascending=False)
    ax.axvline(BALANCED, **style.GUIDE)
    _dots(shown, ax)
    cut = f"\n(the {len(shown)} largest of {len(table)})" * (len(shown) < len(table))
    kind = "Largest" if findings.several else "Absolute"
    ax.set_xlabel(f"{kind} standardized\nmean difference{cut}")


def _effective_sizes(findings: Findings, ax: Axes) -> None:
    ax.set_xlabel("Effective sample size")
    if findings.several:
        _dots(
            pd.concat([pd.Series(findings.arms, name="rows"), findings.effective_sizes.T], axis=1),
            ax,
        )
        return
    sizes, handles = findings.effective_sizes, []
    actual = reversed(findings.arms.values())
    for arm, offset, rows in zip(style.ARM_COLOURS, style.dodge(2), actual, strict=True):
        places, values = np.arange(len(sizes) + 1) + offset, [rows, *sizes[arm]]
        bars = ax.barh(places, values, 0.38, color=style.ARM_COLOURS[arm])
        ax.bar_label(bars, fmt="{:,.0f}", padding=2, fontsize=9)
        handles.append(bars[0])
    ax.margins(x=0.16)
    ax.locator_params(axis="x", nbins=5)
    style.label_rows(ax, ["rows", *sizes.index])
    style.legend(ax, handles, _arm_labels(findings), columns=2)


class Plot(NamedTuple):
    paint: Callable[[Findings, Axes], None]
    height: Callable[[Findings], float]  # inches
    caption: str


PLOTS = {
    "forest": Plot(
        _forest,
        lambda f: 1.5 + len(_plotted(f)) * (0.1 + 0.2 / len(f.settings["methods"])),
        "Estimates and intervals. Methods share the estimate, and differ in its standard error.",
    ),
    "overlap": Plot(
        _overlap,
        lambda f: max(3.4, 1.2 + 0.55 * len(f.arms)),
        "Propensity scores in each arm. Where only one arm has scores, effects are extrapolated.",
    ),
    "balance": Plot(
        _balance,
        lambda f: 1.7 + 0.22 * min(len(f.balance), MOST_COVARIATES),
        f"Balance before and after weighting. The dashed line is the usual limit of {BALANCED}.",
    ),
    "effective_sizes": Plot(
        _effective_sizes,
        lambda f: 1.5 + (0.3 * len(f.arms) if f.several else 0.42 * len(f.effective_sizes)),
        "The number of equally weighted rows that would give each arm's precision.",
    ),
}


def draw(name: str, findings: Findings, ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        size = (style.WIDTH, PLOTS[name].height(findings))
        ax = pyplot.figure(figsize=size, layout="constrained").subplots()
    PLOTS[name].paint(findings, style.tidy_axes(ax))
    return ax
