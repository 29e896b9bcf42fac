"""The two bootstraps that resample units. They share their resamples and outcome refits.

BOOT I refits the score model to each resample. BOOT II keeps each row's original score.
"""

from dataclasses import dataclass

import numpy as np

from wate_dist.stats.arrays import Bools, Counts, Floats
from wate_dist.stats.estimands import Estimand
from wate_dist.stats.fits import Fitted
from wate_dist.stats.kernels import careful, links, sums
from wate_dist.stats.refits import ArmRefitter, refit_glm
from wate_dist.stats.sample import Sample
from wate_dist.stats.scales import Scale
from wate_dist.stats.streams import Purpose, Streams

_GRAM_ENTRIES = 2**23  # bounds the memory of a block's Gram matrices, for wide designs
_GIVEN_ROWS = 256  # rows at a time for tilts that NumPy evaluates


@dataclass(frozen=True)
class Draws:
    """One method's results for some resamples, which run along the last axis."""

    effects: Floats  # (K, M, E, B); not finite where the resample could not be estimated
    irregular: Bools  # (K, M, B); a refit was separated, or dropped a column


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


def draw_counts(sample: Sample, streams: Streams, block: int, size: int) -> Counts:
    """How often each row is in each resample, (size, n). A count above 255 has odds of 1e-500."""
    rng, units = streams.generator(Purpose.RESAMPLES, block), sample.n_units
    counts = np.zeros((size, units), np.uint8)
    at_once = max(1, 2**15 // units)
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
        self.refitted = fitted.scores if "boot1" in methods else ()
        fits = [*self.arms[0].fits, *self.arms[1].fits, *self.refitted]
        self.index = np.array(sorted({0, *(j for fit in fits for j in fit.index.tolist())}))
        self.places = [self.index.searchsorted(fit.index) for fit in fits]
        fixed = [fit.mean for fit in fitted.scores] if "boot2" in methods else []
        self.fixed_scores = np.array(fixed).reshape(len(fixed), fitted.sample.n)
        compiled = sums.COMPILED_TILTS
        self.tilt_codes = np.array(
            [compiled.index(e.name) if e.name in compiled else sums.GIVEN for e in estimands]
        )

    def draw(self, streams: Streams, block: int, size: int) -> dict[str, Draws]:
        counts = draw_counts(self.fitted.sample, streams, block, size)
        at_once = max(8, _GRAM_ENTRIES // len(self.index) ** 2)
        return join([self.evaluate(counts[i : i + at_once]) for i in range(0, size, at_once)])

    def evaluate(self, counts: Counts) -> dict[str, Draws]:
        """Estimate the effects in each resample of `counts` (B, n)."""
        scores = [refit_glm(fit, counts) for fit in self.refitted]
        outcomes = [refit for arm in self.arms for refit in arm(counts)]
        coefs = np.zeros((len(counts), len(self.places), len(self.index)))
        for j, refit in enumerate([*outcomes, *scores]):
            coefs[:, j, self.places[j]] = refit.coefs
        effects = self._effects(counts, coefs)

        in_arms = np.array([refit.conditions for refit in outcomes]).reshape(2, -1, len(counts))
        in_scores = np.zeros((len(effects), 1, len(counts)), np.int64)
        for k, refit in enumerate(scores):
            in_scores[k] = refit.conditions
        conditions = in_scores | in_arms[0] | in_arms[1]
        effects = np.where((conditions & careful.UNFITTED)[:, :, None], np.nan, effects)
        irregular = (conditions != careful.REGULAR) & (conditions < careful.UNFITTED)
        sets = len(self.fitted.scores)
        return {
            method: Draws(effects[j * sets : (j + 1) * sets], irregular[j * sets : (j + 1) * sets])
            for j, method in enumerate(self.methods)
        }

    def _given_tilts(self, coefs: Floats, rows: slice) -> tuple[Floats, Floats]:
        """The tilts that are not compiled, at the refitted scores and at the fixed ones."""
        given = [e for e, code in zip(self.estimands, self.tilt_codes, strict=True) if code < 0]
        fixed, score_coefs = self.fixed_scores[:, rows], coefs[:, 2 * len(self.fitted.y) :]
        at_refitted = np.empty((*score_coefs.shape[:2], len(given), fixed.shape[1]))
        at_fixed = np.empty((len(fixed), len(given), fixed.shape[1]))
        if given:
            refitted = score_coefs @ self.fitted.sample.columns[self.index, rows]
            links.to_means(refitted.reshape(-1), links.BINOMIAL)
            for t, estimand in enumerate(given):
                for scores, tilts in ((refitted, at_refitted), (fixed, at_fixed)):
                    if scores.size:
                        tilts[..., t, :] = estimand.g(scores)
        return at_refitted, at_fixed

    def _effects(self, counts: Counts, coefs: Floats) -> Floats:
        """The estimator, (score sets, M, E, B)."""
        fitted, sample, m = self.fitted, self.fitted.sample, len(self.fitted.y)
        tilts = (len(self.refitted) + len(self.fixed_scores)) * len(self.estimands)
        # A difference needs only m1 - m0, which halves that part of the work.
        tilted = np.zeros((len(counts), 1 + (2 * m if self.scale.logarithmic else m), tilts))
        weighted = np.zeros((2, len(counts), 1 + m, tilts))
        step = _GIVEN_ROWS if (self.tilt_codes == sums.GIVEN).any() else sample.n
        for arm, rows in enumerate(sample.arms):
            for start in range(rows.start, rows.stop, step):
                stop = min(start + step, rows.stop)
                sums.add_sums(
                    sample.columns,
                    self.index,
                    fitted.y,
                    sample.weights,
                    counts,
                    (start, stop),
                    arm == 0,
                    coefs,
                    fitted.outcomes[0][0].family,
                    self.fixed_scores,
                    self.tilt_codes,
                    self._given_tilts(coefs, slice(start, stop)),
                    tilted,
                    weighted[arm],
                )
        tilted, weighted = np.moveaxis(tilted, 0, -1).copy(), np.moveaxis(weighted, 1, -1).copy()
        with np.errstate(all="ignore"):  # a resample that lost an arm gives NaN
            predicted, means = tilted[1:] / tilted[0], weighted[:, 1:] / weighted[:, :1]
            means[: len(predicted) // m] += predicted.reshape(-1, *means.shape[1:])
        effects = self.scale.contrast(means[0], means[1])
        return effects.reshape(m, -1, len(self.estimands), len(counts)).swapaxes(0, 1)
