"""Folds for cross-fitting and for cross-validation."""

import numpy as np

from wate_dist.stats.arrays import Floats, Ints


def draw_folds(
    rng: np.random.Generator, count: int, strata: Floats, clusters: Ints | None = None
) -> Ints:
    """Each row's fold. Units are dealt out in order of stratum, so all folds get some of each."""
    units = (
        np.arange(len(strata)) if clusters is None else np.unique(clusters, return_inverse=True)[1]
    )
    sizes = np.bincount(units)
    order = np.lexsort((rng.random(len(sizes)), np.bincount(units, strata) / sizes))
    rounds = rng.permuted(np.tile(np.arange(count), (-(-len(sizes) // count), 1)), axis=1)
    folds = np.empty(len(sizes), np.int64)
    folds[order] = rounds.ravel()[: len(sizes)]
    return folds[units]
