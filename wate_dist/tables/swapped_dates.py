"""Dates that a spreadsheet of another country has half misread.

An American Excel takes 03/04/2020 for 4 March, and leaves 25/04/2020 as text. So the column ends
up with date cells whose day and month are swapped, beside text whose day is over 12.
"""

import re
from dataclasses import replace

from scipy.special import bdtr

from wate_dist.errors import Diagnostic, InputError, counted
from wate_dist.tables.columns import Factor

_CELL = re.compile(r"(?P<year>\d{4})-(?P<month>\d\d)-(?P<day>\d\d)(?P<clock>[ T].*)?")
_TEXT = re.compile(r"(\d\d?)([-/.])(\d\d?)\2((?:\d\d){1,2})( .*)?")
_EARLY = 12 / 30.4  # the share of dates whose day could be a month
_SURE = 0.01  # the chance that so many true dates are all early


def _in_standard_order(level: str) -> str:
    """For text whose day is over 12. A year of two digits still needs date_format."""
    if not (text := _TEXT.fullmatch(level)) or len(text[4]) < 4:
        return level
    month, day = sorted([int(text[1]), int(text[3])])
    return f"{text[4]}-{month:02}-{day:02}{text[5] or ''}"


def mended(factor: Factor, name: str, diagnostics: list[Diagnostic]) -> Factor:
    """With the days and months swapped back, where the column shows that they were swapped."""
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
