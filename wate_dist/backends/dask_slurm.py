"""A Dask cluster whose workers are Slurm jobs, which come and go with the work."""

import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from wate_dist.backends.protocol import BackendSettings
from wate_dist.errors import InputError, missing_extra

LOGS = "wate-dist-logs"


def _check_with_slurm(script: str) -> None:
    """Dask would submit a job that Slurm refuses again and again, and say nothing."""
    tried = subprocess.run(["sbatch", "--test-only"], input=script, capture_output=True, text=True)
    if tried.returncode:
        raise InputError(
            f"Slurm refuses the workers' job: {' '.join(tried.stderr.split()).rstrip('.')}. "
            "Check the keys backend.slurm_*, which --help lists."
        )


@contextmanager
def slurm_cluster(settings: BackendSettings, quiet: dict[str, Any]) -> Iterator[Any]:
    assert settings.slurm_jobs
    try:
        import cryptography  # noqa: F401
        from dask_jobqueue import SLURMCluster
    except ImportError as error:
        raise missing_extra("Starting Slurm jobs", "slurm") from error
    if not shutil.which("sbatch"):
        raise InputError(
            "This machine has no sbatch, so it cannot start Slurm jobs. Run the command on the "
            "cluster's login node, or choose another backend."
        )
    logs = Path(LOGS).absolute()
    logs.mkdir(exist_ok=True)
    # Dask leaves its TLS keys to the garbage collector, which may never run.
    keys = tempfile.TemporaryDirectory(prefix=".dask-keys-", dir=logs)
    cluster = SLURMCluster(
        job_name="wate-dist",
        cores=settings.slurm_cores,
        processes=settings.slurm_cores,  # one thread each, since users' code holds the GIL
        memory=settings.slurm_memory or f"{settings.slurm_cores}GiB",
        walltime=settings.slurm_time,
        queue=settings.slurm_partition,
        account=settings.slurm_account,
        job_extra_directives=[
            f"--output={shlex.quote(f'{LOGS}/%j.log')}",
            *shlex.split(settings.slurm_options or ""),
        ],
        worker_extra_args=["--no-dashboard", "--memory-limit", "0"],  # Slurm enforces memory
        # Without TLS, anyone on the cluster's network could run code as this user.
        security=True,
        shared_temp_directory=keys.name,
        **quiet,
    )
    with keys, cluster:
        _check_with_slurm(cluster.job_script())
        cluster.adapt(minimum_jobs=0, maximum_jobs=settings.slurm_jobs, wait_count=10)
        yield cluster
