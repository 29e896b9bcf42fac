"""The compiled twin of `variance.bootstrap.Bootstrap`.

Estimates that share a model share its refits: S score models are crossed with M outcome models.
"""

from collections.abc import Sequence

import numpy as np

from wate_dist.stats.arrays import Counts, Floats
from wate_dist.stats.contrasts import Contrasts
from wate_dist.stats.effects.means import ArmMeans
from wate_dist.stats.estimands import TILTS
from wate_dist.stats.fast import FAMILY_CODES, careful, draws, links, sums
from wate_dist.stats.fast.refits import ArmRefitter, refit_glm
from wate_dist.stats.models.families import FAMILIES
from wate_dist.stats.models.glm import GLM
from wate_dist.stats.streams import Streams
from wate_dist.stats.variance.bootstrap import Draws, draw_counts, join

_GRAM_ENTRIES = 2**23  # bounds the memory of a block's Gram matrices, for wide designs
_GIVEN_ROWS = 256  # rows at a time for tilts that NumPy evaluates


class FastBootstrap:
    def __init__(
        self, estimates: Sequence[ArmMeans], contrasts: Contrasts, methods: Sequence[str]
    ) -> None:
        self.sample, self.tilts, self.scale = (
            estimates[0].sample,
            estimates[0].weighting.tilts,
            contrasts.scale,
        )
        self.methods = sorted(methods)  # the order of score sets in `sums`
        scores = list(dict.fromkeys(each.weighting.scores for each in estimates))
        outcomes = list(dict.fromkeys((each.outcome, each.models) for each in estimates))
        self.pairing = (
            np.array([scores.index(each.weighting.scores) for each in estimates]),
            np.array([outcomes.index((each.outcome, each.models)) for each in estimates]),
        )
        self.score_sets, self.y = len(scores), self.sample.outcomes[[row for row, _ in outcomes]]
        self.arms = [ArmRefitter([pair[arm] for _, pair in outcomes if pair]) for arm in (0, 1)]
        fitted = [each.model for each in scores if isinstance(each.model, GLM)]
        self.refitted = fitted if "boot1" in methods else []
        fits = [*self.arms[0].fits, *self.arms[1].fits, *self.refitted]
        self.family = FAMILY_CODES[type(fits[0].family)] if self.arms[0].fits else links.GAUSSIAN
        self.index = np.array(sorted({0, *(j for fit in fits for j in fit.design.index.tolist())}))
        self.places = [self.index.searchsorted(fit.design.index) for fit in fits]
        fixed = [each.e[0] for each in scores] if "boot2" in methods else []
        self.fixed_scores = np.array(fixed).reshape(len(fixed), self.sample.n)
        compiled = [TILTS[name] for name in sums.COMPILED_TILTS]
        self.tilt_codes = np.array(
            [compiled.index(tilt) if tilt in compiled else sums.GIVEN for tilt in self.tilts]
        )

    def draw(self, streams: Streams, block: int, size: int) -> dict[str, Draws]:
        counts = draw_counts(self.sample, streams, block, size, draws.tally)
        at_once = max(8, _GRAM_ENTRIES // len(self.index) ** 2)
        return join([self.evaluate(counts[i : i + at_once]) for i in range(0, size, at_once)])

    def evaluate(self, counts: Counts) -> dict[str, Draws]:
        """Estimate the effects in each resample of `counts` (B, n)."""
        scores = [refit_glm(fit, counts) for fit in self.refitted]
        outcomes = [refit for arm in self.arms for refit in arm(counts)]
        # Hajek's estimator has no outcome models, and its coefficients stay zero.
        models, refits = 2 * len(self.y) + len(scores), [*outcomes, *scores]
        coefs = np.zeros((len(counts), models, len(self.index)))
        for j, (refit, place) in enumerate(zip(refits, self.places, strict=True)):
            coefs[:, models - len(refits) + j, place] = refit.coefs
        effects = self.effects(counts, coefs)

        conditions = np.zeros((len(effects), len(self.y), len(counts)), np.int64)
        for s, refit in enumerate(scores):
            conditions[s] |= refit.conditions
        for j, refit in enumerate(outcomes):
            conditions[:, j % len(self.y)] |= refit.conditions
        effects = np.where((conditions & careful.UNFITTED)[:, :, None], np.nan, effects)
        irregular = (conditions != careful.REGULAR) & (conditions < careful.UNFITTED)
        found, (score, outcome) = {}, self.pairing
        for j, method in enumerate(self.methods):
            own = j * self.score_sets + score, outcome
            found[method] = Draws(effects[own][:, None], irregular[own])
        return found

    def _given_tilts(self, coefs: Floats, rows: slice) -> tuple[Floats, Floats]:
        """The tilts that are not compiled, at the refitted scores and at the fixed ones."""
        given = [e for e, code in zip(self.tilts, self.tilt_codes, strict=True) if code < 0]
        fixed, score_coefs = self.fixed_scores[:, rows], coefs[:, 2 * len(self.y) :]
        at_refitted = np.empty((*score_coefs.shape[:2], len(given), fixed.shape[1]))
        at_fixed = np.empty((len(fixed), len(given), fixed.shape[1]))
        if given:
            refitted = score_coefs @ self.sample.columns[self.index, rows]
            refitted = FAMILIES["binomial"].mean(refitted)
            for scores, tilts in ((refitted, at_refitted), (fixed, at_fixed)):
                e = np.array([scores.ravel(), 1 - scores.ravel()])
                for t, tilt in enumerate(given if scores.size else []):
                    tilts[..., t, :] = tilt.g(e).reshape(scores.shape)
        return at_refitted, at_fixed

    def effects(self, counts: Counts, coefs: Floats) -> Floats:
        """The estimator, (score sets, M, E, B)."""
        sample, m = self.sample, len(self.y)
        tilts = (len(self.refitted) + len(self.fixed_scores)) * len(self.tilts)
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
                    self.y,
                    sample.weights,
                    counts,
                    (start, stop),
                    arm == 0,
                    coefs,
                    self.family,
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
        return effects.reshape(m, -1, len(self.tilts), len(counts)).swapaxes(0, 1)
