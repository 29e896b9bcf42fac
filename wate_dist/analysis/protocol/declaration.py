"""A protocol's keys become a checked plan for each analysis. No data is read yet."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

from wate_dist import checks
from wate_dist.analysis import given as parse
from wate_dist.analysis.plan import Plan, declared_keys
from wate_dist.errors import InputError
from wate_dist.results.protocol import Role
from wate_dist.settings import (
    KEYS,
    EffectKeys,
    FileKeys,
    FollowUpKeys,
    InPythonKeys,
    ModifierKeys,
    OutcomeKeys,
    PartKeys,
    RateKeys,
    ReadingKeys,
    TimeToEventKeys,
    WorkerKeys,
    keys_of,
)

SECTIONS = ("outcomes", "negative_controls", "subgroups", "sensitivity_analyses")
_OF_THE_RUN = {"data", *keys_of(ReadingKeys, FileKeys, InPythonKeys, WorkerKeys, PartKeys)}
_OF_TIMES = {*keys_of(TimeToEventKeys, FollowUpKeys)}
_OF_MEANS = {*keys_of(OutcomeKeys, EffectKeys, ModifierKeys, RateKeys)}
_MERGED = ("derive", "variable_labels", "value_labels")
Keys = dict[str, Any]


@contextmanager
def located(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"In {place}: {error}") from error


def _check_keys(keys: Mapping[str, Any], *, is_shared: bool) -> None:
    others = (
        [*SECTIONS, "title", "backend", "file_options", *keys_of(PartKeys)] if is_shared else []
    )
    for key in keys:
        if key == "by":
            raise InputError("by has no place in a protocol. List its column in subgroups.")
        if key in keys_of(ReadingKeys) and is_shared:
            raise InputError(f"Give {key} within file_options, as file_options={{{key!r}: ...}}.")
        if not is_shared and (key in _OF_THE_RUN or key == "smallest_cell"):
            raise InputError(f"{key} must be the same for the whole protocol. Give it at the top.")
    checks.known_keys(keys, [*(KEYS.keys() - _OF_THE_RUN), *declared_keys(), *others])


def _is_timed(keys: Keys) -> bool:
    return keys.get("time") is not None or keys.get("event") is not None


def _overridden(inherited: Keys, own: Keys) -> Keys:
    """An analysis inherits only the keys that its kind of outcome has."""
    is_timed = _is_timed(own) or (own.get("outcome") is None and _is_timed(inherited))
    foreign = set(_OF_MEANS if is_timed else _OF_TIMES)
    if not is_timed and (inherited | own).get("person_time") is None:
        foreign.add("time_unit")
    elif own.get("person_time") is not None:
        foreign |= {"family", "modifiers"}
    keys = {key: value for key, value in inherited.items() if key not in foreign} | own
    if own.get("missing", "impute") != "impute" and "imputations" not in own:
        keys.pop("imputations", None)
    for key in _MERGED:
        if isinstance(inherited.get(key), Mapping) and isinstance(own.get(key), Mapping):
            keys[key] = {**inherited[key], **own[key]}
    return keys


@dataclass(frozen=True)
class Entry:
    """One analysis. `keys` are the arguments of the single call that gives its rows."""

    role: Role
    name: str
    place: str  # in the protocol, for messages
    keys: Keys
    plan: Plan

    @classmethod
    def of(cls, role: Role, name: str, place: str, keys: Keys) -> Self:
        with located(place):
            if keys.get("model") is not None:
                raise InputError(
                    "A marginal structural model has no arms for a manuscript to compare. Call "
                    "estimate_msm."
                )
            if not _is_timed(keys) and keys.get("outcome") is None:
                raise InputError("Name its column as outcome, or its columns as time and event.")
            try:
                timed = "estimate_sustained" if keys.get("period") else "estimate_survival"
                plan = Plan.parse(keys, timed if _is_timed(keys) else "estimate")
            except InputError as error:
                hint = " To unset a key in YAML, write null." if "'None'" in str(error) else ""
                raise InputError(f"{error}{hint}") from error
        return cls(role, name, place, keys, plan)


def _named(section: str, given: object) -> Iterator[tuple[str, str, Keys]]:
    """Each analysis's name, its place, and its own keys."""
    for name, own in parse.mapping(section, given, "names to settings").items():
        with located(place := f"{section}[{name!r}]"):
            if not isinstance(own, Mapping):
                raise InputError(
                    f"The settings must be a mapping, such as {{'outcome': 'y'}}, not {own!r}."
                )
            parse.text("Its name", name)
            _check_keys(own, is_shared=False)
        yield name, place, dict(own)


def _varied(primary: Keys, own: Keys) -> Keys:
    """The name of the primary outcome does not pass to another."""
    changed = (key for key in ("outcome", "event", "cause", "outcome_event") if key in own)
    if any(own[key] != primary.get(key) for key in changed):
        primary = {key: value for key, value in primary.items() if key != "outcome_label"}
    return _overridden(primary, own)


def _entries(shared: Keys, sections: Keys) -> Iterator[Entry]:
    roles: dict[str, Role] = {"outcomes": "outcome", "negative_controls": "negative_control"}
    primary: Keys = {}
    for section, role in roles.items():
        for name, place, own in _named(section, sections.get(section)):
            keys = _overridden(shared, {"outcome_label": name} | own)
            primary = primary or keys
            yield Entry.of(role, name, place, keys)
    for column in parse.columns("subgroups", sections.get("subgroups")):
        yield Entry.of("subgroup", column, f"subgroups[{column!r}]", primary | {"by": column})
    for name, place, own in _named("sensitivity_analyses", sections.get("sensitivity_analyses")):
        yield Entry.of("sensitivity", name, place, _varied(shared | primary, own))


@dataclass(frozen=True)
class Protocol:
    keys: Keys  # as they were given, without the data and the back end
    entries: list[Entry]  # the first is the primary analysis
    file_options: Keys
    title: str | None

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> Self:
        keys = {key: value for key, value in given.items() if value is not None}
        _check_keys(keys, is_shared=True)
        if not keys.get("outcomes"):
            raise InputError(
                "A protocol needs outcomes, each with its name and settings, as in "
                "outcomes={'Death': {'time': 'days', 'event': 'died'}}."
            )
        file_options = parse.mapping("file_options", keys.get("file_options"), "keys to values")
        checks.known_keys(file_options, keys_of(ReadingKeys), "file_options.")
        apart = (*SECTIONS, "title", "file_options", *keys_of(PartKeys))
        shared = {key: value for key, value in keys.items() if key not in apart}
        entries = list(_entries(shared, keys))
        _check_names(entries)
        for key in shared:
            if not any(key in entry.keys for entry in entries):
                raise InputError(f"{key} applies to none of the protocol's outcomes. Leave it out.")
        title = parse.optional(parse.text)("title", keys.get("title"))
        return cls(keys, entries, file_options, title)


def _check_names(entries: list[Entry]) -> None:
    places: dict[str, str] = {}
    for entry in entries:
        if places.setdefault(entry.name, entry.place) != entry.place:
            raise InputError(
                f"{places[entry.name]} and {entry.place} have the same name. Rename one."
            )
