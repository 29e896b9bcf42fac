"""learner="auto" beside linear models, where both of those are wrong."""

import argparse

import numpy as np
import pandas as pd
from scipy.special import expit

from wate_dist import estimate, run_study

COVARIATES = ["x1", "x2", "x3", "x4"]
COLUMNS = ["specification", "estimand", "truth", "bias", "rmse", "coverage_pct", "seconds"]
ANALYSES = {
    "linear": lambda data, seed: estimate(data, "z", "y", COVARIATES, methods="jack"),
    "auto": lambda data, seed: estimate(data, "z", "y", COVARIATES, learner="auto", seed=seed),
}


def waves(rng: np.random.Generator, n: int) -> pd.DataFrame:
    """A wave, a kink and a step, in both the score and the outcome."""
    x1, x2, x3, x4 = rng.normal(size=(4, n))
    e = expit(np.sin(2 * x1) + 0.8 * np.abs(x2) - 0.9 + 0.6 * (x3 > 0.5))
    m0 = 1.5 * np.sin(2 * x1) + 1.5 * np.abs(x2) + (x3 > 0.5) + np.tanh(x1 * x4)
    m1, z = m0 + 1 + expit(2 * x2) + np.cos(x1), rng.binomial(1, e)
    columns = {"x1": x1, "x2": x2, "x3": x3, "x4": x4, "z": z, "e": e, "m1": m1, "m0": m0}
    return pd.DataFrame(columns | {"y": np.where(z, m1, m0) + rng.normal(size=n)})


MODELS = {"correct": COVARIATES}  # with these, the study computes the truths from e, m1 and m0
DESIGNS = {
    "model2": ("model2", "heterogeneous", 500),
    "waves": ({"_target_": waves, "score_models": MODELS, "outcome_models": MODELS}, "custom", 300),
    "model4": ("model4", "heterogeneous", 200),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS))
    for name in parser.parse_args().designs:
        scenario, effect, replicates = DESIGNS[name]
        study = run_study(
            scenario, analyses=ANALYSES, effects=effect, sample_size=1000, replicates=replicates
        )
        print(f"{name}\n{study.summary[COLUMNS].round(3).to_string()}", flush=True)


if __name__ == "__main__":
    main()
