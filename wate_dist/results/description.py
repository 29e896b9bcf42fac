"""What a method says about itself. Reports render these records, and never read the settings."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wate_dist.references import Reference
from wate_dist.stats.arrays import Floats


class Sentence(NamedTuple):
    """Of the methods text: in the past tense, and with no setting's name in it."""

    text: str
    references: tuple[Reference, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Description:
    sentences: list[Sentence]
    printed: list[str] = field(default_factory=list)  # lines for the head of a printed result
    terms: tuple[str, ...] = ()  # that its models kept
    dropped: dict[str, tuple[str, ...]] = field(default_factory=dict)  # their columns, by model
    # By its key in `excluded`, the words for those that this method left out.
    exclusions: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class DesignDescription(Description):
    """`sentences` say how patients were sampled or assigned, and come before the weights'."""

    errors: list[Sentence] = field(default_factory=list)  # how standard errors allow for that


@dataclass(frozen=True, kw_only=True)
class WeightsDescription(Description):
    names: dict[str, str]  # by estimand, as in "after overlap weighting"
    variance_names: dict[str, str] = field(default_factory=dict)  # where the usual ones mislead
    populations: dict[str, str] = field(default_factory=dict)  # likewise, by estimand
    is_estimated: bool = True  # so a method that holds the weights fixed can be wrong
    target_size: int = 0  # of a target population, with which Table 1 then compares the arms
    target_is_known: bool = False  # its rows are then not patients, and are never counted


@dataclass(frozen=True, kw_only=True)
class OutcomeDescription(Description):
    column: str
    subject: str  # as in "the effect of surgery on ..."
    title: str  # of the printed result: the outcome, the estimator and the contrasts
    noun: str  # what each arm has, as in "each arm's weighted mean"
    meaning: str | None = None  # of the column's values
    in_imputation: str = "the outcome"  # how it predicts missing values
    missing_outcomes: int = 0  # among the patients who were analysed
    better: str | None = None  # lower or higher, where that goes without saying


@dataclass(frozen=True, kw_only=True)
class Measure:
    """One thing that is compared between the arms."""

    noun: str  # as in "the 5-year risk of death was"
    heading: str  # of its row in the main table
    scale: str  # of its contrasts: difference, ratio or odds_ratio
    bounds: tuple[float, float] | None  # of an arm's own value; None if arms have none
    unit: str = ""
    is_proportion: bool = False  # which is shown as a percentage, with the unit "%"
    is_unadjusted: bool = False  # though the analysis's other measures are adjusted
    contrast: str = "ratio"  # what a ratio of it is called
    name: str | None = None  # these two are its keys in `table`, if there are several measures
    time: float = np.nan
    # E-values come from the ratio of the arms' values; or, given `sd`, from their difference.
    sd: float | None = None
    to_risk_ratio: Callable[[Floats], Floats] | None = None  # on logarithms
    e_value_basis: str = "the ratio of the groups' weighted values"
    footnote: str = ""
    # The smallest count of patients in an arm that its value would reveal, as a risk does events.
    fewest: float = np.inf
    per: float = 1  # so much of the data's person-time is the `unit` in which a rate is shown

    @property
    def factor(self) -> float:
        """By which its values and differences are multiplied when they are shown."""
        return 100 if self.is_proportion else self.per

    @property
    def is_frequency(self) -> bool:
        """Whether it is a risk or a rate, which a paper gives as a difference and as a ratio."""
        return self.contrast in ("risk ratio", "rate ratio")

    def marks(self, table: pd.DataFrame, **keys: str) -> pd.Series:
        """Its rows of `table`, `means`, `tests` or `sensitivity`, among those with these keys."""
        chosen = pd.Series(True, table.index)
        for key, value in keys.items():
            chosen &= table[key] == value
        if self.name is not None:
            chosen &= table["measure"] == self.name
        if np.isfinite(self.time):
            chosen &= table["time"] == self.time
        return chosen

    def rows_in(self, table: pd.DataFrame, **keys: str) -> list[dict[str, Any]]:
        return table[self.marks(table, **keys)].to_dict("records")

    @property
    def logarithmic(self) -> bool:
        return self.scale != "difference"

    @property
    def effect(self) -> str:
        """The name of its contrast."""
        if self.bounds is None:
            return self.noun
        return {"difference": "difference", "odds_ratio": "odds ratio"}.get(
            self.scale, self.contrast
        )


@dataclass(frozen=True, kw_only=True)
class Narrative:
    """An analysis in words, made from what was really done."""

    paragraphs: list[list[Sentence]]
    weights: WeightsDescription
    is_weighted: bool  # or else there is no overlap, weighted balance or confounding to show
    outcome: OutcomeDescription | None
    printed: list[str]
    populations: dict[str, str]  # by estimand, as in "in the overlap population"
    exclusions: dict[str, str]  # by key of `excluded`, as in "who had missing values"
    criteria: dict[str, str]  # likewise, the names of those for inclusion
    adjustments: dict[str, str]  # by estimand, what an effect is "after"
    better: str | None  # a lower or a higher outcome, if that is known
    variance_names: dict[str, str]  # by method
    # The variance methods behind a report's effects, its arms' own intervals, and its tests.
    effects_source: str
    means_source: str
    test_source: str
    by_label: bool  # the arms are named by their values, and not as treated and control
    table_one_notes: list[str]
    derived: tuple[str, ...]
    focal_arm: str | None  # that the ATT describes, if it was named beside a reference
