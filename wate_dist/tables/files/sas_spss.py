"""SAS and SPSS files."""

import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wate_dist.errors import missing_extra
from wate_dist.tables import dates, labels
from wate_dist.tables.columns import Dates
from wate_dist.tables.files import header
from wate_dist.tables.files.archives import Allowance
from wate_dist.tables.request import Request
from wate_dist.tables.text import decode

# Only its display format tells a date from a number. Each gives the epoch and the units a day.
_SAS_DATES = {
    r"DATETIME|DATEAMPM|MDYAMPM|NLDATM\w*|(B|E|IS)8601D[TNZX]|DT(DATE|MONYY|WKDATX|YEAR|YYQC)": (
        "1960-01-01",
        dates.SECONDS_A_DAY,
    ),
    r"DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|(B|E|IS)8601DA|(WEEK|WORD)DAT[EX]"
    r"|MONYY|YYMON|JULIAN|NLDATE\w*|EURDF(DD|DE|MY)": ("1960-01-01", 1),
}
_SPSS_DATES = {r"[AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR": ("1582-10-14", dates.SECONDS_A_DAY)}


def _dates(series: pd.Series, shown_as: str, formats: dict[str, tuple[str, int]]) -> Dates | None:
    for pattern, (epoch, per_day) in formats.items():
        if re.fullmatch(rf"(?i)({pattern})[\d.]*", shown_as):
            return dates.from_count(series.to_numpy(float, na_value=np.nan), epoch, per_day)
    return None


def _redecode(value: Any) -> Any:
    return decode(value.encode("latin-1")) if isinstance(value, str) else value


def _read(
    read: Callable[..., Any], request: Request, spss: bool, allowance: Allowance, raw: bool
) -> header.Stored:
    """With `raw`, text is taken as bytes and each piece is decoded alone."""
    encoding, mend = ("latin1", _redecode) if raw else (request.encoding, lambda value: value)
    _, about = read(metadataonly=True, encoding=encoding)
    names = about.column_names
    mended = [mend(name) for name in names]
    places = header.positions(mended, request)
    allowance.check(8 * (about.number_rows or 0) * len(places))
    wanted = [names[i] for i in set(places.values())]
    frame, about = read(usecols=wanted, disable_datetime_conversion=True, encoding=encoding)
    columns: header.Columns = {}
    titles = {}
    for name, i in places.items():
        series = frame[names[i]].map(mend) if raw else frame[names[i]]
        titles[name] = mend(about.column_names_to_labels.get(names[i]) or "")
        shown_as = about.original_variable_types.get(names[i]) or ""
        own = about.variable_value_labels.get(names[i], {})
        columns[name] = _dates(
            series, shown_as, _SPSS_DATES if spss else _SAS_DATES
        ) or labels.attach(series, {mend(code): mend(text) for code, text in own.items()}, name)
    return header.Stored(columns, mended, titles)


def read_sas_or_spss(
    data: bytes, request: Request, suffix: str, allowance: Allowance
) -> header.Stored:
    try:
        import pyreadstat
    except ImportError as error:
        raise missing_extra(f"Reading a {suffix} file", "formats") from error
    if suffix == ".xpt" and len(data) % 80:  # the format has no row count to check
        raise ValueError("it ends inside a record")
    # pandas has SAS readers too, but takes a transport file's zeros for 5e-79.
    readers: dict[str, Any] = {".xpt": pyreadstat.read_xport, ".sas7bdat": pyreadstat.read_sas7bdat}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"data{suffix}")
        path.write_bytes(data)

        def read(**options: Any) -> Any:
            return readers.get(suffix, pyreadstat.read_sav)(str(path), **options)

        spss = suffix not in readers
        try:
            return _read(read, request, spss, allowance, raw=False)
        except (UnicodeError, pyreadstat.ReadstatError):
            return _read(read, request, spss, allowance, raw=True)
