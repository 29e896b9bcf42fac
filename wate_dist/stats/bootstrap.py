"""The two bootstraps that resample units. They share their resamples and outcome refits.

BOOT I refits the score model to each resample. BOOT II keeps each row's original score.
"""

from dataclasses import dataclass

import numpy as np

from wate_dist.stats.arrays import Bools, Counts, Floats
from wate_dist.stats.estimands import Estimand
from wate_dist.stats.fits import Fitted
from wate_dist.stats.kernels import careful, links, sums
from wate_dist.stats.refits import ArmRefitter, Refit, refit_glm
from wate_dist.stats.sample import Sample
from wate_dist.stats.scales import Scale
from wate_dist.stats.streams import Purpose, Streams

_CHUNK = 256  # rows at a time; a block's scores and tilts for them fit in the L2 cache


@dataclass(frozen=True)
class Draws:
    """One method's results for some resamples, which run along the last axis."""

    effects: Floats  # (K, M, E, B); not finite where the resample could not be estimated
    irregular: Bools  # (K, M, B); a refit was separated, or dropped a column


def draw_counts(sample: Sample, streams: Streams, block: int, size: int) -> Counts:
    """How often each row is in each resample, (size, n). A count above 255 has odds of 1e-500."""
    rng, units = streams.generator(Purpose.RESAMPLES, block), sample.n_units
    counts = np.zeros((size, units), np.uint8)
    at_once = max(1, 2**16 // units)
    for start in range(0, size, at_once):
        part = counts[start : start + at_once]
        sums.tally(rng.integers(units, size=part.shape), part)
    return counts if sample.clusters is None else counts.take(sample.clusters, axis=1)


class Bootstrap:
    def __init__(
        self, fitted: Fitted, estimands: tuple[Estimand, ...], scale: Scale, methods: list[str]
    ) -> None:
        self.fitted, self.estimands, self.scale = fitted, estimands, scale
        self.methods = sorted(methods)  # the order of score sets in kernels.sums
        self.arms = [ArmRefitter([pair[arm] for pair in fitted.outcomes]) for arm in (0, 1)]
        self.index = np.union1d(self.arms[0].index, self.arms[1].index)
        self.places = [
            np.searchsorted(self.index, fit.index) for arm in self.arms for fit in arm.fits
        ]
        fixed = [fit.mean for fit in fitted.scores] if "boot2" in methods else []
        self.fixed_scores = np.array(fixed).reshape(len(fixed), 1, fitted.sample.n)

    def draw(self, streams: Streams, block: int, size: int) -> dict[str, Draws]:
        return self.evaluate(draw_counts(self.fitted.sample, streams, block, size))

    def evaluate(self, counts: Counts) -> dict[str, Draws]:
        """Estimate the effects in each resample of `counts` (B, n)."""
        fitted, size = self.fitted, len(counts)
        refitting = fitted.scores if "boot1" in self.methods else ()
        scores = [refit_glm(fit, counts) for fit in refitting]
        outcomes = [refit for arm in self.arms for refit in arm(counts)]
        effects = self._effects(self._sums(counts, scores, outcomes))

        in_outcomes = np.array([refit.conditions for refit in outcomes]).reshape(2, -1, size)
        in_scores = np.zeros((len(effects), 1, size), np.int64)
        for k, refit in enumerate(scores):
            in_scores[k] = refit.conditions
        conditions = in_scores | in_outcomes[0] | in_outcomes[1]
        effects = np.where((conditions & careful.UNFITTED)[:, :, None], np.nan, effects)
        irregular = (conditions != careful.REGULAR) & (conditions < careful.UNFITTED)
        sets = len(fitted.scores)
        return {
            method: Draws(effects[j * sets : (j + 1) * sets], irregular[j * sets : (j + 1) * sets])
            for j, method in enumerate(self.methods)
        }

    def _tilted(self, scores: Floats) -> tuple[Floats, Floats]:
        tilts = np.empty((*scores.shape[:2], len(self.estimands), scores.shape[2]))
        if len(scores):
            for t, estimand in enumerate(self.estimands):
                tilts[:, :, t] = estimand.g(scores)
        return scores, tilts

    def _sums(self, counts: Counts, scores: list[Refit], outcomes: list[Refit]) -> Floats:
        """The sums of `kernels.sums` for each arm, (2, B, score sets, E, 3M + 2)."""
        fitted, sample, size = self.fitted, self.fitted.sample, len(counts)
        coefs = np.zeros((size, len(outcomes), len(self.index)))
        for j, refit in enumerate(outcomes):
            coefs[:, j, self.places[j]] = refit.coefs
        sets = len(scores) + len(self.fixed_scores)
        totals = np.zeros((2, size, sets, len(self.estimands), 3 * len(fitted.y) + 2))
        for arm, rows in enumerate(sample.arms):
            for start in range(rows.start, rows.stop, _CHUNK):
                part = slice(start, min(start + _CHUNK, rows.stop))
                x = sample.columns[:, part]
                refitted = np.empty((len(scores), size, x.shape[1]))
                for k, refit in enumerate(scores):
                    np.matmul(refit.coefs, x[fitted.scores[k].index], out=refitted[k])
                links.to_means(refitted.reshape(-1), links.BINOMIAL)
                sums.add_sums(
                    x.take(self.index, axis=0),
                    fitted.y[:, part].copy(),
                    sample.weights[part].copy(),
                    counts[:, part].copy(),
                    arm == 0,
                    coefs,
                    fitted.outcomes[0][0].family,
                    self._tilted(refitted),
                    self._tilted(self.fixed_scores[..., part].copy()),
                    totals[arm],
                )
        return totals

    def _effects(self, totals: Floats) -> Floats:
        """Form the estimator from its sums, (score sets, M, E, B)."""
        m = len(self.fitted.y)
        both = totals[0] + totals[1]
        with np.errstate(all="ignore"):  # a resample that lost an arm gives NaN
            predicted = both[..., : 2 * m] / both[..., 2 * m, None]
            correction = totals[..., 2 * m + 2 :] / totals[..., 2 * m + 1, None]
        effects = self.scale.contrast(
            predicted[..., :m] + correction[0], predicted[..., m:] + correction[1]
        )
        return effects.transpose(1, 3, 2, 0)
