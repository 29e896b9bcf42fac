"""A study, which is all that its numbers depend on; and, apart from that, how it is run."""

import json
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np

from wate_dist.backends.protocol import BackendSettings
from wate_dist.backends.time_limit import time_limit
from wate_dist.errors import InputError
from wate_dist.stats.procedure import Procedure
from wate_dist.stats.scales import SCALES
from wate_dist.store.manifest import Manifest, package_versions
from wate_dist.study.scenario import Source

SCORE_BINS = 40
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

    def scenario(self, name: str) -> S:
        return next(each for each in self.scenarios if each.name == name)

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
            "scenarios": {scenario.name: scenario.describe() for scenario in self.scenarios},
        }
        return json.loads(json.dumps(settings, default=_storable, skipkeys=True))

    def manifest(self, timeout: float | None = None) -> Manifest:
        """`timeout` limits each draw for the truth, in seconds."""
        truths, histograms = {}, {}
        for scenario in self.scenarios:
            if known := self._integrate(scenario, timeout):
                truths[scenario.name], histograms[scenario.name] = known
        versions = package_versions()
        return Manifest(self.configuration(), truths, histograms, versions, code=self.code())

    def update(self, stored: Manifest, adding: bool) -> Manifest:
        """The stored manifest, with what a later run may change."""
        longer = stored.configuration | {"replicates": max(self.replicates, stored.replicates)}
        return replace(stored, configuration=longer, code=self.code() if adding else stored.code)

    def _integrate(
        self, scenario: Source, timeout: float | None
    ) -> tuple[dict[str, dict[str, float]], dict[str, list[float]]] | None:
        """The true effects, from E[g m] / E[g] in each arm, and the true scores by arm."""
        estimands, scale = self.procedure.estimands, SCALES[self.procedure.scale]
        total = np.zeros((2, 1, len(estimands)))
        sums = np.zeros((2, len(self.effects), len(estimands)))
        mass = np.zeros((2, SCORE_BINS))
        parts = scenario.population()
        while True:
            with time_limit(timeout):
                part = next(parts, None)
            if part is None:
                break
            e = part.e.clip(2.0**-52, 1 - 2.0**-52)
            scores = np.array([e, 1 - e])
            for arm, share in enumerate(scores):
                tilts = [(arm == 0 and tilt.of_first_arm) or tilt for tilt in estimands]
                g = np.array([tilt.g(scores) * part.mass for tilt in tilts])
                total[arm] += g.sum(axis=1)
                sums[arm] += [g @ part.means[effect][arm] for effect in self.effects]
                mass[arm] += np.histogram(e, SCORE_BINS, (0, 1), weights=part.mass * share)[0]
        if not mass.any():
            return None
        with np.errstate(all="ignore"):
            values = scale.reported(scale.contrast(*(sums / total)))
        if not np.isfinite(values).all():
            raise InputError(
                f"A true effect of scenario {scenario.name} is not finite. Check its "
                "coefficients, and that each estimand gives some weight to its scores."
            )
        truths = {
            effect: {estimand.name: float(v) for estimand, v in zip(estimands, row, strict=True)}
            for effect, row in zip(self.effects, values, strict=True)
        }
        treated, control = (mass / mass.sum()).round(6).tolist()
        return truths, {"treated": treated, "control": control}
