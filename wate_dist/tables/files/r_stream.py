"""R's serialization format, as "R Internals" describes it.

This is hand-written because the rdata package stops at things that real workspaces hold beside
their tables: raw vectors, package environments, long formulas. Here they are stepped over.
"""

import codecs
import io
from collections.abc import Generator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wate_dist.tables.columns import decode

SYMBOL, PAIRS, ENVIRONMENT, CHARACTERS, LOGICAL, INTEGER = 1, 2, 4, 9, 10, 13
REAL, COMPLEX, STRINGS, LIST, BYTECODE, RAW, ALTREP = 14, 15, 16, 19, 21, 24, 238
NA_INTEGER = -(2**31)
_LINKED = (PAIRS, 3, 5, 6, 17)  # also closures, promises, calls and dots
_SINGLETONS = (241, 242, 250, 251, 252, 253, 254)  # NULL, and R's own environments
_BY_NAME = (247, 248, 249)  # packages and namespaces
_CODE_LINKS, _CODE_LINKS_WITH_ATTRIBUTES = (2, 6), (239, 240)
_DTYPES = {LOGICAL: "i4", INTEGER: "i4", REAL: "f8", COMPLEX: "c16", RAW: "u1"}

# Yields the steps whose results it needs. That keeps deep objects off Python's stack.
Step = Generator[Any, Any, Any]


@dataclass
class RObject:
    type: int
    value: Any = None  # for PAIRS, a list of (tag, object)
    attributes: dict[str, "RObject"] = field(default_factory=dict)


def tagged(pairs: RObject) -> dict[str, RObject]:
    return dict(pairs.value) if pairs.type == PAIRS else {}


class _Binary:
    def __init__(self, file: io.BytesIO, big_endian: bool) -> None:
        self._file, self._big = file, big_endian

    def string(self, size: int) -> bytes:
        data = self._file.read(size)
        if len(data) != size:
            raise EOFError("it ends too soon")
        return data

    def integer(self) -> int:
        return int.from_bytes(self.string(4), "big" if self._big else "little", signed=True)

    def array(self, kind: str, length: int) -> NDArray[Any]:
        dtype = np.dtype((">" if self._big else "<") + kind)
        return np.frombuffer(self.string(length * dtype.itemsize), dtype)


class _Ascii:
    def __init__(self, file: io.BytesIO) -> None:
        self._file = file

    def _line(self) -> bytes:
        if not (line := self._file.readline()):
            raise EOFError("it ends too soon")
        return line.rstrip(b"\r\n")

    def string(self, size: int) -> bytes:
        return codecs.decode(self._line().replace(b"\\?", b"?"), "unicode_escape").encode("latin-1")

    def integer(self) -> int:
        line = self._line()
        return NA_INTEGER if line == b"NA" else int(line)

    def _real(self) -> float:
        text = self._line().decode().replace("NA", "nan")
        return float.fromhex(text) if "0x" in text else float(text)

    def array(self, kind: str, length: int) -> NDArray[Any]:
        if kind == "c16":
            return self.array("f8", 2 * length).view(kind)
        read: Any = {"i4": self.integer, "f8": self._real, "u1": lambda: int(self._line(), 16)}
        return np.array([read[kind]() for _ in range(length)], kind)


class _StreamReader:
    def __init__(self, source: _Binary | _Ascii, encoding: str | None) -> None:
        self._source, self._integer, self._encoding = source, source.integer, encoding
        self._seen: list[RObject] = []

    def _length(self) -> int:
        length = self._integer()
        return (self._integer() << 32) + self._integer() % 2**32 if length == -1 else length

    def _characters(self, flags: int) -> str | None:
        if (size := self._integer()) == -1:
            return None
        latin, marked = flags & 4 << 12, flags & (8 | 64) << 12
        encoding = "cp1252" if latin else "utf-8" if marked else self._encoding
        return decode(self._source.string(size), encoding)

    def _strings(self) -> list[str | None]:
        return [self._characters(self._integer()) for _ in range(self._length())]

    def _remember(self, found: RObject) -> RObject:
        self._seen.append(found)
        return found

    def _linked(self, flags: int) -> Step:
        found = RObject(flags & 255, [])
        while flags & 255 in _LINKED:
            if flags & 1 << 9:
                yield self.item()
            tag = (yield self.item()) if flags & 1 << 10 else None
            found.value.append(
                (tag.value if tag and tag.type == SYMBOL else "", (yield self.item()))
            )
            flags = self._integer()
        yield self.item(flags)
        return found

    def _code_constant(self) -> Step:
        kind = self._integer()
        if kind == 244:  # defines a shared part
            _, kind = self._integer(), self._integer()
        if kind == 243:  # refers to one
            self._integer()
        elif kind == BYTECODE:
            yield self._code()
        elif kind in _CODE_LINKS + _CODE_LINKS_WITH_ATTRIBUTES:
            for _ in range(1 + (kind in _CODE_LINKS_WITH_ATTRIBUTES)):
                yield self.item()
            yield self._code_constant()
            yield self._code_constant()
        else:
            yield self.item()

    def _code(self) -> Step:
        yield self.item()
        for _ in range(self._integer()):
            yield self._code_constant()

    def _content(self, found: RObject, flags: int) -> Step:
        if found.type in _DTYPES:
            found.value = self._source.array(_DTYPES[found.type], self._length())
        elif found.type == STRINGS:
            found.value = self._strings()
        elif found.type == CHARACTERS:
            found.value = self._characters(flags)
        elif found.type in (LIST, 20):  # or expressions
            found.value = []
            for _ in range(self._length()):
                found.value.append((yield self.item()))
        elif found.type in (7, 8):  # built-in functions
            self._source.string(self._integer())
        elif found.type == BYTECODE:
            self._integer()
            yield self._code()
        elif found.type in (22, 23):  # pointers, and weak references
            self._remember(found)
            for _ in range(2 * (found.type == 22)):
                yield self.item()
        elif found.type != 25:  # an S4 object is all attributes
            raise ValueError(f"it holds an R object of the unknown type {found.type}")

    def item(self, flags: int | None = None) -> Step:
        flags = self._integer() if flags is None else flags
        found = RObject(flags & 255)
        if found.type == 255:
            return self._seen[(flags >> 8 or self._integer()) - 1]
        if found.type in _LINKED:
            return (yield self._linked(flags))
        if found.type == SYMBOL:
            self._remember(found).value = (yield self.item()).value
        elif found.type in _BY_NAME:
            self._integer()
            self._remember(found).value = self._strings()
        elif found.type == ENVIRONMENT:
            self._integer()
            self._remember(found)
            for _ in range(4):
                yield self.item()
        elif found.type == ALTREP:
            found.value = (yield self.item()).value[0][1].value, (yield self.item())
            found.attributes = tagged((yield self.item()))
        elif found.type not in _SINGLETONS:
            yield self._content(found, flags)
            if flags & 1 << 9:
                found.attributes = tagged((yield self.item()))
        return found


def _run(first: Step) -> Any:
    stack, result = [first], None
    while stack:
        try:
            stack.append(stack[-1].send(result))
            result = None
        except StopIteration as done:
            stack.pop()
            result = done.value
    return result


def parse(data: bytes, encoding: str | None) -> RObject:
    """The object of an .rds file, or the PAIRS of a workspace."""
    file = io.BytesIO(data)
    if data.startswith((b"RDX", b"RDA", b"RDB")):
        file.readline()
    kind = file.readline(3).strip()
    if kind not in (b"X", b"B", b"A"):
        raise ValueError("it does not start as R's files do")
    source = _Ascii(file) if kind == b"A" else _Binary(file, kind == b"X")
    version, _, _ = (source.integer() for _ in range(3))
    native = source.string(source.integer()).decode() if version == 3 else None
    return _run(_StreamReader(source, encoding or native).item())
