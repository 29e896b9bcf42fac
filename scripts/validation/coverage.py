"""What the studies of coverage share."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from wate_dist import Result, estimate, estimate_survival, run_study

REPLICATES = 1000  # so that a coverage near 95% has a Monte Carlo error of 0.7
COLUMNS = ["specification", "estimand", "method", "n_used", "truth", "bias", "coverage_pct"]


def jackknife(data: pd.DataFrame, seed: int, **settings: Any) -> Result:
    """Rows with no treatment are a target population."""
    if (outside := data["z"].isna()).any():
        data, settings["target"] = data[~outside], data[outside]
    run = estimate_survival if "time" in settings else estimate
    return run(data, "z", seed=seed, **{"methods": "jack"} | settings)


def report(
    title: str,
    generate: Callable[..., pd.DataFrame],
    analyses: dict[str, Any],
    truth: dict[str, float],
    size: int,
    parameters: dict[str, Any] | None = None,
) -> None:
    study = run_study(
        generate,
        parameters=parameters or {},
        analyses=analyses,
        truth=truth,
        sample_size=size,
        replicates=REPLICATES,
        backend="multiprocessing",
    )
    print(f"{title}, n = {size:,}\n{study.summary[COLUMNS].round(3).to_string()}", flush=True)
