"""Ray and Dask on two workers, with the driver on the head and the results on S3."""

import time
from collections.abc import Callable
from dataclasses import replace

import pandas as pd
import pytest

from scripts.lab.hosts import Command, Hosts
from scripts.lab.services import WORKERS, start_dask, start_ray, start_s3
from tests.conftest import Steered
from tests.support import assert_same_rows, command, patients, rows_of

Start = Callable[[Hosts], list[str]]
on_both = pytest.mark.parametrize("start", [start_ray, start_dask], ids=["ray", "dask"])
_DOWNLOAD = "import s3fs; s3fs.S3FileSystem().get('studies/trial', 'copy', recursive=True)"
_UPLOAD = "import s3fs; s3fs.S3FileSystem().put('table', 'studies/table', recursive=True)"


def held_study(hosts: Hosts, study: Steered, *settings: str) -> Command:
    """A driver, once both workers are in the middle of a task."""
    study.order("hold")
    driver = hosts.start("head", "wate-dist", "run", *study.arguments, *settings, log="driver")
    driver.until(lambda: study.holders() == set(WORKERS))
    return driver


@on_both
def test_an_outage_of_s3(
    hosts: Hosts, steered: Steered, undisturbed: pd.DataFrame, start: Start
) -> None:
    start_s3(hosts)
    study = replace(steered, output="s3://studies/trial")
    driver = held_study(hosts, study, *start(hosts), "shard_size=1")
    hosts.wire("store", "down")
    steered.release()
    driver.says("has not answered")
    time.sleep(35)  # past the first notice of any wait
    hosts.wire("store", "up")
    said = driver.finish()
    assert "The cluster has 2 cores on 2 hosts." in said
    assert "task_timeout" not in said.partition("has not answered")[2]
    hosts.run("head", "python", "-c", _DOWNLOAD)
    assert_same_rows(rows_of(hosts.folder / "copy"), undisturbed)


@on_both
@pytest.mark.parametrize("limit", [[], ["backend.task_timeout=20"]], ids=["no limit", "a limit"])
def test_a_link_that_is_cut_for_good(
    hosts: Hosts,
    steered: Steered,
    undisturbed: pd.DataFrame,
    start: Start,
    limit: list[str],
    capsys: pytest.CaptureFixture[str],
) -> None:
    driver = held_study(hosts, steered, *start(hosts), *limit)
    hosts.wire("n1", "down")
    cut = time.monotonic()
    steered.release()
    driver.finish(seconds=120)
    with capsys.disabled():
        print(f"({time.monotonic() - cut:.0f} s after the cut)", end=" ")
    assert_same_rows(rows_of(steered.output), undisturbed)


def test_ray_from_a_login_node(hosts: Hosts, steered: Steered, undisturbed: pd.DataFrame) -> None:
    line = ["wate-dist", "run", *steered.arguments, *start_ray(hosts)]
    assert "ray://head:10001" in hosts.start("login", *line).finish(status=2, seconds=30)
    said = hosts.run("login", *line, "backend.address=ray://head:10001")
    assert "2 cores on 2 hosts" in said
    assert_same_rows(rows_of(steered.output), undisturbed)


@on_both
def test_a_table_in_parts_that_loses_a_worker(hosts: Hosts, start: Start) -> None:
    start_s3(hosts)
    data = patients(1_200_000).assign(clinic=lambda d: d.index % 500, batch=lambda d: d.index % 4)
    data.to_parquet(hosts.folder / "table", partition_cols=["site", "batch"])
    hosts.run("head", "python", "-c", _UPLOAD)
    line = ["analyze", "treatment=z", "outcome=y", "covariates=[age,income,site]", "cluster=clinic"]
    assert command(*line, f"data={hosts.folder}/table", f"output={hosts.folder}/whole") == 0

    line += ["data=s3://studies/table", "partitioned=true", "write_weights=true", *start(hosts)]
    driver = hosts.start("head", "wate-dist", *line, "output=s3://studies/trial", log="driver")
    driver.says("Pass ")
    hosts.kill("n1")
    said = driver.finish()
    assert "2 cores on 2 hosts" in said and "Pass " in said.partition("1 core on 1 host")[2]
    hosts.run("head", "python", "-c", _DOWNLOAD)
    whole, found = (pd.read_csv(hosts.folder / k / "estimates.csv") for k in ("whole", "copy"))
    assert_same_rows(found, whole)
    assert len(pd.read_parquet(hosts.folder / "copy" / "weights")) == len(data)


def test_an_analysis_on_ray(hosts: Hosts) -> None:
    patients().to_csv(data := hosts.folder / "patients.csv")
    line = ["analyze", f"data={data}", "treatment=z", "outcome=y", "covariates=[age,income]"]
    line += ["methods=all", "resamples=1000"]
    assert command(*line, "backend=serial", f"output={hosts.folder}/here") == 0
    hosts.run("head", "wate-dist", *line, *start_ray(hosts), "output=there")
    here, there = (pd.read_csv(hosts.folder / k / "estimates.csv") for k in ("here", "there"))
    assert_same_rows(there, here)
