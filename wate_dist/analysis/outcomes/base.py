"""A kind of outcome reads its columns, makes its estimates, checks itself and describes itself."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, Protocol, Self, runtime_checkable

from wate_dist.analysis.data.arms import Arms
from wate_dist.analysis.data.layout import Layout, Response
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.diagnostics.clues import Clues
from wate_dist.analysis.diagnostics.repeats import about_repeats
from wate_dist.analysis.given import Given
from wate_dist.analysis.record import Evidence
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic
from wate_dist.results.description import Measure, OutcomeDescription, Sentence
from wate_dist.settings import Key
from wate_dist.stats.arrays import Floats, Ints
from wate_dist.stats.effects.estimate import Estimate
from wate_dist.stats.effects.weights import Weights
from wate_dist.stats.methods import WILD
from wate_dist.stats.models.families import Family
from wate_dist.stats.status import Status
from wate_dist.tables.expressions.formulas import Formula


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
    advice_on_zero_error: str = "Check that the outcome varies, and rescale it if it is tiny."


class Outcome(ABC):
    """A new kind needs `title`, `chosen_by`, `__init__`, `read` and `effects`."""

    title: ClassVar[str]  # for messages, as in "cannot be used with a time to event"
    chosen_by: ClassVar[tuple[str, ...]] = ()  # the settings that choose it
    keys: ClassVar[dict[str, Key]] = {}  # any settings that `wate_dist.settings` does not declare
    refuses: ClassVar[dict[str, str]] = {}  # settings, each with the reason

    def __init__(self, given: Given) -> None:
        """Read its settings. Those that no part reads are refused."""
        self.roles: dict[str, str] = {}  # its columns, by setting
        self.augmented = False  # by an outcome model
        self.models: dict[str, Formula | None] = {}  # by setting; None takes the covariates
        self.refusals = dict.fromkeys(WILD, "it is defined for the augmented mean")
        # Some of its columns, for the checks on values.
        self.measured: list[str] = []
        self.coded: list[str] = []
        self.durations: list[str] = []
        self.at_baseline: list[str] = []  # known before the treatment, and so allowed as covariates
        self.may_be_missing: list[str] = []  # which then leaves nobody out
        self.advice_on_dropping: dict[str, str] = {}

    def check(self, spec: Spec) -> None:  # noqa: B027
        """Refuse settings that it cannot be combined with."""

    def adjust_for_precision(self, given: Given) -> None:  # noqa: B027
        """The treatment was randomized, so any covariates serve the outcome model alone."""

    def unadjusted(self) -> Self:
        """The same, with no outcome model."""
        plain = copy.copy(self)
        plain.augmented = False
        return plain

    def advice_on_flag(self, column: str, mark: str, spec: Spec) -> str | None:
        """What to do about a column of one value and blanks, if the usual advice is wrong."""
        return None

    def settle(self, tables: Stages, spec: Spec, notes: list[Diagnostic]) -> Table:
        """Decide whatever must be the same in all subgroups."""
        return tables.complete

    def about_rows(self, table: Table, spec: Spec, clues: Clues) -> Iterable[Diagnostic]:
        return about_repeats(table, spec, clues)

    @abstractmethod
    def read(self, table: Table, spec: Spec, arms: Arms, notes: list[Diagnostic]) -> Response: ...

    def as_predictors(self, values: Sequence[Floats]) -> tuple[list[Floats], Floats | None]:
        """An arm's known outcomes as predictors of missing covariates, and any that interacts."""
        return list(values), None

    def check_sample(self, layout: Layout) -> None:  # noqa: B027
        """Refuse a sample that is too small, before the weights are fitted."""

    def reweigh(self, layout: Layout, weights: Weights) -> Weights:
        """The weights with any factor of its own, as for missing outcomes."""
        return weights

    def status_of(self, estimate: Estimate) -> Status:
        """OK, or why one of its estimates means nothing when it is made from part of the rows."""
        return estimate.status

    @abstractmethod
    def effects(self, layout: Layout, weights: Weights, reference: Table) -> Effects | None:
        """`reference` has these rows in the first imputed data set, for what all must share."""


@runtime_checkable
class Predictable(Protocol):
    """An outcome whose models a way of weighting may replace with predictions of its own."""

    family: Family
    augmented: bool
    may_be_missing: list[str]

    def effects_of(self, layout: Layout, estimate: Estimate, how: Iterable[Sentence]) -> Effects:
        """`how` says how the arms' means were estimated."""


class NoOutcome(Outcome):
    title = "an analysis with no outcome"

    def __init__(self, given: Given) -> None:
        super().__init__(given)
        given.record("estimator", "hajek")

    def read(self, table: Table, spec: Spec, arms: Arms, notes: list[Diagnostic]) -> Response:
        return Response()

    def effects(self, layout: Layout, weights: Weights, reference: Table) -> None:
        return None
