"""Treatments that change over time: each design with every two features, against an oracle."""

import itertools
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from scripts.crossings.findings import Checked, Finding
from scripts.crossings.over_time_oracle import GRACE, PERIODS, TRIALS, Oracle
from wate_dist import ChangingTreatment, InputError, WateWarning, estimate_msm, estimate_sustained

_STRATEGY = {"horizons": 3, "estimands": "ATE", "measures": "risk", "censoring_model": "a + l"}
_MODEL = {
    "model": "cumsum(a)",
    "numerator": "lag(a)",
    "propensity": "lag(a) + x + l",
    "censoring_model": "a + l",
}
DESIGNS = {
    "sustained": _STRATEGY | {"adherence_model": "x + l", "censoring_model": "l"},
    "grace": _STRATEGY | {"grace": GRACE, "propensity": "x + l"},
    "trials": _STRATEGY
    | {"eligible": f"period < {TRIALS} & lag(cumsum(a)) == 0", "adherence_model": "x + l"},
    "hazard": _MODEL,
    "end_of_study": _MODEL | {"end_of_study": True, "family": "binomial"},
}
FEATURES = {
    "cluster": {"cluster": "site"},
    "sample_weights": {"sample_weights": "w"},
    "by": {"by": "sex"},
    "subset": {"subset": "age > 0.2"},
    "lost_after": {"lost_timing": "after"},
    "truncate": {"truncate": 0.9},
    "competing": {"cause": 1},
    "ATO": {"estimands": "ATO"},
    "trial": {"randomization": "simple"},
}
REFUSED = {
    "grace": {"ATO", "trial"},
    "trials": {"trial"},
    **dict.fromkeys(["hazard", "end_of_study"], frozenset(["by", "competing", "ATO", "trial"])),
}
_PEOPLE, _SITES, _TOLERANCE = 500, 40, 1e-6


class OverTime(NamedTuple):
    design: str
    features: tuple[str, ...]

    def settings(self) -> dict[str, Any]:
        own = {"id": "id", "period": "period", "lost": "lost"} | DESIGNS[self.design]
        return own | {k: v for name in self.features for k, v in FEATURES[name].items()}

    @property
    def is_refused(self) -> bool:
        alone = not set(self.features).isdisjoint(REFUSED.get(self.design, ()))
        return alone or (
            "trial" in self.features and not {"ATO", "truncate"}.isdisjoint(self.features)
        )

    def __str__(self) -> str:
        return " ".join([self.design, *self.features])


def crossings() -> Iterator[OverTime]:
    for design, count in itertools.product(DESIGNS, range(3)):
        yield from (OverTime(design, own) for own in itertools.combinations(FEATURES, count))


def draw(c: OverTime, rng: np.random.Generator) -> pd.DataFrame:
    n = _PEOPLE * (1 + ("by" in c.features))
    table = ChangingTreatment(PERIODS)(rng, n)
    table["lost"] |= (rng.random(len(table)) < 0.05) & (
        table["y"] == 0
    )  # enough for a small group's model
    if c.design == "end_of_study":
        table = table.assign(lost=table["lost"] | table["y"], y=0)
    table = table[table.groupby("id")["lost"].cumsum() == table["lost"]]
    if "competing" in c.features:
        table = table.assign(y=table["y"] * rng.choice([1, 1, 2], len(table)))
    traits = {"site": rng.integers(_SITES, size=n), "sex": rng.integers(2, size=n)}
    traits |= {"w": rng.uniform(0.5, 3, n), "age": rng.random(n)}
    table = table.join(pd.DataFrame(traits, index=np.arange(1, n + 1)), on="id")
    return table.assign(last=table["l"]).sample(frac=1, random_state=rng)


def _found(c: OverTime, table: pd.DataFrame) -> pd.Series:
    analyse = estimate_msm if "model" in DESIGNS[c.design] else estimate_sustained
    with warnings.catch_warnings(action="ignore", category=WateWarning):
        result = analyse(
            table,
            "a",
            "last" if c.design == "end_of_study" else "y",
            ["x", "l"],
            methods="sand",
            **c.settings(),
        )
    return (result.subgroups["1"] if "by" in c.features else result).table.iloc[-1]


def _expected(c: OverTime, table: pd.DataFrame) -> dict[str, float]:
    table = table[table["age"] > 0.2] if "subset" in c.features else table
    table = table[table["sex"] == 1] if "by" in c.features else table
    people, oracle = table.groupby("id").first(), Oracle(table, *c)
    cases = people["w"].to_numpy() if "sample_weights" in c.features else np.ones(len(people))
    units = people["site"] if "cluster" in c.features else people.index
    influences = oracle.influences(cases, units.to_numpy())
    return {"estimate": oracle.effect(cases).real, "se": np.sqrt(influences @ influences)}


def check(c: OverTime, rng: np.random.Generator) -> Checked:
    table = draw(c, rng)
    if c.is_refused:
        try:
            _found(c, table)
        except InputError:
            return Checked([], 1)
        return Checked([Finding("accepted against the rules", "")], 1)
    found = _found(c, table)
    findings = [
        Finding(f"{name} differs from the oracle's", f"{found[name]:.9g} for {value:.9g}")
        for name, value in _expected(c, table).items()
        if not np.isclose(found[name], value, rtol=_TOLERANCE)
    ]
    return Checked(findings, 2)
