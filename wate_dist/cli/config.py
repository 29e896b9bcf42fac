"""Composes a command's settings from conf/, the user's files and the overrides."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

from wate_dist import checks
from wate_dist.backends.protocol import BackendSettings
from wate_dist.cli.overrides import GROUPS, Override
from wate_dist.cli.user_files import search_path
from wate_dist.errors import InputError, unknown
from wate_dist.store.location import Location, open_location
from wate_dist.store.manifest import load_manifest
from wate_dist.tables.request import EVERY_COLUMN

_PACKAGE = Path(__file__).parents[1]
# A wheel holds conf/ inside the package; a checkout, beside it.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
_OPTIONAL_GROUP = {"run": "scenario", "analyze": "study", "calibrate": "study"}


@dataclass(frozen=True)
class Settings:
    values: dict[str, Any]
    overrides: tuple[Override, ...]
    config_dir: Path | None

    def required(self, key: str) -> str:
        if self.values[key] in (None, ""):
            raise InputError(f"{key} is required. Add {key}=..., or see --help.")
        return str(self.values[key])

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

    def open_output(self) -> Location:
        location = open_location(self.output)
        location.check_writable()
        return location

    def open_study(self) -> Location:
        load_manifest(open_location(self.output))  # before a probe makes a folder of a typo
        return self.open_output()


def _compose(name: str, choices: dict[str, str], folders: Sequence[Path]) -> dict[str, Any]:
    from hydra import compose, initialize_config_dir
    from hydra.core.global_hydra import GlobalHydra
    from omegaconf import OmegaConf

    overrides = [f"{'' if g == 'backend' else '+'}{g}='{choice}'" for g, choice in choices.items()]
    quoted = ("'file://" + str(folder).replace("'", "\\'") + "'" for folder in folders)
    overrides.append(f"hydra.searchpath=[{','.join(quoted)}]")
    callers, GlobalHydra.instance().hydra = GlobalHydra.instance().hydra, None  # if they use it too
    try:
        with initialize_config_dir(str(CONF), version_base="1.3"):
            values: Any = OmegaConf.to_container(compose(name, overrides), resolve=True)
    except Exception as error:
        cause = " ".join(str(error).split("Config search path")[0].split())
        if folders:
            cause = cause.replace(str(folders[0]), str(folders[-1]))  # the file, not its copy
        raise InputError(f"Cannot read the configuration files: {cause}") from error
    finally:
        GlobalHydra.instance().hydra = callers
    return values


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


def _assign(values: dict[str, Any], override: Override, valid: list[str]) -> None:
    head, _, rest = override.key.partition(".")
    if head == "derive" and rest and head in values:
        values[head][rest] = override.value
    elif head == "na_values" and head in values and (rest or isinstance(values[head], dict)):
        if not isinstance(values[head], dict):
            values[head] = {} if values[head] is None else {EVERY_COLUMN: values[head]}
        values[head][rest or EVERY_COLUMN] = override.value
    elif head == "scenario" and isinstance(values.get(head), dict):
        *parents, last = rest.split(".")  # the scenario checks its own keys
        section = values[head]
        for parent in parents:
            if not isinstance(section.setdefault(parent, {}), dict):
                raise InputError(
                    f"{override.key} cannot be set alone. Give all of scenario.{parent}."
                )
            section = section[parent]
        section[last] = override.value
    elif override.key not in valid:
        raise unknown("key", override.key, valid)
    else:
        (values[head] if rest else values)[rest or head] = override.value


def load_settings(
    command: str, overrides: Sequence[Override], config_dir: str | Path | None = None
) -> Settings:
    folder = None if config_dir is None else Path(config_dir).expanduser().absolute()
    if folder is not None and not folder.is_dir():
        raise InputError(f"--config-dir {config_dir} is not a folder. Check the path.")
    for path in (folder, Path.cwd()):  # where a scenario's _target_ is looked for
        if path is not None and str(path) not in sys.path:
            sys.path.append(str(path))

    defaults = _compose(command, {}, [])
    valid = [*defaults, *filter(None, [_OPTIONAL_GROUP.get(command)])]
    valid += [f"backend.{key}" for key in defaults.get("backend", ())]
    choices = {
        each.key: _choose(each.key, each.value, folder)
        for each in overrides
        if each.key in GROUPS and each.key in valid
    }
    with search_path(folder) as folders:
        values = _compose(command, choices, folders) if choices else defaults
    if "scenario" in choices:
        values["scenario"] = {"name": choices["scenario"]} | values.get("scenario", {})
    if isinstance(values.get("backend"), str):
        values["backend"] = defaults["backend"] | {"name": values["backend"]}
    checks.known_keys(values, valid)
    checks.known_keys(values.get("backend", {}), defaults.get("backend", ()), "backend.")
    for each in overrides:
        if each.key not in choices:
            _assign(values, each, valid)
    return Settings(values, tuple(overrides), folder)
