"""Lengths of time that a file stores in a unit of its own. All are read in days."""

import numpy as np

from wate_dist.errors import Diagnostic
from wate_dist.stats.arrays import Floats
from wate_dist.tables.columns import Numbers

# By R's name for the unit: the word for it, and its seconds.
_UNITS = {
    "secs": ("seconds", 1),
    "mins": ("minutes", 60),
    "hours": ("hours", 3600),
    "days": ("days", 86_400),
    "weeks": ("weeks", 7 * 86_400),
}


def in_days(counts: Floats, unit: str) -> Numbers:
    word, seconds = _UNITS[unit]
    days = counts if word == "days" else counts * seconds / _UNITS["days"][1]
    return Numbers(days, origin="duration", stored_unit=word)


def as_in_file(column: Numbers) -> Floats:
    """In the file's own unit, in which its missing codes are."""
    seconds = dict(_UNITS.values()).get(column.stored_unit or "days", 0)
    if seconds == _UNITS["days"][1]:
        return column.values
    return np.round(column.values * _UNITS["days"][1] / seconds, 6)


def diagnostic(name: str, column: Numbers) -> Diagnostic | None:
    """Its author may still think in the file's unit."""
    if column.stored_unit in (None, "days"):
        return None
    return Diagnostic(
        "duration_unit",
        f"Column {name!r} is a duration that the file holds in {column.stored_unit}, and was read "
        f"in days. Horizons, expressions and effects are in days too. List {name!r} in numeric to "
        "silence this.",
        name,
    )
