"""Folders for studies that were given no output. They last as long as the process."""

import atexit
import shutil
import tempfile
from pathlib import Path

_made: set[Path] = set()


def folder() -> str:
    path = tempfile.mkdtemp(prefix="wate_dist-")
    atexit.register(shutil.rmtree, path, ignore_errors=True)
    _made.add(Path(path).resolve())
    return path


def is_temporary(output: str) -> bool:
    return Path(output).resolve() in _made
