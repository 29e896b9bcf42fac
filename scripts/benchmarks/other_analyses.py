"""Other weights, times to event, learners and imputation, each beside a baseline."""

import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import wate_dist
from scripts.benchmarks.timing import alone, peak, race, seconds

X = [f"x{j}" for j in range(20)]


def table(rows: int, covariates: int = 20) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    data = pd.DataFrame({name: rng.normal(size=rows) for name in X[:covariates]})
    signal = data["x0"] + data["x1"] - data["x2"]
    data["z"] = (rng.logistic(size=rows) < 0.4 * signal).astype(int)
    event, lost = rng.exponential(np.exp(0.5 * data["z"] - 0.3 * signal)), rng.uniform(0, 4, rows)
    y = signal + data["z"] + rng.normal(size=rows)
    return data.assign(y=y, time=np.minimum(event, lost), event=event < lost)


def large_survival(rows: int) -> tuple[float, float]:
    wate_dist.estimate_survival(table(1000), "z", "time", "event", X, horizons=2)
    data, start = table(rows), time.perf_counter()
    wate_dist.estimate_survival(data, "z", "time", "event", X, horizons=2)
    return time.perf_counter() - start, peak()


def survival() -> None:
    from lifelines import CoxPHFitter
    from statsmodels.api import Logit, add_constant

    data, rng = table(3000, 8), np.random.default_rng(0)

    def ours() -> None:
        wate_dist.estimate_survival(
            data, "z", "time", "event", X[:8], estimands="ATO", methods="boot1"
        )

    def loop() -> None:
        for rows in rng.integers(3000, size=(200, 3000)):
            drawn = data.iloc[rows].reset_index(drop=True)
            e = Logit(drawn["z"], add_constant(drawn[X[:8]])).fit(disp=0).predict()
            weighted = drawn[["z", "time", "event"]].assign(w=np.abs(drawn["z"] - e))
            CoxPHFitter().fit(weighted, "time", "event", weights_col="w")

    (quick,), slow = race(3, ours), seconds(loop)
    print(f"200 hazard ratios: {quick:.2f} s; lifelines {slow:.1f} s ({slow / quick:.0f} times)")
    (small, _), (large, memory) = (alone(large_survival, rows) for rows in (10**5, 10**6))
    print(
        f"A million rows: {large:.1f} s, {memory:.2f} GB; {large / small:.1f} times 100,000's time"
    )


def balancing() -> None:
    data, settings = table(10**6), {"estimands": "ATE", "methods": "sand"}
    for estimator in ("hajek", "augmented"):
        own = partial(wate_dist.estimate, data, "z", "y", X, estimator=estimator, **settings)
        logistic, entropy = race(2, own, partial(own, weighting="ebal"))
        print(
            f"Entropy balancing, {estimator}: {entropy:.1f} s, {entropy / logistic:.2f} of logistic"
        )


def curves(rows: int, **settings: Any) -> Callable[[], object]:
    return partial(
        wate_dist.estimate_survival, table(rows), "z", "time", "event", X, horizons=2, **settings
    )


def augmented_rmst(rows: int) -> tuple[float, float]:
    curves(1000, measures="rmst", outcome_model="+".join(X))()
    return seconds(curves(rows, measures="rmst", outcome_model="+".join(X))), peak()


def augmented() -> None:
    risk = curves(10**5, measures="risk")
    plain, cox = race(3, risk, partial(risk, outcome_model="+".join(X)))
    print(f"An augmented risk at 100,000 rows: {cox:.2f} s, {cox / plain:.1f} times a plain one")
    (small, memory), (large, _) = (alone(augmented_rmst, rows) for rows in (10**5, 4 * 10**5))
    print(
        f"Its restricted mean: {small:.2f} s, {memory:.2f} GB; {large / small:.1f} times that at "
        "400,000"
    )


def learners() -> None:
    import doubleml
    from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor

    def forests(trees: int) -> dict[str, Any]:
        shape = {"n_estimators": trees, "min_samples_leaf": 10}
        return {"score": RandomForestClassifier(**shape), "outcome": RandomForestRegressor(**shape)}

    def fit(data: pd.DataFrame, learner: object, **settings: Any) -> None:
        wate_dist.estimate(data, "z", "y", X[:8], learner=learner, **settings)

    data, same = table(2000, 8), forests(50)
    theirs = doubleml.DoubleMLData(data, "y", "z", X[:8])
    ours, other = race(
        5,
        lambda: fit(data, same),
        lambda: doubleml.DoubleMLIRM(theirs, same["outcome"], same["score"]).fit(),
    )
    print(f"Five estimands: {ours:.2f} s; DoubleML's ATE {other:.2f} s (ratio {ours / other:.2f})")
    print(f"auto on 1,000 rows: {race(3, lambda: fit(table(1000, 8), 'auto'))[0]:.1f} s")
    data, long = table(12_000, 8), forests(200)
    one, two = (
        seconds(lambda n=n: fit(data, long, backend={"name": "multiprocessing", "workers": n}))
        for n in (1, 2)
    )
    print(f"A long fit: {one:.0f} s on one worker, and {one / two:.2f} times as fast on two")


def with_gaps() -> pd.DataFrame:
    data, rng = table(10_000)[[*X, "z", "y"]], np.random.default_rng(1)
    return data.assign(**{name: data[name].mask(rng.random(10_000) < 0.2) for name in X[:5]})


def imputed(count: int) -> float:
    wate_dist.estimate(with_gaps(), "z", "y", X, missing="impute", imputations=count)
    return peak()


def imputation() -> None:
    from statsmodels.imputation.mice import MICEData

    def theirs() -> None:
        """The least that gives 20 tables: one cycle each, and no burn-in. Ours take 10 each."""
        mice = MICEData(with_gaps())
        for _ in range(20):
            mice.next_sample()

    ours, other = race(2, lambda: imputed(20), theirs)
    print(f"20 imputations with their analyses: {ours:.1f} s; MICEData alone {other:.1f} s")
    few, many = (alone(imputed, count) for count in (5, 80))
    print(f"Peak memory: {few:.3f} GB with 5 imputations, and {many:.3f} GB with 80")


def main() -> None:
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        balancing()
        survival()
        augmented()
        imputation()
        learners()


if __name__ == "__main__":
    main()
