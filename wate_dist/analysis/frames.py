"""The tables of a result: effects, each arm's mean, and the joint test."""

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
from wate_dist.stats.variance.intervals import Interval, jackknife_shape
from wate_dist.stats.variance.joint import p_values, wald_statistics


def effects(
    layout: Layout, contrasts: Contrasts, inference: Inference, sizes: Floats
) -> pd.DataFrame:
    """`sizes` are the effective ones, (A, E)."""
    arms, level, rows, figures = layout.arms, layout.options.level, [], {}
    for method in inference.errors:
        interval = inference.interval(method)
        estimate, low, high = map(
            contrasts.scale.reported, (inference.effect, *interval.limits(level))
        )
        figures[method] = {"estimate": estimate, "se": interval.se, "ci_low": low}
        figures[method] |= {"ci_high": high, "p_value": interval.p_value()}
    for t, tilt in enumerate(layout.options.procedure.estimands):
        for c, (arm, versus) in enumerate(contrasts.pairs):
            keys = {"arm": arms.labels[arm], "versus": arms.labels[versus]} if arms.by_label else {}
            for method, errors in inference.errors.items():
                rows.append(
                    {"estimand": tilt.name, **keys, "method": method}
                    | {column: values[c, t] for column, values in figures[method].items()}
                    | {"ess": 4 / (1 / sizes[[arm, versus], t]).sum()}
                    | {"status": Status(errors.status[c, t]).label}
                )
    table = pd.DataFrame(rows)
    table.attrs = {"scale": layout.options.procedure.scale, "level": level}  # a study reads these
    return table


class ArmFigures:
    """Keeps what the means and the test need from each closed form's influences."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._tilts = layout, layout.options.procedure.estimands
        self._intervals: dict[str, Interval] = {}  # (A, E)
        self._statistics: dict[str, Floats] = {}  # (E,)

    def visit(self, methods: list[str], estimate: Estimate, influence: Floats) -> None:
        se = np.sqrt(np.vecdot(influence, influence))
        for method in methods:
            shape = jackknife_shape(influence) if method == "jack_skew" else ()
            self._intervals[method] = Interval(estimate.values, se, *shape)
        scale = SCALES[self._layout.options.procedure.scale]
        contrasts = Contrasts(self._layout.arms.pairs("reference"), scale)
        joint = np.array(list(contrasts.influences(estimate.values, influence)))
        source = "sand" if "sand" in methods else "jack"
        self._statistics[source] = wald_statistics(contrasts.of(estimate.values), joint)

    def complete(self, estimate: Estimate) -> None:
        """If no closed form was asked for, use the sandwich."""
        if not self._intervals:
            with np.errstate(all="ignore"):
                sandwich = CLOSED_FORMS["sand"](estimate.sample)
                self.visit(["sand"], estimate, influences(estimate, sandwich))

    def means(self) -> pd.DataFrame:
        arms, options = self._layout.arms, self._layout.options
        bounds = FAMILIES[options.family].bounds
        methods = [m for m in options.procedure.methods if m in self._intervals] or ["sand"]
        figures = {
            method: np.array([own.estimate, own.se, *np.clip(own.limits(options.level), *bounds)])
            for method, own in self._intervals.items()
        }
        return pd.DataFrame(
            [
                (tilt.name, arms.labels[arm], method, *figures[method][:, arm, t])
                for t, tilt in enumerate(self._tilts)
                for arm in arms.shown
                for method in methods
            ],
            columns=["estimand", "arm", "method", "estimate", "se", "ci_low", "ci_high"],
        )

    def tests(self) -> pd.DataFrame:
        statistics = self._statistics["jack" if "jack" in self._statistics else "sand"]
        df, names = len(self._layout.arms.labels) - 1, [tilt.name for tilt in self._tilts]
        columns = {"estimand": names, "test": "arms", "statistic": statistics, "df": df}
        sample = self._layout.sample
        clusters = None if sample.clusters is None else sample.n_units
        return pd.DataFrame(columns | {"p_value": p_values(statistics, df, clusters)})
