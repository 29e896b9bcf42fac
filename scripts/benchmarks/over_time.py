"""Sequential trials with the jackknife, over 60 periods: time and memory, as the people double."""

import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

from scripts.benchmarks.timing import alone, peak, seconds
from wate_dist import estimate_sustained

PERIODS = 60


def table(people: int) -> pd.DataFrame:
    """Starts, events and losses are rare, so that most rows are there, and open a trial."""
    rng, shape = np.random.default_rng(0), (people, PERIODS)
    x, marker = rng.normal(size=(people, 1)), rng.normal(size=shape)
    switches = rng.random(shape) < expit(-4.5 + 0.3 * x + 0.5 * marker)
    lost = rng.random(shape) < expit(-7 + 0.3 * marker)
    y = ~lost & (rng.random(shape) < expit(-6.5 + 0.3 * x + 0.5 * marker))
    followed = (lost | y).cumsum(axis=1) == (lost | y)
    ids, period = np.indices(shape)
    columns = {"id": ids, "period": period, "x": x, "l": marker, "lost": lost, "y": y}
    columns["a"] = switches.cumsum(axis=1) % 2
    return pd.DataFrame({k: np.broadcast_to(own, shape)[followed] for k, own in columns.items()})


def measure(people: int) -> str:
    warnings.simplefilter("ignore")
    data, found = table(people), []
    own = {"id": "id", "period": "period", "lost": "lost", "eligible": "lag(cumsum(a)) == 0"}
    own |= {"horizons": 24, "estimands": "ATE", "methods": "jack"}
    took = seconds(lambda: found.append(estimate_sustained(data, "a", "y", ["x", "l"], **own)))
    return (
        f"{people:,} people, {len(data):,} rows, {sum(found[0].arms.values()):,} records: "
        f"{took:.1f} s, {peak():.2f} GB"
    )


if __name__ == "__main__":
    for people in (25_000, 50_000, 100_000):
        print(alone(measure, people), flush=True)
