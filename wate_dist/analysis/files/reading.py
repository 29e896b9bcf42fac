"""Fetches a file, and hands it to the reader of its format."""

import bz2
import gzip
import io
import lzma
import zipfile
from pathlib import Path, PurePosixPath

import fsspec
import pandas as pd

from wate_dist.analysis.files import typed
from wate_dist.analysis.files.delimited import read_delimited
from wate_dist.analysis.files.request import Request
from wate_dist.analysis.files.workbook import read_workbook
from wate_dist.errors import InputError, missing_extra

_PACKED = {b"\x1f\x8b": gzip.decompress, b"BZh9": bz2.decompress, b"\xfd7zXZ": lzma.decompress}
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def _fetch(uri: str) -> bytes:
    try:
        if "://" not in uri:
            return Path(uri).expanduser().read_bytes()
        filesystem, path = fsspec.core.url_to_fs(uri)
        return filesystem.cat_file(path)
    except Exception as error:
        missing = isinstance(error, FileNotFoundError)
        cause = "there is no such file" if missing else getattr(error, "strerror", None) or error
        raise InputError(f"Cannot open data={uri}: {cause}. Check the path and access.") from error


def _unpack(data: bytes, name: str) -> tuple[bytes, str]:
    """The content without its compression, and the suffix that tells its format."""
    if data.startswith(b"PK\x03\x04") and name.lower().endswith(".zip"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = [
                m for m in archive.namelist() if not m.startswith("__MACOSX") and m[-1] != "/"
            ]
            if len(members) != 1:
                raise InputError(f"{name} holds {len(members)} files. Unpack the one to analyse.")
            return _unpack(archive.read(members[0]), members[0])
    for start, decompress in _PACKED.items():
        if data.startswith(start):
            data = decompress(data)
    suffixes = [s for s in PurePosixPath(name.lower()).suffixes if s not in (".gz", ".bz2", ".xz")]
    return data, suffixes[-1] if suffixes else ""


def _parse(data: bytes, suffix: str, request: Request, notes: list[str]) -> pd.DataFrame:
    # Content decides where it can: exports named .xls are often text.
    if data.startswith(b"PAR1") or suffix == ".parquet":
        return typed.read_parquet(data, request)
    if data.startswith((b"PK\x03\x04", _OLD_EXCEL)):
        try:
            return read_workbook(data, request)
        except ImportError as error:
            if data.startswith(_OLD_EXCEL):
                raise missing_extra("Reading an .xls file", "formats") from error
            raise
    if suffix in (".rda", ".rdata", ".rds"):
        return typed.read_r(data, request, ".rds" if suffix == ".rds" else ".rda")
    if suffix == ".dta":
        return typed.read_stata(data, request)
    if suffix in (".sas7bdat", ".xpt", ".sav", ".zsav"):
        return typed.read_sas_or_spss(data, request, suffix)
    return read_delimited(data, request, notes)


def read_table(uri: str, request: Request, notes: list[str]) -> pd.DataFrame:
    """The wanted columns, under the names that the request gives them."""
    try:
        return _parse(
            *_unpack(_fetch(uri), uri.partition("?")[0] if "://" in uri else uri), request, notes
        )
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each format's library has exceptions of its own
        raise InputError(
            f"Cannot read data={uri} ({type(error).__name__}: {error}). Check that the file is "
            "whole and that its suffix names its format, or save it again as CSV or Parquet."
        ) from error
