"""Tasks run on Ray, in the user's surroundings. The job goes into the object store once."""

import os
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from wate_dist.backends import multiprocessing
from wate_dist.backends.process import collect_garbage_seldom
from wate_dist.backends.protocol import Backend, BackendSettings, Job
from wate_dist.backends.ray.embedded import CannotEmbedError
from wate_dist.backends.ray.session import Session, open_session
from wate_dist.backends.traces import set_variables
from wate_dist.errors import RunError
from wate_dist.notices import say

# deploy/slurm.sbatch starts Ray with a scratch home, and names the real one here.
_REAL_HOME = "WATE_DIST_HOME"


def _is_rays(variable: str) -> bool:
    return variable.startswith("RAY_") or variable == "OMP_NUM_THREADS"


@dataclass(frozen=True)
class Surroundings:
    """The driver's, for workers on its own machine. Those outlive a call, and must follow it."""

    folder: Path
    path: list[str]
    variables: dict[str, str]

    @classmethod
    def here(cls) -> Self:
        return cls(Path.cwd(), list(sys.path), dict(os.environ))

    def adopt(self) -> None:
        os.chdir(self.folder)
        sys.path[:] = self.path
        gone = [key for key in os.environ if key not in self.variables and not _is_rays(key)]
        changed = dict(self.variables.items() - os.environ.items())
        set_variables(dict.fromkeys(gone) | changed)
        time.tzset()


def return_home() -> None:
    """For a cluster's worker. The driver's variables stay with it, since they may be secrets."""
    if home := os.environ.get(_REAL_HOME):
        os.environ["HOME"] = home


def _run(job: Job, item: Any, surroundings: Surroundings | None) -> Any:
    if surroundings:
        collect_garbage_seldom()
        surroundings.adopt()
    else:
        return_home()
    return job.run(item)


class RayBackend:
    shares_fate = False

    def __init__(self, session: Session, settings: BackendSettings, job: Job) -> None:
        self._session, self._settings, self._ray = session, settings, session.ray
        self.place, self.elastic = session.place, session.elastic
        self._job = self._ray.put(job)
        self._surroundings = None if self.elastic else Surroundings.here()
        self._task = self._ray.remote(num_cpus=1, max_retries=0)(_run)  # the scheduler retries
        self._running: dict[Future[Any], Any] = {}
        self._closed = threading.Event()
        self._count()
        # In the background, since every call to Ray blocks once its head is gone.
        self._counter = threading.Thread(target=self._keep_counting, daemon=True)
        self._counter.start()

    def _count(self) -> None:
        nodes = [node for node in self._ray.nodes() if node["Alive"]]
        working = [node for node in nodes if node["Resources"].get("CPU")]
        self._hosts = len({node["NodeManagerAddress"] for node in working})
        self._cores = int(sum(node["Resources"]["CPU"] for node in working))

    def _keep_counting(self) -> None:
        while not self._closed.wait(2) and not self._session.head.lost:
            with suppress(Exception):
                self._count()

    def submit(self, item: Any) -> Future[Any]:
        reference = self._task.remote(self._job, item, self._surroundings)
        future = reference.future()
        self._running[future] = reference
        future.add_done_callback(self._running.pop)
        return future

    def cancel(self, future: Future[Any]) -> None:
        if (reference := self._running.get(future)) is not None:
            self._ray.cancel(reference, force=not self.elastic)

    def hosts(self) -> int:
        return self._hosts

    def cores(self) -> int:
        if self._session.head.lost:
            raise RunError(f"The head of {self.place} no longer answers. Start it again.")
        return self._cores

    def capacity(self) -> int:
        return self._settings.window(self._cores, self.elastic)

    def close(self) -> None:
        self._closed.set()
        if not self._session.head.lost:
            self._counter.join(5)
            for future in list(self._running):
                self.cancel(future)


@contextmanager
def start(settings: BackendSettings, job: Job) -> Iterator[Backend]:
    with ExitStack() as stack:
        try:
            session = stack.enter_context(open_session(settings))
        except CannotEmbedError as reason:
            say(f"Using backend=multiprocessing, which gives the same results. {reason}")
            yield stack.enter_context(multiprocessing.start(settings, job))
            return
        backend = RayBackend(session, settings, job)
        stack.callback(backend.close)
        yield backend
