"""Coverage for times to event: plain, augmented, with late entry, and with a censoring model."""

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit

from scripts.validation.coverage import jackknife, report

COVARIATES, HORIZON, END = ["x1", "x2", "x3"], 2, 3


def score_and_rates(x1: np.ndarray, x2: np.ndarray, x3: np.ndarray) -> tuple[np.ndarray, ...]:
    control = 0.3 * np.exp(0.7 * x1 - 0.4 * x2 + 0.4 * x3)
    return expit(-0.4 + 1.1 * x1 - 0.7 * x2 + 0.6 * x3), control * np.exp(-0.5 + 0.2 * x1), control


def generate(rng: np.random.Generator, n: int, dependence: float = 0) -> pd.DataFrame:
    x1, x2, x3 = rng.normal(size=n), rng.normal(size=n), rng.binomial(1, 0.5, n)
    e, treated, control = score_and_rates(x1, x2, x3)
    z = rng.binomial(1, e)
    event = rng.exponential(1 / np.where(z, treated, control))
    lost = np.minimum(rng.exponential(1 / (0.2 * np.exp(dependence * x1 * z))), END)
    columns = {"x1": x1, "x2": x2, "x3": x3, "z": z}
    return pd.DataFrame(columns | {"time": np.minimum(event, lost), "event": event < lost})


def with_late_entry(rng: np.random.Generator, n: int) -> pd.DataFrame:
    """The treatment does nothing. Two in three enter late, and only those still alive are seen."""
    x1, x2, x3 = rng.normal(size=n), rng.normal(size=n), rng.binomial(1, 0.5, n)
    e, _, rate = score_and_rates(x1, x2, x3)
    entry, event = np.maximum(rng.uniform(-0.5, 1, n), 0), rng.exponential(1 / rate)
    lost = np.minimum(entry + rng.exponential(5, n), END)
    columns = {"x1": x1, "x2": x2, "x3": x3, "z": rng.binomial(1, e), "entry": entry}
    data = pd.DataFrame(columns | {"time": np.minimum(event, lost), "event": event < lost})
    return data[event > entry]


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


def analysis(**settings: object) -> dict[str, object]:
    roles = {"time": "time", "event": "event", "covariates": COVARIATES, "horizons": HORIZON}
    return {"_target_": jackknife, "estimands": "ATO", **roles, **settings}


def main() -> None:
    known, everything = truth(), "x1 + x2 + x3"
    plain = analysis(estimands=["ATE", "ATO"], methods=["sand", "jack"])
    doubly = {"outcome_model": everything, "estimands": "ATE"}
    analyses = {
        "plain": plain,
        "score wrong": analysis(**doubly, propensity="x3"),
        "Cox model wrong": analysis(**doubly | {"outcome_model": "x3"}),
    }
    report("Independent censoring", generate, analyses, known, 1000)
    analyses = {"plain": analysis(measures=["risk", "rmst"])}
    analyses["censoring_model"] = analysis(censoring_model=everything)
    for dependence in (0.3, 1):
        parameters = {"dependence": dependence}
        report(f"Dependence {dependence}", generate, analyses, known, 1000, parameters)
    none = {f"ATO risk {HORIZON}": 0, f"ATO rmst {HORIZON}": 0, "ATO hazard_ratio": 1}
    report("Late entry", with_late_entry, {"entry": analysis(entry="entry")}, none, 1000)


if __name__ == "__main__":
    main()
