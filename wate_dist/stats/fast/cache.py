"""Where compiled kernels are kept. It survives read-only installs, and needs no Numba."""

import hashlib
import os
import platform
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from importlib import metadata
from importlib.machinery import PathFinder
from pathlib import Path

_HERE = Path(__file__).parent


def _cache_homes() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield _HERE / "__pycache__"
    yield Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    yield Path(tempfile.gettempdir())


def _processor() -> list[str]:
    found = [platform.machine()]
    found += [os.environ.get(f"NUMBA_CPU_{key}", "") for key in ("NAME", "FEATURES")]
    try:
        lines = Path("/proc/cpuinfo").read_text(encoding="utf-8").splitlines()
    except OSError:
        return [*found, platform.processor()]
    return found + sorted({x for x in lines if x.startswith(("model", "flags", "Features"))})


def _versions() -> Iterator[str]:
    for name in ("numba", "llvmlite", "numpy"):
        with suppress(metadata.PackageNotFoundError):
            yield metadata.version(name)
    yield str(getattr(PathFinder.find_spec("numba"), "origin", None))  # another may stand before it


def _fingerprint() -> str:
    """Of all on which the compiled code depends.

    Numba misses edits to callees in other files. It also numbers its files without a lock, so
    processors of two models that shared a folder could load each other's code.
    """
    constants = [_HERE.parent / "models" / name for name in ("families.py", "newton.py")]
    parts = [path.read_bytes() for path in [*sorted(_HERE.glob("*.py")), *constants]]
    machine = [sys.version, *_versions(), str(_HERE), *_processor()]
    return hashlib.sha256(b"\n".join([*parts, *map(os.fsencode, machine)])).hexdigest()[:16]


def _cache_folder() -> str | None:
    user = os.getuid() if hasattr(os, "getuid") else None  # Windows has folders for each user
    name = f"wate_dist-{user or 0}-{_fingerprint()}"
    for home in _cache_homes():
        folder = home / name
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        if user in (None, folder.stat().st_uid):  # it holds code, so never load another user's
            return str(folder)
    return None


CACHE_FOLDER = _cache_folder()


def source_times() -> str:
    """An older Numba compiles again when these change. An image keeps them to the second only."""
    return str(sum(int(path.stat().st_mtime) for path in _HERE.glob("*.py")))
