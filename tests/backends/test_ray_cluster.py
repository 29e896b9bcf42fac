"""A study on an existing Ray cluster that gains and loses nodes."""

import sys
from contextlib import nullcontext, suppress
from unittest.mock import Mock

import psutil
import pytest

from tests.processes import (
    IMPATIENT,
    descendants,
    driver,
    ending,
    free_ports,
    heard,
    started,
    wait_for,
)
from tests.projects import project_study, write_project
from tests.ray_cluster import ray_cluster
from tests.support import assert_same_rows, command, rows_of
from wate_dist.backends.ray import session

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def cluster():
    with ray_cluster() as cluster:
        yield cluster


def joining(cluster, steered, **changes):
    arguments = [*steered.arguments, f"backend.address={cluster.address}"]
    return driver("run", *arguments, environment=cluster.environment | changes)


def test_a_cluster_with_no_workers(cluster, steered):
    arguments = [*steered.arguments, "backend.no_workers_timeout=4"]
    environment = cluster.environment | {"RAY_ADDRESS": cluster.address}
    with driver("run", *arguments, environment=environment, prelude=IMPATIENT) as process:
        heard(process, f"Running in the Ray cluster at {cluster.address} (from RAY_ADDRESS)")
        heard(process, "still waiting for workers")
        heard(process, "no_workers_timeout=4 seconds")
        assert ending(process)[0] == 1


def test_nodes_that_come_and_go(cluster, steered, undisturbed):
    steered.order("hold")
    with joining(cluster, steered) as process:
        wait_for(lambda: int(cluster.ask("demand now")) == 12)  # from a head with no CPUs
        cluster.ask("add first")
        wait_for(lambda: steered.nodes() == {"first"})
        cluster.ask("add second")
        wait_for(lambda: steered.nodes() == {"first", "second"})
        cluster.ask("remove first")  # with a held task on it
        steered.release()
        status, errors = ending(process)
    assert status == 0, errors
    assert_same_rows(rows_of(steered.output), undisturbed)
    wait_for(lambda: cluster.ask("demand now") == "0")


def test_a_callers_session_and_modules_that_the_nodes_lack(cluster, tmp_path):
    cluster.ask("add third")
    folder = write_project(tmp_path / "project")
    assert command("run", *project_study(folder), "backend=serial", f"output={tmp_path}/a") == 0
    # Once the driver has read them, the files are gone, as they are on another machine.
    code = f"""
import ray, shutil
from wate_dist.__main__ import main
from wate_dist.study import driver
start = driver.open_pool
driver.open_pool = lambda *a: shutil.rmtree({str(folder)!r}) or start(*a)
ray.init({cluster.address!r})
assert main() == 0 and ray.is_initialized()"""
    line = [sys.executable, "-c", code, "run", *project_study(folder), f"output={tmp_path}/b"]
    with started(*line, environment=cluster.environment) as process:
        status, errors = ending(process)
    assert (status, "the session that was already open" in errors) == (0, True), errors
    assert_same_rows(rows_of(tmp_path / "b"), rows_of(tmp_path / "a"))


def test_a_ray_dataset_in_parts(cluster):
    cluster.ask("add fourth")
    code = f"""
import ray
from tests.support import analyse, assert_same_numbers, patients
ray.init({cluster.address!r})
data = patients().sort_values("z")
dataset = ray.data.from_pandas([data[:150], data[150:]])
assert_same_numbers(analyse(dataset, partitioned=True, backend="ray"), analyse(data), 1e-9)"""
    with started(sys.executable, "-c", code, environment=cluster.environment) as process:
        status, errors = ending(process)
    assert status == 0, errors


def test_a_wrong_token_is_refused(cluster, steered):
    with joining(cluster, steered, RAY_AUTH_TOKEN="0" * 64) as process:
        status, errors = ending(process)
    assert status == 1
    assert "RAY_AUTH_TOKEN" in errors
    assert "Traceback" not in errors


def test_no_cluster_at_the_address(steered, capsys):
    (port,) = free_ports(1)
    assert command("run", *steered.arguments, f"backend.address=127.0.0.1:{port}") == 2
    assert "No Ray cluster answers" in capsys.readouterr().err


@pytest.mark.parametrize(("failures", "joins"), [(1, True), (2, False)])
def test_ray_clients_server_gets_a_second_try(failures, joins):
    ray = Mock(init=Mock(side_effect=[*[ConnectionAbortedError] * failures, None]))
    with nullcontext() if joins else pytest.raises(ConnectionAbortedError):
        session._connect(ray, "ray://127.0.0.1:10001")
    assert (ray.init.call_count, ray.shutdown.call_count) == (2, 1)


def test_a_lost_head(cluster, steered):
    """Last, since it ends the cluster."""
    steered.order("hold")
    cluster.ask("add fourth")
    with joining(cluster, steered) as process:
        wait_for(steered.shards)
        for each in descendants(cluster.process):
            with suppress(psutil.NoSuchProcess):
                each.kill()
        status, errors = ending(process)
    assert status == 1
    assert errors.endswith("Run the same command again to resume.\n")
    assert "no longer answers" in errors
    assert "Traceback" not in errors
