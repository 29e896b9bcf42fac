"""The coverage of jack in trials with blocks, in surveys, and for a target population."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from scripts.validation.coverage import jackknife, report


def trial(rng: np.random.Generator, n: int) -> pd.DataFrame:
    """Blocks of four in 12 strata. The effect is 1 on y, and nothing on survival."""
    stratum, x = np.sort(rng.integers(12, size=n)), rng.normal(size=n)
    blocks = (rng.permuted(np.tile([0, 0, 1, 1], (n, 1)), axis=1).ravel() for _ in range(12))
    z = np.concatenate([own[: (stratum == s).sum()] for s, own in enumerate(blocks)])
    level = (stratum - 5.5) / 3.5
    y = level + x + z * (1 + 0.3 * level) + rng.normal(size=n)
    event, lost = rng.exponential(np.exp(-0.7 * level - 0.5 * x)), rng.uniform(0, 6, n)
    columns = {"stratum": stratum, "x": x, "z": z, "y": y}
    return pd.DataFrame(columns | {"time": np.minimum(event, lost), "event": event < lost})


def survey(rng: np.random.Generator, n: int) -> pd.DataFrame:
    """Two units in each of 15 strata. Both the outcome and the effect vary between units."""
    unit = np.arange(n) % 30
    shift, effect = rng.normal(0, 0.4, (2, 30))[:, unit]
    x = rng.normal(size=n) + 0.5 * shift
    z = rng.binomial(1, expit(0.6 * x))
    y = x + shift + unit // 2 / 10 + z * (1 + effect) + rng.normal(size=n)
    design = {"stratum": unit // 2, "psu": 1 + unit % 2, "weight": rng.uniform(1, 3, n)}
    return pd.DataFrame(design | {"x": x, "z": z, "y": y})


def two_tables(rng: np.random.Generator, n: int) -> pd.DataFrame:
    """The target's x1 has the mean 0.5, so its effect is 1.5. The sources differ in baseline."""
    outside = np.arange(n) >= n // 2
    source = np.arange(n) % 2
    x1, x2 = rng.normal(size=(2, n)) + np.outer([0.5, -0.3], outside)
    z = rng.binomial(1, np.where(source, 0.7, 0.3))
    y = x1 + x2 + z * (1 + x1) + rng.normal(size=n)
    columns = {"x1": x1, "x2": x2, "source": source, "y": y, "y_by_source": y + source}
    return pd.DataFrame(columns | {"z": np.where(outside, np.nan, z)})


def analysis(**settings: Any) -> dict[str, Any]:
    return {"_target_": jackknife, **settings}


def main() -> None:
    blocks = {"randomization": "blocks", "strata": "stratum"}
    means = {
        "unadjusted": analysis(outcome="y", **blocks),
        "adjusted": analysis(outcome="y", covariates=["x"], **blocks),
    }
    report("Blocks in 12 strata", trial, means, {"ATE": 1}, 80)
    curves = {
        "adjusted": analysis(time="time", event="event", covariates=["x"], horizons=1, **blocks)
    }
    truth = {"ATE risk 1": 0, "ATE rmst 1": 0, "ATE hazard_ratio": 1}
    report("Blocks, time to event", trial, curves, truth, 200)

    design = {"strata": "stratum", "cluster": "psu", "sample_weights": "weight"}
    methods = {"methods": ["jack", "boot1"], "resamples": 50, "estimator": "hajek"}
    own = analysis(outcome="y", covariates=["x"], estimands="ATE", **design, **methods)
    report("15 strata of two units", survey, {"survey": own}, {"ATE": 1}, 600)

    both = {"outcome": "y", "covariates": ["x1", "x2"]}
    transport = {
        "participation wrong": analysis(**both, participation="x2"),
        "outcome model wrong": analysis(**both, outcome_model="x2"),
        "entropy balancing": analysis(**both, weighting="ebal"),
        "two sources": analysis(**both | {"outcome": "y_by_source"}, source="source"),
    }
    report("A study and a target of equal size", two_tables, transport, {"TATE": 1.5}, 1000)


if __name__ == "__main__":
    main()
