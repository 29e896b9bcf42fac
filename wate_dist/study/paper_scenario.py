"""The paper's data-generating process, with its coefficients open to change."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any, Self

import numpy as np

from wate_dist import checks
from wate_dist.errors import InputError
from wate_dist.stats.arrays import Floats
from wate_dist.stats.sample import Sample, make_sample
from wate_dist.study.scenario import OutcomeModel, Population, Table, WorkingModels

TERMS = ("1", "x1", "x2", "x3", "x4", "x5", "x6", "x7", "x1*x3")
EFFECTS = ("homogeneous", "heterogeneous")
_COLUMNS = {"correct": tuple(range(8)), "wrong": tuple(range(5))}
_INTERACTION = TERMS.index("x1*x3")
_NOISE_TERMS = ("z", *TERMS[1:8])


def _terms(u1: Floats, u2: Floats, x3: Floats, x4: Floats) -> Floats:
    """TERMS (9, n), from independent standard normals and the two binary covariates."""
    sd, correlation = np.where(x3, 1, np.sqrt(2)), np.where(x3, 0.5, 0.125)
    x1 = -x3 + x4 + 0.5 * x3 * x4 + sd * u1
    x2 = x3 - x4 + x3 * x4 + sd * (correlation * u1 + np.sqrt(1 - correlation**2) * u2)
    return np.array([np.ones_like(x1), x1, x2, x3, x4, x1**2, x1 * x2, x2**2, x1 * x3])


def _coefficients(key: str, values: object, length: int) -> tuple[float, ...]:
    values = checks.as_list(values)
    if len(values) != length:
        raise InputError(
            f"scenario.{key} needs {length} numbers, for {', '.join(TERMS[:length])}. "
            f"It has {len(values)}."
        )
    return tuple(checks.number(f"Each value of scenario.{key}", value) for value in values)


@dataclass(frozen=True)
class PaperScenario:
    name: str
    sample_size: int
    beta: tuple[float, ...]
    outcome: tuple[float, ...] = (0.5, 1.0, 0.6, 2.2, -1.2, 1.0, 2.0, 1.0)
    homogeneous: float = 4.0
    heterogeneous: tuple[float, ...] = (4.0, 0.0, 0.0, 0.0, 0.0, 3.0, 6.0, 3.0, 1.0)
    noise_sd: float = 1.0
    noise_slopes: dict[str, float] = field(default_factory=dict)  # of the log of the noise's SD
    sandwich_needs_full_rank: bool = True
    effects = EFFECTS

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self:
        checks.known_keys(settings, [item.name for item in fields(cls)], "scenario.")
        given = cls(**{"beta": (), **settings})
        if not isinstance(given.noise_slopes, dict):
            raise InputError("scenario.noise_slopes must be a mapping, such as {z: 0.5, x1: 0.2}.")
        checks.known_keys(given.noise_slopes, _NOISE_TERMS, "scenario.noise_slopes.")
        return cls(
            given.name,
            given.sample_size,
            _coefficients("beta", given.beta, 8),
            _coefficients("outcome", given.outcome, 8),
            checks.number("scenario.homogeneous", given.homogeneous),
            _coefficients("heterogeneous", given.heterogeneous, 9),
            checks.number("scenario.noise_sd", given.noise_sd, above=0),
            {
                term: checks.number(f"scenario.noise_slopes.{term}", slope)
                for term, slope in sorted(given.noise_slopes.items())
            },
            checks.boolean("scenario.sandwich_needs_full_rank", given.sandwich_needs_full_rank),
        )

    @property
    def models(self) -> WorkingModels:
        # Under the heterogeneous effect the wrong outcome model has x1*x3 too, as in the paper.
        outcomes = {
            effect: {key: OutcomeModel(row, index + extra) for key, index in _COLUMNS.items()}
            for row, (effect, extra) in enumerate(zip(EFFECTS, [(), (_INTERACTION,)], strict=True))
        }
        return WorkingModels(_COLUMNS, outcomes, "gaussian", self.sandwich_needs_full_rank)

    @property
    def population_key(self) -> str:
        return repr((self.beta, self.outcome, self.homogeneous, self.heterogeneous))

    def describe(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if key != "name"}

    def _at(self, terms: Floats, mass: Floats) -> Population:
        control = np.dot(self.outcome, terms[:8])
        effects = (self.homogeneous, np.dot(self.heterogeneous, terms))
        e = 0.5 + 0.5 * np.tanh(np.dot(self.beta, terms[:8]) / 2)
        means = {name: (control + d, control) for name, d in zip(EFFECTS, effects, strict=True)}
        return Population(mass, e, means)

    def _draw(self, rng: np.random.Generator) -> tuple[Table, Floats, dict[str, Floats]]:
        n = self.sample_size
        uniform, normal = rng.random((3, n)), rng.standard_normal((3, n))
        x4 = (uniform[0] < 0.5).astype(float)
        x3 = (uniform[1] < 0.4 + 0.2 * x4).astype(float)
        terms = _terms(normal[0], normal[1], x3, x4)
        truth = self._at(terms, terms[0])
        columns: Table = dict(zip(TERMS[1:8], terms[1:8], strict=True))
        columns["z"] = z = (uniform[2] < truth.e).astype(np.int64)
        log_sd = sum(slope * columns[term] for term, slope in self.noise_slopes.items())
        noise = self.noise_sd * np.exp(log_sd) * normal[2]
        return columns, terms, {name: np.where(z, *m) + noise for name, m in truth.means.items()}

    def sample(self, rng: np.random.Generator) -> Sample:
        columns, terms, outcomes = self._draw(rng)
        return make_sample(columns["z"] == 1, terms[1:], list(outcomes.values()))

    def table(self, rng: np.random.Generator, effect: str) -> Table:
        columns, _, outcomes = self._draw(rng)
        return columns | {"y": outcomes[effect]}

    def population(self) -> Iterator[Population]:
        """Trapezoid quadrature, which unlike Gauss-Hermite copes with the kink of ATM."""
        nodes = np.linspace(-7.5, 7.5, 251)
        u1, u2 = (grid.ravel() for grid in np.meshgrid(nodes, nodes))
        density = np.exp(-(u1**2 + u2**2) / 2)
        for x3, x4 in np.ndindex(2, 2):
            share = 0.4 + 0.2 * x4
            terms = _terms(u1, u2, np.full_like(u1, x3), np.full_like(u1, x4))
            yield self._at(terms, density * (share if x3 else 1 - share))
