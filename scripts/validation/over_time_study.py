"""Coverage for treatments that change over time, in two designs whose truths are known."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from scripts.validation.coverage import REPLICATES
from wate_dist import ChangingTreatment, estimate_msm, estimate_sustained, run_study

HORIZON, GRACE, TRIALS = 5, 2, 3
COLUMNS = {"id": "id", "period": "period", "lost": "lost"}
STRATEGIES: dict[str, dict[str, Any]] = {
    "sustained": {},
    "cloning": {"grace": GRACE},
    "sequential": {"eligible": f"period < {TRIALS} & lag(cumsum(a)) == 0"},
}
_PEOPLE_FOR_TRUTH = 2_000_000


def continuous(
    rng: np.random.Generator, n: int, strategy: str = "", start: int = 0
) -> pd.DataFrame:
    """Treatment lowers a marker that drifts. A strategy takes over from period `start`."""
    x, u, marker = rng.normal(size=(3, n))
    ids, a, ever, parts = np.arange(n), np.zeros(n), np.zeros(n, bool), []
    for period in range(HORIZON + TRIALS - 1):
        marker = 0.5 * marker + 0.4 * u - 0.5 * a + rng.normal(0, 0.7, len(ids))
        a = rng.random(len(ids)) < expit(-1.5 + 3.2 * a + 0.2 * x + 0.6 * marker)
        lost = rng.random(len(ids)) < expit(-3.5 + 0.4 * marker)
        if strategy and period >= start:
            a = (
                a | (~ever & (period == GRACE))
                if strategy == "grace"
                else np.full(len(ids), strategy == "always")
            )
            lost[:] = False
        y = ~lost & (
            rng.random(len(ids)) < expit(-2.8 + 0.2 * x + 0.4 * u + 0.7 * marker - 0.3 * a)
        )
        columns = {
            "id": ids,
            "period": period,
            "x": x,
            "l": marker,
            "a": 1 * a,
            "lost": 1 * lost,
            "y": 1 * y,
        }
        parts.append(pd.DataFrame(columns))
        stays = ~lost & ~y & (~a | (period >= start))
        ids, x, u, marker, a, ever = (own[stays] for own in (ids, x, u, marker, a, ever | a))
    return pd.concat(parts, ignore_index=True)


def _by_simulation(strategy: str, trials: int = 1) -> float:
    counts = np.zeros(2)
    for start in range(trials):
        table = continuous(np.random.default_rng(start), _PEOPLE_FOR_TRUTH, strategy, start)
        followed = table["period"].between(start, start + HORIZON - 1)
        counts += table["y"][followed].sum(), (table["period"] == start).sum()
    return counts[0] / counts[1]


def strategies(data: pd.DataFrame, seed: int) -> pd.DataFrame:
    rows = []
    for name, settings in STRATEGIES.items():
        asked = {"horizons": HORIZON, "measures": "risk", "estimands": "ATE", "methods": "jack"}
        result = estimate_sustained(data, "a", "y", ["x", "l"], **COLUMNS, **asked, **settings)
        rows.append(
            result.analyses[:2].assign(estimand=name, method=["jack", "baseline weights only"])
        )
    return pd.concat(rows)[["estimand", "method", "estimate", "se", "ci_low", "ci_high"]]


def without_effect(rng: np.random.Generator, n: int) -> pd.DataFrame:
    """Treatment moves the marker, which prompts treatment but only signals the outcomes' cause."""
    x, u = rng.normal(size=(2, n))
    ids, a, parts = np.arange(n), np.zeros(n), []
    for period in range(4):
        marker = 0.7 * u - 0.5 * a + rng.normal(0, 0.7, len(ids))
        a = 1 * (rng.random(len(ids)) < expit(-0.8 + 1.6 * a + 0.2 * x + 0.6 * marker))
        lost = 1 * (rng.random(len(ids)) < expit(-3.5 + 0.4 * marker))
        outcomes = {
            "y": (1 - lost) * (rng.random(len(ids)) < expit(u - 2.8)),
            "score": u + rng.normal(size=len(ids)),
        }
        parts.append(
            pd.DataFrame(
                {"id": ids, "period": period, "x": x, "l": marker, "a": a, "lost": lost} | outcomes
            )
        )
        ids, x, u, a = (own[lost == 0] for own in (ids, x, u, a))
    table = pd.concat(parts, ignore_index=True)
    return table.assign(y=table.groupby("id")["y"].cummax())


def models(data: pd.DataFrame, seed: int) -> pd.DataFrame:
    alive = data[data.groupby("id")["y"].cumsum() <= data["y"]]
    tables = {
        "hazard": estimate_msm(
            alive, "a", "y", ["x", "l"], **COLUMNS, model="factor(period) + cumsum(a)"
        ),
        "end of study": estimate_msm(
            data, "a", "score", ["x", "l"], **COLUMNS, model="cumsum(a)", end_of_study=True
        ),
    }
    rows = [
        own.table.query("term == 'cumsum(a)'").assign(estimand=name) for name, own in tables.items()
    ]
    return pd.concat(rows)[["estimand", "method", "estimate", "se", "ci_low", "ci_high"]]


def binary(rng: np.random.Generator, n: int) -> pd.DataFrame:
    return ChangingTreatment()(rng, n)


def observed(rng: np.random.Generator, n: int) -> pd.DataFrame:
    return continuous(rng, n)


if __name__ == "__main__":
    exact, never = ChangingTreatment().risk_difference, _by_simulation("never")
    known = exact(HORIZON), exact(HORIZON, grace=GRACE), exact(HORIZON, trials=TRIALS)
    simulated = [_by_simulation(own) - never for own in ("always", "grace")]
    simulated.append(_by_simulation("always", TRIALS) - _by_simulation("never", TRIALS))
    for generate, analysis, truth in (
        (binary, strategies, dict(zip(STRATEGIES, known, strict=True))),
        (observed, strategies, dict(zip(STRATEGIES, simulated, strict=True))),
        (without_effect, models, {"hazard": 0.0, "end of study": 0.0}),
    ):
        for size in (1000, 300):
            own = {"analyses": {"ours": analysis}, "truth": truth, "sample_size": size}
            # That design's coverage is near enough to 93% to need a smaller Monte Carlo error.
            replicates = REPLICATES * (3 if (generate, size) == (binary, 1000) else 1)
            summary = run_study(
                generate, **own, replicates=replicates, backend="multiprocessing"
            ).summary
            shown = summary[["estimand", "method", "n_used", "truth", "bias", "coverage_pct"]]
            print(f"{generate.__name__}, n = {size:,}\n{shown.round(3).to_string()}", flush=True)
