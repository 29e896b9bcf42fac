"""Every number of a result that has a standard error, under a key for which there is a truth."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from scripts.crossings import world
from scripts.crossings.axes import Crossing

CRUDE = "crude"
_WIDTH = 2 * ndtri(0.975)  # of an interval, in standard errors
_EARLY = 0.5  # a time at which the curves are checked. It is on their grid


class Key(NamedTuple):
    part: str  # of the result
    estimand: str
    measure: str
    time: float
    arm: int
    versus: int | None
    subgroup: str | None
    source: str | None

    def __str__(self) -> str:
        arms = f"arm {self.arm}" if self.versus is None else f"{self.arm} versus {self.versus}"
        where = [f"in {each}" for each in (self.subgroup, self.source) if each]
        return " ".join([self.part, self.estimand, self.measure, arms, *where])


class Figure(NamedTuple):
    """On the scale of inference."""

    estimate: float
    se: float
    low: float
    high: float
    status: str


def is_logarithmic(c: Crossing, key: Key) -> bool:
    return key.versus is not None and (c.has("scale") or key.measure == "hazard_ratio")


def _parts(c: Crossing, result: Any, with_curves: bool) -> Iterator[tuple[str, pd.DataFrame]]:
    for part in ("table", "means", "sources", "unadjusted"):
        if (table := getattr(result, part)) is None:
            continue
        if part != "unadjusted" or (c.has("trial") and not c.has("target")):
            yield part, table
        elif not c.has("censoring"):  # which biases a crude effect in ways of its own
            yield part, table[table.estimand == table.estimand[0]].assign(estimand=CRUDE)
    if with_curves and result.follow_up is not None:
        curves = result.curves[np.isclose(result.curves.time, _EARLY)]
        yield "curves", curves.rename(columns={"risk": "estimate"}).assign(measure="risk")
    if with_curves and c.outcome == "survival":
        medians = result.median_times.dropna().rename(columns={"median": "estimate"})
        se = (medians.ci_high - medians.ci_low) / _WIDTH
        yield "median_times", medians.assign(measure="median", se=se)


def figures_of(c: Crossing, result: Any, with_curves: bool = True) -> dict[tuple[Key, str], Figure]:
    """By key and method."""
    found = {}
    for subgroup, own in {None: result.overall or result, **result.subgroups}.items():
        for part, table in _parts(c, own, with_curves):
            is_effect = part in ("table", "sources", "unadjusted")
            for row in table.to_dict("records"):
                arms = int(row.get("arm", 1)), int(row.get("versus", 0)) if is_effect else None
                time = row["time"] if row.get("time", 0) > 0 else world.END
                what = row["estimand"], row.get("measure", "mean"), time
                key = Key(part, *what, *arms, subgroup, row.get("source"))
                numbers = row["estimate"], row["ci_low"], row["ci_high"]
                with np.errstate(divide="ignore"):  # a ratio's limit may be 0
                    estimate, low, high = np.log(numbers) if is_logarithmic(c, key) else numbers
                figure = Figure(estimate, row["se"], low, high, row.get("status", "ok"))
                found[key, row.get("method", "sand")] = figure
    return found
