"""The plots of one analysis, by name."""

from collections.abc import Callable
from typing import Any, NamedTuple

from matplotlib.axes import Axes

from wate_dist.reporting import curves_figure, design_figures, forest, style
from wate_dist.reporting.description import Description
from wate_dist.reporting.document import Picture


class Plot(NamedTuple):
    paint: Callable[..., None]
    height: Callable[..., float]  # inches
    caption: str


PLOTS = {
    "forest": Plot(forest.forest, forest.height, "Estimates and intervals."),
    "curves": Plot(
        curves_figure.curves,
        curves_figure.height,
        "Weighted curves with pointwise bands, read at a grid of times. The numbers at risk are "
        "rows, before weighting.",
    ),
    "overlap": Plot(
        design_figures.overlap,
        lambda f: max(3.4, 1.2 + 0.55 * len(f.arms)),
        "Propensity scores in each arm. Where only one arm has scores, effects are extrapolated.",
    ),
    "balance": Plot(
        design_figures.balance,
        lambda f: 1.7 + 0.22 * min(len(f.balance), design_figures.MOST_COVARIATES),
        "Balance before and after weighting. The dashed line is the usual limit of "
        f"{design_figures.BALANCED}.",
    ),
    "effective_sizes": Plot(
        design_figures.effective_sizes,
        lambda f: 1.5 + (0.3 * len(f.arms) if f.several else 0.42 * len(f.effective_sizes)),
        "The number of equally weighted rows that would give each arm's precision.",
    ),
    "calibration": Plot(
        design_figures.calibration,
        lambda f: 3.6,
        "The share treated in each tenth of the out-of-fold scores. Well calibrated scores lie "
        "near the dashed line.",
    ),
}


def draw(name: str, findings: Description, ax: Axes | None, **choices: Any) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        size = (style.WIDTH, PLOTS[name].height(findings, **choices))
        ax = pyplot.figure(figsize=size, layout="constrained").subplots()
    PLOTS[name].paint(findings, style.tidy_axes(ax), **choices)
    return ax


def picture(
    name: str, findings: Description, file: str = "", lead: str = "", **choices: Any
) -> Picture:
    """For a report. `lead` goes before the caption."""
    figure = style.new_figure(PLOTS[name].height(findings, **choices))
    draw(name, findings, figure.subplots(), **choices)
    return Picture.of(file or name, f"{lead} {PLOTS[name].caption}".lstrip(), figure)
