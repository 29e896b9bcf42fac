"""The `kernel` decorator: Numba compilation, with a disk cache that survives read-only installs."""

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])
_HERE = Path(__file__).parent
# Enough freedom to vectorize sums, while NaN and infinity keep their meaning.
_FASTMATH = {"reassoc", "contract", "nsz"}


def _cache_homes() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield _HERE / "__pycache__"
    yield Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    yield Path(tempfile.gettempdir())


def _cache_folder() -> str | None:
    # Numba misses edits to callees in other files, so the name covers all kernel source.
    shared = ("models/families.py", "models/newton.py", "variance/wild.py")
    constants = [_HERE.parent / name for name in shared]
    source = b"".join(path.read_bytes() for path in [*sorted(_HERE.glob("*.py")), *constants])
    user = os.getuid() if hasattr(os, "getuid") else 0
    name = f"wate_dist-{user}-{hashlib.sha256(source).hexdigest()[:12]}"
    for home in _cache_homes():
        folder = home / name
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        if folder.stat().st_uid == user:  # the cache holds code, so never load another user's
            return str(folder)
    return None


CACHE_FOLDER = _cache_folder()


def _compiled(function: F, **options: Any) -> F:
    config: Any = numba.config
    previous, config.CACHE_DIR = config.CACHE_DIR, CACHE_FOLDER
    try:
        options |= {"fastmath": _FASTMATH, "error_model": "numpy", "nogil": True}
        return cast(F, numba.njit(cache=CACHE_FOLDER is not None, **options)(function))
    finally:
        config.CACHE_DIR = previous


def kernel(function: F) -> F:
    """Compile `function` on first use."""
    return _compiled(function, _nrt=True)


def leaf(function: F) -> F:
    """A kernel that allocates nothing, so that its many array views need no reference counts."""
    return _compiled(function, _nrt=False, forceinline=True)
