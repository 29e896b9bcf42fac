"""The plots of overlap, balance and weights. Each draws on the axes that it is given."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wate_dist.reporting import style
from wate_dist.reporting.description import Description

MOST_COVARIATES = 40
BALANCED = 0.1


def _arm_labels(design: Description) -> list[str]:
    return [f"Treated ({design.treated})", f"Control ({design.control})"]


def _overlap_of_several(design: Description, ax: Axes) -> None:
    """A band for each arm: its score among its own rows above the line, and the others' below."""
    groups = design.score_counts, design.outside_score_counts
    for row, arm in enumerate(design.arms):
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
    style.label_rows(ax, list(design.arms))
    style.legend(ax, shapes, ["Its own rows", "All other rows"], columns=2)


def overlap(design: Description, ax: Axes) -> None:
    if design.several:
        _overlap_of_several(design, ax)
        return
    shares = [100 * np.array(counts) / sum(counts) for counts in design.score_counts.values()]
    shapes = style.mirrored_histogram(ax, *(share.tolist() for share in shares))
    ax.set(xlabel="Propensity score", ylabel="Percent of the arm")
    style.legend(ax, shapes, _arm_labels(design), columns=2)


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


def balance(design: Description, ax: Axes) -> None:
    table = design.balance.abs()
    worst = table.max(axis=1).to_numpy().argsort()[::-1][:MOST_COVARIATES]
    shown = table.iloc[worst].sort_values("unweighted", ascending=False)
    ax.axvline(BALANCED, **style.GUIDE)
    _dots(shown, ax)
    cut = f"\n(the {len(shown)} largest of {len(table)})" * (len(shown) < len(table))
    kind = "Largest" if design.several else "Absolute"
    ax.set_xlabel(f"{kind} standardized\nmean difference{cut}")


def effective_sizes(design: Description, ax: Axes) -> None:
    ax.set_xlabel("Effective sample size")
    if design.several:
        _dots(
            pd.concat([pd.Series(design.arms, name="rows"), design.effective_sizes.T], axis=1),
            ax,
        )
        return
    sizes, handles = design.effective_sizes, []
    actual = reversed(design.arms.values())
    for arm, offset, rows in zip(style.ARM_COLOURS, style.dodge(2), actual, strict=True):
        places, values = np.arange(len(sizes) + 1) + offset, [rows, *sizes[arm]]
        bars = ax.barh(places, values, 0.38, color=style.ARM_COLOURS[arm])
        ax.bar_label(bars, fmt="{:,.0f}", padding=2, fontsize=9)
        handles.append(bars[0])
    ax.margins(x=0.16)
    ax.locator_params(axis="x", nbins=5)
    style.label_rows(ax, ["rows", *sizes.index])
    style.legend(ax, handles, _arm_labels(design), columns=2)


def calibration(design: Description, ax: Axes) -> None:
    assert design.learning
    table = design.learning.calibration
    share = table["share_treated"]
    margin = 1.96 * np.sqrt(share * (1 - share) / table["rows"])
    colour = style.ARM_COLOURS["treated"]
    ax.vlines(table["mean_score"], (share - margin).clip(0), (share + margin).clip(upper=1), colour)
    ax.plot(table["mean_score"], share, "o", color=colour, markersize=4, clip_on=False)
    ax.plot([0, 1], [0, 1], **style.GUIDE)
    ax.set(xlabel="Mean score", ylabel="Share treated", xlim=(0, 1), ylim=(0, 1))
