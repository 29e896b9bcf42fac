"""The super learner beside DoubleML's histogram boosting, on ten data sets of ACIC 2016.

Give the folder with x.csv and zymu_1.csv to zymu_10.csv, which the package causallib ships as
datasets/data/acic_challenge_2016. Errors are those of the ATT, in SDs of the outcome.
"""

import argparse
import time
import warnings
from pathlib import Path

import doubleml
import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from threadpoolctl import threadpool_limits

from wate_dist import estimate


def ours(data: pd.DataFrame, covariates: list[str], seed: int) -> tuple[float, float]:
    settings = {"learner": "super_learner", "estimands": "ATT", "seed": seed}
    row = estimate(data, "z", "y", covariates, **settings).table.iloc[0]
    return row["estimate"], row["se"]


def theirs(data: pd.DataFrame, covariates: list[str], seed: int) -> tuple[float, float]:
    np.random.seed(seed)  # noqa: NPY002, which is how DoubleML is seeded
    coded = pd.get_dummies(data, drop_first=True, dtype=float)
    learners = HistGradientBoostingRegressor(), HistGradientBoostingClassifier()
    fit = doubleml.DoubleMLIRM(
        doubleml.DoubleMLData(coded, "y", "z"), *learners, score="ATTE"
    ).fit()
    return fit.coef[0], fit.se[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder, rows = parser.parse_args().folder, []
    x = pd.read_csv(folder / "x.csv")
    for number in range(1, 11):
        own = pd.read_csv(folder / f"zymu_{number}.csv")
        data = x.assign(z=own["z"], y=own["y1"].where(own["z"] == 1, own["y0"]))
        truth = (own["mu1"] - own["mu0"])[own["z"] == 1].mean()
        for seed in range(3):
            for rival in (ours, theirs):
                start = time.process_time()
                effect, se = rival(data, list(x), seed)
                error = (effect - truth) / data["y"].std()
                covers = abs(effect - truth) < 1.96 * se
                rows.append((rival.__name__, time.process_time() - start, error**2, covers))
    found = pd.DataFrame(rows, columns=["who", "seconds", "rmse", "coverage"]).groupby("who").mean()
    print(found.assign(rmse=np.sqrt(found["rmse"])).round(4))


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        main()
