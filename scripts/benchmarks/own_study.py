"""What a study of one's own analyses costs beyond a bare loop over the same functions."""

import contextlib
import io
import statistics
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import statsmodels.api as sm

from scripts.benchmarks.timing import seconds
from wate_dist import run_study

ROWS = 1000


def generate(rng: np.random.Generator, n: int) -> pd.DataFrame:
    x = rng.normal(size=(n, 3))
    z = rng.binomial(1, 1 / (1 + np.exp(-x[:, 0])))
    return pd.DataFrame(x, columns=list("abc")).assign(z=z, y=x.sum(1) + z + rng.normal(size=n))


def weighted(data: pd.DataFrame, seed: int) -> pd.DataFrame:
    z = data.z.to_numpy()
    e = sm.Logit(z, sm.add_constant(data[list("abc")].to_numpy())).fit(disp=0).predict()
    fit = sm.WLS(data.y.to_numpy(), sm.add_constant(z), np.abs(z - e)).fit(cov_type="HC0")
    row = {"estimand": "ATO", "method": "robust", "estimate": fit.params[1], "se": fit.bse[1]}
    return pd.DataFrame([row])


def regression(data: pd.DataFrame, seed: int) -> pd.DataFrame:
    fit = sm.OLS(data.y.to_numpy(), sm.add_constant(data[list("zabc")].to_numpy())).fit()
    row = {"estimand": "ATO", "method": "ols", "estimate": fit.params[1], "se": fit.bse[1]}
    return pd.DataFrame([row])


def small(rng: np.random.Generator, n: int) -> pd.DataFrame:
    return pd.DataFrame({"y": rng.normal(size=n)})


def mean(data: pd.DataFrame, seed: int) -> dict:
    return {"estimand": "mean", "method": "z", "estimate": data.y.mean(), "se": data.y.sem()}


class Design(NamedTuple):
    generate: Callable[..., pd.DataFrame]
    analyses: dict[str, Callable[..., Any]]
    replicates: int

    def bare(self) -> None:
        """Half of the replicates. The tables are kept, but not joined or summarized."""
        tables = []
        for replicate in range(self.replicates // 2):
            data = self.generate(np.random.default_rng(replicate), ROWS)
            tables += [analysis(data, replicate) for analysis in self.analyses.values()]

    def study(self, backend: str = "serial", replicates: int | None = None) -> None:
        settings = {"replicates": replicates or self.replicates, "backend": backend}
        with contextlib.redirect_stderr(io.StringIO()):
            run_study(self.generate, analyses=self.analyses, sample_size=ROWS, **settings)


FITS = Design(generate, {"weighted": weighted, "regression": regression}, 2000)
TRIVIAL = Design(small, {"mean": mean}, 20_000)


def main() -> None:
    for name, design in (("Three fits", FITS), ("A mean", TRIVIAL)):
        ratios, each = [], []
        design.study(replicates=20)
        for _ in range(3):  # each study between two loops, since a machine's speed drifts
            before, ours, after = map(seconds, (design.bare, design.study, design.bare))
            ratios.append(ours / (before + after))
            each.append(1000 * (before + after) / design.replicates)
        print(
            f"{name}: a bare loop takes {statistics.median(each):.2f} ms a replicate, and a serial "
            f"study of {design.replicates:,} takes {statistics.median(ratios):.2f} times as long."
        )
    first, second = (seconds(lambda: FITS.study("ray", 20)) for _ in range(2))
    print(f"20 replicates on Ray: {first:.1f} s at first, and {second:.1f} s in the next call.")


if __name__ == "__main__":
    main()
