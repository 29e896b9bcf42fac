"""The mean of a number, or the risk of an event."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from wate_dist import checks
from wate_dist.analysis import given as parse
from wate_dist.analysis.data.arms import Arms
from wate_dist.analysis.data.layout import Layout, Response
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.diagnostics.weights import named_columns
from wate_dist.analysis.given import Given
from wate_dist.analysis.narrative import terms
from wate_dist.analysis.outcomes import mean_column
from wate_dist.analysis.outcomes.base import Effects, Outcome
from wate_dist.analysis.spec import WILD, Spec
from wate_dist.errors import Diagnostic, InputError, counted, listing
from wate_dist.results.description import Measure, OutcomeDescription, Reference, Sentence
from wate_dist.results.labels import capitalized
from wate_dist.stats.arrays import Floats
from wate_dist.stats.contrasts import Contrasts
from wate_dist.stats.effects.estimate import Estimate
from wate_dist.stats.effects.means import ArmMeans, fit_outcomes
from wate_dist.stats.effects.weights import Weights
from wate_dist.stats.models.families import FAMILIES
from wate_dist.stats.models.glm import GLM
from wate_dist.stats.models.imputation import normal_scores_if_skewed
from wate_dist.stats.scales import SCALES
from wate_dist.stats.sensitivity import PER_SD

AUGMENTATION = Reference(
    "Mao H, Li L, Greene T",
    "Propensity score weighting analysis and treatment effect discovery",
    "Stat Methods Med Res. 2019;28(8):2439-2454",
)
_CONTRASTS = {"difference": "differences", "ratio": "ratios", "odds_ratio": "odds ratios"}


def _is_binary(y: Floats) -> bool:
    return bool(((y == 0) | (y == 1)).all())


def _sd(y: Floats, weights: Floats) -> float:
    share, size = weights / len(y), np.abs(y).max()  # so that tiny values do not underflow
    return size * float(np.sqrt(share @ ((y - share @ y) / size) ** 2 / (1 - share @ share)))


def _about_models(
    layout: Layout, models: Sequence[GLM], told: frozenset[int]
) -> Iterator[Diagnostic]:
    for arm, model in zip(layout.arms.names, models, strict=True):
        if names := named_columns(layout, set(model.aliased) - told):
            yield Diagnostic(
                "dropped_in_one_arm",
                f"Dropped {names} from the {arm} arm's outcome model: constant or collinear in "
                "that arm, so its predictions there are guesses. Merge rare levels, or trim.",
                f"{arm} {names}",
            )
        if model.separated:
            yield Diagnostic(
                "outcome_separation",
                f"The {arm} arm's outcome model shows separation: some covariate pattern has no "
                "events, or only events. Merge rare levels, or simplify outcome_model.",
                arm,
            )


class Mean(Outcome):
    title = "a mean or a risk"

    def __init__(self, given: Given) -> None:
        super().__init__(given)
        self.augmented = given.read("estimator", parse.one_of("augmented", "hajek")) == "augmented"
        self.column = given.read("outcome", parse.column)
        self.family = FAMILIES[checks.choice("family", given.peek("family"), FAMILIES)]
        given.record("family", self.family.name)
        self._event = given.peek("outcome_event")
        given.record("outcome_event", None if self._event is None else str(self._event))
        self.roles, self.measured = {"outcome": self.column}, [self.column]
        if self._event is not None:
            self.coded = [self.column]
        if (formula := given.read("outcome_model", parse.formula)) or self.augmented:
            self.models = {"outcome_model": formula}
        reason = "it perturbs the augmented estimator's influence function, not the Hajek's"
        self.refusals = {} if self.augmented else dict.fromkeys(WILD, reason)

    def check(self, spec: Spec) -> None:
        if spec.procedure.scale == "odds_ratio" and self.family.name != "binomial":
            raise InputError("scale='odds_ratio' needs a 0/1 outcome, with family='binomial'.")

    def read(self, table: Table, spec: Spec, arms: Arms, notes: list[Diagnostic]) -> Response:
        if self._event is None:
            response = mean_column.as_number(table, self.column, notes)
        else:
            response = mean_column.as_event(table, self.column, self._event)
        mean_column.check_values(self.column, response.values[0], self.family, arms)
        return response

    def as_predictors(self, values: Sequence[Floats]) -> tuple[list[Floats], Floats | None]:
        return list(values), normal_scores_if_skewed(values[0])

    def check_sample(self, layout: Layout) -> None:
        columns = layout.models["outcome_model"] if self.augmented else ()
        if min(layout.sample.sizes) > len(columns):
            return
        purpose = f"an outcome model of {counted(len(columns), 'column')}"
        for arm, model in enumerate(fit_outcomes(layout.sample, 0, columns, self.family)):
            layout.check_size(arm, len(model.design) + 1, purpose)

    def fit(self, layout: Layout, weights: Weights) -> ArmMeans:
        columns = layout.models.get("outcome_model", ()) if self.augmented else ()
        return ArmMeans(weights, 0, fit_outcomes(weights.sample, 0, columns, self.family))

    def _check_defined(self, layout: Layout, estimate: Estimate) -> None:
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

    def _measure(self, layout: Layout, binary: bool) -> Measure:
        name, unit = layout.labels.name_and_unit(self.column)
        scale, bounds = layout.spec.procedure.scale, self.family.bounds
        if binary:
            return Measure(
                noun=f"risk of {name}",
                heading="Risk",
                scale=scale,
                bounds=bounds,
                unit="%",
                contrast="risk ratio",
                e_value_basis="the risk ratio",
            )
        noun = f"mean {name}" if self.column in layout.labels.titles else f"mean of {name}"
        measure = Measure(
            noun=noun,
            heading=capitalized(noun),
            scale=scale,
            bounds=bounds,
            unit=unit,
            contrast="ratio of means",
            e_value_basis="the ratio of the groups' means",
        )
        if bounds[0] >= 0:
            return measure
        basis = (
            f"an approximate risk ratio, the exponential of {PER_SD} times the difference in means "
            "over the outcome's standard deviation"
        )
        sd = _sd(layout.sample.outcomes[0], layout.sample.weights)
        return replace(measure, sd=sd, e_value_basis=basis)

    def _description(self, layout: Layout, estimator: str, binary: bool) -> OutcomeDescription:
        labels, meaning, scale = layout.labels, layout.outcome_meaning, layout.spec.procedure.scale
        name, noun = labels.name(self.column), "risk" if binary else "mean"
        coding = f", in which {meaning}" if meaning else ", coded 0 or 1" if binary else ""
        contrasts = {"difference": f"differences in {noun}s", "ratio": f"ratios of {noun}s"}
        compared = contrasts.get(scale, "odds ratios")
        kind = f"augmented ({self.family.name})" if self.augmented else "Hajek"
        sample, in_imputation = layout.sample, "the outcome"
        if layout.table.filled and any(
            normal_scores_if_skewed(sample.outcomes[0, rows]) is not None for rows in sample.arms
        ):
            in_imputation += (
                " (where it was skewed, also its normal scores and their products with the "
                "covariates)"
            )
        return OutcomeDescription(
            column=self.column,
            subject=labels.name_and_unit(self.column)[0],
            title=f"{self.column}: {kind} estimator, {_CONTRASTS[scale]}",
            noun=noun,
            meaning=meaning,
            in_imputation=in_imputation,
            printed=[f"Outcome: in {self.column}, {meaning}."] if meaning else [],
            sentences=[
                Sentence(f"The outcome was {name}{coding}."),
                Sentence(estimator.format(noun=noun)),
                Sentence(f"Effects were {compared}."),
            ],
        )

    def effects_of(self, layout: Layout, estimate: Estimate, estimator: str) -> Effects:
        self._check_defined(layout, estimate)
        y = layout.sample.outcomes[0]
        binary = _is_binary(y)
        events = np.array([y[rows].sum() for rows in layout.sample.arms]) if binary else None
        description = self._description(layout, estimator, binary)
        return Effects({self._measure(layout, binary): estimate}, description, events=events)

    def effects(self, layout: Layout, weights: Weights, reference: Table) -> Effects:
        means = self.fit(layout, weights)
        if not (models := means.models):
            estimator = "Each group's {noun} was its weighted average (the Hajek estimator)."
            return self.effects_of(layout, means, estimator)
        estimator = (
            "Each group's {noun} was estimated by augmented weighting: the average prediction of "
            "an outcome model over the target population, plus the group's weighted average "
            "residual."
        )
        effects = self.effects_of(layout, means, estimator)
        kept = layout.terms_of(j for model in models for j in model.design.index)
        named = zip(layout.arms.names, models, strict=True)
        lost = {f"{arm} arm's outcome model": model.aliased for arm, model in named}
        dropped = terms.dropped_columns(layout, lost, kept)
        outcome, estimated, compared = effects.description.sentences
        sentences = [
            outcome,
            Sentence(estimated.text, (AUGMENTATION,)),
            Sentence(
                f"The outcome model was a {self.family.regression} regression "
                f"{terms.on(layout, kept)}, fitted in each group without the propensity score "
                "weights."
            ),
            *terms.about_dropped(layout, dropped),
            compared,
        ]
        everywhere = frozenset.intersection(*(frozenset(model.aliased) for model in models))
        return replace(
            effects,
            description=replace(
                effects.description, sentences=sentences, terms=kept, dropped=dropped
            ),
            diagnostics=list(_about_models(layout, models, everywhere)),
            dropped=everywhere,
        )
