"""Keeps as many Slurm jobs queued or running as there is work for.

Dask's own scaling counts workers, not jobs. It cancels a queued job that has several cores, and
does not replace a job that has ended while another lives.
"""

import math
from collections import Counter
from typing import Protocol

from wate_dist.backends.slurm.commands import JobState, SlurmError, SlurmQueue
from wate_dist.errors import RunError, counted
from wate_dist.notices import say

LOGS = "wate-dist-logs"
LOOK_SECONDS, SOONEST_LOOK_SECONDS = 30, 10  # between two calls of squeue
_LONGEST_PAUSE = 600  # before another job is submitted, after setbacks
_UNLISTED_SECONDS = 60  # some sites serve squeue from a cache, which lacks the newest jobs
_MOST_IN_VAIN = 3  # jobs in a row that do no work
_FAULTS = ("COMPLETED", "FAILED", "OUT_OF_MEMORY")  # endings that a task may have caused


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
        self.finished = 0  # tasks
        self.evictions = 0  # jobs that Slurm or a person has ended, through no fault of a task
        self._jobs: dict[str, JobState] = {}  # queued or running, the oldest first
        self._submitted_at: dict[str, float] = {}
        self._joined: dict[str, int] = {}  # `finished`, when each job's workers came
        self._working: set[str] = set()
        self._ending: list[str] = []
        self._cancelled: set[str] = set()
        self._looked_at = self._look_at = self._submit_at = -math.inf
        self._false_starts = self._setbacks = self._refusals = self._in_vain = 0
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

    def _note_false_start(self, job: str, state: str, now: float) -> None:
        self._setbacks += 1
        self._pause(now, self._setbacks)
        if state == "CANCELLED":
            say(f"Slurm job {job} was cancelled by someone else. Another will take its place.")
            return
        self._false_starts += 1
        news = f"Slurm job {job} has ended as {state} before its workers reached the driver."
        if self._false_starts >= _MOST_IN_VAIN and not self._joined:
            raise RunError(
                f"{news} So did {self._false_starts - 1} more. See {LOGS}/{job}.log. The nodes "
                "must see this folder and this Python, and reach this machine. The key "
                "`interface` in ~/.config/dask/jobqueue.yaml chooses the network."
            )
        say(f"{news} See {LOGS}/{job}.log.")

    def _note_ending(self, job: str, state: str) -> None:
        """Of a job that had workers."""
        self.evictions += state not in _FAULTS
        if state == "TIMEOUT":
            self._in_vain = self._in_vain + 1 if self._joined[job] == self.finished else 0
        if self._in_vain >= _MOST_IN_VAIN:
            raise RunError(
                f"{self._in_vain} Slurm jobs reached their time limit, and no task finished while "
                "they ran. Raise backend.slurm_time, or lower any shard_size."
            )
        how = "was requeued" if state == "PENDING" else f"has ended as {state}"
        say(f"Slurm job {job} {how}. Its tasks run again elsewhere.")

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
        self._ending += [job for job in before if job not in self._jobs]
        for job in list(self._ending):
            state = listed[job].state if job in listed else "UNKNOWN"
            if state == "COMPLETING":  # which does not yet say why
                self._look_soon()
                continue
            self._ending.remove(job)
            if job in self._joined:
                self._note_ending(job, state)
            else:
                self._note_false_start(job, state, now)
        for job in before.keys() & self._jobs.keys() & self._joined.keys():
            if self._jobs[job].state == "PENDING" != before[job].state:
                self._note_ending(job, "PENDING")

    def _look_soon(self) -> None:
        self._look_at = min(self._look_at, self._looked_at + SOONEST_LOOK_SECONDS)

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
        self._look_soon()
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
        for job in busy.keys() - self._working:
            self._joined[job], self._setbacks = self.finished, 0
            if job in self._jobs:
                self._jobs = self._jobs | {job: JobState("RUNNING")}
        if self._working - busy.keys():
            self._look_soon()
        self._working = set(busy)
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
