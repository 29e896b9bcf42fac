"""An analysis as arrays. Pieces can be pooled, and become a result's tables last."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from wate_dist.analysis.arms import Arms
from wate_dist.analysis.options import Options
from wate_dist.reporting.parts import Account, Baseline, Learning, TimeAxis
from wate_dist.stats.arrays import Floats, Ints
from wate_dist.stats.caching import Later
from wate_dist.stats.variance.intervals import Interval
from wate_dist.stats.variance.joint import Joint

if TYPE_CHECKING:
    from wate_dist.analysis.survival.curves import Curves


@dataclass(frozen=True)
class ByRow:
    rows: Ints  # positions in the user's table
    scores: Floats  # (A, rows); with two arms, only the first's
    weights: Floats  # (E, rows)


@dataclass(frozen=True)
class Weighed:
    """What needs no outcome."""

    sizes: Floats  # (A,)
    effective_sizes: Floats  # (A, E)
    largest_shares: Floats  # (A, E)
    score_counts: Floats  # (2, A, bins): an arm's score in its own rows, and in the others
    totals: Floats  # (A, E): of the weights
    unit: float  # the mean sample weight, by which the weights were divided
    balance: pd.DataFrame
    baseline: Later[Baseline]
    coefficients: Later[pd.DataFrame]


@dataclass(frozen=True)
class Measure:
    """What is compared between the arms. An outcome that is no time to event has one."""

    logarithmic: bool  # its contrasts are ratios
    bounds: tuple[float, float] | None  # of an arm's own value; None if arms have none
    name: str | None = None
    time: float = np.nan
    sd: float | None = None  # of the outcome, where E-values come from a standardized difference
    common_hazard: bool = False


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
    means: Interval  # (M, A, E, J); NaN but for the closed forms
    joint: Joint  # of each arm against the reference, for (M, E)
    missing_information: Floats | None = None  # (M, C, E, J)


@dataclass(frozen=True)
class Followed:
    table: pd.DataFrame
    axis: TimeAxis
    curves: Later[Curves]


@dataclass(frozen=True)
class Piece:
    options: Options  # as they apply to these arms
    arms: Arms
    excluded: dict[str, int]
    n_clusters: int | None
    account: Account
    notes: list[str]
    by_row: ByRow
    weighed: Weighed
    titles: dict[str, str]
    imputed: dict[str, int]
    imputations: int = 0
    estimated: Estimated | None = None
    followed: Followed | None = None
    learning: Learning | None = None
