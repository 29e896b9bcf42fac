"""Composes settings from conf/, the user's files, and a command's keys or a call's keywords."""

import copy
import functools
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from wate_dist import checks
from wate_dist.backends.protocol import BackendSettings
from wate_dist.configuration.composition import (
    CONF,
    Config,
    apply,
    as_data,
    compose,
    literal,
    resolve,
    with_key,
)
from wate_dist.configuration.overrides import GROUPS, Override
from wate_dist.configuration.user_files import search_path
from wate_dist.errors import InputError, unknown
from wate_dist.notices import as_command
from wate_dist.store.location import Location
from wate_dist.store.manifest import flatten, load_manifest
from wate_dist.store.opening import open_location

_OPTIONAL_GROUP = {"run": "scenario", "analyze": "study", "calibrate": "study"}
# Their values are the user's objects, or have keys of the user's in which a dot is no level.
_AS_GIVEN = ["data", "analyses", "truth", "derive", "na_values", "conditions", "subset"]
_AS_GIVEN += ["depends_on", "stop_at"]


@dataclass(frozen=True)
class Settings:
    command: str
    values: dict[str, Any]
    overrides: tuple[Override, ...]
    config_dir: Path | None
    from_python: bool = False
    unresolved: Config | None = None  # the keys before interpolation, if they have any

    def varied(self, changes: dict[str, Any], within: tuple[str, ...]) -> "Settings":
        """With these dotted keys set. Keys that interpolate them follow, and must be `within`."""
        followers = {}
        if self.unresolved:
            overrides = [Override(key, literal(as_data(value))) for key, value in changes.items()]
            after = flatten(resolve(apply(self.unresolved, overrides)))
            followers = {k: v for k, v in after.items() if v != self._resolved.get(k, v)}
            followers.pop("output", None)
        values = self.values
        for key, value in (followers | changes).items():
            if key.partition(".")[0] not in within:
                raise InputError(f"{key} interpolates a factor, but must be the same throughout.")
            values = with_key(values, key, value)
        return replace(self, values=values)

    @functools.cached_property
    def _resolved(self) -> dict[str, Any]:
        return flatten(resolve(self.unresolved or {}))

    def required(self, key: str) -> Any:
        if (value := self.values[key]) is None or (isinstance(value, str) and not value):
            raise InputError(f"{key} is required. Add {key}=..., or see --help.")
        return str(value) if isinstance(value, int | float) else value

    @property
    def backend(self) -> BackendSettings:
        return BackendSettings(**self.values["backend"])

    @property
    def output(self) -> str:
        """Where this run writes. Each run of a sweep gets a folder named for its values."""
        swept = [each for each in self.overrides if each.label is not None]
        if self.values["output"] is None and "scenario" in self.values:
            base = f"results/{self.values['scenario']['name']}"
            swept = [each for each in swept if each.key != "scenario"]
        else:
            base = self.required("output")
        folder = ",".join(quote(f"{each.key}={each.label}", safe="=,") for each in swept)
        return f"{base.rstrip('/')}/{folder}" if folder else base

    def command_line(self, *more: str) -> str:
        """The command that gives just this run, as a shell takes it."""
        folder = ["--config-dir", str(self.config_dir)] if self.config_dir else []
        typed = [each.typed for each in self.overrides if each.key != "output"]
        return as_command(
            "wate-dist", self.command, *folder, *typed, f"output={self.output}", *more
        )

    def open_output(self) -> Location:
        location = open_location(self.output)
        location.check_writable()
        return location

    def open_study(self) -> Location:
        load_manifest(open_location(self.output))  # before a probe makes a folder of a typo
        return self.open_output()


def _choose(group: str, choice: object, config_dir: Path | None) -> str:
    own = sorted(path.stem for path in (CONF / group).glob("*.yaml"))
    theirs = sorted(path.stem for path in (config_dir / group).glob("*.yaml")) if config_dir else []
    name = str(choice).removesuffix(".yaml")
    if name in own and name in theirs:
        raise InputError(
            f"{config_dir}/{group}/{name}.yaml has a built-in {group}'s name. Rename it."
        )
    try:
        return name if name in theirs else checks.choice(group, name, own + theirs)
    except InputError as error:
        hint = f" Your own goes in DIR/{group}/NAME.yaml, with --config-dir DIR."
        raise InputError(f"{error}{hint * (group != 'backend')}") from None


def _check_key(key: str, valid: list[str]) -> None:
    head, _, rest = key.partition(".")
    # These have keys of the user's choosing, and a scenario checks its own.
    free = ["derive", "na_values", "scenario", "analyses", "truth", "learner"]
    free += ["variable_labels", "arm_labels", "value_labels", "subset", "conditions", "replay"]
    free += ["depends_on", "stop_at", "target", "propensity_scores"]
    if key not in valid and not (rest and head in free and head in valid):
        raise unknown("key", key, valid)


@functools.cache
def _own_files(command: str, choices: tuple[tuple[str, str], ...]) -> dict[str, Any]:
    return compose(command, dict(choices), [])


def load_settings(
    command: str, overrides: Sequence[Override], config_dir: str | Path | None = None
) -> Settings:
    folder = None if config_dir is None else Path(config_dir).expanduser().absolute()
    if folder is not None and not folder.is_dir():
        raise InputError(f"--config-dir {config_dir} is not a folder. Check the path.")

    defaults = resolve(_own_files(command, ()))
    valid = [*defaults, *filter(None, [_OPTIONAL_GROUP.get(command)])]
    backend_keys = [key.name for key in fields(BackendSettings)] if "backend" in defaults else []
    valid += [f"backend.{key}" for key in backend_keys]
    choices = {
        each.key: _choose(each.key, each.value, folder)
        for each in overrides
        if each.key in GROUPS and each.key in valid
    }
    if folder is None:
        config = copy.deepcopy(_own_files(command, tuple(choices.items())))
    else:
        with search_path(folder) as folders:
            config = compose(command, choices, folders)
    if "scenario" in choices:
        config["scenario"] = {"name": choices["scenario"]} | config.get("scenario", {})
    if isinstance(named := config.get("backend"), str):
        config["backend"] = defaults["backend"] | {"name": choices.get("backend", named)}
    checks.known_keys(config, valid)
    checks.known_keys(config.get("backend", {}), backend_keys, "backend.")
    changes = [each for each in overrides if each.key not in choices]
    for each in changes:
        _check_key(each.key, valid)
    # Interpolations come last, so that they see the overrides.
    config = apply(config, changes)
    unresolved = config if "${" in str(config) else None
    return Settings(
        command, defaults | resolve(config), tuple(overrides), folder, False, unresolved
    )


def _plain(value: Any) -> Any:
    """As a file could hold it. Raises TypeError if none could."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, np.generic):
        return _plain(value.item())
    if type(value) is list:
        return list(map(_plain, value))
    if type(value) is dict and all(isinstance(key, str) for key in value):
        return {key: _plain(item) for key, item in value.items()}
    if value is None or type(value) in (bool, int, float) or isinstance(value, str):
        return value
    raise TypeError


def _backend_keys(backend: object) -> dict[str, Any]:
    if not isinstance(backend, Mapping):
        return {} if backend is None else {"backend": backend}
    return {"backend" if k == "name" else f"backend.{k}": value for k, value in backend.items()}


def settings_from_keywords(command: str, given: Mapping[str, Any]) -> Settings:
    """Plain values become overrides, which interpolations see. Objects are put in afterwards."""
    keys = dict(given)
    folder, overrides, objects = keys.pop("config_dir", None), [], {}
    keys = _backend_keys(keys.pop("backend", None)) | keys
    for key, value in keys.items():
        try:
            plain = None if key in _AS_GIVEN else literal(_plain(value))
        except TypeError:
            plain = None
        if plain is None and value is not None:
            if key in ("output", "backend"):
                raise InputError(f"{key} cannot be a {type(value).__name__}. Give it as text.")
            objects[key] = value
        overrides.append(Override(key, plain))
    settings = load_settings(command, overrides, folder)
    for key, value in objects.items():
        *parents, last = key.split(".")
        section = settings.values
        for parent in parents:
            section = section[parent]
        section[last] = value
    return replace(settings, from_python=True)
