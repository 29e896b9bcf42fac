"""jack_skew beside jack and sand, in designs that played no part in choosing it."""

import numpy as np
import pandas as pd
from scipy.special import expit

from wate_dist import Result, estimate, run_study

METHODS = ["sand", "jack", "jack_skew"]


def generate(rng: np.random.Generator, n: int, design: str) -> pd.DataFrame:
    """In each design one effect holds for everyone, so every estimand has the same truth."""
    x1, x2, clinic = rng.normal(size=n), rng.binomial(1, 0.4, n), np.arange(n) % 12
    z = rng.binomial(1, expit(-1 + 0.9 * x1 + 0.5 * x2))
    mean = np.exp(0.4 * x1 + 0.3 * x2 + np.log(1.5) * z)
    if design == "normal":
        y = x1 + x2 + z + rng.normal(size=n)
    elif design == "skewed errors":
        y = x1 + x2 + z + (rng.lognormal(0, 1.2, n) - np.exp(0.72)) * (0.3 + z)
    elif design == "costs":
        y = mean * rng.lognormal(0, 1.2, n)
    elif design == "counts":
        y = rng.poisson(mean * rng.gamma(0.5, 2, n))
    elif design == "rare events":
        y = rng.binomial(1, np.minimum(0.04 * mean, 1))
    else:
        y = x1 + x2 + z * (1 + rng.normal(size=12)[clinic]) + rng.normal(size=n)
    return pd.DataFrame({"x1": x1, "x2": x2, "z": z, "y": y, "clinic": clinic})


DESIGNS = {
    "normal": (200, 1.0, {}),
    "skewed errors": (300, 1.0, {}),
    "costs": (400, 1.5, {"scale": "ratio", "estimator": "hajek"}),
    "counts": (400, 1.5, {"scale": "ratio", "family": "poisson"}),
    "rare events": (800, 1.5, {"scale": "ratio", "family": "binomial"}),
    "12 clusters": (480, 1.0, {"cluster": "clinic"}),
}


def main() -> None:
    summaries = {}
    for design, (rows, truth, settings) in DESIGNS.items():

        def ours(data: pd.DataFrame, seed: int, settings: dict = settings) -> Result:
            chosen = {"estimands": ["ATE", "ATO"], "methods": METHODS} | settings
            return estimate(data, "z", "y", ["x1", "x2"], **chosen)

        summaries[design] = run_study(
            generate,
            parameters={"design": design},
            analyses={"ours": ours},
            truth={"ATE": truth, "ATO": truth},
            sample_size=rows,
            replicates=2000,
        ).summary
    cells = pd.concat(summaries, names=["design"]).reset_index()
    wide = cells.pivot_table(
        ["coverage_pct", "mean_width", "n_failed"], ["design", "estimand"], "method", sort=False
    )
    width = wide["mean_width", "jack_skew"] / wide["mean_width", "jack"]
    table = wide["coverage_pct"].assign(width_ratio=width, failed=wide["n_failed", "jack"])
    print(table.round(2).to_string())


if __name__ == "__main__":
    main()
