"""Carries out a study for `run` and `calibrate`."""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import TYPE_CHECKING

from wate_dist import checks
from wate_dist.cli import interrupts
from wate_dist.configuration.loading import Settings
from wate_dist.errors import InputError, RunError, counted, listing
from wate_dist.notices import say
from wate_dist.store.location import Location
from wate_dist.study.definition import Execution, Study

if TYPE_CHECKING:
    from wate_dist.study.summary import Summary

RESUME = "Finished shards are kept. Run the same command again to resume."


def prepare_execution(settings: Settings) -> Callable[[Study, Location], Summary | None]:
    """Check the settings now. The function completes a study; or replays, and returns None."""
    size, replay = settings.values["shard_size"], settings.values["replay"]
    replay = None if replay is None else checks.whole_number("replay", replay, 0)
    execution = Execution(
        settings.backend,
        None if size is None else checks.whole_number("shard_size", size, 1, 10_000),
        checks.boolean("recheck", settings.values["recheck"]),
    )

    def how_to_replay(replicate: int) -> str:
        line = settings.command_line(f"replay={replicate}")
        return f"To look into replicate {replicate}, run:\n  {line}"

    def carry_out(study: Study, location: Location) -> Summary | None:
        from wate_dist.reporting.progress import ProgressDisplay
        from wate_dist.study.driver import HopelessError, complete
        from wate_dist.study.replay import write_replay

        if replay is not None:
            for name in write_replay(study, location, replay):
                print(f"Wrote {location}/{name}")
            return None
        try:
            with ProgressDisplay(on_advance=interrupts.check) as progress:
                ending = complete(study, location, execution, progress)
        except HopelessError as error:
            raise InputError(f"{error}\n{how_to_replay(error.replicate)}") from error
        except RunError as error:
            raise RunError(f"{error} {RESUME}") from error
        if failures := ending.failures:
            rest = "All other replicates are kept, and the same command retries these."
            raise RunError(
                f"{counted(len(failures), 'task')} kept failing: "
                f"{listing((each.item for each in failures), 20)}. The first said: "
                f"{failures[0].error}\n{rest if ending.summary else 'The study was stopped.'} "
                f"{how_to_replay(failures[0].item.start)}"
            )
        if ending.summary and len(failed := ending.summary.failed):
            say(f"The generator failed in {counted(len(failed), 'replicate')}.")
            print(how_to_replay(failed["replicate"][0]), file=sys.stderr)
        return ending.summary

    return carry_out
