"""Imputing beside dropping, when a quarter or more of a confounder is missing at random."""

import sys

import numpy as np
import pandas as pd
from scipy.special import expit

from wate_dist import Result, estimate, estimate_survival, run_study

COVARIATES = ["x1", "x2", "grade"]
SKEWED = ("counts", "costs")
COLUMNS = ["specification", "estimand", "truth", "bias", "coverage_pct", "mean_width"]


def generate(rng: np.random.Generator, n: int, design: str) -> pd.DataFrame:
    """The effect is 1 for everyone. For counts, costs and the time to event there is none."""
    x2 = rng.normal(size=n)
    x1, grade = (
        0.4 * x2 + rng.normal(size=n),
        np.digitize(0.5 * x2 + rng.normal(size=n), [-0.5, 0.6]),
    )
    by_grade = np.array([0, 1.2, -0.6])[grade]  # in no order
    z = rng.binomial(1, expit(-0.3 + 0.7 * x1 + 0.3 * x2 + 0.7 * by_grade))
    data = pd.DataFrame({"x1": x1, "x2": x2, "grade": np.array(list("abc"))[grade], "z": z})
    if design == "time to event":
        event = rng.exponential(3 * np.exp(-0.6 * x1 - 0.3 * x2 - 0.4 * by_grade))
        data["time"] = np.minimum(event, rng.uniform(0, 8, n))
        data["event"] = data["time"] == event
        gaps = expit(-2.4 + 3 * (data["event"] & (data["time"] < 2)) * z + 0.8 * data["event"])
    elif design in SKEWED:
        mean = np.exp(0.3 + 0.8 * x1 + 0.3 * x2 + 0.3 * by_grade)
        y = rng.poisson(mean) if design == "counts" else rng.gamma(2, mean / 2)
        data["y"] = y if design == "counts" else np.ceil(1000 * y)
        gaps = expit(-1.8 + 1.1 * np.log1p(y))
    else:
        data["y"] = x1 + 0.5 * x2 + by_grade + z + rng.normal(size=n)
        gaps = expit(-2.3 + 0.9 * data["y"])
    column = "grade" if design == "category" else "x1"
    return data.assign(**{column: data[column].mask(rng.random(n) < gaps)})


def analyse(data: pd.DataFrame, seed: int, **settings: object) -> Result:
    settings |= {"estimands": ["ATE", "ATO"], "methods": "jack", "seed": seed}
    if "time" in data:
        return estimate_survival(data, "z", "time", "event", COVARIATES, horizons=2, **settings)
    return estimate(data, "z", "y", COVARIATES, **settings)


def main() -> None:
    analyses = {
        "drop": {"_target_": analyse, "missing": "drop"},
        "impute": {"_target_": analyse, "missing": "impute", "imputations": 10},
    }
    for design in sys.argv[1:] or ("number", "category", "time to event", *SKEWED):
        model = {"family": "poisson", "scale": "ratio"} if design in SKEWED else {}
        truth = (
            {"": 1}
            if design != "time to event"
            else {" risk 2": 0, " rmst 2": 0, " hazard_ratio": 1}
        )
        study = run_study(
            generate,
            parameters={"design": design},
            analyses={name: own | model for name, own in analyses.items()},
            truth={name + key: value for name in ("ATE", "ATO") for key, value in truth.items()},
            sample_size=800,
            replicates=1000,
        )
        share = generate(np.random.default_rng(0), 100_000, design).isna().any(axis=1).mean()
        print(
            f"{design}: {share:.0%} missing\n{study.summary[COLUMNS].round(3).to_string()}",
            flush=True,
        )


if __name__ == "__main__":
    main()
