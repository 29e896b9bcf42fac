"""The twin of `variance.sandwich` for a study's many differences of two arms' augmented means.

Estimates that share their weights are stacked on a leading axis, and the contrast is taken first.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from wate_dist.stats.arrays import Floats
from wate_dist.stats.effects.estimate import ThroughModel
from wate_dist.stats.effects.means import ArmMeans
from wate_dist.stats.effects.weighting import Weighting
from wate_dist.stats.variance.sandwich import through_model


def _of_one_weighting(weighting: Weighting, estimates: list[ArmMeans]) -> Floats:
    """The standard errors, (M, E). The outcome models are linear."""
    sample, score, x = weighting.sample, weighting.scores.model, weighting.sample.columns
    per_g, shape = 1 / weighting.total[:, None], (len(estimates), len(weighting.tilts))
    g, g_slope = weighting.g * per_g, weighting.g_slope[:, 0] * per_g

    gaps = np.array([each.models[0].mean - each.models[1].mean for each in estimates])
    by_g = gaps[:, None] - (gaps @ g.T)[..., None]
    influence, kappa, target_means = g * by_g, g_slope * by_g, g @ x.T
    for arm, (rows, sign) in enumerate(zip(sample.arms, (1, -1), strict=True)):
        per_w = sign / weighting.arm_totals[arm][:, None]
        w, models = weighting.w[:, rows] * per_w, [each.models[arm] for each in estimates]
        errors = np.array([model.error for model in models])
        by_w = errors[:, None] - sign * (errors @ w.T)[..., None]
        kappa[..., rows] += weighting.w_slope[:, 0, rows] * per_w * by_w
        # An outcome model moves the estimate by the imbalance that is left in its columns.
        imbalance, directions = sign * target_means - w @ x[:, rows].T, np.zeros((*shape, len(x)))
        for model, out in zip(models, directions, strict=True):
            index = model.design.index
            out[:, index] = imbalance[:, index] @ model.whitener.T @ model.whitener
        moved = (directions.reshape(-1, len(x)) @ x[:, rows]).reshape(by_w.shape)
        moved *= (errors * sample.weights[rows])[:, None]
        by_w *= w
        by_w += moved
        influence[..., rows] += by_w
    if score is not None:
        influence += through_model(
            ThroughModel(score, kappa.reshape(-1, 1, sample.n)), score.residuals
        ).reshape(influence.shape)
    return np.sqrt(np.vecdot(influence, influence))


def sandwiches(estimates: Sequence[Any]) -> Floats:
    """(estimates, E)."""
    found = np.empty((len(estimates), len(estimates[0].weighting.tilts)))
    for weighting in dict.fromkeys(each.weighting for each in estimates):
        places = [i for i, each in enumerate(estimates) if each.weighting is weighting]
        found[places] = _of_one_weighting(weighting, [estimates[i] for i in places])
    return found
