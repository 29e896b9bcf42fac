"""`estimate` on one core and up to a million rows, beside statsmodels and delicatessen."""

import time

import numpy as np
import pandas as pd
from delicatessen import MEstimator
from delicatessen.estimating_equations import ee_aipw
from statsmodels.api import Logit, add_constant
from threadpoolctl import threadpool_limits

import wate_dist
from scripts.benchmarks.timing import alone, peak, race
from tests.oracle import regress


def table(rows: int, covariates: int = 20, seed: int = 0) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({f"x{j}": rng.normal(size=rows) for j in range(covariates)})
    signal = data["x0"] + data["x1"] - data["x2"]
    data["z"] = (rng.logistic(size=rows) < 0.4 * signal).astype(int)
    return data.assign(y=signal + data["z"] * (1 + data["x0"]) + rng.normal(size=rows))


def estimate(data: pd.DataFrame, **settings: object) -> pd.DataFrame:
    return wate_dist.estimate(data, "z", "y", list(data.filter(like="x")), **settings).table


def time_and_peak(rows: int, resamples: int) -> tuple[float, float]:
    """For all methods, in a process of its own. The peak includes the table and Python."""
    estimate(table(1000), methods="all", estimands="ATE")
    data, start = table(rows), time.perf_counter()
    wate_dist.estimate(
        data, "z", "y", list(data.filter(like="x")), methods="all", resamples=resamples
    )
    return time.perf_counter() - start, peak()


def growth() -> None:
    print("All nine methods, 20 covariates:")
    for rows, resamples in [(100_000, 200), (300_000, 200), (1_000_000, 200), (1_000_000, 2000)]:
        seconds, memory = alone(time_and_peak, rows, resamples)
        print(f"  {rows:>9,} rows, {resamples:>4} resamples: {seconds:5.1f} s, {memory:.2f} GB")


def closed_forms() -> None:
    for rows, rounds in ((1000, 51), (1_000_000, 3)):
        data = table(rows)
        x, z = add_constant(data.filter(like="x").to_numpy()), data["z"].to_numpy()
        sand, jack, glm, logit = race(
            rounds,
            lambda data=data: estimate(data, methods="sand"),
            lambda data=data: estimate(data, methods="jack"),
            lambda x=x, z=z: regress(x, z, "binomial"),
            lambda x=x, z=z: Logit(z, x).fit(disp=0),
        )
        print(
            f"{rows:,} rows: five estimands with sand take {sand:.3f} s, which is "
            f"{sand / glm:.2f} of statsmodels' GLM fit and {sand / logit:.2f} of its Logit fit. "
            f"jack takes {jack / sand:.2f} times as long as sand."
        )


def many_small_clusters() -> None:
    data = table(6000, 300).assign(pair=np.arange(6000) // 2)
    plain, clustered = race(
        3,
        lambda: estimate(data, methods="jack"),
        lambda: estimate(data, methods="jack", cluster="pair"),
    )
    print(
        f"300 covariates, 6,000 rows: jack takes {plain:.2f} s, and {clustered / plain:.1f} times "
        "that with 3,000 clusters."
    )


def delicatessen_aipw(data: pd.DataFrame) -> tuple[float, float]:
    """ATE, with the outcome model interacted with treatment, which is one model in each arm."""
    x, z, y = add_constant(data.filter(like="x").to_numpy()), *data[["z", "y"]].to_numpy().T
    observed, treated, control = (np.hstack([x, x * a]) for a in (z[:, None], 1, 0))
    stacked = MEstimator(
        lambda theta: ee_aipw(theta, y, z, x, observed, treated, control),
        init=[0.0] * (3 + 3 * x.shape[1]),
    )
    stacked.estimate()
    return stacked.theta[0], np.sqrt(stacked.variance[0, 0])


def beside_delicatessen() -> None:
    for rows, covariates in ((1000, 7), (20_000, 20)):
        data, settings = table(rows, covariates), {"estimands": "ATE", "methods": "sand"}
        ours, theirs = race(
            3,
            lambda data=data, settings=settings: estimate(data, **settings),
            lambda data=data: delicatessen_aipw(data),
        )
        found = estimate(data, **settings).loc[0, ["estimate", "se"]]
        print(
            f"{rows:,} rows, {covariates} covariates: {ours:.4f} s, delicatessen {theirs:.2f} s "
            f"({theirs / ours:.0f} times). Estimate and SE: {found.to_numpy(float).round(5)}, "
            f"and {np.round(delicatessen_aipw(data), 5)}."
        )


def main() -> None:
    growth()
    with threadpool_limits(1):
        closed_forms()
        many_small_clusters()
        beside_delicatessen()


if __name__ == "__main__":
    main()
