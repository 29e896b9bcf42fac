"""Carries out a study for `run` and `calibrate`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from wate_dist import checks
from wate_dist.backends.protocol import BackendSettings
from wate_dist.cli import interrupts
from wate_dist.cli.config import Settings
from wate_dist.errors import RunError, counted, listing
from wate_dist.store.location import Location
from wate_dist.study.definition import Study

if TYPE_CHECKING:
    from wate_dist.study.summary import Summary


@dataclass(frozen=True)
class Execution:
    """How a study is run. None of this changes its numbers."""

    backend: BackendSettings
    shard_size: int | None
    replay: int | None

    @classmethod
    def of(cls, settings: Settings) -> Self:
        size, replay = settings.values["shard_size"], settings.values["replay"]
        return cls(
            settings.backend,
            None if size is None else checks.whole_number("shard_size", size, 1, 10_000),
            None if replay is None else checks.whole_number("replay", replay, 0),
        )

    def carry_out(self, study: Study, location: Location) -> Summary | None:
        """Complete the study and save its summary; or replay one replicate, and return None."""
        from wate_dist.reporting.progress import ProgressDisplay
        from wate_dist.study.driver import open_driver
        from wate_dist.study.replay import write_replay
        from wate_dist.study.summary import summarize

        if self.replay is not None:
            for name in write_replay(study, location, self.replay):
                print(f"Wrote {location}/{name}")
            return None
        with open_driver(study, location) as driver:
            with ProgressDisplay(on_advance=interrupts.check) as progress:
                failures = driver.complete(self.backend, self.shard_size, progress)
            if failures:
                failed = sorted(failure.item for failure in failures)
                first = next(each.error for each in failures if each.item == failed[0])
                raise RunError(
                    f"{counted(len(failed), 'task')} kept failing: {listing(failed, 20)}. "
                    f"The first said: {first}\nAll other replicates are kept, and the same "
                    "command retries these. To look into replicate N, add replay=N."
                )
            summary = summarize(location)
            summary.save(location)
        return summary
