"""A Ray cluster of several nodes on loopback, whose head has no CPUs.

It runs as a program, since Ray reads its privacy settings when it is imported.
"""

import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

from tests.processes import started
from wate_dist.backends.ray.embedded import import_ray, private_environment, starting_quickly


class Cluster:
    def __init__(self, process, environment):
        self.process, self.environment = process, environment
        self.address = self._answer()

    def _answer(self):
        return next(line.split()[1] for line in self.process.stdout if line.startswith("answer "))

    def ask(self, request):
        """`add NAME`, `remove NAME` or `demand now`."""
        print(request, file=self.process.stdin, flush=True)
        return self._answer()


@contextmanager
def ray_cluster():
    with tempfile.TemporaryDirectory(prefix="wd", dir="/tmp", ignore_cleanup_errors=True) as home:
        environment = private_environment(Path(home)) | {"RAY_TMPDIR": home}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": None}
        with started(sys.executable, "-m", __name__, environment=environment, **pipes) as process:
            yield Cluster(process, environment)


def serve():
    from ray.autoscaler.v2.sdk import get_cluster_status
    from ray.cluster_utils import Cluster

    cluster, nodes = Cluster(), {}
    small = {"object_store_memory": 100 * 2**20, "include_dashboard": False}
    cluster.add_node(num_cpus=0, **small)
    print("answer", cluster.address, flush=True)
    for line in sys.stdin:
        (verb, name), answer = line.split(), "done"
        if verb == "add":
            os.environ["TEST_NODE"] = name
            nodes[name] = cluster.add_node(num_cpus=1, **small)
        elif verb == "remove":
            cluster.remove_node(nodes.pop(name), allow_graceful=False)
        else:
            demands = get_cluster_status(cluster.address).resource_demands.ray_task_actor_demand
            answer = sum(bundle.count for each in demands for bundle in each.bundles_by_count)
        print("answer", answer, flush=True)


if __name__ == "__main__":
    with starting_quickly(import_ray()):
        serve()
