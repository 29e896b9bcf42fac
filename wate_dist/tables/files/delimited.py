"""CSV and its relatives."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import pandas as pd
import pyarrow as pa

from wate_dist.errors import Diagnostic, InputError
from wate_dist.tables.files import header
from wate_dist.tables.files.numerals import Habit, type_columns
from wate_dist.tables.request import Request, other_positions

_IDENTIFIER = re.compile(r"(?i).*(id|no|nr|num|number|seqn?|index|row|obs|case|patient|subject)\W*")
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
_SAMPLED_ROWS = 2000  # of the unused columns, for their decimal marks
_LONGEST_LINE = 2**24


def has_row_names(
    names: list[str],
    rows: Iterable[list[str]],
    top: list[str],
    request: Request,
    diagnostics: list[Diagnostic],
) -> bool:
    """`top` holds the header and the first row as they are written, with their quotes."""
    if request.row_names is not None:
        return request.row_names
    firsts: dict[str, None] = {}
    last_is_used = False
    for row in rows:
        if len(row) != len(names) + 1 or row[0] in firsts:  # row names never repeat
            return False
        firsts[row[0]] = None
        last_is_used |= bool(row[-1].strip())
    if not firsts:
        return False
    quoted_as_by_r = all(line.startswith('"') for line in top)
    if last_is_used and quoted_as_by_r:
        return True
    if not last_is_used:
        # The extra field may be no more than a trailing delimiter, after a column of ids.
        counting = all(first.isdecimal() for first in firsts) and (
            quoted_as_by_r or all(int(a) < int(b) for a, b in itertools.pairwise(firsts))
        )
        if not counting or _IDENTIFIER.fullmatch(names[0]):
            return False
    found = last_is_used or quoted_as_by_r
    diagnostics.append(
        Diagnostic(
            "guessed_row_names",
            "Each line has one field more than the header. "
            + (
                "The first was read as a row name"
                if found
                else "The last is empty, and was ignored"
            )
            + ". If that is wrong, the columns are shifted: "
            + f"set row_names={str(not found).lower()}.",
        )
    )
    return found


def _decodes(data: bytes, encoding: str) -> bool:
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        for start in range(0, len(data), 2**20):
            decoder.decode(data[start : start + 2**20])
        decoder.decode(b"", final=True)
    except UnicodeError:
        return False
    return True


def find_encoding(data: bytes, request: Request, diagnostics: list[Diagnostic]) -> str:
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if marked is None and data[:2000].count(0) > len(data[:2000]) / 4:
        marked = "utf-16-le" if data[1:2000:2].count(0) > data[:2000:2].count(0) else "utf-16-be"
    encoding = request.encoding or marked or "utf-8"
    if _decodes(data, encoding):
        return encoding
    if marked and not request.encoding and not data.startswith(tuple(_MARKS)):
        raise InputError(
            "The file is neither text nor a format that can be read, such as Parquet, Excel, .xpt, "
            ".sav or .dta. Save it as one of those. If it is text, set encoding=."
        )
    if request.encoding or marked:
        raise InputError(f"The file is not valid {encoding}. Give the right one, with encoding=.")

    def names_found(code_page: str) -> int:
        start = data[: 2**16].decode(code_page, errors="replace").casefold()
        return sum(name.casefold() in start for name in request.columns)

    encoding = next(
        c for c in sorted(_CODE_PAGES, key=names_found, reverse=True) if _decodes(data, c)
    )
    diagnostics.append(
        Diagnostic(
            "guessed_encoding",
            f"The file is not UTF-8, and was read as {encoding}. Numbers are unaffected; "
            "if labels look wrong, set encoding.",
        )
    )
    return encoding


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
