"""What `estimate`, `estimate_survival` and `weigh` return."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from wate_dist import checks
from wate_dist.reporting.description import Description
from wate_dist.reporting.findings import Findings

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Weighing(Description):
    """Overlap and balance, with each row's score and weights.

    Each plot draws on `ax`, or on a new pyplot figure, and returns the axes.

    Attributes:
        propensity: The scores, on the data's index. With several arms, a column for each.
        weights: A column for each estimand. Both are NaN in the rows that `excluded` counts.
    """

    propensity: pd.Series | pd.DataFrame
    weights: pd.DataFrame

    def largest_weights(self, estimand: str | None = None, count: int = 5) -> pd.DataFrame:
        """The rows with the largest weights, and their scores, as in `weights`."""
        weights = self.weights[self.estimand(estimand)]
        rows = weights.reset_index(drop=True).nlargest(checks.whole_number("count", count, 1)).index
        table = pd.DataFrame(self.propensity).iloc[rows].copy()
        table.insert(0, "weight", weights.to_numpy()[rows], allow_duplicates=True)
        return table

    def _plot(self, name: str, ax: Axes | None, **choices: Any) -> Axes:
        from wate_dist.reporting.plots import draw

        return draw(name, self, ax, **choices)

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
        from wate_dist.reporting.analysis_report import document

        return document(self).html()

    def to_docx(self, path: str | os.PathLike[str]) -> None:
        """Write Table 1, and any effects, as a Word file."""
        from wate_dist.reporting.analysis_report import word_tables

        Path(path).write_bytes(word_tables(self))

    def save(self, output: str | os.PathLike[str], write_weights: bool = False) -> None:
        """Write what the command writes, to a folder or an s3:// URI: the report and its tables."""
        from wate_dist.reporting.analysis_report import publish_analysis
        from wate_dist.store.location import open_location
        from wate_dist.tables.writing import to_csv

        location = open_location(os.fspath(output))
        publish_analysis(self, location)
        if write_weights:
            scores = pd.DataFrame(self.propensity)
            table = pd.concat([scores.add_prefix("score_" * self.several), self.weights], axis=1)
            table.insert(0, "row", range(1, len(table) + 1), allow_duplicates=True)
            location.write("weights.csv", to_csv(table))


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Result(Weighing, Findings):
    """The findings of one analysis, with all that `weigh` gives."""

    def plot_forest(
        self, ax: Axes | None = None, measure: str | None = None, time: float | None = None
    ) -> Axes:
        """Estimates and intervals. For a time to event, of the last measure unless one is named."""
        return self._plot("forest", ax, measure=measure, time=time)

    def plot_curves(
        self, estimand: str | None = None, ax: Axes | None = None, kind: str = "risk"
    ) -> Axes:
        """Weighted curves of `kind` risk or survival, with bands and numbers at risk.

        With `by`, they are of all rows. Each of `subgroups` has its own.
        """
        kind = checks.choice("kind", kind, ("risk", "survival"))
        return (self.overall or self)._plot(
            "curves", ax, estimand=self.estimand(estimand), kind=kind
        )
