"""The one place that chooses an analysis's way of weighting and its kind of outcome."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from wate_dist.analysis import given as parse
from wate_dist.analysis.given import Given
from wate_dist.analysis.outcomes.base import NoOutcome, Outcome
from wate_dist.analysis.outcomes.mean import Mean
from wate_dist.analysis.outcomes.rate import Rate
from wate_dist.analysis.outcomes.time_to_event.outcome import TimeToEvent
from wate_dist.analysis.spec import Needs, Spec
from wate_dist.analysis.weights.balancing import (
    CovariateBalancingScore,
    EntropyBalancing,
    InverseProbabilityTilting,
)
from wate_dist.analysis.weights.base import WeightingMethod
from wate_dist.analysis.weights.learned.method import Learned
from wate_dist.analysis.weights.logistic import Logistic
from wate_dist.analysis.weights.randomized import Randomized
from wate_dist.analysis.weights.supplied import Supplied
from wate_dist.analysis.weights.transport.method import Transport
from wate_dist.errors import InputError
from wate_dist.settings import KEYS, Files, InPython, Key, Reading, Workers, keys_of

# A method is chosen by the settings in its `chosen_by`; or, if it has none, by weighting=NAME.
WEIGHTINGS: list[type[WeightingMethod]] = [
    *(Logistic, Learned, Supplied, Randomized, Transport),
    *(EntropyBalancing, CovariateBalancingScore, InverseProbabilityTilting),
]
OUTCOMES: list[type[Outcome]] = [Mean, Rate, TimeToEvent]
DEFAULT_OUTCOMES: dict[str, type[Outcome]] = {
    "estimate": Mean,
    "estimate_survival": TimeToEvent,
    "weigh": NoOutcome,
}
_READ_ELSEWHERE = {"data", *keys_of(Reading, Files, InPython, Workers)}
_KEYS = {name: key for name, key in KEYS.items() if name not in _READ_ELSEWHERE}


def declared_keys() -> dict[str, Key]:
    """The settings that methods declare for themselves, outside `wate_dist.settings`."""
    declared = [*(kind.keys for kind in WEIGHTINGS), *(kind.keys for kind in OUTCOMES)]
    return {name: key for keys in declared for name, key in keys.items()}


def _weighting(given: Given) -> type[WeightingMethod]:
    named = {kind.name: kind for kind in WEIGHTINGS if not kind.chosen_by}
    chosen = {key: kind for kind in WEIGHTINGS for key in kind.chosen_by if given.is_set(key)}
    if given.is_set("weighting") or not chosen:
        chosen["weighting"] = named[given.read("weighting", parse.one_of(*named))]
    shared = {key for kind in chosen.values() for key in kind.also_reads}
    chosen = {key: kind for key, kind in chosen.items() if key not in shared}
    if len(set(chosen.values())) > 1:
        raise InputError(f"{' and '.join(chosen)} each say how to get the weights. Leave one out.")
    return next(iter(chosen.values()))


def _outcome(given: Given, function: str) -> type[Outcome]:
    default = DEFAULT_OUTCOMES[function]
    chosen = (kind for kind in reversed(OUTCOMES) if any(map(given.is_set, kind.chosen_by)))
    return default if default.chosen_by or default is NoOutcome else next(chosen, default)


@dataclass(frozen=True)
class Plan:
    spec: Spec
    weighting: WeightingMethod
    outcome: Outcome

    @classmethod
    def parse(cls, values: Mapping[str, Any], function: str, methods: object = None) -> Self:
        """`function` names the entry point. `methods` replaces the default variance methods."""
        given = Given(values, _KEYS | declared_keys())
        outcome_kind = _outcome(given, function)
        weighting_kind = _weighting(given)
        for kind in (outcome_kind, weighting_kind):
            for key in filter(given.is_set, kind.refuses):
                reason = kind.refuses[key]
                raise InputError(f"{key} cannot be used with {kind.title}: {reason}. Leave it out.")
        outcome = outcome_kind(given)
        weighting = weighting_kind(given, outcome)
        needs = Needs(
            outcome_roles=outcome.roles,
            weight_roles=weighting.roles,
            models=weighting.models | outcome.models,
            refusals=outcome.refusals | weighting.refusals,
            default_methods=methods or weighting.default_methods,
            default_estimands=weighting.default_estimands,
            may_be_missing=outcome.may_be_missing,
            at_baseline=outcome.at_baseline,
            blocked=weighting.blocked,
        )
        spec = Spec.read(given, needs)
        given.refuse_unread(f"{outcome.title} with {weighting.title}")
        outcome.check(spec)
        weighting.check(spec)
        return cls(spec, weighting, outcome)
