"""What a back end is given, and what it must offer."""

import os
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any, Protocol

from wate_dist import checks
from wate_dist.backends.heap import keep_freed_memory
from wate_dist.backends.threads import one_thread
from wate_dist.backends.time_limit import time_limit
from wate_dist.errors import InputError, RunError
from wate_dist.version import VERSION

# Each name is a module here that defines `start(settings, job)`, a context manager of a Backend.
BACKENDS = ("ray", "multiprocessing", "dask", "serial")
_CLUSTERS = ("ray", "dask")


@dataclass(frozen=True)
class BackendSettings:
    name: str = "serial"
    workers: int | None = None
    address: str | None = None
    task_timeout: float | None = None
    no_workers_timeout: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", checks.choice("backend", self.name, BACKENDS))
        if self.workers is not None:
            workers = checks.whole_number("backend.workers", self.workers, 1)
            object.__setattr__(self, "workers", workers)
        for key in ("task_timeout", "no_workers_timeout"):
            if getattr(self, key) is not None:
                checks.number(f"backend.{key}", getattr(self, key), above=0, below=1e8)
        if self.address is not None and self.name not in _CLUSTERS:
            raise InputError(
                f"backend.address names a cluster, which backend={self.name} cannot use. "
                "Set backend=ray or backend=dask, or leave the address out."
            )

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
    driver: int = field(default_factory=os.getpid)

    def run(self, item: Any) -> Any:
        if self.version != VERSION:
            raise RunError(
                f"The driver has wate_dist {self.version}, but the worker in process {os.getpid()} "
                f"has {VERSION}. Install one version on every node."
            )
        keep_freed_memory()
        try:
            with one_thread(), time_limit(self.timeout, may_exit=os.getpid() != self.driver):
                return self.function(self.shared, item)
        except SystemExit as error:  # which would end a serial driver as if it had finished
            raise RunError(f"The task called sys.exit({error.code!r}).") from error
        except KeyboardInterrupt as error:
            if os.getpid() == self.driver:
                raise
            raise RunError("The task was interrupted.") from error  # or it would end the worker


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
