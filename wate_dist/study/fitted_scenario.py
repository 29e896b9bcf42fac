"""The scenario of `calibrate`: models fitted to a user's data, taken as the truth."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from wate_dist.stats.arrays import Floats
from wate_dist.stats.effects.means import ArmMeans
from wate_dist.stats.sample import Sample, make_sample
from wate_dist.store.manifest import Manifest
from wate_dist.study.noise import Noise, draw_counts, fit_noise
from wate_dist.study.scenario import Population, Table, WorkingModels

NAME, EFFECT = "calibration", "fitted"
DRAWN_FAMILIES = ("gaussian", "binomial", "poisson")
_NOISE_KEY = "noise"


def has_constant_noise(stored: Manifest | None) -> bool:
    """Whether a stored calibration draws its outcomes without the data's dispersion."""
    scenario = stored and stored.configuration["scenarios"].get(NAME)
    return bool(scenario and _NOISE_KEY not in scenario)


@dataclass(frozen=True)
class FittedScenario:
    source: Sample
    truth: Population
    noise: tuple[Noise, ...]  # treated, control
    models: WorkingModels
    settings: dict[str, Any]
    name: str = NAME
    effects = (EFFECT,)
    population_key = NAME

    @classmethod
    def from_fit(
        cls,
        fitted: ArmMeans,
        working: WorkingModels,
        settings: dict[str, Any],
        *,
        constant_noise: bool = False,
    ) -> Self:
        """Draw from `fitted`, and analyse each draw with `working`."""
        sample, (treated, control) = fitted.sample, fitted.models
        e = fitted.weighting.scores.e[0]
        truth = Population(sample.weights, e, {EFFECT: (treated.mean, control.mean)})
        noise = tuple(fit_noise(arm, e, constant_noise) for arm in (treated, control))
        settings = settings | ({} if constant_noise else {_NOISE_KEY: "fitted"})
        return cls(sample, truth, noise, working, settings)

    @property
    def sample_size(self) -> int:
        return self.source.n

    def describe(self) -> dict[str, Any]:
        source, digest = self.source, hashlib.sha256()
        for array in (source.order, *source.columns, source.outcomes, source.weights):
            # Single precision, so that another machine's last digits are still the same data.
            digest.update(np.asarray(array, np.float32).tobytes())
        if source.known_scores is not None:
            digest.update(source.known_scores.tobytes())
        digest.update(str(source.sizes[0]).encode())
        return self.settings | {"sample_size": source.n, "data_sha256": digest.hexdigest()}

    def _draw(self, rng: np.random.Generator) -> tuple[Any, Any, Floats]:
        source = self.source
        rows = rng.integers(source.n, size=source.n)
        z = rng.random(source.n) < self.truth.e[rows]
        m1, m0 = self.truth.means[EFFECT]
        y = np.where(z, m1[rows], m0[rows])
        if self.models.family == "binomial":
            return rows, z, (rng.random(source.n) < y).astype(float)
        if self.models.family == "poisson":
            treated, control = (arm.variance[rows] for arm in self.noise)
            return rows, z, draw_counts(rng, y, np.where(z, treated, control))
        for drawn, noise in zip((z, ~z), self.noise, strict=True):
            y[drawn] += noise.draw_residuals(rng, rows[drawn])
        return rows, z, y

    def sample(self, rng: np.random.Generator) -> Sample:
        rows, z, y = self._draw(rng)
        source = self.source
        known = None if source.known_scores is None else source.known_scores[rows]
        columns = source.columns[1:].take(rows, axis=1)
        return make_sample(z, columns, [y], weights=source.weights[rows], known_scores=known)

    def table(self, rng: np.random.Generator, effect: str) -> Table:
        rows, z, y = self._draw(rng)
        return {"analysed_row": self.source.order[rows], "z": z.astype(np.int64), "y": y}

    def population(self) -> Iterator[Population]:
        yield self.truth
