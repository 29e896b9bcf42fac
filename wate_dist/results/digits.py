"""How many digits a number is given, in messages and in printed tables."""

import math
import re


def number(value: float, digits: int = 3) -> str:
    """At least `digits` significant digits, in few characters."""
    if not math.isfinite(value):
        return "-"
    if value == 0 or 1e-3 <= abs(value) < 1e5:
        magnitude = math.floor(math.log10(abs(value))) if value else 0
        return f"{value:.{max(0, digits - 1 - magnitude)}f}"
    return re.sub(r"e\+?(-?)0?", r"e\1", f"{value:.{digits - 2}e}")


def to_precision(value: float, error: float) -> str:
    """`value`, down to the third significant digit of its standard error."""
    if not math.isfinite(value) or not 0 < error < math.inf:
        return number(value, 4)
    last = math.floor(math.log10(error)) - 2
    if last >= -9 and abs(value) < 1e12:
        return f"{value:z.{max(0, -last)}f}"
    first = math.floor(math.log10(abs(value))) if value else last
    return re.sub(r"e\+?(-?)0?", r"e\1", f"{value:.{min(max(first - last, 0), 15)}e}")


def fixed(value: float, decimals: int) -> str:
    return f"{value:.{decimals}f}" if abs(value) < 1e4 else number(value)
