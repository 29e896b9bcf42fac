"""An analysis's arrays as tables: effects, each arm's mean, tests and E-values."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from wate_dist.analysis.record import Analysis, Estimated
from wate_dist.stats import sensitivity
from wate_dist.stats.arrays import Floats
from wate_dist.stats.inference import CLOSED_FORMS
from wate_dist.stats.status import STATUS_LABELS, Status
from wate_dist.stats.variance.intervals import Interval
from wate_dist.stats.variance.joint import Joint, Test, wald_test

Keys = Sequence[dict[str, Any]]


class Frames:
    def __init__(self, analysis: Analysis, estimated: Estimated) -> None:
        self._analysis, self._estimated, spec = analysis, estimated, analysis.spec
        self._level, self._asked = spec.level, spec.procedure.methods
        self._estimands = [{"estimand": tilt.name} for tilt in spec.procedure.estimands]
        self._pairs = analysis.arms.pairs(spec.contrasts)
        timed = any(np.isfinite(measure.time) for measure in estimated.measures)
        self._measures = [
            {"measure": each.name, **({"time": each.time} if timed else {})} if each.name else {}
            for each in estimated.measures
        ]

    def _frame(
        self, second: Keys, methods: Sequence[str], measures: list[int], **figures: Any
    ) -> pd.DataFrame:
        """The figures are (M, second, E, J). Rows run by estimand, second, measure and method."""
        axes = [self._estimands, second, [self._measures[m] for m in measures]]
        axes.append([{"method": method} for method in methods])
        rows = [a | b | c | d for a, b, c, d in itertools.product(*axes)]
        names = [*self._estimands[0], *second[0], *self._measures[0], "method"]
        columns: dict[str, Any] = {name: [row[name] for row in rows] for name in names}
        own = [self._estimated.methods.index(method) for method in methods]
        for name, values in figures.items():
            columns[name] = values[measures][..., own].transpose(2, 1, 0, 3).ravel()
        return pd.DataFrame(columns, copy=False)

    def _dose(self, arm: int) -> dict[str, Any]:
        doses = self._analysis.arms.doses
        return {"dose": doses[arm]} if doses else {}

    def by_contrast(self, methods: Sequence[str] = (), **figures: Any) -> pd.DataFrame:
        arms = self._analysis.arms
        pairs = [
            {"arm": arms.labels[a], "versus": arms.labels[b]} | self._dose(a)
            if arms.by_label
            else {}
            for a, b in self._pairs
        ]
        return self._frame(pairs, methods or self._asked, [*range(len(self._measures))], **figures)

    def _reported(self, values: Floats) -> Floats:
        ratios = np.reshape([each.logarithmic for each in self._estimated.measures], (-1, 1, 1, 1))
        with np.errstate(over="ignore"):
            return np.where(ratios, np.exp(values), values)

    def effects(self, methods: Sequence[str] = ()) -> pd.DataFrame:
        effects, sizes = self._estimated.effects, self._analysis.summary.effective_sizes
        low, high = map(self._reported, effects.limits(self._level))
        ess = 4 / (1 / sizes[self._pairs, :]).sum(axis=1)
        table = self.by_contrast(
            methods,
            estimate=self._reported(effects.estimate),
            se=effects.se,
            ci_low=low,
            ci_high=high,
            p_value=effects.p_value(),
            ess=np.broadcast_to(ess[..., None], low.shape),
            status=np.array(STATUS_LABELS)[self._estimated.status],
        )
        # A study reads these.
        table.attrs = {"scale": self._analysis.spec.procedure.scale, "level": self._level}
        return table

    def means(self) -> pd.DataFrame:
        arms, means, measures = self._analysis.arms, self._estimated.means, self._estimated.measures
        bounds = np.reshape(np.transpose([m.bounds or (0, 0) for m in measures]), (2, -1, 1, 1, 1))
        # An augmented or censoring-weighted estimate can itself lie beyond them.
        least, most = np.fmin(bounds[0], means.estimate), np.fmax(bounds[1], means.estimate)
        low, high = (limit.clip(least, most) for limit in means.limits(self._level))
        figures = {"estimate": means.estimate, "se": means.se, "ci_low": low, "ci_high": high}
        return self._frame(
            [{"arm": arms.labels[a]} | self._dose(a) for a in arms.shown],
            [method for method in self._asked if method in CLOSED_FORMS] or ["sand"],
            [m for m, measure in enumerate(measures) if measure.bounds],
            **{name: values[:, arms.shown] for name, values in figures.items()},
        )

    def fewest_resamples(self) -> dict[str, int]:
        estimated, asked = self._estimated, self._analysis.spec.procedure.resamples
        failed = (estimated.failed_resamples * (estimated.status == Status.OK)).max(axis=(0, 1, 2))
        return dict(zip(self._asked, (asked - failed).tolist(), strict=False))

    def cells(self) -> list[tuple[int, int]]:
        """(measure, estimand), in the order of the tests."""
        return [(m, t) for t, m in np.ndindex(len(self._estimands), len(self._measures))]

    def tests_frame(self, name: str, tests: list[Test]) -> pd.DataFrame:
        keys = (self._estimands[t] | self._measures[m] | {"test": name} for m, t in self.cells())
        rows = [key | test._asdict() for key, test in zip(keys, tests, strict=True)]
        return pd.DataFrame({column: [row[column] for row in rows] for column in rows[0]})

    def tests(self) -> pd.DataFrame:
        joint, clusters = self._estimated.joint, self._analysis.few_units
        tests = [
            wald_test(joint.effects[cell], joint.covariance[cell], joint.df[cell], clusters)
            for cell in self.cells()
        ]
        return self.tests_frame("arms", tests)

    def other_tests(self, name: str, joints: list[Joint], units: int | None) -> pd.DataFrame:
        """In the order of `cells`."""
        tests = [wald_test(own.effects, own.covariance, float(own.df), units) for own in joints]
        return self.tests_frame(name, tests)

    def other_effects(self, effects: Interval, method: str, **more: Any) -> pd.DataFrame:
        """Like `effects`, for other estimates of the same contrasts, by one of its methods."""
        low, high = map(self._reported, effects.limits(self._level))
        figures = {"estimate": self._reported(effects.estimate), "se": effects.se}
        figures |= {"ci_low": low, "ci_high": high, "p_value": effects.p_value(), **more}
        shape = self._estimated.status.shape
        return self.by_contrast(
            [method], **{k: np.broadcast_to(v, shape) for k, v in figures.items()}
        )

    def on_scale(self, scale: str) -> pd.DataFrame:
        """The contrasts of risks or rates as a difference or a ratio, by the closed forms."""
        estimated, is_ratio = self._estimated, scale == "ratio"
        own = estimated.log_risk_ratios if is_ratio else estimated.differences
        own = estimated.effects if scale == self._analysis.spec.procedure.scale else own
        with np.errstate(all="ignore"):
            ends = own.estimate, *own.limits(self._level)
            estimate, low, high = np.exp(ends) if is_ratio else ends
            figures = {"estimate": estimate, "se": own.se, "ci_low": low, "ci_high": high}
            figures["p_value"] = own.p_value()
        figures["status"] = np.where(
            np.isfinite(own.se), Status.OK.label, Status.NOT_ESTIMABLE.label
        )
        closed = [method for method in self._asked if method in CLOSED_FORMS] or ["sand"]
        return self.by_contrast(closed, **figures)

    def sensitivity(self) -> pd.DataFrame:
        ratios = self._estimated.log_risk_ratios
        both = np.array([ratios.estimate, sensitivity.nearer_limit(*ratios.limits(self._level))])
        # The row's own interval decides whether there is an effect to explain away.
        both[1] *= sensitivity.nearer_limit(*self._estimated.effects.limits(self._level)) != 0
        for m, measure in enumerate(self._estimated.measures):
            if measure.to_risk_ratio:
                both[:, m] = measure.to_risk_ratio(both[:, m])
        estimate, limit = sensitivity.e_value(both)
        return self.by_contrast(e_value=estimate, e_value_limit=limit)
