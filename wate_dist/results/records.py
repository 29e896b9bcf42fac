"""The parts of a result that are more than one table."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from wate_dist.errors import counted, listing, printable
from wate_dist.stats.arrays import Floats
from wate_dist.stats.caching import Later
from wate_dist.tables import dates

BALANCED = 0.1  # the usual limit of a standardized difference
TARGET = "Target population"  # its label, among the arms of `baseline`
WEIGHT_EDGES = 10 ** np.linspace(-3.025, 3.025, 122)  # of a weight over its arm's mean
_EXACT_BELOW = 10_000  # whole numbers, such as ages and codes for missing values


@dataclass(frozen=True)
class InParts:
    """How a table in parts was analysed."""

    parts: int
    passes: int
    write_weights: Callable[[str], None] | None = None  # under this folder or URI


@dataclass(frozen=True)
class KnownOutcomes:
    """By arm, where some outcomes are missing: those who have one, and any events among them."""

    sizes: dict[str, int]
    events: dict[str, int] | None


@dataclass(frozen=True)
class Variable:
    """A covariate, as Table 1 shows it."""

    name: str
    kind: Literal["number", "date", "binary", "category"]
    rows: dict[str, str]  # in the baseline tables, each with its level, if it has one
    missing: dict[str, int]  # by arm, before any imputation
    counts: dict[str, dict[str, int]]  # of a category or a binary column: by row, and then by arm


@dataclass(frozen=True)
class Baseline:
    variables: list[Variable]
    table: pd.DataFrame  # estimand, covariate, arm, mean, sd, median, q1, q3
    smd: pd.DataFrame  # these three have a row for each covariate, and a column for each estimand
    variance_ratios: pd.DataFrame
    ks: pd.DataFrame


@dataclass(frozen=True)
class Distributions:
    """Histograms by arm, under the first estimand."""

    weights: dict[str, list[int]]  # the patients between `WEIGHT_EDGES`
    scores: dict[str, list[Any]]  # like `score_counts`, after weighting; empty for several arms


@dataclass(frozen=True)
class CodeBalance:
    table: pd.DataFrame  # by sparse covariate: unweighted, each estimand, and correlation


def keys_of_splits(table: pd.DataFrame) -> list[str]:
    """The columns that tell one split's effects apart."""
    return [key for key in ("estimand", "arm", "versus", "measure", "time") if key in table]


@dataclass(frozen=True)
class Learning:
    """Whether the learners can be believed."""

    names: dict[str, str]  # of the score's learner, and the outcome's
    folds: int
    repeats: int
    losses: pd.DataFrame  # model, loss, learner, glm: out of fold
    stack_weights: pd.DataFrame  # by model, averaged over the folds; empty if nothing was stacked
    calibration: pd.DataFrame  # by tenth of the scores: rows, mean_score, share_treated
    limits: tuple[float, float]  # of the scores
    clipped: float  # rows whose score was brought within those, on average over the splits
    splits: pd.DataFrame  # split, estimand, estimate, se; averaged over any imputations

    @property
    def clipping(self) -> str:
        within = f"{self.limits[0]:g} to {self.limits[1]:g}"
        if count := math.ceil(self.clipped):
            return f"The range {within} was imposed on {counted(count, 'propensity score')}."
        return f"No propensity score lay outside the range {within}."


@dataclass(frozen=True)
class Imputation:
    count: int
    supplied: bool
    imputed: dict[str, int]  # values, by column; empty if supplied tables do not show them
    information: pd.DataFrame  # the keys of the effects, and fraction_missing


@dataclass(frozen=True)
class TimeAxis:
    grid: Floats  # round times, at which a report shows the curves
    ticks: Floats  # some of those


@dataclass(frozen=True)
class Curves:
    """Each arm's risk over time, and the follow-up behind it."""

    table: Later[pd.DataFrame]
    medians: Later[pd.DataFrame]
    follow_up: pd.DataFrame
    axis: TimeAxis
    horizons: tuple[float, ...]
    time_label: str
    time_unit: str
    event_label: str
    without_median: dict[str, str]  # by arm, what a table says if its curve ends below one half
    events_by: pd.DataFrame  # the events up to each round time and horizon, with a column an arm
    competing: dict[str, str]  # the values that compete with the event, each with its name


@dataclass(frozen=True)
class OverTime:
    """What a per-protocol analysis shows beside its effects."""

    periods: pd.DataFrame
    balance: Later[pd.DataFrame]
    analyses: Later[pd.DataFrame]
    protocol: dict[str, str]  # of the target trial, by component


@dataclass(frozen=True)
class DoseResponse:
    curve: Later[pd.DataFrame]


@dataclass(frozen=True)
class Modification:
    """How the effect varies with the modifiers."""

    table: pd.DataFrame  # by term
    curves: pd.DataFrame  # by modifier and value


@dataclass(frozen=True)
class Unadjusted:
    """A trial's effects without its covariates."""

    table: pd.DataFrame


@dataclass(frozen=True)
class Crude:
    """An observational study's effects with no weights and no outcome model."""

    table: Later[pd.DataFrame | None]


@dataclass(frozen=True)
class Sources:
    """Each source's own effect in the target population."""

    column: str
    sizes: dict[str, dict[str, int]]  # by source, and then by arm
    table: pd.DataFrame


@dataclass(frozen=True)
class Exhibit:
    """A table that a method adds to the report."""

    name: str  # of its files
    title: str  # of its section
    caption: str
    table: pd.DataFrame  # its text columns come first
    for_paper: bool = False  # it goes into the Word file too


@dataclass(frozen=True)
class PersonTime(Exhibit):
    """Its columns are the arm, its events and its person-time."""

    time_unit: str = ""  # in the singular


class ColumnSummary(NamedTuple):
    column: str
    role: str
    type: str
    missing: int
    minimum: float  # NaN for categories; days since 1970 for dates
    maximum: float
    levels: dict[str, int] | int  # only their number, if they may identify patients


def _outwards(value: float, upwards: bool) -> str:
    """To two digits, since an exact measurement could identify a patient."""
    if not math.isfinite(value) or (value % 1 == 0 and abs(value) < _EXACT_BELOW):
        return f"{value:,g}"
    step = 10.0 ** (math.floor(math.log10(abs(value))) - 1)
    return f"{(math.ceil if upwards else math.floor)(value / step) * step:,.12g}"


def _values(summary: ColumnSummary, exact: bool) -> str:
    if isinstance(summary.levels, int):
        return f"{summary.levels:,} different values"
    if summary.levels:
        return listing((f"{level} ({n:,})" for level, n in summary.levels.items()), 12)
    ends = [summary.minimum, summary.maximum]
    if math.isnan(summary.minimum):
        return ""
    if summary.type == "date":
        return " to ".join(day if exact else day[:7] for day in dates.as_text(np.array(ends)))
    if exact:
        return " to ".join(f"{end:,.6g}" for end in ends)
    return f"{_outwards(ends[0], upwards=False)} to {_outwards(ends[1], upwards=True)}"


def summary_frame(columns: Sequence[ColumnSummary], *, exact: bool) -> pd.DataFrame:
    rows = [
        (each.column, each.role, each.type, each.missing, printable(_values(each, exact)))
        for each in columns
    ]
    return pd.DataFrame(rows, columns=["column", "role", "type", "missing", "values"])
