"""Weighted curves, with pointwise bands and the numbers at risk beneath."""

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from wate_dist.reporting import style, words
from wate_dist.reporting.findings import Findings

# Tol's muted colours, which with the dashes stay apart in grey too.
_COLOURS = ("#332288", "#CC6677", "#117733", "#88CCEE", "#999933", "#AA4499", "#44AA99", "#882255")
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_MOST_BANDS, _LINE = 6, 12  # arms; points


def height(findings: Findings, **_: object) -> float:
    return 3.7 + 0.23 * len(findings.arms)


def _numbers_at_risk(findings: Findings, curves: pd.DataFrame, ax: Axes, names: list[str]) -> None:
    assert findings.time_axis
    counts = curves.set_index(["arm", "time"])["at_risk"]
    size = 9 if counts.max() < 100_000 else 7
    indent = -8 - 0.3 * size * len(f"{counts.max():,}")

    def write(text: str, x: float, line: int, shift: float = 0, **look: object) -> None:
        place = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points"}
        look = {"ha": "center", "va": "top", "size": size, "parse_math": False} | place | look
        ax.annotate(text, (x, 0), (shift, -38 - _LINE * line), annotation_clip=False, **look)  # type: ignore[arg-type]

    write("Number at risk", 0, 0, indent + 8, ha="left", weight="bold")
    for i, (arm, name) in enumerate(zip(findings.arms, names, strict=True)):
        write(name, 0, i + 1, indent, ha="right", color=_COLOURS[i % len(_COLOURS)])
        for time in findings.time_axis.ticks:
            write(f"{counts.get((arm, time), 0):,}", time, i + 1)


def curves(findings: Findings, ax: Axes, estimand: str, kind: str, on_grid: bool = False) -> None:
    """With `on_grid`, no step falls at any row's own time."""
    table, settings = findings.curves, findings.settings
    assert findings.time_axis and findings.follow_up is not None
    table, handles = table[table["estimand"] == estimand], []
    if on_grid:
        table = table[table["time"].isin(findings.time_axis.grid)]
    for i, arm in enumerate(findings.arms):
        own, colour = table[table["arm"] == arm], _COLOURS[i % len(_COLOURS)]
        time = np.append(0, own["time"])
        figures = np.vstack([np.zeros(3), own[["risk", "ci_low", "ci_high"]].to_numpy()]).T
        line, low, high = figures if kind == "risk" else 1 - figures
        if len(findings.arms) <= _MOST_BANDS:
            ax.fill_between(time, low, high, step="post", color=colour, alpha=0.15, linewidth=0)
        dashes = _DASHES[i % len(_DASHES)]
        handles += ax.step(time, line, where="post", color=colour, linestyle=dashes, linewidth=1.4)
    top = 1 if kind == "survival" else min(1, max(ax.get_ylim()[1], 0.01))
    ax.set(xlim=(0, 1.02 * table["time"].max() or 1), ylim=(0, top * 1.003))
    ax.set_xticks(findings.time_axis.ticks)
    ax.xaxis.set_major_formatter("{x:,.10g}")
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    ax.set_xlabel(
        style.shorten(findings.titles.get(settings["time"], settings["time"]), 60), parse_math=False
    )
    competing = findings.follow_up["competing"].any()
    nouns = {
        "risk": ("Risk", "Cumulative incidence"),
        "survival": ("Survival", "Free of this cause"),
    }
    ax.set_ylabel(
        style.shorten(f"{nouns[kind][int(competing)]}, {estimand} weights", 40), parse_math=False
    )
    names = style.shorten_apart([words.arm(findings, arm) for arm in findings.arms], 20)
    style.legend(ax, handles, names, columns=3)
    _numbers_at_risk(findings, table, ax, names)
