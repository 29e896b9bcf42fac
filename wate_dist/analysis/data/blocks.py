"""Whether the arms' numbers in a trial's strata are what permuted blocks can give."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.special import chdtrc

from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic, listing
from wate_dist.stats.arrays import Floats, Ints

# A stratum's counts vary as those of a simple randomization of so many patients would: its last,
# unfinished block, and a share that the file may have lost.
_UNFINISHED, _LOST = 6, 0.1


def _fit_blocks(tables: Iterable[Floats]) -> bool:
    """Whether each table of counts, by stratum and arm, could have one allocation ratio."""
    statistic, df = 0.0, 0
    for table in (table for table in tables if table.any()):
        counts = table[table.any(axis=1)][:, table.any(axis=0)]
        sizes, shares = counts.sum(axis=1, keepdims=True), counts.sum(axis=0) / counts.sum()
        by_chance = np.minimum(sizes, _UNFINISHED + _LOST * sizes)
        statistic += ((counts - sizes * shares) ** 2 / (by_chance * shares)).sum()
        df += (len(counts) - 1) * (len(shares) - 1)
    return not df or chdtrc(df, statistic) >= 0.01


class Allocation:
    def __init__(self, sources: Ints, strata: Ints, arms: Ints) -> None:
        """Each is by randomized unit."""
        self._counts = np.zeros((sources.max() + 1, strata.max() + 1, arms.max() + 1))
        np.add.at(self._counts, (sources, strata, arms), 1)

    def _has_one_ratio(self, arms: Ints) -> bool:
        """The blocks may have run across the sources, or within each at a ratio of its own."""
        counts = self._counts[..., arms]
        return _fit_blocks([counts.sum(axis=0)]) or _fit_blocks(counts)

    def arms_with(self, analysed: Ints) -> Ints:
        """The analysed arms, and the others that were in their blocks. Screen failures were not."""
        arms, counts = analysed, self._counts.sum(axis=0)
        full = counts[counts[:, analysed].min(axis=1) >= 2]
        for other in np.setdiff1d(np.arange(counts.shape[1]), analysed):
            is_everywhere = len(full) and np.mean(full[:, other] >= 2) > 0.8
            if is_everywhere and self._has_one_ratio(np.append(analysed, other)):
                arms = np.append(arms, other)
        return arms

    def about_ratio(self, arms: Ints, spec: Spec) -> Iterator[Diagnostic]:
        if not self._has_one_ratio(arms):
            yield Diagnostic(
                "unequal_allocation",
                f"The arms' shares differ between the strata of {listing(spec.strata)} more than "
                "blocks with one allocation ratio allow. If the ratio did differ, the effect is "
                "confounded: leave randomization and strata out, and list those columns in "
                "covariates and in categorical.",
            )
