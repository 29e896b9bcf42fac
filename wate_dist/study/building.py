"""Builds a Study from a command's settings."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from wate_dist import checks
from wate_dist.configuration.composition import literal
from wate_dist.configuration.loading import Settings, load_settings
from wate_dist.configuration.overrides import GROUPS, Override
from wate_dist.errors import InputError
from wate_dist.stats.estimands import PAPER_ESTIMANDS
from wate_dist.stats.methods import METHODS
from wate_dist.stats.procedure import Procedure
from wate_dist.study.custom_scenario import CustomScenario
from wate_dist.study.definition import Study
from wate_dist.study.paper_scenario import PaperScenario
from wate_dist.study.scenario import Scenario

MAX_REPLICATES = 10_000_000


def read_replicates(settings: Settings) -> int:
    return checks.whole_number("replicates", settings.values["replicates"], 1, MAX_REPLICATES)


def _scenario(given: dict[str, Any], sample_size: object) -> Scenario:
    if not re.fullmatch(r"[^\W_][\w.-]*", str(given["name"])):
        raise InputError(
            f"The scenario name {given['name']!r} goes into file names, so it must start with a "
            "letter or digit, and hold only those and . - _"
        )
    size = given.get("sample_size") if sample_size is None else sample_size
    given = given | {
        "name": str(given["name"]),
        "sample_size": checks.whole_number("sample_size", size, 2, 100_000_000),
    }
    return (CustomScenario if "_target_" in given else PaperScenario).from_settings(given)


def build_scenarios(settings: Settings) -> tuple[Scenario, ...]:
    given, size = settings.values.get("scenario"), settings.values["sample_size"]
    if not isinstance(given, dict):
        raise InputError(
            "No scenario is set. Add +scenario=model2 (or model1 to model5, or paper for all five)."
        )
    if "include" not in given:
        return (_scenario(given, size),)
    # A member's interpolations see this study's settings, and the keys beside `include`.
    shared = {key: value for key, value in settings.values.items() if key not in GROUPS}
    shared |= {f"scenario.{k}": value for k, value in given.items() if k not in ("name", "include")}
    changes = [Override(key, literal(value)) for key, value in shared.items()]
    members = [
        load_settings("run", [Override("scenario", name), *changes], settings.config_dir)
        for name in checks.as_list(given["include"])
    ]
    scenarios = {
        each.values["scenario"]["name"]: _scenario(each.values["scenario"], size)
        for each in members
    }
    if not scenarios:
        raise InputError("scenario.include is empty. List scenarios, such as [model1,model2].")
    return tuple(scenarios.values())


def _from_grid(kind: str, wanted: object, offered: list[Sequence[str]]) -> tuple[str, ...]:
    common = [name for name in offered[0] if all(name in other for other in offered)]
    if not common:
        raise InputError(f"The scenarios have no {kind} in common. Run them as separate studies.")
    chosen = common if wanted is None else checks.choices(kind, wanted, common)
    return tuple(name for name in common if name in chosen)


def in_standard_order(procedure: Procedure) -> Procedure:
    """So that the order of a list does not make it another study."""
    place = {name: i for i, name in enumerate(PAPER_ESTIMANDS)}
    estimands = sorted(procedure.estimands, key=lambda e: (place.get(e.name, len(place)), e.name))
    methods = tuple(name for name in METHODS if name in procedure.methods)
    return replace(procedure, estimands=tuple(estimands), methods=methods)


def build_study(settings: Settings) -> Study:
    values, scenarios = settings.values, build_scenarios(settings)
    models = [scenario.models for scenario in scenarios]
    return Study(
        scenarios,
        _from_grid("effect", values["effects"], [list(each.outcomes) for each in models]),
        _from_grid("specification", values["specifications"], [m.specifications for m in models]),
        in_standard_order(Procedure.parse(values)),
        read_replicates(settings),
        checks.whole_number("seed", values["seed"], 0),
        checks.number("level", values["level"], 0, 1),
    )
