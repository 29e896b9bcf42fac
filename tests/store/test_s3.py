"""Every command against a real S3 server."""

import time
from dataclasses import replace

import pandas as pd
import pytest
import s3fs

from tests.processes import driver, ending, wait_for
from tests.s3_server import BUCKET, S3Server
from tests.support import assert_same_rows, command, patients, rows_of


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with S3Server(tmp_path_factory.mktemp("s3")) as server:
        server.start()
        yield server


@pytest.fixture
def s3(server, monkeypatch):
    for key, value in server.environment.items():
        monkeypatch.setenv(key, value)
    return s3fs.S3FileSystem(use_listings_cache=False, skip_instance_cache=True)


def test_run_repair_aggregate_and_report(s3, steered, undisturbed, capsys):
    root = f"{BUCKET}/my run=1"
    study, output = replace(steered, output=f"s3://{root}"), f"output=s3://{root}"
    assert command("run", *study.arguments, "backend=serial", "replicates=10") == 0
    shard = s3.ls(f"{root}/replicates")[1]
    s3.pipe_file(shard, s3.cat_file(shard)[:500])
    assert command("aggregate", output) == 0
    assert "unfinished: 8 of 10" in capsys.readouterr().out

    assert command("run", *study.arguments, "backend=multiprocessing", "shard_size=5") == 0
    assert_same_rows(rows_of(root, filesystem=s3, partitioning=None), undisturbed)
    assert command("report", output) == 0
    assert b"complete: 24 of 24" in s3.cat_file(f"{root}/report.html")


def test_analyze_and_calibrate(s3):
    s3.pipe_file(f"{BUCKET}/patients.csv", patients().to_csv().encode())
    keys = [f"data=s3://{BUCKET}/patients.csv", "treatment=z", "outcome=y", "covariates=[age]"]
    keys += ["estimands=ATO", "methods=sand", "backend=serial"]
    for name, table, extra in (
        ("analyze", "estimates", []),
        ("calibrate", "summary", ["replicates=3"]),
    ):
        assert command(name, *keys, *extra, f"output=s3://{BUCKET}/{name}") == 0
        with s3.open(f"{BUCKET}/{name}/{table}.csv") as file:
            assert pd.read_csv(file).estimand.tolist() == ["ATO"]
        assert s3.exists(f"{BUCKET}/{name}/report.html")


@pytest.mark.parametrize(
    ("bucket", "secret", "remedy"),
    [("absent", None, "Create the bucket"), (BUCKET, "wrong", "Check the AWS credentials")],
)
def test_mistakes_show_before_computing(s3, steered, monkeypatch, capsys, bucket, secret, remedy):
    if secret:
        monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", secret)
    assert command("run", *replace(steered, output=f"s3://{bucket}/study").arguments) == 1
    assert remedy in capsys.readouterr().err
    assert not steered.nodes()


def test_the_server_restarts_mid_run(server, s3, steered, undisturbed):
    root = f"{BUCKET}/restarted"
    steered.order("hold")
    with driver("run", *replace(steered, output=f"s3://{root}").arguments, "backend=serial") as run:
        wait_for(lambda: len(s3.glob(f"{root}/replicates/*")) == 4)
        server.close()
        steered.release()
        time.sleep(3)
        assert run.poll() is None
        server.start()
        status, errors = ending(run)
    assert status == 0, errors
    assert_same_rows(rows_of(root, filesystem=s3), undisturbed)
