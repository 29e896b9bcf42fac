"""A study on an existing Ray cluster that gains and loses nodes."""

import pytest

from tests.processes import driver, ending, free_ports, wait_for
from tests.ray_cluster import ray_cluster
from tests.support import assert_same_rows, command, rows_of


@pytest.fixture(scope="module")
def cluster():
    with ray_cluster() as cluster:
        yield cluster


def joining(cluster, steered, **changes):
    arguments = [*steered.arguments, f"backend.address={cluster.address}"]
    return driver("run", *arguments, environment=cluster.environment | changes)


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
