"""A study, which is all that its numbers depend on; and, apart from that, how it is run."""

import json
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pyarrow as pa

from wate_dist.backends.protocol import BackendSettings
from wate_dist.backends.shipping import Shipped
from wate_dist.errors import without_secrets
from wate_dist.stats.procedure import Procedure
from wate_dist.store.manifest import (
    FORMAT_VERSION,
    WITH_CONDITIONS,
    WITHOUT_CONDITIONS,
    Manifest,
    package_versions,
)
from wate_dist.store.shards import Notes, Shard
from wate_dist.study.conditions.condition import Condition
from wate_dist.study.functions import Code
from wate_dist.study.truth import integrate


def _storable(value: Any) -> Any:
    """For a generator's parameters that JSON lacks. Recomputing a replicate checks the rest."""
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else type(value).__name__


@dataclass(frozen=True)
class Execution:
    """How a study is run. None of this changes the numbers that its functions give."""

    backend: BackendSettings
    shard_size: int | None = None
    recheck: bool = True
    retry_failed: bool = False
    redo: tuple[str, ...] = ()


class Analyses(Protocol):
    """What is done with each data set: the paper's grid, or the user's own functions."""

    @property
    def names(self) -> tuple[str, ...]:
        """As the stored column `specification` has them."""

    def describe(self, procedure: Procedure) -> dict[str, Any]:
        """Its part of the manifest."""

    def code(self) -> list[Code]:
        """That of any functions of the user's."""

    def compute(
        self, study: "Study", manifest: Manifest, shard: Shard, verbose: bool
    ) -> tuple[pa.Table, Notes]:
        """A shard's rows. `verbose` prints the traceback of each failure."""


@dataclass(frozen=True)
class Study:
    scenarios: tuple[Any, ...]  # a `Source` of data for each condition
    conditions: tuple[Condition, ...]  # with no factors, each scenario is one condition
    effects: tuple[str, ...]
    analyses: Analyses
    procedure: Procedure  # for the user's analyses, it only names the estimands that have a truth
    replicates: int
    seed: int
    level: float = 0.95
    truth: dict[str, dict[str, float]] = field(default_factory=dict)  # stated, by condition's key
    truth_functions: dict[str, Shipped] = field(default_factory=dict)  # likewise
    borrowed: frozenset[str] = frozenset()  # stored conditions, added only to be rechecked
    files: tuple[Code, ...] = ()  # from `depends_on`
    stop_at: dict[str, float] = field(default_factory=dict)

    @cached_property
    def sources(self) -> dict[str, Any]:
        """By their conditions' keys, under which their shards are stored."""
        return {each.key: own for each, own in zip(self.conditions, self.scenarios, strict=True)}

    @property
    def factors(self) -> list[str]:
        return list(self.conditions[0].values)

    def code(self) -> list[Code]:
        """The user's functions and files that the configuration does not describe."""
        generators = {
            Code(f"The generator of {each.name}", generator.code)
            for each in self.scenarios
            if (generator := getattr(each, "generator", None)) and "_target_" not in each.describe()
        }
        return [*sorted(generators), *self.analyses.code(), *self.files]

    def digests(self) -> dict[str, str]:
        return {each.title: each.digest for each in self.code()}

    def configuration(self) -> dict[str, Any]:
        """As the manifest holds it."""
        settings = {
            "replicates": self.replicates,
            "seed": self.seed,
            "level": self.level,
            "effects": self.effects,
            **self.analyses.describe(self.procedure),
            "scenarios": {key: source.describe() for key, source in self.sources.items()},
        }
        if self.factors:
            settings["factors"] = self.factors
            settings["conditions"] = {
                each.key: {"scenario": each.scenario, "values": each.values}
                for each in self.conditions
            }
        return json.loads(without_secrets(json.dumps(settings, default=_storable, skipkeys=True)))

    def manifest(self, timeout: float | None = None) -> Manifest:
        """`timeout` limits each draw for the truth. Those under factors are left to the workers."""
        truths, histograms = {}, {}
        for scenario in () if self.factors else self.scenarios:
            if known := integrate(scenario, self.effects, self.procedure, timeout):
                truths[scenario.name], histograms[scenario.name] = known
        version = WITH_CONDITIONS if self.factors else WITHOUT_CONDITIONS
        manifest = Manifest(
            self.configuration(),
            truths,
            histograms,
            package_versions(),
            version,
            self.truth,
            self.digests(),
        )
        return manifest if manifest.is_grid else manifest.with_new_parts(self.analyses.names)

    def name_of(self, key: str) -> str:
        """A condition as the user knows it."""
        return next(each.label or each.scenario for each in self.conditions if each.key == key)

    def update(self, stored: Manifest, adding: bool, begun: Collection[str]) -> Manifest:
        """The stored manifest, with what a later run may change. `begun` have some shards."""
        grown, own = dict(stored.configuration), self.configuration()
        # Under stop_at, the stored count was only a limit.
        was_limit = stored.stop_at and stored.conditions.keys() <= self.sources.keys()
        grown["replicates"] = max(self.replicates, 0 if was_limit else stored.replicates)
        for part in ("scenarios", "conditions") if self.factors else ():
            kept = {k: v for k, v in grown[part].items() if k in begun or k in own[part]}
            grown[part] = kept | {k: v for k, v in own[part].items() if k not in kept}
        # No row depends on the stated truth, so it can be added or corrected later.
        stated = stored.stated_truths | {key: truth for key, truth in self.truth.items() if truth}
        code = stored.code | self.digests() if adding else self.digests() | stored.code
        updated = replace(stored, configuration=grown, code=code, stated_truths=stated)
        if stored.parts:
            grown["analyses"] = own["analyses"]
            updated = updated.with_new_parts([k for k in own["analyses"] if k not in stored.parts])
        # Where this call's conditions stop is decided again.
        stopped = {k: n for k, n in stored.stopped.items() if k not in self.sources}
        has_other_analyses = set(updated.current_parts) != set(stored.current_parts)
        if has_other_analyses or self.stop_at not in ({}, stored.stop_at):
            stopped = {}  # and the others' stops were for other goals
        version = FORMAT_VERSION if self.stop_at else stored.format_version
        stop_at = self.stop_at or (stored.stop_at if stopped else {})
        return replace(updated, stop_at=stop_at, stopped=stopped, format_version=version)
