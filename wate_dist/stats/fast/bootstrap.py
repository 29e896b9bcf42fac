"""The compiled twin of `variance.bootstrap.Bootstrap`.

Estimates that share a model share its refits: S score models are crossed with M outcome models.
"""

from collections.abc import Sequence

import numpy as np

from wate_dist.stats.arrays import Counts
from wate_dist.stats.contrasts import Contrasts
from wate_dist.stats.effects.means import ArmMeans
from wate_dist.stats.fast import careful, draws
from wate_dist.stats.fast.estimator import BlockEstimator
from wate_dist.stats.fast.refits import ArmRefitter, LaneBlock, refit_glm
from wate_dist.stats.models.glm import GLM
from wate_dist.stats.streams import Streams
from wate_dist.stats.variance.bootstrap import Draws, draw_counts, join

_GRAM_ENTRIES = 2**23  # bounds the memory of a block's Gram matrices, for wide designs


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
