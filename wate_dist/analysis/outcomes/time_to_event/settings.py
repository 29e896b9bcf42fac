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
OF_A_TRIAL = ("adjusted_hazard_ratio", "stratified_hazard_ratio")
FINE_GRAY = "subdistribution_hazard_ratio"
_TIMED = ("risk", "rmst")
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


def _measures(
    given: Given, has_horizons: bool, has_model: bool, others: tuple[str, ...] = ()
) -> tuple[str, ...]:
    if given.is_set("measures"):
        asked = checks.choices("measure", given.peek("measures"), (*MEASURES, *others))
        if FINE_GRAY in asked and has_horizons and not set(asked) & set(_TIMED):
            asked = ("risk", *asked)  # without which that ratio is easily misread
        return tuple(sorted(asked, key=FINE_GRAY.__eq__))
    if has_model:
        return _TIMED
    return MEASURES if has_horizons else ("hazard_ratio",)


def _models(given: Given) -> list[str]:
    """The settings that ask for a model of the hazards, as messages name them."""
    named = ["learner"] * given.learns + [key for key in _MODELS if given.is_set(key)]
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
            f"{models[0]} cannot be used with {late[0]}: its model follows everyone from time "
            f"0. Leave {models[0]} out, or count time from each patient's entry."
        )
    if "censoring_model" in models and str(given.peek("estimator")).lower() == "standardized":
        raise InputError(
            "estimator='standardized' cannot be used with censoring_model, since it weights no "
            "outcome. Its Cox model already allows for censoring that depends on its own terms."
        )


def _check_ratios(given: Given, measures: tuple[str, ...]) -> None:
    late = [key for key in ("entry", "start") if given.is_set(key)]
    for name in (name for name in measures if name not in _TIMED):
        models = [m for m in _models(given) if m != "outcome_model" or name not in OF_A_TRIAL]
        if models:
            raise InputError(
                f"{models[0]} applies to risk and rmst, and not to {name}. Leave that measure "
                f"out, and estimate it in a call without {models[0]}, which cannot then correct it."
            )
        if late and name != "hazard_ratio":
            raise InputError(
                f"{name} cannot be used with {late[0]}: it follows everyone from time 0. Use risk "
                "or hazard_ratio."
            )
        if name in OF_A_TRIAL and given.design.needs_weights:
            raise InputError(
                f"{name} is for a randomized trial with no target. Set randomization, or use "
                "hazard_ratio, which the weights adjust."
            )
    if "stratified_hazard_ratio" in measures and not (
        given.design.blocked and given.is_set("strata")
    ):
        raise InputError(
            "stratified_hazard_ratio needs the trial's strata. Set randomization='blocks', and "
            "list their columns in strata."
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
    is_learned: bool = False

    @classmethod
    def read(cls, given: Given) -> Self:
        asked = checks.as_list(given.peek("horizons"))
        horizons = tuple(sorted(set(map(_horizon, asked))))
        censoring = given.read("censoring_model", parse.formula)
        _check_combination(given)
        model = next(iter(_models(given)), None)
        measures = _measures(given, bool(horizons), bool(model), (*OF_A_TRIAL, FINE_GRAY))
        timed = [name for name in measures if name in _TIMED]
        if timed and not horizons:
            cause = timed[0] if given.is_set("measures") else model
            raise InputError(f"{cause} needs horizons, in the unit of time: horizons=[365].")
        if len(horizons) > MAX_HORIZONS:
            raise InputError(f"Give at most {MAX_HORIZONS} horizons. The curves have the rest.")
        _check_ratios(given, measures)
        if not timed:
            given.warn_if_set("horizons", "a hazard ratio covers all of follow-up, up to any end")
        if len(timed) == len(measures):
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
            is_learned=given.learns,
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
    def ratios(self) -> list[str]:
        """The measures that are hazard ratios."""
        return [name for name in self.measures if name not in _TIMED]

    @property
    def has_entry(self) -> bool:
        return self.entry is not None or self.start is not None

    @property
    def curves_end(self) -> float:
        """Censoring weights are checked up to the last horizon. Later, curves flatten falsely."""
        return self.horizons[-1] if self.censoring_model or self.is_learned else np.inf

    @property
    def last_horizon(self) -> float:
        return max(self.horizons, default=0)
