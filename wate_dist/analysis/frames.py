"""The tables of a result: effects, each arm's mean, and the joint test."""

import math
from statistics import NormalDist

import numpy as np
import pandas as pd

from wate_dist.analysis.prepare import Layout
from wate_dist.stats.arrays import Floats
from wate_dist.stats.contrasts import Contrasts
from wate_dist.stats.effects.estimate import Estimate
from wate_dist.stats.inference import CLOSED_FORMS, Inference, influences
from wate_dist.stats.models.families import FAMILIES
from wate_dist.stats.scales import SCALES
from wate_dist.stats.status import Status
from wate_dist.stats.variance.joint import p_values, wald_statistics


def _critical(level: float) -> float:
    return NormalDist().inv_cdf(0.5 + level / 2)


def effects(
    layout: Layout, contrasts: Contrasts, inference: Inference, sizes: Floats
) -> pd.DataFrame:
    """`sizes` are the effective ones, (A, E)."""
    arms, critical, rows = layout.arms, _critical(layout.options.level), []
    for t, tilt in enumerate(layout.options.procedure.estimands):
        for c, (arm, versus) in enumerate(contrasts.pairs):
            keys = {"arm": arms.labels[arm], "versus": arms.labels[versus]} if arms.by_label else {}
            for method, errors in inference.errors.items():
                effect, se = inference.effect[c, t], errors.se[c, t]
                estimate, low, high = contrasts.scale.reported(
                    effect + np.array([0, -critical * se, critical * se])
                )
                rows.append(
                    {"estimand": tilt.name, **keys, "method": method, "estimate": estimate}
                    | {"se": se, "ci_low": low, "ci_high": high}
                    | {"p_value": math.erfc(abs(effect / se) / math.sqrt(2))}
                    | {"ess": 4 / (1 / sizes[[arm, versus], t]).sum()}
                    | {"status": Status(errors.status[c, t]).label}
                )
    return pd.DataFrame(rows)


class ArmFigures:
    """Keeps what the means and the test need from each closed form's influences."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._tilts = layout, layout.options.procedure.estimands
        self._se: dict[str, Floats] = {}  # (A, E)
        self._statistics: dict[str, Floats] = {}  # (E,)

    def visit(self, method: str, estimate: Estimate, influence: Floats) -> None:
        self._se[method] = np.sqrt(np.vecdot(influence, influence))
        scale = SCALES[self._layout.options.procedure.scale]
        contrasts = Contrasts(self._layout.arms.pairs("reference"), scale)
        joint = np.array(list(contrasts.influences(estimate.values, influence)))
        self._statistics[method] = wald_statistics(contrasts.of(estimate.values), joint)

    def complete(self, estimate: Estimate) -> None:
        """If no closed form was asked for, use the sandwich."""
        if not self._se:
            with np.errstate(all="ignore"):
                sandwich = CLOSED_FORMS["sand"](estimate.sample)
                self.visit("sand", estimate, influences(estimate, sandwich))

    def means(self, values: Floats) -> pd.DataFrame:
        arms, options = self._layout.arms, self._layout.options
        table = pd.DataFrame(
            [
                (tilt.name, arms.labels[arm], method, values[arm, t], se[arm, t])
                for t, tilt in enumerate(self._tilts)
                for arm in arms.shown
                for method, se in self._se.items()
            ],
            columns=["estimand", "arm", "method", "estimate", "se"],
        )
        margin, bounds = _critical(options.level) * table["se"], FAMILIES[options.family].bounds
        low, high = ((table["estimate"] + side * margin).clip(*bounds) for side in (-1, 1))
        return table.assign(ci_low=low, ci_high=high)

    def tests(self) -> pd.DataFrame:
        statistics = self._statistics["jack" if "jack" in self._statistics else "sand"]
        df, names = len(self._layout.arms.labels) - 1, [tilt.name for tilt in self._tilts]
        columns = {"estimand": names, "test": "arms", "statistic": statistics, "df": df}
        sample = self._layout.sample
        clusters = None if sample.clusters is None else sample.n_units
        return pd.DataFrame(columns | {"p_value": p_values(statistics, df, clusters)})
