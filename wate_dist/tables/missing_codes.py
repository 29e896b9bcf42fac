"""Numbers such as 999 that look like codes for a missing value, though nobody has said so."""

import numpy as np

from wate_dist.errors import Diagnostic, counted
from wate_dist.stats.arrays import Bools, Floats

_HIGH = [99.0, 99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99]
_HIGH += [float(digit * length) for digit in "789" for length in range(3, 10)]
_HIGH += [10.0**length - less for length in range(3, 7) for less in (2, 3)]  # 998 and 997
_LOW = [-float(digit * length) for digit in "789" for length in range(2, 7)] + [-9.0]
_CODES = np.array(sorted(_HIGH + _LOW), np.float32)
_NEIGHBOURS = 5  # distinct values, on each side


def _is_code(values: Floats) -> Bools:
    """To single precision, in which Stata keeps 999.9."""
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    return _CODES.take(_CODES.searchsorted(single), mode="clip") == single


def _far_outside(values: Floats) -> list[float]:
    """The codes that lie beyond all other values, by over half of their range."""
    if not _is_code(np.array([np.fmin.reduce(values), np.fmax.reduce(values)])).any():
        return []
    coded = _is_code(values)
    rest = values[~coded & np.isfinite(values)]
    if len(rest) < 10 or rest.min() == rest.max():
        return []
    low, high = rest.min(), rest.max()
    floor = 0 if low >= 0 else low - (high - low) / 2
    codes, counts = np.unique(values[coded], return_counts=True)
    outside = (codes > high + (high - low) / 2) | (codes < floor)
    # One value of 99, or of -9, is as likely to be a true outlier.
    return codes[outside & ((counts > 1) | (np.abs(codes) > 100))].tolist()


def _heaped(values: Floats) -> list[float]:
    """The codes that are far more frequent than any value near them."""
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    coded, heaped = _is_code(distinct), []
    for place in np.flatnonzero(coded) if len(distinct) > 2 * _NEIGHBOURS else ():
        near = slice(max(place - _NEIGHBOURS, 0), place + _NEIGHBOURS + 1)
        most = counts[near][~coded[near]].max(initial=1)
        if counts[place] >= most + 4 * np.sqrt(most) - 2:  # 3 among values that occur once
            heaped.append(float(distinct[place]))
    return heaped


def _caution(name: str, values: Floats, codes: list[float], finding: str) -> Diagnostic | None:
    if not codes:
        return None
    where = " and ".join(f"{c:.7g} in {counted(int((values == c).sum()), 'row')}" for c in codes)
    return Diagnostic(
        "possible_missing_code",
        f"Column {name!r} is {where}, {finding}, and was used as it stands. If that is a missing "
        f"code, list it in na_values. If it is a measurement, list {name!r} in numeric.",
        name,
    )


def caution_about_extremes(name: str, values: Floats) -> Diagnostic | None:
    return _caution(name, values, _far_outside(values), "far from its other values")


def caution_about_heaps(name: str, values: Floats) -> Diagnostic | None:
    """For times, whose range often takes in 999."""
    extreme = caution_about_extremes(name, values)
    return extreme or _caution(name, values, _heaped(values), "far more often than values near it")
