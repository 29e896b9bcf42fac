"""What `estimate`, `estimate_survival` and `weigh` return: the data, and the ways to show them.

The code that draws and writes is imported when it is first needed, since that takes a second.
"""

from __future__ import annotations

import inspect
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from wate_dist import checks
from wate_dist.analysis.legacy import ResultNames, WeighingNames
from wate_dist.results.data import ResultData, WeighingData

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _disclosed(result: Any) -> Any:
    from wate_dist.reporting.analysis.disclosure import disclosed

    return disclosed(result)


class Weighing(WeighingData, WeighingNames):
    """The weights, and how alike they make the arms.

    Each plot draws on `ax`, or on a new pyplot figure, and returns the axes.

    Attributes:
        propensity: The propensity scores, on the data's index. Several arms have a column each.
        weights: A column for each estimand. Scores and weights are NaN for patients left out.
        balance: Standardized mean differences of the models' columns, by estimand.
            For a dose, their correlations with it.
        effective_sizes: Kish's effective sample size, by estimand and arm.
        largest_shares: The share of an arm's weight that its largest weight has, by estimand.
        score_counts: Each arm's propensity scores, counted in equal bins from 0 to 1.
        outside_score_counts: With several arms, each arm's score among the other arms' patients.
        arms: The number of patients in each arm, from the reference on.
        treated, n_treated: The treated arm and its size. Among several, the arm of the ATT.
        control, n_control: The control or reference arm, and its size.
        n_patients: The number of patients who were analysed. With `id`, each counts once.
        n_clusters: The number of clusters, if there are any.
        excluded: The number of patients left out, by reason.
        settings: The settings as they were applied.
        imputation: After imputation, what was imputed, and the fraction of missing information.
        subgroups: With `by`, the `Results` of the subgroups that could be estimated.
        overall: With `by`, the analysis of all patients together.

    Examples:
        >>> from wate_dist import simulate, weigh
        >>> design = weigh(simulate("model2"), "z", ["x1", "x2"], estimands="ATO")
        >>> design.weights.shape, list(design.balance.columns)
        ((1000, 1), ['unweighted', 'ATO'])
    """

    def __dir__(self) -> list[str]:
        """The documented names: those under Attributes, and the members with a docstring."""
        names = [name for name in super().__dir__() if name.startswith("__")]
        for kind in type(self).__mro__[:-1]:
            listed = re.findall(
                r"(?m)^    (\w+)(?:, (\w+))?: ", inspect.cleandoc(kind.__doc__ or "")
            )
            names += [name for pair in listed for name in pair if name]
            members = (k for k, v in vars(kind).items() if not k.startswith("_") and v.__doc__)
            names += members
        return list(set(names))

    def table_one(self, estimand: str | None = None, medians: object = None) -> pd.DataFrame:
        """The covariates by arm, before and after weighting, as text.

        Args:
            estimand: The first, unless one is named.
            medians: Covariates to show as a median and quartiles, or True for all numbers.
        """
        from wate_dist.reporting.analysis.table_one import table_one

        medians = self.medians if medians is None else medians
        return table_one(_disclosed(self.overall or self), self.estimand(estimand), medians).flat()

    def methods_text(self) -> str:
        """The methods section, with its numbered references, as plain text."""
        from wate_dist.reporting.analysis.opening import MethodsText

        return MethodsText.of(self.narrative.paragraphs).plain()

    def _plot(self, name: str, ax: Axes | None, **choices: Any) -> Axes:
        from wate_dist.reporting.analysis.plots import draw

        return draw(name, _disclosed(self), ax, **choices)

    def plot_flow(self, ax: Axes | None = None) -> Axes:
        """A flow chart, from the table through each criterion to the arms."""
        return self._plot("flow", ax)

    def plot_overlap(self, ax: Axes | None = None) -> Axes:
        """The distribution of propensity scores in each arm."""
        return self._plot("overlap", ax)

    def plot_balance(self, ax: Axes | None = None) -> Axes:
        """A Love plot of the absolute standardized differences of Table 1."""
        return self._plot("balance", ax)

    def plot_code_balance(self, estimand: str | None = None, ax: Axes | None = None) -> Axes:
        """With `sparse_covariates`, each one's standardized difference after against before."""
        return self._plot("code_balance", ax, estimand=estimand)

    def plot_effective_sizes(self, ax: Axes | None = None) -> Axes:
        """Each arm's effective sample size under each estimand."""
        return self._plot("effective_sizes", ax)

    def to_html(self) -> str:
        """A self-contained report, which holds no patient's data."""
        from wate_dist.reporting.analysis.report import document

        return document(_disclosed(self)).html()

    def to_docx(self, path: str | os.PathLike[str]) -> None:
        """Write the results, methods, main tables and figures as a Word file."""
        from wate_dist.reporting.analysis.report import word_file

        Path(path).write_bytes(word_file(_disclosed(self)))

    def save(self, output: str | os.PathLike[str], write_weights: bool = False) -> None:
        """Write the report and its tables to a folder or an s3:// URI, as the command does.

        Args:
            output: The folder or URI.
            write_weights: Whether to write each patient's score and weights too.
        """
        from wate_dist.reporting.analysis.report import publish

        publish(_disclosed(self), os.fspath(output), write_weights)

    def _view(self) -> Any:
        from wate_dist.reporting.analysis.printed import Printed

        return Printed(self)

    def __repr__(self) -> str:
        return str(self._view())

    def _repr_html_(self) -> str:
        from wate_dist.reporting.analysis.opening import notebook_view

        return notebook_view(self, self.summary() if isinstance(self, Result) else self.table_one())


class Result(Weighing, ResultData, ResultNames):
    """The effects of one analysis, with all that `weigh` gives.

    Attributes:
        table: The effects, by estimand and method, with se, ci_low, ci_high, p_value, ess, status.
        means: Each arm's weighted mean or risk, with se, ci_low and ci_high.
        tests: Wald tests that the arms, or the subgroups, do not differ.
        fewest_resamples: For each method, the fewest resamples that any estimate could use.

    Examples:
        >>> from wate_dist import estimate, simulate
        >>> result = estimate(simulate("model2"), "z", "y", ["x1", "x2"], estimands="ATO")
        >>> len(result.summary()), list(result.means["arm"].unique())
        (1, ['0', '1'])
    """

    def summary(self, estimand: str | None = None) -> pd.DataFrame:
        """The main results table of a paper, as text. Its caption and footnote are in `attrs`."""
        from wate_dist.reporting.analysis.main_table import main_table

        return main_table(_disclosed(self.overall or self), self.estimand(estimand)).flat()

    def plot_forest(
        self,
        ax: Axes | str | None = None,
        measure: str | None = None,
        time: float | None = None,
        estimand: str | None = None,
    ) -> Axes:
        """Estimates and confidence intervals, of the last measure unless one is named.

        Args:
            ax: The axes to draw on.
            measure, time: For a time to event, the measure and its horizon.
            estimand: Draw only this one.
        """
        if isinstance(ax, str):  # as the other methods take an estimand first
            ax, estimand = None, ax
        estimand = estimand and self.estimand(estimand)
        return self._plot("forest", ax, measure=measure, time=time, estimand=estimand)

    def plot_dose(self, ax: Axes | None = None) -> Axes:
        """The dose-response curve with its band. With `by`, it is that of all patients."""
        from wate_dist.reporting.analysis import bands, plots

        return bands.draw_dose(self.overall or self, plots.axes_for("dose", ax, lambda: bands.SIZE))

    def plot_modification(
        self, modifier: str | None = None, estimand: str | None = None, ax: Axes | None = None
    ) -> Axes:
        """The effect against a modifier, with the others at their median or commonest value.

        Args:
            modifier: A column of `modifiers`: the first, unless one is named.
            estimand: The first, unless one is named.
            ax: The axes to draw on.
        """
        from wate_dist.reporting.analysis import bands, plots

        ax = plots.axes_for("modification", ax, lambda: bands.SIZE)
        return bands.draw_modification(self.overall or self, ax, modifier, self.estimand(estimand))

    def plot_curves(
        self, estimand: str | None = None, ax: Axes | None = None, kind: str = "risk"
    ) -> Axes:
        """Weighted curves of `kind` risk or survival, with bands and numbers at risk.

        With `by`, they are of all patients. Each of `subgroups` has its own.
        """
        self._curves()
        choices = {"kind": checks.choice("kind", kind, ("risk", "survival"))}
        whole: Any = self.overall or self
        return whole._plot("curves", ax, estimand=self.estimand(estimand), **choices)
