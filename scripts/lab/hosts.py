"""Hosts on one bridge, each with its own address, name, /tmp, home and process ids."""

import os
import subprocess
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from subprocess import PIPE
from typing import Any

import psutil

from tests.processes import wait_for

NAMES = ("head", "login", "n1", "n2", "store")
_FIRST_PROCESS = """
hostname "$1"
mount -t sysfs none /sys  # which also hides this machine's cgroups
for folder in /tmp /dev/shm /run/munge; do mount -t tmpfs -o mode=1777 none $folder; done
mkdir "$HOME"
echo '{}' >"$HOME/ray_bootstrap_config.yaml"  # or a Ray head asks cloud metadata addresses
echo ready
while :; do sleep 3600 & wait; done  # and collects orphans
"""


def _ip(line: str) -> None:
    subprocess.run(["ip", *line.split()], check=True)


def _if_there(end: Callable[..., object], *arguments: str) -> None:
    """A host that was killed has taken its link with it."""
    with suppress(psutil.NoSuchProcess, subprocess.CalledProcessError):
        end(*arguments)


class Hosts(ExitStack):
    """`folder` is the one that all hosts share. It holds the daemons' logs too."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        if "IN_LAB" not in os.environ or subprocess.check_output(["ip", "route"]):
            raise RuntimeError("These trials need an isolated network. Start them with `make lab`.")
        self.folder, self.environment = folder, dict(os.environ)
        self._first_processes: dict[str, psutil.Process] = {}

    def _replace_file(self, path: str, text: str) -> None:
        (copy := self.folder / Path(path).name).write_text(text)
        subprocess.run(["mount", "--bind", copy, path], check=True)
        self.callback(subprocess.run, ["umount", path], check=True)

    def boot(self) -> None:
        addresses = {name: f"10.77.0.{number}" for number, name in enumerate(NAMES, 1)}
        lines = [f"{address} {name}\n" for name, address in addresses.items()]
        self._replace_file("/etc/hosts", "".join(["127.0.0.1 localhost\n", *lines]))
        self._replace_file("/etc/nsswitch.conf", "passwd: files\ngroup: files\nhosts: files\n")
        Path("/run/munge").mkdir(exist_ok=True)
        _ip("link add bridge0 up type bridge")
        self.callback(_ip, "link delete bridge0")
        for name, address in addresses.items():
            self._boot(name, address)

    def _boot(self, name: str, address: str) -> None:
        own = ["--net", "--mount", "--uts", "--ipc", "--pid", "--fork", "--mount-proc"]
        line = ["unshare", *own, "bash", "-ec", _FIRST_PROCESS, "-", name]
        parent = self.enter_context(subprocess.Popen(line, stdout=PIPE, stderr=PIPE))
        assert parent.stdout and parent.stdout.readline() == b"ready\n"
        (first,) = psutil.Process(parent.pid).children()
        self._first_processes[name] = first
        self.callback(_if_there, first.kill)  # and with it, all else on that host
        _ip(f"link add to-{name} master bridge0 up type veth peer name eth0 netns {first.pid}")
        self.callback(_if_there, _ip, f"link delete to-{name}")
        for setting in ("link set lo up", f"addr add {address}/24 dev eth0", "link set eth0 up"):
            self.run(name, "ip", *setting.split())

    def wire(self, host: str, state: str) -> None:
        """Set a link `down` or `up` at the bridge, so that nobody is told."""
        _ip(f"link set to-{host} {state}")

    def kill(self, host: str) -> None:
        """End all that runs there, with no warning."""
        self._first_processes[host].kill()

    def start(self, host: str, *command: object, log: str | None = None) -> "Command":
        entry = ["nsenter", "-t", self._first_processes[host].pid, "-n", "-m", "-u", "-i", "-p"]
        line = [*entry, "env", "-C", self.folder, *command]
        path = self.folder / f"{log or f'{host}-{Path(str(command[0])).name}'}.log"
        return Command([str(part) for part in line], self.environment, path)

    def run(self, host: str, *command: object) -> str:
        return self.start(host, *command, log="last-command").finish()

    def succeeds(self, host: str, *command: object) -> bool:
        return self.start(host, *command, log="last-command").process.wait() == 0

    def files(self, host: str, pattern: str) -> list[Path]:
        return list(Path(f"/proc/{self._first_processes[host].pid}/root").glob(pattern))


class Command:
    def __init__(self, line: list[str], environment: dict[str, str], log: Path) -> None:
        self._log = log
        with log.open("w") as file:
            self.process = subprocess.Popen(
                line, env=environment, stdin=subprocess.DEVNULL, stdout=file, stderr=file
            )

    @property
    def output(self) -> str:
        return self._log.read_text()

    def until(self, condition: Callable[[], Any], seconds: float = 180) -> None:
        """Wait for something that this command should bring about before it ends."""
        wait_for(lambda: condition() or self.process.poll() is not None, seconds)
        assert condition(), self.output

    def says(self, words: str, seconds: float = 180) -> None:
        self.until(lambda: words in self.output, seconds)

    def finish(self, status: int = 0, seconds: float = 300) -> str:
        assert self.process.wait(seconds) == status, self.output
        return self.output
