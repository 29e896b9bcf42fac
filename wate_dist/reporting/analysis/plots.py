"""The plots of one analysis, by name."""

from collections.abc import Callable
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wate_dist.errors import InputError
from wate_dist.reporting import style
from wate_dist.reporting.analysis import curves, design_figures, forest
from wate_dist.reporting.render.document import ReportFigure
from wate_dist.reporting.render.fonts import small_fonts
from wate_dist.results.data import WeighingData


class Plot(NamedTuple):
    paint: Callable[..., None]
    size: Callable[..., tuple[float, float]]  # inches


PLOTS = {
    "forest": Plot(forest.forest, forest.size),
    "curves": Plot(curves.curves, curves.size),
    "overlap": Plot(design_figures.overlap, design_figures.overlap_size),
    "balance": Plot(design_figures.balance, design_figures.balance_size),
    "effective_sizes": Plot(design_figures.effective_sizes, design_figures.effective_sizes_size),
    "calibration": Plot(design_figures.calibration, lambda result: (style.WIDTH, 3.6)),
}


def draw(name: str, result: WeighingData, ax: Axes | None, **choices: Any) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(
            figsize=PLOTS[name].size(result, **choices), layout="constrained"
        ).subplots()
    if not isinstance(ax, Axes):
        raise InputError(
            f"plot_{name} draws on matplotlib axes, and was given {ax!r} in their place. Call it "
            "with no argument for a new figure. To plot one estimand, ask for that one alone."
        )
    PLOTS[name].paint(result, style.tidy_axes(ax), **choices)
    return ax


def figure(
    name: str, result: WeighingData, caption: str, file: str = "", **choices: Any
) -> ReportFigure:
    with small_fonts():
        canvas = Figure(PLOTS[name].size(result, **choices), layout="constrained")
        draw(name, result, canvas.subplots(), **choices)
        return ReportFigure.of(file or name, caption, canvas)
