"""Coverage for doses, modifiers, further hazard ratios and risks, and designs as summaries."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from scripts.validation.coverage import REPLICATES
from wate_dist import estimate, estimate_dose, estimate_survival, run_study

X, UNITS, HORIZON = ["x", "v"], 32, 1.0
ATE, TIMED = {"estimands": "ATE"}, {"time": "time", "event": "cause", "cause": 1}
RISK = TIMED | ATE | {"horizons": HORIZON, "measures": "risk", "outcome_model": "x + v"}
DOSE = {"treatment": "dose", "outcome": "response", "doses": [4, 6]}
BLOCKS = {"randomization": "blocks", "strata": "v"}
CELLS = pd.DataFrame({"v": [0, 1], "people": [2e5, 8e5]})
_FOR_TRUTH = 2_000_000


def patients(rng: np.random.Generator, n: int, pull: float = 0.5, **fixed: Any) -> pd.DataFrame:
    x, v = rng.normal(size=n), rng.integers(2, size=n)
    z = fixed.get("z", rng.binomial(1, expit(pull * (x - v + 0.5))))
    dose = 5 + fixed.get("dosing", 0.35) * (x + v - 0.5) + rng.normal(size=n)
    logs = [-1.2 + fixed.get("leaving", 0) * x, -0.7 + 0.6 * x + 0.4 * v - 0.4 * z, -1 - 0.3 * x]
    waits = rng.exponential(np.exp(-np.array(np.broadcast_arrays(*logs))))
    columns = {"x": x, "v": v, "z": z, "y": x + v + z * (1 + 0.5 * x + v) + rng.normal(size=n)}
    columns |= {"dose": dose, "response": x + v + 0.5 * dose + rng.normal(size=n), "w": 1.0}
    columns |= {"time": waits.min(0).clip(0, 3), "cause": waits.argmin(0) * (waits.min(0) < 3)}
    return pd.DataFrame(columns | {"had_event": waits[1] < waits[2].clip(0, HORIZON)})


def trial(rng: np.random.Generator, n: int) -> pd.DataFrame:
    """Randomized in blocks of two, within each value of v."""
    table = patients(rng, 4 * n, pull=0)
    sizes = rng.binomial(n // 2, 0.5)
    cells = table.groupby(["v", "z"])
    return pd.concat(own[: sizes if v else n // 2 - sizes] for (v, _), own in cells)


def pairs(rng: np.random.Generator, n: int) -> pd.DataFrame:
    pair, z = np.divmod(np.arange(n), 2)
    y = 2 * rng.normal(size=n)[pair] + z + rng.normal(size=n)
    return pd.DataFrame({"pair": pair, "z": z, "y": y})


def survey(rng: np.random.Generator, n: int) -> pd.DataFrame:
    """Each unit has an effect of its own. The last is alone in its stratum."""
    table, unit = patients(rng, n), np.arange(n) % UNITS
    table["y"] += table["z"] * rng.normal(0, 0.4, UNITS)[unit]
    replicates = {f"r{k}": (unit != k) * UNITS / (UNITS - 1) for k in range(UNITS)}
    return table.assign(unit=unit, stratum=np.where(unit < UNITS - 1, unit % 10, 10), **replicates)


def patterns(rng: np.random.Generator, n: int) -> pd.DataFrame:
    v = rng.integers(2, size=n)
    z = rng.binomial(1, 0.3 + 0.3 * v)
    table = pd.DataFrame({"v": v, "z": z, "y": rng.binomial(1, 0.2 + 0.2 * v + 0.1 * z)})
    return table.value_counts().reset_index()


def _with(**settings: Any) -> Callable[..., pd.DataFrame]:
    return lambda rng, n: patients(rng, n, **settings)


def _bent(rng: np.random.Generator, n: int) -> pd.DataFrame:
    """A square that no model has moves both the dose and the outcome."""
    table = patients(rng, n).eval("dose = dose + 0.2 * (x**2 - 1)")
    return table.eval("response = response + 0.35 * (x**2 - 1)")


def _row(data: pd.DataFrame, **settings: Any) -> pd.DataFrame:
    """The last contrast or slope, by the method that a report leads with."""
    run = estimate_survival if "time" in settings else estimate
    run = estimate_dose if "doses" in settings else run
    own = {} if "time" in settings else {"outcome": "y"}
    result = run(data, **{"treatment": "z", "covariates": X} | own | settings)
    table = result.modification if "modifiers" in settings else result.table
    row = table[table["method"] == result.narrative.effects_source][-1:]
    return row[["method", "estimate", "se", "ci_low", "ci_high"]].assign(estimand="effect")


def _limit(generate: Callable[..., pd.DataFrame], **settings: Any) -> float:
    """A hazard ratio that is no parameter of the design is what a vast trial would find."""
    return _row(generate(np.random.default_rng(1), _FOR_TRUTH), **settings)["estimate"].item()


def _risk_difference() -> float:
    risks = [
        patients(np.random.default_rng(2), _FOR_TRUTH, z=z)["had_event"].mean() for z in (0, 1)
    ]
    return risks[1] - risks[0]


def designs() -> dict[str, tuple[Callable[..., pd.DataFrame], dict[str, Any], float]]:
    fine_gray = TIMED | {"measures": "subdistribution_hazard_ratio"}
    plain = {"randomization": "simple", "covariates": None, "methods": "sand"}
    stratified, risk = TIMED | BLOCKS | {"measures": "stratified_hazard_ratio"}, _risk_difference()
    censoring = RISK | {"censoring_model": "x"}
    replicates = {"sample_weights": "w", "replicate_weights": f"r0-r{UNITS - 1}"}
    return {
        "dose, ebal": (patients, DOSE, 1),
        "dose, gps": (patients, DOSE | {"weighting": "gps"}, 1),
        "dose, ebal, R2 of 0.4": (_with(dosing=0.73), DOSE, 1),
        "dose, gps, R2 of 0.4": (_with(dosing=0.73), DOSE | {"weighting": "gps"}, 1),
        "dose, ebal, a square left out": (_bent, DOSE, 1),
        "Fine-Gray": (patients, fine_gray | ATE, _limit(_with(pull=0), **fine_gray, **plain)),
        "modifiers, weights only": (patients, ATE | {"modifiers": "x", "estimator": "hajek"}, 0.5),
        "modifiers, augmented": (patients, {"modifiers": "v + x", "estimands": "ATO"}, 0.5),
        "adjusted hazard ratio": (
            trial,
            TIMED | BLOCKS | {"measures": "adjusted_hazard_ratio"},
            _limit(_with(pull=0), **TIMED, **plain),
        ),
        "stratified hazard ratio": (
            trial,
            stratified,
            _limit(trial, **stratified, covariates=None),
        ),
        "pairs": (pairs, {"randomization": "blocks", "strata": "pair", "covariates": None}, 1),
        "frequencies": (
            patterns,
            ATE | {"covariates": ["v"], "frequency_weights": "count", "family": "binomial"},
            0.1,
        ),
        "replicates": (survey, ATE | replicates | {"replicate_scale": 1 - 1 / UNITS}, 1.5),
        "lonely unit": (
            survey,
            ATE | {"strata": "stratum", "cluster": "unit", "lonely_psu": "adjust"},
            1.5,
        ),
        "target's means": (patients, {"target": {"x": 0.4, "v": 0.6}}, 1.8),
        "census": (
            trial,
            {"target": CELLS, "target_weights": "people", "target_known": True}
            | {"covariates": ["v"], "randomization": "simple"},
            1.8,
        ),
        "competing risks": (patients, RISK, risk),
        "competing risks, wrong score": (patients, RISK | {"propensity": "v"}, risk),
        "censoring model": (_with(leaving=0.6), censoring, risk),
        "censoring, wrong outcome": (_with(leaving=0.6), censoring | {"outcome_model": "v"}, risk),
        "censoring, both wrong": (
            _with(leaving=0.6),
            censoring | {"outcome_model": "v", "propensity": "v"},
            risk,
        ),
    }


if __name__ == "__main__":
    for name, (generate, settings, truth) in designs().items():
        row = run_study(
            generate,
            analyses={"ours": lambda data, seed, own=settings: _row(data, **own)},
            truth={"effect": truth},
            sample_size=1000,
            replicates=REPLICATES,
            backend="multiprocessing",
        ).summary.iloc[0]
        figures = f"truth {truth:.3f}, bias {row.bias:.3f}, coverage {row.coverage_pct:.1f}"
        print(f"{name}, by {row.method}, in {row.n_used} data sets: {figures}", flush=True)
