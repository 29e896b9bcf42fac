"""The user's own analyses: how they are given, and their rows for a range of replicates."""

import functools
import time
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from wate_dist import checks
from wate_dist.backends.shipping import Shipped
from wate_dist.backends.stops import stopped_a_child
from wate_dist.errors import InputError, WateWarning
from wate_dist.isolation import borrowed_globals, failure_in_words, own_settings, seed_globals
from wate_dist.stats.procedure import Procedure
from wate_dist.stats.status import Status
from wate_dist.stats.streams import Purpose
from wate_dist.store.manifest import Manifest
from wate_dist.store.shards import Notes, Remark, Shard
from wate_dist.study.analyses.answers import AnswerError, Row, read_answer
from wate_dist.study.conditions.condition import column_names
from wate_dist.study.custom_scenario import EFFECT
from wate_dist.study.definition import Study
from wate_dist.study.functions import Code, asked_for, find_function, fingerprint
from wate_dist.study.generator import Generator
from wate_dist.study.scenario import (
    MESSAGE_LENGTH,
    DataSource,
    GeneratorError,
    Population,
    replicate_streams,
)

SCHEMA = pa.schema(
    [
        *((name, pa.string()) for name in ("scenario", "effect", "specification")),
        *((name, pa.string()) for name in ("estimand", "method")),
        ("replicate", pa.int64()),
        *((name, pa.float64()) for name in ("estimate", "se", "ci_low", "ci_high")),
        *(("status", pa.string()), ("p_value", pa.float64()), ("scale", pa.string())),
    ]
)
_MOST_WARNINGS = 20  # distinct ones, of one call


@dataclass(frozen=True)
class OwnAnalysis:
    name: str
    function: Shipped
    code: str
    asked: tuple[str, ...]  # of `condition` and `replicate`


def read_analyses(given: object) -> tuple[OwnAnalysis, ...]:
    if not isinstance(given, Mapping) or not given:
        raise InputError(
            "analyses must map names to functions of (data, seed): {'mine': function} in Python, "
            "or {mine: {_target_: module.function}} in a file."
        )
    analyses = []
    for name, entry in given.items():
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"An analysis's name must be text, not {name!r}.")
        keywords = dict(entry) if isinstance(entry, Mapping) else {"_target_": entry}
        function = find_function(f"analyses.{name}", keywords.pop("_target_", None))
        if isinstance(function, type):  # as Hydra would, make the object that is to be called
            try:
                function = find_function(f"analyses.{name}", function(**keywords))
            except TypeError as error:
                raise InputError(f"Cannot make analyses.{name} from its class: {error}") from error
        elif keywords:
            function = functools.partial(function, **keywords)
        shipped = Shipped(function, f"The analysis {name!r}")
        analyses.append(OwnAnalysis(name, shipped, fingerprint(function), asked_for(function)))
    return tuple(analyses)


def truth_function(given: object) -> Callable[..., Any] | None:
    """The function of the condition, if `truth` is one or names one."""
    if isinstance(given, Mapping) and "_target_" in given:
        keywords = dict(given)
        function = find_function("truth", keywords.pop("_target_"))
        return functools.partial(function, **keywords) if keywords else function
    return given if callable(given) else None


def read_truth(given: object) -> dict[str, float]:
    if not isinstance(given, Mapping | None) and not hasattr(given, "items"):
        raise InputError("truth must map labels to values, such as {'ATE': 1.0, 'ATO': 0.8}.")
    items = () if given is None else given.items()
    return {str(label): checks.number(f"truth.{label}", value) for label, value in items}


@dataclass(frozen=True)
class GeneratedSource:
    """A generator's data, with whatever columns it has."""

    name: str
    sample_size: int
    generator: Generator
    known: DataSource | None  # the same generator, if it gives the true scores and means too
    effects = (EFFECT,)

    @property
    def population_key(self) -> str | None:
        return self.known.population_key if self.known else None

    def describe(self) -> dict[str, Any]:
        return {"sample_size": self.sample_size, "parameters": self.generator.parameters}

    def table(self, rng: np.random.Generator, effect: str) -> Any:
        import pandas as pd

        data = self.generator(rng, self.sample_size)
        if isinstance(data, pd.DataFrame):
            return data
        rule = f"{self.generator.title} must return a data frame, or a mapping of columns"
        if not isinstance(data, Mapping):
            raise GeneratorError(f"{rule}, not a {type(data).__name__}.")
        try:
            return pd.DataFrame(data)
        except ValueError as error:
            raise GeneratorError(f"{rule}: {error}") from error

    def population(self) -> Iterator[Population]:
        return self.known.population() if self.known else iter(())


def _attempt(
    analysis: OwnAnalysis, function: Callable[..., Any], data: pd.DataFrame, seed: int, level: float
) -> list[Row]:
    try:
        with own_settings():
            answer = function(data, seed)
        return read_answer(answer, level)
    except MemoryError:  # the machine's fault, so the task is tried again
        raise
    except AnswerError as error:
        raise AnswerError(f"{analysis.function.title} {error}") from None
    except (Exception, SystemExit) as error:
        if stopped_a_child(error):
            raise
        raise AnswerError(f"{analysis.function.title} {failure_in_words(error)}") from error


class _Task:
    def __init__(
        self, study: Study, analyses: tuple[OwnAnalysis, ...], scenario: str, verbose: bool
    ) -> None:
        self._study, self._source, self._verbose = study, study.sources[scenario], verbose
        self._analyses, self._functions = analyses, [each.function.load() for each in analyses]
        self._condition = next(each.values for each in study.conditions if each.key == scenario)
        self._rows: list[tuple[Any, ...]] = []
        self.notes = Notes([], {each.name: 0.0 for each in analyses})

    def _fail(self, place: tuple[int, str, str], error: Exception) -> None:
        self.notes.remarks.append(Remark(*place, "error", str(error)[:MESSAGE_LENGTH]))
        if self._verbose and error.__cause__:
            traceback.print_exception(error.__cause__)

    def _count(self, place: tuple[int, str, str], caught: list[warnings.WarningMessage]) -> None:
        if not caught:
            return
        codes = {
            f"{each.category.__name__}: {each.message}": (
                each.message.code if isinstance(each.message, WateWarning) else ""
            )
            for each in caught
        }
        for text, code in list(codes.items())[:_MOST_WARNINGS]:
            self.notes.remarks.append(Remark(*place, "warning", text[:MESSAGE_LENGTH], code))
        caught.clear()

    def run(self, replicate: int, effect: str, caught: list[warnings.WarningMessage]) -> None:
        """An analysis that fails leaves one row, with no estimand or method."""
        source, level, copies = self._source, self._study.level, []
        streams = replicate_streams(self._study.seed, source.name, replicate)
        seed_globals(streams.integer(""))
        try:
            with own_settings():
                data = source.table(streams.generator(Purpose.DATA), effect)
            # A copy is consolidated, so copies of that are quicker.
            copies = [data.copy() if isinstance(data, pd.DataFrame) else pd.DataFrame(data)]
            copies += [copies[0].copy() for _ in self._functions[1:]]
        except GeneratorError as error:
            self._fail((replicate, effect, ""), error)
        self._count((replicate, effect, ""), caught)
        for analysis, function in zip(self._analyses, self._functions, strict=True):
            place = replicate, effect, analysis.name
            rows = [Row("", "", status=Status.GENERATOR_FAILED.label)]
            if analysis.asked:
                offered = {"condition": dict(self._condition), "replicate": replicate}
                function = functools.partial(function, **{k: offered[k] for k in analysis.asked})
            if copies:
                seed, start = seed_globals(streams.integer(analysis.name)), time.perf_counter()
                try:
                    rows = _attempt(analysis, function, copies.pop(), seed, level)
                except AnswerError as error:
                    self._fail(place, error)
                    rows = [Row("", "", status=Status.ANALYSIS_FAILED.label)]
                self.notes.seconds[analysis.name] += time.perf_counter() - start
                self._count(place, caught)
            keys = source.name, effect, analysis.name
            self._rows += [(*keys, *row[:2], replicate, *row[2:]) for row in rows]

    def table(self) -> pa.Table:
        *usual, further = map(list, zip(*self._rows, strict=True))
        table = pa.table(usual, schema=SCHEMA)
        taken = {*SCHEMA.names, "condition", *column_names(self._study.factors).values()}
        for name in dict.fromkeys(name for row in further for name in row):
            values = pa.array([row.get(name) for row in further], pa.float64())
            table = table.append_column(f"returned_{name}" if name in taken else name, values)
        return table


@dataclass(frozen=True)
class OwnAnalyses:
    analyses: tuple[OwnAnalysis, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(each.name for each in self.analyses)

    def describe(self, procedure: Procedure) -> dict[str, Any]:
        return {"analyses": self.names}

    def code(self) -> list[Code]:
        return [Code(each.function.title, each.code, each.name) for each in self.analyses]

    def compute(
        self, study: Study, manifest: Manifest, shard: Shard, verbose: bool
    ) -> tuple[pa.Table, Notes]:
        wanted = manifest.analyses_in(shard.parts) if manifest.parts else self.names
        analyses = tuple(each for each in self.analyses if each.name in wanted)
        task = _Task(study, analyses, shard.scenario, verbose)
        with borrowed_globals() as caught:
            for replicate in range(shard.start, shard.stop):
                for effect in study.effects:
                    task.run(replicate, effect, caught)
        return task.table(), task.notes
