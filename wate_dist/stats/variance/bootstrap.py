"""The two bootstraps that resample units. They share their resamples.

BOOT I refits the score model to each resample. BOOT II keeps each row's original scores.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wate_dist.stats.arrays import Bools, Counts, Floats
from wate_dist.stats.contrasts import Contrasts
from wate_dist.stats.effects.estimate import Estimate
from wate_dist.stats.sample import Sample
from wate_dist.stats.status import Status
from wate_dist.stats.streams import Purpose, Streams
from wate_dist.stats.variance.sampling import Tally, tally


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
        return {method: self._draws(counts, method == "boot1") for method in self.methods}

    def _draws(self, counts: Counts, refit_scores: bool) -> Draws:
        first = self.estimates[0]
        values = np.full((len(self.estimates), *first.values.shape, len(counts)), np.nan)
        irregular = np.zeros((len(self.estimates), len(counts)), bool)
        whole = np.all([counts[:, rows].any(axis=1) for rows in first.sample.arms], axis=0)
        with np.errstate(all="ignore"):
            for b in np.flatnonzero(whole):
                drawn = counts[b]
                for i, estimate in enumerate(self.estimates):
                    again = estimate.resampled(drawn, refit_scores)
                    if again.status in (Status.OK, Status.SEPARATED):  # R's glm would go on too
                        values[i, ..., b], irregular[i, b] = again.values, again.irregular
        return Draws(np.array([self.contrasts.of(each) for each in values]), irregular)
