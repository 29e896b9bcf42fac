"""One run's jobs in Slurm's queue, through sbatch, squeue and scancel."""

import argparse
import os
import secrets
import shlex
import subprocess
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from wate_dist.notices import say

_ANSWER_SECONDS = 120
_ENDED = (
    *("BOOT_FAIL", "CANCELLED", "COMPLETED", "COMPLETING", "DEADLINE", "FAILED", "NODE_FAIL"),
    *("OUT_OF_MEMORY", "PREEMPTED", "TIMEOUT"),
)


class SlurmError(Exception):
    """A command was refused, or got no answer. The message is Slurm's own."""


@dataclass(frozen=True)
class JobState:
    state: str = "PENDING"
    reason: str = "None"

    @property
    def has_ended(self) -> bool:
        return self.state in _ENDED

    @property
    def waits(self) -> bool:
        return self.state != "RUNNING" and not self.has_ended


class SlurmQueue:
    """The jobs share a name of their own, so that one is found even if sbatch's answer is lost."""

    def __init__(self, script: str, options: list[str]) -> None:
        parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
        parser.add_argument("-J", "--job-name", default="wate-dist")
        parser.add_argument("-M", "--clusters")
        chosen, others = parser.parse_known_args(options)
        self.name = f"{chosen.job_name}-{secrets.token_hex(3)}"
        cluster = [f"--clusters={chosen.clusters}"] if chosen.clusters else []
        self._script, self._folder = script, Path.cwd()
        self._sbatch = ["sbatch", *others, *cluster, f"--job-name={self.name}"]
        ours = [*cluster, f"--user={os.getuid()}", f"--name={self.name}"]
        self._squeue, self._scancel = ["squeue", *ours], ["scancel", *ours]
        # A user's defaults for these two commands would hide jobs, or ask before each is cancelled.
        self._environment = {
            key: value
            for key, value in os.environ.items()
            if not key.startswith(("SQUEUE_", "SCANCEL_"))
        }

    def _call(self, *line: str, text: str = "") -> str:
        try:
            done = subprocess.run(
                line,
                input=text,
                capture_output=True,
                text=True,
                errors="replace",
                cwd=self._folder,
                env=self._environment,
                timeout=_ANSWER_SECONDS,
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            raise SlurmError(f"{line[0]} gave no answer ({type(error).__name__})") from error
        if done.returncode:
            raise SlurmError(" ".join(done.stderr.split()).rstrip("."))
        return done.stdout

    def check(self) -> None:
        """Raise if Slurm would refuse the job."""
        self._call(*self._sbatch, "--test-only", text=self._script)

    def submit(self) -> str:
        """Returns the job's id."""
        answer = self._call(*self._sbatch, "--parsable", text=self._script)
        return answer.strip().rpartition("\n")[2].partition(";")[0]

    def jobs(self) -> dict[str, JobState]:
        """By id. Slurm lists those that have ended for some minutes more."""
        answer = self._call(*self._squeue, "--all", "--states=all", "-h", "--format=%i|%T|%r")
        rows = (line.strip().split("|", 2) for line in answer.splitlines() if "|" in line)
        return {job: JobState(state, reason) for job, state, reason in rows}

    def cancel(self, jobs: Iterable[str]) -> None:
        self._call(*self._scancel, *jobs)

    @contextmanager
    def cancelled_afterwards(self) -> Iterator[None]:
        """A shell waits for its input to close, which happens even if the driver is killed."""
        watcher = subprocess.Popen(
            ["sh", "-c", f"read -r _; exec {shlex.join(self._scancel)}"],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=self._environment,
            start_new_session=True,  # Ctrl-C and a closed terminal pass it by
        )
        try:
            yield
        finally:
            watcher.communicate()
            if watcher.returncode:
                say(f"Some jobs may be left in Slurm's queue. Run: {shlex.join(self._scancel)}")
