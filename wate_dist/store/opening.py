"""From the setting `output` to a location, or to a temporary folder if there is none."""

import atexit
import shutil
import tempfile
from pathlib import Path

from wate_dist.errors import InputError
from wate_dist.store.location import Folder, Location

_made: set[Path] = set()


def folder() -> str:
    path = tempfile.mkdtemp(prefix="wate_dist-")
    atexit.register(shutil.rmtree, path, ignore_errors=True)
    _made.add(Path(path).resolve())
    return path


def is_temporary(output: str) -> bool:
    return Path(output).resolve() in _made


def open_location(uri: str) -> Location:
    if uri.startswith("s3://"):
        from wate_dist.store.bucket import Bucket

        return Bucket(uri)
    if "://" in uri.removeprefix("file://") or not uri.strip():
        raise InputError(f"output must be a folder or an s3:// URI, not {uri!r}.")
    path = uri.removeprefix("file://")
    if path != uri and not Path(path).exists():  # a URI spells a space as %20, and has /C:/
        from urllib.request import url2pathname

        path = url2pathname(path)
    return Folder(path)
