"""Every back end gives the same numbers, and survives what goes wrong on one machine."""

import gc
import ipaddress
import os
import pickle
import re
import signal
import socket
import subprocess
import sys
import weakref
from contextlib import suppress

import numpy as np
import pandas as pd
import psutil
import pytest
import yaml
from threadpoolctl import threadpool_info, threadpool_limits

from tests.processes import (
    IMPATIENT,
    alive,
    descendants,
    driver,
    ending,
    free_ports,
    heard,
    started,
    wait_for,
)
from tests.support import analyse, assert_same_numbers, assert_same_rows, command, patients, rows_of
from wate_dist.backends.protocol import BackendSettings, Job
from wate_dist.backends.scheduler import run_tasks

pytestmark = pytest.mark.slow

SIGKILL = 9  # Windows has no name for it, and must at least collect these tests
PARALLEL = ["multiprocessing", "ray", "dask"]
STUDY = ["+scenario=paper", "replicates=7", "resamples=20", "methods=all"]


@pytest.fixture(scope="module")
def serial_rows(tmp_path_factory):
    output = tmp_path_factory.mktemp("serial")
    assert command("run", *STUDY, "backend=serial", "shard_size=7", f"output={output}") == 0
    return rows_of(output)


@pytest.mark.parametrize(("backend", "size"), [("multiprocessing", 1), ("ray", 3), ("dask", 5)])
def test_same_rows(serial_rows, tmp_path, backend, size):
    assert (
        command("run", *STUDY, f"backend={backend}", f"shard_size={size}", f"output={tmp_path}")
        == 0
    )
    assert_same_rows(rows_of(tmp_path), serial_rows)


@pytest.mark.parametrize("backend", PARALLEL)
def test_distributed_resampling(backend):
    settings = {"methods": "all", "resamples": 650, "estimands": ["ATT", lambda e: e**2]}
    expected = analyse(patients(), **settings)
    assert_same_numbers(analyse(patients(), backend=backend, **settings), expected, 1e-12)


def test_distributed_resampling_of_several_arms():
    settings = {"treatment": "site", "reference": "east", "covariates": ["age"], "resamples": 210}
    here, there = (
        analyse(patients(), methods="boot1", backend=b, **settings) for b in ("serial", "ray")
    )
    assert_same_numbers(there, here, 1e-12)


def test_ray_fits_and_puts_the_scores_once_for_boot2(monkeypatch):
    import ray

    from wate_dist.analysis.weights import logistic

    fitted, put, real_fit, real_put = [], [], logistic.fit_scores, ray.put
    monkeypatch.setattr(
        logistic, "fit_scores", lambda *a: fitted.append(real_fit(*a)) or fitted[-1]
    )

    def spy(job):
        put.append(job)
        # A worker that refitted the scores would start from these coefficients, and go astray.
        fitted[0].model.coef[:] = float("nan")
        return real_put(job)

    monkeypatch.setattr(ray, "put", spy)
    result = analyse(patients(), methods="boot2", resamples=1000, backend="ray")
    assert len(fitted) == len(put) == 1
    ((bootstrap,), _) = put[0].shared
    assert not bootstrap.refitted
    assert (bootstrap.estimator.fixed[0] == fitted[0].e[0]).all()
    assert_same_numbers(result, analyse(patients(), methods="boot2", resamples=1000), 1e-12)


@pytest.mark.parametrize("backend", PARALLEL)
def test_a_killed_worker(steered, undisturbed, backend):
    steered.order("die-11")
    assert command("run", *steered.arguments, f"backend={backend}") == 0
    assert not (steered.controls / "die-11").exists()
    assert_same_rows(rows_of(steered.output), undisturbed)


@pytest.mark.parametrize(
    ("backend", "order", "words"),
    [
        *((backend, "hang-11", "task_timeout=4 seconds") for backend in ["serial", *PARALLEL]),
        ("multiprocessing", "crash-11", "TerminatedWorkerError"),
        ("dask", "crash-11", "(?i:worker)"),
    ],
)
def test_a_task_that_hangs_or_crashes_costs_one_replicate(
    steered, undisturbed, backend, order, words
):
    steered.order(order)
    limit = ["backend.task_timeout=4"] * ("hang" in order)
    with driver("run", *steered.arguments, f"backend={backend}", *limit) as process:
        status, errors = ending(process)
    assert status == 1
    assert re.search(f"1 task kept failing: steered replicate 11.*{words}(?s:.*) replay=11", errors)
    assert set(range(24)) - set(rows_of(steered.output).replicate) == {11}
    assert set(pd.read_csv(steered.output / "summary.csv").n_used) == {23}
    steered.release(order)
    assert command("run", *steered.arguments, "backend=serial") == 0
    assert_same_rows(rows_of(steered.output), undisturbed)


def test_a_worker_that_is_deaf_to_its_time_limit_is_ended():
    code = (
        "from wate_dist.backends import stops as t; t.GRACE_SECONDS = 0.2\n"
        "with t.time_limit(0.2, may_exit=True): sum(range(10**15))"
    )
    assert subprocess.run([sys.executable, "-c", code], timeout=60).returncode == 1


def test_a_hanging_generator_is_announced(steered):
    steered.order("hang-3")
    with driver("run", *steered.arguments, "backend=serial", prelude=IMPATIENT) as process:
        said = heard(process, "still waiting for 1 task (steered replicates 2-3)")
        assert "backend.task_timeout" in said
        heard(process, "still waiting for 1 task (steered replicates 2-3)")
        steered.release("hang-3")
        assert ending(process)[0] == 0


@pytest.mark.parametrize("flaw", ["a switch is gone", "2.51.2", "2.99.0"])
def test_a_ray_that_may_leave_loopback_is_not_embedded(flaw, monkeypatch, capsys):
    import ray

    from wate_dist.backends.ray.embedded import EMBEDDED

    EMBEDDED.close()  # an earlier test's shared Ray would put the switch back as it ended
    if flaw == "a switch is gone":
        monkeypatch.delattr(ray._private.ray_constants, "ENABLE_RAY_CLUSTER")
    else:
        monkeypatch.setattr(ray, "__version__", flaw)
    monkeypatch.setattr(ray, "init", lambda **_: pytest.fail("Ray was started"))
    assert [each.value for each in run_tasks(BackendSettings("ray", 1), Job(pow, 2), [3])] == [8]
    assert "Using backend=multiprocessing" in capsys.readouterr().err


def hosts_in_use(processes):
    hosts = set()
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            for each in process.net_connections("inet"):
                hosts |= {ipaddress.ip_address(end.ip) for end in (each.laddr, each.raddr) if end}
    return {getattr(host, "ipv4_mapped", None) or host for host in hosts}


@pytest.mark.parametrize(
    ("backend", "number"),
    [
        *((backend, signal.SIGINT) for backend in ["serial", *PARALLEL]),
        ("ray", signal.SIGTERM),
        ("ray", SIGKILL),
        ("multiprocessing", SIGKILL),
    ],
)
def test_a_stopped_driver_leaves_nothing_running_and_resumes(steered, undisturbed, backend, number):
    steered.order("hold")
    with driver("run", *steered.arguments, f"backend={backend}", "backend.workers=2") as process:
        wait_for(lambda: len(steered.shards()) >= 2)
        children = descendants(process)
        hosts = hosts_in_use([psutil.Process(process.pid), *children])
        assert all(host.is_loopback for host in hosts), hosts
        assert bool(hosts) == (backend in ("ray", "dask"))
        # A terminal sends Ctrl-C to the whole group.
        (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)
        status, errors = ending(process)
    wait_for(lambda: not alive(children), 20)  # left alone, Ray takes a minute
    if number != SIGKILL:
        assert status == 128 + number
        assert "same command again to resume" in errors
        assert "Traceback" not in errors

    kept = {path: path.stat().st_mtime_ns for path in steered.shards()}
    steered.release()
    assert command("run", *steered.arguments, "backend=serial", "shard_size=5") == 0
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
    assert_same_rows(rows_of(steered.output), undisturbed)


def test_tasks_in_flight_are_bounded():
    drawn = []
    items = (drawn.append(i) or i for i in range(10**9))
    outcomes = run_tasks(BackendSettings("multiprocessing", 2), Job(pow, 2), items)
    results = [next(outcomes) for _ in range(20)]
    outcomes.close()
    assert all(each.value == 2**each.item for each in results)
    assert len(drawn) <= 22


@pytest.mark.parametrize("backend", ["multiprocessing", "ray"])
def test_results_are_freed_without_the_garbage_collector(backend):
    outcomes = run_tasks(BackendSettings(backend, 2), Job(np.full, 3), range(60))
    gc.disable()
    try:
        results = [weakref.ref(each.value) for each in outcomes]
        assert len(results) == 60 and sum(each() is not None for each in results) < 10
    finally:
        gc.enable()


def test_a_task_has_one_blas_thread_and_the_caller_keeps_its_own():
    def threads(*_):
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2):
        assert [Job(threads, None).run(item) for item in range(2)] == [{1}, {1}]
        assert threads() == {2}


def test_a_worker_with_another_version_refuses():
    job = pickle.loads(pickle.dumps(Job(pow, 2, version="0.0.1")))
    (outcome,) = run_tasks(BackendSettings("serial"), job, [1])
    assert "one version on every node" in outcome.error


def test_dask_by_address(steered, undisturbed, capsys):
    (port,) = free_ports(1)
    address, quiet = f"tcp://127.0.0.1:{port}", {"stderr": subprocess.DEVNULL}
    dask, local = [sys.executable, "-m", "dask"], ["--host=127.0.0.1", "--no-dashboard"]
    local += ["--dashboard-address=127.0.0.1:0"]
    line = ["run", *steered.arguments, "backend=dask", f"backend.address={address}"]
    with started(*dask, "scheduler", *local, f"--port={port}", **quiet) as scheduler:
        assert command(*line, "backend.no_workers_timeout=1") == 1
        assert "no workers in the Dask cluster" in capsys.readouterr().err
        with started(*dask, "worker", address, *local, "--nthreads=1", **quiet):
            assert command(*line) == 0
            steered.order("hold")
            with driver(*line, "replicates=40") as process:
                wait_for(steered.holders)
                scheduler.kill()
                status, errors = ending(process)
    assert status == 1 and errors.endswith("again to resume.\n")
    assert "Traceback" not in errors, errors
    assert_same_rows(rows_of(steered.output), undisturbed)


def test_a_head_that_answers_on_a_machine_with_no_node(steered, monkeypatch, capsys):
    from wate_dist.backends.ray import session

    monkeypatch.setattr(session, "_is_on_a_node", lambda: False)
    monkeypatch.setattr(session, "_NODE_SECONDS", 0)
    with socket.create_server(("127.0.0.1", 0)) as head:
        address = f"backend.address=127.0.0.1:{head.getsockname()[1]}"
        assert command("run", *steered.arguments, address) == 2
    assert "ray://127.0.0.1:10001" in capsys.readouterr().err


def test_slurms_keys(steered, monkeypatch, capsys):
    keys = ["backend.slurm_time=02:30:00", "backend.slurm_partition=a,b"]
    assert command("run", *steered.arguments, "backend=slurm", *keys, "--cfg", "job") == 0
    shown = yaml.safe_load(capsys.readouterr().out)["backend"]
    assert (shown["slurm_time"], shown["slurm_partition"]) == ("02:30:00", "a,b")
    assert BackendSettings(**shown | {"slurm_partition": None, "slurm_time": "01:00:00"}) == (
        BackendSettings("slurm")
    )
    assert command("run", *steered.arguments, *keys) == 2
    assert "Set backend=slurm" in capsys.readouterr().err
    monkeypatch.setenv("PATH", str(steered.controls))
    assert command("run", *steered.arguments, "backend=dask", "backend.slurm_jobs=2") == 2
    assert "no sbatch" in capsys.readouterr().err
