"""The calls and studies that were new in 0.3.0. Change no entry: results are keyed by them."""

import numpy as np
import pandas as pd

import wate_dist
from tests.promises import cases_0_2
from tests.promises.cases_0_2 import ARMS, FEW, IMPUTED, RESAMPLED, ROLES, SURVEY
from tests.support import quietly

BLOCKS = {"randomization": "blocks", "strata": ["stratum"], "treatment": "arm"}
STRATIFIED = SURVEY | {"cluster": "psu", "strata": "stratum"}
ONE_IMPUTED = {"missing": "impute", "imputations": 3, "covariates": ["age", "bmi"]}
LATE = {"time": "exit", "entry": "entered", "start": 6, "horizons": [20, 30]}
TARGET = {"target": "the target"}  # which `run` replaces with its table


def make_data(older):
    """0.2.0's table, with a trial's arms, a survey's design, costs, entry and lost outcomes."""
    rng, n = np.random.default_rng(4), len(older)
    stratum = np.arange(n) % 6
    arm = np.empty(n, int)
    for each in range(6):
        rows = np.flatnonzero(stratum == each)
        arm[rows] = rng.permuted(np.tile([0, 0, 1, 1], (n, 1)), axis=1).ravel()[: len(rows)]
    entered = rng.integers(0, 8, n) * (rng.random(n) < 0.6)
    cost = rng.gamma(2, np.exp(0.01 * older.age + 0.3 * older.z) * 50).round(2)
    return older.assign(
        stratum=stratum,
        psu=np.arange(n) // 6 % 4,
        arm=arm,
        cost=cost,
        paid=cost * (rng.random(n) < 0.8),
        years=rng.uniform(0.5, 3, n).round(2),
        entered=entered,
        exit=entered + older.days,
        seen=older.y.mask(rng.random(n) < 0.1 + older.age / 400),
        study=rng.choice(["first", "second"], n),
        patient=np.arange(n),
    )


def target_of(data):
    rng = np.random.default_rng(5)
    rows = rng.choice(len(data), 300, p=data.age / data.age.sum())
    target = data.iloc[rows][["age", "income", "site", "smoker"]].reset_index(drop=True)
    return target.assign(
        income=(target.income + rng.uniform(0, 0.3, 300)).round(2),
        bmi=rng.normal(27, 3, 300).round(1),
        share=rng.uniform(1, 3, 300).round(2),
    )


def intervals(data):
    """Each patient's follow-up, in two (start, stop] rows."""
    middle = (data.entered + data.exit) / 2
    both = pd.concat([data.assign(exit=middle, died=0), data.assign(entered=middle)])
    return both.sort_values(["patient", "entered"], ignore_index=True)


def _of_any_outcome():
    resampled = {"methods": ["sand", "jack", "boot1"], "resamples": 20}
    return {
        **{name: {"weighting": name, **resampled} for name in ("ebal", "ipt", "cbps")},
        "ebal, arms": ARMS | SURVEY | {"weighting": "ebal", "treated": "west"},
        "ebal, imputed": ONE_IMPUTED | {"weighting": "ebal"},
        "simple trial": {"randomization": "simple", "treatment": "arm", **RESAMPLED},
        "blocks": BLOCKS,
        "blocks, no covariates": BLOCKS | {"covariates": None},
        "blocks, subset": BLOCKS | {"subset": "age > 40", "by": "smoker"},
        "blocks, imputed": BLOCKS | ONE_IMPUTED,
        "survey": STRATIFIED | RESAMPLED | FEW,
        "survey, subset": STRATIFIED | FEW | {"subset": "age > 50"},
        "survey, subgroups": STRATIFIED | FEW | {"by": "smoker"},
        "survey, imputed": STRATIFIED | IMPUTED | {"covariates": ["age", "bmi"]},
        "target": TARGET | RESAMPLED,
        "target, all": TARGET | {"target_population": "all"},
        "target, weights": TARGET | {"target_weights": "share", "participation": "age"},
        "target, ebal": TARGET | {"weighting": "ebal"},
        "target, trial": TARGET | BLOCKS,
        "target, sources": TARGET | {"source": "study"},
        "target, subgroups": TARGET | {"by": "smoker", "subset": "age > 30"},
        "target, clusters": TARGET | {"cluster": "clinic"},
        "target, imputed": TARGET | ONE_IMPUTED,
    }


def _outcome_calls():
    rate = {"outcome": "count", "person_time": "years", "time_unit": "years"}
    lost = {"outcome": "seen", "censoring_model": "age + site"}
    return _of_any_outcome() | {
        "gamma": {"outcome": "cost", "family": "gamma", "scale": "ratio", **RESAMPLED, **FEW},
        "tweedie": {"outcome": "paid", "family": "tweedie", **FEW},
        "negative binomial": {"outcome": "count", "family": "negative_binomial", **FEW},
        "rate": rate | RESAMPLED | FEW,
        "rate ratio": rate | SURVEY | FEW | {"scale": "ratio", "estimator": "hajek"},
        "missing outcomes": lost | RESAMPLED | FEW,
        "missing outcomes, imputed": lost | ONE_IMPUTED | FEW,
        "new estimands": {"estimands": ["ATTO", "OWATT"], "estimator": "hajek", **RESAMPLED},
        "learner, survey": STRATIFIED | FEW | {"learner": "glm", "folds": 2},
    }


def _survival_calls():
    return _of_any_outcome() | {
        "outcome model": {"outcome_model": "age + site", **RESAMPLED, **FEW},
        "censoring model": {"censoring_model": "age + site", **FEW},
        "late entry": LATE | RESAMPLED | FEW,
        "landmark": {"start": 5, **FEW},
        "intervals": LATE | FEW | {"cluster": "patient"},
    }


def calls():
    """(function, settings beside its ROLES), by name."""
    designs = {
        name: {key: value for key, value in settings.items() if key not in RESAMPLED}
        for name, settings in _of_any_outcome().items()
        if name in ("ebal", "cbps", "blocks", "survey", "target", "target, all")
    }
    groups = {
        "estimate": _outcome_calls(),
        "estimate_survival": _survival_calls(),
        "weigh": designs,
    }
    return {
        f"{function}: {name}": (function, settings)
        for function, group in groups.items()
        for name, settings in group.items()
    }


def run(name, data):
    function, settings = calls()[name]
    if "target" in settings:
        settings = settings | {"target": target_of(data)}
    data = intervals(data) if name.endswith("intervals") else data
    return quietly(getattr(wate_dist, function), data, **(ROLES[function] | settings))


def studies(folder):
    """Command lines, without `replicates` and `output`."""
    few = ["resamples=20", "estimands=[ATE,ATO]", "methods=[sand,jack,boot1]"]
    crossed = ["conditions.sample_size=[200,400]", "conditions.scenario.noise_sd=[1,2]"]
    return {"conditions": ["run", "+scenario=model2", *crossed, *few]}


def snapshot(result):
    """What a program can read from a result, as plain values."""
    found = cases_0_2.snapshot(result)
    frames = {name: getattr(result, name, None) for name in ("unadjusted", "sources")}
    frames["data_summary"] = result.data_summary
    if "follow_up" in found["frames"]:
        frames["median_times"] = result.median_times
    found["frames"] |= {k: v.to_dict("split") for k, v in frames.items() if v is not None}
    return found
