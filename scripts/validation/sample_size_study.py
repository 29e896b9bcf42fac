"""Which interval holds at which sample size, overlap and share treated. It takes ten minutes."""

import argparse
import functools
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit

from wate_dist import run_study

X = ["x1", "x2", "x3", "x4"]
SD_OF_LOGIT = {"good": 0.5, "moderate": 1.0, "poor": 2.0}
METHODS = ["sand", "jack", "jack_skew", "boot1"]
CONDITIONS = {
    "sample_size": [50, 100, 200, 500, 1000, 5000],
    "overlap": list(SD_OF_LOGIT),
    "treated": [0.1, 0.3, 0.5],
}
FIGURE = Path(__file__).parents[2] / "docs" / "sample-size.png"


@functools.cache
def intercept(sd: float, treated: float) -> float:
    nodes, mass = np.polynomial.hermite_e.hermegauss(61)
    return brentq(lambda a: np.average(expit(a + sd * nodes), weights=mass) - treated, -20, 20)


def generate(rng: np.random.Generator, n: int, overlap: str, treated: float) -> dict:
    x, sd = rng.normal(size=(4, n)), SD_OF_LOGIT[overlap]
    e = expit(intercept(sd, treated) + sd * x.sum(axis=0) / 2)
    m0 = x[0] + x[1] + 0.5 * x[2] + 0.5 * x[3]
    m1, z = m0 + 1 + 0.5 * x[0], rng.random(n) < e
    y = np.where(z, m1, m0) + rng.normal(size=n)
    return dict(zip(X, x, strict=True)) | {"z": z, "y": y, "e": e, "m1": m1, "m0": m0}


def by_smaller_arm(summary: pd.DataFrame) -> pd.DataFrame:
    """The mean and the lowest coverage, by the expected number of treated patients."""
    arm = pd.cut(summary.sample_size * summary.treated, [0, 14, 24, 49, 149, np.inf])
    cells = summary.assign(arm=arm, poor=summary.overlap == "poor")
    return cells.pivot_table(
        "coverage_pct", ["poor", "arm"], "method", ["mean", "min", "count"], observed=True
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", nargs="?", default="results/sample-size")
    models = {"score_models": {"correct": X}, "outcome_models": {"correct": X, "wrong": X[2:]}}
    study = run_study(
        {"_target_": generate, **models},
        conditions=CONDITIONS,
        estimands=["ATE", "ATT", "ATO"],
        methods=METHODS,
        replicates=1000,
        output=parser.parse_args().output,
    )
    for specification, cells in study.summary.groupby("specification", sort=False):
        print(f"\n{specification}\n{by_smaller_arm(cells).round(1).to_string()}")
    figure = study.plot(estimand="ATE", specification="both_correct")
    figure.axes[0].set_ylim(70, 101)
    figure.savefig(FIGURE, dpi=150)


if __name__ == "__main__":
    main()
