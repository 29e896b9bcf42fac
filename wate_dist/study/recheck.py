"""Whether a study's stored replicates still come out the same.

No hash can see every reason why they might not: an edited import, a data file, a new NumPy. So
some are computed again, and by the workers, since it is their results that are added.
"""

import itertools
import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa

from wate_dist.backends.scheduler import Pool
from wate_dist.errors import RunError, listing
from wate_dist.notices import say
from wate_dist.stats.status import Status
from wate_dist.store import shards
from wate_dist.store.location import Location
from wate_dist.store.manifest import AXES, Manifest, flatten, package_versions
from wate_dist.store.shards import Shard
from wate_dist.study.definition import Study
from wate_dist.study.differences import ROUNDING, USUAL, Comparison, frame_of
from wate_dist.study.functions import titles_of, was_edited
from wate_dist.study.truth import Truths

T = TypeVar("T")
SOME, MANY, SECONDS = 36, 500, 60  # replicates of each analysis; and the time for all of them
_CONDITIONS, _CONDITIONS_AFTERWARDS = 18, 2
_EDITED = "has been edited since its results were stored"
_OK = Status.OK.label


class Change(NamedTuple):
    text: str
    analysis: str = ""  # empty if it concerns the whole study
    is_mended: bool = False  # a replicate that failed no longer does


def first_of_each(changes: Iterable[Change]) -> list[Change]:
    """One for each analysis. A mended failure matters only if nothing else has changed."""
    found: dict[str, Change] = {}
    for change in sorted(changes, key=lambda each: each.is_mended):
        found.setdefault(change.analysis, change)
    return list(found.values())


def changed_code(
    manifest: Manifest,
    before: dict[str, str],
    study: Study,
    stored: list[Shard],
    again: list[Shard],
) -> list[Change]:
    """Code with no stored results may change. So may code whose failures are retried."""

    def owners(held: list[Shard]) -> set[str]:
        return {"", *manifest.analyses_in({s.parts[0] for s in held})} if held else set()

    watched = owners(stored) - owners(again)
    return [
        Change(f"{code.title} {_EDITED}", code.analysis)
        for code in study.code()
        if code.analysis in watched and was_edited(before.get(code.title, code.digest), code.digest)
    ]


def changed_truths(stored: Manifest, again: dict[str, Truths]) -> list[Change]:
    before, after = flatten(stored.truths), flatten(again)
    size = max(map(abs, before.values()), default=0)
    return [
        Change(f"The truth {key} was {value:.6g}, and is now {after[key]:.6g}")
        for key, value in before.items()
        if abs(after.get(key, value) - value) > ROUNDING * size + 1e-12
    ]


def explain(changes: list[Change], manifest: Manifest) -> str:
    changes = first_of_each(changes)
    text, names = f"{changes[0].text}.", [each.analysis for each in changes]
    if all(each.is_mended for each in changes):
        return f"{text} Set retry_failed=true, to compute the failed replicates again."
    if not changes[0].text.endswith(_EDITED):
        now = package_versions()
        newer = [f"{k} {v} to {now[k]}" for k, v in manifest.versions.items() if now.get(k, v) != v]
        packages = f" ({listing(newer)})" if newer else ""
        text += (
            " Something that it depends on has changed: a variable, module or file that your "
            f"functions use, randomness that is not from their rng or seed, or a package{packages}."
        )
    if not all(names):
        return f"{text} Undo that, or set another output."
    return f"{text} Undo that, or set redo={names} to compute again what has changed."


def _some_conditions(manifest: Manifest, stored: list[Shard], most: int) -> list[list[Shard]]:
    """The shards of a few conditions, the first and last among them; or else of every scenario."""
    held = list(shards.by_scenario(stored).values())
    if not manifest.factors or len(held) <= most:
        return held
    return [held[place] for place in np.linspace(0, len(held) - 1, most).round().astype(int)]


def _interleaved(lists: Iterable[Iterable[T]]) -> Iterator[T]:
    return (x for turn in itertools.zip_longest(*lists) for x in turn if x is not None)


def _telling(rows: pd.DataFrame, count: int) -> list[int]:
    """Where a change is likeliest to show: the failed replicates, the extreme, and any others."""
    figures = rows[list(USUAL)].assign(width=rows["ci_high"] - rows["ci_low"])
    cells = [rows[key] for key in AXES]
    ranks = figures.groupby(cells).rank(method="first")
    from_the_top = ranks.groupby(cells).transform("max") - ranks + 1
    depth = np.fmin(ranks, from_the_top).min(axis=1)
    extreme = rows["replicate"][depth.dropna().sort_values(kind="stable").index].unique()
    is_failed = (rows["status"] != _OK) | figures.isna().ne(figures.isna().all()).any(axis=1)
    failed = rows["replicate"][is_failed].unique()
    shuffled = np.random.default_rng(0).permutation(rows["replicate"].unique())
    in_turn = _interleaved(own[:count].tolist() for own in (extreme, failed, shuffled))
    return list(dict.fromkeys(in_turn))[:count]


def _regular(rows: pd.DataFrame) -> pd.DataFrame:
    """The grid's cells in which no fit was separated, since those magnify rounding; best first."""
    is_regular = (rows["status"] == _OK) & (rows["irregular_resamples"] == 0)
    rows = rows[is_regular & ~rows["caveat"].astype(str).str.contains("separated")]
    merit = (1 + (rows["caveat"] == "none")).groupby(rows["replicate"]).transform("sum")
    return rows.loc[merit.sort_values(ascending=False, kind="stable").index]


@dataclass
class Recheck:
    study: Study
    location: Location
    manifest: Manifest
    pool: Pool
    retrying: bool = False  # so a stored failure may well come out otherwise
    outdated: set[str] = field(default_factory=set)  # analyses that were stored by older rules

    def _stored(self, own: list[Shard], count: int) -> tuple[pd.DataFrame, list[int]]:
        """The rows to compare, and their replicates, of which the most telling come first."""
        tables = (
            t for _, t in shards.read_shards(self.location, self.manifest, own) if t is not None
        )
        if not self.manifest.is_grid:
            rows = frame_of(tables)
            chosen = _telling(rows, count)
            return rows[rows["replicate"].isin(chosen)], chosen
        rows, chosen = pd.DataFrame(), []
        for table in tables:
            rows = pd.concat([rows, _regular(frame_of([table]))], ignore_index=True)
            if len(chosen := rows["replicate"].unique()[:count].tolist()) == count:
                break
        if not (chosen or self.manifest.factors):
            say(
                f"No stored replicate of {own[0].scenario} is regular enough to be checked by "
                "recomputing it."
            )
        return rows, chosen

    def _computed(self, tasks: Iterable[Shard]) -> dict[Shard, pa.Table]:
        found = {}
        for outcome in list(self.pool.run(tasks)):
            if outcome.error:
                raise RunError(
                    f"The stored {outcome.item} could not be recomputed. {outcome.error}"
                )
            found[outcome.item] = shards.decode(
                outcome.value.files[outcome.item], outcome.item, self.manifest
            )
        return found

    def _in_time(self, tasks: list[list[Shard]]) -> Iterator[Shard]:
        """However long it takes, each analysis is checked once."""
        deadline, seen = time.monotonic() + SECONDS, set()
        for task in _interleaved(tasks):
            key = task.parts, "" if self.manifest.factors else task.scenario
            if key not in seen or time.monotonic() < deadline:
                seen.add(key)
                yield task

    def _changes(
        self, stored: pd.DataFrame, again: dict[Shard, pa.Table], further: bool
    ) -> Iterator[Change]:
        comparison = Comparison(stored, list(again.values()), self.manifest.is_grid)
        self.outdated.update(comparison.of_older_rules())
        found = list(comparison.of_failures(self.retrying)) + comparison.of_figures()
        if further and not found and (columns := comparison.further_columns()):
            # One that differs even between two fresh calls, as a time does, shows nothing.
            twice = Comparison(
                frame_of(again.values()), list(self._computed(again).values()), False
            )
            found = comparison.of_figures(set(columns) - set(twice.further_columns()))
        for each in found:
            analysis = "" if self.manifest.is_grid else each.analysis
            place = Shard(next(iter(again)).scenario, each.replicate, each.replicate + 1)
            whose = f", by the analysis {analysis!r}," if analysis else ""
            text = f"{place}{whose} no longer comes out as it is stored: {each.text}"
            yield Change(text, analysis, each.is_mended)

    def _check(
        self, conditions: list[list[Shard]], counts: dict[str, int], further: bool
    ) -> list[Change]:
        """`counts` are the replicates to check of each part, over all the conditions."""
        stored, tasks = {}, []
        for own, (part, count) in itertools.product(conditions, counts.items()):
            if held := [shard for shard in own if shard.parts == (part,)]:
                rows, chosen = self._stored(held, math.ceil(count / len(conditions)))
                stored[held[0].scenario, held[0].parts] = rows
                tasks.append([replace(held[0], start=r, stop=r + 1) for r in chosen])
        computed, changes = self._computed(self._in_time(tasks)), list[Change]()
        for own in tasks:
            if again := {task: computed[task] for task in own if task in computed}:
                changes += self._changes(stored[own[0].scenario, own[0].parts], again, further)
        return first_of_each(changes)

    def thoroughly(self, stored: list[Shard], digests: dict[str, str]) -> list[Change]:
        """A moved threshold leaves most replicates as they were, so then more are tried."""
        code = self.study.code()
        moved = {
            each.analysis for each in code if digests.get(each.title, each.digest) != each.digest
        }
        for name in self.manifest.analyses_in(self.manifest.current_parts):
            for title in sorted(
                titles_of(name, self.manifest.code) - {each.title for each in code}
            ):
                say(
                    f"Warning: {title} is no longer in depends_on, so a change to it may go unseen."
                )
                moved.add(name)
        has_own_code = bool(code) or any(
            hasattr(each, "generator") for each in self.study.scenarios
        )
        counts = {}
        for part in self.manifest.current_parts:
            is_suspect = not moved.isdisjoint(["", *self.manifest.analyses_in([part])])
            counts[part] = MANY if is_suspect else SOME if has_own_code else 1
        return self._check(_some_conditions(self.manifest, stored, _CONDITIONS), counts, True)

    def briefly(self, stored: list[Shard]) -> list[Change]:
        """The first shards, which were computed longest ago."""
        conditions = _some_conditions(self.manifest, stored, _CONDITIONS_AFTERWARDS)
        if not self.manifest.is_grid:
            conditions = [[s for s in own if s.start == own[0].start] for own in conditions]
        return self._check(conditions, dict.fromkeys(self.manifest.current_parts, 1), False)
