"""Runs what a study still lacks. The driver alone writes, so workers need no access to storage."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from typing import Protocol

from wate_dist.backends.protocol import BackendSettings, Job
from wate_dist.backends.scheduler import Outcome, run_tasks
from wate_dist.errors import InputError, listing
from wate_dist.store import shards
from wate_dist.store.lease import Lease
from wate_dist.store.location import Location
from wate_dist.store.manifest import NAME, Manifest, find_manifest
from wate_dist.study import plan, work
from wate_dist.study.definition import Study

_CLUSTER_WORKERS = 100  # assumed when sizing shards for a cluster that may yet grow


class Progress(Protocol):
    def note(self, message: str) -> None: ...

    def begin(self, replicates: int) -> None: ...

    def advance(self, replicates: int) -> None: ...


def matching_manifest(study: Study, location: Location) -> Manifest | None:
    """The manifest already at `location`, which must be this study's."""
    manifest = find_manifest(location)
    if manifest is None and location.names(shards.FOLDER):
        raise InputError(
            f"{location} has a {shards.FOLDER} folder but no {NAME}, so its results cannot be "
            "matched to this study. Restore the manifest, or set another output."
        )
    if manifest is not None and (differences := manifest.differences(study.configuration())):
        raise InputError(
            f"{location} holds a study with other settings: {listing(differences)}. "
            "Repeat the stored settings to resume it, or set another output."
        )
    return manifest


@dataclass(frozen=True)
class Driver:
    study: Study
    location: Location
    manifest: Manifest
    lease: Lease

    def complete(
        self, backend: BackendSettings, shard_size: int | None, progress: Progress
    ) -> list[Outcome]:
        """Compute and store the missing replicates. Returns the tasks that kept failing."""
        stored, unusable = shards.repair(self.location, self.manifest)
        if unusable:
            progress.note(
                f"Damaged, overlapping or foreign files were moved to {shards.SET_ASIDE}/, and "
                f"missing replicates will be recomputed: {listing(unusable)}"
            )
        missing = plan.gaps(self.study, stored)
        remaining = sum(map(len, missing))
        if stored:
            progress.note(f"{sum(map(len, stored)):,} replicates are stored; {remaining:,} remain.")
        if not missing:
            return []
        workers = (
            (backend.workers or _CLUSTER_WORKERS) if backend.address else backend.local_workers
        )
        tasks = plan.split(
            missing, shard_size or plan.default_shard_size(self.study, remaining, workers)
        )
        job, failures = Job(work.run_shard, (self.study, self.manifest)), []
        progress.begin(remaining)
        with (
            shards.ShardWriter(self.location) as writer,
            closing(run_tasks(backend, job, tasks)) as outcomes,
        ):
            for outcome in outcomes:
                self.lease.check()
                if outcome.error:
                    failures.append(outcome)
                else:
                    writer.write(outcome.item, outcome.value)
                progress.advance(len(outcome.item))
        return failures


@contextmanager
def open_driver(study: Study, location: Location) -> Iterator[Driver]:
    """Claim the output. One that holds another study is refused before anything is written."""
    found = matching_manifest(study, location) or study.manifest()
    with Lease(location) as lease:
        stored = matching_manifest(study, location)  # another driver may have come between
        manifest = stored or found
        if stored is None or study.replicates > stored.replicates:
            configuration = manifest.configuration | {"replicates": study.replicates}
            manifest = replace(manifest, configuration=configuration)
            manifest.save(location)
        yield Driver(study, location, manifest, lease)
