"""The user's own files: modules to import, and settings, copied into the form that Hydra needs.

Hydra reads only UTF-8, and overlooks `# @package _global_` after a byte-order mark, a `---` or
another comment. It then files the settings under the wrong key.
"""

import codecs
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from wate_dist.errors import InputError

_GLOBAL = "# @package _global_"


def _text(path: Path) -> str:
    data = path.read_bytes()
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeError as error:
        raise InputError(f"{path} is not UTF-8 text. Save it again in that encoding.") from error


def _forget(names: set[str], folder: Path) -> None:
    """Those of these modules that were found in this folder."""
    for name in names:
        path, top = getattr(sys.modules.get(name), "__file__", None), name.partition(".")[0]
        if path and (Path(path) == folder / f"{top}.py" or Path(path).is_relative_to(folder / top)):
            del sys.modules[name]


@contextmanager
def importable(config_dir: str | Path | None) -> Iterator[None]:
    """While this lasts, a `_target_` is also looked for there and in the working folder."""
    folders = [Path.cwd()] if config_dir is None else [Path(config_dir).expanduser(), Path.cwd()]
    entries = [str(folder.absolute()) for folder in folders]
    known = set(sys.modules)
    sys.path.extend(entries)
    try:
        yield
    finally:
        for entry in entries:  # the last of its kind, since the user may have it too
            if places := [place for place, each in enumerate(sys.path) if each == entry]:
                del sys.path[places[-1]]
        # The next call may have another folder, with modules of the same names.
        for entry in set(entries) - set(sys.path):
            _forget(set(sys.modules) - known, Path(entry))


@contextmanager
def search_path(folder: Path | None) -> Iterator[list[Path]]:
    """The folders for Hydra to search: the mended copies, then the user's own."""
    if folder is None:
        yield []
        return
    with tempfile.TemporaryDirectory() as scratch:
        for group in ("scenario", "study"):
            Path(scratch, group).mkdir()
            for path in (folder / group).glob("[!.]*.yaml"):
                text = _text(path)
                is_global = group == "study" or re.search(
                    r"^(scenario\s*:|#\s*@package\s+_global_)", text, re.MULTILINE
                )
                if is_global and not text.startswith(_GLOBAL):
                    text = f"{_GLOBAL}\n{text}"
                Path(scratch, group, path.name).write_bytes(text.encode())
        yield [Path(scratch), folder]
