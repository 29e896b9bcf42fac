"""Keeps a study in which nothing works from running on, and from being stored."""

from collections import Counter, defaultdict

from wate_dist.backends.scheduler import Finished
from wate_dist.errors import InputError
from wate_dist.study.definition import Study

HOPELESS_REPLICATES, HOPELESS_TASKS = 20, 6  # failures, with no success before them


class HopelessError(InputError):
    def __init__(self, message: str, scenario: str, replicate: int) -> None:
        super().__init__(message)
        self.scenario, self.replicate = scenario, replicate


class Probation:
    """Holds a scenario's results back until something has worked in one of its replicates.

    A scenario's conditions are judged together: one that works is enough.
    """

    def __init__(self, study: Study, begun: set[str]) -> None:
        """`begun` are the keys that have had results before."""
        self._names = {key: source.name for key, source in study.sources.items()}
        self._sizes = Counter(self._names.values())
        self._proven = {self._names[key] for key in begun & self._names.keys()}
        self._enough = min(HOPELESS_REPLICATES, study.replicates)
        self._held: dict[str, list[Finished]] = defaultdict(list)
        self._failed: dict[str, dict[int, str]] = defaultdict(dict)  # messages, by key
        self._hopeless: dict[str, set[str]] = defaultdict(set)  # keys, by name

    def release(self, outcome: Finished) -> list[Finished]:
        key = outcome.item.scenario
        name = self._names[key]
        self._held[name].append(outcome)
        if len(outcome.value.barren) < len(outcome.item):
            self._proven.add(name)
        if name in self._proven:
            return self._held.pop(name)
        messages = self._failed[key]
        messages |= outcome.value.barren
        if len(messages) >= self._enough:
            self._hopeless[name].add(key)
        if len(self._hopeless[name]) == self._sizes[name]:
            place = name if key == name else f"every condition of {name}"
            count = min(len(self._failed[each]) for each in self._hopeless[name])
            raise HopelessError(
                f"The first {count} replicates of {place} all failed, so the study was "
                f"stopped. {messages[min(messages)]}",
                key,
                min(messages),
            )
        return []
