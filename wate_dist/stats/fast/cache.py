"""Where compiled kernels are kept. It survives read-only installs, and needs no Numba."""

import hashlib
import os
import platform
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from importlib import metadata
from pathlib import Path

_HERE = Path(__file__).parent


def _cache_homes() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield _HERE / "__pycache__"
    yield Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    yield Path(tempfile.gettempdir())


def _cache_folder() -> str | None:
    # Numba misses edits to callees in other files, so the name covers all kernel source.
    shared = ("models/families.py", "models/newton.py")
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


def machine() -> str:
    """A name for all else on which Numba's cache depends: versions, processor and files' times."""
    parts = [sys.version, metadata.version("numba"), platform.machine(), str(_HERE)]
    parts += [str(path.stat().st_mtime_ns) for path in sorted(_HERE.glob("*.py"))]
    with suppress(OSError):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        parts += sorted({x for x in lines if x.startswith(("model", "flags", "Features"))})
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:12]
