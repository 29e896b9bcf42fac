"""Data and helpers that several test files use."""

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import wate_dist
from tests import oracle
from wate_dist.__main__ import main
from wate_dist.analysis.plan import Plan
from wate_dist.tables.loading import load

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "tests" / "reference"
UNDER_WINE = "UNDER_WINE" in os.environ  # as `make lab-windows` says
X = [f"x{j}" for j in range(1, 8)]
KEYS = ["scenario", "effect", "specification", "estimand", "method", "replicate"]


def text_of(path):
    """Windows would take it for a code page of its own."""
    return path.read_text(encoding="utf-8")


def polars_frame(data):
    if UNDER_WINE:
        pytest.skip("polars needs a library of Windows that Wine 8 lacks")
    import polars

    return polars.from_pandas(data)


def real_file(name="nhanes_fish.csv"):
    folder = os.environ.get("WATE_DIST_DATA", ROOT.parent / "shared" / "data")
    if not (path := Path(folder) / name).exists():
        reason = f"{name} is not in the folder that WATE_DIST_DATA names (see docs/validation.md)"
        (pytest.fail if os.environ.get("CI") and folder != "none" else pytest.skip)(reason)
    return path


def simulated(scenario="model2", family="gaussian", n=None, seed=1):
    """One of the paper's data sets, with an outcome of the family that its x's predict."""
    data = wate_dist.simulate(scenario, n, seed)
    rng = np.random.default_rng(seed)
    eta = -0.4 + 0.3 * data.x1 - 0.2 * data.x2 + 0.4 * data.x3 + data.z * (0.6 + 0.2 * data.x2)
    if family == "binomial":
        data["y"] = rng.binomial(1, expit(eta))
    if family == "poisson":
        data["y"] = rng.poisson(np.exp(eta + 1))
    return data.assign(x8=data.x1 * data.x3)


def oracle_data(data, score=X, outcome=X, weights=None, **settings):
    def design(names):
        return None if names is None else np.column_stack([np.ones(len(data)), data[names]])

    w = np.ones(len(data)) if weights is None else data[weights].to_numpy()
    z, y = data.z.to_numpy(float), data.y.to_numpy(float)
    return oracle.Data(z, y, design(score), design(outcome), w, **settings)


def patients(n=400, seed=0):
    """A small, clean table of the kind that analysts bring."""
    rng = np.random.default_rng(seed)
    age, income = rng.integers(20, 90, n), rng.gamma(4, 1, n).round(2)
    site = rng.choice(["east", "north", "west"], n)
    z = rng.binomial(1, expit(0.02 * (age - 55) + 0.2 * (income - 4) + 0.5 * (site == "east")))
    y = 0.05 * age + income + (site == "west") + z * (1 + 0.02 * age) + rng.normal(size=n)
    return pd.DataFrame({"z": z, "y": y.round(4), "age": age, "income": income, "site": site})


def in_centres():
    """`patients`, with each one's row, and 40 centres that have nothing to do with them."""
    return patients().assign(row=np.arange(400), centre=np.arange(400) % 40)


PATIENTS = {"treatment": "z", "outcome": "y", "covariates": ["age", "income", "site"]}


def analyse(data, **settings):
    """`estimate` on a table like `patients`, with warnings left in `Result.warnings`."""
    return quietly(wate_dist.estimate, data, **(PATIENTS | settings))


def loaded(data, **settings):
    """The table as `analyse` reads it, and the plan for it."""
    plan = Plan.parse(PATIENTS | settings, "estimate")
    return load(data, plan.spec.request({}), []), plan


def warning(result, words):
    """The one warning that has these words."""
    (text,) = [text for text in result.warnings if words in text]
    return text


def numbers(result):
    return result.table[["estimate", "se", "ess"]].to_numpy()


def assert_same_numbers(result, expected, rtol=1e-8):
    assert np.isfinite(numbers(expected)).all()
    np.testing.assert_allclose(numbers(result), numbers(expected), rtol=rtol)


def command(*arguments):
    """Run a command in this process, and return its exit status."""
    return main([str(argument) for argument in arguments])


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def rows_of(output, **options):
    rows = pd.read_parquet(f"{output}/replicates", **options)
    return rows.sort_values(KEYS, ignore_index=True)


def assert_same_rows(rows, expected):
    assert len(expected)
    pd.testing.assert_frame_equal(rows, expected, rtol=1e-9, atol=0)


def followed(n=400, seed=0):
    """`patients`, with tied times, a competing event, and censoring."""
    data, rng = patients(n, seed), np.random.default_rng(seed + 1)
    rate = np.exp(0.02 * (data.age - 55) - 0.4 * data.z)
    times = np.ceil([rng.exponential(30 / rate), rng.exponential(90, n), rng.uniform(0, 90, n)])
    how = np.array(["died", "moved", "alive"])[times.argmin(axis=0)]
    return data.assign(days=times.min(axis=0), how=how, died=1 * (how == "died"))


FOLLOWED = {"treatment": "z", "time": "days", "event": "died", "covariates": PATIENTS["covariates"]}


def quietly(function, *arguments, **settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wate_dist.WateWarning)
        return function(*arguments, **settings)


def survive(data, **settings):
    return quietly(wate_dist.estimate_survival, data, **(FOLLOWED | {"horizons": 30} | settings))


def codes(result):
    return set(result.diagnostics.code)
