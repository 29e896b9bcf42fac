"""Rows that belong together, as a patient's or a cluster's do, even across a table's parts."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from wate_dist.stats import across
from wate_dist.stats.arrays import Bools, Floats, Ints
from wate_dist.tables.categories import categories
from wate_dist.tables.columns import Column, Identifiers, as_numbers
from wate_dist.tables.parts.identifiers import keys_of


@dataclass(frozen=True)
class Groups:
    """The first `spanning` numbers mean the same in every part. The others are this part's own."""

    of_rows: Ints  # -1 for a row that is in none
    size: int
    spanning: int = 0
    keys: NDArray[np.uint64] | None = None  # on parts, each group's, whichever part it is in

    @classmethod
    def of(cls, column: Column) -> Self:
        if isinstance(column, Identifiers):
            codes = np.where(column.missing, -1, column.values).astype(np.int64)
            return cls(codes, len(column.keys), column.spanning, column.keys)
        if across.in_parts():
            factor = categories(column)
            count = len(factor.levels)
            return cls(factor.codes, count, count, keys_of(factor.levels))
        codes, values = pd.factorize(as_numbers(column))
        return cls(codes, len(values))

    def greatest(self, values: Floats) -> Floats:
        """Of each group's values, in all parts."""
        found = np.full(self.size + 1, -np.inf)  # the last is for the rows in none
        np.maximum.at(found, self.of_rows, values)
        if self.spanning:
            found[: self.spanning] = across.total(found[: self.spanning].copy(), join=np.maximum)
        return found[:-1]

    def count(self, marked: Bools) -> int:
        """Of groups, which every part has marked alike."""
        own = marked[self.spanning :]
        return int(marked[: self.spanning].sum()) + across.total(int(own.sum()))

    def count_present(self) -> int:
        present = np.bincount(self.of_rows + 1, minlength=self.size + 1)[1:] > 0
        shared, own = across.total((1 * present[: self.spanning], present[self.spanning :].sum()))
        return int(np.count_nonzero(shared) + own)

    def count_varying(self, values: Floats) -> int:
        """The groups whose rows differ in these values."""
        high, low = across.each(self.greatest, [values, -values])
        return self.count(high > -low)

    def renumbered(self) -> tuple["Groups", Ints]:
        """Only those that have rows, as they first appear; and their numbers before that."""
        is_shared, codes = self.of_rows < self.spanning, np.empty(len(self.of_rows), np.int64)
        present = np.bincount(self.of_rows[is_shared], minlength=self.spanning) > 0
        shared = np.flatnonzero(across.anywhere(present, np.ones(self.spanning, bool)))
        own_codes, own = pd.factorize(self.of_rows[~is_shared])
        codes[is_shared] = np.searchsorted(shared, self.of_rows[is_shared])
        codes[~is_shared] = own_codes + len(shared)
        members = np.append(shared, own)
        keys = None if self.keys is None else self.keys[members]
        return Groups(codes, len(members), len(shared), keys), members
