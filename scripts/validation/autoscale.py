"""Ray's real autoscaler, on this machine's loopback, scales from no workers to finish a study."""

import json
import subprocess
import sys
import sysconfig
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from scripts.benchmarks.timing import quietly
from tests.processes import alive, descendants, driver, ending, free_ports, started, wait_for
from tests.support import assert_same_rows, rows_of
from wate_dist.backends.ray.embedded import private_environment

STUDY = ["+scenario=model2", "replicates=600", "shard_size=20"]
# Named by its class, since `type: fake_multinode` reads a file that Ray's wheel leaves out.
PROVIDER = {
    "type": "external",
    "module": "ray.autoscaler._private.fake_multi_node.node_provider.FakeMultiNodeProvider",
}
HEAD_ID = "f" * 51 + "00000"  # the id that the fake_multinode provider expects


def cluster_config(address: str) -> dict[str, object]:
    no_setup = dict.fromkeys(
        ["use_node_id_as_ip", "disable_node_updaters", "disable_launch_config_check"], True
    )
    stages = ["initialization", "setup", "head_setup", "worker_setup"]
    return {
        "cluster_name": "loopback",
        "max_workers": 2,
        "upscaling_speed": 1.0,
        "idle_timeout_minutes": 0.1,
        "provider": {**PROVIDER, **no_setup, "gcs_address": address, "launch_multiple": True},
        "head_node_type": "ray.head.default",
        "available_node_types": {
            "ray.head.default": {"resources": {"CPU": 0}, "node_config": {}, "max_workers": 0},
            "worker": {
                "resources": {"CPU": 1, "object_store_memory": 100 * 2**20},
                "node_config": {},
                "min_workers": 0,
                "max_workers": 2,
            },
        },
        "auth": {},
        "file_mounts": {},
        "cluster_synced_files": [],
        **{f"{stage}_commands": [] for stage in [*stages, "head_start_ray", "worker_start_ray"]},
    }


def workers(head: subprocess.Popen[str]) -> int:
    raylets = 0
    for process in alive(descendants(head)):
        with suppress(psutil.NoSuchProcess):  # the autoscaler may be ending it
            raylets += process.name() == "raylet"
    return raylets - 1  # the head has one


def main() -> None:
    (port,), ray = free_ports(1), Path(sysconfig.get_path("scripts"), "ray")
    with tempfile.TemporaryDirectory(prefix="wd", dir="/tmp", ignore_cleanup_errors=True) as home:
        config = Path(home, "cluster.json")
        config.write_text(json.dumps(cluster_config(f"127.0.0.1:{port}")))
        private = private_environment(Path(home)) | {"RAY_TMPDIR": home}
        fake = {"RAY_FAKE_CLUSTER": "1", "RAY_enable_autoscaler_v2": "1"}
        fake |= dict.fromkeys(
            ["RAY_CLOUD_INSTANCE_ID", "RAY_OVERRIDE_NODE_ID_FOR_TESTING"], HEAD_ID
        )
        options = [f"--port={port}", f"--autoscaling-config={config}", "--include-dashboard=false"]
        line = [ray, "start", "--head", "--block", "--num-cpus=0", *options]
        with started(*line, environment=private | fake, stderr=sys.stderr) as head:
            wait_for(lambda: any(Path(home).glob("ray/ray_current_cluster")))
            start = time.time()

            def reach(count: int) -> None:
                wait_for(lambda: workers(head) == count)
                print(f"{time.time() - start:3.0f} s: {count} workers")

            reach(0)
            settings = ["backend.address=auto", f"output={home}/scaled"]
            with driver("run", *STUDY, *settings, environment=private) as study:
                reach(2)
                status, errors = ending(study)
            if status:
                raise SystemExit(errors)
            print(f"{time.time() - start:3.0f} s: the study is done")
            reach(0)
        quietly("run", *STUDY, "backend=serial", f"output={home}/serial")
        assert_same_rows(rows_of(f"{home}/scaled"), rows_of(f"{home}/serial"))
        print("Its rows are those of a serial run.")


if __name__ == "__main__":
    main()
