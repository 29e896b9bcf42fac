"""Runs what a study still lacks. The driver alone writes, so workers need no access to storage."""

from collections import Counter
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Protocol

import cloudpickle

from wate_dist import checks
from wate_dist.backends.protocol import BackendSettings, Job
from wate_dist.backends.scheduler import Finished, Pool, open_pool
from wate_dist.backends.stops import TaskTimeoutError
from wate_dist.errors import InputError
from wate_dist.notices import Waiting, say
from wate_dist.stats.inference import warming_up
from wate_dist.store import shards
from wate_dist.store.lease import Lease
from wate_dist.store.location import Guarded, Location
from wate_dist.store.manifest import NAME, Manifest
from wate_dist.store.shards import Shard
from wate_dist.store.writer import ShardWriter
from wate_dist.study import plan, work
from wate_dist.study.agenda import Agenda, of_the_call, upgraded
from wate_dist.study.conditions import truths
from wate_dist.study.definition import Execution, Study
from wate_dist.study.grid import Grid
from wate_dist.study.output import check_unoccupied, matching_manifest
from wate_dist.study.probation import HOPELESS_TASKS, Probation
from wate_dist.study.recheck import (
    Change,
    Recheck,
    changed_code,
    changed_truths,
    explain,
    first_of_each,
)
from wate_dist.study.stopping import Stopping
from wate_dist.study.summary import Summary, forget_mixing, note_mixing, summarize

_CLUSTER_WORKERS = 100  # assumed when sizing shards for a cluster that may yet grow
_OLDER_RULES = (
    "Version 0.3 discarded or replaced some figures of the analysis {name!r}, which are now kept "
    "as they are. Set redo=[{name!r}] to correct them"
)


class Progress(Protocol):
    def begin(self, replicates: int, work: Callable[[], tuple[float, float]]) -> None:
        """`work` gives the work that is done, and that which is left, in any one unit."""

    def advance(self, replicates: int) -> None: ...


class _ChangedAgainError(Exception):
    """An analysis has changed since its interrupted `redo` began."""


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
    told: set[str] = field(default_factory=set)  # analyses whose first failure has been shown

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
        failures, lost, worked = [], Counter[str](), set(begun)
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
                        name = self.study.name_of(key)
                        say(f"The rest of {name} is left for another run. {outcome.error}")
                        pace.abandoned.add(key)
                else:
                    worked.add(key)
                    pace.observe(outcome.item, outcome.value.seconds, outcome.value.rows)
                    for remark in outcome.value.errors:  # at once, since a study may take hours
                        if remark.analysis and remark.analysis not in self.told:
                            self.told.add(remark.analysis)
                            place = f" of {self.study.name_of(key)}" if self.study.factors else ""
                            say(f"In replicate {remark.replicate}{place}: {remark.message}")
                    for each in probation.release(outcome):
                        for shard, data in each.value.files.items():
                            writer.write(shard, data)
                self.progress.advance(len(outcome.item))
        return sorted(failures, key=lambda failure: failure.item)

    def forget_if_empty(self) -> bool:
        """A manifest with no results would only refuse the mended generator."""
        if empty := not any(map(self.location.names, (shards.FOLDER, shards.SET_ASIDE))):
            self.guarded.remove(NAME)
        return empty

    def _judge(self, changes: list[Change], agenda: Agenda) -> None:
        """Raise, unless the changes are allowed to be mixed in."""
        if any(each.analysis in agenda.resumed for each in changes):
            raise _ChangedAgainError
        if changes and self.execution.recheck:
            raise InputError(
                f"{explain(changes, agenda.before)} recheck=false goes on with {self.location} "
                "all the same, and mixes the results."
            )

    def _changed_truths(self, manifest: Manifest, pool: Pool) -> list[Change]:
        if self.study.factors:
            return changed_truths(manifest, truths.recomputed(self.study, manifest, pool))
        return changed_truths(manifest, _describe(self.study, self.execution).truths)

    def _check_afterwards(self, manifest: Manifest, pool: Pool) -> None:
        """A file may have been edited while the study ran."""
        grown = of_the_call(self.study, manifest, shards.inventory(self.location, manifest)[0])
        changes = Recheck(self.study, self.location, manifest, pool).briefly(grown)
        for change in changes:
            note_mixing(self.guarded, change.text)
        if changes and self.execution.recheck:
            raise InputError(explain(changes, manifest))

    def _check_beforehand(self, agenda: Agenda, edits: list[Change], pool: Pool) -> list[Change]:
        """Returns the changes that are let through."""
        study, retrying = self.study, self.execution.retry_failed
        recheck = Recheck(study, self.location, agenda.after, pool, retrying)
        own = of_the_call(study, agenda.after, agenda.still_valid)
        changes = edits + recheck.thoroughly(own, agenda.before.code)
        if agenda.missing and (agenda.still_valid or agenda.outdated):
            changes += self._changed_truths(agenda.before, pool)
        self._judge(changes, agenda)
        for change in first_of_each(changes) if agenda.missing else ():
            note_mixing(self.guarded, change.text)
        for name in sorted(recheck.outdated):
            say(f"Warning: {(text := _OLDER_RULES.format(name=name))}.")
            note_mixing(self.guarded, text)
        return changes

    def _commit(self, agenda: Agenda, pool: Pool) -> Manifest:
        """Save the manifest, and then clear away what it outdates."""
        manifest = truths.with_truths(self.study, agenda.before, agenda.after, pool)
        if manifest != agenda.before:
            manifest.save(self.guarded)
        if replaced := [*agenda.outdated, *agenda.retried]:
            shards.set_aside(self.guarded, [shard.name for shard in replaced])
            for name in ("summary.csv", "summary.parquet"):  # or a kill would leave them stale
                self.guarded.remove(name)
        forget_mixing(self.guarded, agenda.redone)
        if agenda.missing and "report.html" in self.location.names(""):
            say("The report in the output is from before this run. Report again after it.")
        return manifest

    def _in_rounds(self, manifest: Manifest, stored: list[Shard], pool: Pool) -> list[Finished]:
        """There is one round, unless `stop_at` has to look at the results."""
        stopping, failures = Stopping(self.study, self.location, manifest), list[Finished]()
        while not failures and (missing := stopping.missing(stored)):
            pace = self._pace(missing, pool)
            pool.to_come = pace.to_come
            begun = {shard.scenario for shard in stored}
            failures = self._compute(stored, missing, pool, pace, begun)
            stored, _ = shards.inventory(self.location, manifest)
        stopping.tell()
        redoing = manifest.redoing if failures else []
        ended = replace(manifest, stopped=manifest.stopped | stopping.stopped, redoing=redoing)
        if ended != manifest:
            ended.save(self.guarded)
        return failures

    def _carry_out(self, before: Manifest) -> list[Finished]:
        study, agenda = self.study, Agenda.of(self.study, self.execution, self.guarded, before)
        if agenda.still_valid or agenda.outdated:
            say(agenda.how_far())
        edits = changed_code(agenda.after, before.code, study, agenda.still_valid, agenda.retried)
        self._judge(edits, agenda)
        # Functions can change with nothing to show it, and then what is stored is not theirs.
        has_work = agenda.missing or study.code() or truths.lacking(study, before)
        if not (has_work or study.stop_at or before.stopped):
            return []
        backend = self.execution.backend if agenda.missing else BackendSettings("serial")
        here = agenda.missing and before.is_grid and backend.is_local
        with (
            warming_up(study.procedure if here else None) as wait_until_warm,
            open_pool(backend, Job(work.run_task, (study, agenda.after))) as pool,
        ):
            pool.to_come = self._pace(agenda.missing, pool).to_come
            wait_until_warm()
            if backend.name != "serial":
                say(f"Running in {pool.backend.place}.")
            changes = self._check_beforehand(agenda, edits, pool)
            manifest = self._commit(agenda, pool)
            failures = self._in_rounds(manifest, agenda.kept, pool)
            if agenda.missing and not (changes or failures):
                self._check_afterwards(manifest, pool)
            return failures

    def complete(self, manifest: Manifest) -> list[Finished]:
        manifest = upgraded(self.study, self.execution, self.guarded, manifest)
        try:
            return self._carry_out(manifest)
        except _ChangedAgainError:
            return self._carry_out(replace(manifest, redoing=[]))


def _check_redo(study: Study, execution: Execution) -> None:
    if execution.redo and isinstance(study.analyses, Grid):
        raise InputError(
            "redo is for your own analyses. For the built-in grid, set another output."
        )
    if execution.redo:
        checks.choices("redo", execution.redo, study.analyses.names)


def complete(study: Study, location: Location, execution: Execution, progress: Progress) -> Ending:
    """Compute, store and summarize. An output that is not this study's is refused untouched."""
    _check_redo(study, execution)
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
