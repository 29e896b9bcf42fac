"""Keeps a worker from handing its memory back to the system after every replicate."""

import functools

import numpy as np


@functools.cache
def keep_freed_memory() -> None:
    """glibc keeps up to twice the largest block yet freed, so free a large one, untouched.

    Without this, page faults take a tenth of a fresh worker's time. Other allocators ignore it.
    """
    np.empty(2**24, np.uint8)
