"""How a process that computes is set up: one BLAS thread, and little time spent on memory."""

import atexit
import functools
import gc
import sys
import threading
from contextlib import AbstractContextManager, ExitStack

import numpy as np
from threadpoolctl import ThreadpoolController


@functools.cache
def keep_freed_memory() -> None:
    """glibc keeps up to twice the largest block yet freed, so free a large one, untouched.

    Without this, page faults take up to half of a bootstrap's time. Other allocators ignore it.
    """
    np.empty(2**24, np.uint8)


@functools.cache
def collect_garbage_seldom() -> None:
    """For a process of our own. Collecting among all that it imports takes half a second."""
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)


@functools.lru_cache(maxsize=1)
def _libraries(_modules: int) -> ThreadpoolController:
    """Finding them takes as long as a small analysis, so look again only after an import."""
    return ThreadpoolController()


class _SharedLimit:
    """The limit is the whole process's, so only the last thread to leave lifts it."""

    def __init__(self) -> None:
        self._lock, self._users, self._limits = threading.Lock(), 0, ExitStack()
        self._limited: ThreadpoolController | None = None

    def __enter__(self) -> None:
        with self._lock:
            if (libraries := _libraries(len(sys.modules))) is not self._limited:
                self._limits.enter_context(libraries.limit(limits=1, user_api="blas"))
            self._users, self._limited = self._users + 1, libraries

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limited = None
                self._limits.close()


_LIMIT = _SharedLimit()


def one_thread() -> AbstractContextManager[None]:
    return _LIMIT


def one_openmp_thread() -> AbstractContextManager[object]:
    """For learners. This limit is the calling thread's own."""
    return _libraries(len(sys.modules)).limit(limits=1, user_api="openmp")
