"""A result as plain data, which reports read. `analysis.result` has the public classes."""

from dataclasses import dataclass, fields
from typing import Any, Self, TypeVar

import pandas as pd

from wate_dist import checks
from wate_dist.errors import Diagnostic, InputError, printable
from wate_dist.results.collection import Results
from wate_dist.results.description import Measure, Narrative
from wate_dist.results.labels import Labels
from wate_dist.results.records import (
    Baseline,
    CodeBalance,
    ColumnSummary,
    Crude,
    Curves,
    Distributions,
    DoseResponse,
    Imputation,
    Learning,
    Modification,
    OverTime,
    Sources,
    Unadjusted,
    summary_frame,
)
from wate_dist.stats.caching import Later, when_read

T = TypeVar("T")


class Warned:
    diagnostic_records: tuple[Diagnostic, ...]

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings, as text."""
        return tuple(printable(diagnostic.message) for diagnostic in self.diagnostic_records)

    @property
    def diagnostics(self) -> pd.DataFrame:
        """A row for each warning, with its `code` and its `message`."""
        codes = [diagnostic.code for diagnostic in self.diagnostic_records]
        return pd.DataFrame({"code": codes, "message": self.warnings}, dtype=str)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class WeighingData(Warned):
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
    subgroups: Results[Self]
    overall: Self | None

    diagnostic_records: tuple[Diagnostic, ...]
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
    later_distributions: Later[Distributions]

    def changed(self, **changes: Any) -> Self:
        # Unlike `dataclasses.replace`, this reads no table that has been left for later.
        return type(self)(**{each.name: vars(self)[each.name] for each in fields(self)} | changes)

    def estimand(self, name: str | None) -> str:
        return (
            self.estimands[0] if name is None else checks.choice("estimand", name, self.estimands)
        )

    @property
    def several(self) -> bool:
        return len(self.arms) > 2

    def record(self, kind: type[T]) -> T | None:
        return next((each for each in self.records if isinstance(each, kind)), None)

    @property
    def narrative(self) -> Narrative:
        return self.later_narrative.get()

    @property
    def flow(self) -> pd.DataFrame:
        """From the table to the analysis: each `step`, with those `excluded` and `remaining`."""
        steps = {words: self.excluded.get(why, 0) for why, words in self.steps().items()}
        excluded = pd.Series([0, *steps.values()])
        remaining = sum(self.arms.values()) + excluded.sum() - excluded.cumsum()
        names = ["In the data", *steps]
        return pd.DataFrame({"step": names, "excluded": excluded, "remaining": remaining})

    def steps(self) -> dict[str, str]:
        # By its key in `excluded`. A named criterion is a step even if it excludes nobody.
        named, words = self.narrative.criteria, self.narrative.exclusions
        undecided = [why for why in self.excluded if why.startswith("undecided")]
        every = dict.fromkeys(
            [*(why for why in words if why in (*named, *undecided)), *self.excluded]
        )
        return {why: named.get(why) or f"Those {words[why]}" for why in every}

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

    @property
    def code_balance(self) -> pd.DataFrame | None:
        """With `sparse_covariates`, each one's standardized differences, and its `correlation`."""
        return record.table if (record := self.record(CodeBalance)) else None

    def by_patient(self, rows_before: int = 0) -> pd.DataFrame:
        scores = pd.DataFrame(self.propensity).add_prefix("score_" if self.several else "")
        table = pd.concat([scores, self.weights], axis=1)
        numbers = range(rows_before + 1, rows_before + len(table) + 1)
        table.insert(0, "row", numbers, allow_duplicates=True)
        return table

    def largest_weights(self, estimand: str | None = None, count: int = 5) -> pd.DataFrame:
        """The patients with the largest weights, and their propensity scores."""
        weights = self.weights[self.estimand(estimand)]
        rows = weights.reset_index(drop=True).nlargest(checks.whole_number("count", count, 1)).index
        table = pd.DataFrame(self.propensity).iloc[rows].copy()
        table.insert(0, "weight", weights.to_numpy()[rows], allow_duplicates=True)
        return table


class _NoCurvesError(InputError, AttributeError):
    pass


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ResultData(WeighingData):
    table: pd.DataFrame
    means: pd.DataFrame = when_read()
    tests: pd.DataFrame = when_read()
    fewest_resamples: dict[str, int]

    measures: tuple[Measure, ...]
    events: dict[str, int] | None  # by arm, before weighting
    later_sensitivity: Later[pd.DataFrame]
    later_scales: dict[str, Later[pd.DataFrame]]  # risks and rates, as a difference and a ratio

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
        """The crude effects, laid out as `table`. A trial with no covariates has no others."""
        if self.subgroups:
            return self.subgroups.stacked("unadjusted")
        if crude := self.record(Crude):
            return crude.table.get()
        return record.table if (record := self.record(Unadjusted)) else None

    @property
    def sources(self) -> pd.DataFrame | None:
        """With `source`, each source's own effect in the target population."""
        if self.subgroups:
            return self.subgroups.stacked("sources")
        return record.table if (record := self.record(Sources)) else None

    @property
    def periods(self) -> pd.DataFrame | None:
        """With `period`, each arm's counts and weights in each period of follow-up."""
        if self.subgroups:
            return self.subgroups.stacked("periods")
        return record.periods if (record := self.record(OverTime)) else None

    @property
    def period_balance(self) -> pd.DataFrame | None:
        """With `period`, the standardized differences of those who adhere from all who could."""
        if self.subgroups:
            return self.subgroups.stacked("period_balance")
        return record.balance.get() if (record := self.record(OverTime)) else None

    @property
    def analyses(self) -> pd.DataFrame | None:
        """With `period`, the effects by intention to treat, and with baseline weights only."""
        if self.subgroups:
            return self.subgroups.stacked("analyses")
        return record.analyses.get() if (record := self.record(OverTime)) else None

    @property
    def modification(self) -> pd.DataFrame | None:
        """With `modifiers`, the effect's coefficient for each `term`. `tests` tests them all."""
        if self.subgroups:
            return self.subgroups.stacked("modification")
        return record.table if (record := self.record(Modification)) else None

    @property
    def modification_curves(self) -> pd.DataFrame | None:
        """With `modifiers`, the effect at values of each, with the others at typical values."""
        if self.subgroups:
            return self.subgroups.stacked("modification_curves")
        return record.curves if (record := self.record(Modification)) else None

    @property
    def curve(self) -> pd.DataFrame:
        """For a dose, the mean outcome and its band, from the 5th to the 95th percentile."""
        if (record := self.record(DoseResponse)) is None:
            raise _NoCurvesError("Only a dose has a curve. For a time to event, see curves.")
        return self.subgroups.stacked("curve") if self.subgroups else record.curve.get()

    def _curves(self) -> Curves:
        if (curves := self.record(Curves)) is None:
            raise _NoCurvesError("Only a time to event has curves. Use estimate_survival.")
        return curves

    @property
    def curves(self) -> pd.DataFrame:
        """For a time to event, each arm's risk over time, with se, its band and at_risk."""
        if self.subgroups:
            return self.subgroups.stacked("curves")
        return self._curves().table.get()

    @property
    def median_times(self) -> pd.DataFrame:
        """For a time to event, each arm's median with its interval. One not reached is NaN."""
        if self.subgroups:
            return self.subgroups.stacked("median_times")
        return self._curves().medians.get()
