"""deploy/slurm.sbatch and backend=slurm, under a real Slurm."""

import re
import sys
import sysconfig
import time
from pathlib import Path

import pandas as pd
import pytest

from scripts.lab.hosts import Hosts
from scripts.lab.services import WORKERS, jobs, prepare_for_ray, start_slurm
from tests.conftest import Steered
from tests.processes import wait_for
from tests.support import ROOT, assert_same_rows, rows_of

_ENTRY_POINTS = {"ray": "ray.scripts.scripts", "wate-dist": "wate_dist.__main__"}


@pytest.fixture(autouse=True)
def slurm(hosts: Hosts) -> None:
    start_slurm(hosts)


def install_for_user(hosts: Hosts) -> None:
    """As `pip install --user` leaves it: only a shared home leads to the packages."""
    home, python = hosts.folder / "home", Path(sys.base_prefix, "bin", "python3")
    library = Path(sysconfig.get_path("purelib", "posix_user", {"userbase": home / ".local"}))
    library.mkdir(parents=True)
    (library / "lab.pth").write_text(
        f"import site; site.addsitedir({sysconfig.get_path('purelib')!r})"
    )
    (scripts := home / ".local/bin").mkdir()
    for name, module in _ENTRY_POINTS.items():
        (scripts / name).write_text(f"#!{python}\nfrom {module} import main\nexit(main())\n")
        (scripts / name).chmod(0o755)
    hosts.environment |= {
        "HOME": str(home),
        "PATH": f"{scripts}:{python.parent}:/usr/sbin:/usr/bin",
    }


def submit(hosts: Hosts, study: Steered) -> str:
    prepare_for_ray(hosts)
    options = ["--parsable", "--nodes=2", "--cpus-per-task=1", "--output=job.log"]
    script = ROOT / "deploy/slurm.sbatch"
    return hosts.run("login", "sbatch", *options, script, *study.arguments).strip()


def scratch_folders(hosts: Hosts) -> list[Path]:
    return [path for name in WORKERS for path in hosts.files(name, "tmp/wd.*")]


def test_scancel_and_resubmission(
    hosts: Hosts, steered: Steered, undisturbed: pd.DataFrame, capsys: pytest.CaptureFixture[str]
) -> None:
    install_for_user(hosts)
    steered.order("hold")
    job = submit(hosts, steered)
    wait_for(lambda: steered.holders() == set(WORKERS) or not jobs(hosts), 240)
    assert len(scratch_folders(hosts)) == 2, (hosts.folder / "job.log").read_text()
    # The driver counts its hosts every few seconds, so a new one may be at work before it says so.
    wait_for(lambda: "2 cores on 2 hosts" in (hosts.folder / "job.log").read_text(), 30)
    cancelled = time.monotonic()
    hosts.run("login", "scancel", job)
    wait_for(lambda: not jobs(hosts), 20)
    with capsys.disabled():
        print(f"(scancel took {time.monotonic() - cancelled:.0f} s)", end=" ")
    assert not scratch_folders(hosts)
    first_log = (hosts.folder / "job.log").read_text()

    steered.release()
    job = submit(hosts, steered)
    wait_for(lambda: not jobs(hosts), 240)
    log = (hosts.folder / "job.log").read_text()
    assert job in jobs(hosts, "COMPLETED"), log
    assert log.startswith(first_log)  # a requeued job writes to the same file too
    assert not re.search("(?i)error:|killed|terminated", log.removeprefix(first_log)), log
    assert not scratch_folders(hosts)
    assert_same_rows(rows_of(steered.output), undisturbed)


def test_a_job_without_ray_ends_at_once(hosts: Hosts, steered: Steered) -> None:
    install_for_user(hosts)
    (hosts.folder / "home/.local/bin/ray").write_text("#!/bin/sh\necho No module named ray\nexit 1")
    job = submit(hosts, steered)
    wait_for(lambda: job in jobs(hosts, "FAILED"), 20)
    log = (hosts.folder / "job.log").read_text()
    assert "No module named ray" in log and "Install wate_dist[cluster]" in log
    assert not scratch_folders(hosts)


def test_autoscaling_from_no_jobs_and_back(
    hosts: Hosts, steered: Steered, undisturbed: pd.DataFrame
) -> None:
    assert not jobs(hosts)
    steered.order("hold")
    settings = ["backend=slurm", "backend.slurm_jobs=2", "backend.slurm_cores=2", "shard_size=1"]
    driver = hosts.start("login", "wate-dist", "run", *steered.arguments, *settings, log="driver")
    driver.until(lambda: steered.holders() == set(WORKERS))
    first = jobs(hosts)
    assert len(first) == 2
    hosts.run("login", "scancel", *first)  # as their time limit would
    driver.until(lambda: set(jobs(hosts, "RUNNING")) - set(first))
    steered.release()
    said = driver.finish()
    assert "no workers" in said and "Traceback" not in said
    wait_for(lambda: not jobs(hosts), 45)
    assert_same_rows(rows_of(steered.output), undisturbed)
    assert not list(hosts.folder.glob("wate-dist-logs/.dask*"))  # its keys


def test_a_job_that_slurm_refuses(hosts: Hosts, steered: Steered) -> None:
    line = ["wate-dist", "run", *steered.arguments, "backend=slurm", "backend.slurm_partition=gpu"]
    assert "nvalid partition" in hosts.start("login", *line).finish(status=2)
