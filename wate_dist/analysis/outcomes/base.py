"""A kind of outcome reads its columns, makes its estimates, checks itself and describes itself."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from typing import NamedTuple

from wate_dist.analysis.choice import Choice
from wate_dist.analysis.data.arms import Arms
from wate_dist.analysis.data.layout import Layout, Response
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.diagnostics.clues import Clues
from wate_dist.analysis.diagnostics.repeats import about_repeats
from wate_dist.analysis.given import Given
from wate_dist.analysis.record import Evidence
from wate_dist.analysis.spec import OutcomeColumns, Spec
from wate_dist.errors import Diagnostic
from wate_dist.results.description import Measure, OutcomeDescription
from wate_dist.stats import across
from wate_dist.stats.arrays import Floats, Ints
from wate_dist.stats.effects.estimate import Estimate
from wate_dist.stats.effects.weights import Weights
from wate_dist.stats.methods import WILD
from wate_dist.stats.status import Status

ESTIMATORS = ("augmented", "hajek", "standardized")


class Stages(NamedTuple):
    """The table on its way to the cohort."""

    whole: Table
    in_subset: Table
    complete: Table


@dataclass(frozen=True)
class Effects:
    """What an outcome wants estimated. Each estimate's quantities are the arms."""

    estimates: Mapping[Measure, Estimate]
    description: OutcomeDescription
    diagnostics: list[Diagnostic] = field(default_factory=list)
    events: Floats | None = None  # by arm, before weighting
    dropped: frozenset[int] = frozenset()  # the columns that no arm's model could use
    missing: Ints | None = None  # a Status for each measure and arm, which its contrasts then get
    evidence: tuple[Evidence, ...] = ()
    free_contrasts: int | None = None  # if the others follow from so many, as on a curve
    advice_on_zero_error: str = "Check that the outcome varies, and rescale it if it is tiny."
    # OK, or why one of the estimates means nothing when it is made from part of the rows.
    status_of: Callable[[Estimate], Status] = attrgetter("status")


class Outcome(Choice, ABC):
    """A new kind needs `title`, `chosen_by`, `__init__`, `read` and `effects`."""

    def __init__(self, given: Given) -> None:
        super().__init__()
        self.refusals = dict.fromkeys(WILD, "it is defined for the augmented mean")
        self.columns = OutcomeColumns()

    def settle(self, tables: Stages, spec: Spec, diagnostics: list[Diagnostic]) -> Table:
        """Make sure of what a row is, and decide whatever must be the same in all subgroups."""
        table = tables.complete
        diagnostics += across.clues(len(table.rows), about_repeats, table, spec, Clues(table, spec))
        return table

    @abstractmethod
    def read(
        self, table: Table, spec: Spec, arms: Arms, diagnostics: list[Diagnostic]
    ) -> Response: ...

    def as_predictors(self, values: Sequence[Floats]) -> tuple[list[Floats], Floats | None]:
        """An arm's known outcomes as predictors of missing covariates, and any that interacts."""
        return list(values), None

    def reweigh(self, layout: Layout, weights: Weights) -> Weights:
        """The weights with any factor of its own, as for missing outcomes."""
        return weights

    @abstractmethod
    def effects(self, layout: Layout, weights: Weights, reference: Table) -> Effects | None:
        """`reference` has these rows in the first imputed data set, for what all must share."""


class NoOutcome(Outcome):
    title = "an analysis with no outcome"
    works_in_parts = True

    def __init__(self, given: Given) -> None:
        super().__init__(given)
        given.record("estimator", "hajek")

    def read(self, table: Table, spec: Spec, arms: Arms, diagnostics: list[Diagnostic]) -> Response:
        return Response()

    def effects(self, layout: Layout, weights: Weights, reference: Table) -> None:
        return None
