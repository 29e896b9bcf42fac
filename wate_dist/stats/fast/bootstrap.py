"""The compiled twin of `variance.bootstrap.Bootstrap`.

Estimates that share a model share its refits: S score models are crossed with M outcome models.
"""

from collections.abc import Sequence
from itertools import accumulate, pairwise, product

import numpy as np

from wate_dist.stats.arrays import Counts, Floats, Ints
from wate_dist.stats.contrasts import Contrasts
from wate_dist.stats.effects.means import ArmMeans
from wate_dist.stats.estimands import TILTS
from wate_dist.stats.fast import careful, draws, lanes, links, sums
from wate_dist.stats.fast.families import FAMILY_CODES
from wate_dist.stats.fast.refits import ArmRefitter, LaneBlock, refit_glm
from wate_dist.stats.models.families import FAMILIES
from wate_dist.stats.models.glm import GLM
from wate_dist.stats.scales import Scale
from wate_dist.stats.streams import Streams
from wate_dist.stats.variance.bootstrap import Draws, draw_counts, join

_ROWS = 1024  # at a time, so that their columns and tilts stay in cache
_INTERCEPT = np.zeros(1, np.int64)
_GRAM_ENTRIES = 2**23  # bounds the memory of a block's Gram matrices, for wide designs


class BlockEstimator:
    """Crosses the outcome models of M estimates with the scores `refitted`, and then `fixed`."""

    def __init__(
        self, means: Sequence[ArmMeans], refitted: Sequence[GLM], fixed: Floats, scale: Scale
    ) -> None:
        self.sample, self.tilts, self.scale = means[0].sample, means[0].weighting.tilts, scale
        self.y = self.sample.outcomes[[each.outcome for each in means]]
        self.sets = len(refitted) + len(fixed)
        self.fixed = np.concatenate([fixed, np.log(fixed / (1 - fixed))])
        if fits := [fit for each in means for fit in each.models]:
            self.family, used = FAMILY_CODES[type(fits[0].family)], [x.design.index for x in fits]
        else:  # Hajek's estimator: each outcome model is an intercept that stays zero
            self.family, used = links.GAUSSIAN, [_INTERCEPT] * (2 * len(means))
        used += [fit.design.index for fit in refitted]
        columns = np.concatenate(used)
        self.index = np.array(sorted(set(columns.tolist())))
        self.places = self.index.searchsorted(columns)
        self.bounds = np.array([*accumulate(map(len, used), initial=0)])
        self.given = [
            tilt
            for tilt in self.tilts
            if tilt.name not in sums.COMPILED_TILTS or tilt != TILTS[tilt.name]
        ]

    def _picks(self) -> Ints:
        """Where in the sums each set and tilt finds g, the treated's w and the controls' w."""
        picks, given = [], 1 + 4 * self.sets
        for s, tilt in product(range(self.sets), self.tilts):
            if tilt in self.given:
                picks.append([given] * 3)
                given += 1
            else:
                picks.append([k + 4 * s if k else 0 for k in sums.COMPILED_TILTS[tilt.name]])
        return np.array(picks).T

    def _given_tilts(self, coefs: Floats, rows: slice, arm: int) -> Floats:
        """g and w of the tilts that are not compiled, laid out for `sums`."""
        n, groups = rows.stop - rows.start, coefs.shape[1] // lanes.WIDTH
        out = np.empty((2, groups, self.sets * len(self.given), n, lanes.WIDTH))
        if self.given:
            scores = []
            for a, b in pairwise(self.bounds[2 * len(self.y) :]):
                x = self.sample.columns[self.index[self.places[a:b]], rows]
                e = FAMILIES["binomial"].mean(x.T @ coefs[a:b])
                scores.append(e.reshape(n, groups, -1).swapaxes(0, 1))
            scores += [e[None, rows, None] for e in self.fixed[: len(self.fixed) // 2]]
            for k, (e, tilt) in enumerate(
                product([np.array([e, 1 - e]) for e in scores], self.given)
            ):
                g = tilt.g(e.reshape(2, -1)).reshape(e.shape[1:])
                out[0, :, k], out[1, :, k] = g, g / e[arm]
        return out.reshape(*out.shape[:3], n * lanes.WIDTH)

    def __call__(self, block: LaneBlock, refits: Sequence[Floats]) -> Floats:
        """The effects, (sets, E, M, B). `refits` has each outcome model's, then the scores'."""
        sample, m, height = self.sample, len(self.y), 1 + self.sets * (4 + len(self.given))
        coefs = lanes.zeros(len(self.places), block.size)
        if refits:
            np.concatenate(refits, out=coefs[-sum(map(len, refits)) :])
        # A difference needs only m1 - m0, which halves that part of the work.
        each = 2 if self.scale.logarithmic else 1
        tilted = lanes.zeros(height, 1 + each * m, block.size)
        weighted = lanes.zeros(2, height, 1 + m, block.size)
        for arm, rows in enumerate(sample.arms):
            for start in range(rows.start, rows.stop, _ROWS):
                stop = min(start + _ROWS, rows.stop)
                sums.add_sums(
                    (sample.columns, self.index, self.y, sample.weights),
                    block.interleaved,
                    (start, stop),
                    arm == 0,
                    (coefs, self.places, self.bounds),
                    self.family,
                    self.fixed,
                    self._given_tilts(coefs, slice(start, stop), arm),
                    tilted,
                    weighted[arm],
                )
        picks, means = self._picks(), []
        by_g, untilted = tilted[picks[0]], (picks[0] == 0).nonzero()
        with np.errstate(all="ignore"):  # a resample that lost an arm gives NaN
            for arm in (0, 1):
                by_w = weighted[arm, picks[1 + arm]]
                by_w[untilted] += weighted[arm, 0]
                means.append(by_w[:, 1:] / by_w[:, :1])
                if arm < each:
                    means[arm] += by_g[:, 1 + arm :: each] / by_g[:, :1]
        effects = self.scale.contrast(*means)[..., : block.size]
        return effects.reshape(self.sets, -1, m, block.size)


class FastBootstrap:
    def __init__(
        self, estimates: Sequence[ArmMeans], contrasts: Contrasts, methods: Sequence[str]
    ) -> None:
        self.sample, self.methods = estimates[0].sample, sorted(methods)
        scores = list(dict.fromkeys(each.weighting.scores for each in estimates))
        outcomes = {(each.outcome, each.models): each for each in estimates}
        self.score_of = np.array([scores.index(each.weighting.scores) for each in estimates])
        self.outcome_of = [list(outcomes).index((each.outcome, each.models)) for each in estimates]
        self.arms = [ArmRefitter([pair[arm] for _, pair in outcomes if pair]) for arm in (0, 1)]
        fitted = [each.model for each in scores if isinstance(each.model, GLM)]
        self.refitted = fitted if "boot1" in methods else []
        fixed = np.array([each.e[0] for each in scores if "boot2" in methods])
        self.estimator = BlockEstimator(
            [*outcomes.values()], self.refitted, fixed.reshape(-1, self.sample.n), contrasts.scale
        )

    def draw(self, streams: Streams, block: int, size: int) -> dict[str, Draws]:
        counts = draw_counts(self.sample, streams, block, size, draws.tally)
        at_once = max(8, _GRAM_ENTRIES // len(self.estimator.index) ** 2)
        return join([self.evaluate(counts[i : i + at_once]) for i in range(0, size, at_once)])

    def evaluate(self, counts: Counts) -> dict[str, Draws]:
        """Estimate the effects in each resample of `counts` (B, n)."""
        block = LaneBlock(counts)
        scores = [refit_glm(fit, block) for fit in self.refitted]
        pairs = list(zip(*(arm(block) for arm in self.arms), strict=True))
        refits = [*(refit for pair in pairs for refit in pair), *scores]
        effects = self.estimator(block, [refit.coefs for refit in refits])

        conditions = np.zeros((len(effects), *effects.shape[2:]), np.int64)
        for s, refit in enumerate(scores):
            conditions[s] |= refit.conditions
        for j, (treated, control) in enumerate(pairs):
            conditions[:, j] |= treated.conditions | control.conditions
        found = {}
        for j, method in enumerate(self.methods):  # boot1's sets of scores come first
            own = j * len(effects) // len(self.methods) + self.score_of
            values, condition = effects[own, :, self.outcome_of], conditions[own, self.outcome_of]
            if condition.max() >= careful.UNFITTED:
                values = np.where(condition[:, None] & careful.UNFITTED, np.nan, values)
            irregular = (condition != careful.REGULAR) & (condition < careful.UNFITTED)
            found[method] = Draws(values[:, None], irregular)
        return found
