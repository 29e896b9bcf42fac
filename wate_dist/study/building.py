"""Builds a Study from the settings of `run`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from wate_dist import checks
from wate_dist.backends.shipping import Shipped
from wate_dist.configuration.loading import Settings
from wate_dist.errors import InputError, listing
from wate_dist.stats.estimands import PAPER_ESTIMANDS
from wate_dist.stats.methods import METHODS
from wate_dist.stats.procedure import Procedure
from wate_dist.store.manifest import Manifest
from wate_dist.study.analyses.own import OwnAnalyses, read_analyses
from wate_dist.study.conditions.condition import Condition
from wate_dist.study.definition import Study
from wate_dist.study.functions import read_files
from wate_dist.study.grid import Grid
from wate_dist.study.sources import read_sources
from wate_dist.study.stopping import read_goals

MAX_REPLICATES = 10_000_000


def read_replicates(settings: Settings) -> int:
    return checks.whole_number("replicates", settings.values["replicates"], 1, MAX_REPLICATES)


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


def build_study(settings: Settings) -> Study:
    values, (members, scenarios, conditions) = settings.values, read_sources(settings)
    common: dict[str, Any] = {
        "scenarios": tuple(scenarios),
        "conditions": conditions,
        "effects": _from_grid("effect", values["effects"], [each.effects for each in scenarios]),
        "procedure": in_standard_order(Procedure.parse(values, {})),
        "replicates": read_replicates(settings),
        "seed": checks.whole_number("seed", values["seed"], 0),
        "level": checks.number("level", values["level"], 0, 1),
        "stop_at": read_goals(values["stop_at"]),
    }
    if members[0]["analyses"] is None:
        offered = [each.models.specifications for each in scenarios]
        chosen = _from_grid("specification", values["specifications"], offered)
        return Study(analyses=Grid(chosen), files=read_files(values["depends_on"], ()), **common)
    analyses = {each.name: each for each in read_analyses(members[0]["analyses"])}
    chosen = _from_grid("analysis", values["specifications"], [list(analyses)])
    keys = [each.key for each in conditions]
    truth = {key: each["truth"] for key, each in zip(keys, members, strict=True)}
    if len(common["effects"]) > 1 and any(truth.values()):
        raise InputError(
            f"truth cannot hold for both effects ({listing(common['effects'])}). Choose one, with "
            "effects=; or leave truth out, since the paper's scenarios compute their own."
        )
    own = OwnAnalyses(tuple(analyses[name] for name in chosen))
    shipped: dict[str, Shipped] = {}  # once for each scenario, however many conditions it has
    functions = {}
    for key, scenario in zip(keys, scenarios, strict=True):
        if callable(truth[key]):
            if scenario.name not in shipped:
                shipped[scenario.name] = Shipped(truth[key], "The function in truth")
            functions[key], truth[key] = shipped[scenario.name], {}
    files = read_files(values["depends_on"], list(analyses))
    files = tuple(each for each in files if each.analysis in chosen)
    return Study(analyses=own, truth=truth, truth_functions=functions, files=files, **common)


def with_a_stored_condition(study: Study, settings: Settings, stored: Manifest | None) -> Study:
    """Only a condition that both have can show that the scenario is still the stored one."""
    if stored is None or not study.factors or stored.conditions.keys() & study.sources.keys():
        return study
    if set(stored.factors) != set(study.factors) or settings.values["replay"] is not None:
        return study
    rows = {each.label: each.values for each in study.conditions}
    first = Condition(**next(iter(stored.conditions.values())))
    listed = list((rows | {first.label: first.values}).values())
    wider = build_study(replace(settings, values=settings.values | {"conditions": listed}))
    return replace(wider, borrowed=frozenset(wider.sources.keys() - study.sources.keys()))
