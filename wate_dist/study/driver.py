"""Runs what a study still lacks. The driver alone writes, so workers need no access to storage."""

from collections import Counter
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from typing import Protocol

import cloudpickle

from wate_dist.backends.protocol import BackendSettings, Job
from wate_dist.backends.scheduler import Finished, Pool, open_pool
from wate_dist.backends.stops import TaskTimeoutError
from wate_dist.errors import InputError, listing
from wate_dist.notices import Waiting, say
from wate_dist.stats.inference import warming_up
from wate_dist.store import shards
from wate_dist.store.lease import Lease
from wate_dist.store.location import Guarded, Location
from wate_dist.store.manifest import NAME, Manifest
from wate_dist.store.shards import Shard
from wate_dist.store.writer import ShardWriter
from wate_dist.study import plan, work
from wate_dist.study.conditions import truths
from wate_dist.study.definition import Execution, Study
from wate_dist.study.probation import HOPELESS_TASKS, Probation
from wate_dist.study.recheck import (
    changed_code,
    changed_replicates,
    changed_truths,
    check_unoccupied,
    explain,
    matching_manifest,
    some_conditions,
)
from wate_dist.study.summary import Summary, note_mixing, summarize

_CLUSTER_WORKERS = 100  # assumed when sizing shards for a cluster that may yet grow
_CHECKED_BEFORE, _CHECKED_AFTER = 20, 2  # conditions, of each of which a replicate is recomputed


class Progress(Protocol):
    def begin(self, replicates: int, work: Callable[[], tuple[float, float]]) -> None:
        """`work` gives the work that is done, and that which is left, in any one unit."""

    def advance(self, replicates: int) -> None: ...


@dataclass(frozen=True)
class Ending:
    summary: Summary | None  # None if nothing could be stored
    failures: list[Finished]  # replicates whose task kept failing, and which are still missing


def _describe(study: Study, execution: Execution) -> Manifest:
    try:
        with Waiting(lambda: "the true effects, for which a generator draws four million rows."):
            return study.manifest(execution.backend.task_timeout)
    except TaskTimeoutError as error:
        raise InputError(
            f"A draw for the true effects was stopped. {error} Raise that, or mend the generator."
        ) from error


@dataclass
class _Driver:
    study: Study
    location: Location
    lease: Lease
    execution: Execution
    progress: Progress

    @property
    def guarded(self) -> Location:
        return Guarded(self.location, self.lease.check)

    def _pace(self, missing: list[Shard], pool: Pool) -> plan.Pace:
        backend = self.execution.backend
        workers = (
            backend.workers or _CLUSTER_WORKERS if pool.backend.elastic else backend.local_workers
        )
        return plan.Pace(self.execution, missing, workers)

    def _compute(
        self,
        stored: list[Shard],
        missing: list[Shard],
        pool: Pool,
        pace: plan.Pace,
        begun: set[str],
    ) -> list[Finished]:
        """`begun` names the scenarios that have had results before."""
        probation = Probation(self.study, begun)
        failures, lost, worked, told = [], Counter[str](), set(begun), set[str]()
        self.progress.begin(sum(map(len, missing)), pace.work)
        # A task that fails for good is run again by replicate, so that only the guilty are lost.
        run = pool.run(pace.split(missing), lambda s: s.singly() if len(s) > 1 else [])
        with ShardWriter(self.location, self.lease, stored) as writer, closing(run) as outcomes:
            for outcome in outcomes:
                key = outcome.item.scenario
                if outcome.error:
                    failures.append(outcome)
                    lost[key] += 1
                    if not (self.study.factors or worked) and len(failures) >= HOPELESS_TASKS:
                        break
                    if self.study.factors and key not in worked and lost[key] == HOPELESS_TASKS:
                        say(f"The rest of {key} is left for another run. {outcome.error}")
                        pace.abandoned.add(key)
                else:
                    worked.add(key)
                    pace.observe(outcome.item, outcome.value.seconds, outcome.value.rows)
                    for remark in outcome.value.errors:  # at once, since a study may take hours
                        if remark.analysis and remark.analysis not in told:
                            told.add(remark.analysis)
                            place = f" of {key}" if self.study.factors else ""
                            say(f"In replicate {remark.replicate}{place}: {remark.message}")
                    for each in probation.release(outcome):
                        writer.write(each.item, each.value.data)
                self.progress.advance(len(outcome.item))
        return sorted(failures, key=lambda failure: failure.item)

    def forget_if_empty(self) -> bool:
        """A manifest with no results would only refuse the mended generator."""
        if empty := not self.location.names(shards.FOLDER):
            self.guarded.remove(NAME)
        return empty

    def _judge(self, changes: list[str], manifest: Manifest) -> None:
        if changes and self.execution.recheck:
            raise InputError(
                f"{explain(changes[0], manifest)} Undo that, or set another output. "
                f"recheck=false goes on with {self.location} all the same."
            )

    def _survey(self, manifest: Manifest) -> tuple[list[Shard], list[Shard], list[Shard]]:
        """The sound shards, those of them that are to be computed again, and all that is to do."""
        stored, unusable = shards.repair(self.guarded, manifest)
        if unusable:
            say(
                f"Damaged, overlapping or foreign files were moved to {shards.SET_ASIDE}/, and "
                f"missing replicates will be recomputed: {listing(unusable)}"
            )
        again = []
        if self.execution.retry_failed:
            again = shards.with_failures(self.location, manifest, self._own(stored))
        missing = again + plan.gaps(self.study, stored)
        if stored:
            done, remaining = sum(map(len, stored)) - sum(map(len, again)), sum(map(len, missing))
            say(f"{done:,} replicates are stored; {remaining:,} remain.")
        return stored, again, missing

    def _own(self, stored: list[Shard]) -> list[Shard]:
        """The output may also hold conditions that this call leaves out."""
        return [shard for shard in stored if shard.scenario in self.study.sources]

    def _changed_truths(self, manifest: Manifest, pool: Pool) -> list[str]:
        if self.study.factors:
            return list(changed_truths(manifest, truths.recomputed(self.study, manifest, pool)))
        return list(changed_truths(manifest, _describe(self.study, self.execution).truths))

    def _check_afterwards(self, manifest: Manifest, pool: Pool) -> None:
        """A file may have been edited while the study ran."""
        grown, _ = shards.inventory(self.location, manifest)
        chosen = some_conditions(manifest, self._own(grown), _CHECKED_AFTER)
        for change in list(changed_replicates(self.location, manifest, chosen, pool))[:1]:
            note_mixing(self.guarded, change)
            if self.execution.recheck:
                raise InputError(f"{explain(change, manifest)} Start a new output.")

    def complete(self, manifest: Manifest) -> list[Finished]:
        stored, again, missing = self._survey(manifest)
        changes = list(changed_code(manifest, self.study)) if stored else []
        self._judge(changes, manifest)
        # Functions can change with nothing to show it, and then what is stored is not theirs.
        if not (missing or self.study.code() or truths.lacking(self.study, manifest)):
            return []
        begun = {shard.scenario for shard in stored}
        updated = self.study.update(manifest, bool(missing), begun)
        backend = self.execution.backend if missing else BackendSettings("serial")
        here = missing and manifest.is_grid and backend.is_local
        with (
            warming_up(self.study.procedure if here else None) as wait_until_warm,
            open_pool(backend, Job(work.run_task, (self.study, updated))) as pool,
        ):
            pace = self._pace(missing, pool)
            pool.to_come = pace.to_come
            wait_until_warm()
            if missing:
                say(f"Running in {pool.backend.place}.")
            many = manifest.code != self.study.code()  # a value that they use has changed
            chosen = some_conditions(manifest, self._own(stored), _CHECKED_BEFORE)
            changes += changed_replicates(self.location, manifest, chosen, pool, many)
            changes += self._changed_truths(manifest, pool) if stored and missing else []
            self._judge(changes, manifest)
            if changes and missing:
                note_mixing(self.guarded, changes[0])
            if (updated := truths.with_truths(self.study, manifest, updated, pool)) != manifest:
                updated.save(self.guarded)
            if not missing:
                return []
            shards.set_aside(self.guarded, [shard.name for shard in again])
            failures = self._compute(sorted({*stored} - {*again}), missing, pool, pace, begun)
            if not (changes or failures):
                self._check_afterwards(updated, pool)
            return failures


def complete(study: Study, location: Location, execution: Execution, progress: Progress) -> Ending:
    """Compute, store and summarize. An output that is not this study's is refused untouched."""
    if (manifest := matching_manifest(study, location)) is None:
        check_unoccupied(location)
        manifest = _describe(study, execution)
    if execution.backend.name != "serial":
        cloudpickle.dumps(study)  # a function that cannot travel is refused before anything starts
    with Lease(location) as lease:
        driver = _Driver(study, location, lease, execution, progress)
        found = set(location.names(shards.FOLDER))
        lease.undisturbed = lambda: set(location.names(shards.FOLDER)) <= found
        if (stored := matching_manifest(study, location)) is None:  # a rival may have come between
            manifest.save(driver.guarded)
        try:
            failures = driver.complete(stored or manifest)
        except InputError:  # as when every replicate fails, or every truth
            driver.forget_if_empty()
            raise
        if failures and driver.forget_if_empty():
            return Ending(None, failures)
        summary = summarize(location)
        summary.save(driver.guarded)
    return Ending(summary, failures)
