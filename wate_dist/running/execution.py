"""Carries a study out, and says how to look into what failed."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from wate_dist import checks
from wate_dist.configuration.loading import Settings
from wate_dist.errors import InputError, RunError, counted, listing
from wate_dist.notices import say
from wate_dist.study.definition import Execution, Study
from wate_dist.study.replay_choice import Replayed

if TYPE_CHECKING:
    from wate_dist.running.result import StudyResult
    from wate_dist.study.replay import Replay

RESUME = "Finished shards are kept. Run the same command again to resume."


@dataclass(frozen=True)
class Runner:
    settings: Settings
    execution: Execution
    replay: Replayed | None

    @classmethod
    def of(cls, settings: Settings) -> Self:
        """Check the keys that say how a study is run."""
        size, replay = settings.values["shard_size"], settings.values["replay"]
        execution = Execution(
            settings.backend,
            None if size is None else checks.whole_number("shard_size", size, 1, 10_000),
            checks.boolean("recheck", settings.values["recheck"]),
            checks.boolean("retry_failed", settings.values["retry_failed"]),
            tuple(map(str, checks.as_list(settings.values.get("redo") or []))),
        )
        replay = None if replay is None else Replayed.read(replay)
        return cls(settings, execution, replay)

    def _how_to_replay(self, study: Study, key: str, replicate: int) -> str:
        label = next((each.label for each in study.conditions if each.key == key), None)
        start = f"To look into replicate {replicate},"
        if self.settings.from_python:
            choice = {"replicate": replicate, "condition": label} if label else replicate
            return f"{start} repeat the call with replay={choice}."
        keys = [f"replay={replicate}"]
        if label:
            keys = [f"replay.replicate={replicate}", f"replay.condition={label}"]
        return f"{start} run:\n  {self.settings.command_line(*keys)}"

    def run(self, study: Study, on_advance: Callable[[], None]) -> StudyResult | Replay:
        from wate_dist.reporting.study.progress import ProgressDisplay
        from wate_dist.running.result import StudyResult
        from wate_dist.study import remarks
        from wate_dist.study.driver import complete
        from wate_dist.study.probation import HopelessError
        from wate_dist.study.replay import write_replay

        location = self.settings.open_output()
        if self.replay is not None:
            return write_replay(study, location, self.replay)
        try:
            with ProgressDisplay(on_advance) as progress:
                ending = complete(study, location, self.execution, progress)
        except HopelessError as error:
            advice = self._how_to_replay(study, error.scenario, error.replicate)
            raise InputError(f"{error}\n{advice}") from error
        except RunError as error:
            raise RunError(f"{error} {RESUME}") from error
        if failures := ending.failures:
            rest = "All other replicates are kept, and the same command retries these."
            raise RunError(
                f"{counted(len(failures), 'task')} kept failing: "
                f"{listing((each.item for each in failures), 20)}. The first said: "
                f"{failures[0].error}\n{rest if ending.summary else 'The study was stopped.'} "
                f"{self._how_to_replay(study, failures[0].item.scenario, failures[0].item.start)}"
            )
        assert ending.summary is not None
        if len(failed := remarks.failures(ending.summary.remarks)):
            for analysis, rows in failed.groupby("analysis", sort=False):
                who = f"The analysis {analysis!r}" if analysis else "The generator"
                count = len(rows.drop_duplicates(["scenario", "replicate"]))
                say(f"{who} failed in {counted(count, 'replicate')}.")
            advice = self._how_to_replay(study, failed["scenario"][0], int(failed["replicate"][0]))
            print(advice, file=sys.stderr)
        return StudyResult(location, ending.summary)
