"""Compiles the kernels once for a machine, in two processes, while others wait or start up.

If this cannot be done, nothing is lost: each kernel is then compiled where it is first used.
"""

import functools
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from wate_dist.notices import say
from wate_dist.stats.fast.cache import CACHE_FOLDER, source_times

_PARTS = ("refits", "sums")  # of `rehearsal`: each in its own process


@functools.cache
def _mark() -> Path | None:
    return None if CACHE_FOLDER is None else Path(CACHE_FOLDER, f"compiled-{source_times()}")


def _start(part: str) -> subprocess.Popen[bytes]:
    code = (
        "import gc, os, sys; gc.disable(); sys.path[:] = sys.argv[1:]; "  # collecting costs a tenth
        f"import {__package__}.rehearsal as r; r.{part}(); os._exit(0)"
    )
    quiet = subprocess.DEVNULL
    line = [sys.executable, "-c", code, *map(str, sys.path)]
    return subprocess.Popen(line, stdin=quiet, stdout=quiet, stderr=quiet)


@contextmanager
def compiling() -> Iterator[Callable[[], None]]:
    """Start compiling, unless that has been done. Yields a function that waits for it."""
    mark, running = _mark(), []
    with ExitStack() as stack:
        if mark and not mark.exists():
            say("Compiling the bootstraps, which is done once on this machine.")
            with suppress(NotImplementedError, OSError):  # as where a file system has no locks
                from filelock import FileLock

                stack.enter_context(FileLock(mark.with_suffix(".lock")))
                for part in () if mark.exists() else _PARTS:
                    running.append(stack.enter_context(_start(part)))
                    stack.callback(running[-1].kill)

        def wait() -> None:
            if mark and len(running) == len(_PARTS) and not any(each.wait() for each in running):
                mark.touch()
            stack.close()

        yield wait


@functools.cache
def compile_once() -> None:
    with compiling() as wait:
        wait()
