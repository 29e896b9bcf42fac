"""Outlives a driver that is killed, to end its embedded Ray, which would linger for a minute."""

import os
import select
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import psutil


@contextmanager
def cleaned_up_if_killed(scratch: str) -> Iterator[None]:
    """`scratch` is this Ray's own random folder, by which its processes are known."""
    # In a session of its own, Ctrl-C passes it by. -P keeps this folder's modules off its path.
    with subprocess.Popen(
        [sys.executable, "-P", __file__],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        text=True,
        start_new_session=True,
    ) as watcher:
        print(scratch, file=watcher.stdin, flush=True)
        try:
            yield
        finally:
            watcher.kill()


def _rays_processes(driver: psutil.Process, scratch: str) -> Iterator[psutil.Process]:
    with suppress(psutil.Error):
        for child in driver.children():
            with suppress(psutil.Error):
                if any(scratch in argument for argument in child.cmdline()):
                    yield from [child, *child.children(recursive=True)]


def _watch() -> None:
    driver, scratch = psutil.Process(os.getppid()), sys.stdin.readline().strip()
    started: set[psutil.Process] = set()
    # They are noted as they come, since orphans cannot be traced. The pipe closes with the driver.
    while scratch and not select.select([sys.stdin], [], [], 0.5)[0]:
        started.update(_rays_processes(driver, scratch))
    for process in started:
        with suppress(psutil.Error):
            process.kill()
    shutil.rmtree(scratch, ignore_errors=True)


if __name__ == "__main__":
    _watch()
