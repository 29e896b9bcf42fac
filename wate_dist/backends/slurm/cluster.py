"""A Dask cluster whose workers are Slurm jobs, which come and go with the work."""

import logging
import shlex
import shutil
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from unittest import mock

from wate_dist.backends.dask_client import DaskBackend, connect
from wate_dist.backends.protocol import BackendSettings, Job
from wate_dist.backends.slurm.commands import SlurmError, SlurmQueue
from wate_dist.backends.slurm.jobs import LOGS, JobKeeper
from wate_dist.errors import InputError, RunError, counted, missing_extra


def _worker_states(dask_scheduler: Any) -> list[tuple[str, str, bool]]:
    """Each worker's address, its job, and whether it has a task."""
    return [
        (address, str(worker.name).partition("-")[0], bool(worker.processing))
        for address, worker in dask_scheduler.workers.items()
    ]


class _Workers:
    def __init__(self, client: Any) -> None:
        self._client = client

    def busy(self) -> dict[str, bool]:
        jobs: dict[str, bool] = {}
        for _, job, has_task in self._client.run_on_scheduler(_worker_states):
            jobs[job] = jobs.get(job, False) or has_task
        return jobs

    def retire(self, jobs: list[str]) -> None:
        states = self._client.run_on_scheduler(_worker_states)
        if addresses := [address for address, job, _ in states if job in jobs]:
            self._client.retire_workers(addresses)


class SlurmBackend(DaskBackend):
    def __init__(self, client: Any, settings: BackendSettings, job: Job, queue: SlurmQueue) -> None:
        assert settings.slurm_jobs
        jobs = counted(settings.slurm_jobs, "Slurm job")
        place = f"a Dask cluster of up to {jobs} named {queue.name} (their logs are in {LOGS}/)"
        super().__init__(client, settings, job, place)
        self._keeper = JobKeeper(queue, _Workers(client), settings.slurm_jobs, settings.slurm_cores)
        self._closed, self._fault = threading.Event(), list[Exception]()
        # In the background, since a busy controller takes seconds to answer.
        self._tender = threading.Thread(target=self._keep_tending, daemon=True)
        self._tender.start()

    def _keep_tending(self) -> None:
        try:
            while not self._closed.wait(1):
                self._keeper.tend(time.monotonic())
        except Exception as error:
            self._fault.append(error)

    def expect(self, tasks: int) -> None:
        self._keeper.tasks = tasks

    def submit(self, item: Any) -> Future[Any]:
        future = super().submit(item)
        future.add_done_callback(self._count)
        return future

    def _count(self, future: Future[Any]) -> None:
        self._keeper.finished += future.exception() is None

    def evictions(self) -> int:
        return self._keeper.evictions

    def queue_in_words(self) -> str:
        return self._keeper.describe()

    def cores(self) -> int:
        for error in self._fault:
            raise error if isinstance(error, RunError) else self._lost() from error
        return super().cores()

    def capacity(self) -> int:
        # No autoscaler has to see a surplus, and every pending task is lost with the last job.
        window = self._settings.workers or self._settings.window(self.cores(), elastic=False)
        return self.cores() and window

    def close(self) -> None:
        self._closed.set()
        self._tender.join()


def _security(folder: Path) -> Any:
    """New keys, in files that the jobs read. dask-jobqueue's own would outlive their folder."""
    from distributed import Security

    new, key, certificate = Security.temporary(), folder / "key.pem", folder / "certificate.pem"
    key.write_text(new.tls_worker_key, encoding="ascii")
    certificate.write_text(new.tls_worker_cert, encoding="ascii")
    files = {"tls_ca_file": str(certificate)}
    for role in ("client", "scheduler", "worker"):
        files |= {f"tls_{role}_key": str(key), f"tls_{role}_cert": str(certificate)}
    return Security(require_encryption=True, **files)


def _cluster(settings: BackendSettings, keys: str) -> Any:
    """It has the scheduler and writes the jobs' script, but starts no job itself."""
    try:
        import cryptography  # noqa: F401

        # Its import would make Ctrl-C exit with status 0, and fails outside the main thread.
        with mock.patch("signal.signal"):
            from dask_jobqueue import SLURMCluster
    except ImportError as error:
        raise missing_extra("Starting Slurm jobs", "slurm") from error
    memory = settings.slurm_megabytes
    has_own_memory = "--mem" in (settings.slurm_options or "")
    return SLURMCluster(
        cores=settings.slurm_cores,
        processes=settings.slurm_cores,  # one thread each, since users' code holds the GIL
        memory=f"{settings.slurm_cores}GiB",
        job_mem=None if memory is None else f"{memory}M",
        # Slurm refuses --mem beside --mem-per-cpu.
        job_directives_skip=["--mem="] if has_own_memory and memory is None else None,
        walltime=settings.slurm_time,
        queue=settings.slurm_partition,
        account=settings.slurm_account,
        job_extra_directives=[f"--output={LOGS}/%j.log"],
        # Slurm enforces the memory.
        worker_extra_args=["--name", '"$SLURM_JOB_ID"', "--no-dashboard", "--memory-limit", "0"],
        # Without TLS, anyone on the cluster's network could run code as this user.
        security=_security(Path(keys)),
        scheduler_options={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.CRITICAL,
    )


def _queue(script: str, settings: BackendSettings, keys: str) -> SlurmQueue:
    for path in (keys, sys.executable):  # Dask leaves them unquoted
        script = script.replace(path, shlex.quote(path))
    try:
        queue = SlurmQueue(script, shlex.split(settings.slurm_options or ""))
        queue.check()
    except (SlurmError, ValueError) as error:
        raise InputError(
            f"Slurm refuses the workers' job: {error}. "
            "Check the keys backend.slurm_*, which --help lists."
        ) from error
    return queue


@contextmanager
def start(settings: BackendSettings, job: Job) -> Iterator[SlurmBackend]:
    if not shutil.which("sbatch"):
        raise InputError(
            "This machine has no sbatch, so it cannot start Slurm jobs. Run the command on the "
            "cluster's login node, or choose another backend."
        )
    logs = Path(LOGS).absolute()
    logs.mkdir(exist_ok=True)
    with ExitStack() as stack:
        keys = stack.enter_context(tempfile.TemporaryDirectory(prefix=".dask-keys-", dir=logs))
        cluster = stack.enter_context(_cluster(settings, keys))
        queue = _queue(cluster.job_script(), settings, keys)
        client = stack.enter_context(connect(cluster))
        stack.enter_context(queue.cancelled_afterwards())
        backend = SlurmBackend(client, settings, job, queue)
        stack.callback(backend.close)
        yield backend
