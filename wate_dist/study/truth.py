"""A scenario's true effects, from its true scores and means."""

import numpy as np

from wate_dist.backends.stops import time_limit
from wate_dist.errors import InputError
from wate_dist.stats.procedure import Procedure
from wate_dist.stats.scales import SCALES
from wate_dist.study.scenario import DataSource

SCORE_BINS = 40
Truths = dict[str, dict[str, float]]  # by effect and estimand


def integrate(
    scenario: DataSource,
    effects: tuple[str, ...],
    procedure: Procedure,
    timeout: float | None = None,
) -> tuple[Truths, dict[str, list[float]]] | None:
    """The true effects, from E[g m] / E[g] in each arm, and the true scores by arm.

    `timeout` limits each draw, in seconds.
    """
    estimands, scale = procedure.estimands, SCALES[procedure.scale]
    total = np.zeros((2, 1, len(estimands)))
    sums = np.zeros((2, len(effects), len(estimands)))
    mass = np.zeros((2, SCORE_BINS))
    parts = scenario.population()
    while True:
        with time_limit(timeout):
            part = next(parts, None)
        if part is None:
            break
        e = part.e.clip(2.0**-52, 1 - 2.0**-52)
        scores = np.array([e, 1 - e])
        bins = np.minimum((e * SCORE_BINS).astype(np.intp), SCORE_BINS - 1)
        common = np.array([tilt.g(scores) * part.mass for tilt in estimands])
        for arm, share in enumerate(scores):
            g = common.copy()
            for t, tilt in enumerate(estimands):
                if own := tilt.other_populations().get(arm):
                    g[t] = own.g(scores) * part.mass
            total[arm] += g.sum(axis=1)
            sums[arm] += [g @ part.means[effect][arm] for effect in effects]
            mass[arm] += np.bincount(bins, part.mass * share, SCORE_BINS)
    if not mass.any():
        return None
    with np.errstate(all="ignore"):
        values = scale.reported(scale.contrast(*(sums / total)))
    if not np.isfinite(values).all():
        raise InputError(
            f"A true effect of scenario {scenario.name} is not finite. Check its "
            "coefficients, and that each estimand gives some weight to its scores."
        )
    truths = {
        effect: {estimand.name: float(v) for estimand, v in zip(estimands, row, strict=True)}
        for effect, row in zip(effects, values, strict=True)
    }
    treated, control = (mass / mass.sum()).round(6).tolist()
    return truths, {"treated": treated, "control": control}
