"""CSV and its relatives."""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import pandas as pd
import pyarrow as pa

from wate_dist.errors import Diagnostic, InputError
from wate_dist.tables.files import header
from wate_dist.tables.files.encodings import find_encoding
from wate_dist.tables.files.numerals import Habit, type_columns
from wate_dist.tables.files.row_names import has_row_names
from wate_dist.tables.other_columns import other_positions
from wate_dist.tables.request import Request

_DELIMITERS = ",;\t| "
_BATCH = 20_000
_SAMPLED_ROWS = 2000  # of the unused columns, for their decimal marks
_LONGEST_LINE = 2**24


def _lines(data: bytes, encoding: str) -> Iterator[str]:
    text = io.TextIOWrapper(io.BytesIO(data), encoding, newline="")
    while line := text.readline(_LONGEST_LINE):
        if len(line) == _LONGEST_LINE:
            raise InputError(
                f"A line of the file has over {_LONGEST_LINE:,} characters. Check that it is a "
                "table, and that its suffix names its format."
            )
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


@dataclass(frozen=True)
class _Text:
    """A file from its header on."""

    data: bytes
    encoding: str
    delimiter: str
    skipped: int

    def lines(self) -> Iterator[str]:
        return itertools.islice(_lines(self.data, self.encoding), self.skipped, None)

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """The fields of each line that is not blank, with its number."""
        lines = self.lines()
        # R's write.table escapes a quote with a backslash, where CSV doubles it.
        opening = rb'\\"[^\r\n"' + re.escape(self.delimiter.encode()) + b"]"
        if next(self.lines()).startswith('"') and re.search(opening, self.data):
            lines = (line.replace('\\"', '""') for line in lines)
        reader = _reader(lines, self.delimiter)
        return ((self.skipped + reader.line_num, r) for r in reader if any(map(str.strip, r)))


def _records(rows: Iterator[tuple[int, list[str]]], names: list[str]) -> Iterator[list[str]]:
    width = max(i + 1 for i, name in enumerate(names) if name.strip())
    for line, row in rows:
        if len(row) < width or any(map(str.strip, row[len(names) :])):
            raise InputError(
                f"Line {line} of the file has {len(row)} fields, and the header has {width}. "
                "Remove it if it is a note, put quotes round values that hold the delimiter, or "
                "set delimiter=."
            )
        yield row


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


def read_delimited(data: bytes, request: Request, diagnostics: list[Diagnostic]) -> header.Stored:
    if csv.field_size_limit() < _LONGEST_LINE:  # else a long note in an unused column blocks it
        csv.field_size_limit(_LONGEST_LINE)
    encoding = find_encoding(data, request, diagnostics)
    text = _Text(data, encoding, *_layout(data, encoding, request))
    rows = text.rows()
    _, names = next(rows)
    top = list(itertools.islice(filter(str.strip, text.lines()), 2))
    body = (row for _, row in itertools.islice(text.rows(), 1, None))
    if has_row_names(names, body, top, request, diagnostics):
        names = ["", *names]
    places = header.positions(names, request)
    others = other_positions(names, places.values(), data.count(b"\n") or data.count(b"\r"))
    chunks: dict[int, list[pa.Array]] = {i: [] for i in (*places.values(), *others.values())}
    records, sample = _records(rows, names), list[list[str]]()
    while batch := list(itertools.islice(records, _BATCH)):
        _check_quotes(batch, text.delimiter, len(names))
        sample = sample or batch[:_SAMPLED_ROWS]
        for place, parts in chunks.items():
            parts.append(pa.array([row[place] for row in batch], pa.string()))
    unused = (c for i, c in enumerate(zip(*sample, strict=False)) if i not in places.values())
    habit = Habit(None if text.delimiter == ";" else ".", Habit.proofs_in(unused))
    texts = {place: pa.chunked_array(parts, pa.string()) for place, parts in chunks.items()}
    columns = type_columns(
        {name: texts[i] for name, i in places.items()}, request, habit, diagnostics
    )
    as_text = {
        name: pd.Series(pd.arrays.ArrowExtensionArray(texts[i])) for name, i in others.items()
    }
    return header.Stored(dict(columns), others=as_text)
