"""The settings of an analysis of times to event."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, Self

import numpy as np

from wate_dist import checks
from wate_dist.analysis import names
from wate_dist.errors import InputError
from wate_dist.tables.expressions.formulas import Formula
from wate_dist.tables.text import as_number

MEASURES = ("risk", "rmst", "hazard_ratio")
MAX_HORIZONS = 50
_NO_MODEL = "the weighted curves have no outcome model"
REFUSED = {
    "outcome": "time and event take its place",
    "outcome_model": f"{_NO_MODEL}. The covariates enter through propensity",
    "family": _NO_MODEL,
    "outcome_event": "censored and cause say which value is the event",
    "learner": "cross-fitting needs an outcome model, and the weighted curves have none. For a "
    "flexible score, give propensity a formula with splines",
}


def refusal(key: str) -> InputError:
    return InputError(f"{key} cannot be used with a time to event: {REFUSED[key]}. Leave it out.")


def _horizon(value: Any) -> float:
    if isinstance(value, timedelta | np.timedelta64):  # durations are read as days
        value = value / (
            timedelta(days=1) if isinstance(value, timedelta) else np.timedelta64(1, "D")
        )
    number = as_number(value) if isinstance(value, str) else None
    return checks.number("Each of horizons", value if number is None else number, above=0)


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
    in_days: bool  # some horizon was given as a duration

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> Self:
        for key in REFUSED:
            if given[key] is not None and (key, given[key]) != ("family", "gaussian"):
                raise refusal(key)
        asked = checks.as_list(given["horizons"])
        horizons = tuple(sorted(set(map(_horizon, asked))))
        censoring = names.formula("censoring_model", given["censoring_model"])
        measures: tuple[str, ...] = MEASURES[: 2 if censoring else 3]
        if given["measures"] is not None:
            measures = checks.choices("measure", given["measures"], MEASURES)
        elif not (horizons or censoring):
            measures = ("hazard_ratio",)
        timed = [name for name in measures if name != "hazard_ratio"]
        if timed and not horizons:
            cause = "censoring_model" if given["measures"] is None else timed[0]
            raise InputError(f"{cause} needs horizons, in the unit of time: horizons=[365].")
        if len(horizons) > MAX_HORIZONS:
            raise InputError(f"Give at most {MAX_HORIZONS} horizons. The curves have the rest.")
        if censoring and "hazard_ratio" in measures:
            raise InputError(
                "censoring_model applies to risk and rmst, and not to hazard_ratio. Leave that "
                "measure out, and estimate it in a call without censoring_model."
            )
        return cls(
            time=names.column("time", given["time"], required=True),
            event=names.column("event", given["event"], required=True),
            horizons=horizons if timed else (),
            measures=measures,
            cause=tuple(checks.as_list(given["cause"])),
            censored=tuple(checks.as_list(given["censored"])),
            ties=checks.choice("ties", given["ties"], ("efron", "breslow")),
            censoring_model=censoring,
            in_days=any(isinstance(each, timedelta | np.timedelta64) for each in asked),
        )

    @property
    def curves_end(self) -> float:
        """Censoring weights are checked up to the last horizon. Later, curves flatten falsely."""
        return self.horizons[-1] if self.censoring_model else np.inf

    def describe(self) -> dict[str, Any]:
        model = self.censoring_model and self.censoring_model.source.text
        values = {key: list(map(str, getattr(self, key))) for key in ("cause", "censored")}
        own = {key: value for key, value in vars(self).items() if key != "in_days"}
        return own | values | {"censoring_model": model}
