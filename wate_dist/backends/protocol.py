"""What a back end is given, and what it must offer."""

import os
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, Protocol

from wate_dist import checks
from wate_dist.backends.heap import keep_freed_memory
from wate_dist.backends.threads import one_thread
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

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", checks.choice("backend", self.name, BACKENDS))
        if self.workers is not None:
            workers = checks.whole_number("backend.workers", self.workers, 1)
            object.__setattr__(self, "workers", workers)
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

    def window(self, cluster_cores: int) -> int:
        """How many tasks to keep submitted to a cluster.

        Twice its cores keeps it busy. Autoscalers see only pending tasks, so a surplus lets
        them grow the cluster, even from no cores; and that demand ends with the driver.
        """
        if self.address is None:
            return 2 * cluster_cores + 2
        return self.workers or 2 * cluster_cores + 64


@dataclass(frozen=True)
class Job:
    """A function and what all its tasks share. A back end ships this to its workers once."""

    function: Callable[[Any, Any], Any]
    shared: Any
    version: str = VERSION

    def run(self, item: Any) -> Any:
        if self.version != VERSION:
            raise RunError(
                f"The driver has wate_dist {self.version}, but the worker in process {os.getpid()} "
                f"has {VERSION}. Install one version on every node."
            )
        keep_freed_memory()
        with one_thread():
            return self.function(self.shared, item)


class Backend(Protocol):
    def submit(self, item: Any) -> Future[Any]:
        """Start `job.run(item)`. A lost worker shows as the future's exception."""

    def capacity(self) -> int:
        """How many tasks may be unfinished at once, as of now."""
