"""Windows and macOS, as far as Linux can stand in for them."""

import os
import pathlib
import platform

import pytest

from tests.processes import driver, ending
from tests.support import assert_same_rows, command, patients, rows_of, text_of
from wate_dist.store.location import Folder

# Libraries have their own code for Windows, so they keep what they need on Linux.
WITHOUT_POSIX = """
import os, platform, signal, sys, warnings
import filelock, loky, numba, psutil
for name in ("SIGALRM", "SIGPIPE", "SIGHUP", "setitimer", "ITIMER_REAL"):
    delattr(signal, name)
for name in ("getuid", "killpg", "setsid"):
    delattr(os, name)
sys.modules["fcntl"] = sys.modules["resource"] = sys.modules["pwd"] = sys.modules["ray"] = None
platform.system = lambda: "Windows"
warnings.filterwarnings("error", category=EncodingWarning, module="wate_dist")
"""
STRICT = {"prelude": WITHOUT_POSIX, "environment": {"PYTHONWARNDEFAULTENCODING": "1"}}


@pytest.mark.slow
def test_the_default_back_end_falls_back_and_says_so(steered, undisturbed):
    with driver("run", *steered.arguments, **STRICT) as process:
        status, errors = ending(process)
    assert (status, "Using backend=multiprocessing" in errors) == (0, True), errors
    assert_same_rows(rows_of(steered.output), undisturbed)


@pytest.mark.slow
def test_a_time_limit_without_signals(steered):
    steered.order("hang-11")
    line = [*steered.arguments, "backend=serial", "backend.task_timeout=2"]
    with driver("run", *line, **STRICT) as process:
        status, errors = ending(process)
    assert (status, "steered replicate 11" in errors) == (1, True), errors


@pytest.mark.slow
def test_an_analysis_and_its_report(tmp_path):
    patients().rename(columns={"age": "âge"}).to_csv(path := tmp_path / "patients.csv")
    line = [f"data={path}", "treatment=z", "outcome=y", "covariates=[âge]", "methods=boot1"]
    with driver("analyze", *line, f"output={tmp_path}/out", **STRICT) as process:
        status, errors = ending(process)
    assert status == 0, errors
    assert "âge" in text_of(tmp_path / "out/report.html")


@pytest.mark.slow
def test_a_closed_pipe_without_sigpipe():
    reader, writer = os.pipe()
    os.close(reader)
    with driver("run", "+scenario=model2", "--cfg", "job", stdout=writer, **STRICT) as process:
        os.close(writer)
        status, errors = ending(process)
    assert (status, "Traceback" in errors) == (141, False), errors


def test_a_path_with_a_drive_and_backslashes(capsys):
    assert command("run", "+scenario=model2", r"output=C:\new\table", "--cfg", "job") == 0
    assert r"output: C:\new\table" in capsys.readouterr().out


def test_a_file_that_is_open_elsewhere_for_a_moment(tmp_path, monkeypatch):
    refusals, replace = [PermissionError()] * 2, pathlib.Path.replace

    def busy(self, target):
        if refusals:
            raise refusals.pop()
        return replace(self, target)

    monkeypatch.setattr(platform, "system", lambda: "Windows")
    monkeypatch.setattr(pathlib.Path, "replace", busy)
    Folder(str(tmp_path)).write("shard", b"rows")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"rows"]
