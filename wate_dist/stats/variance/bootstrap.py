"""The two bootstraps that resample units. They share their resamples.

BOOT I refits the score model to each resample. BOOT II keeps each row's original scores.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from wate_dist.stats import across
from wate_dist.stats.arrays import Bools, Counts, Floats, Ints
from wate_dist.stats.block import Block, OneByOne
from wate_dist.stats.contrasts import Contrasts
from wate_dist.stats.effects.estimate import Estimate
from wate_dist.stats.sample import Sample
from wate_dist.stats.status import Status
from wate_dist.stats.streams import Purpose, Streams
from wate_dist.stats.variance.sampling import Tally, tally

_BLOCK_VALUES = 50_000  # resamples times rows, so that a block's arrays stay in cache
NORMAL_IQR = 1.349  # as the paper rounds it
_QUARTILES = np.array([[0.25], [0.75]])


@dataclass(frozen=True)
class Draws:
    """One method's results for some resamples, which run along the last axis."""

    effects: Floats  # (estimates, C, E, B); not finite where the resample could not be estimated
    irregular: Bools  # (estimates, B); a refit was separated, or dropped a column


def join(parts: list[dict[str, Draws]]) -> dict[str, Draws]:
    """Put the resamples of several parts together, by method."""
    if len(parts) == 1:
        return parts[0]
    return {
        method: Draws(
            np.concatenate([part[method].effects for part in parts], axis=-1),
            np.concatenate([part[method].irregular for part in parts], axis=-1),
        )
        for method in parts[0]
    }


def draw_counts(
    sample: Sample,
    streams: Streams,
    block: int,
    size: int,
    tally: Tally = tally,
) -> Counts:
    """How often each row is in each resample, (size, n)."""
    rng = streams.generator(Purpose.RESAMPLES, block)
    counts = sample.sampling.draw(rng, size, sample.n_units, tally)
    return counts if sample.clusters is None else counts.take(sample.clusters, axis=1)


@dataclass(frozen=True)
class Bootstrap:
    estimates: Sequence[Estimate]  # of one sample
    contrasts: Contrasts
    methods: Sequence[str]

    def draw(self, streams: Streams, block: int, size: int) -> dict[str, Draws]:
        return self.evaluate(draw_counts(self.estimates[0].sample, streams, block, size))

    def evaluate(self, counts: Counts) -> dict[str, Draws]:
        """The effects in each resample of `counts` (B, n)."""
        prepared: dict[Any, Any] = {}
        found = across.each(
            lambda name: self._draws(counts, name == "boot1", prepared), self.methods
        )
        return dict(zip(self.methods, found, strict=True))

    def _in_blocks(
        self, counts: Counts, refit_scores: bool, prepared: dict[Any, Any], values: Floats
    ) -> Bools:
        """Fills in `values`. Returns what is left to be computed one by one, (estimates, B)."""
        left = np.ones((len(self.estimates), len(counts)), bool)
        together = dict(enumerate(self.estimates))
        size = 0 if across.in_parts() else _BLOCK_VALUES // counts.shape[1]
        for start in range(0, len(counts), size) if size else ():
            part = slice(start, start + size)
            block = Block(counts[part].astype(float), refit_scores, prepared)
            for i, estimate in list(together.items()):
                try:
                    values[i, ..., part] = block.of(estimate)
                except OneByOne:
                    del together[i]
            left[list(together), part] = block.unsettled
        return left

    def _draws(self, counts: Counts, refit_scores: bool, prepared: dict[Any, Any]) -> Draws:
        first = self.estimates[0]
        values = np.empty((len(self.estimates), *first.values.shape, len(counts)))
        irregular = np.zeros((len(self.estimates), len(counts)), bool)
        is_drawn = np.array([counts[:, rows].any(axis=1) for rows in first.sample.arms])
        whole = across.anywhere(is_drawn, np.ones(is_drawn.shape, bool)).all(axis=0)

        def refit(b: int) -> None:
            drawn = counts[b]
            for i in np.flatnonzero(left[:, b]).tolist():
                again = self.estimates[i].resampled(drawn, refit_scores)
                values[i, ..., b] = np.nan
                if again.status in (Status.OK, Status.SEPARATED):  # R's glm would go on too
                    values[i, ..., b], irregular[i, b] = again.values, again.irregular

        with np.errstate(all="ignore"):
            left = self._in_blocks(counts, refit_scores, prepared, values)
            values[..., ~whole] = np.nan
            across.each(refit, np.flatnonzero(whole & left.any(axis=0)))
        return Draws(np.array([self.contrasts.of(each) for each in values]), irregular)


def _interquartile_range(ordered: Floats, used: Ints) -> Floats:
    """Of the first `used` values of each sorted row, with linear interpolation."""
    last = np.maximum(used - 1, 0)
    position = last * _QUARTILES
    below, row = position.astype(int), np.arange(len(ordered))
    low, high = ordered[row, below], ordered[row, np.minimum(below + 1, last)]
    first, third = low + (position - below) * (high - low)
    return third - first


def measure(effects: Floats, spread: str) -> tuple[Floats, Ints]:
    """The spread of the finite values along the last axis, and how many were not finite."""
    rows = effects.copy().reshape(-1, effects.shape[-1])
    failed = ~np.isfinite(rows)
    lost = failed.sum(axis=1) if failed.any() else np.zeros(len(rows), np.int64)
    used = rows.shape[1] - lost
    with np.errstate(all="ignore"):
        if spread == "sd":
            rows[failed] = 0
            rows -= (rows.sum(axis=1) / used)[:, None]
            rows[failed] = 0
            se = np.sqrt(np.vecdot(rows, rows) / (used - 1))
        else:
            rows[failed] = np.inf
            rows.sort()
            se = _interquartile_range(rows, used) / NORMAL_IQR
    return se.reshape(effects.shape[:-1]), lost.reshape(effects.shape[:-1])
