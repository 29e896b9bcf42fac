"""What a study needs from a data-generating process."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from wate_dist.errors import InputError
from wate_dist.stats.arrays import Floats
from wate_dist.stats.sample import Sample
from wate_dist.stats.streams import Purpose, Streams

Table = dict[str, NDArray[Any]]
MESSAGE_LENGTH = 500  # what is stored of a function's error or warning

# The score model and the outcome model of each specification.
SPECIFICATIONS = {
    "both_correct": ("correct", "correct"),
    "ps_correct": ("correct", "wrong"),
    "or_correct": ("wrong", "correct"),
    "both_wrong": ("wrong", "wrong"),
}


class GeneratorError(InputError):
    """The user's function gave no usable data set."""


@dataclass(frozen=True)
class Population:
    """Weighted points that stand for part of the population."""

    mass: Floats
    e: Floats  # the true score
    means: dict[str, tuple[Floats, Floats]]  # by effect: true means under treatment and control


@dataclass(frozen=True)
class OutcomeModel:
    """A row of `Sample.outcomes`, and the columns that it is regressed on in each arm."""

    outcome: int
    columns: tuple[int, ...]  # none for the Hajek estimator


@dataclass(frozen=True)
class WorkingModels:
    """The models that are fitted to each data set, as columns of its Sample."""

    scores: dict[str, tuple[int, ...]]  # by "correct" or "wrong"; no columns for known scores
    outcomes: dict[str, dict[str, OutcomeModel]]  # by effect, then the same
    family: str = "gaussian"
    sandwich_needs_full_rank: bool = False

    @property
    def specifications(self) -> list[str]:
        return [
            name
            for name, (score, outcome) in SPECIFICATIONS.items()
            if score in self.scores and all(outcome in models for models in self.outcomes.values())
        ]


class DataSource(Protocol):
    """Data for any analysis."""

    @property
    def name(self) -> str: ...

    @property
    def sample_size(self) -> int: ...

    @property
    def effects(self) -> tuple[str, ...]: ...

    @property
    def population_key(self) -> str | None:
        """Equal for conditions that share their true effects. None if those are unknown."""

    def describe(self) -> dict[str, Any]:
        """All that its numbers depend on, for the manifest."""

    def table(self, rng: np.random.Generator, effect: str) -> Table:
        """Draw one data set, as columns. May raise GeneratorError."""

    def population(self) -> Iterator[Population]:
        """Nothing, if the true scores and means are unknown."""


class Scenario(DataSource, Protocol):
    """Data with working models, for the estimator's own grid."""

    @property
    def models(self) -> WorkingModels: ...

    def sample(self, rng: np.random.Generator) -> Sample:
        """The draw of `table`, with an outcome for each effect."""


def replicate_streams(seed: int, scenario: str, replicate: int) -> Streams:
    digest = hashlib.sha256(scenario.encode()).digest()
    return Streams(seed, (int.from_bytes(digest[:4], "little"), replicate))


def replicate_of(rng: np.random.Generator) -> int:
    """The replicate from whose streams a generator comes."""
    seeds = rng.bit_generator.seed_seq
    assert isinstance(seeds, np.random.SeedSequence)
    return int(seeds.spawn_key[1])


def replicate_table(scenario: DataSource, seed: int, replicate: int, effect: str) -> Table:
    """The data set that a study analyses as this replicate."""
    rng = replicate_streams(seed, scenario.name, replicate).generator(Purpose.DATA)
    return scenario.table(rng, effect)
