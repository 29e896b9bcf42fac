"""A study, which is all that its numbers depend on; and, apart from that, how it is run."""

import json
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from wate_dist.backends.protocol import BackendSettings
from wate_dist.errors import without_secrets
from wate_dist.stats.procedure import Procedure
from wate_dist.store.manifest import FORMAT_VERSION, WITHOUT_CONDITIONS, Manifest, package_versions
from wate_dist.study.conditions.condition import Condition
from wate_dist.study.scenario import Source
from wate_dist.study.truth import integrate

S = TypeVar("S", bound=Source, covariant=True)


def _storable(value: Any) -> Any:
    """For a generator's parameters that JSON lacks. Recomputing a replicate checks the rest."""
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else type(value).__name__


@dataclass(frozen=True)
class Execution:
    """How a study is run. None of this changes its numbers."""

    backend: BackendSettings
    shard_size: int | None = None
    recheck: bool = True
    retry_failed: bool = False


@dataclass(frozen=True)
class Study(Generic[S]):
    scenarios: tuple[S, ...]
    effects: tuple[str, ...]
    specifications: tuple[str, ...]
    procedure: Procedure
    replicates: int
    seed: int
    level: float = 0.95
    conditions: tuple[Condition, ...] = ()  # if there are any, one for each of the scenarios
    borrowed: frozenset[str] = frozenset()  # stored conditions, added only to be rechecked

    @cached_property
    def sources(self) -> dict[str, S]:
        """By the name under which their shards are stored."""
        keys = [each.key for each in self.conditions] or [each.name for each in self.scenarios]
        return dict(zip(keys, self.scenarios, strict=True))

    def _grid(self) -> dict[str, Any]:
        return {"specifications": self.specifications, **self.procedure.describe()}

    def code(self) -> dict[str, str]:
        """Hashes of the user's functions that the configuration does not describe, by title."""
        return {
            f"The generator of {each.name}": generator.code
            for each in self.scenarios
            if (generator := getattr(each, "generator", None)) and "_target_" not in each.describe()
        }

    def configuration(self) -> dict[str, Any]:
        """As the manifest holds it."""
        settings = {
            "replicates": self.replicates,
            "seed": self.seed,
            "level": self.level,
            "effects": self.effects,
            **self._grid(),
            "scenarios": {key: source.describe() for key, source in self.sources.items()},
        }
        if self.conditions:
            settings["factors"] = list(self.conditions[0].values)
            settings["conditions"] = {
                each.key: {"scenario": each.scenario, "values": each.values}
                for each in self.conditions
            }
        return json.loads(without_secrets(json.dumps(settings, default=_storable, skipkeys=True)))

    def manifest(self, timeout: float | None = None) -> Manifest:
        """`timeout` limits each draw for the truth. The truths of conditions are added later."""
        truths, histograms = {}, {}
        for scenario in () if self.conditions else self.scenarios:
            if known := integrate(scenario, self.effects, self.procedure, timeout):
                truths[scenario.name], histograms[scenario.name] = known
        version = FORMAT_VERSION if self.conditions else WITHOUT_CONDITIONS
        return Manifest(
            self.configuration(), truths, histograms, package_versions(), version, code=self.code()
        )

    def update(self, stored: Manifest, adding: bool, begun: Collection[str]) -> Manifest:
        """The stored manifest, with what a later run may change. `begun` have some shards."""
        grown = dict(stored.configuration)
        grown["replicates"] = max(self.replicates, stored.replicates)
        if self.conditions:
            own = self.configuration()
            for part in ("scenarios", "conditions"):
                kept = {k: v for k, v in grown[part].items() if k in begun or k in own[part]}
                grown[part] = kept | {k: v for k, v in own[part].items() if k not in kept}
        return replace(stored, configuration=grown, code=self.code() if adding else stored.code)
