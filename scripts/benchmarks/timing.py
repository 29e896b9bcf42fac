"""Timing for the benchmarks. Rivals take turns, so that the machine's load hits them alike."""

import contextlib
import io
import re
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from wate_dist.__main__ import main


def seconds(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def alone(function: Callable[..., Any], *arguments: Any) -> Any:
    """In a process of its own, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def peak() -> float:
    """This process's peak memory, in GB. `getrusage` would start from its parent's."""
    return int(re.findall(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[0]) / 2**20


def medians(rounds: int, *rivals: Callable[[], float]) -> list[float]:
    """The median of what each rival measures, after a first round that warms caches."""
    measured = [[rival() for rival in rivals] for _ in range(1 + rounds)][1:]
    return [statistics.median(column) for column in zip(*measured, strict=True)]


def race(rounds: int, *actions: Callable[[], object]) -> list[float]:
    """The median seconds of each action."""
    return medians(rounds, *(lambda action=action: seconds(action) for action in actions))


def quietly(*arguments: object) -> None:
    """Run a command in this process, and show its output only if it fails."""
    output = io.StringIO()
    with contextlib.redirect_stdout(output), contextlib.redirect_stderr(output):
        status = main([str(argument) for argument in arguments])
    if status:
        raise SystemExit(output.getvalue())
