"""What a back end is given, and what it must offer."""

import math
import os
import re
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import nullcontext
from dataclasses import dataclass, field, fields
from typing import Any, Protocol, runtime_checkable

from wate_dist import checks
from wate_dist.backends.process import keep_freed_memory, one_thread
from wate_dist.backends.shipping import forget_modules_before
from wate_dist.backends.stops import ending_on_sigterm, stops_kept, time_limit
from wate_dist.errors import InputError, RunError
from wate_dist.notices import leave_notices_to_the_driver
from wate_dist.version import VERSION

# Each name is a module here that defines `start(settings, job)`, a context manager of a Backend.
BACKENDS = ("ray", "multiprocessing", "dask", "serial")
_CLUSTERS = ("ray", "dask")
_SLURM_JOBS = 10  # under backend=slurm, which is Dask with jobs of its own
_INTERPRETER = os.urandom(8).hex()


def _this_process() -> str:
    """A process id alone can recur on another host."""
    return f"{os.getpid()} {_INTERPRETER}"


@dataclass(frozen=True)
class BackendSettings:
    name: str = "serial"
    workers: int | None = None
    address: str | None = None
    task_timeout: float | None = None
    no_workers_timeout: float | None = None
    slurm_jobs: int | None = None
    slurm_cores: int = 8
    slurm_memory: str | None = None
    slurm_time: str = "01:00:00"
    slurm_partition: str | None = None
    slurm_account: str | None = None
    slurm_options: str | None = None

    def __post_init__(self) -> None:
        name = checks.choice("backend", self.name, (*BACKENDS, "slurm"))
        object.__setattr__(self, "name", "dask" if name == "slurm" else name)
        if name == "slurm" and self.slurm_jobs is None:
            object.__setattr__(self, "slurm_jobs", _SLURM_JOBS)
        for key in ("workers", "slurm_jobs", "slurm_cores"):
            if (value := getattr(self, key)) is not None or key == "slurm_cores":
                object.__setattr__(self, key, checks.whole_number(f"backend.{key}", value, 1))
        self._check_slurm()
        for key in ("task_timeout", "no_workers_timeout"):
            if getattr(self, key) is not None:
                checks.number(f"backend.{key}", getattr(self, key), above=0, below=1e8)
        if self.address is not None and self.name not in _CLUSTERS:
            raise InputError(
                f"backend.address names a cluster, which backend={self.name} cannot use. "
                "Set backend=ray or backend=dask, or leave the address out."
            )

    def _check_slurm(self) -> None:
        keys = [each for each in fields(self) if each.name.startswith("slurm_")]
        chosen = [each.name for each in keys if getattr(self, each.name) != each.default]
        if chosen and (self.name != "dask" or self.address or not self.slurm_jobs):
            raise InputError(
                f"backend.{chosen[0]} is for Slurm jobs that the driver starts. Set backend=slurm, "
                "with no backend.address."
            )
        _ = self.slurm_megabytes

    @property
    def slurm_megabytes(self) -> int | None:
        """As Slurm reads it: a bare number is in megabytes, and every unit is a power of 1024."""
        if self.slurm_memory is None:
            return None
        size = re.fullmatch(r"(\d+(?:\.\d+)?) *(?:([KMGT])I?B?)?", str(self.slurm_memory).upper())
        if size is None:
            raise InputError(
                f"backend.slurm_memory={self.slurm_memory} is not a size. Give megabytes, as in "
                "16000, or a unit, as in 16G."
            )
        return math.ceil(float(size[1]) * 1024 ** ("KMGT".index(size[2] or "M") - 1))

    @property
    def is_local(self) -> bool:
        """As far as the settings tell: Ray may yet find a cluster in its environment."""
        return self.address in (None, "local") and not self.slurm_jobs

    @property
    def local_workers(self) -> int:
        """The workers to start on this machine, within any CPU affinity or container quota."""
        from loky import cpu_count

        return 1 if self.name == "serial" else self.workers or cpu_count()

    def window(self, cores: int, elastic: bool) -> int:
        """How many tasks to keep submitted to a cluster.

        Twice its cores keeps it busy. Autoscalers see only pending tasks, so a surplus lets
        them grow the cluster, even from no cores; and that demand ends with the driver.
        """
        return (self.workers or 2 * cores + 64) if elastic else 2 * cores + 2


@dataclass(frozen=True)
class Job:
    """A function and what all its tasks share. A back end ships this to its workers once."""

    function: Callable[[Any, Any], Any]
    shared: Any
    version: str = VERSION
    timeout: float | None = None
    keeps_memory: bool = False  # between its tasks, on purpose
    driver: str = field(default_factory=_this_process)
    call: str = field(default_factory=lambda: os.urandom(8).hex())

    def run(self, item: Any) -> Any:
        if self.version != VERSION:
            raise RunError(
                f"The driver has wate_dist {self.version}, but the worker in process {os.getpid()} "
                f"has {VERSION}. Install one version on every node."
            )
        keep_freed_memory()
        if in_worker := _this_process() != self.driver:
            leave_notices_to_the_driver()
            forget_modules_before(self.call)
        try:
            with stops_kept(), ending_on_sigterm() if in_worker else nullcontext():
                return self._call(item, in_worker)
        except KeyboardInterrupt as error:
            if in_worker:  # it would end the worker
                raise RunError("The task was interrupted.") from error
            raise

    def _call(self, item: Any, in_worker: bool) -> Any:
        try:
            with one_thread(), time_limit(self.timeout, may_exit=in_worker):
                return self.function(self.shared, item)
        except SystemExit as error:  # which would end a serial driver as if it had finished
            raise RunError(f"The task called sys.exit({error.code!r}).") from error


class NoWorkerError(Exception):
    """A task could not even be sent, so that was no attempt at it."""


class Backend(Protocol):
    place: str  # where tasks run, in words
    elastic: bool  # a cluster that is not ours, and may grow
    shares_fate: bool  # one task's crash can fail others

    def submit(self, item: Any) -> Future[Any]:
        """Start `job.run(item)`. A lost worker shows as the future's exception."""

    def cores(self) -> int:
        """How many tasks can run at once, as of now. Raises RunError if the cluster is lost."""

    def capacity(self) -> int:
        """How many tasks may be unfinished at once, as of now."""


@runtime_checkable
class Cancelling(Protocol):
    """A back end that offers this too gets second copies of late tasks."""

    def cancel(self, future: Future[Any]) -> None:
        """Call off a task, as far as that can be done. Its result is no longer wanted."""


@runtime_checkable
class Spread(Protocol):
    """A cluster that offers this too has its size reported."""

    def hosts(self) -> int:
        """How many machines have workers, as of now."""


@runtime_checkable
class Queueing(Protocol):
    """A back end that offers this too asks a batch system for its workers."""

    def expect(self, tasks: int) -> None:
        """Hear how many tasks are unfinished, with those that are not yet submitted."""

    def evictions(self) -> int:
        """How often workers have been taken away, as at a time limit, through no task's fault."""

    def queue_in_words(self) -> str:
        """A sentence on the workers that it has asked for."""
