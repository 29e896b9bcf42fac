"""SAS and SPSS files."""

import re
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wate_dist.errors import missing_extra
from wate_dist.tables import dates, durations, labels
from wate_dist.tables.columns import Column, decode
from wate_dist.tables.files import header
from wate_dist.tables.files.archives import Allowance
from wate_dist.tables.request import Request, other_positions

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
# Both systems count these in seconds.
_DURATIONS = r"[DM]?TIME|HHMM|MMSS|HOUR|TIMEAMPM|TOD|(B|E|IS)8601TM"


def _by_format(series: pd.Series, shown_as: str, spss: bool) -> Column | None:
    """The column as dates or durations, if its format shows it so."""

    def shown_by(pattern: str) -> bool:
        return bool(re.fullmatch(rf"(?i)({pattern})[\d.]*", shown_as))

    for pattern, (epoch, per_day) in (_SPSS_DATES if spss else _SAS_DATES).items():
        if shown_by(pattern):
            return dates.from_count(series.to_numpy(float, na_value=np.nan), epoch, per_day)
    if shown_by(_DURATIONS):
        return durations.in_days(series.to_numpy(float, na_value=np.nan), "secs")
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
        named = {mend(code): mend(text) for code, text in own.items()}
        columns[name] = _by_format(series, shown_as, spss) or labels.attach(series, named, name)
    others = {}
    if unused := other_positions(mended, places.values(), len(frame)):
        with suppress(Exception):  # no unused column may block the file
            wanted = [names[i] for i in unused.values()]
            frame, _ = read(usecols=wanted, disable_datetime_conversion=True, encoding="latin1")
            others = dict(zip(unused, (frame[name] for name in frame), strict=True))
    return header.Stored(columns, titles, others)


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
