"""manifest.json: what a study is, and all that is needed to read its shards."""

import hashlib
import json
import math
import platform
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from functools import cached_property
from importlib import metadata
from typing import Any

from wate_dist.errors import InputError
from wate_dist.store.location import Location
from wate_dist.version import VERSION

NAME = "manifest.json"
FORMAT_VERSION = 2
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
    return {k: v for name in value for k, v in flatten(value[name], prefix + name).items()}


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

    @property
    def is_grid(self) -> bool:
        """Whether every replicate has the rows of `axes`. A user's analyses return any rows."""
        return "analyses" not in self.configuration

    @property
    def replicates(self) -> int:
        return int(self.configuration["replicates"])

    @property
    def scenarios(self) -> list[str]:
        return list(self.configuration["scenarios"])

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
    def fingerprint(self) -> str:
        """Identifies the study, whatever its number of replicates."""
        text = json.dumps(self.configuration | {"replicates": None}, sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    def differences(self, configuration: dict[str, Any]) -> list[str]:
        """The settings, other than `replicates`, in which `configuration` is another study."""
        stored, wanted = flatten(self.configuration), flatten(configuration)
        for each in (stored, wanted):  # their order changes no number
            each["analyses"] = sorted(each.get("analyses", ())) or None
        if self.scenarios != list(configuration["scenarios"]):
            return [f"scenario (stored {self.scenarios}, now {list(configuration['scenarios'])})"]
        if self.is_grid == ("analyses" in configuration):
            return [f"analyses (stored {stored.get('analyses')}, now {wanted.get('analyses')})"]
        return [
            f"{key} (stored {stored.get(key)}, now {wanted.get(key)})"
            for key in stored | wanted
            if key != "replicates" and stored.get(key) != wanted.get(key)
        ]

    def save(self, location: Location) -> None:
        content = {"format_version": self.format_version} | asdict(self)
        for key in ("stated_truths", "code"):
            if not content[key]:  # so a study of format 1 stays one
                del content[key]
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
            if cells and manifest.replicates and manifest.scenarios:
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
