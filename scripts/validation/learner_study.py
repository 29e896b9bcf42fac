"""Coverage with the super learner, beside that of linear models, where those are all wrong."""

import argparse
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit, softmax

from scripts.validation.coverage import REPLICATES
from wate_dist import estimate, estimate_survival, run_study

X, HORIZON, CODES = ["x1", "x2", "x3", "x4"], 1.0, 500
COLUMNS = ["specification", "estimand", "n_used", "truth", "bias", "rmse", "coverage_pct"]
Generator = Callable[[np.random.Generator, int], pd.DataFrame]


def waves(rng: np.random.Generator, n: int) -> pd.DataFrame:
    """A wave, a kink and a step, in both the score and the outcome."""
    x1, x2, x3, x4 = rng.normal(size=(4, n))
    e = expit(np.sin(2 * x1) + 0.8 * np.abs(x2) - 0.9 + 0.6 * (x3 > 0.5))
    m0 = 1.5 * np.sin(2 * x1) + 1.5 * np.abs(x2) + (x3 > 0.5) + np.tanh(x1 * x4)
    m1, z = m0 + 1 + expit(2 * x2) + np.cos(x1), rng.binomial(1, e)
    columns = {"x1": x1, "x2": x2, "x3": x3, "x4": x4, "z": z, "e": e, "m1": m1, "m0": m0}
    return pd.DataFrame(columns | {"y": np.where(z, m1, m0) + rng.normal(size=n)})


def bent(rng: np.random.Generator, n: int, arm: int | None = None) -> pd.DataFrame:
    """A wave and a kink drive the treatment, every outcome, the dropout and the participation."""
    x1, x2 = rng.uniform(-2, 2, (2, n))
    shape = 0.7 * np.sin(2 * x1) + 0.8 * (np.abs(x2) - 1)
    z = rng.binomial(1, expit(shape)) if arm is None else np.full(n, arm)
    luck = rng.random(n) > softmax(np.outer([0, 0.5, 1], shape), axis=0).cumsum(axis=0)[:2]
    mean, exposure = np.exp(0.7 * shape + 0.3 * z), rng.uniform(0.5, 1.5, n) * np.exp(0.2 * shape)
    y, leaving = 1.5 * shape + z * (1 + shape) + rng.normal(size=n), 0.4 * np.exp(0.5 * shape)
    event, loss = rng.exponential(1 / np.array([0.6 * mean, leaving]))
    columns = {"x1": x1, "x2": x2, "z": z, "y": y, "three": luck.sum(axis=0), "event": event}
    columns |= {"of_three": 1.5 * shape + luck.sum(axis=0) + rng.normal(size=n)}
    columns |= {"cost": rng.gamma(2, mean / 2), "visits": rng.poisson(mean * exposure)}
    columns |= {"years": exposure, "time": np.minimum(event, loss), "died": event < loss}
    columns |= {"seen": np.where(rng.random(n) < expit(1.2 - 0.7 * shape), y, np.nan)}
    return pd.DataFrame(columns | {"outside": rng.random(n) < expit(0.8 * shape - 0.5)})


def claims(rng: np.random.Generator, n: int) -> pd.DataFrame:
    """Five of the codes confound. The linear models have only x1 and x2."""
    (x1, x2), codes = rng.normal(size=(2, n)), rng.random((n, CODES)) < 0.1
    severity = codes[:, :5].sum(axis=1) - 0.5
    z = rng.binomial(1, expit(0.3 * x1 + 0.7 * severity))
    y = x1 + severity + z + rng.normal(size=n)
    return pd.DataFrame(codes).add_prefix("code").assign(x1=x1, x2=x2, z=z, y=y)


def _analysed(data: pd.DataFrame, seed: int, learns: bool, **settings: Any) -> pd.DataFrame:
    own = {"treatment": "z", "covariates": X[:2], "seed": seed, "estimands": "ATE"} | settings
    own |= {"learner": "super_learner"} if learns else {"methods": "jack"}
    if "target" in own:
        data, own["target"] = data[~data["outside"]], data[data["outside"]]
    if learns and "code0" in data:
        own |= {"learner": "lasso", "sparse_covariates": sparse.csr_array(data.filter(like="code"))}
    table = (estimate_survival if "time" in own else estimate)(data, **own).table
    table = table.assign(estimand=table["measure"]) if "time" in own else table
    table = table[["estimand", "method", "estimate", "se", "ci_low", "ci_high"]]
    return table.drop_duplicates("estimand", keep="last")


def _effect(figure: Callable[[pd.DataFrame], float]) -> float:
    treated, control = (figure(bent(np.random.default_rng(0), 2_000_000, z)) for z in (1, 0))
    return treated - control


def _uses() -> dict[str, tuple[Generator, dict[str, Any], Callable[[], dict[str, float]]]]:
    """Each one's design, settings and truths."""
    return {
        "arms": (
            bent,
            {"treatment": "three", "outcome": "of_three", "reference": 0},
            lambda: {"ATE": 2},
        ),
        "dropout": (bent, {"outcome": "seen", "censoring_model": "x1 + x2"}, lambda: {"ATE": 1}),
        "costs": (
            bent,
            {"outcome": "cost", "family": "gamma"},
            lambda: {"ATE": _effect(lambda d: d["cost"].mean())},
        ),
        "rates": (
            bent,
            {"outcome": "visits", "person_time": "years"},
            lambda: {"ATE": _effect(lambda d: d["visits"].sum() / d["years"].sum())},
        ),
        "target": (
            bent,
            {"outcome": "y", "target": True, "estimands": None},
            lambda: {"TATE": _effect(lambda d: d["y"][d["outside"]].mean())},
        ),
        "curves": (
            bent,
            {"time": "time", "event": "died", "horizons": HORIZON, "measures": ["risk", "rmst"]},
            lambda: {
                "risk": _effect(lambda d: (d["event"] <= HORIZON).mean()),
                "rmst": _effect(lambda d: d["event"].clip(0, HORIZON).mean()),
            },
        ),
        "codes": (claims, {"outcome": "y"}, lambda: {"ATE": 1}),
    }


MODELS = {"correct": X}  # with these, the study computes the truths from e, m1 and m0
MEANS = {
    "waves": ({"_target_": waves, "score_models": MODELS, "outcome_models": MODELS}, "custom"),
    "model2": ("model2", "heterogeneous"),
    "model4": ("model4", "heterogeneous"),
}


def _study(name: str) -> pd.DataFrame:
    if name in MEANS:
        scenario, settings = MEANS[name][0], {"outcome": "y", "covariates": X, "estimands": None}
        own: dict[str, Any] = {"effects": MEANS[name][1]}
    else:
        scenario, settings, truths = _uses()[name]
        own = {"truth": truths()}
    analyses = {
        "linear": lambda data, seed: _analysed(data, seed, False, **settings),
        "learned": lambda data, seed: _analysed(data, seed, True, **settings),
    }
    own |= {"sample_size": 1000, "replicates": REPLICATES, "backend": "multiprocessing"}
    return run_study(scenario, analyses=analyses, **own).summary


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=[*MEANS, *_uses()])
    for design in parser.parse_args().designs:
        print(f"{design}\n{_study(design)[COLUMNS].round(3).to_string()}", flush=True)
