"""Settings that keep a process from spending its time on managing memory."""

import atexit
import functools
import gc

import numpy as np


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
