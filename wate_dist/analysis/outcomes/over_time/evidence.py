"""What a per-protocol analysis shows beside its effects: its periods, and other analyses."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from wate_dist.analysis.frames import Frames
from wate_dist.analysis.inference import estimate_all
from wate_dist.analysis.outcomes.base import Effects
from wate_dist.analysis.outcomes.over_time.models import Models
from wate_dist.analysis.outcomes.time_to_event.curves import Risks
from wate_dist.analysis.record import Analysis, Evidence
from wate_dist.errors import Diagnostic, listing
from wate_dist.results.description import Measure, OutcomeDescription
from wate_dist.results.records import OverTime
from wate_dist.stats.arrays import Floats
from wate_dist.stats.caching import Later
from wate_dist.stats.effects.follow_up import CAUSE, FollowUp
from wate_dist.stats.inference import CLOSED_FORMS, influences
from wate_dist.stats.over_time.strategies import Period, Strategies, StrategyHazards, StrategyRisk
from wate_dist.stats.variance.intervals import Interval

_UNLIKELY = 0.05  # a chance of staying, in one period
_LOW_SHARE = 0.2  # of an arm's records at risk, below which their effective size is told of


def estimates_of(
    strategies: Strategies, measures: list[Measure], scale: str, ties: str
) -> dict[Measure, Any]:
    return {
        measure: StrategyRisk(strategies, measure.time, measure.name == "rmst")
        if measure.bounds
        else StrategyHazards(strategies, ties == "efron", logarithm=scale != "ratio")
        for measure in measures
    }


def risks_at(strategies: Strategies, follow_up: FollowUp, times: Floats, method: str) -> Risks:
    form, found = CLOSED_FORMS[method](strategies.sample), []
    with np.errstate(all="ignore"):
        for time in times:
            (influence,) = influences(risk := StrategyRisk(strategies, time), [form])
            found.append([risk.values, np.sqrt(np.vecdot(influence, influence))])
    at_risk = np.array([own.count(times) for own in follow_up.risk_sets], float)
    estimate, se = np.where(at_risk[..., None] > 0, np.transpose(found, (1, 2, 0, 3)), np.nan)
    df = np.full(se.shape, strategies.sample.sampling.df, float)
    steps = np.array(
        [np.where(t.at_risk > 0, t.steps.cumsum(axis=1), np.nan).T for t in strategies.tables]
    )
    return Risks(
        times, Interval(estimate, se, np.zeros(se.shape), df), at_risk, strategies.times, steps
    )


def _least_chances(strategies: Strategies, models: Models, arm: int) -> dict[str, Floats]:
    """By person-period, the chance of keeping to the strategy, and that of not being lost."""
    found = {key: np.ones(len(strategies.kinds)) for key in ("least_adherence", "least_retention")}
    for own in strategies.staying[arm]:
        is_adherence = own.skips_first or (
            own is strategies.staying[arm][0] and "starting" in models.terms
        )
        found["least_adherence" if is_adherence else "least_retention"] = np.roll(
            strategies.chances(own), own.delay
        )
    return found


def _of_arm(strategies: Strategies, models: Models, arm: int) -> Iterator[dict[str, Any]]:
    records, (periods, _, lost) = models.records[strategies.sample.arms[arm]], models.trial.followed
    last, size = periods.ends[records.starts] - 1, len(strategies.times)
    departs = records.departures <= last
    departing = np.bincount((records.departures - records.starts)[departs], minlength=size)
    losses = np.bincount((last - records.starts)[lost[last] & ~departs], minlength=size)
    chances = _least_chances(strategies, models, arm)
    for k, period in enumerate(strategies.periods(arm)):
        counts = {"at_risk": len(period.rows), "departed": departing[k], "lost": losses[k]}
        counts["events"] = int((strategies.kinds[period.rows] == CAUSE).sum())
        least = {key: own[period.rows].min() for key, own in chances.items()}
        if k == 0 and models.trial.grace is None:  # that period's treatment is the score's
            least["least_adherence"] = 1.0
        if k < periods.columns.delay:
            least["least_retention"] = 1.0
        for t, estimand in enumerate(models.layout.spec.estimands):
            w = strategies.weights(period, t)[0]
            median, high = np.quantile(w / strategies.sample.weights[period.records], [0.5, 0.99])
            sizes = {"effective_size": w.sum() ** 2 / (w @ w), "median_weight": median}
            sizes |= {"weight_p99": high, "largest_share": w.max() / w.sum()}
            keys = {"estimand": estimand, "arm": models.layout.arms.labels[arm], "period": k}
            yield keys | counts | sizes | least


def by_period(strategies: Strategies, models: Models) -> pd.DataFrame:
    arms = models.layout.arms.shown
    table = pd.DataFrame([row for arm in arms for row in _of_arm(strategies, models, arm)])
    order = pd.factorize(table["estimand"])[0].argsort(kind="stable")
    return table.iloc[order].reset_index(drop=True)


def _balance_at(
    strategies: Strategies, models: Models, arm: int, before: Period, chance: Floats
) -> Iterator[tuple[Any, ...]]:
    """Those who stay in the next period, against all who could have."""
    model = strategies.staying[arm][0].model
    places = np.searchsorted(model.rows, before.rows + 1).clip(max=len(model.rows) - 1)
    could = model.rows[places] == before.rows + 1
    places, w = places[could], strategies.weights(before, 0)[0][could]
    x, stays = model.model.sample.columns[1:, places], model.model.y[places] == 1
    if stays.any():
        mean = x @ w / w.sum()
        sd = np.sqrt((x - mean[:, None]) ** 2 @ w / w.sum())
        gaps = [x @ own / own.sum() - mean for own in (w * stays, w * stays / chance[places])]
        for j in np.flatnonzero(sd > 1e-9):
            yield models.column_names[model][j], gaps[0][j] / sd[j], gaps[1][j] / sd[j]


def balance_by_period(strategies: Strategies, models: Models) -> pd.DataFrame:
    arms, rows = models.layout.arms, []
    for arm in arms.shown:
        if strategies.staying[arm] and strategies.staying[arm][0].skips_first:
            chance = strategies.staying[arm][0].model.chance
            for k, before in enumerate(strategies.periods(arm), 1):
                rows += [
                    (arms.labels[arm], k, *own)
                    for own in _balance_at(strategies, models, arm, before, chance)
                ]
    return pd.DataFrame(rows, columns=["arm", "period", "covariate", "unweighted", "weighted"])


def about_periods(
    table: pd.DataFrame, until: float, names: Mapping[str, str]
) -> Iterator[Diagnostic]:
    """`names` has each arm's name in messages."""
    table = table[(table["period"] < until) & (table["estimand"] == table["estimand"].iloc[0])]
    unlikely = table[table[["least_adherence", "least_retention"]].min(axis=1) < _UNLIKELY]
    uneven = table[table["effective_size"] < _LOW_SHARE * table["at_risk"]]
    findings = [
        f"in period {row['period']}, the {row['at_risk']:,} at risk in the {names[row['arm']]} arm "
        f"count as {row['effective_size']:,.0f}"
        for row in uneven.drop_duplicates("arm").to_dict("records")
    ]
    findings += [
        f"in period {row['period']}, somebody stays in the {names[row['arm']]} arm with a chance "
        f"of under {_UNLIKELY:.0%}"
        for row in unlikely.drop_duplicates("arm").to_dict("records")
    ]
    if findings:
        yield Diagnostic(
            "extreme_period_weights",
            f"Extreme weights over time: {listing(findings)}. Such estimates are unstable, and "
            "their intervals may be too narrow. See periods, and consider earlier horizons or "
            "truncate.",
        )


@dataclass(frozen=True)
class Beside(Evidence):
    strategies: Strategies
    models: Models
    periods: pd.DataFrame
    measures: list[Measure]
    description: OutcomeDescription
    protocol: dict[str, str]
    ties: str

    def _others(self) -> Iterator[tuple[str, Strategies]]:
        own, weights = self.strategies, self.strategies.weighting
        yield "per protocol", own
        if own.quantile:
            yield "per protocol, with no truncation", replace(own, quantile=None)
        yield "per protocol, with baseline weights only", self.models.unweighted(weights)
        if self.models.trial.grace is None:  # clones differ only by being censored
            yield "intention to treat", self.models.intention_to_treat(weights)

    def _analyses(self, analysis: Analysis) -> pd.DataFrame:
        spec = analysis.spec
        spec = replace(
            spec, procedure=replace(spec.procedure, methods=(spec.procedure.closed_form,))
        )
        layout, tables = replace(self.models.layout, spec=spec), []
        for name, strategies in self._others():
            wanted = Effects(
                estimates_of(strategies, self.measures, spec.procedure.scale, self.ties),
                self.description,
            )
            table = Frames(replace(analysis, spec=spec), estimate_all(layout, wanted)).effects()
            table.insert(0, "analysis", name)
            tables.append(table)
        return pd.concat(tables, ignore_index=True)

    def record(self, analysis: Analysis) -> OverTime:
        balance = Later(balance_by_period, self.strategies, self.models)
        return OverTime(self.periods, balance, Later(self._analyses, analysis), self.protocol)
