"""Compressed files, unpacked within a limit so that a small one cannot fill memory."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import PurePosixPath
from typing import Any, Self

from wate_dist.errors import InputError

ZIP = b"PK\x03\x04"
_OPENERS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_ALWAYS_ALLOWED = 250_000_000  # bytes
_USUAL_RATIO = 100  # real tables shrink 3 to 30 times
_MOST_LAYERS = 4


@dataclass(frozen=True)
class Allowance:
    """The most bytes that a file may become."""

    limit: float

    @classmethod
    def of(cls, packed_size: int, gigabytes: float | None) -> Self:
        usual = max(_ALWAYS_ALLOWED, _USUAL_RATIO * packed_size)
        return cls(usual if gigabytes is None else gigabytes * 1e9)

    def check(self, size: float) -> None:
        if size > self.limit:
            raise InputError(
                f"The file expands to more than {self.limit / 1e9:.3g} GB. If you trust it and "
                "have the memory, raise unpack_limit, which is in GB."
            )


def _expand(open_stream: Callable[[], Any], allowance: Allowance) -> bytes:
    """Large content is measured first and read afterwards, so that a refusal costs no memory."""
    content = io.BytesIO()
    with open_stream() as stream:
        size = 0
        while piece := stream.read(2**22):
            size += len(piece)
            allowance.check(size)
            if size <= _ALWAYS_ALLOWED:
                content.write(piece)
    if size <= _ALWAYS_ALLOWED:
        return content.getvalue()
    content.close()
    with open_stream() as stream:
        return stream.read(size)


def _only_member(archive: zipfile.ZipFile, name: str) -> str:
    members = [m for m in archive.namelist() if not m.startswith("__MACOSX") and m[-1] != "/"]
    if len(members) != 1:
        raise InputError(f"{name} holds {len(members)} files. Unpack the one to analyse.")
    return members[0]


def _open_packed(opener: Callable[[io.BytesIO], Any], data: bytes) -> Any:
    return opener(io.BytesIO(data))


def unpack(data: bytes, name: str, allowance: Allowance) -> tuple[bytes, str]:
    """The content without its compression, and the suffix that tells its format."""
    for _ in range(_MOST_LAYERS):
        parts = [s for s in PurePosixPath(name.lower()).suffixes if s not in (".gz", ".bz2", ".xz")]
        suffix = parts[-1] if parts else ""
        opener = next((each for start, each in _OPENERS.items() if re.match(start, data)), None)
        if opener:
            data = _expand(partial(_open_packed, opener, data), allowance)
        elif data.startswith(ZIP):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                allowance.check(sum(member.file_size for member in archive.infolist()))
                if suffix != ".zip":  # a workbook
                    return data, suffix
                name = _only_member(archive, name)
                data = _expand(partial(archive.open, name), allowance)
        elif data[257:262] == b"ustar":
            raise InputError(f"{name} is a tar archive. Unpack the file to analyse.")
        else:
            return data, suffix
    raise InputError(f"{name} is compressed many times over. Unpack it first.")
