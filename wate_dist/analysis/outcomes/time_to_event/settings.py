"""The settings of an analysis of times to event."""

from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any, Self

import numpy as np

from wate_dist import checks
from wate_dist.analysis import given as parse
from wate_dist.analysis.given import Given
from wate_dist.errors import InputError
from wate_dist.tables.columns import as_number
from wate_dist.tables.expressions.formulas import Formula

MEASURES = ("risk", "rmst", "hazard_ratio")
MAX_HORIZONS = 50
_MODELS = ("censoring_model", "outcome_model")


def _horizon(value: Any, key: str = "Each of horizons") -> float:
    if isinstance(value, timedelta | np.timedelta64):  # durations are read as days
        value = value / (
            timedelta(days=1) if isinstance(value, timedelta) else np.timedelta64(1, "D")
        )
    number = as_number(value) if isinstance(value, str) else None
    return checks.number(key, value if number is None else number, above=0)


def _values(key: str, given: object) -> tuple[object, ...]:
    return tuple(checks.as_list(given))


def _start(key: str, value: Any) -> float:
    number = as_number(value) if isinstance(value, str) else None
    return 0.0 if 0 in (value, number) else _horizon(value, key)


def _measures(given: Given, has_horizons: bool, has_model: bool) -> tuple[str, ...]:
    if given.is_set("measures"):
        return checks.choices("measure", given.peek("measures"), MEASURES)
    if has_model:
        return ("risk", "rmst")
    return MEASURES if has_horizons else ("hazard_ratio",)


def _models(given: Given) -> list[str]:
    """The settings that ask for a Cox model, as messages name them."""
    named = [key for key in _MODELS if given.is_set(key)]
    standardizes = str(given.peek("estimator")).lower() == "standardized"
    return (
        [*named, "estimator='standardized'"]
        if standardizes and "outcome_model" not in named
        else named
    )


def _check_end(survival: "Survival") -> None:
    if survival.end is None:
        return
    if survival.last_horizon > survival.end:
        raise InputError(
            f"The horizon {survival.last_horizon:.15g} is past the end of follow-up, at "
            f"{survival.end:.15g}. Choose earlier horizons, or a later end."
        )
    if (survival.start or 0) >= survival.end:
        raise InputError("end must be later than start. Both are on the scale of time.")


def _check_combination(given: Given) -> None:
    models = _models(given)
    late = [key for key in ("entry", "start") if given.is_set(key)]
    if late and models:
        raise InputError(
            f"{models[0]} cannot be used with {late[0]}: its Cox model follows everyone from time "
            f"0. Leave {models[0]} out, or count time from each patient's entry."
        )
    if len(models) > 1:
        raise InputError(
            f"{models[1]} cannot be used with censoring_model: the modelled curves take "
            "censoring as unrelated to the outcome. Keep censoring_model if it is related."
        )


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
    outcome_model: Formula | None
    entry: str | None
    start: float | None
    end: float | None
    time_unit: str | None
    in_days: bool  # some horizon was given as a duration

    @classmethod
    def read(cls, given: Given) -> Self:
        asked = checks.as_list(given.peek("horizons"))
        horizons = tuple(sorted(set(map(_horizon, asked))))
        censoring = given.read("censoring_model", parse.formula)
        _check_combination(given)
        model = next(iter(_models(given)), None)
        measures = _measures(given, bool(horizons), bool(model))
        timed = [name for name in measures if name != "hazard_ratio"]
        if timed and not horizons:
            cause = timed[0] if given.is_set("measures") else model
            raise InputError(f"{cause} needs horizons, in the unit of time: horizons=[365].")
        if len(horizons) > MAX_HORIZONS:
            raise InputError(f"Give at most {MAX_HORIZONS} horizons. The curves have the rest.")
        if model and "hazard_ratio" in measures:
            raise InputError(
                f"{model} applies to risk and rmst, and not to hazard_ratio. Leave that measure "
                f"out, and estimate it in a call without {model}, which cannot then correct it."
            )
        if not timed:
            given.warn_if_set("horizons", "a hazard ratio covers all of follow-up, up to any end")
        if "hazard_ratio" not in measures:
            given.warn_if_set("ties", "it is for the hazard ratio")
        survival = cls(
            time=given.read("time", parse.column),
            event=given.read("event", parse.column),
            horizons=horizons if timed else (),
            measures=measures,
            cause=given.read("cause", _values),
            censored=given.read("censored", _values),
            ties=given.read("ties", parse.one_of("efron", "breslow")),
            censoring_model=censoring,
            outcome_model=given.read("outcome_model", parse.formula),
            entry=given.read("entry", parse.optional(parse.column)),
            start=given.read("start", parse.optional(_start)),
            end=given.read("end", parse.optional(lambda key, value: _horizon(value, key))),
            time_unit=given.read("time_unit", parse.optional(parse.text)),
            in_days=any(
                isinstance(each, timedelta | np.timedelta64) for each in [*asked, given.peek("end")]
            ),
        )
        survival._record(given)
        return survival

    @classmethod
    def of_event(cls, event: str) -> Self:
        """With nothing else set, for a column in which 0 means no event."""
        return cls("", event, (), (), (), (), "breslow", None, None, None, None, None, None, False)

    @classmethod
    def in_periods(cls, given: Given, period: str) -> Self:
        """For a table of person-periods, in which every time is a number of those."""

        def periods(key: str, value: Any) -> float:
            return float(
                checks.whole_number(
                    key, int(own) if (own := _horizon(value, key)).is_integer() else own, 1
                )
            )

        horizons = sorted(
            {periods("Each of horizons", own) for own in checks.as_list(given.peek("horizons"))}
        )
        measures = _measures(given, bool(horizons), False)
        if (is_timed := measures != ("hazard_ratio",)) and not 0 < len(horizons) <= MAX_HORIZONS:
            raise InputError(
                f"{measures[0]} needs 1 to {MAX_HORIZONS} horizons, in periods: horizons=[12]."
            )
        survival = replace(
            cls.of_event(given.read("event", parse.column)),
            time=period,
            horizons=tuple(horizons) if is_timed else (),
            measures=measures,
            cause=given.read("cause", _values),
            censored=given.read("censored", _values),
            ties=given.read("ties", parse.one_of("efron", "breslow")),
            end=given.read("end", parse.optional(periods)),
            time_unit=given.read("time_unit", parse.optional(parse.text)) or "periods",
        )
        survival._record(given)
        given.record("time_unit", survival.time_unit)
        return survival

    def _record(self, given: Given) -> None:
        _check_end(self)
        given.record("horizons", self.horizons)
        given.record("measures", self.measures)
        given.record("cause", list(map(str, self.cause)))
        given.record("censored", list(map(str, self.censored)))

    @property
    def has_entry(self) -> bool:
        return self.entry is not None or self.start is not None

    @property
    def curves_end(self) -> float:
        """Censoring weights are checked up to the last horizon. Later, curves flatten falsely."""
        return self.horizons[-1] if self.censoring_model else np.inf

    @property
    def last_horizon(self) -> float:
        return max(self.horizons, default=0)
