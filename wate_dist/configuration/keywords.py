"""A Python call's keywords, composed with the same files as a command's keys."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from wate_dist.configuration.composition import literal
from wate_dist.configuration.loading import Settings, load_settings
from wate_dist.configuration.overrides import Override
from wate_dist.errors import InputError

# Their values are the user's objects, or have keys of the user's in which a dot is no level.
_AS_GIVEN = ("data", "analyses", "truth", "derive", "na_values", "conditions")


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
            objects[key] = value
        overrides.append(Override(key, plain))
    settings = load_settings(command, overrides, folder)
    for key, value in objects.items():
        *parents, last = key.split(".")
        section = settings.values
        for parent in parents:
            section = section[parent]
        if key in ("output", "backend"):
            raise InputError(f"{key} cannot be a {type(value).__name__}. Give it as text.")
        section[last] = value
    return replace(settings, from_python=True)
