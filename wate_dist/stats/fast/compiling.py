"""Compiles the kernels once for a machine, in two processes, while others wait or start up.

If this cannot be done, nothing is lost: each kernel is then compiled where it is first used.
"""

import functools
import importlib
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from wate_dist.notices import say, say_once
from wate_dist.stats.fast.cache import CACHE_FOLDER, source_times

_PARTS = ("refits", "sums")  # of `rehearsal`: each in its own process


@functools.cache
def _mark() -> Path | None:
    return None if CACHE_FOLDER is None else Path(CACHE_FOLDER, f"compiled-{source_times()}")


def _numbas_fault() -> str | None:
    try:
        numba: Any = importlib.import_module("numba")
        if numba.config.DISABLE_JIT:
            return "NUMBA_DISABLE_JIT is set"
        importlib.import_module(f"{__package__}.lanes")  # it extends Numba, so a new one may differ
    except Exception as error:
        return f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0].rstrip('.')}"
    return None


@functools.cache
def numba_works() -> bool:
    """Imports Numba, which takes a moment."""
    if fault := _numbas_fault():
        say_once(
            f"Numba cannot be used ({fault}). The bootstraps run in NumPy, which gives the same "
            "numbers more slowly."
        )
    return fault is None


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
        # Kernels that were compiled with these versions show that Numba works, without its import.
        is_ready = mark and mark.exists() and "NUMBA_DISABLE_JIT" not in os.environ
        if not is_ready and numba_works() and mark and not mark.exists():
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
