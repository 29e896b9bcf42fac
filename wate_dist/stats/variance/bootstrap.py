"""The two bootstraps that resample units. They share their resamples.

BOOT I refits the score model to each resample. BOOT II keeps each row's original scores.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from wate_dist.stats.arrays import Bools, Counts, Floats, Ints
from wate_dist.stats.contrasts import Contrasts
from wate_dist.stats.effects.estimate import Estimate
from wate_dist.stats.sample import Sample
from wate_dist.stats.status import Status
from wate_dist.stats.streams import Purpose, Streams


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


def _tally(draws: Ints, counts: Counts) -> None:
    for drawn, count in zip(draws, counts, strict=True):
        count[:] = np.bincount(drawn, minlength=len(count))


def draw_counts(
    sample: Sample,
    streams: Streams,
    block: int,
    size: int,
    tally: Callable[[Ints, Counts], None] = _tally,
) -> Counts:
    """How often each row is in each resample, (size, n). A count above 255 has odds of 1e-500."""
    rng, units = streams.generator(Purpose.RESAMPLES, block), sample.n_units
    counts = np.zeros((size, units), np.uint8)
    at_once = max(1, 2**15 // units)
    for start in range(0, size, at_once):
        part = counts[start : start + at_once]
        tally(rng.integers(units, size=part.shape), part)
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
        return {method: self._draws(counts, method == "boot1") for method in self.methods}

    def _draws(self, counts: Counts, refit_scores: bool) -> Draws:
        first = self.estimates[0]
        values = np.full((len(self.estimates), *first.values.shape, len(counts)), np.nan)
        irregular = np.zeros((len(self.estimates), len(counts)), bool)
        whole = np.all([counts[:, rows].any(axis=1) for rows in first.sample.arms], axis=0)
        with np.errstate(all="ignore"):
            for b in np.flatnonzero(whole):
                for i, estimate in enumerate(self.estimates):
                    again = estimate.resampled(counts[b], refit_scores)
                    if again.status in (Status.OK, Status.SEPARATED):  # R's glm would go on too
                        values[i, ..., b], irregular[i, b] = again.values, again.irregular
        return Draws(np.array([self.contrasts.of(each) for each in values]), irregular)
