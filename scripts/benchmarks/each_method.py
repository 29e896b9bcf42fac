"""What each method costs on 100,000 patients, beside the plain analysis that it extends."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import wate_dist
from scripts.benchmarks.other_analyses import X, table
from scripts.benchmarks.timing import race

ROWS = 100_000


def compare(name: str, plain: Callable[..., object], methods: dict[str, dict[str, object]]) -> None:
    calls = [partial(plain, **settings) for settings in methods.values()]
    baseline, *times = race(3, plain, *calls)
    print(f"{name}: {baseline:.2f} s")
    for method, seconds in zip(methods, times, strict=True):
        print(f"  {seconds / baseline:5.1f}  {method}")


def main() -> None:
    data, rng = table(ROWS), np.random.default_rng(1)
    data["cost"] = rng.gamma(2, np.exp(0.3 * data["x0"]))
    data["visits"] = rng.poisson(data["cost"])
    data["partly"] = data["y"].mask(rng.logistic(size=ROWS) < data["x0"] - 2)
    data["stratum"], data["psu"] = rng.integers(50, size=ROWS), rng.integers(4, size=ROWS)
    data["entry"] = data["time"] * rng.random(ROWS) * (rng.random(ROWS) < 0.5)
    target, model = table(ROWS + 1)[X], "+".join(X[:3])
    shared = {"treatment": "z", "covariates": X, "methods": ["sand", "jack"]}
    compare(
        "A mean under the logistic score",
        partial(wate_dist.estimate, data, outcome="y", estimands="ATE", **shared),
        {
            **{name: {"weighting": name} for name in ("ebal", "cbps", "ipt")},
            "ATTO and OWATT": {"estimands": ["ATTO", "OWATT"], "estimator": "hajek"},
            "gamma": {"outcome": "cost", "family": "gamma"},
            "tweedie": {"outcome": "cost", "family": "tweedie"},
            "negative binomial": {"outcome": "visits", "family": "negative_binomial"},
            "rate": {"outcome": "event", "person_time": "time"},
            "missing outcomes": {"outcome": "partly", "censoring_model": model},
            "trial in blocks": {"randomization": "blocks", "strata": "stratum"},
            "survey": {"sample_weights": "cost", "cluster": "psu", "strata": "stratum"},
            "transport": {"target": target, "estimands": None},
        },
    )
    followed = {"time": "time", "event": "event", "horizons": 2, "measures": "risk"}
    compare(
        "A weighted risk",
        partial(wate_dist.estimate_survival, data, estimands="ATE", **followed, **shared),
        {
            "late entry": {"entry": "entry"},
            "Cox model of the outcome": {"outcome_model": "+".join(X)},
            "Cox model of censoring": {"censoring_model": model},
        },
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", wate_dist.WateWarning)
    with threadpool_limits(1):
        main()
