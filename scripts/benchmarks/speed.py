"""The engine on one core: against a statsmodels loop, where its time goes, and how it grows."""

import cProfile
import pstats
import tempfile

import numpy as np
from threadpoolctl import threadpool_limits

import wate_dist
from scripts.benchmarks.timing import medians, quietly, race, seconds
from tests.oracle import regress

RESAMPLES, ROUNDS = 200, 9
# Functions whose time, with all that they call, makes up each part.
PARTS = {
    "Score models, refitted to the resamples": ["refits.py:refit_glm"],
    "Outcome models, refitted": ["refits.py:__call__", "refits.py:__init__"],
    "Weights and estimates of the resamples": ["bootstrap.py:__call__"],
    "Drawing resamples": ["bootstrap.py:draw_counts"],
    "Wild bootstraps": ["wild.py:__init__", "wild.py:draw"],
    "Sandwiches": ["inference.py:_closed_forms"],
    "Data and full-sample fits": ["paper_scenario.py:sample", "grid.py:_estimates"],
    "Parquet": ["shards.py:encode"],
}


def statsmodels_loop() -> float:
    """Seconds for one data set: 2 logistic and 4 linear fits in each resample, and nothing else."""
    data, rng = wate_dist.simulate("model2"), np.random.default_rng(0)
    x = np.column_stack([np.ones(len(data)), data.filter(like="x")])
    z, y = data["z"].to_numpy(), data["y"].to_numpy()

    def loop() -> None:
        for rows in rng.integers(len(z), size=(RESAMPLES, len(z))):
            for width in (8, 5):
                regress(x[rows, :width], z[rows], "binomial")
                for arm in (rows[z[rows] == 1], rows[z[rows] == 0]):
                    regress(x[arm, :width], y[arm], "gaussian")

    return seconds(loop)


def run_model2(replicates: int, *settings: str) -> None:
    with tempfile.TemporaryDirectory() as output:
        settings += (f"replicates={replicates}", f"output={output}")
        quietly("run", "+scenario=model2", "backend=serial", *settings)


def marginal_seconds(extra: int, *settings: str) -> float:
    """What one more data set costs the whole command. A replicate has two: one for each effect."""
    few = max(2, extra // 10)
    short, long = (seconds(lambda n=n: run_model2(n, *settings)) for n in (few, few + extra))
    return (long - short) / (2 * extra)


def peak_flops() -> float:
    a, out = np.random.default_rng(0).random((1500, 1500)), np.empty((1500, 1500))
    b = a.copy()
    return 2 * 1500**3 / min(seconds(lambda: np.dot(a, b, out)) for _ in range(3))


def product_flops(n: int = 1000) -> float:
    """A lower bound on a data set's matrix-product work, counted from the algorithm."""
    # Each score model: three Newton passes, two of them with a Hessian.
    newton = sum(2 * p * (p + 1) // 2 + (2 + 3) * p for p in (8, 5))
    gram = 9 * 10 // 2 + (8 + 5 + 9 + 6)
    sums = 2 * (7 + 4 + 7 + 5) + 7 + 4 + 2 * 16 * 5  # predictions; 16 g and 16 w by 5 terms
    wild = 2 * 2 * 8 * 5  # multipliers, types, pairs of models, estimands
    return 2 * n * RESAMPLES * (newton + gram + sums + wild) / 2


def profile(replicates: int = 200) -> dict[str, float]:
    with cProfile.Profile() as profiler:
        run_model2(replicates)
    spent: dict[str, float] = {}
    for (path, _, name), (*_, total, _) in pstats.Stats(profiler).stats.items():
        key = f"{path.rpartition('/')[2]}:{name}"
        spent[key] = spent.get(key, 0) + total
    whole = spent["work.py:run_shard"]
    shares = {part: sum(spent[name] for name in names) / whole for part, names in PARTS.items()}
    return shares | {"The rest": 1 - sum(shares.values())}


def growth_in_covariates(counts: list[int]) -> list[float]:
    """The paper's scenarios have seven covariates, so this times `estimate` with all methods."""
    rng = np.random.default_rng(0)
    data = {f"x{j}": rng.normal(size=1000) for j in range(max(counts))}
    data["z"] = rng.random(1000) < 0.5 + 0.2 * np.tanh(data["x0"])
    data["y"] = data["x0"] + data["z"] + rng.normal(size=1000)

    def analyse(count: int) -> None:
        wate_dist.estimate(data, "z", "y", list(data)[:count], methods="all")

    return race(5, *(lambda count=count: analyse(count) for count in counts))


def show_growth(name: str, times: list[float]) -> None:
    print(f"  {name:<12}" + "".join(f"{time / times[0]:8.1f}" for time in times[1:]))


def main() -> None:
    with threadpool_limits(1):
        baseline, ours, peak = medians(
            ROUNDS, statsmodels_loop, lambda: marginal_seconds(200), peak_flops
        )
        print(f"statsmodels loop: {baseline:.2f} s a data set")
        print(f"wate_dist: {1000 * ours:.1f} ms a data set, with its 140 results")
        print(f"Ratio: {baseline / ours:.0f}")
        rate = product_flops() / ours
        print(f"Matrix products: {rate / 1e9:.1f} GFLOP/s, {rate / peak:.0%} of {peak / 1e9:.0f}")

        print("Where the time goes:")
        for part, share in profile().items():
            print(f"  {share:4.0%}  {part}")

        print("Time, relative to the usual size, at 2, 5 and 10 times that size:")
        for key, usual in (("sample_size", 1000), ("resamples", RESAMPLES)):
            rivals = (
                lambda k=k, setting=f"{key}={k * usual}": marginal_seconds(100 // k, setting)
                for k in (1, 2, 5, 10)
            )
            show_growth(key, medians(3, *rivals))
        show_growth("covariates", growth_in_covariates([7, 14, 35, 70]))


if __name__ == "__main__":
    main()
