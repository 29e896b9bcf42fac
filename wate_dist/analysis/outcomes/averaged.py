"""What a mean and a rate share: the estimator, its outcome models, and missing outcomes."""

import functools
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from wate_dist.analysis import given as parse
from wate_dist.analysis.data.arms import Arms
from wate_dist.analysis.data.layout import Layout, Response
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.diagnostics.weights import named_columns
from wate_dist.analysis.given import Given
from wate_dist.analysis.narrative import terms
from wate_dist.analysis.outcomes import outcome_column, unobserved
from wate_dist.analysis.outcomes.base import ESTIMATORS, Effects, Outcome
from wate_dist.analysis.spec import OutcomeColumns, Spec
from wate_dist.errors import Diagnostic, InputError, counted, listing
from wate_dist.references import Reference
from wate_dist.results.description import Sentence
from wate_dist.results.labels import series
from wate_dist.stats import across
from wate_dist.stats.arrays import Floats
from wate_dist.stats.contrasts import Contrasts
from wate_dist.stats.effects.cross_fitted import CrossFitted, WithPredictions
from wate_dist.stats.effects.estimate import Estimate
from wate_dist.stats.effects.means import StandardizedMeans, arm_means, fit_outcomes
from wate_dist.stats.effects.observed import Observed
from wate_dist.stats.effects.weighting import KnownShares
from wate_dist.stats.effects.weights import Weights
from wate_dist.stats.models.families import Family
from wate_dist.stats.models.glm import GLM
from wate_dist.stats.models.imputation import normal_scores_if_skewed
from wate_dist.stats.scales import SCALES

_FEWEST_PER_COEFFICIENT = 3
AUGMENTATION = Reference(
    "Mao H, Li L, Greene T",
    "Propensity score weighting analysis and treatment effect discovery",
    "Stat Methods Med Res. 2019;28(8):2439-2454",
)


def _check_size(layout: Layout, columns: Sequence[int], family: Family) -> None:
    if min(layout.sample.table_sizes) > len(columns):
        return
    purpose = f"an outcome model of {counted(len(columns), 'column')}"
    for arm, model in enumerate(fit_outcomes(layout.sample, 0, columns, family)):
        layout.check_size(arm, len(model.design) + 1, purpose)


@dataclass(frozen=True)
class Averages:
    """Each arm's mean of one outcome."""

    layout: Layout
    estimate: Estimate
    models: tuple[GLM, ...]
    needless_for: list[str]  # the estimands whose weights already do the outcome model's work
    is_weighted: bool  # beyond any sampling weights

    @classmethod
    def fit(
        cls, layout: Layout, weights: Weights, outcome: int, columns: Sequence[int], family: Family
    ) -> Self:
        if isinstance(weights, WithPredictions):
            return cls(
                layout, CrossFitted(weights, weights.predictions[outcome], outcome), (), [], True
            )
        _check_size(layout, columns, family)
        if layout.spec.standardized:
            models = fit_outcomes(weights.with_outcomes, outcome, columns, family)
            return cls(layout, StandardizedMeans(weights, outcome, models), models, [], False)
        takes = weights.takes_model(columns, family.linear)
        needless = [name for name, own in zip(layout.spec.estimands, takes, strict=True) if not own]
        is_wanted = takes.any() or "boot2" in layout.spec.procedure.methods
        models = fit_outcomes(weights.with_outcomes, outcome, columns if is_wanted else (), family)
        return cls(
            layout,
            arm_means(weights, outcome, models),
            models if takes.any() else (),
            needless if columns else [],
            is_weighted=not isinstance(weights, KnownShares),
        )

    def _diagnostics(self, told: frozenset[int]) -> Iterator[Diagnostic]:
        for arm, model in zip(self.layout.arms.names, self.models, strict=True):
            if names := named_columns(self.layout, set(model.aliased) - told):
                yield Diagnostic(
                    "dropped_in_one_arm",
                    f"Dropped {names} from the {arm} arm's outcome model: constant or collinear in "
                    "that arm, so its predictions there are guesses. Merge rare levels, or trim.",
                    f"{arm} {names}",
                )
            if model.separated:
                yield Diagnostic(
                    "outcome_separation",
                    f"The {arm} arm's outcome model shows separation: some covariate pattern has "
                    "no events, or only events. Merge rare levels, or simplify outcome_model.",
                    arm,
                )

    def _about_size(self) -> Iterator[Diagnostic]:
        """The limit is from the study of sample sizes in docs/standard-errors.md."""
        spec = self.layout.spec
        sizes = across.total(lambda: tuple(np.count_nonzero(model.w) for model in self.models))
        arm = int(np.argmin(sizes))
        size, coefficients = int(sizes[arm]), len(self.models[arm].design)
        is_advised = set(spec.procedure.methods) <= {"boot1", "boot2"}
        if size < _FEWEST_PER_COEFFICIENT * coefficients and not is_advised:
            yield Diagnostic(
                "few_per_coefficient",
                f"The {self.layout.arms.names[arm]} arm has {self.layout.labels.count(size)} for "
                f"the {coefficients} coefficients of its outcome model. With under "
                f"{_FEWEST_PER_COEFFICIENT} for each, even jack's interval can be much too narrow. "
                "Report boot1, or use fewer covariates.",
            )

    @property
    def _kept(self) -> tuple[str, ...]:
        return self.layout.terms_of(j for model in self.models for j in model.design.index)

    @property
    def _dropped(self) -> dict[str, tuple[str, ...]]:
        named = zip(self.layout.arms.names, self.models, strict=False)
        lost = {f"{arm} arm's outcome model": model.aliased for arm, model in named}
        return terms.dropped_columns(self.layout, lost, self._kept)

    def _estimator(self, noun: str) -> Sentence:
        if isinstance(self.estimate, CrossFitted):
            return Sentence(
                f"Each group's {noun} was estimated by double machine learning, from the efficient "
                "influence function of the estimand."
            )
        if not self.models:
            how = "weighted average (the Hajek estimator)" if self.is_weighted else "average"
            return Sentence(f"Each group's {noun} was its {how}.")
        if self.layout.spec.standardized:
            return Sentence(
                f"Each group's {noun} was estimated by standardization: the average prediction of "
                "an outcome model over the target population. No outcome was weighted."
            )
        if not self.is_weighted:
            return Sentence(
                f"Each group's {noun} was the average prediction of an outcome model over all "
                f"{self.layout.labels.unit}, plus the group's average residual."
            )
        return Sentence(
            f"Each group's {noun} was estimated by augmented weighting: the average prediction of "
            "an outcome model over the target population, plus the group's weighted average "
            "residual.",
            (AUGMENTATION,),
        )

    def sentences(self, noun: str) -> Iterator[Sentence]:
        """How each arm's `noun` was estimated."""
        yield self._estimator(noun)
        if self.models:
            yield Sentence(
                f"The outcome model was a {self.models[0].family.regression} regression "
                f"{terms.on(self.layout, self._kept)}, fitted in each group with no "
                f"weights{' but the sampling weights' if self.layout.spec.sample_weights else ''}."
            )
            yield from terms.about_dropped(self.layout, self._dropped)
        if self.needless_for:
            yield Sentence(
                f"For the {series(self.needless_for)}, no outcome model was used, since a linear "
                "one on the exactly balanced terms would not change the estimate."
            )

    def added_to(self, effects: Effects) -> Effects:
        """The effects, with what became of these models."""
        if not self.models:
            return effects
        everywhere = frozenset.intersection(*(frozenset(model.aliased) for model in self.models))
        return replace(
            effects,
            description=replace(effects.description, terms=self._kept, dropped=self._dropped),
            diagnostics=[
                *effects.diagnostics,
                *self._diagnostics(everywhere),
                *across.findings(self._about_size),
            ],
            dropped=everywhere,
        )


class Averaged(Outcome):
    family: Family

    def __init__(self, given: Given, roles: Sequence[str]) -> None:
        super().__init__(given)
        estimator = given.read("estimator", parse.one_of(*ESTIMATORS))
        self.roles = {role: given.read(role, parse.column) for role in roles}
        self.column, measured = self.roles["outcome"], list(self.roles.values())
        self.event = outcome_column.read_event(given)
        formula = given.read("outcome_model", parse.formula)
        if estimator == "hajek":
            given.warn_if_set("outcome_model", "estimator='hajek' fits no outcome model")
        has_terms = formula or given.read("covariates", parse.columns)
        if estimator == "augmented" and not (has_terms or given.needs_covariates):
            given.record("estimator", estimator := "hajek")  # there is nothing to adjust for
        if formula or estimator != "hajek":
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
        if not self.columns.may_be_missing or isinstance(weights, WithPredictions):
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
        if self.columns.may_be_missing and isinstance(weights, Observed | WithPredictions):
            return unobserved.added_to(effects, layout, weights)
        return effects
