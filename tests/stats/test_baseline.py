"""Quantiles and KS of a large table, which is condensed, against NumPy's on every row."""

import numpy as np
import pytest

from wate_dist.stats.baseline import summarize

N = 120_000
ARMS = slice(0, 50_000), slice(50_000, 90_000), slice(90_000, N)
COLUMNS = {
    "normal": lambda rng: rng.normal(size=N),
    "shifted": lambda rng: rng.normal(size=N) + 0.1 * (np.arange(N) < 50_000),
    "heavy tails": lambda rng: rng.standard_cauchy(N) ** 3,
    "rounded": lambda rng: rng.normal(27, 4, N).round(1),
    "binary": lambda rng: 1.0 * (rng.random(N) < 0.3),
    "nearly all zero": lambda rng: rng.gamma(1, size=N) * (rng.random(N) < 5e-4),
    "the largest numbers": lambda rng: rng.choice([-1e308, 1e308, 0], N, p=[0.3, 0.3, 0.4]),
    "a large offset": lambda rng: 1e15 + rng.normal(size=N),
    "missing": lambda rng: np.where(rng.random(N) < 0.4, np.nan, rng.gamma(2, size=N)),
}


@pytest.mark.parametrize("kind", COLUMNS)
@pytest.mark.parametrize("arms", [ARMS, (ARMS[0], slice(50_000, N))], ids=["three", "two"])
def test_quantiles_and_ks(kind, arms):
    rng = np.random.default_rng(0)
    x, weights = COLUMNS[kind](rng), [np.ones(N), rng.lognormal(size=N) * (rng.random(N) < 0.9)]
    found, grid = summarize(x, weights, arms), np.unique(x[np.isfinite(x)])
    for w, by_arm, ks in zip(weights, found.by_arm, found.ks, strict=True):
        curves = []
        for rows, ours in zip(arms, by_arm, strict=True):
            known = np.isfinite(x[rows])
            own, mass = x[rows][known], w[rows][known]
            quantiles = np.quantile(own, [0.5, 0.25, 0.75], weights=mass, method="inverted_cdf")
            np.testing.assert_array_equal(ours[2:], quantiles)
            curves.append(
                np.bincount(grid.searchsorted(own), mass, len(grid)).cumsum() / mass.sum()
            )
        assert ks == pytest.approx(np.ptp(curves, axis=0).max(), abs=1e-11)


@pytest.mark.parametrize("unknown", [ARMS[1], slice(N)], ids=["in one arm", "in all"])
def test_a_column_with_no_values(unknown):
    x = np.arange(N, dtype=float)
    x[unknown] = np.nan
    found = summarize(x, [np.ones(N)], ARMS)
    assert np.isnan(found.by_arm[0, 1]).all() and np.isnan(found.ks).all()
    np.testing.assert_equal(found.by_arm[0, 0, 2], x[24_999])


def test_an_overflow_does_not_read_as_balance():
    x = np.array([0, 1, 1e300, 0, 1, 2])
    assert np.isnan(summarize(x, [np.ones(6)], (slice(0, 3), slice(3, 6))).smd).all()
