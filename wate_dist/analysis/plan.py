"""The one place that chooses an analysis's design, its way of weighting and its outcome."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from wate_dist.analysis import given as parse
from wate_dist.analysis.choice import Choice
from wate_dist.analysis.designs.base import Clusters, Design
from wate_dist.analysis.designs.replicates import Replicates
from wate_dist.analysis.designs.strata import Survey
from wate_dist.analysis.designs.target import Target
from wate_dist.analysis.designs.trial import Blocks, Trial
from wate_dist.analysis.given import Given
from wate_dist.analysis.outcomes.base import NoOutcome, Outcome
from wate_dist.analysis.outcomes.dose import Dose
from wate_dist.analysis.outcomes.mean import Mean
from wate_dist.analysis.outcomes.over_time.structural import MarginalStructural
from wate_dist.analysis.outcomes.over_time.sustained import Sustained
from wate_dist.analysis.outcomes.rate import Rate
from wate_dist.analysis.outcomes.time_to_event.outcome import TimeToEvent
from wate_dist.analysis.spec import Needs, Spec
from wate_dist.analysis.weights.balancing import (
    CovariateBalancingScore,
    EntropyBalancing,
    InverseProbabilityTilting,
)
from wate_dist.analysis.weights.base import WeightingMethod
from wate_dist.analysis.weights.dose import DoseEntropy, DoseScore
from wate_dist.analysis.weights.equal import EqualAtBaseline
from wate_dist.analysis.weights.learned.method import Learned, LearnedToTarget
from wate_dist.analysis.weights.logistic import Logistic
from wate_dist.analysis.weights.randomized import Randomized
from wate_dist.analysis.weights.supplied import SuppliedScores
from wate_dist.analysis.weights.supplied_weights import SuppliedWeights
from wate_dist.analysis.weights.transport import BalancedToTarget, ByParticipation
from wate_dist.errors import Diagnostic, InputError
from wate_dist.settings import (
    KEYS,
    FileKeys,
    InPythonKeys,
    Key,
    PartKeys,
    ReadingKeys,
    WorkerKeys,
    keys_of,
)
from wate_dist.stats.methods import WILD
from wate_dist.tables.loading import Loaded

# Of the designs, and of the outcomes, the last whose `chosen_by` is set is taken.
DESIGNS: list[type[Design]] = [Clusters, Survey, Replicates]
OUTCOMES: list[type[Outcome]] = [Mean, Dose, Rate, TimeToEvent, Sustained, MarginalStructural]
# A weighting is chosen by its `chosen_by`; or, if it has none, by weighting=NAME.
WEIGHTINGS: list[type[WeightingMethod]] = [
    *(Logistic, Learned, SuppliedScores, SuppliedWeights, EqualAtBaseline),
    *(EntropyBalancing, CovariateBalancingScore, InverseProbabilityTilting),
]
TO_A_TARGET: list[type[WeightingMethod]] = [ByParticipation, BalancedToTarget]
OF_A_DOSE: list[type[WeightingMethod]] = [DoseEntropy, DoseScore]
DEFAULT_OUTCOMES: dict[str, type[Outcome]] = {
    "estimate": Mean,
    "estimate_survival": TimeToEvent,
    "estimate_sustained": Sustained,
    "estimate_msm": MarginalStructural,
    "estimate_dose": Dose,
    "weigh": NoOutcome,
}
_READ_ELSEWHERE = {"data", *keys_of(ReadingKeys, FileKeys, InPythonKeys, WorkerKeys, PartKeys)}
_KEYS = {name: key for name, key in KEYS.items() if name not in _READ_ELSEWHERE}


def declared_keys() -> dict[str, Key]:
    """The settings that choices declare for themselves, outside `wate_dist.settings`."""
    kinds: list[type[Choice]] = [*DESIGNS, *WEIGHTINGS, *OUTCOMES]
    return {name: key for kind in kinds for name, key in kind.keys.items()}


def _design(given: Given) -> Design:
    """How the patients were sampled; then any randomization; and then any target."""
    randomization = given.read("randomization", parse.optional(parse.one_of("simple", "blocks")))
    chosen = (kind for kind in reversed(DESIGNS) if any(map(given.is_set, kind.chosen_by)))
    kind = Blocks if randomization == "blocks" else next(chosen, Design)
    _check_refused(kind, given)
    design = Trial(given, kind(given)) if randomization else kind(given)
    for key in (key for other in DESIGNS for key in other.chosen_by if given.is_set(key)):
        if given.applied[key] is None:
            raise InputError(
                f"{key} and {kind.title} each say what the independent units are. Leave one out."
            )
    return Target(given, design) if given.is_set("target") else design


def _weighting(given: Given, outcome: type[Outcome]) -> type[WeightingMethod]:
    def named(kinds: list[type[WeightingMethod]]) -> type[WeightingMethod]:
        by_name = {kind.name: kind for kind in kinds if not kind.chosen_by}
        return by_name[given.read("weighting", parse.one_of(*by_name))]

    if outcome is Dose:
        given.default_to("weighting", "ebal")
        return named(OF_A_DOSE)
    if given.peek("weighting") == DoseScore.name:
        raise InputError(
            "weighting='gps' is for a dose. Call estimate_dose, or set curve or doses."
        )
    chosen = {key: kind for kind in WEIGHTINGS for key in kind.chosen_by if given.is_set(key)}
    if given.design.has_target and Learned in chosen.values():
        chosen = {key: LearnedToTarget if kind is Learned else kind for key, kind in chosen.items()}
    elif given.design.by_means:
        given.default_to("weighting", "ebal")
        chosen["target"] = named([BalancedToTarget])
    elif given.design.has_target:
        chosen["target"] = named(TO_A_TARGET)
    else:
        if given.design.randomized:
            chosen["randomization"] = Randomized
        if given.is_set("weighting") or not chosen:
            chosen["weighting"] = named(WEIGHTINGS)
    if len(set(chosen.values())) > 1:
        raise InputError(f"{' and '.join(chosen)} each say how to get the weights. Leave one out.")
    return next(iter(chosen.values()))


def _outcome(given: Given, function: str) -> type[Outcome]:
    default = DEFAULT_OUTCOMES[function]
    chosen = (kind for kind in reversed(OUTCOMES) if any(map(given.is_set, kind.chosen_by)))
    return default if default.chosen_by or default is NoOutcome else next(chosen, default)


def _check_refused(kind: type[Choice], given: Given) -> None:
    for key in filter(given.is_set, kind.refuses):
        reason = kind.refuses[key]
        raise InputError(f"{key} cannot be used with {kind.title}: {reason}. Leave it out.")


@dataclass(frozen=True)
class Plan:
    """Checked settings. No analysis changes a plan, so one can serve many."""

    spec: Spec
    design: Design
    weighting: WeightingMethod
    outcome: Outcome

    @classmethod
    def parse(cls, values: Mapping[str, Any], function: str, methods: object = None) -> Self:
        """`function` names the entry point. `methods` replaces the default variance methods."""
        given = Given(values, _KEYS | declared_keys())
        design = _design(given)
        given.design = design.traits
        outcome_kind = _outcome(given, function)
        weighting_kind = _weighting(given, outcome_kind)
        for kind in (outcome_kind, weighting_kind):
            _check_refused(kind, given)
        given.needs_covariates = weighting_kind not in (Randomized, SuppliedWeights)
        given.learns = weighting_kind in (Learned, LearnedToTarget)
        outcome = outcome_kind(given)
        weighting = weighting_kind(given, outcome)
        refusals = design.refusals | outcome.refusals | weighting.refusals
        if given.is_set("truncate"):
            refusals |= dict.fromkeys(WILD, "it is not defined for truncated weights")
        needs = Needs(
            outcome_roles=outcome.roles,
            other_roles=design.roles | weighting.roles,
            models=design.models | weighting.models | outcome.models,
            refusals=refusals,
            default_methods=methods or weighting.default_methods,
            default_estimands=weighting.default_estimands,
            outcome=outcome.columns,
            design=design.traits,
            has_other_covariates=given.is_set("sparse_covariates"),
        )
        plan = cls(Spec.read(given, needs), design, weighting, outcome)
        given.refuse_unread(f"{outcome.title} with {weighting.title}")
        for choice in plan.choices:
            choice.check(plan.spec)
        return plan

    @property
    def choices(self) -> tuple[Choice, ...]:
        return self.outcome, self.weighting, self.design

    def with_tables(self, data: Loaded, diagnostics: list[Diagnostic]) -> tuple[Self, Loaded]:
        design, data = self.design.with_tables(data, self.spec, diagnostics)
        outcome = self.outcome
        if isinstance(outcome, Sustained | MarginalStructural):
            outcome, data = outcome.with_periods(data, self.spec, diagnostics)
        return replace(self, design=design, outcome=outcome), data

    @property
    def has_arms(self) -> bool:
        """A marginal structural model has terms instead."""
        return not isinstance(self.outcome, MarginalStructural)
