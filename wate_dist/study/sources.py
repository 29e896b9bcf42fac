"""The scenarios that the settings of `run` describe, each under every condition."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from wate_dist import checks
from wate_dist.configuration.composition import with_key
from wate_dist.configuration.loading import Settings, settings_from_keywords
from wate_dist.configuration.overrides import GROUPS
from wate_dist.errors import InputError, listing, unknown
from wate_dist.store.manifest import flatten
from wate_dist.study import custom_scenario
from wate_dist.study.analyses.own import GeneratedSource, read_analyses, read_truth, truth_function
from wate_dist.study.conditions.condition import Condition, check_level, level_text
from wate_dist.study.custom_scenario import CustomScenario
from wate_dist.study.functions import asked_for, find_function, further_parameters
from wate_dist.study.generator import Generator
from wate_dist.study.paper_scenario import PaperScenario
from wate_dist.study.scenario import DataSource

MAX_CONDITIONS = 10_000
PARAMETER = "scenario.parameters."
_NOT_FACTORS = ("name", "_target_", "analyses", "truth", "include", "conditions")
_FORMS = (
    "conditions must map each factor to its levels, as in {'sample_size': [200, 1000]}. Or it "
    "lists the conditions one by one, as a data frame or a list of mappings."
)
_OF_ANALYSES = ("analyses", "truth")


def check_count(count: int) -> None:
    if count > MAX_CONDITIONS:
        raise InputError(
            f"The grid has {count:,} conditions, and the limit is {MAX_CONDITIONS:,}. Use fewer "
            "levels, or list the conditions that matter one by one."
        )


def _repeated(texts: Iterable[str]) -> list[str]:
    return [text for text, count in Counter(texts).items() if count > 1]


def _levels(factor: str, given: object) -> list[Any]:
    if isinstance(given, range):
        check_count(len(given))
    levels = checks.as_list(given)
    if not levels:
        raise InputError(f"The factor {factor!r} has no levels. List some, or leave it out.")
    for level in levels:
        check_level(factor, level)
    if twice := _repeated(map(level_text, levels)):
        raise InputError(f"The factor {factor!r} repeats the level {twice[0]}. List it once.")
    return levels


def _crossed(given: Mapping[str, Any]) -> list[dict[str, Any]]:
    levels = {factor: _levels(factor, own) for factor, own in flatten(dict(given)).items()}
    check_count(math.prod(map(len, levels.values())))
    return [dict(zip(levels, row, strict=True)) for row in itertools.product(*levels.values())]


def _listed(rows: list[Mapping[str, Any]]) -> list[dict[str, Any]]:
    check_count(len(rows))
    for number, row in enumerate(rows, 1):
        if row.keys() != rows[0].keys():
            raise InputError(
                f"Condition {number} has the factors {listing(row)}, but the first has "
                f"{listing(rows[0])}. Give every condition the same factors."
            )
        for factor, value in row.items():
            check_level(factor, value)
    if twice := _repeated(Condition("", dict(row)).label for row in rows):
        raise InputError(f"The condition {twice[0]} is repeated. List it once.")
    return [dict(row) for row in rows]


def read_conditions(given: Any) -> list[dict[str, Any]]:
    given = given.to_pandas() if hasattr(given, "to_pandas") else given
    if hasattr(given, "columns"):
        if twice := _repeated(given.columns):
            raise InputError(f"conditions has two columns named {twice[0]!r}. Keep one.")
        given = given.to_dict("records")
    is_crossed = isinstance(given, Mapping)
    mappings = [given] if is_crossed else checks.as_list(given)
    well_formed = (
        isinstance(each, Mapping) and each and all(isinstance(name, str) for name in each)
        for each in mappings
    )
    if not (mappings and all(well_formed)):
        raise InputError(_FORMS)
    rows = _crossed(given) if is_crossed else _listed(mappings)
    for outer, inner in itertools.permutations(map(path_of, rows[0]), 2):
        if f"{inner}.".startswith(f"{outer}."):
            raise InputError(f"Two factors both set {inner}. Keep one.")
    return [{k: v.item() if isinstance(v, np.generic) else v for k, v in r.items()} for r in rows]


def path_of(factor: str) -> str:
    """The key that a factor sets."""
    if factor == "sample_size":
        return "scenario.sample_size"
    if not factor.startswith("scenario."):
        return PARAMETER + factor
    if factor.split(".")[1] in _NOT_FACTORS:
        raise InputError(
            f"{factor} cannot be a factor. Vary sample_size, a parameter of the generator, or "
            "another scenario key."
        )
    return factor


def check_parameters(factors: Collection[str], member: dict[str, Any]) -> None:
    """Each factor must be a keyword of the generator, unless something takes `condition`."""
    generate = find_function("scenario._target_", member["_target_"])
    names = further_parameters(generate)
    if names is None or "**" in names:
        return
    for factor in factors:
        path = path_of(factor)
        if path.startswith(PARAMETER) and path.split(".")[2] not in names:
            analyses = read_analyses(member["analyses"]) if member["analyses"] else ()
            is_filled = "condition" in (*factors, *(member.get("parameters") or ()))
            asked = [
                *(() if is_filled else asked_for(generate)),
                *(k for each in analyses for k in each.asked),
            ]
            if "condition" not in asked:
                raise unknown("factor", factor, ["sample_size", *names])
            return


def _check_analysed(settings: Settings, members: list[dict[str, Any]]) -> None:
    if any(each["analyses"] != members[0]["analyses"] for each in members):
        raise InputError(
            "The analyses differ between scenarios, or follow a factor. Run those as separate "
            "studies, or list each variant as an analysis of its own."
        )
    if members[0]["analyses"] is None:
        if any(each["truth"] for each in members):
            raise InputError("truth is for your own analyses. Give those too, or leave it out.")
        return
    for key in {each.key for each in settings.overrides} & {"methods", "resamples", "spread"}:
        raise InputError(
            f"{key} is a setting of the built-in grid, which analyses replace. "
            f"Pass it inside your analysis: estimate(..., {key}=...)."
        )


def _scenario(
    given: dict[str, Any],
    sample_size: object,
    generators: dict[int, Generator],
    values: dict[str, Any],
) -> Any:
    """`generators` keeps those already made, by the identity of their `_target_`."""
    analysed = given["analyses"] is not None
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
    given = {k: v for k, v in given.items() if k not in (*_OF_ANALYSES, "conditions")}
    given |= {"name": name, "sample_size": size}
    if "_target_" not in given:
        return PaperScenario.from_settings(given)
    target = given["_target_"]
    if (identity := hash(target) if isinstance(target, str) else id(target)) not in generators:
        generators[identity] = Generator.of(target)
    generator = generators[identity].with_parameters(given.get("parameters") or None, values)
    if not analysed:
        return CustomScenario.from_settings(given, generator)
    checks.known_keys(given, [*custom_scenario.KEYS, *_OF_ANALYSES], "scenario.")
    known = CustomScenario.from_settings(given, generator) if "score_models" in given else None
    return GeneratedSource(name, size, generator, known)


def _truth(layers: Sequence[dict[str, Any]]) -> Any:
    """Mappings are merged, and a function replaces what came before it."""
    truth: Any = {}
    for given in (layer["truth"] for layer in layers if layer.get("truth") is not None):
        earlier = truth if isinstance(truth, dict) else {}
        truth = truth_function(given) or earlier | read_truth(given)
    return truth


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
        apart = (*GROUPS, *_OF_ANALYSES, "name", "include", "conditions", "replay")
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
        chosen = {"analyses": analyses[-1] if analyses else None, "truth": _truth(layers)}
        found[own["scenario"]["name"]] = own["scenario"] | chosen
    if not found:
        raise InputError("scenario.include is empty. List scenarios, such as [model1,model2].")
    return list(found.values())


def build_scenarios(settings: Settings) -> tuple[DataSource, ...]:
    """They are as their files have them, without the values of any conditions."""
    size = settings.values["sample_size"]
    return tuple(_scenario(member, size, {}, {}) for member in _members(settings))


def _check_factors(factors: Collection[str], member: dict[str, Any]) -> None:
    if "_target_" in member:
        check_parameters(factors, member)
        return
    keys = [each.name for each in fields(PaperScenario) if each.name not in ("name", "sample_size")]
    for factor in factors:
        if path_of(factor).split(".")[1] not in ("sample_size", *keys):
            raise unknown("factor", factor, ["sample_size", *(f"scenario.{key}" for key in keys)])


def _is_in_an_unwritten_list(path: str, scenario: dict[str, Any]) -> bool:
    """Whether it is a place in coefficients that are a default, or an included scenario's."""
    place = re.fullmatch(r"scenario\.(beta|outcome|heterogeneous)\.\d+", path)
    return place is not None and place[1] not in scenario


def _with_places(member: dict[str, Any], places: dict[str, Any]) -> dict[str, Any]:
    for path, value in places.items():
        key = path.split(".")[1]
        written = {key: getattr(PaperScenario, key, None)} | member
        member = with_key({"scenario": written}, path, value)["scenario"]
    return member


def _in_conditions(settings: Settings, given: object) -> list[tuple[Condition, dict[str, Any]]]:
    """Each scenario's keys under each condition."""
    rows, members = read_conditions(given), _members(settings)
    check_count(len(rows) * len(members))
    for member in members:
        _check_factors(rows[0], member)
    found = []
    for values in rows:
        changes = {path_of(factor): value for factor, value in values.items()}
        if "scenario.sample_size" in changes:
            changes["sample_size"] = changes["scenario.sample_size"]
        places = {
            path: changes.pop(path)
            for path in list(changes)
            if _is_in_an_unwritten_list(path, settings.values["scenario"])
        }
        varied = settings.varied(changes, within=("scenario", "sample_size", "truth"))
        size = varied.values["sample_size"]
        for member in _members(varied):
            own = member if size is None else member | {"sample_size": size}
            found.append((Condition(str(member["name"]), values), _with_places(own, places)))
    return found


def _given_conditions(settings: Settings) -> object:
    """Those of the call are laid over those of the scenario, factor by factor."""
    outer, inner = settings.values["conditions"], settings.values["scenario"].get("conditions")
    if isinstance(outer, dict) and isinstance(inner, dict):
        return flatten(inner) | flatten(outer)
    return inner if outer is None else outer


def read_sources(
    settings: Settings,
) -> tuple[list[dict[str, Any]], list[Any], tuple[Condition, ...]]:
    """For each condition: its keys, its source of data, and the condition itself."""
    members, generators = _members(settings), dict[int, Generator]()
    _check_analysed(settings, members)
    if (given := _given_conditions(settings)) is None:
        size = settings.values["sample_size"]
        plain = tuple(Condition(str(each["name"]), {}) for each in members)
        return members, [_scenario(each, size, generators, {}) for each in members], plain
    conditions, varied = zip(*_in_conditions(settings, given), strict=True)
    _check_analysed(settings, list(varied))
    sources = []
    for condition, member in zip(conditions, varied, strict=True):
        try:
            sources.append(_scenario(member, None, generators, condition.values))
        except InputError as error:
            raise InputError(f"In the condition {condition.label}: {error}") from error
    return list(varied), sources, conditions
