"""A kind of outcome in one file: each arm's geometric mean, chosen by `geometric=True`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from wate_dist import InputError, checks
from wate_dist.analysis import given as parse
from wate_dist.analysis.data.arms import Arms
from wate_dist.analysis.data.layout import Layout, Response
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.given import Given
from wate_dist.analysis.outcomes import outcome_column
from wate_dist.analysis.outcomes.base import Effects, Outcome
from wate_dist.analysis.plan import OUTCOMES
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic
from wate_dist.results.description import Measure, OutcomeDescription, Sentence
from wate_dist.settings import Key
from wate_dist.stats.arrays import Counts, Floats
from wate_dist.stats.effects.estimate import Derivatives
from wate_dist.stats.effects.weights import Weights


@dataclass(frozen=True, eq=False)
class GeometricMeans:
    weights: Weights

    def __getattr__(self, name: str) -> Any:
        if name not in ("sample", "status", "irregular"):
            raise AttributeError(name)
        return getattr(self.weights, name)

    @property
    def values(self) -> Floats:
        logs, w = np.log(self.sample.outcomes[0]), self.weights.w
        sums = np.array([w[:, rows] @ logs[rows] for rows in self.sample.arms])
        return np.exp(sums / self.weights.arm_totals)

    def derivatives(self, arm: int) -> Derivatives:
        y, value = self.sample.outcomes[0, self.sample.arms[arm]], self.values[arm, :, None]
        by_w = value * np.log(y / value) / self.weights.arm_totals[arm, :, None]
        return self.weights.chain({arm: by_w})

    def resampled(self, counts: Counts, refit_scores: bool) -> "GeometricMeans":
        return GeometricMeans(self.weights.resampled(counts, refit_scores))


class Geometric(Outcome):
    title, chosen_by = "a geometric mean", ("geometric",)
    keys: ClassVar = {"geometric": Key("Compare geometric means.")}

    def __init__(self, given: Given) -> None:
        super().__init__(given)
        given.read("geometric", checks.boolean)
        self.column = given.read("outcome", parse.column)
        self.roles = {"outcome": self.column}

    def read(self, table: Table, spec: Spec, arms: Arms, notes: list[Diagnostic]) -> Response:
        response = outcome_column.as_number(table, self.column, notes)
        if response.values[0].min() <= 0:
            raise InputError(f"A geometric mean needs positive values of {self.column!r}.")
        return response

    def as_predictors(self, values: Sequence[Floats]) -> tuple[list[Floats], None]:
        return [np.log(values[0])], None

    def effects(self, layout: Layout, weights: Weights, reference: Table) -> Effects:
        name = layout.labels.name(self.column)
        measure = Measure(
            noun=f"geometric mean of {name}",
            heading=f"Geometric mean of {name}",
            scale=layout.spec.procedure.scale,
            bounds=(0, np.inf),
        )
        description = OutcomeDescription(
            column=self.column,
            subject=name,
            title=f"{self.column}: geometric means",
            noun="geometric mean",
            sentences=[Sentence(f"We compared the groups' weighted geometric means of {name}.")],
        )
        return Effects({measure: GeometricMeans(weights)}, description)


OUTCOMES.append(Geometric)
