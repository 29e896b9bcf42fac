"""The analysis of one table, as arrays. Several are pooled before they become a result's tables."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from wate_dist.analysis.data.arms import Arms
from wate_dist.analysis.data.table import ImputedFrom
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic
from wate_dist.results.description import (
    DesignDescription,
    Measure,
    OutcomeDescription,
    WeightsDescription,
)
from wate_dist.results.labels import Labels
from wate_dist.results.records import Baseline, ColumnSummary, Distributions, Exhibit
from wate_dist.stats.arrays import Floats, Ints
from wate_dist.stats.caching import Later
from wate_dist.stats.variance.intervals import Interval
from wate_dist.stats.variance.joint import Joint


class Evidence(ABC):
    """What one method adds to a result, such as curves or the learners' losses."""

    def pooled(self, parts: Sequence[Self], units: int) -> Self:
        """Over imputed data sets of so many independent units. The first of `parts` is this one."""
        return self

    def over_splits(self, parts: Sequence[Self]) -> Self:
        """Likewise, over the splits of a cross-fitting."""
        return self

    def compute(self) -> None:  # noqa: B027
        """Do now whatever was left for later, so that the table can be let go."""

    def tests(self) -> dict[str, list[Joint]]:
        """More rows for `Result.tests`: contrasts that may be zero, for each measure."""
        return {}

    def units(self, analysis: "Analysis") -> int | None:
        """The number of independent units behind those tests, if it limits them."""
        return analysis.few_units

    def diagnostics(self) -> Iterable[Diagnostic]:
        return ()

    @abstractmethod
    def record(self, analysis: "Analysis") -> object:
        """Plain data for `Result.records`. The report shows any `Exhibit` as a table."""


@dataclass(frozen=True)
class Shown(Evidence):
    """A table that is the same in every imputed data set."""

    exhibit: Exhibit

    def record(self, analysis: "Analysis") -> Exhibit:
        return self.exhibit


@dataclass(frozen=True)
class ByRow:
    rows: Ints  # positions in the user's table
    scores: Floats  # (A, rows); with two arms, only the first's; NaN if the weights have none
    weights: Floats  # (E, rows)
    arms: NDArray[np.uint8]  # (rows,)


@dataclass(frozen=True)
class Balance:
    """Every analysis checks these differences. Few read them as a table, which is slow to make."""

    values: Floats  # (covariates, stages)
    covariates: list[str]
    stages: list[str]  # "unweighted", and then the estimands

    @classmethod
    def of(cls, table: pd.DataFrame) -> Self:
        return cls(table.to_numpy(float), list(table.index), list(table.columns))

    def table(self) -> pd.DataFrame:
        index = pd.Index(self.covariates, name="covariate", dtype=str)
        return pd.DataFrame(self.values, index, self.stages, copy=True)


@dataclass(frozen=True)
class WeightSummary:
    """What needs no outcome."""

    sizes: Floats  # (A,)
    effective_sizes: Floats  # (A, E)
    largest_shares: Floats  # (A, E)
    score_counts: Floats  # (2, A, bins): an arm's score in its own rows, and in the others
    totals: Floats  # (A, E): of the weights
    unit: float  # the mean sample weight, by which the weights were divided
    balance: Balance
    baseline: Later[Baseline]
    coefficients: Later[pd.DataFrame]


@dataclass(frozen=True)
class Estimated:
    """The axes are M measures, C contrasts or A arms, E estimands and J methods."""

    measures: tuple[Measure, ...]
    methods: tuple[str, ...]  # those asked for, and any that warnings and means need
    effects: Interval  # (M, C, E, J)
    status: Ints
    failed_resamples: Ints
    irregular_resamples: Ints
    log_risk_ratios: Interval  # (M, C, E, J), for E-values
    differences: Interval  # (M, C, E, J); by the closed forms, where the effects are ratios
    means: Interval  # (M, A, E, J); NaN but for the closed forms
    joint: Joint  # of each arm against the reference, for (M, E)
    description: OutcomeDescription
    events: Floats | None  # (A,)
    advice_on_zero_error: str
    missing_information: Floats | None = None  # (M, C, E, J)


@dataclass(frozen=True)
class Analysis:
    spec: Spec  # as it applies to these arms
    arms: Arms
    labels: Labels
    columns_read: tuple[ColumnSummary, ...]
    excluded: dict[str, int]
    n_patients: int | None  # if some have several rows
    n_clusters: int | None
    design_df: float  # infinite, but for a survey
    diagnostics: list[Diagnostic]
    by_row: ByRow
    summary: WeightSummary
    design: DesignDescription
    weights: WeightsDescription
    estimated: Estimated | None
    evidence: tuple[Evidence, ...]
    imputed: dict[str, int]
    imputed_from: ImputedFrom
    imputations: int = 0
    in_parts: bool = False  # `by_row` is then of one part only
    distributions: Later[Distributions] | None = None  # unless they follow from `by_row`

    @property
    def few_units(self) -> int | None:
        """One more than the degrees of freedom, if clusters or a survey's design limit them."""
        return int(self.design_df) + 1 if math.isfinite(self.design_df) else self.n_clusters
