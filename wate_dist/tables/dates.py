"""Dates in text, and the conversions between calendars and clocks."""

import datetime
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import bdtr

from wate_dist.errors import Diagnostic, InputError, counted, listing
from wate_dist.stats import across
from wate_dist.stats.arrays import Bools, Floats
from wate_dist.tables.columns import Dates, Factor

SECONDS_A_DAY = 86_400
EPOCH, _DAY = datetime.datetime(1970, 1, 1), datetime.timedelta(days=1)
_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_CLOCK = (
    r"(?:[ T:](?P<H>\d\d?):(?P<M>\d\d)(?::(?P<S>\d\d(?:\.\d+)?))? ?(?P<half>[AP]M)?"
    r" ?(?P<zone>Z|UTC|[-+]\d\d(?::?\d\d)?)?)?"
)
_SPELLINGS = {
    name: re.compile(day + _CLOCK, re.IGNORECASE | re.ASCII)
    for name, day in {
        "ymd": r"(?P<y>\d{4})[-/.](?P<m>\d\d?)[-/.](?P<d>\d\d?)",
        "dmy": r"(?P<d>\d\d?)[-/.](?P<m>\d\d?)[-/.](?P<y>\d{4})",
        "mdy": r"(?P<m>\d\d?)[-/.](?P<d>\d\d?)[-/.](?P<y>\d{4})",
        "day, name": r"(?P<d>\d\d?)[-/. ]*(?P<m>[a-z]{3,9})[-/., ]*(?P<y>\d{4})",
        "name, day": r"(?P<m>[a-z]{3,9})[-. ]+(?P<d>\d\d?)[-, ]+(?P<y>\d{4})",
    }.items()
}
_DATE_LIKE = re.compile(
    r"(\d{1,4}([-/.])\d\d?\2\d{1,4}|\d\d?[-/. ]*(?:{0})[a-z]*[-/., ]*\d{2,4}"
    r"|(?:{0})[a-z]*[-. ]+\d\d?[-, ]+\d{2,4})([ T:].*)?".replace(
        "{0}", "|".join(month[:3] for month in _MONTHS)
    ),
    re.IGNORECASE,
)

Reader = Callable[[str], datetime.datetime | None]
_CELL = re.compile(r"(?P<year>\d{4})-(?P<month>\d\d)-(?P<day>\d\d)(?P<clock>[ T].*)?")
_TEXT = re.compile(r"(\d\d?)([-/.])(\d\d?)\2((?:\d\d){1,2})( .*)?")
_EARLY = 12 / 30.4  # the share of dates whose day could be a month
_SURE = 0.01  # the chance that so many true dates are all early


def _month(text: str) -> int:
    named = [i for i, month in enumerate(_MONTHS, 1) if month.startswith(text.lower())]
    return named[0] if named else int(text)


def _spelled(spellings: Sequence[str], text: str) -> datetime.datetime | None:
    for name in spellings:
        if part := _SPELLINGS[name].fullmatch(text):
            hour, seconds = int(part["H"] or 0), float(part["S"] or 0)
            if part["half"]:
                hour = hour % 12 + 12 * (part["half"].upper() == "PM")
            offset = (part["zone"] or "").upper().replace("UTC", "Z")
            with suppress(ValueError, OverflowError):
                zone = datetime.time.fromisoformat(f"00:00{offset}").tzinfo if offset else None
                day = int(part["y"]), _month(part["m"]), int(part["d"])
                start = datetime.datetime(*day, hour, int(part["M"] or 0), tzinfo=zone)
                return start + datetime.timedelta(seconds=seconds)
    return None


def digits_of(pattern: str | None) -> int:
    """How many digits a pattern such as %d%m%Y spells; 0 if it has anything else."""
    return len(EPOCH.strftime(pattern)) if pattern and re.fullmatch("(%[Yymd])+", pattern) else 0


def _by_pattern(pattern: str, text: str) -> datetime.datetime | None:
    if width := digits_of(pattern):  # as a number, it has lost any leading zero
        if not width - (3 if pattern.startswith("%y") else 1) <= len(text) <= width:
            return None
        text = text.zfill(width)
    with suppress(ValueError, re.error):
        return datetime.datetime.strptime(text, pattern)
    return None


def _readers(date_format: str | None) -> Iterator[Reader]:
    """Each way of reading a whole column. Only the user may mix an order with other spellings."""
    plain = ("ymd", "day, name", "name, day")
    if date_format is None:
        yield from (partial(_spelled, spellings) for spellings in (plain, ["dmy"], ["mdy"]))
    elif date_format in _SPELLINGS:
        yield partial(_spelled, (date_format, *plain))
    else:
        yield lambda text: _by_pattern(date_format, text) or _spelled(plain, text)


def _days(moment: datetime.datetime) -> float:
    return (moment.replace(tzinfo=None) - EPOCH - (moment.utcoffset() or 0 * _DAY)) / _DAY


def _readings(texts: Sequence[str], date_format: str | None) -> Iterator[Dates]:
    for read in _readers(date_format):
        moments = []
        for text in texts:
            if (moment := read(text)) is None:
                break
            moments.append(moment)
        else:
            days = np.array([_days(moment) for moment in moments])
            zoned = any(moment.tzinfo for moment in moments)
            clock = [_days(moment.replace(tzinfo=None)) for moment in moments if zoned]
            yield Dates(days, np.array(clock) if zoned else None)


def parse(texts: Sequence[str], date_format: str | None) -> Dates | None:
    """The dates, if all the texts are dates and can be read in one way only."""
    found = list(_readings(texts, date_format))
    agreed = found and all(np.array_equal(each.values, found[0].values) for each in found)
    return found[0] if agreed else None


def from_factor(factor: Factor, date_format: str | None) -> Dates | None:
    used = factor.in_use()
    by_level = parse(used.levels, date_format)
    return by_level and by_level.map(lambda days: used.by_row(days, np.nan))


def looks_like_dates(texts: Sequence[str]) -> bool:
    return 2 * sum(bool(_DATE_LIKE.fullmatch(text)) for text in texts) > len(texts)


def refusal(texts: Sequence[str], subject: str, date_format: str | None) -> InputError:
    """Why `parse` gave nothing for these texts."""
    order = "Say which comes first, with date_format=dmy or date_format=mdy."
    if len(found := list(_readings(texts, date_format))) > 1:
        example = texts[int(np.argmax(found[0].values != found[1].values))]
        return InputError(f"In {subject}, {example!r} could be day/month or month/day. {order}")
    unread = min(([t for t in texts if read(t) is None] for read in _readers(date_format)), key=len)
    return InputError(
        f"In {subject}, {listing(map(repr, unread), 3)} cannot be read as a date"
        f"{' like the others' * (len(unread) < len(texts))}. Write dates as 2020-12-31, or give "
        "their spelling: date_format=dmy or mdy, or for years of two digits a pattern such as "
        "%d/%m/%y. List what means missing in na_values, or a column of labels in categorical."
    )


def from_numpy(moments: NDArray[np.datetime64]) -> Dates:
    since = moments.astype("datetime64[us]") - np.datetime64(0, "us")
    return Dates(np.asarray(since / np.timedelta64(1, "D")))


def to_numpy(days: Floats) -> NDArray[np.datetime64]:
    days = np.where(np.abs(days) < 3e6, days, np.nan)  # beyond the calendar
    return np.asarray(np.round(days * SECONDS_A_DAY * 1000)).astype("M8[ms]")


def in_zone(utc: Dates, zone: str) -> Dates:
    shown = pd.DatetimeIndex(to_numpy(utc.values), tz="UTC").tz_convert(zone).tz_localize(None)
    return Dates(utc.values, from_numpy(shown.to_numpy()).values)


def from_count(counts: Floats, epoch: str, per_day: int) -> Dates:
    """Dates from a file that counts days, seconds or milliseconds since its own epoch."""
    return Dates((counts + np.datetime64(epoch, "D").astype(np.int64) * per_day) / per_day)


def aligned(first: Dates, second: Dates) -> tuple[Floats, Floats]:
    """Days that can be compared. Dates that have no zone are taken to be in the other's."""
    if first.local is None or second.local is None:
        return first.clock, second.clock
    return first.values, second.values


def choose(first_rows: Bools, first: Dates, second: Dates) -> Dates:
    zoned = first.local is not None and second.local is not None
    clock = np.where(first_rows, first.clock, second.clock)
    return (
        Dates(np.where(first_rows, first.values, second.values), clock) if zoned else Dates(clock)
    )


def as_text(days: Floats) -> list[str]:
    moments = np.datetime_as_string(to_numpy(days), "ms").tolist()
    return [m.removesuffix(".000").removesuffix("T00:00:00").replace("T", " ") for m in moments]


def about_century(name: str, dates: Dates, pattern: str | None) -> Diagnostic | None:
    if "%y" not in (pattern or ""):
        return None
    if not (late := across.count(dates.values > _days(datetime.datetime.now()))):
        return None
    return Diagnostic(
        "two_digit_years",
        f"In {name!r}, years of two digits gave dates in the future in "
        f"{counted(late, 'row')}. If they "
        "are a century earlier, write the years in full.",
        name,
    )


def diagnostic(name: str, dates: Dates) -> Diagnostic | None:
    """The warning for dates that databases use for "open" or "unknown"."""
    days = np.floor(dates.clock)
    far = (days < _days(datetime.datetime(1800, 1, 1))) | (
        days >= _days(datetime.datetime(2099, 1, 1))
    )
    zeros = [
        _days(datetime.datetime(*day)) for day in ((1899, 12, 30), (1899, 12, 31), (1900, 1, 1))
    ]
    if not (odd := far | np.isin(days, zeros)).any():
        return None
    example = as_text(days[odd][:1])[0]
    return Diagnostic(
        "placeholder_dates",
        f"Column {name!r} has dates such as {example} in {counted(int(odd.sum()), 'row')}, and "
        "they were used as they stand. If they mean open-ended or unknown, list them in "
        "na_values, or replace them in derive.",
        name,
    )


def _in_standard_order(level: str) -> str:
    """For text whose day is over 12. A year of two digits still needs date_format."""
    if not (text := _TEXT.fullmatch(level)) or len(text[4]) < 4:
        return level
    month, day = sorted([int(text[1]), int(text[3])])
    return f"{text[4]}-{month:02}-{day:02}{text[5] or ''}"


def mended(factor: Factor, name: str, diagnostics: list[Diagnostic]) -> Factor:
    """With the days and months swapped back, where the column shows that they were swapped.

    An American Excel takes 03/04/2020 for 4 March, and leaves 25/04/2020 as text. So the column
    ends up with date cells whose day and month are swapped, beside text whose day is over 12.
    """
    if factor.categorical or not any(_CELL.fullmatch(level) for level in factor.levels):
        return factor
    used = factor.in_use()
    cells = {i: cell for i, level in enumerate(used.levels) if (cell := _CELL.fullmatch(level))}
    texts = [text for level in used.levels if (text := _TEXT.fullmatch(level))]
    if not texts or any(max(int(text[1]), int(text[3])) <= 12 for text in texts):
        return factor
    early = {i: cell for i, cell in cells.items() if 1 <= int(cell["day"]) <= 12}
    late = len(cells) - len(early)
    chance = bdtr(late, len(cells), 1 - _EARLY) if cells else 1
    if all(cell["day"] == cell["month"] for cell in early.values()) or (late and chance > 1e-6):
        return factor
    found = (
        f"Column {name!r} mixes text such as 25/04/2020, whose day is always over 12, with date "
        f"cells whose day is {'mostly' if late else 'always'} 12 or less. A spreadsheet leaves "
        "that when it has taken days for months."
    )
    if late or chance > _SURE or len({cell["day"] for cell in early.values()}) < 3:
        raise InputError(
            f"{found} Check those dates against their source, and write all dates as 2020-12-31."
        )
    levels = [_in_standard_order(level) for level in used.levels]
    for i, cell in early.items():
        levels[i] = f"{cell['year']}-{cell['day']}-{cell['month']}{cell['clock'] or ''}"
    diagnostics.append(
        Diagnostic(
            "swapped_dates",
            f"{found} So day and month were swapped back in "
            f"{counted(int(used.counts[list(early)].sum()), 'date cell')}. Check a few against "
            "their source. To have them read as they stand, write all dates as 2020-12-31.",
            name,
        )
    )
    return replace(used, levels=levels)
