"""What a mean and a rate share: the estimator, its outcome models, and missing outcomes."""

import functools
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from wate_dist.analysis import given as parse
from wate_dist.analysis.data.arms import Arms
from wate_dist.analysis.data.layout import Layout, Response
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.given import Given
from wate_dist.analysis.outcomes import outcome_column, unobserved
from wate_dist.analysis.outcomes.base import Effects, Outcome
from wate_dist.analysis.spec import OutcomeColumns, Spec
from wate_dist.errors import Diagnostic, InputError, listing
from wate_dist.stats.arrays import Floats
from wate_dist.stats.contrasts import Contrasts
from wate_dist.stats.effects.estimate import Estimate
from wate_dist.stats.effects.observed import Observed
from wate_dist.stats.effects.weights import Weights
from wate_dist.stats.models.families import Family
from wate_dist.stats.models.imputation import normal_scores_if_skewed
from wate_dist.stats.scales import SCALES


class Averaged(Outcome):
    family: Family

    def __init__(self, given: Given, roles: Sequence[str]) -> None:
        super().__init__(given)
        estimator = given.read("estimator", parse.one_of("augmented", "hajek"))
        self.roles = {role: given.read(role, parse.column) for role in roles}
        self.column, measured = self.roles["outcome"], list(self.roles.values())
        self.event = outcome_column.read_event(given)
        formula = given.read("outcome_model", parse.formula)
        if estimator == "hajek":
            given.warn_if_set("outcome_model", "estimator='hajek' fits no outcome model")
        if not (given.design.needs_weights or formula or given.read("covariates", parse.columns)):
            given.record("estimator", estimator := "hajek")  # a trial with nothing to adjust for
        if formula or estimator == "augmented":
            self.models["outcome_model"] = formula
        if censoring := given.read("censoring_model", parse.formula):
            self.models["censoring_model"] = censoring
        self.columns = OutcomeColumns(
            measured=measured,
            coded=[] if self.event is None else [self.column],
            durations=measured[1:],
            may_be_missing=measured if censoring else [],
            advice_on_dropping={self.column: unobserved.ADVICE},
        )

    def check(self, spec: Spec) -> None:
        if spec.augmented:
            spec.require_one_population("set estimator='hajek'")
        if spec.procedure.scale == "odds_ratio" and self.family.name != "binomial":
            raise InputError("scale='odds_ratio' needs a 0/1 outcome, with family='binomial'.")

    @abstractmethod
    def read_seen(self, table: Table, arms: Arms, diagnostics: list[Diagnostic]) -> Response:
        """Of patients who all have an outcome."""

    def read(self, table: Table, spec: Spec, arms: Arms, diagnostics: list[Diagnostic]) -> Response:
        if not self.columns.may_be_missing:
            return self.read_seen(table, arms, diagnostics)
        return unobserved.read(
            table,
            arms,
            self.columns.measured,
            functools.partial(self.read_seen, diagnostics=diagnostics),
        )

    def as_predictors(self, values: Sequence[Floats]) -> tuple[list[Floats], Floats | None]:
        return list(values[: len(self.roles)]), normal_scores_if_skewed(values[0])

    def reweigh(self, layout: Layout, weights: Weights) -> Weights:
        if not self.columns.may_be_missing:
            return weights
        unobserved.check_size(layout, layout.outcome_columns)
        return Observed.fit(weights, layout.models["censoring_model"])

    def check_defined(self, layout: Layout, estimate: Estimate) -> None:
        spec = layout.spec
        contrasts = Contrasts(layout.arms.pairs(spec.contrasts), SCALES[spec.procedure.scale])
        with np.errstate(all="ignore"):
            defined = np.isfinite(contrasts.of(estimate.values)).all(axis=0)
        if not defined.all():
            raise InputError(
                f"{listing(spec.estimands[t] for t in np.flatnonzero(~defined))} is undefined with "
                f"scale={spec.procedure.scale!r}: an arm's estimated mean of {self.column!r} is "
                "not positive (or, for odds, not below 1). Use 'difference'."
            )

    @abstractmethod
    def averages(self, layout: Layout, weights: Weights) -> Effects: ...

    def effects(self, layout: Layout, weights: Weights, reference: Table) -> Effects:
        effects = self.averages(layout, weights)
        if isinstance(weights, Observed):
            return unobserved.added_to(effects, layout, weights)
        return effects
