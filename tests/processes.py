"""Drivers and servers as real processes, all on loopback, and each ended by its own id."""

import os
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager, suppress

import psutil

from tests.support import ROOT


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the awaited state never came"
        time.sleep(0.05)
    return value


def free_ports(count):
    with ExitStack() as stack:
        sockets = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [each.getsockname()[1] for each in sockets]


def descendants(process):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(process.pid).children(recursive=True)
    return []


def alive(processes):
    def running(process):
        with suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        return False

    return [process for process in processes if running(process)]


@contextmanager
def started(*arguments, environment=None, **options):
    """A process in a group of its own, as a shell would start it."""
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "cwd": ROOT} | options
    with subprocess.Popen(
        [str(argument) for argument in arguments],
        env=os.environ | (environment or {}),
        text=True,
        start_new_session=True,
        **pipes,
    ) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                for each in [*descendants(process), process]:
                    with suppress(psutil.NoSuchProcess):
                        each.kill()


# Preludes for a driver, which shorten its waits.
IMPATIENT = "from wate_dist import notices as n; n.FIRST_SECONDS = n.THEN_SECONDS = 1.5"
SHORT_LEASE = (
    "from wate_dist.store import lease as s; "
    "s.RENEW_SECONDS, s.GAP_SECONDS, s.EXPIRY_SECONDS = 0.4, 2, 3"
)


def driver(name, *arguments, prelude=None, **options):
    if prelude is None:
        return started(sys.executable, "-m", f"wate_dist.{name}", *arguments, **options)
    code = f"{prelude}\nfrom wate_dist.__main__ import main; raise SystemExit(main())"
    return started(sys.executable, "-c", code, name, *arguments, **options)


def heard(process, words):
    """The next line of standard error that has these words."""
    alarm = threading.Timer(120, process.kill)
    alarm.start()
    try:
        found = next((line for line in process.stderr if words in line), None)
    finally:
        alarm.cancel()
    assert found, f"it never said {words!r}"
    return found


def ending(process):
    """The exit status, and what went to standard error."""
    _, errors = process.communicate(timeout=180)
    return process.returncode, errors
