"""Doses, modifiers, further hazard ratios and risks, and summaries, beside plain analyses."""

import warnings
from functools import partial

import numpy as np

from scripts.benchmarks.timing import race
from scripts.validation.extensions_study import (
    ATE,
    BLOCKS,
    CELLS,
    DOSE,
    RISK,
    TIMED,
    UNITS,
    X,
    survey,
)
from wate_dist import estimate, estimate_dose, estimate_survival

ROWS = 100_000

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    data = survey(np.random.default_rng(0), ROWS).assign(count=1, pair=np.arange(ROWS) // 2)
    data = data.assign(first=data.index % 2, third=data["z"] * (1 + data.index % 2))
    mean = partial(estimate, data, treatment="z", outcome="y", covariates=X)
    timed = partial(estimate_survival, data, "z", covariates=X, **TIMED)
    plain, weighted = partial(mean, **ATE), partial(timed, **ATE, horizons=1, measures="risk")
    sampled = partial(plain, sample_weights="w")
    replicated = partial(sampled, replicate_weights=f"r0-r{UNITS - 1}", replicate_scale=1)
    trial = partial(timed, **BLOCKS, covariates=None)
    transported = partial(mean, target=data[X][:1000], weighting="ebal", estimator="hajek")
    dose = partial(estimate_dose, data, covariates=X, **DOSE)
    races = {
        "dose, ebal": (dose, partial(plain, weighting="ebal")),
        "three doses, ebal, beside three arms": (
            partial(dose, doses=[4, 5, 6]),
            partial(plain, treatment="third", reference=0, weighting="ebal"),
        ),
        "dose, gps": (partial(dose, weighting="gps"), plain),
        "Fine-Gray": (
            partial(timed, **ATE, measures="subdistribution_hazard_ratio"),
            partial(timed, **ATE),
        ),
        "modifiers": (partial(plain, modifiers="x + v"), plain),
        "adjusted": (partial(timed, **BLOCKS, measures="adjusted_hazard_ratio"), trial),
        "stratified": (partial(timed, **BLOCKS, measures="stratified_hazard_ratio"), trial),
        "pairs": (
            partial(mean, treatment="first", randomization="blocks", strata="pair"),
            partial(mean, treatment="first", **BLOCKS),
        ),
        "frequencies": (partial(plain, frequency_weights="count"), plain),
        f"{UNITS} replicates, refitted": (replicated, sampled),
        f"{UNITS} replicates, linearized": (partial(replicated, methods="jack"), sampled),
        "lonely unit": (
            partial(sampled, strata="stratum", cluster="unit", lonely_psu="adjust"),
            partial(sampled, cluster="unit"),
        ),
        "target's means": (partial(mean, target={"x": 0.4, "v": 0.6}), transported),
        "census": (
            partial(
                mean, covariates=["v"], target=CELLS, target_weights="people", target_known=True
            ),
            transported,
        ),
        "competing risks": (partial(timed, **RISK), weighted),
        "censoring model": (partial(timed, **RISK, censoring_model="x"), weighted),
    }
    for name, rivals in races.items():
        own, baseline = race(3, *rivals)
        print(f"{name}: {own:.2f} s, {own / baseline:.1f} times {baseline:.2f} s", flush=True)
