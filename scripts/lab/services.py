"""Ray, Dask, S3 and Slurm on the lab's hosts. The workers are n1 and n2."""

import secrets

from scripts.lab.hosts import Hosts
from tests.processes import wait_for
from wate_dist.backends.ray.embedded import NO_REPORTS

WORKERS = ("n1", "n2")
_MAKE_BUCKET = """
import boto3, contextlib
s3 = boto3.client("s3")
with contextlib.suppress(s3.exceptions.ClientError):
    s3.create_bucket(Bucket="studies")
s3.put_object(Bucket="studies", Key="ready", Body=b"x" * 5000)
"""
_SLURM_CONF = """
ClusterName=lab
SlurmctldHost=login
SlurmUser=root
StateSaveLocation=/tmp/state
SlurmctldPidFile=/tmp/slurmctld.pid
SlurmdPidFile=/tmp/slurmd.pid
SlurmdSpoolDir=/tmp/spool
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SlurmdParameters=config_overrides
ReturnToService=2
NodeName=n[1-2] CPUs=2 RealMemory=4096
PartitionName=all Nodes=ALL Default=YES MaxTime=INFINITE DefMemPerCPU=1024 State=UP
"""


def prepare_for_ray(hosts: Hosts) -> None:
    patient = {"RAY_worker_niceness": "0", "RAY_raylet_start_wait_time_s": "180"}  # on few cores
    hosts.environment |= NO_REPORTS | patient


def start_ray(hosts: Hosts) -> list[str]:
    """A head with no cores, and one core on each worker. Returns the driver's settings."""
    prepare_for_ray(hosts)
    hosts.environment |= {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
    head = ["--head", "--port=6379", "--num-cpus=0", "--include-dashboard=false"]
    roles = {"head": head} | {name: ["--address=head:6379", "--num-cpus=1"] for name in WORKERS}
    for name, role in roles.items():
        node = hosts.start(
            name, "ray", "start", "--block", "--object-store-memory=200000000", *role
        )
        node.until(lambda name=name: hosts.files(name, "tmp/ray/ray_current_cluster"))
    return ["backend=ray", "backend.address=head:6379"]


def start_dask(hosts: Hosts) -> list[str]:
    hosts.start("head", "dask", "scheduler", "--no-dashboard").says("Scheduler at")
    line = ["dask", "worker", "tcp://head:8786", "--nthreads=1", "--no-dashboard"]
    for worker in [hosts.start(name, *line) for name in WORKERS]:
        worker.says("Registered to")
    return ["backend=dask", "backend.address=tcp://head:8786"]


def start_s3(hosts: Hosts) -> None:
    """The bucket is s3://studies."""
    hosts.environment |= {
        "AWS_ENDPOINT_URL": "http://store:8333",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_ACCESS_KEY_ID": "tester",
        "AWS_SECRET_ACCESS_KEY": "not-a-secret",
    }
    options = ["-s3", "-ip=store", "-master.telemetry=false", "-master.volumeSizeLimitMB=64"]
    options += ["-dir=/tmp", "-s3.port.iceberg=0", "-s3.port.lance=0"]
    server = hosts.start("store", "weed", "server", *options)
    server.until(lambda: hosts.succeeds("head", "python", "-c", _MAKE_BUCKET))


def start_slurm(hosts: Hosts) -> None:
    """The controller is on login."""
    (conf := hosts.folder / "slurm.conf").write_text(_SLURM_CONF)
    (hosts.folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
    hosts.environment["SLURM_CONF"] = str(conf)
    hosts.run("login", "mungekey", "--create", "--keyfile=munge.key")
    munged = ["munged", "--foreground", "--force", f"--key-file={hosts.folder}/munge.key"]
    for name in ("login", *WORKERS):  # one each: a shared munged takes broadcasts for replays
        daemon = hosts.start(name, *munged, "--seed-file=/run/munge/seed")
        daemon.until(lambda name=name: hosts.succeeds(name, "munge", "-n"))
        hosts.run(name, "mkdir", "/tmp/state", "/tmp/spool")
    hosts.start("login", "slurmctld", "-D")
    for name in WORKERS:
        hosts.start(name, "slurmd", "-D")
    wait_for(lambda: hosts.run("login", "sinfo", "-h", "-o", "%D %t").strip() == "2 idle")


def jobs(hosts: Hosts, states: str = "PENDING,RUNNING,COMPLETING") -> list[str]:
    return hosts.run("login", "squeue", "-h", "-t", states, "-o", "%i").split()
