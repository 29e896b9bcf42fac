"""Calls every kernel on a small sample, with the types that real ones have, so that it compiles."""

import numpy as np

from wate_dist.stats.contrasts import Contrasts
from wate_dist.stats.effects.means import ArmMeans, fit_outcomes
from wate_dist.stats.effects.weighting import Weighting
from wate_dist.stats.estimands import TILTS
from wate_dist.stats.fast import draws
from wate_dist.stats.fast.bootstrap import FastBootstrap
from wate_dist.stats.fast.refits import ArmRefitter, LaneBlock, finish, refit_glm
from wate_dist.stats.fast.wild import FastWildBootstrap
from wate_dist.stats.models.families import FAMILIES
from wate_dist.stats.models.glm import GLM
from wate_dist.stats.models.scores import fit_scores
from wate_dist.stats.sample import make_sample
from wate_dist.stats.scales import SCALES
from wate_dist.stats.streams import Purpose, Streams

_ROWS = 40
_CONTRASTS = Contrasts(((0, 1),), SCALES["difference"])


def _means() -> ArmMeans:
    x = np.arange(_ROWS)
    sample = make_sample(x % 2 == 0, [x], [np.cos(x)])
    weighting = Weighting(fit_scores(sample, (0, 1)), (TILTS["ATE"], TILTS["ATO"]))
    return ArmMeans(weighting, 0, fit_outcomes(sample, 0, (0, 1), FAMILIES["gaussian"]))


def refits() -> None:
    means, block = _means(), LaneBlock(np.ones((2, _ROWS), np.uint8))
    score = means.weighting.scores.model
    assert isinstance(score, GLM)
    refit_glm(score, block)
    finish(score, block, np.zeros((2, 2)), np.zeros(2, bool))


def sums() -> None:
    means, counts = _means(), np.zeros((2, _ROWS), np.uint8)
    ArmRefitter([means.models[0]])(LaneBlock(counts + 1))  # here, so that both parts take as long
    draws.tally(Streams(0).generator(Purpose.RESAMPLES), counts)
    FastBootstrap([means], _CONTRASTS, ["boot1", "boot2"]).estimator(LaneBlock(counts), [])
    FastWildBootstrap([means], _CONTRASTS, ["wb_exp1", "wb_rad1"]).draw(Streams(0), 0, 2)
