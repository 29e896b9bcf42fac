"""Figures of one estimand's replicates, with a small panel for each method."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wate_dist.reporting import style
from wate_dist.stats.scales import Scale
from wate_dist.study.measures import Figures

COLOUR = "#0072B2"
MOST_PANELS = 9
_MOST_LINES, _MOST_POINTS = 100, 1000
ZIP = (
    "Intervals around the truth, ranked upwards by how nearly they miss. Those that do are "
    "coloured, and should lie above the dashed line only. Up to 100 evenly ranked ones are drawn."
)
SCATTER = (
    "Each method's estimates against those of {first}, in up to 1,000 data sets. They agree on the "
    "dashed line. Each panel has its own scale."
)


def _panels(titles: Sequence[str]) -> tuple[Figure, list[Axes]]:
    columns = min(3, len(titles))
    rows = math.ceil(len(titles) / columns)
    figure = style.new_figure(0.5 + (1.7 if columns > 1 else 2.6) * rows)
    axes = [figure.add_subplot(rows, columns, 1 + i) for i in range(len(titles))]
    for ax, title in zip(axes, style.shorten_apart(titles, 60 // columns), strict=True):
        style.tidy_axes(ax).set_title(title, size=8, pad=3, parse_math=False)
        ax.tick_params(labelsize=8)
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(ticker.MaxNLocator(3))
    return figure, axes


def zips(names: Sequence[str], figures: Figures, scale: Scale, level: float) -> Figure:
    figure, axes = _panels(names)
    with np.errstate(all="ignore"):
        truth, covers = scale.for_inference(figures.truth), figures.covers(figures.truth)
        floor = 0 if scale.logarithmic else -np.inf
        lows, highs = (scale.for_inference(np.maximum(x, floor)) - truth for x in figures[2:4])
        # How far off the middle is, in half-widths. It is above 1 if the interval misses.
        offness = np.nan_to_num(np.abs(lows + highs) / (highs - lows), nan=0)
    for ax, low, high, own, off in zip(axes, lows, highs, covers, offness, strict=True):
        used = np.flatnonzero(~np.isnan(own))
        used = used[np.lexsort([off[used], -own[used]])]
        lines = min(_MOST_LINES, len(used))
        ranks = (np.arange(lines) + 0.5) / lines
        shown = used[(ranks * len(used)).astype(int)]
        ends = np.abs(np.append(low[shown], high[shown]))
        reach = 1.5 * np.quantile(ends[np.isfinite(ends)], 0.9) if np.isfinite(ends).any() else 0
        reach = reach or 1
        left, right = (np.clip(end[shown], -reach, reach) for end in (low, high))
        half = np.where(right - left < reach / 25, reach / 50, 0)  # so that a point can be seen
        left, right = left - half, right + half
        ax.hlines(
            100 * ranks, left, right, np.where(own[shown], "#c4c4c4", COLOUR).tolist(), lw=0.8
        )
        ax.axvline(0, color="0.2", lw=0.6)
        ax.axhline(100 * level, **style.GUIDE)
        ax.set(xlim=(-reach, reach), ylim=(0, 100), yticks=[0, 50, 100])
    figure.supxlabel("Limits minus the truth" + " (logarithms)" * scale.logarithmic, size=10)
    figure.supylabel("Centile", size=10)
    return figure


def against_the_first(names: Sequence[str], figures: Figures, scale: Scale) -> Figure:
    figure, axes = _panels(names[1:])
    with np.errstate(all="ignore"):
        first, *others = scale.for_inference(figures.estimate[:, :_MOST_POINTS])
    for ax, own in zip(axes, others, strict=True):
        is_paired = np.isfinite(first) & np.isfinite(own)
        ax.plot(first[is_paired], own[is_paired], ".", color=COLOUR, markersize=2, alpha=0.5)
        if is_paired.any():
            ax.axline((np.median(first[is_paired]),) * 2, slope=1, **style.GUIDE)
    logarithm = " (logarithms)" * scale.logarithmic
    figure.supxlabel(style.shorten(names[0], 40) + logarithm, size=10, parse_math=False)
    return figure
