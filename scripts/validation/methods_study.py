"""The coverage of jack for balancing weights, weighted ATTs, costs, rates and missing outcomes."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from scripts.validation.coverage import jackknife, report

X = ["x1", "x2", "x3", "x4"]
BALANCING = ("logistic", "ebal", "ipt", "cbps")


def kang_and_schafer(rng: np.random.Generator, n: int, transformed: bool = False) -> pd.DataFrame:
    """The treatment does nothing. If `transformed`, only functions of the causes are seen."""
    a, b, c, d = x = rng.normal(size=(4, n))
    z = rng.binomial(1, expit(-a + 0.5 * b - 0.25 * c - 0.1 * d))
    y = 210 + 27.4 * a + 13.7 * (b + c + d) + rng.normal(size=n)
    if transformed:
        x = [np.exp(a / 2), b / (1 + np.exp(a)) + 10, (a * c / 25 + 0.6) ** 3, (b + d + 20) ** 2]
    return pd.DataFrame(dict(zip(X, x, strict=True)) | {"z": z, "y": y})


def ordinary(rng: np.random.Generator, n: int) -> pd.DataFrame:
    """The effect is 1 on y, and a ratio of 1.5 on the costs, the counts and the rate."""
    a, b, c, _ = x = rng.normal(size=(4, n))
    z = rng.binomial(1, expit(-0.4 + 0.7 * a - 0.4 * b))
    mean, years = np.exp(0.4 * a + 0.3 * c) * 1.5**z, rng.uniform(0.5, 2, n) * np.exp(0.2 * b)
    y = z + a + c + rng.normal(size=n)
    columns = {
        "y": y,
        "cost": rng.gamma(2, mean / 2),
        "cost_or_zero": rng.gamma(rng.poisson(2 * np.sqrt(mean)), np.sqrt(mean) / 2),
        "visits": rng.poisson(rng.gamma(2, mean)),
        "events": rng.poisson(0.3 * mean * years),
        "y_if_seen": np.where(rng.random(n) < expit(1.2 - 0.7 * c + 0.5 * a * z), y, np.nan),
    }
    return pd.DataFrame(dict(zip(X, x, strict=True)) | columns | {"z": z, "years": years})


def weighted_att_limit() -> float:
    """OWATT's estimand in `ordinary`, where E[a | the predictor] is linear in that predictor."""
    nodes, mass = np.polynomial.hermite_e.hermegauss(80)
    e, a = expit(-0.4 + np.sqrt(0.65) * nodes), 0.7 / np.sqrt(0.65) * nodes
    return 1 + np.average(a, weights=mass * e) - np.average(a, weights=mass * e**2 * (1 - e))


def analysis(outcome: str = "y", **settings: Any) -> dict[str, Any]:
    return {"_target_": jackknife, "outcome": outcome, "covariates": X, **settings}


def main() -> None:
    both = {"estimands": ["ATE", "ATT"], "estimator": "hajek"}
    weights = {name: analysis(weighting=name, **both) for name in BALANCING}
    for title, n, transformed in (("right columns", 200, False), ("transformed", 1000, True)):
        truth, parameters = {"ATE": 0, "ATT": 0}, {"transformed": transformed}
        report(f"Kang and Schafer, {title}", kang_and_schafer, weights, truth, n, parameters)

    differences = {
        "weighted ATT": analysis(estimands=["ATTO", "OWATT"], estimator="hajek"),
        "missing outcomes": analysis("y_if_seen", censoring_model="x1 + x3", estimands="ATE"),
        "the same, weights only": analysis("y_if_seen", censoring_model="x1 + x3", **both),
    }
    truth = {"ATE": 1, "ATT": 1, "ATTO": 1, "OWATT": weighted_att_limit()}
    report("Differences", ordinary, differences, truth, 600)
    ratio = {"scale": "ratio", "estimands": "ATE"}
    ratios = {
        "gamma": analysis("cost", family="gamma", **ratio),
        "tweedie": analysis("cost_or_zero", family="tweedie", **ratio),
        "negative_binomial": analysis("visits", family="negative_binomial", **ratio),
        "rate": analysis("events", person_time="years", **ratio),
    }
    report("Ratios", ordinary, ratios, {"ATE": 1.5}, 600)


if __name__ == "__main__":
    main()
