"""What `estimate` returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from wate_dist.reporting.findings import Findings

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class Result(Findings):
    """The findings of one analysis, with each row's score and weights.

    Both are on the data's index, and are NaN in the rows that `excluded` counts. Each plot draws
    on `ax`, or on a new pyplot figure, and returns the axes.
    """

    propensity: pd.Series | pd.DataFrame  # with several arms, a column for each
    weights: pd.DataFrame

    def _plot(self, name: str, ax: Axes | None) -> Axes:
        from wate_dist.reporting import analysis_figures

        return analysis_figures.draw(name, self, ax)

    def plot_forest(self, ax: Axes | None = None) -> Axes:
        """Estimates and intervals, by estimand and method."""
        return self._plot("forest", ax)

    def plot_overlap(self, ax: Axes | None = None) -> Axes:
        """The distribution of scores in each arm."""
        return self._plot("overlap", ax)

    def plot_balance(self, ax: Axes | None = None) -> Axes:
        """A Love plot of absolute standardized mean differences."""
        return self._plot("balance", ax)

    def plot_effective_sizes(self, ax: Axes | None = None) -> Axes:
        """Each arm's effective sample size under each estimand."""
        return self._plot("effective_sizes", ax)

    def to_html(self) -> str:
        """A self-contained report, which holds no row of the data."""
        from wate_dist.reporting.analysis_report import analysis_page

        return analysis_page(self)
