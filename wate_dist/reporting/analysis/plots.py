"""The plots of one analysis, by name."""

from collections.abc import Callable
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wate_dist.errors import InputError
from wate_dist.reporting import style
from wate_dist.reporting.analysis import curves, design_figures, flow, forest
from wate_dist.reporting.render.document import ReportFigure
from wate_dist.reporting.render.fonts import small_fonts
from wate_dist.results.data import WeighingData


class Plot(NamedTuple):
    paint: Callable[..., None]
    size: Callable[..., tuple[float, float]]  # inches


PLOTS = {
    "forest": Plot(forest.forest, forest.size),
    "flow": Plot(flow.flow, flow.size),
    "curves": Plot(curves.curves, curves.size),
    "overlap": Plot(design_figures.overlap, design_figures.overlap_size),
    "weights": Plot(design_figures.weights, lambda result: (style.WIDTH, 3.4)),
    "balance": Plot(design_figures.balance, design_figures.balance_size),
    "effective_sizes": Plot(design_figures.effective_sizes, design_figures.effective_sizes_size),
    "code_balance": Plot(design_figures.code_balance, lambda *_, **__: (style.WIDTH, 3.6)),
    "calibration": Plot(design_figures.calibration, lambda result: (style.WIDTH, 3.6)),
}


def axes_for(name: str, ax: Axes | None, size: Callable[[], tuple[float, float]]) -> Axes:
    """The user's, or those of a new pyplot figure."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=size(), layout="constrained").subplots()
    if not isinstance(ax, Axes):
        raise InputError(
            f"plot_{name} draws on matplotlib axes, and was given {ax!r} in their place. Call it "
            "with no argument for a new figure. To plot one estimand, ask for that one alone."
        )
    return style.tidy_axes(ax)


def draw(name: str, result: WeighingData, ax: Axes | None, **choices: Any) -> Axes:
    ax = axes_for(name, ax, lambda: PLOTS[name].size(result, **choices))
    PLOTS[name].paint(result, ax, **choices)
    return ax


def painted(
    name: str, caption: str, size: tuple[float, float], paint: Callable[[Axes], object]
) -> ReportFigure:
    with small_fonts():
        canvas = Figure(size, layout="constrained")
        paint(style.tidy_axes(canvas.subplots()))
        return ReportFigure.of(name, caption, canvas)


def figure(
    name: str, result: WeighingData, caption: str, file: str = "", **choices: Any
) -> ReportFigure:
    with small_fonts():
        size = PLOTS[name].size(result, **choices)
    return painted(file or name, caption, size, lambda ax: draw(name, result, ax, **choices))
