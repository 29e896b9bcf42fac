"""The conditions' true effects, which the workers compute."""

import contextlib
import io
from collections.abc import Iterator
from dataclasses import dataclass, replace

from wate_dist.backends.scheduler import Pool
from wate_dist.errors import InputError, RunError, counted
from wate_dist.isolation import failure_in_words
from wate_dist.notices import say
from wate_dist.store.manifest import Manifest
from wate_dist.study.analyses.own import GeneratedSource, read_truth
from wate_dist.study.conditions.condition import Condition
from wate_dist.study.definition import Study
from wate_dist.study.truth import Truths, integrate

_MOST_STATING_TASKS = 32  # on one machine. A stated truth is usually one line of arithmetic
_RECHECKED = 2


@dataclass(frozen=True)
class Integration:
    """A task: one condition's truths from its scores and means, or why there are none."""

    key: str

    def __str__(self) -> str:
        return f"the truth of {self.key}"

    def __call__(self, study: Study) -> tuple[Truths | str, str]:
        """Also what was said meanwhile, which on a worker nobody would see."""
        with contextlib.redirect_stderr(io.StringIO()) as said:
            try:
                known = integrate(study.sources[self.key], study.effects, study.procedure)
            except InputError as error:
                return str(error), ""
        assert known is not None
        return known[0], said.getvalue().strip()


def _stated_truth(study: Study, condition: Condition) -> dict[str, float]:
    """The function sees the factors, and also the size and parameters that are not varied."""
    source, place = study.sources[condition.key], condition.label or condition.scenario
    fixed = source.generator.parameters if isinstance(source, GeneratedSource) else {}
    values = fixed | {"sample_size": source.sample_size} | condition.values
    try:
        return read_truth(study.truth_functions[condition.key].load()(values))
    except InputError as error:
        raise InputError(f"The function in truth, for {place}: {error}") from error
    except Exception as error:
        raise InputError(f"For {place}, the function in truth {failure_in_words(error)}") from error


@dataclass(frozen=True)
class Statement:
    """A task: what the user's function gives as the truth of some conditions."""

    keys: tuple[str, ...]

    def __str__(self) -> str:
        return f"the truths from {self.keys[0]} on"

    def __call__(self, study: Study) -> dict[str, dict[str, float]] | InputError:
        conditions = {each.key: each for each in study.conditions}
        try:
            return {key: _stated_truth(study, conditions[key]) for key in self.keys}
        except InputError as error:  # trying again would not help
            return error


def lacking(study: Study, manifest: Manifest) -> list[str]:
    """The conditions whose truth can be integrated, and is not stored."""
    if not study.factors:  # then the manifest has them from the start
        return []
    sources = study.sources.items()
    return [key for key, each in sources if each.population_key and key not in manifest.truths]


def _integrated(keys: list[str], pool: Pool) -> Iterator[tuple[str, Truths | str]]:
    for outcome in pool.run([Integration(key) for key in keys]):
        truths, said = (outcome.error, "") if outcome.error else outcome.value
        if said:
            say(f"{outcome.item.key}: {said.splitlines()[-1]}")
        yield outcome.item.key, truths


def recomputed(study: Study, manifest: Manifest, pool: Pool) -> dict[str, Truths]:
    """A few of the stored truths, to be compared with them."""
    distinct = {study.sources[k].population_key: k for k in study.sources if k in manifest.truths}
    again = _integrated(list(distinct.values())[:_RECHECKED], pool)
    return {key: truths for key, truths in again if not isinstance(truths, str)}


def _with_integrated(study: Study, manifest: Manifest, pool: Pool) -> Manifest:
    if not (wanted := lacking(study, manifest)):
        return manifest
    population = {key: source.population_key for key, source in study.sources.items()}
    found: dict[str | None, Truths | str] = {
        population[key]: truths for key, truths in manifest.truths.items() if key in population
    }
    if new := {population[key]: key for key in wanted if population[key] not in found}:
        say(f"Computing {counted(len(new), 'set')} of true effects.")
        found |= {population[k]: own for k, own in _integrated(list(new.values()), pool)}
    truths, failures = dict(manifest.truths), {}
    for key in wanted:
        if isinstance(own := found[population[key]], str):
            failures[key] = own
        else:
            truths[key] = own
    if not truths:
        raise InputError(next(iter(failures.values())))
    return replace(manifest, truths=truths, truth_failures=failures)


def _with_stated(study: Study, manifest: Manifest, pool: Pool) -> Manifest:
    keys, stated = tuple(study.truth_functions), dict(manifest.stated_truths)
    tasks = min(len(keys), max(_MOST_STATING_TASKS, 4 * pool.backend.cores()))
    for outcome in pool.run([Statement(keys[first::tasks]) for first in range(tasks)]):
        if outcome.error:
            raise RunError(f"The function in truth kept failing. {outcome.error}")
        if isinstance(outcome.value, InputError):
            raise outcome.value
        stated |= outcome.value
    return replace(manifest, stated_truths=stated)


def _within_the_call(study: Study, stored: Manifest, manifest: Manifest) -> Manifest:
    """A stated truth may be a correction, or may hold only for the conditions that came with it."""
    before, now = stored.stated_truths, manifest.stated_truths
    named = study.sources.keys() - study.borrowed
    others = [key for key in manifest.conditions if key not in named]
    if others and any(before.get(key) != now.get(key) for key in stored.conditions):
        say(
            "Warning: this truth differs from the stored one, which is kept for the "
            f"{counted(len(others), 'condition')} that this call leaves out. If it is a "
            "correction, repeat the call with every level."
        )
    own = {key: truth for key, truth in now.items() if key in named}
    return replace(manifest, stated_truths=before | own)


def with_truths(study: Study, stored: Manifest, manifest: Manifest, pool: Pool) -> Manifest:
    """`manifest` is the `stored` one, as this call has updated it."""
    if study.truth_functions:
        manifest = _with_stated(study, manifest, pool)
    return _with_integrated(study, _within_the_call(study, stored, manifest), pool)
