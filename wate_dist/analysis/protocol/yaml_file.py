"""A protocol as a YAML file, in which a user's text stays text."""

import codecs
import os
import re
from collections.abc import Hashable, Iterable, Mapping
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from wate_dist.analysis.designs.target_means import are_means
from wate_dist.errors import InputError, without_secrets
from wate_dist.tables.columns import decode

_OBJECT = "<only in Python>"
_TABLES = ("data", "target", "sparse_covariates")
# YAML 1.1 would read the labels No and Off as false, 010 as 8, and 1e-3 as text.
_PLAIN_SCALARS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"-?(0|[1-9][0-9]*)",
    "float": r"-?([0-9]*\.[0-9]+|[0-9]+\.|[0-9]+(?=[eE]))([eE][-+]?[0-9]+)?",
    "merge": r"<<",
}


class _Loader(yaml.SafeLoader):
    yaml_implicit_resolvers: dict[Any, Any] = {}  # noqa: RUF012

    def construct_mapping(self, node: Any, deep: bool = False) -> dict[Hashable, Any]:
        """PyYAML would keep only the last of two analyses with one name."""
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value in seen:
                line = key.start_mark.line + 1
                raise InputError(f"The key {key.value!r} is repeated in line {line}. Rename one.")
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


for _tag, _pattern in _PLAIN_SCALARS.items():
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"^({_pattern})$"), None)


class _Dumper(yaml.SafeDumper):
    """Quotes whatever either kind of reader would take for a number."""


_Dumper.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(f"^({_PLAIN_SCALARS['float']})$"), None
)


def value_of(text: str | bytes, source: str) -> Any:
    try:
        return yaml.load(text, _Loader)
    except yaml.YAMLError as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", error)
        where = f" in line {mark.line + 1}" if mark else ""
        raise InputError(
            f"Cannot read {source}{where}: {problem}. Indent with spaces, and put text that has a "
            "colon, or begins with a sign such as ! or >, in quotes."
        ) from error


def _beside(file: Path, path: object) -> object:
    """A relative path is looked for beside the protocol, and then in the working folder."""
    if not isinstance(path, str) or "://" in path:
        return path
    return str(own) if (own := file.parent / Path(path).expanduser()).exists() else path


def read(name: str) -> dict[str, Any]:
    file = Path(name).expanduser()
    file = file / "protocol.yaml" if file.is_dir() else file
    try:
        content = file.read_bytes()
    except OSError as error:
        raise InputError(
            f"Cannot open the protocol {name}: {error.strerror}. Check the path."
        ) from error
    # PyYAML itself reads UTF-16, as PowerShell writes it, but not a Windows code page.
    is_utf_16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    keys = value_of(content if is_utf_16 else decode(content), name)
    if not isinstance(keys, dict):
        raise InputError(f"{name} must hold a protocol's keys, such as treatment and outcomes.")
    return keys | {key: _beside(file, keys[key]) for key in _TABLES if key in keys}


def check_no_objects(keys: Mapping[str, Any], within: str = "") -> None:
    for key, value in keys.items():
        if value == _OBJECT or (isinstance(value, list) and _OBJECT in value):
            raise InputError(
                f"{within}{key} was an object in Python, which the file could not hold. Give it "
                f"as {within}{key}=..., or call run_protocol."
            )
        if isinstance(value, Mapping):
            check_no_objects(value, f"{within}{key}.")


def _plain(value: Any) -> Any:
    if isinstance(value, timedelta | np.timedelta64):
        return float(np.timedelta64(value) / np.timedelta64(1, "D"))
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return {_plain(key): _plain(item) for key, item in value.items()}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    is_list = isinstance(value, Iterable) and getattr(value, "ndim", 1) == 1
    is_list &= not hasattr(value, "columns") and not hasattr(value, "fit")
    return list(map(_plain, value)) if is_list else _OBJECT


def _located(table: Any) -> str:
    if not isinstance(table, str | os.PathLike):
        return _OBJECT
    path = os.fspath(table)
    return without_secrets(path) if "://" in path else str(Path(path).expanduser().absolute())


def as_plain(keys: Mapping[str, Any]) -> dict[str, Any]:
    """As a file can hold them. A table is named by its path, and is never written out."""
    plain: dict[str, Any] = {}
    for key, value in keys.items():
        if key == "target" and are_means(value):
            plain[key] = _plain(dict(value))
        elif key in _TABLES and value is not None:
            plain[key] = _located(value)
        elif key in ("outcomes", "negative_controls", "sensitivity_analyses"):
            plain[key] = {str(name): as_plain(own) for name, own in value.items()}
        else:
            plain[key] = _plain(value)
    return plain


def as_text(keys: Mapping[str, Any]) -> str:
    return yaml.dump(dict(keys), None, _Dumper, sort_keys=False, allow_unicode=True, width=100)
