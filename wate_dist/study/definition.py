"""A study, which is all that its numbers depend on; and, apart from that, how it is run."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from wate_dist.backends.protocol import BackendSettings
from wate_dist.backends.time_limit import time_limit
from wate_dist.errors import InputError
from wate_dist.stats.procedure import Procedure
from wate_dist.stats.scales import SCALES
from wate_dist.store.manifest import Manifest, package_versions
from wate_dist.study.scenario import Scenario

SCORE_BINS = 40


@dataclass(frozen=True)
class Execution:
    """How a study is run. None of this changes its numbers."""

    backend: BackendSettings
    shard_size: int | None = None
    recheck: bool = True


@dataclass(frozen=True)
class Study:
    scenarios: tuple[Scenario, ...]
    effects: tuple[str, ...]
    specifications: tuple[str, ...]
    procedure: Procedure
    replicates: int
    seed: int
    level: float = 0.95

    def configuration(self) -> dict[str, Any]:
        """As the manifest holds it."""
        settings = {
            "replicates": self.replicates,
            "seed": self.seed,
            "level": self.level,
            "effects": self.effects,
            "specifications": self.specifications,
            **self.procedure.describe(),
            "scenarios": {scenario.name: scenario.describe() for scenario in self.scenarios},
        }
        return json.loads(json.dumps(settings))

    def manifest(self, timeout: float | None = None) -> Manifest:
        """`timeout` limits each draw for the truth, in seconds."""
        truths, histograms = {}, {}
        for scenario in self.scenarios:
            truths[scenario.name], histograms[scenario.name] = self._integrate(scenario, timeout)
        return Manifest(self.configuration(), truths, histograms, package_versions())

    def _integrate(
        self, scenario: Scenario, timeout: float | None
    ) -> tuple[dict[str, dict[str, float]], dict[str, list[float]]]:
        """The true effects, from E[g m] / E[g] in each arm, and the true scores by arm."""
        estimands, scale = self.procedure.estimands, SCALES[self.procedure.scale]
        total, sums = np.zeros(len(estimands)), np.zeros((2, len(self.effects), len(estimands)))
        mass = np.zeros((2, SCORE_BINS))
        parts = scenario.population()
        while True:
            with time_limit(timeout):
                part = next(parts, None)
            if part is None:
                break
            e = part.e.clip(2.0**-52, 1 - 2.0**-52)
            g = np.array([estimand.g(np.array([e, 1 - e])) * part.mass for estimand in estimands])
            total += g.sum(axis=1)
            for arm, share in enumerate((e, 1 - e)):
                sums[arm] += [g @ part.means[effect][arm] for effect in self.effects]
                mass[arm] += np.histogram(e, SCORE_BINS, (0, 1), weights=part.mass * share)[0]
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
