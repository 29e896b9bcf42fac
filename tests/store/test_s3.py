"""Every command against a real S3 server."""

import json
import signal
from contextlib import ExitStack
from dataclasses import replace

import pandas as pd
import pytest
import s3fs

from tests.processes import descendants, driver, ending, heard, wait_for
from tests.projects import project_study, write_project
from tests.s3_server import BUCKET, S3Server
from tests.store.other_servers import KINDS, proxy
from tests.store.pauses import wake_after_a_successor
from tests.study import living
from tests.support import (
    analyse,
    assert_same_numbers,
    assert_same_rows,
    command,
    patients,
    rows_of,
    text_of,
)
from wate_dist import RunError
from wate_dist.store import lease
from wate_dist.store.opening import open_location

pytestmark = pytest.mark.slow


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


def test_a_table_in_parts(s3):
    patients().to_parquet(f"{BUCKET}/table", partition_cols=["site"], filesystem=s3)
    for uri, partitioned in ((f"s3://{BUCKET}/table/", True), (f"s3://{BUCKET}/table/*/*", None)):
        assert_same_numbers(result := analyse(uri, partitioned=partitioned), analyse(patients()))
    patients().to_parquet(f"{BUCKET}/one.parquet", filesystem=s3)
    assert_same_numbers(analyse(f"s3://{BUCKET}/one.parquet"), result)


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


def test_a_driver_that_wakes_after_its_successor_adds_nothing(s3, steered, undisturbed):
    root = f"{BUCKET}/paused"
    study = replace(steered, output=f"s3://{root}")
    status, errors = wake_after_a_successor(study, lambda: s3.glob(f"{root}/replicates/*"))
    assert (status, "lost its hold" in errors) == (1, True)
    assert_same_rows(rows_of(root, filesystem=s3), undisturbed)


def test_a_users_own_file_an_edited_import_and_a_failed_replicate(s3, tmp_path):
    folder, root = write_project(tmp_path / "project"), f"{BUCKET}/own"

    def run(*more):
        line = [*project_study(folder), "backend=serial", f"output=s3://{root}", *more]
        with driver("run", *line) as process:
            return ending(process)

    s3.pipe_file(f"{root}/summary.csv", b"mine")
    assert (run()[0], s3.cat_file(f"{root}/summary.csv")) == (2, b"mine")
    s3.rm_file(f"{root}/summary.csv")
    scores = folder / "own_scores.py"
    scores.write_text(
        text_of(scores).replace("    return", "    assert x[0] < 1, 'oops'\n    return")
    )
    assert run("replicates=30")[0] == 0
    assert b"oops" in s3.cat_file(f"{root}/failed_replicates.csv")
    (folder / "own_parts/sizes.py").write_text("SD = 50\n")
    assert "no longer comes out" in run("replicates=40")[1]


def test_ctrl_c_stops_a_driver_whose_server_is_silent(server, s3, steered):
    root = f"{BUCKET}/interrupted"
    steered.order("hold")
    with driver("run", *replace(steered, output=f"s3://{root}").arguments, "backend=serial") as run:
        wait_for(lambda: s3.glob(f"{root}/replicates/*"))
        parts = [server.process, *descendants(server.process)]
        try:
            for part in parts:
                part.send_signal(signal.SIGSTOP)
            steered.release()
            heard(run, "has not answered")
            run.send_signal(signal.SIGINT)
            status = run.wait(45)  # waiting the outage out would take two minutes
        finally:
            for part in parts:
                part.send_signal(signal.SIGCONT)
        assert (status, "Traceback" in ending(run)[1]) == (130, False)


def test_the_server_restarts_mid_run(server, s3, steered, undisturbed):
    root = f"{BUCKET}/restarted"
    steered.order("hold")
    with driver("run", *replace(steered, output=f"s3://{root}").arguments, "backend=serial") as run:
        wait_for(lambda: len(s3.glob(f"{root}/replicates/*")) == 4)
        server.close()
        steered.release()
        assert "Retrying, for up to" in heard(run, "has not answered")
        server.start()
        status, errors = ending(run)
    assert status == 0, errors
    assert_same_rows(rows_of(root, filesystem=s3), undisturbed)


@pytest.fixture
def behaving_as(server, s3, monkeypatch):
    with ExitStack() as stack:

        def redirect(kind):
            monkeypatch.setenv("AWS_ENDPOINT_URL", stack.enter_context(proxy(server, kind)))

        yield redirect


@pytest.mark.parametrize("kind", ["ceph", "refusing", "ignoring", "never matching"])
def test_a_study_on_another_server(s3, behaving_as, kind, steered, undisturbed, capsys):
    behaving_as(kind)
    root = f"{BUCKET}/{kind}"
    line = [*replace(steered, output=f"s3://{root}").arguments, "backend=serial", "shard_size=12"]
    # A driver that was killed on this machine has left its lease, which must be written over.
    left = {"machine": lease._machine(), "pid": 2**30, "token": "dead"}
    s3.pipe_file(f"{root}/.lease", json.dumps(left).encode())
    assert command("run", *line) == 0
    assert_same_rows(rows_of(root, filesystem=s3), undisturbed)
    assert capsys.readouterr().err.count("has no conditional writes") == (kind != "ceph")
    assert not s3.glob(f"{root}/.*")


@pytest.mark.parametrize("kind", KINDS)
def test_a_lease_is_renewed_and_keeps_a_second_driver_out(behaving_as, kind, monkeypatch):
    behaving_as(kind)
    monkeypatch.setattr(lease, "RENEW_SECONDS", 0.2)
    uri = f"s3://{BUCKET}/held {kind}"
    with lease.Lease(open_location(uri)) as held:
        with pytest.raises(RunError, match="Another driver"), lease.Lease(open_location(uri)):
            pass
        held.check()


def test_a_server_that_knows_no_checksums(behaving_as, monkeypatch):
    behaving_as("without checksums")
    with pytest.raises(RunError, match="AWS_REQUEST_CHECKSUM_CALCULATION=when_required"):
        open_location(f"s3://{BUCKET}/old").write("file", b"rows")
    monkeypatch.setenv("AWS_REQUEST_CHECKSUM_CALCULATION", "when_required")
    (location := open_location(f"s3://{BUCKET}/old")).write("file", b"rows")
    assert location.read("file") == b"rows"


@pytest.mark.parametrize("kind", ["standard", "ceph"])
@pytest.mark.parametrize("before", [None, b"expired"])
def test_of_two_claims_that_both_saw_a_free_lease_one_wins(server, behaving_as, kind, before):
    behaving_as(kind)
    prefix = f"race-{kind}-{bool(before)}"
    first = open_location(f"s3://{BUCKET}/{prefix}")
    if before:
        first.write("lease", before)

    def overtaken(content):
        """A rival writes between this one's reading and its writing."""
        server.client.put_object(Bucket=BUCKET, Key=f"{prefix}/lease", Body=b"rival")
        return content == before

    assert not first.write_if("lease", b"mine", overtaken)
    assert first.read("lease") == b"rival"
    assert first.write_if("lease", b"mine", lambda content: content == b"rival")


def test_a_study_is_lived_through(s3):
    root = f"{BUCKET}/living"
    living.live_through(
        f"s3://{root}", lambda: pd.read_parquet(f"{root}/replicates", filesystem=s3)
    )
