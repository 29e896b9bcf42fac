"""The encoding of a text file."""

import codecs

from wate_dist.errors import Diagnostic, InputError
from wate_dist.tables.request import Request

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
