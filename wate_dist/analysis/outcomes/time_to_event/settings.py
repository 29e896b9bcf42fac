"""The settings of an analysis of times to event."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Any, Self

import numpy as np

from wate_dist import checks
from wate_dist.analysis import given as parse
from wate_dist.analysis.given import Given
from wate_dist.errors import InputError
from wate_dist.tables.expressions.formulas import Formula
from wate_dist.tables.text import as_number

MEASURES = ("risk", "rmst", "hazard_ratio")
MAX_HORIZONS = 50


def _horizon(value: Any) -> float:
    if isinstance(value, timedelta | np.timedelta64):  # durations are read as days
        value = value / (
            timedelta(days=1) if isinstance(value, timedelta) else np.timedelta64(1, "D")
        )
    number = as_number(value) if isinstance(value, str) else None
    return checks.number("Each of horizons", value if number is None else number, above=0)


def _values(key: str, given: object) -> tuple[object, ...]:
    return tuple(checks.as_list(given))


def _measures(given: Given, has_horizons: bool, has_censoring_model: bool) -> tuple[str, ...]:
    if given.is_set("measures"):
        return checks.choices("measure", given.peek("measures"), MEASURES)
    if has_censoring_model:
        return ("risk", "rmst")
    return MEASURES if has_horizons else ("hazard_ratio",)


@dataclass(frozen=True)
class Survival:
    time: str
    event: str
    horizons: tuple[float, ...]
    measures: tuple[str, ...]
    cause: tuple[object, ...]
    censored: tuple[object, ...]
    ties: str
    censoring_model: Formula | None
    time_unit: str | None
    in_days: bool  # some horizon was given as a duration

    @classmethod
    def read(cls, given: Given) -> Self:
        asked = checks.as_list(given.peek("horizons"))
        horizons = tuple(sorted(set(map(_horizon, asked))))
        censoring = given.read("censoring_model", parse.formula)
        measures = _measures(given, bool(horizons), bool(censoring))
        timed = [name for name in measures if name != "hazard_ratio"]
        if timed and not horizons:
            cause = timed[0] if given.is_set("measures") else "censoring_model"
            raise InputError(f"{cause} needs horizons, in the unit of time: horizons=[365].")
        if len(horizons) > MAX_HORIZONS:
            raise InputError(f"Give at most {MAX_HORIZONS} horizons. The curves have the rest.")
        if censoring and "hazard_ratio" in measures:
            raise InputError(
                "censoring_model applies to risk and rmst, and not to hazard_ratio. Leave that "
                "measure out, and estimate it in a call without censoring_model."
            )
        survival = cls(
            time=given.read("time", parse.column),
            event=given.read("event", parse.column),
            horizons=horizons if timed else (),
            measures=measures,
            cause=given.read("cause", _values),
            censored=given.read("censored", _values),
            ties=given.read("ties", parse.one_of("efron", "breslow")),
            censoring_model=censoring,
            time_unit=given.read("time_unit", parse.optional(parse.text)),
            in_days=any(isinstance(each, timedelta | np.timedelta64) for each in asked),
        )
        given.record("horizons", survival.horizons)
        given.record("measures", measures)
        given.record("cause", list(map(str, survival.cause)))
        given.record("censored", list(map(str, survival.censored)))
        return survival

    @property
    def curves_end(self) -> float:
        """Censoring weights are checked up to the last horizon. Later, curves flatten falsely."""
        return self.horizons[-1] if self.censoring_model else np.inf

    @property
    def last_horizon(self) -> float:
        return max(self.horizons, default=0)
