"""What a study of one's own analyses costs beyond a bare loop over the same functions."""

import contextlib
import io
import statistics

import numpy as np
import pandas as pd
import statsmodels.api as sm

from scripts.benchmarks.timing import seconds
from wate_dist import run_study

REPLICATES, ROWS = 2000, 1000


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


ANALYSES = {"weighted": weighted, "regression": regression}


def bare() -> None:
    """Half of the replicates. The tables are kept, but not joined or summarized."""
    tables = []
    for replicate in range(REPLICATES // 2):
        data = generate(np.random.default_rng(replicate), ROWS)
        tables += [analysis(data, replicate) for analysis in ANALYSES.values()]


def study(backend: str = "serial", replicates: int = REPLICATES) -> None:
    with contextlib.redirect_stderr(io.StringIO()):
        run_study(
            generate, analyses=ANALYSES, sample_size=ROWS, replicates=replicates, backend=backend
        )


def main() -> None:
    ratios, each = [], []
    study(replicates=20)
    for _ in range(3):  # each study between two loops, since a machine's speed drifts
        before, ours, after = map(seconds, (bare, study, bare))
        ratios.append(ours / (before + after))
        each.append(1000 * (before + after) / REPLICATES)
    print(
        f"A bare loop takes {statistics.median(each):.1f} ms a replicate. "
        f"A serial study of {REPLICATES:,} adds {statistics.median(ratios) - 1:.1%}."
    )
    first, second = (seconds(lambda: study("ray", 20)) for _ in range(2))
    print(f"20 replicates on Ray: {first:.1f} s at first, and {second:.1f} s in the next call.")


if __name__ == "__main__":
    main()
