"""Fetches a file, and hands it to the reader of its format."""

import io
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import fsspec

from wate_dist.errors import Diagnostic, InputError
from wate_dist.tables.files.archives import ZIP, Allowance, unpack
from wate_dist.tables.files.delimited import find_encoding, read_delimited
from wate_dist.tables.files.header import Stored
from wate_dist.tables.files.parquet import read_parquet
from wate_dist.tables.files.r import design_settings, read_r
from wate_dist.tables.files.sas_spss import read_sas_or_spss
from wate_dist.tables.files.stata import read_stata
from wate_dist.tables.files.workbook import OLD_EXCEL, read_workbook
from wate_dist.tables.request import Request

# How these formats begin, whatever a file is called.
_SIGNATURES = {
    rb"HEADER RECORD\*{7}LIB": ".xpt",
    rb"\0{12}\xc2\xea\x81\x60": ".sas7bdat",
    rb"\$FL[23]": ".sav",
    rb"<stata_dta>|[qrs][\x01\x02]\x01\0": ".dta",
    rb"(RDX[23]\n)?X\n\0\0\0[\x02\x03]": ".rds",
}
_OF_A_DESIGN = ("sample_weights", "cluster", "strata", "replicate_weights", "randomization")


@contextmanager
def _opened(uri: str) -> Iterator[BinaryIO]:
    try:
        if "://" not in uri:
            file: Any = Path(uri).expanduser().open("rb")
        else:
            filesystem, path = fsspec.core.url_to_fs(uri)
            if uri.startswith("s3://"):  # which can be read in pieces, with no reading ahead
                file = filesystem.open(path, cache_type="none")
            else:
                file = io.BytesIO(filesystem.cat_file(path))
    except Exception as error:
        missing = isinstance(error, FileNotFoundError)
        cause = "there is no such file" if missing else getattr(error, "strerror", None) or error
        raise InputError(f"Cannot open data={uri}: {cause}. Check the path and access.") from error
    with file:
        yield file if file.seekable() else io.BytesIO(file.read())


def _parse(data: bytes, name: str, request: Request, diagnostics: list[Diagnostic]) -> Stored:
    allowance = Allowance.of(len(data), request.unpack_limit)
    data, suffix = unpack(data, name, allowance)
    # Content decides where it can: exports named .xls are often text.
    suffix = next((own for start, own in _SIGNATURES.items() if re.match(start, data)), suffix)
    if data.startswith(b"**COMPRESSED**"):
        raise InputError(
            "The file was written by SAS's PROC CPORT, which only SAS can read. Import it there "
            "with PROC CIMPORT, and save it as .sas7bdat or .xpt."
        )
    if data.startswith(b"PAR1") or suffix == ".parquet":
        return read_parquet(io.BytesIO(data), request, allowance)
    if data.startswith((ZIP, OLD_EXCEL)):
        return read_workbook(data, request, diagnostics)
    if suffix in (".rda", ".rdata", ".rds"):
        return read_r(data, request, allowance, diagnostics)
    if suffix == ".dta":
        return read_stata(data, request)
    if suffix in (".sas7bdat", ".xpt", ".sav", ".zsav"):
        return read_sas_or_spss(data, request, suffix, allowance)
    return read_delimited(data, request, diagnostics)


def _unpacked(uri: str, limit: float | None) -> tuple[bytes, Allowance]:
    with _opened(uri) as file:
        packed = file.read()
    allowance = Allowance.of(len(packed), limit)
    return unpack(packed, uri, allowance)[0], allowance


def read_text(uri: str) -> tuple[bytes, str]:
    """A text file's content, unpacked, and its encoding."""
    data, _ = _unpacked(uri, None)
    return data, find_encoding(data, Request.of((), (), (), {}), [])


def with_stored_design(data: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """The settings, with those of any survey design in an R file, unless they give their own."""
    uri = os.fspath(data) if isinstance(data, str | os.PathLike) else ""
    has_own = any(given.get(key) for key in _OF_A_DESIGN)
    if not has_own and re.search(r"(?i)\.(rds|rda|rdata)\b", uri):
        reading = {**given, **(given.get("file_options") or {})}
        with suppress(Exception):  # reading its table will say what is wrong
            request = Request.of((), (), (), reading)
            content, allowance = _unpacked(uri, request.unpack_limit)
            return {**given, **design_settings(content, request.encoding, allowance)}
    return dict(given)


def read_file(uri: str, request: Request, diagnostics: list[Diagnostic]) -> Stored:
    try:
        name = uri.partition("?")[0] if "://" in uri else uri
        with _opened(uri) as file:
            start = file.read(4)
            if start == b"PAR1":  # of which only the wanted columns are fetched
                allowance = Allowance.of(file.seek(0, io.SEEK_END), request.unpack_limit)
                return read_parquet(file, request, allowance)
            file.seek(0)
            return _parse(file.read(), name, request, diagnostics)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each format's library has exceptions of its own
        raise InputError(
            f"Cannot read data={uri} ({type(error).__name__}: {error}). Check that the file is "
            "whole and that its suffix names its format, or save it again as CSV or Parquet."
        ) from error
