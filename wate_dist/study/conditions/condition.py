"""A condition, and the names that follow from its values alone."""

import hashlib
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from wate_dist.errors import InputError
from wate_dist.store.manifest import AXES
from wate_dist.study.measures import MEASURES, SUFFIXES

# The columns of the summary, the replicates, the failures and the warnings.
TAKEN = {
    *("scenario", "condition", *AXES, *(name + suffix for name in MEASURES for suffix in SUFFIXES)),
    *("n_completed", "n_common", "n_outliers", "interval_kind", "rejection_by", "truth_sd"),
    *("truth", "n_used", "n_failed", "failures", "n_separated", "n_rank_deficient", "n_warned"),
    *("replicate", "estimate", "se", "ci_low", "ci_high", "status", "caveat", "p_value", "scale"),
    *("failed_resamples", "irregular_resamples", "seconds", "analysis", "message", "code"),
    *("replicates", "first_replicate"),
}


def column_names(factors: list[str]) -> dict[str, str]:
    names = {}
    for factor in factors:
        name = factor
        while name in TAKEN or (name != factor and name in factors):
            name = f"condition_{name}"
        names[factor] = name
    return names


def level_text(value: object) -> str:
    """Equal for 1 and 1.0, and for numbers that differ only by rounding."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return f"{value + 0.0:.15g}"  # the sum turns -0.0 into 0.0
    if isinstance(value, list | tuple):
        return f"[{','.join(map(level_text, value))}]"
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{k}:{level_text(value[k])}" for k in sorted(value, key=str)) + "}"
    return str(value)


def check_level(factor: str, value: Any) -> None:
    """A level must be something that the manifest can hold, and know again."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        for item in value:
            check_level(factor, item)
    elif isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
        check_level(factor, list(value.values()))
    elif isinstance(value, float) and math.isnan(value):
        raise InputError(f"The factor {factor!r} has a missing value. Give every condition one.")
    elif not isinstance(value, int | float | str | None):
        raise InputError(
            f"A level of {factor!r} is a {type(value).__name__}, which cannot be stored. Use "
            "numbers, text or lists of them, and look other objects up by name in the generator."
        )


@dataclass(frozen=True)
class Condition:
    scenario: str
    values: dict[str, Any]  # by factor; empty in a study with no factors

    @cached_property
    def label(self) -> str:
        return ", ".join(f"{name}={level_text(self.values[name])}" for name in sorted(self.values))

    @cached_property
    def key(self) -> str:
        """It stands for the scenario's name in the manifest, and in the names of shards."""
        if not self.values:
            return self.scenario
        words = re.sub(r"[^A-Za-z0-9.-]+", "_", self.label)[:60]
        digest = hashlib.sha256(self.label.encode(errors="backslashreplace")).hexdigest()[:10]
        return f"{self.scenario}_{words}_{digest}"
