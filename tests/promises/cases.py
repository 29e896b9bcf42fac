"""The calls and studies of 0.1.0. Change no entry: results are keyed by them."""

import itertools

import numpy as np

from tests.support import analyse
from wate_dist import Estimand

BASE = {"treatment": "z", "outcome": "y", "covariates": ["age", "income", "site"]}
EVERY_ESTIMAND = ["ATE", "ATT", "ATC", "ATO", "ATM", "ATEN", "ATB(3.5)", "ATTZ(3)"]
OUTCOMES = {"gaussian": "y", "binomial": "event", "poisson": "count"}
FORMULAS = [
    "age + I(age**2) + log(income + 1) + site",
    "poly(age, 3) + C(site, Treatment('west')) + C(grade)",
    "C(grade, Treatment(reference=2)):age + income",
    "bs(age, df=5) + cr(income, df=4)",
    "bs(age, knots=[40, 60], degree=2) + poly(income, 2, raw=True)",
    "(age + income + site)**2 - age:income",
    "site/age + smoker*income",
    "I(site == 'east') + I(age > 50) + C(income > 4) + center(age):scale(income)",
    "I((age > 50) & (grade == 1)) + I(age // 10) + minimum(age, 50) + visit",
    "C(site, levels=['west', 'east', 'north']) + I(center(age)**2) - 1",
    "1",
]


def calls():
    """The arguments of `estimate` beside BASE, by name."""
    found = {"defaults": {}}
    designs = {
        "plain": {},
        "survey": {"cluster": "clinic", "sample_weights": "weight"},
        "trimmed": {"trim": 0.25, "spread": "sd"},
        "supplied": {"propensity_scores": "score", "seed": 7},
    }
    scales = [*itertools.product(OUTCOMES, ["difference", "ratio"]), ("binomial", "odds_ratio")]
    for (family, scale), estimator, design in itertools.product(
        scales, ["augmented", "hajek"], designs
    ):
        found[f"{family} {scale} {estimator} {design}"] = {
            "outcome": OUTCOMES[family],
            "family": family,
            "scale": scale,
            "estimator": estimator,
            "methods": "all",
            "resamples": 30,
            "estimands": EVERY_ESTIMAND if design == "plain" else ["ATE", "ATT", "ATO"],
            **designs[design],
        }
    for formula in FORMULAS:
        found[formula] = {"covariates": None, "propensity": formula, "outcome_model": formula}
    resampled = {"methods": "all", "resamples": 30}
    return found | {
        "own tilts": {
            "estimands": [Estimand("sq", np.square, lambda e: 2 * e), np.sqrt],
            **resampled,
        },
        "many blocks": {"methods": "all", "resamples": 450, "estimands": "ATO", "level": 0.9},
        "labels": {"treatment": "drug", "treated": "Old", "categorical": ["grade"]}
        | {"covariates": ["age", "grade", "smoker", "visit"]},
        "gaps": {"covariates": ["age", "bmi"], "missing": "drop", "subset": "age > 30"},
        "derived": {"outcome": "v", "derive": {"v": "log2(y + 9) + 2 * (site == 'east')"}},
        "aliased": {"covariates": ["age", "months", "income"], **resampled},
        "rare level": {"covariates": ["age", "ward"], **resampled},
        "rare level, clustered": {"covariates": ["age", "ward"], "cluster": "clinic", **resampled},
        "separated outcome": {"outcome": "event", "family": "binomial", "methods": ["sand", "jack"]}
        | {"propensity": "age", "outcome_model": "age + ward", "covariates": None},
    }


def run(name, data):
    return analyse(data, **(BASE | calls()[name]))


def studies(folder):
    """Command lines, without `replicates` and `output`."""
    table = [f"data={folder}/data.parquet", "treatment=z", "resamples=20", "estimands=[ATT,ATO]"]
    few = ["resamples=20", "estimands=[ATE,ATO]"]
    return {
        "model2": ["run", "+scenario=model2", "methods=all", "resamples=20"],
        "model4": ["run", "+scenario=model4", "estimands=[ATC,ATB(3)]", "seed=5", "spread=sd"],
        "model5": ["run", "+scenario=model5", "methods=all", *few],
        "own": ["run", "--config-dir", f"{folder}/config", "+scenario=counts", "methods=all", *few],
        "calibration-gaussian": [
            *("calibrate", *table, "outcome=y", "covariates=[age,site]", "sample_weights=weight"),
            "outcome_model=bs(age, df=4) + C(grade) * income",
        ],
        "calibration-poisson": [
            *("calibrate", *table, "outcome=count", "covariates=[age,income,visit]"),
            *("family=poisson", "scale=ratio"),
        ],
        "calibration-binomial": [
            *("calibrate", *table, "outcome=event", "covariates=[age,grade]"),
            *("categorical=[grade]", "family=binomial", "estimator=hajek"),
        ],
    }


def snapshot(result):
    """All that a program can read from a result, as plain values."""
    frames = {
        "table": result.table,
        "balance": result.balance,
        "effective_sizes": result.effective_sizes,
        "propensity": result.propensity.to_frame().head(12),
        "weights": result.weights.head(12),
    }
    names = ("treated", "control", "n_treated", "n_control", "n_clusters", "excluded")
    return {
        "frames": {name: frame.to_dict("split") for name, frame in frames.items()},
        "attributes": {name: getattr(result, name) for name in (*names, "score_counts")},
        "settings": result.settings,
    }
