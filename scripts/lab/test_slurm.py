"""deploy/slurm.sbatch and backend=slurm, under a real Slurm."""

import re
import signal
import sys
import sysconfig
import time
from datetime import datetime
from pathlib import Path

import pandas as pd
import psutil
import pytest

from scripts.lab.hosts import Command, Hosts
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
    marks = [path.read_text() for path in steered.controls.glob("worker-*")]
    assert set("".join(marks).splitlines()) == {hosts.environment["HOME"]}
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
    assert len(jobs(hosts)) == 2
    for _ in range(3):  # as often as a task may fail, which this is not
        running = jobs(hosts, "RUNNING")
        hosts.run("login", "scancel", *running)
        wait_for(lambda old=running: not set(old) & set(jobs(hosts)))
        for path in steered.controls.glob("held-*"):
            path.unlink()
        driver.until(steered.holders)
    steered.release()
    said = driver.finish()
    assert "no workers" in said and "Traceback" not in said
    wait_for(lambda: not jobs(hosts), 45)
    assert_same_rows(rows_of(steered.output), undisturbed)
    assert not list(hosts.folder.glob("wate-dist-logs/.dask*"))  # its keys


def occupy(hosts: Hosts, node: str, seconds: int) -> str:
    """Another user's job, which takes the whole node."""
    options = ["--parsable", f"--nodelist={node}", "--cpus-per-task=2", "--output=/dev/null"]
    return hosts.run("login", "sbatch", *options, f"--wrap=sleep {seconds}").strip()


def start_driver(hosts: Hosts, study: Steered, *settings: str) -> Command:
    """In a folder with an awkward name, and with its calls of Slurm noted in the file `calls`."""
    (shims := hosts.folder / "shims").mkdir()
    for name in ("sbatch", "squeue", "scancel"):
        note = f'echo "{name} $*" >>{hosts.folder}/calls'
        (shims / name).write_text(f'#!/bin/sh\n{note}\nexec /usr/bin/{name} "$@"\n')
        (shims / name).chmod(0o755)
    (folder := hosts.folder / "mes études").mkdir()
    place = ["env", "-C", folder, f"PATH={shims}:{hosts.environment['PATH']}"]
    keys = ["backend=slurm", "backend.slurm_cores=2", "shard_size=1", *settings]
    return hosts.start("login", *place, "wate-dist", "run", *study.arguments, *keys, log="driver")


def calls_of(hosts: Hosts, name: str) -> list[str]:
    lines = (hosts.folder / "calls").read_text().splitlines()
    return [line for line in lines if line.startswith(name) and "--test-only" not in line]


def record_of(hosts: Hosts, job: str, field: str) -> str:
    return re.findall(rf"\b{field}=(\S+)", hosts.run("login", "scontrol", "show", "job", job))[0]


def seconds_between(hosts: Hosts, job: str, first: str, second: str) -> float:
    start, end = (datetime.fromisoformat(record_of(hosts, job, each)) for each in (first, second))
    return (end - start).total_seconds()


def test_a_busy_cluster(
    hosts: Hosts, steered: Steered, undisturbed: pd.DataFrame, capsys: pytest.CaptureFixture[str]
) -> None:
    others = {occupy(hosts, "n1", 85), occupy(hosts, "n2", 130)}
    steered.order("hold")
    began = time.monotonic()
    settings = ["backend.slurm_jobs=3", "backend.slurm_time=1", "backend.slurm_memory=1500"]
    driver = start_driver(hosts, steered, *settings)
    driver.says("3 waiting (")
    first, second, third = sorted(set(jobs(hosts)) - others, key=int)
    assert record_of(hosts, first, "MinMemoryNode") == "1500M"

    driver.until(lambda: first in jobs(hosts, "TIMEOUT"), 300)
    assert second in jobs(hosts, "RUNNING")
    waits = [seconds_between(hosts, job, "SubmitTime", "StartTime") for job in (first, second)]
    assert 60 <= waits[0] < waits[1] - 30
    driver.until(lambda: set(jobs(hosts)) - {first, second, third}, 45)  # its replacement
    driver.says(f"job {first} has ended", 45)  # only once Slurm says why, which may be a look later
    assert not calls_of(hosts, "scancel") and not jobs(hosts, "CANCELLED")

    steered.release()
    said, seconds = driver.finish(), time.monotonic() - began
    wait_for(lambda: not jobs(hosts), 45)
    assert_same_rows(rows_of(steered.output), undisturbed)
    assert "for Resources" in said, said
    submitted, looks = (len(calls_of(hosts, name)) for name in ("sbatch", "squeue"))
    assert submitted <= 3 + len(jobs(hosts, "TIMEOUT")) and looks <= seconds / 15
    with capsys.disabled():
        print(f"(waits {waits}; {submitted} sbatch, {looks} squeue in {seconds:.0f} s)", end=" ")


def test_ctrl_c_while_jobs_wait(hosts: Hosts, steered: Steered) -> None:
    others = {occupy(hosts, node, 900) for node in WORKERS}
    driver = start_driver(hosts, steered)
    driver.says("waiting (")
    psutil.Process(driver.process.pid).children()[0].send_signal(signal.SIGINT)
    said = driver.finish(status=130)
    assert "Interrupted" in said and "Traceback" not in said and set(jobs(hosts)) == others


@pytest.mark.parametrize("what", ["driver", "login node"])
def test_no_job_outlives_the_driver(
    hosts: Hosts, steered: Steered, what: str, capsys: pytest.CaptureFixture[str]
) -> None:
    other = occupy(hosts, "n2", 900)
    steered.order("hold")
    driver = start_driver(hosts, steered, "backend.slurm_jobs=2")
    driver.until(lambda: steered.holders() and jobs(hosts, "PENDING"))
    (process,) = psutil.Process(driver.process.pid).children()
    for each in [*(process.children() if what == "login node" else []), process]:
        each.kill()
    killed = time.monotonic()
    # With nothing left to cancel them, a queued job starts, finds no driver, and ends.
    wait_for(lambda: jobs(hosts) == [other], 20 if what == "driver" else 180)
    with capsys.disabled():
        print(f"(the last job ended after {time.monotonic() - killed:.0f} s)", end=" ")


def test_jobs_whose_workers_cannot_start(hosts: Hosts, steered: Steered) -> None:
    hosts.environment["DASK_JOBQUEUE__SLURM__PYTHON"] = "/bin/false"
    options = "backend.slurm_options=--mem-per-cpu 500 -J mine"
    said = start_driver(hosts, steered, "backend.slurm_jobs=3", options).finish(status=1)
    assert "before its workers reached the driver" in said and "named mine-" in said
    assert len(calls_of(hosts, "sbatch")) == 3


def test_a_job_that_slurm_refuses(hosts: Hosts, steered: Steered) -> None:
    line = ["wate-dist", "run", *steered.arguments, "backend=slurm", "backend.slurm_partition=gpu"]
    said = hosts.start("login", *line).finish(status=2)
    assert "nvalid partition" in said and "Traceback" not in said
