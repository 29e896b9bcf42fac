"""Keeps as many Slurm jobs queued or running as there is work for.

Dask's own scaling counts workers, not jobs. It cancels a queued job that has several cores, and
does not replace a job that has ended while another lives.
"""

import math
from collections import Counter
from typing import Protocol

from wate_dist.backends.slurm_queue import JobState, SlurmError, SlurmQueue
from wate_dist.errors import RunError, counted
from wate_dist.notices import say

LOGS = "wate-dist-logs"
LOOK_SECONDS, SOONEST_LOOK_SECONDS = 30, 10  # between two calls of squeue
_LONGEST_PAUSE = 600  # before another job is submitted, after setbacks
_UNLISTED_SECONDS = 60  # some sites serve squeue from a cache, which lacks the newest jobs
_MOST_FALSE_STARTS = 3


class Workers(Protocol):
    def busy(self) -> dict[str, bool]:
        """For each job whose workers have joined, whether any of them has a task."""

    def retire(self, jobs: list[str]) -> None:
        """Move what these jobs' workers hold to others, and give them no more tasks."""


class JobKeeper:
    """Call `tend` about once a second. Each call submits one job at most."""

    def __init__(self, queue: SlurmQueue, workers: Workers, most: int, cores: int) -> None:
        self._queue, self._workers, self._most, self._cores = queue, workers, most, cores
        self.tasks = 0  # that are unfinished, as the driver last said
        self._jobs: dict[str, JobState] = {}  # queued or running, the oldest first
        self._submitted_at: dict[str, float] = {}
        self._joined: set[str] = set()
        self._cancelled: set[str] = set()
        self._looked_at = self._look_at = self._submit_at = -math.inf
        self._false_starts = self._refusals = 0  # each in a row
        self._said: dict[str, str] = {}

    @property
    def _wanted(self) -> int:
        """One job stays to the end, since a last check of the results needs a worker."""
        return min(self._most, max(1, math.ceil(self.tasks / self._cores)))

    def describe(self) -> str:
        jobs = list(self._jobs.values())
        waiting = [job.reason for job in jobs if job.waits]
        text = f"Slurm has {counted(len(jobs) - len(waiting), 'job')} running"
        if not waiting:
            return f"{text}, and none waiting."
        reasons = Counter(reason for reason in waiting if reason != "None")
        why = ", ".join(f"{count} for {reason}" for reason, count in sorted(reasons.items()))
        return f"{text}, and {len(waiting)} waiting" + (f" ({why})." if why else ".")

    def _say_if_new(self, topic: str, message: str) -> None:
        if self._said.get(topic) != message:
            self._said[topic] = message
            say(message)

    def _pause(self, now: float, setbacks: int) -> None:
        self._submit_at = now + min(LOOK_SECONDS * 2 ** min(setbacks - 1, 10), _LONGEST_PAUSE)

    def _note_ending(self, job: str, ending: JobState | None, now: float) -> None:
        how = f" as {ending.state}" if ending and ending.state != "COMPLETING" else ""
        if job in self._joined:
            say(f"Slurm job {job} has ended{how}. Its tasks run again elsewhere.")
            return
        self._false_starts += 1
        self._pause(now, self._false_starts)
        news = f"Slurm job {job} has ended{how} before its workers reached the driver."
        if self._false_starts >= _MOST_FALSE_STARTS and not self._joined:
            raise RunError(
                f"{news} So did {self._false_starts - 1} more. See {LOGS}/{job}.log. The nodes "
                "must see this folder and this Python, and reach this machine. The key "
                "`interface` in ~/.config/dask/jobqueue.yaml chooses the network."
            )
        say(f"{news} See {LOGS}/{job}.log.")

    def _look(self, now: float) -> None:
        self._looked_at, self._look_at = now, now + LOOK_SECONDS
        listed, before = self._queue.jobs(), self._jobs
        for job in before:
            if now - self._submitted_at.get(job, -math.inf) < _UNLISTED_SECONDS:
                listed.setdefault(job, JobState())
        self._jobs = {
            job: listed[job]
            for job in before | listed
            if job in listed and not listed[job].has_ended and job not in self._cancelled
        }
        for job in before:
            if job not in self._jobs:
                self._note_ending(job, listed.get(job), now)

    def _cancel_surplus(self, busy: dict[str, bool]) -> None:
        """The newest of the waiting jobs go first, and then running ones that have no task."""
        waiting = [job for job, own in self._jobs.items() if own.waits and job not in busy]
        idle = [job for job in self._jobs if busy.get(job) is False]
        surplus = [*reversed(waiting), *idle][: max(0, len(self._jobs) - self._wanted)]
        if surplus:
            self._workers.retire(surplus)
            self._queue.cancel(surplus)
            self._cancelled.update(surplus)
            self._jobs = {job: own for job, own in self._jobs.items() if job not in surplus}

    def _submit(self, now: float) -> None:
        self._look_at = min(self._look_at, self._looked_at + SOONEST_LOOK_SECONDS)
        try:
            job = self._queue.submit()
        except SlurmError as error:  # as at a limit on the number of a user's jobs
            self._refusals += 1
            self._pause(now, self._refusals)
            self._say_if_new("sbatch", f"Slurm takes no further job for now: {error}.")
        else:
            self._refusals, self._submitted_at[job] = 0, now
            self._jobs = self._jobs | {job: JobState()}

    def tend(self, now: float) -> None:
        busy = self._workers.busy()
        if busy.keys() - self._joined:
            self._joined.update(busy)
            self._false_starts = 0
        if now >= self._look_at:
            try:
                self._look(now)
                self._cancel_surplus(busy)
            except SlurmError as error:
                self._say_if_new("squeue", f"Slurm does not answer, so the jobs stay: {error}.")
            if self._jobs:
                self._say_if_new("queue", self.describe())
        if len(self._jobs) < self._wanted and now >= self._submit_at:
            self._submit(now)
