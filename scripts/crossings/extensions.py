"""Doses, modifiers, further hazard ratios and risks, sparse covariates, and designs as summaries.

Each analysis meets every two features. An oracle gives its estimate and its sandwich.
"""

import itertools
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.special import expit
from sklearn.linear_model import LogisticRegression, Ridge

import wate_dist
from scripts.crossings.extensions_oracle import DOSES, HORIZON, Oracle
from scripts.crossings.findings import Checked, Finding

_MEAN = {"outcome": "y", "estimator": "hajek"}
_DOSE = {"treatment": "dose", "outcome": "y", "curve": "poly(dose, 2)", "doses": DOSES}
_TIMED = {"time": "time", "event": "cause", "cause": 1}
_HAZARD = _TIMED | {"ties": "breslow"}  # the copies of a row with a frequency are tied
_RISK = _TIMED | {"horizons": HORIZON, "measures": "risk", "outcome_model": "x + v"}
_BLOCKS = {"randomization": "blocks", "strata": "block"}
_UNPENALIZED = {
    "score": LogisticRegression(C=1e12, solver="newton-cholesky", tol=1e-12),
    "outcome": Ridge(1e-10, solver="lsqr", tol=1e-14),
}
ANALYSES: dict[str, dict[str, Any]] = {
    "mean": _MEAN,
    "modifiers": _MEAN | {"modifiers": "x"},
    "augmented_modifiers": {"outcome": "y", "modifiers": "x"},
    "ebal": _DOSE,
    "gps": _DOSE | {"weighting": "gps"},
    "fine_gray": _HAZARD | {"measures": "subdistribution_hazard_ratio"},
    "adjusted": _HAZARD | {"measures": "adjusted_hazard_ratio", "randomization": "simple"},
    "stratified": _HAZARD | _BLOCKS | {"measures": "stratified_hazard_ratio"},
    "competing": _RISK,
    "censoring": _RISK | {"censoring_model": "x + v"},
    "sparse": {"outcome": "y", "covariates": ["v"], "sparse_covariates": "x", "folds": "fold"}
    | {"learner": _UNPENALIZED},
}
_SITES, _STRATA, _MOST_EVENTS = 25, 6, 48  # with more events in an arm, some share a step
_MEANS = {"x": 0.2, "v": 0.6}
_CELLS = pd.DataFrame({"x": [-0.5, 0.5, 0.5], "v": [1, 0, 1], "size": [300, 400, 300]})
FEATURES: dict[str, dict[str, Any]] = {
    "cluster": {"cluster": "site"},
    "sample_weights": {"sample_weights": "w"},
    "by": {"by": "sex"},
    "subset": {"subset": "age > 0.2"},
    "ATO": {"estimands": "ATO"},
    "trial": {"randomization": "simple"},
    "binary": {"family": "binomial"},
    "stacked": {"imputation_column": "imp"},
    "protocol": {},
    "frequencies": {"frequency_weights": "count"},
    "lonely": {"strata": "stratum", "cluster": "site", "lonely_psu": "adjust"},
    "replicates": {"sample_weights": "w", "replicate_weights": f"r0-r{_SITES - 1}"}
    | {"replicate_scale": 4 / _SITES, "methods": "replicates"},
    "means": {"target": _MEANS},
    "census": {"target": _CELLS, "target_weights": "size", "target_known": True}
    | {"weighting": "ebal"},
}
# Two features of which the oracle knows only one at a time, or that no one call can have.
_APART = [
    *({"replicates", other} for other in ("cluster", "lonely", "frequencies", "trial")),
    *({"ATO", other} for other in ("trial", "means", "census")),
    *({"means", "census"}, {"means", "by"}, {"census", "by"}, {"census", "subset"}),
    *({"trial", "lonely"}, {"replicates", "means"}, {"replicates", "census"}),
]
_TARGETS = {"means", "census"}
_OF_TRIALS = {"ATO", "trial", "binary", "lonely", "replicates", *_TARGETS}
_LACKS = {
    **dict.fromkeys(["modifiers", "augmented_modifiers"], _TARGETS),
    **dict.fromkeys(["ebal", "gps"], frozenset(["ATO", "trial", *_TARGETS])),
    "competing": {"binary", *_TARGETS},
    "sparse": {"binary", "trial", "replicates", *_TARGETS},
    "censoring": {"binary", "frequencies", *_TARGETS},  # its oracle allows no ties
    "fine_gray": {"binary"},
    "adjusted": _OF_TRIALS,
    "stratified": _OF_TRIALS | {"cluster"},
}


class Extension(NamedTuple):
    analysis: str
    features: tuple[str, ...]

    def settings(self) -> dict[str, Any]:
        own = {"treatment": "z", "covariates": ["x", "v"], "methods": "sand"}
        own |= {} if _TARGETS & set(self.features) else {"estimands": "ATE"}
        own |= ANALYSES[self.analysis]
        return own | {k: v for name in self.features for k, v in FEATURES[name].items()}

    def __str__(self) -> str:
        return " ".join([self.analysis, *self.features])


def crossings() -> Iterator[Extension]:
    for name, count in itertools.product(ANALYSES, range(3)):
        usable = (feature for feature in FEATURES if feature not in _LACKS.get(name, ()))
        pairs = (own for own in itertools.combinations(usable, count) if set(own) not in _APART)
        yield from (Extension(name, own) for own in pairs)


def draw(c: Extension, rng: np.random.Generator) -> pd.DataFrame:
    n = 200 * (1 + ("by" in c.features))
    x, v, site = rng.normal(size=n), rng.integers(2, size=n), np.arange(n) % _SITES
    z = rng.binomial(1, expit(0.4 * (x - v + 0.5) * ("randomization" not in c.settings())))
    if {"cluster", "trial"} <= set(c.features) or ("cluster" in c.features and c[0] == "adjusted"):
        z = site % 2
    dose = 5 + 0.2 * (x + v) + rng.normal(size=n)
    y = 0.5 * x + z * (0.5 + 0.3 * x) + 0.3 * (dose - 5) + rng.normal(size=n)
    waits = rng.exponential(np.exp([0.7 + 0.2 * x, 0.3 * z - 0.4 * x, 0.4 + 0.3 * v]))
    columns = {"x": x, "v": v, "z": z, "dose": dose, "y": y > 0 if "binary" in c.features else y}
    columns |= {"time": waits.min(axis=0), "cause": waits.argmin(axis=0), "site": site}
    columns |= {
        "stratum": np.where(site, site % _STRATA, _STRATA),
        "block": rng.integers(2, size=n),
    }
    columns |= {"w": rng.uniform(0.5, 3, n), "sex": rng.integers(2, size=n), "age": rng.random(n)}
    columns |= {"count": rng.integers(4, size=n), "fold": site % 2}
    factors = rng.choice([0.5, 1.5], (_SITES, _SITES))[:, site]
    table = pd.DataFrame(columns | {f"r{k}": own * columns["w"] for k, own in enumerate(factors)})
    by_arm = table[table["cause"] > 0].groupby(["z", "sex"] if "by" in c.features else "z")["time"]
    end = by_arm.apply(lambda own: own.nsmallest(_MOST_EVENTS - 1).max()).min() + 1e-9
    table = table.assign(
        cause=table["cause"] * (table["time"] < end), time=table["time"].clip(0, end)
    )
    if "stacked" not in c.features:
        return table
    gaps = rng.random(n) < 0.1
    drawn = (table["x"].mask(gaps, rng.normal(size=n)) for _ in range(2))
    return pd.concat(
        [table.assign(imp=k, x=own) for k, own in enumerate(drawn, 1)], ignore_index=True
    )


def _result(c: Extension, table: pd.DataFrame) -> Any:
    settings = c.settings()
    if name := settings.get("sparse_covariates"):
        settings["sparse_covariates"] = csr_array(table[[name]])
    if "protocol" not in c.features:
        kind = "_survival" if "time" in settings else "_dose" if "curve" in settings else ""
        return getattr(wate_dist, f"estimate{kind}")(table, **settings)
    own = {key: settings.pop(key) for key in ("outcome", "time", "event") if key in settings}
    by = settings.pop("by", None)
    results = wate_dist.run_protocol(table, outcomes={"y": own}, subgroups=by and [by], **settings)
    results.methods_text(), results.summary()  # which must exist for every crossing
    return results[by or "y"]


def _found(c: Extension, table: pd.DataFrame) -> dict[str, float]:
    with warnings.catch_warnings(action="ignore", category=wate_dist.WateWarning):
        result = _result(c, table)
    result.methods_text(), result.summary()
    result = result.subgroups["1"] if "by" in c.features else result
    row = (result.modification if "modifiers" in c.analysis else result.table).iloc[-1]
    is_ratio = "hazard" in c.settings().get("measures", "")
    return {"estimate": np.log(row["estimate"]) if is_ratio else row["estimate"], "se": row["se"]}


def _variance(c: Extension, table: pd.DataFrame, by_row: np.ndarray) -> float:
    """From each row's influence, which is 0 if it is not analysed."""
    if "lonely" in c.features:
        totals = table.assign(own=by_row).groupby(["stratum", "site"])["own"].sum()
        parts = (own for _, own in totals.groupby("stratum"))
        return sum(len(own) * own.var() if len(own) > 1 else own.iloc[0] ** 2 for own in parts)
    if c.analysis == "stratified":
        counts = table["count"] if "frequencies" in c.features else np.ones(len(table), int)
        rows = table.assign(own=by_row / counts.clip(1)).iloc[np.arange(len(table)).repeat(counts)]
        return sum(
            len(own) * own["own"].mean() ** 2
            + own.groupby("z")["own"].agg(lambda arm: len(arm) * arm.var()).sum()
            * (1 - 1 / len(own))
            for _, own in rows.groupby("block")
        )
    if "cluster" in c.features:
        return (np.bincount(table["site"], by_row) ** 2).sum()
    return by_row @ (by_row / table["count"].clip(1) if "frequencies" in c.features else by_row)


def _expected(c: Extension, table: pd.DataFrame) -> tuple[float, float]:
    """The estimate and its variance, in one data set."""
    settings, kept = c.settings(), np.ones(len(table), bool)
    for feature, rule in {
        "subset": "age > 0.2",
        "by": "sex == 1",
        "frequencies": "count > 0",
    }.items():
        kept &= table.eval(rule).to_numpy() if feature in c.features else True
    rows = {name: column.to_numpy(float) for name, column in table[kept].items()}
    cells = pd.DataFrame([_MEANS | {"size": 1}]) if "means" in c.features else _CELLS
    target = np.column_stack([np.ones(len(cells)), cells[["x", "v"]]]), cells["size"].to_numpy()
    effect = getattr(Oracle(rows, c.features, target if "target" in settings else None), c.analysis)
    cases = rows["w"] if "sample_weights" in settings else np.ones(kept.sum())
    cases = cases * rows["count"] if "frequencies" in c.features else cases
    estimate = effect(cases).real
    if "replicates" in c.features:
        gaps = np.array([effect(rows[f"r{k}"]).real for k in range(_SITES)]) - estimate
        return estimate, settings["replicate_scale"] * gaps @ gaps
    by_row = np.zeros(len(table))
    by_row[kept] = [effect(cases * (1 + 1e-20j * own)).imag / 1e-20 for own in np.eye(len(cases))]
    return estimate, _variance(c, table, by_row)


def check(c: Extension, rng: np.random.Generator) -> Checked:
    table = draw(c, rng)
    found = _found(c, table)
    sets = [own for _, own in table.groupby("imp")] if "imp" in table else [table]
    estimates, variances = np.transpose([_expected(c, own) for own in sets])
    between = 1.5 * estimates.var(ddof=1) if "imp" in table else 0
    expected = {"estimate": estimates.mean(), "se": np.sqrt(variances.mean() + between)}
    findings = [
        Finding(f"{name} differs from the oracle's", f"{found[name]:.9g} for {value:.9g}")
        for name, value in expected.items()
        if not np.isclose(found[name], value, rtol=1e-6)
    ]
    return Checked(findings, 2)
