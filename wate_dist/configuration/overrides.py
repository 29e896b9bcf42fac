"""KEY=VALUE arguments, read as people type them.

Hydra's grammar rejects or rewrites much ordinary text (accents, `~`, `=`, `2024_01`, `${`), so
names, paths and formulas are taken verbatim, and only other values go through it.
"""

import itertools
import re
from dataclasses import dataclass
from typing import Any

from wate_dist.errors import InputError
from wate_dist.settings import COMMAND_KEYS

GROUPS = ("scenario", "study", "backend")
# Text in which a comma never starts a sweep.
_SINGLE = (
    "output",
    "replay.condition",
    "delimiter",
    "decimal",
    "backend.slurm_partition",
    "backend.slurm_options",
)
_TEXT = (
    *(*GROUPS, "output", "backend.address", "scenario.name", "replay.condition"),
    *(f"backend.slurm_{key}" for key in ("memory", "time", "partition", "account", "options")),
    *(name for name, key in COMMAND_KEYS.items() if key.typed == "text"),
)
_TEXT_LISTS = (
    *("effects", "specifications"),
    *(name for name, key in COMMAND_KEYS.items() if key.typed == "texts"),
)


@dataclass(frozen=True)
class Override:
    key: str
    value: Any
    label: str | None = None  # the value as typed, if it is one of a sweep's
    verbatim: bool = False  # text, in which ${...} is left alone unless it names a setting
    typed: str = ""  # the argument that gives just this value
    deletes: bool = False


def _unquote(text: str) -> str:
    quoted = re.fullmatch(r"""'([^']*)'|"([^"]*)\"""", text)
    return text if quoted is None else text[1:-1]


def _split(text: str) -> list[str]:
    """Split at the commas outside brackets and quotes."""
    parts, depth = [""], 0
    for token in re.findall(r"""(?<![^\[(,\s])(?:'[^']*'|"[^"]*")|.""", text, re.DOTALL):
        depth += (token in ("[", "(")) - (token in ("]", ")") and depth > 0)
        if token == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts if part.strip()]


def _text_value(key: str, text: str) -> Any:
    if text == "null":
        return None
    if key.partition(".")[0] not in _TEXT_LISTS:
        return _unquote(text)
    inside = text[1:-1] if text.startswith("[") and text.endswith("]") else text
    return [_unquote(item) for item in _split(inside)]


def _hydra_values(key: str, text: str, multirun: bool) -> list[Any]:
    from hydra.core.override_parser.overrides_parser import OverridesParser
    from hydra.errors import HydraException

    parser = OverridesParser.create()
    try:
        parsed = parser.parse_overrides([f"key={text}"])[0]
        if not parsed.is_sweep_override():
            return [parsed.value()]
        items = list(parsed.sweep_string_iterator())
    except HydraException:
        if key.startswith("conditions."):  # levels with accents, say
            if text.count("[") != text.count("]"):
                raise InputError(f"{key}={text} lacks a bracket. Write [1,2].") from None
            return [[_unquote(item) for item in _split(text.removeprefix("[").removesuffix("]"))]]
        return [text]  # the key's own check then says what it takes
    values = [parser.parse_overrides([f"key={item}"])[0].value() for item in items]
    if multirun:
        return values
    if key.startswith("conditions."):
        return [values]
    raise InputError(f"{key}={text} gives several values. Give one, or add --multirun.")


def _alternatives(argument: str, multirun: bool) -> list[Override]:
    key, equals, text = argument.lstrip("+").partition("=")
    if key.startswith("~"):
        return [Override(key[1:], None, typed=argument, deletes=True)]
    if not equals or not key:
        raise InputError(
            f"Cannot read {argument!r}. Write KEY=VALUE, in quotes if the value has spaces."
        )
    if verbatim := key in _TEXT + _TEXT_LISTS or key.startswith(
        ("derive.", "na_values.", "variable_labels.", "value_labels.", "subset.")
    ):
        labels = (_split(text) if multirun and key not in _SINGLE else None) or [text]
        values = [_text_value(key, label) for label in labels]
    else:
        values = _hydra_values(key, text, multirun)
        labels = [str(value).replace(" ", "") for value in values]
    if len(values) == 1:
        return [Override(key, values[0], None, verbatim, argument)]
    stem = argument.partition("=")[0]
    return [
        Override(key, value, label, verbatim, f"{stem}={label}")
        for value, label in zip(values, labels, strict=True)
    ]


def expand(arguments: list[str], multirun: bool) -> list[tuple[Override, ...]]:
    """The overrides of each run: one run, or under --multirun each combination of values."""
    return list(itertools.product(*(_alternatives(argument, multirun) for argument in arguments)))
