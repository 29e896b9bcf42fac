"""Coverage for times to event; and the bias when censoring depends on the covariates."""

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit

from wate_dist import Result, estimate_survival, run_study

COVARIATES, HORIZON, END = ["x1", "x2", "x3"], 2, 3
COLUMNS = ["specification", "estimand", "method", "truth", "bias", "bias_mcse", "coverage_pct"]


def score_and_rates(x1: np.ndarray, x2: np.ndarray, x3: np.ndarray) -> tuple[np.ndarray, ...]:
    control = 0.3 * np.exp(0.7 * x1 - 0.4 * x2 + 0.4 * x3)
    return expit(-0.4 + 1.1 * x1 - 0.7 * x2 + 0.6 * x3), control * np.exp(-0.5 + 0.2 * x1), control


def generate(rng: np.random.Generator, n: int, dependent: bool = False) -> pd.DataFrame:
    x1, x2, x3 = rng.normal(size=n), rng.normal(size=n), rng.binomial(1, 0.5, n)
    e, treated, control = score_and_rates(x1, x2, x3)
    z = rng.binomial(1, e)
    event = rng.exponential(1 / np.where(z, treated, control))
    lost = np.minimum(rng.exponential(1 / (0.2 * np.exp(dependent * x1 * z))), END)
    columns = {"x1": x1, "x2": x2, "x3": x3, "z": z}
    return pd.DataFrame(columns | {"time": np.minimum(event, lost), "event": event < lost})


def truth() -> dict[str, float]:
    """By quadrature. The marginal hazards are not proportional, so the ratio is Cox's limit."""
    nodes, mass = np.polynomial.hermite_e.hermegauss(50)
    x = [grid.ravel() for grid in np.meshgrid(nodes, nodes, [0, 1], indexing="ij")]
    (e, *rates), mass = score_and_rates(*x), np.outer(mass, mass).repeat(2)
    times, found = (np.arange(3000) + 0.5) * END / 3000, {}
    for name, g in (("ATE", mass), ("ATO", mass * e * (1 - e))):
        g = g / g.sum()
        risks = [g @ -np.expm1(-rate * HORIZON) for rate in rates]
        means = [g @ (-np.expm1(-rate * HORIZON) / rate) for rate in rates]
        curves = [np.exp(-np.outer(times, rate + 0.2)) for rate in rates]
        s1, s0 = (curve @ g for curve in curves)
        f1, f0 = (curve @ (g * rate) for curve, rate in zip(curves, rates, strict=True))
        ratio = brentq(
            lambda r, a, b, c, d: np.sum(c - (c + d) * r * a / (r * a + b)),
            0.1,
            9,
            (s1, s0, f1, f0),
        )
        found[f"{name} risk {HORIZON}"] = risks[0] - risks[1]
        found[f"{name} rmst {HORIZON}"] = means[0] - means[1]
        found[f"{name} hazard_ratio"] = ratio
    return found


def analyse(data: pd.DataFrame, seed: int, **settings: object) -> Result:
    settings = {"estimands": ["ATE", "ATO"], "horizons": HORIZON} | settings
    return estimate_survival(data, "z", "time", "event", COVARIATES, **settings)


def main() -> None:
    shared = {"sample_size": 1000, "replicates": 2000, "truth": truth()}
    methods = ["sand", "jack", "jack_skew"]
    study = run_study(
        generate, analyses={"ours": {"_target_": analyse, "methods": methods}}, **shared
    )
    print(study.summary[COLUMNS].round(4).to_string())
    risk = {"_target_": analyse, "measures": ["risk", "rmst"], "methods": "jack"}
    analyses = {"plain": risk, "censoring_model": risk | {"censoring_model": "x1 + x2 + x3"}}
    study = run_study(generate, parameters={"dependent": True}, analyses=analyses, **shared)
    print(study.summary[COLUMNS].round(4).to_string())


if __name__ == "__main__":
    main()
