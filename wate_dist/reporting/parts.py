"""The parts of an analysis's findings that are more than one table."""

import math
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from wate_dist.errors import counted
from wate_dist.stats.arrays import Floats


@dataclass(frozen=True)
class Account:
    """What the analysis did, which can be less than its settings asked for."""

    outcome_meaning: str | None
    derived: tuple[str, ...]
    score_terms: tuple[str, ...]
    outcome_terms: tuple[str, ...]
    dropped: dict[str, tuple[str, ...]]  # columns of those terms, by the model that lost them


@dataclass(frozen=True)
class Variable:
    """A covariate, as Table 1 shows it."""

    name: str
    kind: Literal["number", "date", "binary", "category"]
    rows: dict[str, str]  # in the baseline tables, each with its level, if it has one
    missing: dict[str, int]  # by arm, before any imputation


@dataclass(frozen=True)
class Baseline:
    variables: list[Variable]
    table: pd.DataFrame  # estimand, covariate, arm, mean, sd, median, q1, q3
    smd: pd.DataFrame  # these three have a row for each covariate, and a column for each estimand
    variance_ratios: pd.DataFrame
    ks: pd.DataFrame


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
        within = f"[{self.limits[0]:g}, {self.limits[1]:g}]"
        if count := math.ceil(self.clipped):
            return f"We brought {counted(count, 'score')} within {within}."
        return f"No score lay outside {within}."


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


def trimmed_at(trim: float | None) -> str:
    """The reason under which trimmed rows are counted."""
    return f"trimmed at {trim or 0:g}"
