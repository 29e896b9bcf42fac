"""Coverage of intervals that 50 negative controls calibrate, under a bias that all share."""

import numpy as np
import pandas as pd
from scipy.special import expit

from scripts.validation.coverage import report
from wate_dist import run_protocol

CONTROLS, RATIO = 50, 1.5


def generate(rng: np.random.Generator, n: int, spread: float) -> pd.DataFrame:
    """Frailty is unmeasured. It raises every risk, each by a factor of its own."""
    x, frail = rng.normal(size=n), rng.random(n) < 0.3
    z = rng.random(n) < expit(0.5 * x + 1.5 * frail - 0.5)
    factors = np.exp(rng.normal(0.8, spread, (CONTROLS + 1, 1)))
    risks = rng.uniform(0.03, 0.08, (CONTROLS + 1, 1)) * factors**frail * (0.5 + expit(x))
    risks[0] *= RATIO**z
    events = rng.random(risks.shape) < risks
    return pd.DataFrame({"x": x, "z": z} | {f"y{j}": own for j, own in enumerate(events)})


def both_intervals(data: pd.DataFrame, seed: int) -> pd.DataFrame:
    (row,) = run_protocol(
        data,
        "z",
        ["x"],
        estimands="ATO",
        estimator="hajek",
        methods="sand",
        scale="ratio",
        outcomes={"y0": {"outcome": "y0"}},
        negative_controls={name: {"outcome": name} for name in data.columns[3:]},
    ).calibrated.to_dict("records")
    figures = ("estimate", "ci_low", "ci_high")
    shared = {"estimand": "ATO", "se": row["se"], "scale": "ratio"}
    rows = [
        shared | {"method": method} | {name: row[prefix + name] for name in figures}
        for method, prefix in (("usual", ""), ("calibrated", "calibrated_"))
    ]
    return pd.DataFrame(rows)


if __name__ == "__main__":
    for spread in (0, 0.4):
        title = f"The logarithm of frailty's effect has an SD of {spread}"
        report(
            title, generate, {"protocol": both_intervals}, {"ATO": RATIO}, 4000, {"spread": spread}
        )
