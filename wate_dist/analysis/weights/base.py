"""A way to get weights reads its settings, fits the weights and describes them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar

import pandas as pd

from wate_dist.analysis.choice import Choice
from wate_dist.analysis.data.arms import Arms
from wate_dist.analysis.data.layout import Layout
from wate_dist.analysis.given import Given
from wate_dist.analysis.outcomes.base import Outcome
from wate_dist.analysis.record import Analysis, Evidence
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic
from wate_dist.results.description import WeightsDescription
from wate_dist.stats.arrays import Floats
from wate_dist.stats.caching import Later
from wate_dist.stats.effects.weights import Weights
from wate_dist.stats.estimands import Tilt
from wate_dist.stats.methods import WILD


@dataclass(frozen=True)
class Fitted:
    weights: Weights
    description: WeightsDescription
    diagnostics: list[Diagnostic] = field(default_factory=list)
    scores: Floats | None = None  # (A, n), if these weights have propensity scores
    coefficients: Later[pd.DataFrame] | None = None  # from `summary.coefficients`
    dropped: frozenset[int] = frozenset()  # the sample's columns that it could not use
    evidence: tuple[Evidence, ...] = ()
    balance: pd.DataFrame | None = None  # where standardized differences do not measure it


@dataclass(frozen=True)
class Splits:
    """Weights that depend on a random split. Each is analysed, and the median is reported."""

    fits: list[Fitted]
    summed_up: Callable[[list[Analysis]], Evidence]  # of the splits' analyses


class WeightingMethod(Choice, ABC):
    """A new one needs `name`, `title`, `__init__` and `fit`."""

    name: ClassVar[str] = ""  # weighting=NAME chooses it, unless it has `chosen_by`
    default_methods: ClassVar[tuple[str, ...]] = ("sand", "jack")
    default_estimands: ClassVar[tuple[str | Tilt, ...]] = ("ATE",)

    def __init__(self, given: Given, outcome: Outcome) -> None:
        super().__init__()
        self.refusals = dict.fromkeys(WILD, "it is defined for propensity scores")

    def check_arms(self, spec: Spec, arms: Arms) -> None:
        """Refuse arms that it is not defined for."""

    @abstractmethod
    def fit(self, layout: Layout) -> Fitted | Splits: ...
