"""The calls and studies that were new in 0.2.0. Change no entry: results are keyed by them."""

import itertools

import numpy as np
import pandas as pd

import wate_dist
from tests.support import quietly

COVARIATES = ["age", "income", "site"]
ROLES = {
    "estimate": {"treatment": "z", "outcome": "y", "covariates": COVARIATES},
    "weigh": {"treatment": "z", "covariates": COVARIATES},
    "estimate_survival": {"treatment": "z", "time": "days", "event": "died"}
    | {"covariates": COVARIATES, "horizons": [15, 30]},
}
FEW = {"estimands": ["ATE", "ATO"]}
RESAMPLED = {"methods": "all", "resamples": 20}
ARMS = {"treatment": "site", "reference": "north", "covariates": ["age", "income"]}
IMPUTED = {"missing": "impute", "imputations": 3, **FEW}
SURVEY = {"cluster": "clinic", "sample_weights": "weight"}


def make_data(older):
    """0.1.0's table, with follow-up, a symmetric outcome, and a category with missing values."""
    rng, n = np.random.default_rng(2), len(older)
    rate = np.exp(0.02 * (older.age - 55) - 0.4 * older.z)
    times = np.ceil([rng.exponential(30 / rate), rng.exponential(90, n), rng.uniform(0, 90, n)])
    how = np.array(["died", "moved", "alive"])[times.argmin(axis=0)]
    return older.assign(
        days=times.min(axis=0),
        how=how,
        died=1 * (how == "died"),
        change=(0.03 * older.age + older.z + rng.normal(size=n)).round(3),
        region=older.site.mask(rng.random(n) < 0.15),
        fold=np.arange(n) % 3,
    )


def stacked(data):
    """The original, and three imputed data sets, as R's mice leaves them."""
    draws = np.random.default_rng(3).normal(27, 4, (3, len(data))).round(1)
    tables = [data, *(data.assign(bmi=data.bmi.fillna(pd.Series(own))) for own in draws)]
    return pd.concat([t.assign(**{".imp": m}) for m, t in enumerate(tables)], ignore_index=True)


def _survival_calls():
    competing = {"event": "how", "censored": "alive", "cause": "died"}
    return {
        "defaults": {},
        "every method": RESAMPLED | FEW,
        "ratios": {"scale": "ratio", "ties": "breslow", "level": 0.9, **FEW},
        "hazard ratio alone": {"horizons": None, **FEW},
        "competing": competing | RESAMPLED | FEW,
        "joined kinds": {"event": "how", "censored": ["alive", "moved"], **FEW},
        "survey": SURVEY | RESAMPLED | FEW,
        "arms": ARMS | FEW | {"contrasts": "pairs"},
        "trimmed": {"trim": 0.3, **FEW},
        "supplied scores": {"propensity_scores": "score", **FEW},
        "censoring model": {"censoring_model": "age + site", **RESAMPLED, **FEW},
        "imputed": IMPUTED | {"covariates": ["age", "bmi", "region"]},
        "stacked": {"imputation_column": ".imp", "covariates": ["age", "bmi"], **FEW},
        "by a covariate": {"by": "site", **FEW},
    }


def _outcome_calls():
    binary = {"outcome": "event", "family": "binomial"}
    imputed = IMPUTED | {"outcome": "change", "covariates": ["age", "bmi", "region"]}
    curved = dict.fromkeys(["propensity", "outcome_model"], "age + log(bmi) + C(region)")
    found = {
        "skew": {"methods": ["jack", "jack_skew"]},
        "skew, clustered": {"methods": "jack_skew", **SURVEY, **FEW},
        "arms": ARMS | RESAMPLED,
        "arms, pairs": ARMS | SURVEY | {"contrasts": "pairs", "treated": "west"},
        "arms, odds": ARMS | binary | FEW | {"scale": "odds_ratio", "trim": 0.2},
        "arms, hajek": ARMS | FEW | {"estimator": "hajek"},
        "two arms by reference": {"treatment": "drug", "reference": "Old", **FEW},
        "named event": {"outcome": "smoker", "outcome_event": False, "family": "binomial", **FEW},
        "table one": {"balance_covariates": ["bmi", "ward"], "medians": ["income"], **FEW},
        "r's spelling": {
            "derive": {"late": "visit >= '2019-09-01'", "low": "grade %in% c(1, 2) & !smoker"},
            "subset": "18 <= age < 85 | site == 'east'",
            "propensity": "ns(age, df=3) + late + factor(low) + ifelse(is.na(bmi), 0, bmi)",
            **FEW,
        },
        "missing codes": {"missing": "drop", "file_options": {"na_values": {"age": [29]}}, **FEW},
        "imputed": imputed,
        "imputed, binary": imputed | binary | {"auxiliary": ["income"], "scale": "ratio"},
        "imputed, weighted": imputed | {"sample_weights": "weight", "trim": 0.3},
        "imputed, derived": imputed | {"covariates": ["age", "b"], "derive": {"b": "bmi / income"}},
        "imputed, formula": imputed | curved | {"covariates": None},
        "stacked": {"imputation_column": ".imp", "covariates": ["age", "bmi"], **FEW},
        "by a covariate": {"by": "site", "cluster": "clinic", **FEW},
        "by another column": {"by": "smoker", **FEW},
        "learner, own folds": {"learner": "glm", "folds": "fold", **FEW},
    }
    for learner, design in itertools.product(["glm", "forest"], [{}, SURVEY]):
        name = f"learner {learner}{', survey' if design else ''}"
        found[name] = {"learner": learner, "folds": 2, "repeats": 2, **design, **FEW}
    return found


def calls():
    """(function, settings beside its ROLES), by name."""
    designs = {"defaults": {}, "arms": ARMS, "survey": SURVEY | {"trim": 0.3}}
    designs["imputed"] = IMPUTED | {"covariates": ["age", "bmi"]}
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
    data = stacked(data) if "imputation_column" in settings else data
    return quietly(getattr(wate_dist, function), data, **(ROLES[function] | settings))


def studies(folder):
    """Command lines, without `replicates` and `output`."""
    table = [f"data={folder}/data.parquet", "treatment=z", "resamples=20", "estimands=[ATT,ATO]"]
    return {
        "calibration-gaussian": ["calibrate", *table, "outcome=y", "covariates=[age,site]"],
        "calibration-poisson": [
            *("calibrate", *table, "outcome=count", "covariates=[age,old]", "derive.old=age > 60"),
            *("family=poisson", "scale=ratio"),
        ],
    }


def snapshot(result):
    """What a program can read from a result, as plain values."""
    names = ["balance", "effective_sizes", "largest_shares", "baseline", "coefficients", "ks"]
    names += ["variance_ratios", "table", "means", "tests", "sensitivity", "follow_up"]
    frames = {name: getattr(result, name, None) for name in names}
    frames |= {"propensity": pd.DataFrame(result.propensity)[:12], "weights": result.weights[:12]}
    if frames["follow_up"] is not None:
        frames["curves"] = result.curves.iloc[::11]
    if result.imputation:
        frames["information"] = result.imputation.information
    if result.learning:
        frames |= {"losses": result.learning.losses, "splits": result.learning.splits}
    if result.overall:
        frames["overall"] = result.overall.table
    names = ["arms", "treated", "control", "n_treated", "n_control", "n_clusters", "excluded"]
    attributes = {name: getattr(result, name) for name in [*names, "score_counts"]}
    attributes["imputed"] = result.imputation and result.imputation.imputed
    return {
        "frames": {k: v.to_dict("split") for k, v in frames.items() if v is not None},
        "attributes": attributes,
        "settings": result.settings,
        "names": [name for name in dir(result) if not name.startswith("_")],
    }
