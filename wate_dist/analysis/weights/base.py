"""A way to get weights reads its settings, fits, checks itself and describes itself."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np
import pandas as pd

from wate_dist.analysis.data import large
from wate_dist.analysis.data.arms import Arms, read_arms
from wate_dist.analysis.data.layout import Layout, lay_out
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.diagnostics import weights as checks
from wate_dist.analysis.given import Given
from wate_dist.analysis.inference import estimate_all
from wate_dist.analysis.outcomes.base import Effects, Outcome
from wate_dist.analysis.record import Analysis, Evidence
from wate_dist.analysis.spec import Spec
from wate_dist.analysis.weights import summary
from wate_dist.backends.mapping import map_in_order
from wate_dist.backends.protocol import BackendSettings
from wate_dist.errors import Diagnostic, InputError, listing
from wate_dist.results.description import WeightsDescription
from wate_dist.settings import Key
from wate_dist.stats.arrays import Floats
from wate_dist.stats.caching import Later
from wate_dist.stats.effects.estimate import Estimate
from wate_dist.stats.effects.weights import Weights
from wate_dist.stats.estimands import Tilt
from wate_dist.stats.methods import WILD
from wate_dist.tables.columns import Column
from wate_dist.tables.expressions.formulas import Formula
from wate_dist.tables.loading import Loaded


@dataclass(frozen=True)
class Work:
    """What the analysis of one table is given, beside the table."""

    spec: Spec
    outcome: Outcome
    backend: BackendSettings
    reference: Table  # the same rows, in the first imputed data set


@dataclass(frozen=True)
class Fitted:
    weights: Weights
    description: WeightsDescription
    diagnostics: list[Diagnostic] = field(default_factory=list)
    scores: Floats | None = None  # (A, n), if these weights have propensity scores
    coefficients: Later[pd.DataFrame] | None = None  # from `summary.coefficients`
    dropped: frozenset[int] = frozenset()  # the sample's columns that it could not use
    evidence: tuple[Evidence, ...] = ()


class WeightingMethod:
    """A new one needs `name`, `title`, `__init__` and `fit`."""

    name: ClassVar[str] = ""  # weighting=NAME chooses it, unless it has `chosen_by`
    title: ClassVar[str]  # for messages, as in "cannot be used with supplied scores"
    chosen_by: ClassVar[tuple[str, ...]] = ()
    also_reads: ClassVar[tuple[str, ...]] = ()  # settings that would otherwise choose another
    keys: ClassVar[dict[str, Key]] = {}  # any settings that `wate_dist.settings` does not declare
    refuses: ClassVar[dict[str, str]] = {}  # settings, each with the reason
    default_methods: ClassVar[tuple[str, ...]] = ("sand", "jack")
    default_estimands: ClassVar[tuple[str | Tilt, ...]] = ("ATE",)
    is_fitted: ClassVar[bool] = True  # so a method that holds the weights fixed can be wrong
    is_flexible: ClassVar[bool] = False  # it takes the raw columns, and is not linear in them

    def __init__(self, given: Given, outcome: Outcome) -> None:
        """Read its settings. Those that no part reads are refused."""
        self.roles: dict[str, str] = {}  # its own columns, by setting
        self.models: dict[str, Formula | None] = {}  # by setting; None takes the covariates
        self.blocked = False  # the treatment was randomized in blocks
        self.refusals = dict.fromkeys(WILD, "it is defined for propensity scores")

    def check(self, spec: Spec) -> None:
        """Refuse settings, such as estimands, that it cannot be combined with."""

    def check_backend(self, backend: BackendSettings) -> None:
        """Refuse workers that it cannot be sent to."""

    def read_tables(self, data: Loaded, spec: Spec, notes: list[Diagnostic]) -> Loaded:
        """Read any table of its own, once for the whole analysis. Returns the study's."""
        return data

    def check_arms(self, spec: Spec, arms: Arms) -> None:
        """Refuse arms that it is not defined for."""

    def predictors_of_gaps(self, table: Table) -> dict[str, Column]:
        """Its own columns that bear on the treatment, as the imputation models should take them."""
        return {}

    def restrict(self, table: Table, work: Work) -> Table:
        """Leave out any rows, as trimming does. Its description then has words for them."""
        return table

    def fit(self, layout: Layout) -> Fitted:
        """The weights. A method that fits more than once replaces `analyse` instead."""
        raise TypeError(f"{type(self).__name__} must define fit or analyse.")

    def evidence(
        self, layout: Layout, fitted: Fitted, estimates: Sequence[Estimate], work: Work
    ) -> tuple[Evidence, ...]:
        """Anything that it adds to the result, once the outcome has made its estimates."""
        return ()

    def checked_arms(self, table: Table, spec: Spec) -> Arms:
        arms = read_arms(table, spec)
        self.check_arms(spec, arms)
        return arms

    def lay_out(self, table: Table, work: Work, notes: list[Diagnostic]) -> Layout:
        arms = self.checked_arms(table, work.spec)
        return lay_out(table, work.spec, arms, work.outcome.read, notes, self.is_flexible)

    def prepare(self, table: Table, work: Work, notes: list[Diagnostic]) -> Layout:
        return self.lay_out(self.restrict(table, work), work, notes)

    def analyse(self, table: Table, work: Work) -> Analysis:
        notes: list[Diagnostic] = []
        layout = self.prepare(table, work, notes)
        work.outcome.check_sample(layout)
        for arm in range(len(layout.arms.labels)):
            layout.check_size(arm, 2, "a variance")
        large.announce(layout.sample.n, "Fitting the models")
        fitted = self.fit(layout)
        check_every_arm_has_weight(layout, fitted.weights)
        fitted = replace(fitted, weights=work.outcome.reweigh(layout, fitted.weights))
        effects = work.outcome.effects(layout, fitted.weights, work.reference)
        more = self.evidence(layout, fitted, [*effects.estimates.values()], work) if effects else ()
        fitted = replace(fitted, evidence=fitted.evidence + more)
        return self.finish(layout, fitted, effects, work, notes)

    def finish(
        self,
        layout: Layout,
        fitted: Fitted,
        effects: Effects | None,
        work: Work,
        notes: list[Diagnostic],
    ) -> Analysis:
        """Run the variance methods, and keep only what the result needs."""
        table, sample, estimated = layout.table, layout.sample, None
        dropped, evidence, found = fitted.dropped, fitted.evidence, fitted.diagnostics
        if effects:
            large.announce(sample.n, "Finding the standard errors")
            estimated = estimate_all(layout, effects, functools.partial(map_in_order, work.backend))
            dropped, evidence = dropped | effects.dropped, evidence + effects.evidence
            found = found + effects.diagnostics
        shared = [*checks.about_levels(layout), *checks.about_dropped(layout, dropped)]
        shared += [*checks.about_units(layout, fitted.weights), *checks.about_imputation(table)]
        return Analysis(
            spec=layout.spec,
            arms=layout.arms.without_rows(),
            labels=layout.labels,
            columns_read=table.columns_read,
            excluded=table.excluded,
            n_clusters=layout.n_clusters,
            design_df=sample.sampling.df,
            notes=[*notes, *shared, *found, *(doubt for own in evidence for doubt in own.doubts())],
            by_row=summary.by_row(layout, fitted.weights, fitted.scores),
            summary=summary.summarize(layout, fitted.weights, fitted.scores, fitted.coefficients),
            weights=fitted.description,
            weights_are_fitted=self.is_fitted,
            estimated=estimated,
            evidence=evidence,
            imputed={name: int(rows.sum()) for name, rows in table.imputed.items() if rows.any()},
            imputed_from=table.imputed_from,
            is_augmented=work.outcome.augmented,
        )


def check_every_arm_has_weight(layout: Layout, weights: Weights) -> None:
    if len(empty := np.flatnonzero(~(weights.arm_totals > 0).all(axis=0))):
        raise InputError(
            f"{listing(layout.spec.estimands[t] for t in empty)} gives no weight to one of the "
            "arms. Choose an estimand whose tilting function is positive at these scores."
        )
