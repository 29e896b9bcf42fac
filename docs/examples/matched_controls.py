"""An estimand in one file: the controls as they are, against the treated who could be matched."""

from wate_dist.stats.arrays import Floats
from wate_dist.stats.estimands import TILTS, Tilt, Words


class MatchedToControls(Tilt):
    def g(self, e: Floats) -> Floats:
        return e[1] * e.min(axis=0)

    def gradient(self, e: Floats) -> Floats:
        gradient = e[1] * (e == e.min(axis=0))
        gradient[1] += e.min(axis=0)
        return gradient

    def other_populations(self) -> dict[int, Tilt]:
        return {1: TILTS["ATC"]}


TILTS["MWATC"] = MatchedToControls(
    "MWATC",
    words=Words(
        population="the controls, against the treated with matching weights",
        weighting="matching weighting of the treated",
        function="1 - e in the controls, and that times the smaller of e and 1 - e in the treated,",
        instead="ATM",
    ),
)
