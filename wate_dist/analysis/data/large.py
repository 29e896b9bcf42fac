"""A large table is held once: its covariates move into the sample, and are not copied."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wate_dist.analysis.data.table import Table
from wate_dist.analysis.spec import Spec
from wate_dist.notices import say
from wate_dist.stats.arrays import Floats
from wate_dist.tables.columns import Numbers

LARGE_ROWS = 500_000
_SLOW_ROWS = 2_000_000
_DIGITS = 14  # of a column's largest value, which standardizing leaves intact


def announce(rows: int, step: str) -> None:
    """Say what is being done, if the table is large enough to be slow."""
    if rows >= _SLOW_ROWS:
        say(f"{step} ({rows:,} rows).")


@dataclass(frozen=True)
class Standardized:
    """One of the sample's columns, which stands in for the table's."""

    values: Floats
    centre: float
    spread: float

    def restored(self) -> Numbers:
        """Rounded, so that a 0, a 1 or a 27.3 is exactly that again."""
        x = self.values * self.spread
        x += self.centre
        size = max(x.max(), -x.min(), 1e-250)
        x.round(_DIGITS - 1 - math.floor(math.log10(size)), out=x)
        return Numbers(np.add(x, 0.0, out=x))  # which turns -0.0 into 0.0


class HandedOver(list[Any]):
    """Lets each item go as it is read."""

    def __getitem__(self, place: Any) -> Any:
        item, self[place] = super().__getitem__(place), None
        return item


def take_out(
    table: Table, spec: Spec, design: Sequence[NDArray[Any]], factors: Collection[str]
) -> dict[str, int]:
    """Remove the covariates that are columns of the design as they stand. Returns their places."""
    places = {id(values): place for place, values in enumerate(design, 1)}
    taken = {}
    for name in set(spec.predictors) - {*spec.roles, *factors}:
        column = table.columns[name]
        if isinstance(column, Numbers) and not column.categorical and id(column.values) in places:
            taken[name] = places[id(column.values)]
            del table.columns[name]
    return taken
