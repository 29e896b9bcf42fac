"""CSV and its relatives."""

import codecs
import csv
import io
import itertools
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import pandas as pd
import pyarrow as pa

from wate_dist.analysis.files import header
from wate_dist.analysis.files.numerals import type_columns
from wate_dist.analysis.files.request import Request
from wate_dist.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("mac_roman", "cp850", "cp932", "gb18030", "cp949", "cp950", "latin_1"),
)
_DELIMITERS = ",;\t| "
_BATCH = 20_000


def _decodes(data: bytes, encoding: str) -> bool:
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        for start in range(0, len(data), 2**20):
            decoder.decode(data[start : start + 2**20])
        decoder.decode(b"", final=True)
    except UnicodeError:
        return False
    return True


def _encoding(data: bytes, request: Request, notes: list[str]) -> str:
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if marked is None and data[:2000].count(0) > len(data[:2000]) / 4:
        marked = "utf-16-le" if data[1:2000:2].count(0) > data[:2000:2].count(0) else "utf-16-be"
    encoding = request.encoding or marked or "utf-8"
    if _decodes(data, encoding):
        return encoding
    if request.encoding or marked:
        raise InputError(f"The file is not valid {encoding}. Give the right one, with encoding=.")

    def names_found(code_page: str) -> int:
        start = data[: 2**16].decode(code_page, errors="replace").casefold()
        return sum(name.casefold() in start for name in request.columns)

    encoding = next(
        c for c in sorted(_CODE_PAGES, key=names_found, reverse=True) if _decodes(data, c)
    )
    notes.append(
        f"The file is not UTF-8, and was read as {encoding}. Numbers are unaffected; "
        "if labels look wrong, set encoding."
    )
    return encoding


def _lines(data: bytes, encoding: str) -> Iterator[str]:
    for line in io.TextIOWrapper(io.BytesIO(data), encoding, newline=""):
        yield line.removeprefix("\ufeff").removesuffix("\x1a")  # DOS marks the end with Ctrl-Z


def _reader(lines: Iterator[str], delimiter: str) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _layout(data: bytes, encoding: str, request: Request) -> tuple[str, int]:
    """The delimiter, and the number of lines before the header."""
    best, layout = (0, 0), None
    top = list(itertools.islice(_lines(data, encoding), 2 * header.SEARCHED_ROWS))
    for delimiter in request.delimiter or _DELIMITERS:
        for skipped in range(min(len(top), header.SEARCHED_ROWS)):
            # Each line starts afresh, so that a stray quote in a title swallows nothing.
            with suppress(csv.Error):
                row = next(_reader(iter(top[skipped:]), delimiter))
                found, cells = header.header_rank(row, request)
                rank = (found, 0 if found else min(cells, 1) if delimiter == " " else cells)
                if rank > best:
                    best, layout = rank, (delimiter, skipped)
    if layout is None:
        raise InputError("The file is empty. Check that it is the one you meant.")
    return layout


def _records(reader: Any, names: list[str], skipped: int) -> Iterator[list[str]]:
    width = max(i + 1 for i, name in enumerate(names) if name.strip())
    for row in reader:
        if not any(map(str.strip, row)):
            continue
        if len(row) < width or any(map(str.strip, row[len(names) :])):
            raise InputError(
                f"Line {skipped + reader.line_num} of the file has {len(row)} fields, and the "
                f"header has {width}. Remove it if it is a note, put quotes round values that "
                "hold the delimiter, or set delimiter=."
            )
        yield row


def read_delimited(data: bytes, request: Request, notes: list[str]) -> pd.DataFrame:
    encoding = _encoding(data, request, notes)
    delimiter, skipped = _layout(data, encoding, request)
    reader = _reader(itertools.islice(_lines(data, encoding), skipped, None), delimiter)
    names = next(reader)
    places = header.positions(names, request)
    chunks: dict[str, list[pa.Array]] = {name: [] for name in places}
    records = _records(reader, names, skipped)
    while batch := list(itertools.islice(records, _BATCH)):
        _check_quotes(batch, delimiter, len(names))
        for name, place in places.items():
            chunks[name].append(pa.array([row[place] for row in batch], pa.string()))
    columns = {name: pa.chunked_array(parts, pa.string()) for name, parts in chunks.items()}
    return type_columns(columns, request, usual_decimal=None if delimiter == ";" else ".")


def _check_quotes(rows: list[list[str]], delimiter: str, width: int) -> None:
    """An unclosed quote joins the lines after it into one value, and those rows would be lost."""
    for row in rows:
        if "\n" in "".join(row):
            for cell in row:
                first, _, rest = cell.partition("\n")
                if delimiter != " " and any(
                    line.count(delimiter) == width - 1 > 1 for line in rest.split("\n")
                ):
                    raise InputError(
                        f"A quote before {first[:40]!r} is not closed, and runs over later rows. "
                        "Close or remove it."
                    )
