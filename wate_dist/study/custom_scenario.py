"""A scenario whose data come from the user's own function."""

import hashlib
import inspect
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np

from wate_dist import checks
from wate_dist.errors import InputError, counted, unknown
from wate_dist.notices import say
from wate_dist.stats.models.families import FAMILIES
from wate_dist.stats.sample import Sample, make_sample
from wate_dist.stats.streams import Purpose
from wate_dist.study.generator import Generator
from wate_dist.study.scenario import (
    GeneratorError,
    OutcomeModel,
    Population,
    Table,
    WorkingModels,
    replicate_streams,
)

_FEWEST_DRAWS, _STANDARD_ERRORS = 20, 5
# Smaller gaps do no harm. They arise where a generator standardizes each data set, say.
_SCORE_GAP, _EFFECT_GAP = 0.01, 0.1  # the latter in standard errors of the mean outcome
EFFECT = "custom"
KEYS = ("name", "sample_size", "_target_", "parameters", "score_models", "outcome_models", "family")
_TRUTH_DRAWS, _TRUTH_ROWS = 40, 100_000


@dataclass
class PopulationDraws:
    """Data sets of one size."""

    rows: int
    means: list[tuple[float, float]] = field(default_factory=list)  # of the effect and the score
    spreads: list[float] = field(default_factory=list)  # of the outcome

    def add(self, table: Table) -> None:
        self.means.append(((table["m1"] - table["m0"]).mean(), table["e"].mean()))
        self.spreads.append(table["y"].std())


def size_dependence(own: PopulationDraws, large: PopulationDraws) -> str | None:
    """In words, how draws of the study's own size differ from the large ones.

    The truth is integrated over those, and would then not be that of the study's data sets.
    """
    if len(own.means) < _FEWEST_DRAWS:
        return None
    here, there = np.mean(own.means, axis=0), np.mean(large.means, axis=0)
    of_large = np.var(large.means, axis=0, ddof=1)
    # Small draws may all miss a heavy tail, which the large ones show.
    of_own = np.maximum(np.var(own.means, axis=0, ddof=1), of_large * large.rows / own.rows)
    noise = np.sqrt(of_own / len(own.means) + of_large / len(large.means))
    harmless = _EFFECT_GAP * np.mean(own.spreads) / np.sqrt(own.rows), _SCORE_GAP
    for i, name in enumerate(("effect", "score")):
        if abs(here[i] - there[i]) > max(_STANDARD_ERRORS * noise[i], harmless[i]):
            return (
                f"the mean {name} is {here[i]:.3g} in data sets of {own.rows:,} rows, but "
                f"{there[i]:.3g} in the draws of {large.rows:,} that give the truth"
            )
    return None


def _file_hash(generator: Generator) -> str:
    try:
        source = Path(inspect.getfile(sys.modules[generator.function.load().__module__]))
        return hashlib.sha256(source.read_bytes().replace(b"\r\n", b"\n")).hexdigest()[:16]
    except (AttributeError, TypeError, OSError) as error:
        raise InputError(f"{generator.title} must be a function in a Python file.") from error


def _column_lists(key: str, models: object) -> dict[str, list[str]]:
    if not isinstance(models, dict) or "correct" not in models:
        raise InputError(
            f"scenario.{key} must list the columns of the correct model, and may list a wrong "
            "one's: {correct: [x1, x2], wrong: [x1]}. Or give analyses of your own."
        )
    checks.known_keys(models, ("correct", "wrong"), f"scenario.{key}.")
    return {name: [str(c) for c in checks.as_list(columns)] for name, columns in models.items()}


def _population(table: Table, mass: float) -> Population:
    masses = np.full(len(table["e"]), mass, float)
    return Population(masses, table["e"], {EFFECT: (table["m1"], table["m0"])})


@dataclass(frozen=True)
class CustomScenario:
    name: str
    sample_size: int
    generator: Generator
    description: dict[str, Any]
    covariates: list[str]
    models: WorkingModels
    effects = (EFFECT,)

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any], generator: Generator) -> Self:
        checks.known_keys(settings, KEYS, "scenario.")
        scores = _column_lists("score_models", settings.get("score_models"))
        outcomes = _column_lists("outcome_models", settings.get("outcome_models"))
        covariates = sorted(
            {c for columns in [*scores.values(), *outcomes.values()] for c in columns}
        )

        def index(columns: list[str]) -> tuple[int, ...]:
            return (0, *(1 + covariates.index(c) for c in dict.fromkeys(columns)))

        family = checks.choice("scenario.family", settings.get("family", "gaussian"), FAMILIES)
        models = WorkingModels(
            {name: index(columns) for name, columns in scores.items()},
            {EFFECT: {name: OutcomeModel(0, index(columns)) for name, columns in outcomes.items()}},
            family,
        )
        description = {key: settings.get(key) for key in KEYS if key != "name"}
        description |= {"parameters": generator.parameters, "family": family}
        if isinstance(settings["_target_"], str):
            description["generator_source"] = _file_hash(generator)
        else:  # it may have no file, so the study keeps a hash of its code
            del description["_target_"]
        return cls(
            settings["name"], settings["sample_size"], generator, description, covariates, models
        )

    @property
    def population_key(self) -> str:
        return f"{self.name} {self.generator.parameters_digest}"

    def describe(self) -> dict[str, Any]:
        return self.description

    def _columns(self, rng: np.random.Generator, n: int, wanted: list[str]) -> Table:
        who, data = self.generator.title, self.generator(rng, n)
        try:
            data = dict(data)
        except (TypeError, ValueError) as error:
            kind = type(data).__name__
            raise GeneratorError(
                f"{who} must return a mapping of columns, not a {kind}."
            ) from error
        columns = {}
        for name in wanted:
            if name not in data:
                raise GeneratorError(f"{who} must return {name!r}. {unknown('column', name, data)}")
            try:
                given: Any = np.ma.asarray(data[name], dtype=float)
                values = np.broadcast_to(given.filled(np.nan), n)
            except (TypeError, ValueError) as error:
                raise GeneratorError(f"{who} must return {n} numbers in {name!r}.") from error
            binary = name == "z" or (name == "y" and self.models.family == "binomial")
            gaps = int((~np.isfinite(values)).sum())
            for broken, rule in (
                (gaps, f"finite, but {gaps:,} are not"),
                (binary and not np.isin(values, (0, 1)).all(), "0 or 1"),
                (name == "e" and ((values < 0) | (values > 1)).any(), "between 0 and 1"),
                (name == "y" and self.models.family == "poisson" and values.min() < 0, "0 or more"),
            ):
                if broken:
                    raise GeneratorError(f"{who} must return values of {name!r} that are {rule}.")
            columns[name] = values
        return columns

    def table(self, rng: np.random.Generator, effect: str = EFFECT) -> Table:
        return self._columns(rng, self.sample_size, [*self.covariates, "z", "y"])

    def sample(self, rng: np.random.Generator) -> Sample:
        table = self.table(rng)
        return make_sample(table["z"] == 1, [table[c] for c in self.covariates], [table["y"]])

    def _truth_draw(self, draw: int, n: int) -> Table:
        wanted = [*self.covariates, "z", "y", "e", "m1", "m0"]  # all, to find mistakes early
        rng = replicate_streams(0, self.name, draw).generator(Purpose.TRUTH)
        return self._columns(rng, n, wanted)

    def _compared_with_own_size(self, large: PopulationDraws) -> Iterator[Population]:
        """These draws weigh nothing. They are yielded so that each has its own time limit."""
        own = PopulationDraws(self.sample_size)
        for draw in range(_TRUTH_DRAWS, 2 * _TRUTH_DRAWS) if own.rows < large.rows else ():
            with suppress(GeneratorError):  # the study itself counts and reports these
                own.add(table := self._truth_draw(draw, own.rows))
                yield _population(table, mass=0)
        if difference := size_dependence(own, large):
            say(
                f"Warning: the truth of {self.name} is wrong, and so are its bias and coverage: "
                f"{difference}. Pass whatever depends on n to the generator as a parameter."
            )

    def population(self) -> Iterator[Population]:
        """Four million draws, the same under every seed."""
        errors, large = [], PopulationDraws(_TRUTH_ROWS)
        for draw in range(_TRUTH_DRAWS):
            try:
                table = self._truth_draw(draw, _TRUTH_ROWS)
            except GeneratorError as error:
                errors.append(error)
                if 2 * len(errors) > _TRUTH_DRAWS:
                    raise GeneratorError(
                        f"{errors[0]} (That was in a draw of {_TRUTH_ROWS:,} rows, for the truth.)"
                    ) from error
                continue
            large.add(table)
            yield _population(table, mass=1)
        if errors:
            say(
                f"Warning: the truth of {self.name} leaves out {counted(len(errors), 'draw')} of "
                f"{_TRUTH_DRAWS}. {errors[0]}"
            )
        yield from self._compared_with_own_size(large)
