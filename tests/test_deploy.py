"""The files in deploy/, as far as they can be checked without a cloud."""

import json
import os
import re
import shlex
import subprocess
import sysconfig
from importlib import metadata
from pathlib import Path

import pytest
import yaml

from tests.processes import ending, started
from tests.support import ROOT, command, rows_of, text_of
from wate_dist.backends.ray.embedded import private_environment
from wate_dist.version import VERSION

pytestmark = pytest.mark.slow

DEPLOY = ROOT / "deploy"


def test_the_launcher_file_passes_rays_validation(monkeypatch):
    from ray.autoscaler._private.util import prepare_config, validate_config

    monkeypatch.chdir(ROOT)
    config = prepare_config(yaml.safe_load(text_of(DEPLOY / "aws-cluster.yaml")))
    validate_config(config)
    assert all(Path(source).exists() for source in config["file_mounts"].values())
    # Keys that are left out inherit these from Ray's defaults.
    assert not re.search(r"0\.0\.0\.0|ray-wheels", json.dumps(config))
    workers = config["available_node_types"]["spot"]
    assert workers["min_workers"] == 0
    assert workers["max_workers"] * workers["resources"]["CPU"] <= 5  # a new account's spot quota
    assert "IamInstanceProfile" not in workers["node_config"]


def test_the_role_reaches_one_prefix_and_one_cluster():
    statements = json.loads(text_of(DEPLOY / "aws-head-policy.json"))["Statement"]
    name = yaml.safe_load(text_of(DEPLOY / "aws-cluster.yaml"))["cluster_name"]
    for text in map(json.dumps, statements):
        assert not re.search(r'"\w+:\*"', text)
        assert '"s3:' not in text or "studies/*" in text
        assert "Terminate" not in text or f'ray-cluster-name": "{name}"' in text


def test_the_dockerfile_passes_hadolint():
    hadolint = Path(sysconfig.get_path("scripts"), "hadolint")
    result = subprocess.run([hadolint, DEPLOY / "Dockerfile"], capture_output=True, text=True)
    assert (result.returncode, result.stdout) == (0, "")


def test_the_rayjob_names_the_pinned_versions():
    text = text_of(DEPLOY / "rayjob.yaml")
    version = yaml.safe_load(text)["spec"]["rayClusterSpec"]["rayVersion"]
    assert f"ray=={version}" in text_of(ROOT / "constraints.txt").split()
    assert f"wate-dist:{VERSION}" in text
    assert metadata.version("wate_dist") == VERSION


@pytest.mark.parametrize("name", ["Dockerfile", "aws-cluster.yaml", "rayjob.yaml", "slurm.sbatch"])
def test_every_command_composes(name, capsys):
    lines = re.findall(r"wate-dist (run [^&'\n]*)", text_of(DEPLOY / name))
    assert lines
    assert name == "Dockerfile" or all("no_workers_timeout" in line for line in lines)
    for line in lines:
        assert command(*shlex.split(line.replace('"$@"', "")), "--cfg", "job") == 0
        assert "replicates:" in capsys.readouterr().out


SRUN = """#!/usr/bin/env bash
while [[ $1 == --* ]]; do echo "$1" >>"$SRUN_LOG"; shift; done
exec "$@"
"""


def test_the_slurm_script_with_a_stand_in_for_srun(tmp_path):
    """Ray refuses a second node on loopback, and the study goes on. `make lab` has real nodes."""
    (tmp_path / "srun").write_text(SRUN)
    (tmp_path / "srun").chmod(0o755)
    environment = private_environment(tmp_path) | {
        "PATH": os.pathsep.join([str(tmp_path), sysconfig.get_path("scripts"), os.environ["PATH"]]),
        "SRUN_LOG": str(tmp_path / "log"),
        "SLURMD_NODENAME": "127.0.0.1",
        "SLURM_JOB_NUM_NODES": "2",
        "SLURM_CPUS_PER_TASK": "1",
    }
    line = [DEPLOY / "slurm.sbatch", "replicates=2", "methods=sand", f"output={tmp_path}/out"]
    with started("bash", *line, environment=environment) as process:
        status, errors = ending(process)
    assert status == 0, errors
    assert "Ray has ended on" in errors and "1 core on 1 host" in errors
    assert rows_of(tmp_path / "out").scenario.nunique() == 5
    options = text_of(tmp_path / "log").split()
    assert {"--cpus-per-task=1", "--nodes=1", "--exclude=127.0.0.1"} <= set(options)
