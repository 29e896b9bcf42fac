"""The effect on the treated, with bounded weights for the controls."""

import numpy as np

from wate_dist.references import Reference
from wate_dist.stats.arrays import Floats
from wate_dist.stats.tilts.base import Tilt, Words
from wate_dist.stats.tilts.standard import ATT

WEIGHTED_ATT = Reference(
    "Liu Y, Li H, Zhou Y, Matsouaka RA",
    "Average treatment effect on the treated, under lack of positivity",
    "Stat Methods Med Res. 2024",
)


class OverlapAmongTreated(Tilt):
    two_arms_only, is_symmetric = True, False

    def g(self, e: Floats) -> Floats:
        return e[0] ** 2 * e[1]

    def gradient(self, e: Floats) -> Floats:
        return np.array([2 * e[0] * e[1], e[0] ** 2])


class WeightedATT(OverlapAmongTreated):
    """The treated stay as they are, and only the controls are tilted."""

    def other_populations(self) -> dict[int, Tilt]:
        return {0: ATT}


ATTO = OverlapAmongTreated(
    "ATTO",
    words=Words(
        population="the overlap population among the treated",
        weighting="overlap weighting among the treated",
        function="e(1 - e) times e",
    ),
)
OWATT = WeightedATT(
    "OWATT",
    words=Words(
        population="the treated, against overlap-weighted controls",
        weighting="overlap weighting of the controls",
        function="e in the treated, but e(1 - e) times e in the controls,",
        references=(WEIGHTED_ATT,),
        instead="ATTO",
    ),
)
