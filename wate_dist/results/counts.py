"""Counts of patients as they may be published, under `smallest_cell`."""

import math


class Hidden(int):
    """A count under the limit. It is 0 in sums, so nothing that is made from it can reveal it."""

    limit: int

    @classmethod
    def under(cls, limit: int) -> "Hidden":
        hidden = cls()
        hidden.limit = limit
        return hidden

    def __format__(self, _: str) -> str:
        return str(self)

    def __str__(self) -> str:
        return f"<{self.limit}"


def rounding(smallest_cell: int) -> int:
    """Wide enough that no difference of two rounded counts gives a hidden one."""
    return 5 * math.ceil((smallest_cell - 1) / 5)


def published(count: float, smallest_cell: int | None) -> int:
    if not smallest_cell:
        return round(count)
    if count < smallest_cell:
        return Hidden.under(smallest_cell)
    step = rounding(smallest_cell)
    return max(smallest_cell, step * math.floor(count / step + 0.5))
