"""manifest.json: what a study is, and all that is needed to read its shards."""

import hashlib
import json
import math
import platform
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import MISSING, dataclass, field, fields, replace
from functools import cached_property
from importlib import metadata
from typing import Any, Self

from wate_dist.errors import InputError, without_secrets
from wate_dist.store.location import Location
from wate_dist.version import VERSION

NAME = "manifest.json"
FORMAT_VERSION = 4
# The built-in grid keeps to the oldest format that can hold it, so that older releases open it.
WITHOUT_CONDITIONS, WITH_CONDITIONS = 2, 3
WHOLE = ""  # the part of a shard that holds every analysis
# In the estimator's own grid, a replicate's rows run through these in order, the last fastest.
AXES = {
    "effect": "effects",
    "specification": "specifications",
    "estimand": "estimands",
    "method": "methods",
}


def package_versions() -> dict[str, str]:
    names = ("numpy", "scipy", "numba", "pandas", "pyarrow", "ray")
    own = {"wate_dist": VERSION, "python": platform.python_version()}
    for name in names:
        with suppress(metadata.PackageNotFoundError):  # Ray is not built for every system
            own[name] = metadata.version(name)
    return own


def flatten(value: Any, key: str = "") -> dict[str, Any]:
    """Nested settings under dotted keys."""
    if not isinstance(value, dict):
        return {key: value}
    prefix = f"{key}." if key else ""
    return {k: v for name in value for k, v in flatten(value[name], f"{prefix}{name}").items()}


def _digest(settings: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:16]


def _shared(configuration: dict[str, Any]) -> dict[str, Any]:
    apart = ("replicates", "scenarios", "conditions", "factors")
    return {key: value for key, value in configuration.items() if key not in apart}


def _factor_names(configuration: dict[str, Any]) -> list[str]:
    return sorted(configuration.get("factors", ()))


def _scenario_names(configuration: dict[str, Any]) -> list[str]:
    if conditions := configuration.get("conditions"):
        return sorted({each["scenario"] for each in conditions.values()})
    return list(configuration["scenarios"])


def _comparable(stored: dict[str, Any], wanted: dict[str, Any]) -> Iterator[tuple[str, Any, Any]]:
    """Each scenario or condition that both have: its scenario's name, and its two descriptions."""
    for key, before in stored["scenarios"].items():
        if key in wanted["scenarios"]:
            name = stored["conditions"][key]["scenario"] if "conditions" in stored else key
            yield name, before, wanted["scenarios"][key]


def _unequal(stored: dict[str, Any], wanted: dict[str, Any]) -> list[str]:
    def rounded(value: Any) -> Any:
        text = without_secrets(json.dumps(value))  # which an older manifest may still hold
        return json.loads(text, parse_float=lambda number: float(f"{float(number):.15g}"))

    return [
        f"{key} (stored {stored.get(key)}, now {wanted.get(key)})"
        for key in stored | wanted
        if stored.get(key) != wanted.get(key)
        and rounded(stored.get(key)) != rounded(wanted.get(key))
    ]


@dataclass(frozen=True)
class Manifest:
    configuration: dict[str, Any]
    truths: dict[str, dict[str, dict[str, float]]]  # by scenario, effect, estimand
    score_histograms: dict[str, dict[str, list[float]]]  # by scenario, arm: shares of equal bins
    versions: dict[str, str]
    format_version: int = FORMAT_VERSION
    # These are outside the fingerprint.
    stated_truths: dict[str, dict[str, float]] = field(default_factory=dict)  # by scenario, label
    code: dict[str, str] = field(default_factory=dict)  # a hash of each function
    truth_failures: dict[str, str] = field(default_factory=dict)  # why a condition has no truth
    parts: dict[str, str] = field(default_factory=dict)  # by analysis: the tag of its current files
    redoing: list[str] = field(default_factory=list)  # analyses whose `redo` is unfinished
    stop_at: dict[str, float] = field(default_factory=dict)
    stopped: dict[str, int] = field(default_factory=dict)  # by scenario: where `stop_at` ended it

    @property
    def is_grid(self) -> bool:
        """Whether every replicate has the rows of `axes`. A user's analyses return any rows."""
        return "analyses" not in self.configuration

    @property
    def replicates(self) -> int:
        return int(self.configuration["replicates"])

    def wanted(self, scenario: str) -> int:
        """The replicates of a finished scenario."""
        return self.stopped.get(scenario, self.replicates)

    @property
    def current_parts(self) -> tuple[str, ...]:
        """Those that the summary shows. An analysis that the last call left out is only kept."""
        if not self.parts:
            return (WHOLE,)
        return tuple(self.parts[name] for name in self.configuration["analyses"])

    def analyses_in(self, parts: Collection[str]) -> list[str]:
        if not self.parts:
            return list(self.configuration.get("analyses", ()))
        return [name for name, part in self.parts.items() if part in parts]

    def with_new_parts(self, analyses: Collection[str]) -> Self:
        """No tag is used twice, so saving this manifest outdates their old files in one step."""
        last = max((int(part.rpartition("_")[2]) for part in self.parts.values()), default=0)
        new = {
            name: f"{re.sub('[^A-Za-z0-9]+', '_', name)[:30]}_{number}"
            for number, name in enumerate(analyses, last + 1)
        }
        return replace(self, parts=self.parts | new, format_version=FORMAT_VERSION)

    @property
    def scenarios(self) -> list[str]:
        return list(self.configuration["scenarios"])

    @property
    def factors(self) -> list[str]:
        return self.configuration.get("factors", [])

    @cached_property
    def conditions(self) -> dict[str, dict[str, Any]]:
        """The scenario and the values of each. Its key is its name among `scenarios`."""
        plain = ((name, {"scenario": name, "values": {}}) for name in self.scenarios)
        return self.configuration.get("conditions") or dict(plain)

    @property
    def axes(self) -> dict[str, list[str]]:
        return {column: self.configuration[key] for column, key in AXES.items()}

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    @property
    def n_cells(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def _fixed(self) -> dict[str, Any]:
        """Analyses that are stored apart may come and go."""
        return self.configuration | ({"analyses": None} if self.parts else {})

    @cached_property
    def _fingerprint(self) -> str:
        return _digest(self._fixed | {"replicates": None})

    def fingerprint(self, scenario: str) -> str:
        """Identifies a scenario's shards, whatever the replicates and the other conditions."""
        if not self.factors:
            return self._fingerprint
        own = {"scenarios": self.configuration["scenarios"].get(scenario)}
        return _digest(_shared(self._fixed) | own)

    def differences(self, configuration: dict[str, Any]) -> list[str]:
        """The settings in which `configuration` is another study, and not this one extended."""
        both = self.configuration, configuration
        for title, summary in (("factors", _factor_names), ("scenario", _scenario_names)):
            if (before := summary(both[0])) != (now := summary(both[1])):
                return [f"{title} (stored {before or None}, now {now or None})"]
        stored, wanted = (flatten(_shared(each)) for each in both)
        if self.is_grid == ("analyses" in configuration):
            return [f"analyses (stored {stored.get('analyses')}, now {wanted.get('analyses')})"]
        found = _unequal(stored | {"analyses": None}, wanted | {"analyses": None})
        for name, before, now in _comparable(*both):
            found += _unequal(*(flatten(each, f"scenarios.{name}") for each in (before, now)))
        return list(dict.fromkeys(found))

    def save(self, location: Location) -> None:
        content = {"format_version": self.format_version} | {
            each.name: getattr(self, each.name) for each in fields(self)
        }
        for each in fields(self):
            if each.default_factory is not MISSING and not content[each.name]:
                del content[each.name]  # so a study of an older format stays one
        location.write(NAME, json.dumps(content, indent=1).encode())


def find_manifest(location: Location) -> Manifest | None:
    data = location.read(NAME)
    if data is None:
        return None
    try:
        content = json.loads(data)
        version = int(content["format_version"])
        if version <= FORMAT_VERSION:
            manifest = Manifest(**content)
            cells = manifest.n_cells if manifest.is_grid else manifest.configuration["analyses"]
            if cells and manifest.replicates and manifest.scenarios and manifest.current_parts:
                return manifest
            raise ValueError("it describes no results")
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{location}/{NAME} is damaged, or is not a wate_dist manifest ({error}). "
            "Restore it from a copy, or set another output."
        ) from error
    raise InputError(
        f"{location} has format version {version}, and this wate_dist reads up to "
        f"{FORMAT_VERSION}. Upgrade wate_dist to open it."
    )


def load_manifest(location: Location) -> Manifest:
    manifest = find_manifest(location)
    if manifest is None:
        raise InputError(
            f"There is no study at {location}: it has no {NAME}. "
            "Give the output of `run` or `calibrate`."
        )
    return manifest
