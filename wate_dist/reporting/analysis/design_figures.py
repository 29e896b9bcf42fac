"""The plots of overlap, balance and weights. Each draws on the axes that it is given."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from wate_dist.errors import InputError
from wate_dist.reporting import style
from wate_dist.reporting.analysis.effects import arms_as_shown
from wate_dist.reporting.analysis.table_one import effective_size, standardized_differences
from wate_dist.reporting.forest import ratio_ticks
from wate_dist.results.counts import published
from wate_dist.results.data import WeighingData
from wate_dist.results.records import BALANCED, WEIGHT_EDGES

_MOST_COVARIATES, _LABEL_LETTERS = 40, 34


def _arm_names(result: WeighingData) -> list[str]:
    return [style.wrapped(result.labels.arm(arm), 24) for arm in result.arms]


def has_scores(result: WeighingData) -> bool:
    return all(map(any, [*result.score_counts.values(), *result.outside_score_counts.values()]))


def overlap_size(result: WeighingData) -> tuple[float, float]:
    return style.WIDTH, max(3.4, 1.2 + 0.55 * len(result.arms))


def _overlap_of_several(result: WeighingData, ax: Axes) -> None:
    """A band for each arm: its score among its own patients above the line, the others' below."""
    groups = result.score_counts, result.outside_score_counts
    for row, arm in enumerate(result.arms):
        shares = np.array([np.array(counts[arm]) / sum(counts[arm]) for counts in groups])
        heights = 0.45 * shares / shares.max() * [[-1], [1]]  # rows run downwards
        edges = np.linspace(0, 1, shares.shape[1] + 1)
        for height, colour in zip(heights, (style.arm_colour(row), "0.75"), strict=True):
            others = ax.stairs(row + height, edges, baseline=row, fill=True, color=colour)
        ax.axhline(row, color="0.8", linewidth=0.5)
    reached = np.flatnonzero(np.sum([own for counts in groups for own in counts.values()], axis=0))
    ax.set(xlabel="Propensity score for the group", xlim=(0, edges[reached[-1] + 1]))
    style.name_rows(ax, _arm_names(result))
    style.legend(ax, [others], [f"The other groups' {result.labels.unit}"], columns=1)


def overlap(result: WeighingData, ax: Axes) -> None:
    if not has_scores(result):
        raise InputError("These weights have no propensity scores to plot. Use plot_balance.")
    if len(result.arms) > 2:
        _overlap_of_several(result, ax)
        return
    shares = [100 * np.array(counts) / sum(counts) for counts in result.score_counts.values()]
    shapes = style.mirrored_histogram(ax, *(share.tolist() for share in shares))
    ax.set(xlabel="Propensity score", ylabel="Percentage of the group")
    style.legend(ax, shapes, [result.labels.arm(arm) for arm in arms_as_shown(result)], columns=2)


def weights(result: WeighingData, ax: Axes) -> None:
    counts, handles = result.later_distributions.get().weights, []
    for arm in arms_as_shown(result):
        shares, colour = (
            100 * np.array(counts[arm]) / sum(counts[arm]),
            style.arm_colour(list(result.arms).index(arm)),
        )
        handles.append(ax.stairs(shares, WEIGHT_EDGES, color=colour, linewidth=1.4))
    used = np.flatnonzero(np.sum(list(counts.values()), axis=0))
    ticks = ratio_ticks(WEIGHT_EDGES[used[0]], WEIGHT_EDGES[used[-1] + 1])
    ax.set(xscale="log", xticks=ticks, xlim=(ticks[0], ticks[-1]))
    ax.set(xlabel="Weight over the group's mean weight", ylabel="Percentage of the group")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_locator(NullLocator())
    style.legend(ax, handles, [result.labels.arm(arm) for arm in arms_as_shown(result)], columns=2)


def _worst_balanced(result: WeighingData, estimand: str | None) -> tuple[pd.DataFrame, int]:
    """With their labels wrapped; and how many there are in all."""
    table = (result.balance if result.labels.of_doses else standardized_differences(result)).abs()
    table = table[["unweighted", estimand]] if estimand else table
    shown = table.iloc[table.max(axis=1).to_numpy().argsort()[::-1][:_MOST_COVARIATES]]
    shown = shown.sort_values("unweighted", ascending=False)
    return shown.rename(index=lambda label: style.wrapped(label, _LABEL_LETTERS)), len(table)


def balance_size(result: WeighingData, estimand: str | None = None) -> tuple[float, float]:
    labels = list(_worst_balanced(result, estimand)[0].index)
    return style.WIDTH, 1.7 + len(labels) * (0.07 + 0.15 * style.lines_in(labels))


def balance(result: WeighingData, ax: Axes, estimand: str | None = None) -> None:
    table, count = _worst_balanced(result, estimand)
    looks: list[dict[str, Any]] = [
        {"color": "0.45", "marker": "x"},
        {"color": "black", "marker": "o"},
    ]
    looks += [style.other_style(position) for position in range(2, table.shape[1])]
    handles = [
        ax.plot(table[name], range(len(table)), linestyle="", markersize=5, clip_on=False, **look)[
            0
        ]
        for name, look in zip(table, looks, strict=True)
    ]
    ax.axvline(BALANCED, **style.GUIDE)
    ax.grid(axis="y", color="0.92")
    ax.set_xlim(left=0)
    style.name_rows(ax, list(table.index), size=9)
    ax.tick_params(axis="y", pad=7)  # clear of the markers at zero
    after = ["After weighting"] if table.shape[1] == 2 else list(table.columns[1:])
    style.legend(ax, handles, ["Before weighting", *after], columns=min(3, len(handles)))
    cut = f"\n(the {len(table)} largest of {count})" if len(table) < count else ""
    kind = "Largest" if len(result.arms) > 2 else "Absolute"
    name = f"{kind} standardized\nmean difference"
    ax.set_xlabel(("Absolute correlation\nwith the dose" if result.labels.of_doses else name) + cut)


def effective_sizes_size(result: WeighingData) -> tuple[float, float]:
    return style.WIDTH, 1.4 + (len(result.effective_sizes) + 1) * (0.08 + 0.18 * len(result.arms))


def effective_sizes(result: WeighingData, ax: Axes) -> None:
    arms, estimands, handles = arms_as_shown(result), list(result.estimands), []
    for arm, offset in zip(arms, style.dodge(len(arms)), strict=True):
        sizes = [result.arms[arm], *(effective_size(result, name, arm) for name in estimands)]
        if limit := result.labels.smallest_cell:
            sizes = [published(size, limit) for size in sizes]
        colour = style.arm_colour(list(result.arms).index(arm))
        bars = ax.barh(np.arange(len(sizes)) + offset, sizes, 0.76 / len(arms), color=colour)
        ax.bar_label(bars, list(map(result.labels.number, sizes)), padding=2, fontsize=9)
        handles.append(bars[0])
    ax.margins(x=0.16)
    ax.locator_params(axis="x", nbins=5)
    ax.set_xlabel("Effective sample size")
    style.name_rows(ax, [style.wrapped(name, 20) for name in ("Before weighting", *estimands)])
    style.legend(ax, handles, [result.labels.arm(arm) for arm in arms], columns=2)


def calibration(result: WeighingData, ax: Axes) -> None:
    assert result.learning
    table = result.learning.calibration
    share = table["share_treated"]
    margin = 1.96 * np.sqrt(share * (1 - share) / table["rows"])
    ax.vlines(
        table["mean_score"], (share - margin).clip(0), (share + margin).clip(upper=1), "black"
    )
    ax.plot(table["mean_score"], share, "o", color="black", markersize=4, clip_on=False)
    ax.plot([0, 1], [0, 1], **style.GUIDE)
    ax.set(xlabel="Mean propensity score", ylabel="Share treated", xlim=(0, 1), ylim=(0, 1))


def code_balance(result: WeighingData, ax: Axes, estimand: str | None = None) -> None:
    if result.code_balance is None or result.labels.smallest_cell:
        raise InputError("That plot needs sparse_covariates, and no smallest_cell.")
    before, after = (
        result.code_balance[key].abs() for key in ("unweighted", result.estimand(estimand))
    )
    ax.plot(before, after, ".", color="black", alpha=0.4, markersize=4, rasterized=True)
    ax.axhline(BALANCED, **style.GUIDE)
    ax.set(xlabel="Before weighting", ylabel="After weighting", xlim=0, ylim=0)
