"""What `estimate`, `estimate_survival` and `weigh` return.

A result is data. Its methods that print, plot or write hand it to `reporting`, which they import
only then.
"""

from __future__ import annotations

import inspect
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

import pandas as pd

from wate_dist import checks
from wate_dist.errors import Diagnostic, InputError, printable
from wate_dist.results.data_summary import summary_frame
from wate_dist.results.description import Measure, Narrative
from wate_dist.results.labels import Labels
from wate_dist.results.legacy import ResultNames, WeighingNames
from wate_dist.results.records import (
    Baseline,
    ColumnSummary,
    Curves,
    Imputation,
    Learning,
    Sources,
    Unadjusted,
)
from wate_dist.stats.caching import Later, when_read

if TYPE_CHECKING:
    from matplotlib.axes import Axes

T = TypeVar("T")


def with_subgroup_column(parts: dict[str, pd.DataFrame], *then: pd.DataFrame) -> pd.DataFrame:
    """One table, in which `subgroup` comes after any `estimand`."""
    table = pd.concat([*(v.assign(subgroup=k) for k, v in parts.items()), *then], ignore_index=True)
    table.insert(int("estimand" in table), "subgroup", table.pop("subgroup"))
    if "estimand" in table:
        table = table.iloc[pd.factorize(table["estimand"])[0].argsort(kind="stable")]
    return table.reset_index(drop=True)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Weighing(WeighingNames):
    """The weights, and how alike they make the arms.

    Each plot draws on `ax`, or on a new pyplot figure, and returns the axes.

    Attributes:
        propensity: The propensity scores, on the data's index. Several arms have a column each.
        weights: A column for each estimand. Scores and weights are NaN for patients left out.
        balance: Standardized mean differences of the models' columns, by estimand.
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
        subgroups: With `by`, the result of each subgroup that could be estimated.
        overall: With `by`, the analysis of all patients together.
    """

    propensity: pd.Series | pd.DataFrame = when_read()
    weights: pd.DataFrame = when_read()
    balance: pd.DataFrame = when_read()
    effective_sizes: pd.DataFrame = when_read()
    largest_shares: pd.DataFrame = when_read()
    score_counts: dict[str, list[int]]
    outside_score_counts: dict[str, list[int]]
    arms: dict[str, int]
    treated: str | None
    control: str
    n_treated: int | None
    n_control: int
    n_patients: int
    n_clusters: int | None
    excluded: dict[str, int]
    settings: dict[str, Any]
    imputation: Imputation | None
    subgroups: dict[str, Self]
    overall: Self | None

    doubts: tuple[Diagnostic, ...]
    labels: Labels
    estimands: tuple[str, ...]
    by: str | None
    level: float
    medians: tuple[str, ...] | bool
    columns_read: tuple[ColumnSummary, ...]
    records: tuple[object, ...]  # what particular methods add
    later_narrative: Later[Narrative]
    later_baseline: Later[Baseline]
    later_coefficients: Later[pd.DataFrame]

    def __dir__(self) -> list[str]:
        """The documented names: those under Attributes, and the members with a docstring."""
        names = [name for name in super().__dir__() if name.startswith("__")]
        for kind in (Weighing, type(self)):
            listed = re.findall(r"(?m)^    (\w+)(?:, (\w+))?: ", inspect.getdoc(kind) or "")
            names += [name for pair in listed for name in pair if name]
            members = (k for k, v in vars(kind).items() if not k.startswith("_") and v.__doc__)
            names += members
        return list(set(names))

    def record(self, kind: type[T]) -> T | None:
        return next((each for each in self.records if isinstance(each, kind)), None)

    @property
    def narrative(self) -> Narrative:
        return self.later_narrative.get()

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings, as text."""
        return tuple(printable(doubt.message) for doubt in self.doubts)

    @property
    def diagnostics(self) -> pd.DataFrame:
        """A row for each warning, with its `code` and its `message`."""
        codes = [doubt.code for doubt in self.doubts]
        return pd.DataFrame({"code": codes, "message": self.warnings}, dtype=str)

    @property
    def data_summary(self) -> pd.DataFrame:
        """Each column as it was read: its role, type, missing values, and range or levels."""
        return summary_frame(self.columns_read, exact=True)

    @property
    def baseline(self) -> pd.DataFrame:
        """The mean, sd, median, q1 and q3 of each covariate, by estimand and arm."""
        return self.later_baseline.get().table

    @property
    def variance_ratios(self) -> pd.DataFrame:
        """Treated over control. Among several arms, the largest variance over the smallest."""
        return self.later_baseline.get().variance_ratios

    @property
    def ks(self) -> pd.DataFrame:
        """The Kolmogorov-Smirnov distance between two arms' weighted distributions."""
        return self.later_baseline.get().ks

    @property
    def coefficients(self) -> pd.DataFrame:
        """The propensity score model's, in the covariates' own units. Empty if there is none."""
        return self.later_coefficients.get()

    @property
    def learning(self) -> Learning | None:
        """With `learner`, the losses, stack weights, calibration, clipping and splits."""
        return self.record(Learning)

    def largest_weights(self, estimand: str | None = None, count: int = 5) -> pd.DataFrame:
        """The patients with the largest weights, and their propensity scores."""
        weights = self.weights[self.estimand(estimand)]
        rows = weights.reset_index(drop=True).nlargest(checks.whole_number("count", count, 1)).index
        table = pd.DataFrame(self.propensity).iloc[rows].copy()
        table.insert(0, "weight", weights.to_numpy()[rows], allow_duplicates=True)
        return table

    def table_one(self, estimand: str | None = None, medians: object = None) -> pd.DataFrame:
        """The covariates by arm, before and after weighting, as text.

        Args:
            estimand: The first, unless one is named.
            medians: Covariates to show as a median and quartiles, or True for all numbers.
        """
        from wate_dist.reporting.analysis.table_one import table_one

        medians = self.medians if medians is None else medians
        return table_one(self.overall or self, self.estimand(estimand), medians).flat()

    def methods_text(self) -> str:
        """The methods section, with its numbered references, as plain text."""
        from wate_dist.reporting.analysis.methods import MethodsText

        return MethodsText.of(self).plain()

    def _plot(self, name: str, ax: Axes | None, **choices: Any) -> Axes:
        from wate_dist.reporting.analysis.plots import draw

        return draw(name, self, ax, **choices)

    def plot_overlap(self, ax: Axes | None = None) -> Axes:
        """The distribution of propensity scores in each arm."""
        return self._plot("overlap", ax)

    def plot_balance(self, ax: Axes | None = None) -> Axes:
        """A Love plot of the absolute standardized differences of Table 1."""
        return self._plot("balance", ax)

    def plot_effective_sizes(self, ax: Axes | None = None) -> Axes:
        """Each arm's effective sample size under each estimand."""
        return self._plot("effective_sizes", ax)

    def to_html(self) -> str:
        """A self-contained report, which holds no patient's data."""
        from wate_dist.reporting.analysis.report import document

        return document(self).html()

    def to_docx(self, path: str | os.PathLike[str]) -> None:
        """Write the results, methods, main tables and figures as a Word file."""
        from wate_dist.reporting.analysis.report import word_file

        Path(path).write_bytes(word_file(self))

    def save(self, output: str | os.PathLike[str], write_weights: bool = False) -> None:
        """Write the report and its tables to a folder or an s3:// URI, as the command does."""
        from wate_dist.reporting.analysis.report import publish

        publish(self, os.fspath(output), write_weights)

    def _view(self) -> Any:
        from wate_dist.reporting.analysis.printed import Printed

        return Printed(self)

    def __repr__(self) -> str:
        return str(self._view())

    def _repr_html_(self) -> str:
        from wate_dist.reporting.analysis.notebook import notebook_view

        return notebook_view(self)


class _NoCurvesError(InputError, AttributeError):
    pass


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Result(Weighing, ResultNames):
    """The effects of one analysis, with all that `weigh` gives.

    Attributes:
        table: The effects, by estimand and method, with se, ci_low, ci_high, p_value, ess, status.
        means: Each arm's weighted mean or risk, with se, ci_low and ci_high.
        tests: Wald tests that the arms, or the subgroups, do not differ.
        fewest_resamples: For each method, the fewest resamples that any estimate could use.
    """

    table: pd.DataFrame
    means: pd.DataFrame = when_read()
    tests: pd.DataFrame = when_read()
    fewest_resamples: dict[str, int]

    measures: tuple[Measure, ...]
    events: dict[str, int] | None  # by arm, before weighting
    later_sensitivity: Later[pd.DataFrame]

    @property
    def sensitivity(self) -> pd.DataFrame:
        """The E-values of each estimate in `table`, and of its confidence limit nearer the null."""
        return self.later_sensitivity.get()

    @property
    def follow_up(self) -> pd.DataFrame | None:
        """For a time to event, each arm's patients, events and length of follow-up."""
        curves = self.record(Curves)
        return curves.follow_up if curves else None

    @property
    def unadjusted(self) -> pd.DataFrame | None:
        """For a trial with covariates, `table` as it would be without them."""
        if self.subgroups:
            return self._of_subgroups("unadjusted")
        return record.table if (record := self.record(Unadjusted)) else None

    @property
    def sources(self) -> pd.DataFrame | None:
        """With `source`, each source's own effect in the target population."""
        if self.subgroups:
            return self._of_subgroups("sources")
        return record.table if (record := self.record(Sources)) else None

    def _of_subgroups(self, name: str) -> pd.DataFrame | None:
        parts = {level: getattr(own, name) for level, own in self.subgroups.items()}
        return None if any(part is None for part in parts.values()) else with_subgroup_column(parts)

    def _curves(self) -> Curves:
        if (curves := self.record(Curves)) is None:
            raise _NoCurvesError("Only a time to event has curves. Use estimate_survival.")
        return curves

    @property
    def curves(self) -> pd.DataFrame:
        """For a time to event, each arm's risk over time, with se, its band and at_risk."""
        if self.subgroups:
            return self._of_subgroups("curves")
        return self._curves().table.get()

    @property
    def median_times(self) -> pd.DataFrame:
        """For a time to event, each arm's median with its interval. One not reached is NaN."""
        if self.subgroups:
            return self._of_subgroups("median_times")
        return self._curves().medians.get()

    def summary(self, estimand: str | None = None) -> pd.DataFrame:
        """The main results table of a paper, as text. Its caption and footnote are in `attrs`."""
        from wate_dist.reporting.analysis.main_table import main_table

        return main_table(self.overall or self, self.estimand(estimand)).flat()

    def plot_forest(
        self,
        ax: Axes | str | None = None,
        measure: str | None = None,
        time: float | None = None,
        estimand: str | None = None,
    ) -> Axes:
        """Estimates and confidence intervals, of the last measure unless one is named."""
        if isinstance(ax, str):  # as the other methods take an estimand first
            ax, estimand = None, ax
        estimand = estimand and self.estimand(estimand)
        return self._plot("forest", ax, measure=measure, time=time, estimand=estimand)

    def plot_curves(
        self, estimand: str | None = None, ax: Axes | None = None, kind: str = "risk"
    ) -> Axes:
        """Weighted curves of `kind` risk or survival, with bands and numbers at risk.

        With `by`, they are of all patients. Each of `subgroups` has its own.
        """
        self._curves()
        choices = {"kind": checks.choice("kind", kind, ("risk", "survival"))}
        return (self.overall or self)._plot(
            "curves", ax, estimand=self.estimand(estimand), **choices
        )
