"""`stop_at`: how many replicates each condition needs.

Each decision is made on the first so many replicates, and says where the next is made. So the
counts depend on nothing but the rows: not on the back end, the shards or an interruption.
"""

import math
from collections.abc import Mapping

import numpy as np

from wate_dist import checks
from wate_dist.errors import InputError, listing
from wate_dist.notices import say
from wate_dist.stats.arrays import Floats
from wate_dist.store import shards
from wate_dist.store.location import Location
from wate_dist.store.manifest import Manifest
from wate_dist.study import plan
from wate_dist.study.definition import Study
from wate_dist.study.measures import MEASURES, SHARES
from wate_dist.study.results import Columns, Reader, load_results
from wate_dist.study.summary import measures_of

FIRST_LOOK, _STEP, _MOST_GROWTH = 200, 50, 4


def read_goals(given: object) -> dict[str, float]:
    if not isinstance(given, Mapping | None):
        raise InputError(
            "stop_at must map Monte Carlo errors to their limits, as in {'coverage_pct_mcse': 0.5}."
        )
    goals = dict(given or {})
    further = [key for key in map(str, goals) if key.startswith("mean_") and key.endswith("_mcse")]
    checks.known_keys(goals, [*(f"{name}_mcse" for name in MEASURES), *further], "stop_at.")
    return {key: checks.number(f"stop_at.{key}", limit, 0) for key, limit in goals.items()}


def cautious_error(summary: Columns, name: str) -> Floats:
    """Of the cells that define it. An early share near 0 or 100% would claim too small an error."""
    if name not in summary:
        return np.empty(0)
    is_defined = summary[f"{name}_n"] > 0
    value, error, n = (summary[name + suffix][is_defined] for suffix in ("", "_mcse", "_n"))
    if name in SHARES:
        share = (value / 100 * n + 2) / (n + 4)
        error = np.fmax(error, 100 * np.sqrt(share * (1 - share) / n))
    return np.where(np.isnan(error), np.inf, error)


def next_look(count: int, shortfall: float, most: int) -> int:
    """`shortfall` is the largest ratio of an error to its limit. `count` itself means to stop."""
    if shortfall <= 1:
        return count
    needed = count * min(shortfall, math.sqrt(_MOST_GROWTH)) ** 2
    return min(_STEP * math.ceil(needed / _STEP), most)


class Stopping:
    def __init__(self, study: Study, location: Location, manifest: Manifest) -> None:
        self._study, self._location, self._manifest = study, location, manifest
        first = min(FIRST_LOOK, study.replicates) if study.stop_at else study.replicates
        self._counts = dict.fromkeys(study.sources, first)
        self._undefined: set[str] = set()
        self.stopped: dict[str, int] = {}
        self.short: list[str] = []  # those that reached `replicates` before the precision

    def _shortfall(self, key: str, own: list[shards.Shard]) -> float:
        results = load_results(key, Reader(self._location, self._manifest, own, self._counts[key]))
        summary, ratios = measures_of(results) if results else {}, [0.0]
        for goal, limit in self._study.stop_at.items():
            errors = cautious_error(summary, goal.removesuffix("_mcse"))
            ratios.append(errors.max() / limit if len(errors) else math.inf)
            self._undefined.update([] if len(errors) else [goal])
        return max(ratios)

    def _decide(self, key: str, own: list[shards.Shard]) -> None:
        parts = self._manifest.current_parts
        while key not in self.stopped and not plan.gaps({key: self._counts[key]}, parts, own):
            count, shortfall = self._counts[key], self._shortfall(key, own)
            self._counts[key] = next_look(count, shortfall, self._study.replicates)
            if self._counts[key] == count:
                self.stopped[key] = count
                self.short += [key] if shortfall > 1 else []

    def missing(self, stored: list[shards.Shard]) -> list[shards.Shard]:
        """What is needed for the next decision; or, without `stop_at`, for the whole study."""
        if self._study.stop_at:
            for key, own in shards.by_scenario(shards.current(self._manifest, stored)).items():
                if key in self._counts:
                    self._decide(key, own)
        return plan.gaps(self._counts, self._manifest.current_parts, stored)

    def tell(self) -> None:
        if self._undefined:
            say(
                f"Warning: in some conditions no cell has {listing(sorted(self._undefined))}, so "
                "they could not stop early. Most measures need a truth."
            )
        if self.short:
            say(
                f"Warning: {len(self.short):,} of {len(self._counts):,} conditions are not yet as "
                f"precise as stop_at asks. Raise replicates, which is {self._study.replicates:,}."
            )
