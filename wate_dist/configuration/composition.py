"""The three steps of Hydra's composition: files, then overrides, then interpolations."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from wate_dist.configuration.overrides import Override
from wate_dist.errors import InputError
from wate_dist.tables.request import EVERY_COLUMN

_PACKAGE = Path(__file__).parents[1]
# A wheel holds conf/ inside the package; a checkout, beside it.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
Config = dict[str, Any]


def as_data(value: Any) -> Any:
    """With lists for its tuples and arrays, as a file would have."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: as_data(item) for key, item in value.items()}
    return list(map(as_data, value)) if isinstance(value, list | tuple) else value


def with_key(section: Any, key: str, value: Any, above: str = "") -> Any:
    """A copy in which the dotted key is set. A number in the key is a place in a list."""
    if isinstance(section, Mapping) and key in section:  # a label may have dots of its own
        return {**section, key: value}
    first, _, rest = key.partition(".")
    if isinstance(section, Mapping) or (section is None and not first.isdigit()):
        section = section or {}
        inner = with_key(section.get(first), rest, value, f"{above}{first}.") if rest else value
        return {**section, first: inner}
    items = list(section) if isinstance(section, list | tuple | np.ndarray) else []
    if not (first.isdigit() and int(first) < len(items)):
        raise InputError(
            f"{above}{key} cannot be set, since {above.rstrip('.')} has no item {first!r}. "
            "Places in a list count from 0, and the list itself must be given."
        )
    place = int(first)
    items[place] = with_key(items[place], rest, value, f"{above}{first}.") if rest else value
    return np.array(items) if isinstance(section, np.ndarray) else items


def _cause(error: Exception) -> str:
    return " ".join(str(error).split("Config search path")[0].split("object_type=")[0].split())


def compose(name: str, choices: dict[str, str], folders: Sequence[Path]) -> Config:
    """The files merged, with their interpolations still to be resolved."""
    import hydra
    from hydra.core.global_hydra import GlobalHydra
    from omegaconf import OmegaConf

    overrides = [f"{'' if g == 'backend' else '+'}{g}='{choice}'" for g, choice in choices.items()]
    quoted = ("'file://" + str(folder).replace("'", "\\'") + "'" for folder in folders)
    overrides.append(f"hydra.searchpath=[{','.join(quoted)}]")
    callers, GlobalHydra.instance().hydra = GlobalHydra.instance().hydra, None  # if they use it too
    try:
        with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
            config: Any = OmegaConf.to_container(hydra.compose(name, overrides))
    except Exception as error:
        cause = _cause(error)
        if folders:
            cause = cause.replace(str(folders[0]), str(folders[-1]))  # the file, not its copy
        raise InputError(f"Cannot read the configuration files: {cause}") from error
    finally:
        GlobalHydra.instance().hydra = callers
    return config


def literal(value: Any) -> Any:
    """The value, in a form that interpolation gives back unchanged."""
    if isinstance(value, dict):
        return {key: literal(item) for key, item in value.items()}
    if isinstance(value, list):
        return [literal(item) for item in value]
    if not isinstance(value, str):
        return value
    *starts, end = value.split("${")
    doubled = (start + "\\" * (len(start) - len(start.rstrip("\\"))) for start in starts)
    return "\\${".join([*doubled, end])


def _by_column(config: Any, override: Override) -> bool:
    """Set a key that ends in a column's name or a label, whose dots are no levels."""
    head, _, name = override.key.partition(".")
    mapped = config.get(head) is not None and hasattr(config[head], "keys")
    if not (
        (head in ("derive", "truth", "variable_labels", "conditions", "replay") and name)
        or (head == "na_values" and (name or mapped))
    ):
        return False
    if not mapped and head in ("conditions", "replay") and config.get(head) is not None:
        raise ValueError(f"{head} is already set, and is not a mapping.")
    if not mapped:
        config[head] = {} if config.get(head) is None else {EVERY_COLUMN: config[head]}
    if override.deletes:
        del config[head][name or EVERY_COLUMN]
    else:
        config[head][name or EVERY_COLUMN] = literal(override.value)
    return True


def _set(config: Any, override: Override) -> None:
    from omegaconf import OmegaConf

    if _by_column(config, override):
        return
    if override.deletes:
        parent, _, last = override.key.rpartition(".")
        section = OmegaConf.select(config, parent) if parent else config
        del section[int(last) if OmegaConf.is_list(section) else last]
    else:
        value = literal(override.value) if override.verbatim else override.value
        OmegaConf.update(config, override.key, value, merge=True, force_add=True)


def apply(files: Config, overrides: Sequence[Override]) -> Config:
    from omegaconf import OmegaConf
    from omegaconf.errors import OmegaConfBaseException

    config = OmegaConf.create(files)
    for override in overrides:
        try:
            _set(config, override)
        except (OmegaConfBaseException, LookupError, TypeError, ValueError) as error:
            raise InputError(
                f"Cannot apply {override.typed or override.key}: {_cause(error)}"
            ) from error
    for each in {each.key: each for each in overrides}.values():
        if each.verbatim and "${" in str(each.value) and "." not in each.key:
            try:
                config[each.key] = each.value
                if OmegaConf.is_list(value := config[each.key]):
                    list(value)
            except OmegaConfBaseException:  # it names no setting, so it is just text
                config[each.key] = literal(each.value)
    changed: Any = OmegaConf.to_container(config)
    return changed


def resolve(config: Config) -> Config:
    from omegaconf import OmegaConf

    try:
        values: Any = OmegaConf.to_container(
            OmegaConf.create(config), resolve=True, throw_on_missing=True
        )
    except Exception as error:
        raise InputError(f"Cannot resolve the configuration: {_cause(error)}") from error
    return values
