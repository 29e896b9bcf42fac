"""The scenario of `calibrate`: models fitted to a user's data, taken as the truth."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from wate_dist.stats.arrays import Floats
from wate_dist.stats.fits import Fitted
from wate_dist.stats.sample import Models, Sample, make_sample
from wate_dist.study.scenario import Population, Table, WorkingModels

NAME, EFFECT = "calibration", "fitted"


@dataclass(frozen=True)
class FittedScenario:
    source: Sample
    truth: Population
    residuals: tuple[Floats, Floats]
    models: WorkingModels
    settings: dict[str, Any]
    name: str = NAME

    @classmethod
    def from_fit(cls, fitted: Fitted, models: Models, settings: dict[str, Any]) -> Self:
        """Draw from `fitted`, and analyse each draw with `models`."""
        sample, (treated, control) = fitted.sample, fitted.outcomes[0]
        truth = Population(
            sample.weights, fitted.scores[0].mean, {EFFECT: (treated.mean, control.mean)}
        )
        working = WorkingModels(
            {"correct": models.scores[0]}, {EFFECT: {"correct": models.outcomes[0]}}, models.family
        )
        return cls(sample, truth, (treated.residual, control.residual), working, settings)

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
        digest.update(str(source.n_treated).encode())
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
            return rows, z, rng.poisson(y).astype(float)
        for drawn, arm, residuals in zip((z, ~z), source.arms, self.residuals, strict=True):
            weights = source.weights[arm]  # residuals average zero under the sampling weights
            y[drawn] += rng.choice(residuals, int(drawn.sum()), p=weights / weights.sum())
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
