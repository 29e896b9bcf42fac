"""Numbers as a journal prints them."""

import math
from dataclasses import dataclass
from typing import Any

from wate_dist.results.counts import Hidden, rounding
from wate_dist.results.description import Measure
from wate_dist.results.labels import Labels, number, to_precision

_MOST_DECIMALS = 8
NOT_AVAILABLE = "NA"


def _rounded(value: float, decimals: int) -> str:
    if not math.isfinite(value):
        return NOT_AVAILABLE
    if decimals > _MOST_DECIMALS or abs(value) >= 1e12:
        return to_precision(value, 10.0 ** (2 - decimals)) if abs(value) < 1e12 else number(value)
    return f"{value:z,.{decimals}f}"


def decimals_for(error: float, value: float) -> int:
    """Down to the second digit of the standard error; without one, to the value's third."""
    if not 0 < error < math.inf:
        error = abs(value) / 10 if 0 < abs(value) < math.inf else 1
    return max(0, 1 - math.floor(math.log10(error)))


def p_value(p: float) -> str:
    if math.isnan(p):
        return NOT_AVAILABLE
    if p < 0.001:
        return "<0.001"
    if p > 0.99:
        return ">0.99"
    decimals = 3 if p < 0.01 else 2
    while decimals < _MOST_DECIMALS and round(p, decimals) == 0.05 != p:
        decimals += 1
    return f"{p:.{decimals}f}"


def standardized(difference: float) -> str:
    return _rounded(difference, 2)


def percent(share: float) -> str:
    return _rounded(round(100 * share, 9), 1)  # so that the order of a sum cannot settle a tie


def share_for(share: float, labels: Labels) -> str:
    """As a percentage. Beside rounded counts it has no decimal, which could undo the rounding."""
    return _rounded(100 * share, 0) if labels.smallest_cell else percent(share)


def count_and_percent(count: int, total: int, labels: Labels) -> str:
    if isinstance(count, Hidden) or not total:
        return labels.number(count)
    return f"{labels.number(count)} ({share_for(min(count / total, 1), labels)})"


def about_small_cells(labels: Labels) -> list[str]:
    if not (limit := labels.smallest_cell):
        return []
    return [
        f"Counts under {limit} are not shown, nor are figures that could reveal them (NA). Other "
        f"counts are rounded to the nearest {rounding(limit)}, and totals are sums of those."
    ]


@dataclass(frozen=True)
class Figures:
    """An estimate and its confidence limits, as text."""

    estimate: str
    low: str
    high: str

    @property
    def has_interval(self) -> bool:
        return NOT_AVAILABLE not in (self.low, self.high)

    def __str__(self) -> str:
        return (
            f"{self.estimate} ({self.low} to {self.high})" if self.has_interval else self.estimate
        )


def _decimals(measure: Measure, error: float, value: float) -> int:
    decimals = decimals_for(measure.factor * error, measure.factor * value)
    return max(decimals, 1) if measure.is_proportion else decimals


def effect_figures(row: Any, measure: Measure) -> Figures:
    """Of a row of `table`. No limit is rounded onto the value of no effect."""
    values = [row["estimate"], row["ci_low"], row["ci_high"]]
    if measure.logarithmic:
        null, decimals, smallest = 1, 2, min((v for v in values if v > 0), default=1)
        decimals = max(decimals, -math.floor(math.log10(smallest)))  # so that no ratio reads 0.00
    else:
        null, decimals = 0, _decimals(measure, row["se"], row["estimate"])
        values = [measure.factor * value for value in values]
    while decimals < 15 and any(round(end, decimals) == null != end for end in values[1:]):
        decimals += 1
    return Figures(*(_rounded(value, decimals) for value in values))


def arm_figures(row: Any, measure: Measure, error: float) -> Figures:
    """Of a row of `means`. `error` sets the digits, so that a table's row has them alike."""
    decimals = _decimals(measure, error, row["estimate"])
    values = (measure.factor * row[key] for key in ("estimate", "ci_low", "ci_high"))
    return Figures(*(_rounded(value, decimals) for value in values))
