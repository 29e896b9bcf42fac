"""Dates that are stored as numbers, such as 20160403."""

import re
from collections.abc import Sequence

import numpy as np

from wate_dist.errors import Diagnostic
from wate_dist.stats.arrays import Floats
from wate_dist.tables import dates

_FIELDS = {
    "%Y": r"(?:18[5-9]\d|19\d\d|20\d\d)",
    "%y": r"\d\d",
    "%m": r"(?P<month>0[1-9]|1[0-2])",
    "%d": r"(?:[0-2]\d|3[01]|99)",  # registries write an unknown day as 00 or 99
    "%H": r"[0-2]\d",
    "%M": r"[0-5]\d",
    "%S": r"[0-5]\d",
}
# Each with the distinct values that must fit it. Six digits fit more easily by chance.
_FEWEST = {"%Y%m%d": 3, "%d%m%Y": 5, "%m%d%Y": 5, "%Y%m%d%H%M": 3, "%Y%m%d%H%M%S": 3}
_FEWEST |= dict.fromkeys(["%Y%m", "%y%m%d", "%d%m%y", "%m%d%y"], 10)
_SAMPLED = 200
_EXAMPLE = dates.EPOCH.replace(2016, 4, 23)


def _fits(numbers: list[int], pattern: str) -> bool:
    spelling = re.compile(re.sub("%.", lambda field: _FIELDS[field[0]], pattern))
    width = len(_EXAMPLE.strftime(pattern))
    months = [m["month"] for n in numbers if (m := spelling.fullmatch(f"{n:0{width}}"))]
    return len(months) >= max(_FEWEST[pattern], 0.9 * len(numbers)) and len(set(months)) > 1


def pattern_of(values: Floats) -> str | None:
    """The pattern in which nearly all the values spell dates, if there is one."""
    sample = np.ravel(values)
    sample = sample[:: max(1, len(sample) // (50 * _SAMPLED))]
    sample = sample[(sample > 10_000) & (sample < 1e14)][:_SAMPLED]
    if len(sample) < 3 or (sample % 1).any() or 2 * (values > 10_000).sum() < (values > 0).sum():
        return None
    if not (sample % 100).any():  # round amounts, or dates that were cut to their month
        return None
    numbers = [int(value) for value in set(sample.tolist()) if len(set(f"{value:.0f}")) > 1]
    return next((pattern for pattern in _FEWEST if _fits(numbers, pattern)), None)


def about(names: Sequence[str], pattern: str) -> Diagnostic:
    remedy = f'Write as.Date(x, "{pattern}") in derive'
    if dates.digits_of(pattern):
        remedy = f"Set date_format={pattern}"
    return Diagnostic(
        "dates_as_digits",
        f"The values of {' and '.join(map(repr, names))} look like dates written as digits, such "
        f"as {_EXAMPLE.strftime(pattern)}, and were used as plain numbers, whose differences are "
        f"not days. {remedy}, and list any that are not whole dates in na_values. If they are not "
        "dates, list the columns in numeric.",
        names[0],
    )
