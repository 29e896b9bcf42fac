"""Builds a Study from the settings of `run`."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from wate_dist import checks
from wate_dist.configuration.keywords import settings_from_keywords
from wate_dist.configuration.loading import Settings
from wate_dist.configuration.overrides import GROUPS
from wate_dist.errors import InputError, listing
from wate_dist.stats.estimands import PAPER_ESTIMANDS
from wate_dist.stats.methods import METHODS
from wate_dist.stats.procedure import Procedure
from wate_dist.store.manifest import Manifest
from wate_dist.study import custom_scenario
from wate_dist.study.analyses.definition import (
    AnalysesStudy,
    GeneratedSource,
    read_analyses,
    read_truth,
)
from wate_dist.study.custom_scenario import CustomScenario
from wate_dist.study.definition import Study
from wate_dist.study.generator import Generator
from wate_dist.study.paper_scenario import PaperScenario
from wate_dist.study.scenario import Source

MAX_REPLICATES = 10_000_000
_OF_ANALYSES = ("analyses", "truth")


def read_replicates(settings: Settings) -> int:
    return checks.whole_number("replicates", settings.values["replicates"], 1, MAX_REPLICATES)


def _scenario(given: dict[str, Any], sample_size: object, analysed: bool) -> Any:
    """`analysed` says that the user's analyses will take its data."""
    if not re.fullmatch(r"[^\W_][\w.-]*", str(given["name"])):
        raise InputError(
            f"The scenario name {given['name']!r} goes into file names, so it must start with a "
            "letter or digit, and hold only those and . - _"
        )
    name, size = (
        str(given["name"]),
        given.get("sample_size") if sample_size is None else sample_size,
    )
    if size is None:
        raise InputError("Set sample_size, the number of rows in each data set.")
    size = checks.whole_number("sample_size", size, 2, 100_000_000)
    given = {key: value for key, value in given.items() if key not in _OF_ANALYSES}
    given |= {"name": name, "sample_size": size}
    if "_target_" not in given:
        return PaperScenario.from_settings(given)
    if not analysed:
        return CustomScenario.from_settings(given)
    checks.known_keys(given, [*custom_scenario.KEYS, *_OF_ANALYSES], "scenario.")
    known = CustomScenario.from_settings(given) if "score_models" in given else None
    return GeneratedSource(name, size, Generator.from_settings(given), known)


def _members(settings: Settings) -> list[dict[str, Any]]:
    """Each scenario's keys, with the analyses and truth that apply to it."""
    values, given = settings.values, settings.values.get("scenario")
    if not isinstance(given, dict):
        raise InputError(
            "No scenario is set. Add +scenario=model2 (or model1 to model5, or paper for all five)."
        )
    members = [values]
    if "include" in given:
        # A member's interpolations see this study's settings, and the keys beside `include`.
        apart = (*GROUPS, *_OF_ANALYSES, "name", "include")
        shared = {key: value for key, value in values.items() if key not in apart}
        shared |= {f"scenario.{key}": value for key, value in given.items() if key not in apart}
        members = [
            settings_from_keywords(
                "run", {"scenario": name, "config_dir": settings.config_dir} | shared
            ).values
            for name in checks.as_list(given["include"])
        ]
    found = {}
    for own in members:
        layers = (own["scenario"], own, given, values)  # the later ones win
        analyses = [layer["analyses"] for layer in layers if layer.get("analyses") is not None]
        truth = {k: v for layer in layers for k, v in read_truth(layer.get("truth")).items()}
        chosen = {"analyses": analyses[-1] if analyses else None, "truth": truth}
        found[own["scenario"]["name"]] = own["scenario"] | chosen
    if not found:
        raise InputError("scenario.include is empty. List scenarios, such as [model1,model2].")
    return list(found.values())


def _scenarios(members: list[dict[str, Any]], size: object) -> tuple[Any, ...]:
    return tuple(_scenario(each, size, each["analyses"] is not None) for each in members)


def build_scenarios(settings: Settings) -> tuple[Source, ...]:
    return _scenarios(_members(settings), settings.values["sample_size"])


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


def as_begun(study: Study, stored: Manifest | None, asked: object) -> Study:
    """`methods=all` means all that there were when the stored study was begun."""
    everything = "all" in [str(name).strip().lower() for name in checks.as_list(asked)]
    if stored is None or stored.format_version > 1 or not everything:
        return study
    methods = tuple(name for name in study.procedure.methods if name != "jack_skew")
    return replace(study, procedure=replace(study.procedure, methods=methods))


def _check_analysed(settings: Settings, members: list[dict[str, Any]]) -> None:
    if any(each["analyses"] != members[0]["analyses"] for each in members):
        raise InputError("The scenarios have different analyses. Run them as separate studies.")
    if members[0]["analyses"] is None:
        if any(each["truth"] for each in members):
            raise InputError("truth is for your own analyses. Give those too, or leave it out.")
        return
    for key in {each.key for each in settings.overrides} & {"methods", "resamples", "spread"}:
        raise InputError(
            f"{key} is a setting of the built-in grid, which analyses replace. "
            f"Pass it inside your analysis: estimate(..., {key}=...)."
        )


def build_study(settings: Settings) -> Study:
    values, members = settings.values, _members(settings)
    _check_analysed(settings, members)
    scenarios = _scenarios(members, values["sample_size"])
    common: dict[str, Any] = {
        "scenarios": scenarios,
        "effects": _from_grid("effect", values["effects"], [each.effects for each in scenarios]),
        "procedure": in_standard_order(Procedure.parse(values, {})),
        "replicates": read_replicates(settings),
        "seed": checks.whole_number("seed", values["seed"], 0),
        "level": checks.number("level", values["level"], 0, 1),
    }
    if members[0]["analyses"] is None:
        offered = [each.models.specifications for each in scenarios]
        chosen = _from_grid("specification", values["specifications"], offered)
        return Study(specifications=chosen, **common)
    analyses = {each.name: each for each in read_analyses(members[0]["analyses"])}
    chosen = _from_grid("analysis", values["specifications"], [list(analyses)])
    truth = {str(each["name"]): each["truth"] for each in members}
    if len(common["effects"]) > 1 and any(truth.values()):
        raise InputError(
            f"truth cannot hold for both effects ({listing(common['effects'])}). Choose one, with "
            "effects=; or leave truth out, since the paper's scenarios compute their own."
        )
    own = tuple(analyses[name] for name in chosen)
    return AnalysesStudy(specifications=chosen, analyses=own, truth=truth, **common)
