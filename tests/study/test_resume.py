"""A stored study is finished, extended and protected."""

import json
import shutil
import signal
import time

import pandas as pd
import pytest

from tests.processes import SHORT_LEASE, driver, ending, wait_for
from tests.store.pauses import wake_after_a_successor
from tests.support import KEYS, ROOT, assert_same_rows, command, contents, rows_of, text_of
from wate_dist import load_study
from wate_dist.store import lease
from wate_dist.store.shards import LIMITS

pytestmark = pytest.mark.slow


def run(steered, *changes):
    return command("run", *steered.arguments, "backend=serial", *changes)


def test_extending_computes_only_what_is_missing(steered, undisturbed):
    assert run(steered, "replicates=9") == 0
    written = {path: path.stat().st_mtime_ns for path in steered.shards()}
    assert run(steered, "shard_size=7", "methods=[sand,boot2,boot1]") == 0
    assert written == {path: path.stat().st_mtime_ns for path in written}
    assert len(steered.shards()) == len(written) + 3
    assert_same_rows(rows_of(steered.output), undisturbed)
    assert set(pd.read_csv(steered.output / "summary.csv").n_used) == {24}


def test_an_edited_manifest_is_named_as_the_cause(tmp_path, capsys):
    shutil.copytree(ROOT / "tests" / "stored" / "format-1", tmp_path, dirs_exist_ok=True)
    manifest = tmp_path / "manifest.json"
    manifest.write_text(text_of(manifest).replace('"level": 0.95', '"level": 0.9'))
    assert command("aggregate", f"output={tmp_path}") == 2
    assert "If that file was edited, restore it" in capsys.readouterr().err


def test_fewer_replicates_lose_nothing(steered, undisturbed):
    assert run(steered) == run(steered, "replicates=4") == 0
    assert_same_rows(rows_of(steered.output), undisturbed)


@pytest.mark.parametrize("change", ["seed=1", "resamples=30", "sample_size=99", "methods=[sand]"])
def test_other_settings_are_refused_and_change_nothing(steered, change, capsys):
    assert run(steered, "replicates=2") == 0
    before = contents(steered.output)
    assert run(steered, change) == 2
    assert change.partition("=")[0] + " (stored" in capsys.readouterr().err
    assert contents(steered.output) == before


def flip_a_bit(data):
    middle = len(data) // 4
    return data[:middle] + bytes([data[middle] ^ 4]) + data[middle + 1 :]


@pytest.mark.parametrize("damage", [lambda data: data[:-9], lambda data: b"", flip_a_bit])
def test_a_damaged_shard_is_reported_and_recomputed(steered, undisturbed, damage, capsys):
    assert run(steered) == 0
    shard = steered.shards()[3]
    shard.write_bytes(damage(shard.read_bytes()))
    assert command("aggregate", f"output={steered.output}") == 0
    assert "unfinished: 22 of 24" in capsys.readouterr().out
    assert run(steered, "shard_size=1") == 0
    assert shard.name in capsys.readouterr().err
    assert (steered.output / "set_aside" / shard.name).exists()
    assert_same_rows(rows_of(steered.output), undisturbed)


@pytest.mark.parametrize("seed", [0, 1], ids=["overlapping", "foreign"])
def test_no_replicate_counts_twice(steered, undisturbed, tmp_path, seed):
    assert run(steered) == run(steered, "shard_size=5", f"seed={seed}", f"output={tmp_path}/b") == 0
    shutil.copytree(tmp_path / "b/replicates", steered.output / "replicates", dirs_exist_ok=True)
    assert command("aggregate", f"output={steered.output}") == 0
    assert pd.read_csv(steered.output / "summary.csv").n_used.max() <= 24
    assert run(steered) == 0
    assert_same_rows(rows_of(steered.output), undisturbed)


def test_a_second_driver_is_refused(steered, undisturbed, capsys):
    steered.order("hold")
    with driver("run", *steered.arguments, "backend=serial") as first:
        wait_for(steered.shards)
        assert run(steered) == 1
        assert f"Another driver (process {first.pid}" in capsys.readouterr().err
        steered.release()
        assert ending(first)[0] == 0
    assert_same_rows(rows_of(steered.output), undisturbed)


def test_a_driver_that_wakes_after_its_successor_adds_nothing(steered, undisturbed):
    status, errors = wake_after_a_successor(steered, steered.shards)
    assert (status, "lost its hold" in errors) == (1, True)
    assert_same_rows(rows_of(steered.output), undisturbed)


@pytest.mark.parametrize("intruder", [False, True])
def test_after_a_gap_its_own_token_is_not_enough(steered, undisturbed, intruder):
    steered.order("hold")
    with driver("run", *steered.arguments, "backend=serial", prelude=SHORT_LEASE) as process:
        wait_for(lambda: len(steered.shards()) == 4)
        process.send_signal(signal.SIGSTOP)
        if intruder:  # as if a renewal had landed after a successor's work
            (steered.output / "replicates/steered-0000008-0000023.parquet").touch()
        time.sleep(2.5)
        steered.release()
        process.send_signal(signal.SIGCONT)
        assert ending(process)[0] == int(intruder)
    if intruder:
        assert len(steered.shards()) == 5
    else:
        assert_same_rows(rows_of(steered.output), undisturbed)


@pytest.mark.parametrize("name", ["summary.csv", "report.html", "tables/coverage.csv"])
def test_a_users_own_file_is_not_overwritten(steered, name):
    (steered.output / name).parent.mkdir(parents=True)
    (steered.output / name).write_text("mine")
    with driver("run", *steered.arguments, "backend=serial") as process:
        status, errors = ending(process)
    assert (status, f"has {name}" in errors) == (2, True)
    assert contents(steered.output) == {steered.output / name: b"mine"}


def test_the_lease_of_a_lost_machine_expires(steered, monkeypatch):
    monkeypatch.setattr(lease, "EXPIRY_SECONDS", 0.5)
    steered.output.mkdir()
    (steered.output / lease.NAME).write_text('{"machine": "elsewhere", "pid": 1, "token": "a"}')
    assert run(steered) == 0
    assert not (steered.output / lease.NAME).exists()


def test_a_full_disk(steered, undisturbed):
    assert run(steered, "replicates=4") == 0

    import resource  # which Windows lacks

    def limit():  # room for the manifest, but not for a shard of 20 replicates
        resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))

    arguments = [*steered.arguments, "backend=serial", "shard_size=20"]
    with driver("run", *arguments, preexec_fn=limit) as process:
        status, errors = ending(process)
    assert (status, "Free some space" in errors, "Traceback" in errors) == (1, True, False)
    assert rows_of(steered.output).replicate.max() == 3
    assert run(steered) == 0
    assert_same_rows(rows_of(steered.output), undisturbed)


@pytest.fixture
def stored(tmp_path):
    """A study that format 1 wrote. Every later version must read, and extend, this one."""
    return shutil.copytree(ROOT / "tests" / "stored" / "format-1", tmp_path / "study")


FORMAT_1 = ["+scenario=model5", "resamples=10", "methods=all", "estimands=[ATE,ATO]", "seed=7"]


def test_format_1_is_read(stored):
    expected = pd.read_csv(stored / "summary.csv")
    (stored / "summary.csv").unlink()
    assert command("aggregate", f"output={stored}") == 0
    pd.testing.assert_frame_equal(pd.read_csv(stored / "summary.csv")[list(expected)], expected)


def test_format_1_is_extended_with_the_same_random_streams(stored, tmp_path):
    for output in (stored, tmp_path / "fresh"):
        arguments = [*FORMAT_1, "sample_size=200", "replicates=5", "backend=serial"]
        assert command("run", *arguments, f"output={output}") == 0
    fresh = rows_of(tmp_path / "fresh").query("method != 'jack_skew'").reset_index(drop=True)
    pd.testing.assert_frame_equal(rows_of(stored), fresh.drop(columns=LIMITS), rtol=1e-6)
    read = load_study(stored).replicates().sort_values(KEYS, ignore_index=True)
    pd.testing.assert_frame_equal(read, fresh, rtol=1e-6)


@pytest.mark.parametrize("arguments", [["run", *FORMAT_1], ["aggregate"], ["report"]])
def test_a_newer_format_is_refused(stored, arguments, capsys):
    (stored / "manifest.json").write_text(json.dumps({"format_version": 5}))
    before = contents(stored)
    assert command(*arguments, f"output={stored}") == 2
    assert "format version 5" in capsys.readouterr().err
    assert contents(stored) == before
