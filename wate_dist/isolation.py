"""Running a user's code, which may warn, or draw from the global random generators."""

import random
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from wate_dist.errors import without_secrets

_ALONE = threading.RLock()  # warnings' filters and those generators are the whole process's


@contextmanager
def borrowed_globals() -> Iterator[list[warnings.WarningMessage]]:
    """Collects warnings in place of showing them, and puts the generators back afterwards."""
    with _ALONE, warnings.catch_warnings(record=True) as caught:
        warnings.resetwarnings()  # scikit-learn installs every filter again for each tree
        warnings.simplefilter("always")
        for category in (DeprecationWarning, PendingDeprecationWarning, ResourceWarning):
            warnings.simplefilter("ignore", category)  # as Python does
        states = random.getstate(), np.random.get_state()  # noqa: NPY002
        try:
            yield caught
        finally:
            random.setstate(states[0])
            np.random.set_state(states[1])  # noqa: NPY002


@contextmanager
def own_settings() -> Iterator[None]:
    """What one function does to the warning filters, or to NumPy's errors, ends with it.

    It starts with NumPy's defaults, whatever the process that it runs in has set.
    """
    with warnings.catch_warnings(), np.errstate(all="warn", under="ignore"):
        yield


def seed_globals(seed: int) -> int:
    """For the sake of libraries that fall back on them. Returns the seed."""
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    return seed


def failure_in_words(error: BaseException) -> str:
    """Version 0.2 stored a stopped worker as "failed with SystemExit: 1", so that is not reused."""
    verb = "raised" if isinstance(error, SystemExit) else "failed with"
    return without_secrets(f"{verb} {type(error).__name__}: {error}")
